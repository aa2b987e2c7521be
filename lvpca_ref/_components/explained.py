"""The fraction of a level's variance that each component explains."""

from collections.abc import Iterable

import numpy as np

from .._base.arrays import Array
from .._base.eigen import top_eigenpair
from .geometry import Geometry
from .task import LevelData

# Components that explain more than this multiple of the trace show that it is too small.
IMPLAUSIBLE = 1.5


def paper_explained(data: LevelData, vectors: Array, gamma: float) -> tuple[Array, float]:
    """The paper's fractions: `v'Kv` over the positive eigenvalues of `K - gamma D`.

    Their sum can exceed 1.

    Parameters
    ----------
    data : LevelData
        The level, whose covariance is K.
    vectors : array of shape (R, n)
        Its components, as unit vectors v.
    gamma : float
        The smoothing parameter of the first.

    Returns
    -------
    fractions : ndarray of shape (R,)
    total : float
    """
    spectrum = np.linalg.eigvalsh(data.geometry.smooth(data.covariance, gamma))
    total = max(float(spectrum[spectrum > 0].sum()), data.floor)
    return np.sum(vectors @ data.covariance * vectors, axis=1) / total, total


def signal_explained(data: LevelData, vectors: Array, gamma: float) -> tuple[Array, float]:
    """The share of a level's variance along each component, both without the nugget.

    The total is the trace, which is unbiased, but never less than what the components explain. If
    they explain over 1.5 times the trace, the estimate is indefinite, and the total is the sum of
    its positive eigenvalues, which is biased upwards.

    Parameters
    ----------
    data : LevelData
        The level.
    vectors : array of shape (R, n)
        Its components, as unit vectors.
    gamma : float
        Not used. Every `Recipe.explained` is given it.

    Returns
    -------
    fractions : ndarray of shape (R,)
    total : float
    """
    along = np.maximum(signal_along(data, vectors), 0)
    total = signal_trace(data)
    if along.sum() > IMPLAUSIBLE * total:
        total = _positive_part(data)
    total = float(max(total, along.sum() * (1 + 1e-15), data.floor))
    return along / total, total


def unpenalized_variance(K: Array, geometry: Geometry, gammas: Iterable[float]) -> float:
    """The variance along one smooth, unpenalized component of K for each of `gammas`."""
    V = np.zeros((0, len(K)))
    for gamma in gammas:
        V = np.vstack([V, top_eigenpair(geometry.smooth(K, gamma), V)[1]])
    return float(np.vdot(V @ K, V))


def variance_kept(K: Array, geometry: Geometry, vectors: Array, gammas: Iterable[float]) -> float:
    """The variance along unit `vectors`, over that along as many unpenalized ones."""
    if not len(vectors):
        return np.nan
    return float(np.vdot(vectors @ K, vectors)) / unpenalized_variance(K, geometry, gammas)


def variance_left(data: LevelData, vectors: Array) -> float:
    """What to allow for the rest of a level whose components explain more than its trace.

    The rest cannot be negative, so the trace errs by at least the excess. As much may be left,
    though no more than the positive eigenvalues hold.
    """
    explained = signal_along(data, vectors).sum()
    if (excess := explained - signal_trace(data)) <= data.floor:
        return 0.0
    return float(max(min(excess, _positive_part(data) - explained), 0.0))


def _positive_part(data: LevelData) -> float:
    return float(np.linalg.eigvalsh(data.covariance - np.diag(data.nugget)).clip(0).sum()) + max(
        data.detail, 0
    )


def signal_along(data: LevelData, vectors: Array) -> Array:
    """The variance along each unit vector, without the nugget."""
    return np.sum(vectors @ data.covariance * vectors, axis=1) - vectors**2 @ data.nugget


def signal_trace(data: LevelData) -> float:
    """The level's total variance, without the nugget. It is unbiased, and can be negative."""
    return float(np.trace(data.covariance) - data.nugget.sum() + data.detail)
