"""Match the order and the signs of a refit's components to the model's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._base.arrays import Array, Indices
from .refit import LevelRefit


@dataclass(frozen=True, eq=False)
class Matched:
    """A `LevelRefit` in the model's order and signs. A component that it lacks is 0.

    `next_eigenvalue` is that of the one dense eigenfunction which is left over.
    """

    components: Array
    eigenvalues: Array
    fve: Array
    nuggets: Array
    dense: Array
    dense_eigenvalues: Array
    next_eigenvalue: float


def match(refit: LevelRefit, components: Array, weights: Array) -> Matched:
    own, _ = _assignment(refit.components, components, weights)
    dense, used = _assignment(refit.dense, components, weights)
    return Matched(
        own @ refit.components,
        np.abs(own) @ refit.eigenvalues,
        np.abs(own) @ refit.fve,
        np.abs(own) @ refit.nuggets,
        dense @ refit.dense,
        np.abs(dense) @ refit.dense_eigenvalues,
        float(np.delete(refit.dense_eigenvalues, used).max(initial=0)),
    )


def cosines(first: Array, second: Array, weights: Array) -> Array:
    """The cosine of each row of `first` with each of `second`. Rows have mean square 1."""
    return (first * weights) @ second.T / len(weights)


def _assignment(found: Array, wanted: Array, weights: Array) -> tuple[Array, Indices]:
    """The signed permutation with the largest sum of squared cosines, and the rows it takes."""
    table = cosines(wanted, found, weights)
    rows, columns = linear_sum_assignment(table**2, maximize=True)
    permutation = np.zeros(table.shape)
    permutation[rows, columns] = np.where(table[rows, columns] < 0, -1, 1)
    return permutation, columns
