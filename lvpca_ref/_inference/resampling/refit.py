"""One fit without scores, effects or diagnostics, reduced to what the intervals need."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from threading import Lock

import numpy as np

from ..._base.arrays import Array
from ..._base.eigen import leading_eigenpairs
from ..._base.notices import muted
from ..._covariance.slope_squares import variances_in_curves
from ..._data.curves import Curves
from ..._model.components import Components
from ..._model.fitting import find_components, thread_pools
from ..._model.settings import Settings
from ..._resolution.bins import lift
from ..._resolution.constant import constant_values


@dataclass(frozen=True, eq=False)
class LevelRefit:
    """The components of one level, at most as many as were asked for.

    Attributes
    ----------
    components : (R, n) array
    eigenvalues, fve : (R,) arrays
    nuggets : (R,) array
        What the noise adds to each eigenvalue.
    dense, dense_eigenvalues : (R + 1, n) and (R + 1,) arrays
        The eigenfunctions at the same smoothing but with no zeros, and the variance along them.
    """

    components: Array
    eigenvalues: Array
    fve: Array
    nuggets: Array
    dense: Array
    dense_eigenvalues: Array


@dataclass(frozen=True, eq=False)
class Refit:
    """`signed_shares` are the shares of the variance, before a negative one is set to 0.

    `traces` are those of each level's `sought_covariance`.
    """

    levels: dict[str, LevelRefit]
    traces: dict[str, float]
    signed_shares: dict[str, float]
    mean: Array
    converged: bool


def refit(settings: Settings, curves: Curves, counts: Mapping[str, int]) -> Refit:
    """Fit `counts[name]` components at each level in `counts`, with warnings suppressed."""
    with _quiet_and_single_threaded(), muted():
        sought, fit = find_components(settings, curves, lambda fraction, text: None, counts)
        levels = {
            name: _level_refit(sought, fit, name, counts[name]) for name in counts if counts[name]
        }
    traces = {name: float(np.trace(K)) for name, K in sought.moments.covariances.levels.items()}
    variances = variances_in_curves(
        fit.moments.centred.design, fit.moments.signal | fit.moments.cross_signal
    )
    variances["noise"] = fit.moments.noise
    totals = {name: float(x @ fit.grid._weights) for name, x in variances.items()}
    signed = {name: total / sum(totals.values()) for name, total in totals.items()}
    converged = all(each.converged for part in fit.found.values() for each in part.solutions)
    return Refit(levels, traces, signed, mean_curve(fit, curves), converged)


def mean_curve(fit: Components, curves: Curves) -> Array:
    """With the constant points."""
    grid, mean = fit.grid, fit.moments.centred.mean
    return mean if grid.varying is None else grid._padded(mean) + constant_values(curves, grid)


def _level_refit(sought: Components, fit: Components, name: str, count: int) -> LevelRefit:
    grid, geometry, part = fit.grid, fit.geometry, fit.found[name]
    factor, unit = fit.moments.nugget_factors[name], grid._coverage / len(grid._weights)
    K = geometry.weigh(
        sought.moments.covariances.levels[name] - np.diag(factor * sought.moments.noise)
    )
    gamma = float(np.median([choice.gamma for choice in part.choices] or [0]))
    dense = leading_eigenpairs(geometry.smooth(K, gamma), count + 1)[1]
    scale = 1 / np.sqrt(unit * grid._weights)
    return LevelRefit(
        components=grid._padded(part.vectors * scale),
        eigenvalues=np.array(part.variances) * unit,
        fve=part.fve,
        nuggets=part.vectors**2 @ (factor * fit.moments.noise * grid._weights) * unit,
        dense=grid._padded(lift(grid, dense) * scale),
        dense_eigenvalues=np.sum(dense @ K * dense, axis=1) * grid._coverage / geometry.n,
    )


_LOCK, _SETTINGS, _running = Lock(), ExitStack(), 0


@contextmanager
def _quiet_and_single_threaded() -> Iterator[None]:
    """Warning filters and BLAS threads belong to the process, and a worker may have many threads.

    So the first refit to start changes them, and the last to end puts them back.
    """
    global _running
    with _LOCK:
        if not _running:
            _SETTINGS.enter_context(warnings.catch_warnings(action="ignore"))
            _SETTINGS.enter_context(thread_pools().limit(limits=1, user_api="blas"))
        _running += 1
    try:
        yield
    finally:
        with _LOCK:
            _running -= 1
            if not _running:
                _SETTINGS.close()
