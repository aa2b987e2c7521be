"""The fraction of a level's variance that each component explains."""

import numpy as np

from .._base.arrays import Array
from .task import LevelData


def paper_explained(data: LevelData, vectors: Array, gamma: float) -> tuple[Array, float]:
    """`v'Kv` over the positive eigenvalues of `K - gamma D`, and that total. It can pass 1."""
    spectrum = np.linalg.eigvalsh(data.geometry.smooth(data.covariance, gamma))
    total = max(float(spectrum[spectrum > 0].sum()), data.floor)
    return np.sum(vectors @ data.covariance * vectors, axis=1) / total, total


def signal_explained(data: LevelData, vectors: Array, gamma: float) -> tuple[Array, float]:
    """The same with the nugget taken off both sides, so that neither depends on gamma.

    The trace is an unbiased total. But the moment estimate can be indefinite, and then its trace
    can fall short of what the components explain; the total is never less than that.
    """
    along = np.sum(vectors @ data.covariance * vectors, axis=1) - vectors**2 @ data.nugget
    along = np.maximum(along, 0)
    signal = np.trace(data.covariance) - data.nugget.sum()
    total = float(max(signal, along.sum() * (1 + 1e-15), data.floor))
    return along / total, total
