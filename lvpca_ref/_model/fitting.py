"""Run the steps of a fit in order: centre, bins, rho, moments, each level's components, scores."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from numbers import Integral, Real
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

from lvpca_solvers import check_size

from .._base.checks import check_count
from .._base.notices import collect_notes, notify
from .._base.progress import Progress
from .._base.settings import LEVELS, Request, by_label, read_request
from .._components.diagnostics import DiagnosedLevel, diagnose
from .._components.extraction import Decomposition, Rule, decompose
from .._components.geometry import Geometry
from .._components.task import Fold
from .._data.curves import Curves
from .._mean.centred import Centred
from .._mean.centring import centre, check_variation
from .._resolution.binned import bin_residuals
from .._resolution.bins import Resolution, bin_geometry
from .._resolution.choice import initial_grid, refined_grid
from .covariances import Estimates, LazyFolds, find_correlation
from .long_curves import BinnedFit, FullGridEstimates
from .recipes import Recipe, find_recipe
from .results import fitted_attributes

if TYPE_CHECKING:
    from .estimator import LVPCA

# The default limits: on the points of a convex problem, and on those of curves that get bins.
MAX_POINTS, MAX_DATA_POINTS = 6_000, 200_000


def fit_curves(model: LVPCA, curves: Curves, progress: Progress) -> dict[str, Any]:
    """The fitted attributes for the model's settings."""
    # With one BLAS thread, workers do not oversubscribe and the result is the same for any n_jobs.
    with thread_pools().limit(limits=1, user_api="blas"), collect_notes() as notes:
        fitted = _fit(model, curves, progress)
    return {**fitted, "notes_": (*notes, *fitted["notes_"])}


@cache
def thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def find_components(
    model: LVPCA, curves: Curves, progress: Progress, wanted: Mapping[str, int] | None = None
) -> tuple[Estimates, Geometry, dict[str, Decomposition], FullGridEstimates]:
    """All steps before the scores. `wanted` sets the counts; a level not in it gets none."""
    recipe = find_recipe(model.recipe)
    grid = _initial_grid(model, curves, recipe)
    if not isinstance(model.tol, Real) or not 0 < float(model.tol) < 1:
        raise ValueError(f"tol must lie between 0 and 1, such as 1e-6; got {model.tol!r}.")
    check_count(model.n_folds, "n_folds", 2)
    weights = by_label(model.variate_weights, curves.variates, "variate_weights")
    geometry = Geometry(
        curves.times, model.roughness, weights, model.point_weights, model.penalty, model.periodic
    )

    progress(0.0, "covariances")
    centred = centre(
        curves, model.replicate_means, model.sampling, levels=model.levels, mean=model.mean
    )
    requests = _requests(model, centred, recipe.fve)
    check_variation(centred)
    if grid.reduced and model.resolution == "auto":
        counts = [each.n_components or (8 if each.fve <= 0.9 else 20) for each in requests.values()]
        limit = model.max_points or MAX_POINTS
        grid = refined_grid(grid, centred, counts, model.point_weights, limit)
        check_size(len(grid.starts), model.solver, model.max_points)
    working = centred
    if grid.reduced:
        working = bin_residuals(centred, grid)
        geometry = bin_geometry(grid, weights, model.point_weights)
        requests = _requests(model, working, recipe.fve)

    correlation = find_correlation(working, model.rho, model.delta, recipe.correlation)
    estimates = Estimates.of(working, correlation, recipe.prepare, recipe.moments)
    if binned := BinnedFit(centred, grid, estimates) if grid.reduced else None:
        estimates = replace(estimates, detail=binned.detail)
    found = {name: Decomposition(np.zeros((0, geometry.n))) for name in requests}
    if wanted is not None:
        requests = {
            name: replace(requests[name], n_components=R) for name, R in wanted.items() if R
        }
    if requests:
        found |= _decompose_levels(model, estimates, geometry, requests, recipe, progress)
    points = (
        binned.on_full_grid(found)
        if binned
        else FullGridEstimates.without_bins(estimates, grid, found)
    )
    return estimates, geometry, found, points


def _fit(model: LVPCA, curves: Curves, progress: Progress) -> dict[str, Any]:
    recipe = find_recipe(model.recipe)
    estimates, geometry, found, points = find_components(model, curves, progress)
    for note in _diagnose(points.centred.curves, estimates, geometry, found):
        notify(note)

    noise, measured = points.noise, float(estimates.noise.mean())
    if lowest := list(found.values())[-1].choices:
        chosen = recipe.noise(measured, estimates.covariances, lowest[0].gamma, geometry)
        if chosen != measured:
            noise = np.full(len(noise), chosen * (noise.mean() / measured))
    return fitted_attributes(estimates, points, noise, recipe.scores == "paper")


def _initial_grid(model: LVPCA, curves: Curves, recipe: Recipe) -> Resolution:
    """The bins to start from. Curves that are too long are refused here, before any work."""
    needs_points = {
        "a roughness matrix of your own": model.roughness is not None,
        "a penalty of your own": model.penalty is not None,
        "sampling='sparse'": model.sampling == "sparse",
    }
    full_grid_setting = next((name for name, given in needs_points.items() if given), "")
    automatic = recipe.resolution == "auto"
    grid = initial_grid(
        curves.times, model.resolution, model.periodic, full_grid_setting, automatic
    )
    n = sum(curves.block_sizes)
    if grid.reduced:
        check_size(n, max_points=MAX_DATA_POINTS if model.max_points is None else model.max_points)
    try:
        check_size(len(grid.starts), model.solver, model.max_points)
    except ValueError as error:
        if model.max_points is not None or len(grid.starts) <= MAX_POINTS:
            raise
        advice = "Or estimate the components on bins, such as resolution=100 (--resolution)."
        if full_grid_setting:
            advice = f"Without {full_grid_setting}, longer curves are averaged in bins."
        raise ValueError(f"{error} {advice}") from None
    return grid


def _requests(model: LVPCA, centred: Centred, default_fve: float | None) -> dict[str, Request]:
    names = [level.name for level in centred.design.levels]
    settings = {"gamma": model.gamma, "alpha": model.alpha, "lam": model.lam}
    fve = default_fve if model.fve is None else model.fve
    known, n = names if model.levels is not None else LEVELS, centred.rows.shape[1]
    return {
        name: read_request(
            name, known, n, model.n_components, settings, fve, model.select, model.rfve
        )
        for name in names
    }


def _decompose_levels(
    model: LVPCA,
    estimates: Estimates,
    geometry: Geometry,
    requests: Mapping[str, Request],
    recipe: Recipe,
    progress: Progress,
) -> dict[str, Decomposition]:
    workers, seed = count_workers(model.n_jobs), shared_seed(model.random_state)
    done, lock = dict.fromkeys(requests, 0.0), Lock()
    choose = _tuning_rule(model, estimates.centred, recipe)
    levels = {name: estimates.level(name, geometry, model.n_folds, seed) for name in requests}

    def decompose_level(name: str) -> Decomposition:
        def report(fraction: float, text: str) -> None:
            with lock:
                done[name] = fraction
                progress(sum(done.values()) / len(done), text)

        share = max(workers // len(requests), 1)
        data = replace(levels.pop(name), solver=model.solver, tol=model.tol, n_jobs=share)
        return decompose(data, requests[name], choose, recipe.explained, report)

    parallel = Parallel(min(workers, len(requests)), backend="threading")
    found = dict(zip(requests, parallel(map(delayed(decompose_level), requests)), strict=True))
    for level in found.values():
        for message in level.warnings:
            notify(message)
    return found


def _tuning_rule(model: LVPCA, centred: Centred, recipe: Recipe) -> Rule:
    """The recipe's rule. With fewer subjects than folds, it raises an error if it reads a fold.

    Under `levels` there is no such error: a level with few units has one fold for each.
    """
    N = len(np.unique(centred.design.levels[0].codes[centred.present]))
    if model.levels is not None or model.n_folds <= N:
        return recipe.choose

    def refuse(k: int) -> Fold:
        raise ValueError(
            f"{N} subjects are too few for cross-validation with {model.n_folds} folds, which the "
            f"tuning needs at these settings. Set n_folds (--folds) to at most {N}, or fix gamma, "
            "alpha and lam."
        )

    folds = LazyFolds(refuse, model.n_folds)
    return lambda task: recipe.choose(replace(task, data=replace(task.data, folds=folds)))


def _diagnose(
    curves: Curves, estimates: Estimates, geometry: Geometry, found: Mapping[str, Decomposition]
) -> list[str]:
    centred, design = estimates.centred, estimates.centred.design
    levels = [
        DiagnosedLevel(level.name, found[level.name], K, level.codes)
        for level, K in zip(design.levels, estimates.covariances.levels.values(), strict=True)
    ]
    named = [column for level in design.levels[:-1] for column in level.columns]
    columns = list(dict.fromkeys([*named, *design.roles.values(), *design.table]))
    return diagnose(centred.rows, design.table[columns], levels, geometry, curves)


def count_workers(n_jobs: Any) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a positive count, or -1 for all; got {n_jobs!r}.")
    return effective_n_jobs(n_jobs)


def shared_seed(random_state: Any) -> Any:
    """A seed or generator that each level copies, so that all draw the same folds."""
    if isinstance(random_state, np.random.RandomState):
        return random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(f"random_state must be a seed from 0 up; got {random_state!r}.") from None
