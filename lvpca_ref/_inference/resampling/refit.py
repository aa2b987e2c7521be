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
from ..._data.curves import Curves
from ..._data.grid import quadrature_weights
from ..._model.fitting import find_components, thread_pools
from ..._model.results import variance_shares
from ..._model.settings import Settings
from ..._resolution.bins import lift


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
    """`signed_shares` are `variance_shares` before a negative one is set to 0."""

    levels: dict[str, LevelRefit]
    variance_shares: dict[str, float]
    signed_shares: dict[str, float]
    mean: Array
    converged: bool


def refit(settings: Settings, curves: Curves, counts: Mapping[str, int]) -> Refit:
    """Fit `counts[name]` components at each level in `counts`, with warnings suppressed."""
    with _quiet_and_single_threaded(), muted():
        estimates, geometry, found, points = find_components(
            settings, curves, lambda fraction, text: None, counts
        )
        weights, n, levels = quadrature_weights(curves.times), len(points.noise), {}
        scale = np.sqrt(n / weights)
        for name in filter(counts.get, counts):
            factor, part = estimates.nugget_factors[name], points.found[name]
            K = estimates.covariances.levels[name] - np.diag(factor * estimates.noise)
            K, gamma = geometry.weigh(K), np.median([x.gamma for x in found[name].choices] or [0])
            dense = leading_eigenpairs(geometry.smooth(K, float(gamma)), counts[name] + 1)[1]
            levels[name] = LevelRefit(
                components=part.vectors * scale,
                eigenvalues=np.array(part.variances) / n,
                fve=part.fve,
                nuggets=part.vectors**2 @ (factor * points.noise * weights) / n,
                dense=(lift(points.grid, dense) if points.grid.reduced else dense) * scale,
                dense_eigenvalues=np.sum(dense @ K * dense, axis=1) / geometry.n,
            )
    shares = variance_shares(points.signal, points.noise, weights)
    totals = {
        name: float(x @ weights) for name, x in {**points.signal, "noise": points.noise}.items()
    }
    signed = {name: total / sum(totals.values()) for name, total in totals.items()}
    converged = all(solution.converged for part in found.values() for solution in part.solutions)
    return Refit(levels, shares, signed, points.centred.mean, converged)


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
