"""Run the steps of a fit in order: centre, bins, rho, moments, each level's components, scores."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from threading import Lock

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

from lvpca_solvers import check_size

from .._base.checks import count_workers, shared_seed
from .._base.notices import collect_notes, notify
from .._base.progress import Progress
from .._base.settings import Request, by_label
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
from .fit import Fit
from .long_curves import BinnedFit, FullGridEstimates
from .recipes import Recipe
from .results import fitted_attributes
from .settings import Settings

# The default limits: on the points of a convex problem, and on those of curves that get bins.
MAX_POINTS, MAX_DATA_POINTS = 6_000, 200_000


def fit_curves(settings: Settings, curves: Curves, progress: Progress) -> Fit:
    """The fitted attributes for the model's settings."""
    # With one BLAS thread, workers do not oversubscribe and the result is the same for any n_jobs.
    with thread_pools().limit(limits=1, user_api="blas"), collect_notes() as notes:
        fitted = _fit(settings, curves, progress)
    return replace(fitted, notes_=(*notes, *fitted.notes_))


@cache
def thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def find_components(
    settings: Settings, curves: Curves, progress: Progress, wanted: Mapping[str, int] | None = None
) -> tuple[Estimates, Geometry, dict[str, Decomposition], FullGridEstimates]:
    """All steps before the scores. `wanted` sets the counts; a level not in it gets none."""
    recipe = settings.steps
    grid = _initial_grid(settings, curves, recipe)
    weights = by_label(settings.variate_weights, curves.variates, "variate_weights")
    geometry = Geometry(
        curves.times,
        settings.roughness,
        weights,
        settings.point_weights,
        settings.penalty,
        settings.periodic,
    )

    progress(0.0, "covariances")
    centred = centre(
        curves,
        settings.replicate_means,
        settings.sampling,
        levels=settings.levels,
        mean=settings.mean,
    )
    requests = settings.requests(
        names := [g.name for g in centred.design.levels], len(centred.mean)
    )
    check_variation(centred)
    if settings.penalty is not None:  # One that only CVXPY can solve has a lower limit.
        penalty = geometry.penalty(*requests[names[0]].lightest())
        check_size(geometry.n, settings.solver, settings.max_points, penalty)
    if grid.reduced and settings.resolution == "auto":
        counts = [each.n_components or (8 if each.fve <= 0.9 else 20) for each in requests.values()]
        limit = settings.max_points or MAX_POINTS
        grid = refined_grid(grid, centred, counts, settings.point_weights, limit)
        check_size(len(grid.starts), settings.solver, settings.max_points)
    working = centred
    if grid.reduced:
        working = bin_residuals(centred, grid)
        geometry = bin_geometry(grid, weights, settings.point_weights)
        requests = settings.requests(names, geometry.n)

    correlation = find_correlation(working, settings.rho, settings.delta, recipe.correlation)
    estimates = Estimates.of(working, correlation, recipe.prepare, recipe.moments)
    if binned := BinnedFit(centred, grid, estimates) if grid.reduced else None:
        estimates = replace(estimates, detail=binned.detail)
    found = {name: Decomposition(np.zeros((0, geometry.n))) for name in requests}
    if wanted is not None:
        requests = {
            name: replace(requests[name], n_components=R) for name, R in wanted.items() if R
        }
    if requests:
        found |= _decompose_levels(settings, estimates, geometry, requests, recipe, progress)
    points = (
        binned.on_full_grid(found)
        if binned
        else FullGridEstimates.without_bins(estimates, grid, found)
    )
    return estimates, geometry, found, points


def _fit(settings: Settings, curves: Curves, progress: Progress) -> Fit:
    recipe = settings.steps
    estimates, geometry, found, points = find_components(settings, curves, progress)
    for note in _diagnose(points.centred.curves, estimates, geometry, found):
        notify(note)

    noise, measured = points.noise, float(estimates.noise.mean())
    if lowest := list(found.values())[-1].choices:
        chosen = recipe.noise(measured, estimates.covariances, lowest[0].gamma, geometry)
        if chosen != measured:
            noise = np.full(len(noise), chosen * (noise.mean() / measured))
    attributes = fitted_attributes(estimates, points, noise, recipe.scores == "paper")
    return Fit(**attributes, _settings=settings)


def _initial_grid(settings: Settings, curves: Curves, recipe: Recipe) -> Resolution:
    """The bins to start from. Curves that are too long are refused here, before any work."""
    needs_points = {
        "a roughness matrix of your own": settings.roughness is not None,
        "a penalty of your own": settings.penalty is not None,
        "sampling='sparse'": settings.sampling == "sparse",
    }
    full_grid_setting = next((name for name, given in needs_points.items() if given), "")
    automatic = recipe.resolution == "auto"
    grid = initial_grid(
        curves.times, settings.resolution, settings.periodic, full_grid_setting, automatic
    )
    n = sum(curves.block_sizes)
    if grid.reduced:
        check_size(
            n, max_points=MAX_DATA_POINTS if settings.max_points is None else settings.max_points
        )
    try:
        check_size(len(grid.starts), settings.solver, settings.max_points)
    except ValueError as error:
        if settings.max_points is not None or len(grid.starts) <= MAX_POINTS:
            raise
        advice = "Or estimate the components on bins, such as resolution=100 (--resolution)."
        if full_grid_setting:
            advice = f"Without {full_grid_setting}, longer curves are averaged in bins."
        raise ValueError(f"{error} {advice}") from None
    return grid


def _decompose_levels(
    settings: Settings,
    estimates: Estimates,
    geometry: Geometry,
    requests: Mapping[str, Request],
    recipe: Recipe,
    progress: Progress,
) -> dict[str, Decomposition]:
    workers, seed = count_workers(settings.n_jobs), shared_seed(settings.random_state)
    done, lock = dict.fromkeys(requests, 0.0), Lock()
    choose = _tuning_rule(settings, estimates.centred, recipe)
    levels = {name: estimates.level(name, geometry, settings.n_folds, seed) for name in requests}

    def decompose_level(name: str) -> Decomposition:
        def report(fraction: float, text: str) -> None:
            with lock:
                done[name] = fraction
                progress(sum(done.values()) / len(done), text)

        share = max(workers // len(requests), 1)
        data = replace(levels.pop(name), solver=settings.solver, tol=settings.tol, n_jobs=share)
        return decompose(data, requests[name], choose, recipe.explained, report)

    parallel = Parallel(min(workers, len(requests)), backend="threading")
    found = dict(zip(requests, parallel(map(delayed(decompose_level), requests)), strict=True))
    for level in found.values():
        for message in level.warnings:
            notify(message)
    return found


def _tuning_rule(settings: Settings, centred: Centred, recipe: Recipe) -> Rule:
    """The recipe's rule. With fewer subjects than folds, it raises an error if it reads a fold.

    Under `levels` there is no such error: a level with few units has one fold for each.
    """
    N = len(np.unique(centred.design.levels[0].codes[centred.present]))
    if settings.levels is not None or settings.n_folds <= N:
        return recipe.choose

    def refuse(k: int) -> Fold:
        raise ValueError(
            f"{N} subjects are too few for cross-validation with {settings.n_folds} folds, which "
            f"the tuning needs at these settings. Set n_folds (--folds) to at most {N}, or fix "
            "gamma, alpha and lam."
        )

    folds = LazyFolds(refuse, settings.n_folds)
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
