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
from .._components.diagnostics import FittedLevel, diagnose
from .._components.extraction import Decomposition, decompose
from .._components.geometry import Geometry
from .._data.curves import Curves
from .._mean.centred import Centred
from .._mean.centring import centre, check_variation
from .._resolution.binned import bin_residuals
from .._resolution.bins import Resolution, bin_geometry
from .._resolution.choice import first_grid, refined_grid
from .covariances import Estimates, find_correlation
from .long_curves import Lifting, OnPoints
from .recipes import Recipe, find_recipe
from .results import fitted_attributes

if TYPE_CHECKING:
    from .estimator import LVPCA

# The default limits: on the points of a convex problem, and on those of curves that get bins.
MOST_POINTS, MOST_DATA_POINTS = 6_000, 200_000


def fit_curves(model: LVPCA, curves: Curves, progress: Progress) -> dict[str, Any]:
    """The fitted attributes for the model's settings."""
    # One BLAS thread, always: workers then never oversubscribe, and n_jobs cannot change a digit.
    with thread_pools().limit(limits=1, user_api="blas"), collect_notes() as notes:
        fitted = _fit(model, curves, progress)
    return {**fitted, "notes_": (*notes, *fitted["notes_"])}


@cache
def thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def find_components(
    model: LVPCA, curves: Curves, progress: Progress, wanted: Mapping[str, int] | None = None
) -> tuple[Estimates, Geometry, dict[str, Decomposition], OnPoints]:
    """All steps before the scores. `wanted` overrules the counts; a level it lacks gets none."""
    recipe = find_recipe(model.recipe)
    grid = _first_grid(model, curves, recipe)
    if not isinstance(model.tol, Real) or not 0 < float(model.tol) < 1:
        raise ValueError(f"tol must lie between 0 and 1, such as 1e-6; got {model.tol!r}.")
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
        limit = model.max_points or MOST_POINTS
        grid = refined_grid(grid, centred, counts, model.point_weights, limit)
        check_size(len(grid.starts), model.solver, model.max_points)
    sought = centred
    if grid.reduced:
        sought = bin_residuals(centred, grid)
        geometry = bin_geometry(grid, weights, model.point_weights)
        requests = _requests(model, sought, recipe.fve)

    correlation = find_correlation(sought, model.rho, model.delta, recipe.correlation)
    estimates = Estimates.of(sought, correlation, recipe.prepare, recipe.moments)
    if lifting := Lifting(centred, grid, estimates) if grid.reduced else None:
        estimates = replace(estimates, detail=lifting.detail)
    found = {name: Decomposition(np.zeros((0, geometry.n))) for name in requests}
    if wanted is not None:
        requests = {
            name: replace(requests[name], n_components=R) for name, R in wanted.items() if R
        }
    if requests:
        found |= _decompose_levels(model, estimates, geometry, requests, recipe, progress)
    points = lifting.on_points(found) if lifting else OnPoints.as_found(estimates, grid, found)
    return estimates, geometry, found, points


def _fit(model: LVPCA, curves: Curves, progress: Progress) -> dict[str, Any]:
    recipe = find_recipe(model.recipe)
    estimates, geometry, found, points = find_components(model, curves, progress)
    for note in _diagnose(estimates, geometry, found):
        notify(note)

    noise, measured = points.noise, float(estimates.noise.mean())
    if lowest := list(found.values())[-1].choices:
        chosen = recipe.noise(measured, estimates.covariances, lowest[0].gamma, geometry)
        if chosen != measured:
            noise = np.full(len(noise), chosen * (noise.mean() / measured))
    return fitted_attributes(estimates, points, noise, recipe.scores == "paper")


def _first_grid(model: LVPCA, curves: Curves, recipe: Recipe) -> Resolution:
    """The bins to start from. Curves that are too long are refused here, before any work."""
    needs_points = {
        "a roughness matrix of your own": model.roughness is not None,
        "a penalty of your own": model.penalty is not None,
        "sampling='sparse'": model.sampling == "sparse",
    }
    obstacle = next((name for name, given in needs_points.items() if given), "")
    automatic = recipe.resolution == "auto"
    grid = first_grid(curves.times, model.resolution, model.periodic, obstacle, automatic)
    n = sum(curves.block_sizes)
    if grid.reduced:
        check_size(n, max_points=MOST_DATA_POINTS if model.max_points is None else model.max_points)
    try:
        check_size(len(grid.starts), model.solver, model.max_points)
    except ValueError as error:
        if model.max_points is not None or len(grid.starts) <= MOST_POINTS:
            raise
        advice = "Or seek the components on fewer points, such as resolution=100 (--resolution)."
        if obstacle:
            advice = f"Without {obstacle}, the components of longer curves are sought on bins."
        raise ValueError(f"{error} {advice}") from None
    return grid


def _requests(model: LVPCA, centred: Centred, default_fve: float | None) -> dict[str, Request]:
    names = [level.name for level in centred.design.levels]
    settings = {"gamma": model.gamma, "alpha": model.alpha, "lam": model.lam}
    fve = default_fve if model.fve is None else model.fve
    known, n = names if model.levels is not None else LEVELS, centred.rows.shape[1]
    requests = {
        name: read_request(
            name, known, n, model.n_components, settings, fve, model.select, model.rfve
        )
        for name in names
    }
    n_folds = check_count(model.n_folds, "n_folds", 2)
    # Under `levels`, a level with few units gets as many folds as it has units.
    N = len(np.unique(centred.design.levels[0].codes[centred.present]))
    if model.levels is None and n_folds > N and any(r.needs_folds for r in requests.values()):
        raise ValueError(
            f"{N} subjects are too few for cross-validation with {n_folds} folds. "
            "Lower n_folds, or fix gamma, alpha and lam."
        )
    return requests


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
    levels = {name: estimates.level(name, geometry, model.n_folds, seed) for name in requests}

    def decompose_level(name: str) -> Decomposition:
        def report(fraction: float, text: str) -> None:
            with lock:
                done[name] = fraction
                progress(sum(done.values()) / len(done), text)

        share = max(workers // len(requests), 1)
        data = replace(levels.pop(name), solver=model.solver, tol=model.tol, n_jobs=share)
        return decompose(data, requests[name], recipe.choose, recipe.explained, report)

    parallel = Parallel(min(workers, len(requests)), backend="threading")
    found = dict(zip(requests, parallel(map(delayed(decompose_level), requests)), strict=True))
    for level in found.values():
        for message in level.warnings:
            notify(message)
    return found


def _diagnose(
    estimates: Estimates, geometry: Geometry, found: Mapping[str, Decomposition]
) -> list[str]:
    centred, design = estimates.centred, estimates.centred.design
    levels = [
        FittedLevel(level.name, found[level.name].vectors, K, level.codes)
        for level, K in zip(design.levels, estimates.covariances.levels.values(), strict=True)
    ]
    named = [column for level in design.levels[:-1] for column in level.columns]
    columns = list(dict.fromkeys([*named, *design.roles.values(), *design.table]))
    return diagnose(centred.rows, design.table[columns], levels, geometry, centred.curves.variates)


def count_workers(n_jobs: Any) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a positive count, or -1 for all; got {n_jobs!r}.")
    return effective_n_jobs(n_jobs)


def shared_seed(random_state: Any) -> Any:
    """Something from which every level can start the same generator."""
    if isinstance(random_state, np.random.RandomState):
        return random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(f"random_state must be a seed from 0 up; got {random_state!r}.") from None
