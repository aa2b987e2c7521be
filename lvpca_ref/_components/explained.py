"""The fraction of a level's variance that each component explains."""

import numpy as np

from .._base.arrays import Array
from .task import LevelData

# Components that explain more than this multiple of the trace show that it is too small.
IMPLAUSIBLE = 1.5


def paper_explained(data: LevelData, vectors: Array, gamma: float) -> tuple[Array, float]:
    """`v'Kv` over the positive eigenvalues of `K - gamma D`, and that total. It can pass 1.

    K is the covariance of the level's `data`, and v each of the `(R, n)` unit `vectors`.
    """
    spectrum = np.linalg.eigvalsh(data.geometry.smooth(data.covariance, gamma))
    total = max(float(spectrum[spectrum > 0].sum()), data.floor)
    return np.sum(vectors @ data.covariance * vectors, axis=1) / total, total


def signal_explained(data: LevelData, vectors: Array, gamma: float) -> tuple[Array, float]:
    """The share of the variance of the level's `data` along each of the unit `vectors`.

    It comes with the total. The nugget is taken off both, and neither depends on `gamma`.

    The trace is an unbiased total, and the total is never less than what the components explain.
    Far below that, the trace is no total at all: the estimate is indefinite. The sum of its
    positive eigenvalues then stands in, which errs on the large side.
    """
    along = np.maximum(signal_along(data, vectors), 0)
    total = signal_trace(data)
    if along.sum() > IMPLAUSIBLE * total:
        total = _positive_part(data)
    total = float(max(total, along.sum() * (1 + 1e-15), data.floor))
    return along / total, total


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
