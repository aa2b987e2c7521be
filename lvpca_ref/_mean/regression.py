"""Least squares at each point."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Indices, Mask
from .._data.design import indicator

_VALUES_PER_CHUNK = 500_000


def distinct_columns(seen: Mask) -> tuple[Mask, Indices]:
    """The k distinct patterns of missing values, as (C, k), and the pattern of each point."""
    if (seen.any(axis=1) == seen.all(axis=1)).all():
        return seen[:, :1], np.zeros(seen.shape[1], dtype=np.intp)
    first, pattern = distinct_rows(np.packbits(seen, axis=0).T)
    return seen.take(first, axis=1), pattern


def distinct_rows(rows: np.ndarray) -> tuple[Indices, Indices]:
    """The first of each set of equal rows, and the set of each row."""
    rows = np.ascontiguousarray(rows)
    keys = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse


class Regression:
    """Least squares on the (C, p) regressors X, in an orthonormal basis to limit rounding."""

    def __init__(self, X: Array) -> None:
        self.basis, R = np.linalg.qr(X)
        self.to_effects = np.linalg.pinv(R / np.linalg.norm(R, axis=0), 1e-13)
        self.to_effects /= np.linalg.norm(R, axis=0)[:, None]
        first, self.cells = distinct_rows(X)
        self.cell_rows = self.basis[first]

    @property
    def is_saturated(self) -> bool:
        """Whether the fit is simply the mean of each set of curves with equal regressors."""
        return len(self.cell_rows) == self.basis.shape[1]

    def fit(self, Y: Array, seen: Mask) -> Array:
        """The effects, shape (p, n). The first regressor must be the intercept.

        Parameters
        ----------
        Y : (C, n) array
            The curves.
        seen : (C, n) array of bool
            Which values were observed.
        """
        (patterns, pattern), total = distinct_columns(seen), indicator(self.cells)
        counts = sums_of_rows(total, patterns)
        sums = total @ Y if patterns.all() else sums_of_rows(total, Y, seen)
        # Subtract the overall mean first, so that a large one causes no cancellation.
        overall = sums.sum(axis=0) / counts.sum(axis=0)[pattern]
        sums = self.cell_rows.T @ (sums - counts[:, pattern] * overall)
        inverse = np.linalg.pinv(self.normal_equations(counts), 1e-10, hermitian=True)
        if len(inverse) == 1:
            effects = self.to_effects @ (inverse[0] @ sums)
        else:
            effects = self.to_effects @ np.einsum("apq,qa->pa", inverse[pattern], sums)
        effects[0] += overall
        return effects

    def normal_equations(self, counts: Array) -> Array:
        """Shape (k, p, p), for the (cells, k) numbers of curves with equal regressors."""
        return np.array([(self.cell_rows.T * column) @ self.cell_rows for column in counts.T])


def sums_of_rows(total: sparse.csr_array, values: np.ndarray, seen: Mask | None = None) -> Array:
    """`total @ values` over what is `seen`, in chunks, so that the values are not copied whole."""
    step = max(_VALUES_PER_CHUNK // len(values), 16)
    chunks = (slice(start, start + step) for start in range(0, values.shape[1], step))
    if seen is None:
        return np.hstack([total @ values[:, at] for at in chunks])
    return np.hstack([total @ np.where(seen[:, at], values[:, at], 0) for at in chunks])
