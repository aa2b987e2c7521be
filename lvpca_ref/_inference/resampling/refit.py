"""One fit without scores, effects or diagnostics, reduced to what the intervals need."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from threading import Lock

import numpy as np

from ..._base.arrays import Array
from ..._base.eigen import leading_eigenpairs
from ..._base.notices import muted
from ..._base.settings import by_label
from ..._components.geometry import Geometry
from ..._data.curves import Curves
from ..._mean.centring import centre, check_variation
from ..._model.covariances import Estimates, find_correlation
from ..._model.estimator import LVPCA
from ..._model.fitting import _decompose_levels, _requests, _thread_pools
from ..._model.recipes import find_recipe
from ..._model.results import variance_shares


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
    levels: dict[str, LevelRefit]
    variance_shares: dict[str, float]
    mean: Array
    converged: bool


def refit(settings: LVPCA, curves: Curves, counts: Mapping[str, int]) -> Refit:
    """Fit so many components at each of the levels in `counts`, without a word."""
    with _quiet_and_single_threaded(), muted():
        model = settings
        recipe = find_recipe(model.recipe)
        weights = by_label(model.variate_weights, curves.variates, "variate_weights")
        geometry = Geometry(
            curves.times,
            model.roughness,
            weights,
            model.point_weights,
            model.penalty,
            model.periodic,
        )
        centred = centre(
            curves, model.replicate_means, model.sampling, levels=model.levels, mean=model.mean
        )
        requests = _requests(model, centred, recipe.fve)
        requests = {k: replace(requests[k], n_components=R) for k, R in counts.items() if R}
        check_variation(centred)
        correlation = find_correlation(centred, model.rho, model.delta, recipe.correlation)
        estimates = Estimates.of(centred, correlation, recipe.prepare, recipe.moments)
        found = {}
        if requests:
            found = _decompose_levels(model, estimates, geometry, requests, recipe, lambda *_: None)
        K, n, levels = estimates.covariances.levels, geometry.n, {}
        nuggets = {name: f * estimates.noise for name, f in estimates.nugget_factors.items()}
        for name, part in found.items():
            signal = geometry.weigh(K[name] - np.diag(nuggets[name]))
            gamma = float(np.median([choice.gamma for choice in part.choices] or [0]))
            dense = leading_eigenpairs(geometry.smooth(signal, gamma), counts[name] + 1)[1]
            levels[name] = LevelRefit(
                geometry.to_curves(part.vectors),
                np.array(part.variances) / n,
                part.fve,
                part.vectors**2 @ (nuggets[name] * geometry.weights) / n,
                geometry.to_curves(dense),
                np.sum(dense @ signal * dense, axis=1) / n,
            )
    signals = {name: np.diag(K[name]) - nugget for name, nugget in nuggets.items()}
    shares = variance_shares(signals, estimates.noise, geometry.weights)
    converged = all(solution.converged for part in found.values() for solution in part.solutions)
    return Refit(levels, shares, centred.mean, converged)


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
            _SETTINGS.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _running += 1
    try:
        yield
    finally:
        with _LOCK:
            _running -= 1
            if not _running:
                _SETTINGS.close()
