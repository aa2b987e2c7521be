"""The sequence of a fit: settings, design, mean, covariances, components, scores."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from lvpca_solvers import check_size

from .._base.arrays import Array
from .._base.notices import collect_notes, notify
from .._base.progress import Progress
from .._base.settings import Request, by_label
from .._components.diagnostics import DiagnosedLevel, diagnose
from .._components.geometry import Geometry
from .._covariance.noise import FLOOR, noise_of_residuals
from .._data.curves import Curves
from .._mean.centred import Centred
from .._mean.centring import centre, check_variation
from .._resolution.binned import bin_residuals
from .._resolution.bins import Resolution
from .._resolution.choice import initial_grid, refined_grid
from .._resolution.constant import varying_points, without_constant_points
from .._resolution.sample import representative
from .components import Components, decompose_levels
from .fit import Fit
from .long_curves import BinnedFit
from .moments import Moments
from .results import scored, with_constant_points
from .settings import Settings

# The default limits: on the points of a convex problem, and on those of curves that get bins.
MAX_POINTS, MAX_DATA_POINTS = 6_000, 200_000


def fit_curves(settings: Settings, curves: Curves, progress: Progress) -> Fit:
    # With one BLAS thread, workers do not oversubscribe and the result is the same for any n_jobs.
    with thread_pools().limit(limits=1, user_api="blas"), collect_notes() as notes:
        sought, on_points = find_components(settings, curves, progress)
        for note in _diagnose(sought, on_points.moments.centred.curves):
            notify(note)
        noise = _reported_noise(settings, sought, on_points.moments.noise)
        del sought  # The bins are not needed for the scores, which take memory of their own.
        fit = with_constant_points(scored(settings, on_points, noise), curves)
    return replace(fit, notes_=(*notes, *fit.notes_))


@cache
def thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def find_components(
    settings: Settings,
    curves: Curves,
    progress: Progress,
    wanted: Mapping[str, int | None] | None = None,
) -> tuple[Components, Components]:
    """All steps before the scores: the components as they were sought, and on the data's points.

    Only levels in `wanted` get components: so many, if given.
    """
    grid = _initial_grid(settings, curves)
    geometry = _geometry(settings, curves, grid)

    progress(0.0, "covariances")
    centred = centre(
        without_constant_points(curves, grid),
        settings.replicate_means,
        settings.sampling,
        levels=settings.levels,
        mean=settings.mean,
    )
    names = [level.name for level in centred.design.levels]
    requests = settings.requests(names, sum(curves.block_sizes))
    check_variation(centred)
    if settings.penalty is not None:  # One that only CVXPY can solve has a lower limit.
        penalty = geometry.penalty(*requests[names[0]].lightest())
        check_size(geometry.n, settings.solver, settings.max_points, penalty)
    sample = representative(centred) if grid._binned else centred
    if grid._binned and settings.resolution == "auto":
        grid = _refined_grid(settings, grid, sample, requests)
        geometry = _geometry(settings, curves, grid)
    if grid._binned:
        requests = settings.requests(names, geometry.n)
    if wanted is not None:
        counts = {g: R or requests[g].n_components for g, R in wanted.items() if R != 0}
        requests = {g: replace(requests[g], n_components=R) for g, R in counts.items()}

    decompose = partial(decompose_levels, settings, geometry, requests, progress)
    if not grid._binned:
        moments = Moments.of(centred, settings)
        sought = Components(grid, geometry, moments, decompose(moments, {}))
        return sought, sought
    noise = np.maximum(noise_of_residuals(sample), FLOOR * centred.variance)
    del sample
    moments = Moments.of(bin_residuals(centred, grid, noise), settings)
    bins = BinnedFit(centred, grid, noise, moments)
    sought = Components(grid, geometry, moments, decompose(moments, bins.detail))
    return sought, Components(grid, geometry, *bins.on_points(sought.found))


def _initial_grid(settings: Settings, curves: Curves) -> Resolution:
    """The points and bins to start from. Curves that are too long are refused before any work."""
    recipe, sparse, varying = settings.steps, settings.sampling == "sparse", None
    # A penalty of the user's is defined on all points.
    if recipe.constant_points == "leave" and settings.penalty is None:
        varying = varying_points(curves, sparse)
    needs_points = {
        "a roughness matrix of your own": settings.roughness is not None,
        "a penalty of your own": settings.penalty is not None,
        "sampling='sparse'": sparse,
    }
    full_grid_setting = next((name for name, given in needs_points.items() if given), "")
    points = Resolution.full(curves.times, settings.periodic, varying)
    grid = initial_grid(points, settings.resolution, full_grid_setting, recipe.resolution == "auto")
    if grid._binned:
        limit = MAX_DATA_POINTS if settings.max_points is None else settings.max_points
        check_size(len(points.starts), max_points=limit)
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


def _refined_grid(
    settings: Settings, grid: Resolution, centred: Centred, requests: Mapping[str, Request]
) -> Resolution:
    counts = [each.n_components or (8 if each.fve <= 0.9 else 20) for each in requests.values()]
    limit = settings.max_points or MAX_POINTS
    grid = refined_grid(grid, centred, counts, settings.point_weights, limit)
    check_size(len(grid.starts), settings.solver, settings.max_points)
    return grid


def _geometry(settings: Settings, curves: Curves, grid: Resolution) -> Geometry:
    weights = by_label(settings.variate_weights, curves.variates, "variate_weights")
    return grid._geometry(settings.roughness, weights, settings.point_weights, settings.penalty)


def _reported_noise(settings: Settings, sought: Components, noise: Array) -> Array:
    """The measured `noise` at each point, unless the recipe has an estimate of its own."""
    if not (lowest := list(sought.found.values())[-1].choices):
        return noise
    K, measured = sought.moments.covariances, float(sought.moments.noise.mean())
    chosen = settings.steps.noise(measured, K, lowest[0].gamma, sought.geometry)
    return noise if chosen == measured else np.full(len(noise), chosen * (noise.mean() / measured))


def _diagnose(sought: Components, curves: Curves) -> list[str]:
    centred, K = sought.moments.centred, sought.moments.covariances.levels
    design = centred.design
    levels = [
        DiagnosedLevel(level.name, sought.found[level.name], K[level.name], level.codes)
        for level in design.levels
        if level.z is None  # Outliers are sought among the units' means.
    ]
    named = [column for level in design.levels[:-1] for column in level.columns]
    columns = list(dict.fromkeys([*named, *design.roles.values(), *design.table]))
    return diagnose(centred.rows, design.table[columns], levels, sought.geometry, curves)
