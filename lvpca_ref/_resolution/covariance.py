"""A level's covariance on the data's own grid, stored as a few small factors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._base.arrays import Array
from .bins import Resolution


@dataclass(frozen=True, eq=False)
class LiftedCovariance:
    """`E (binned - diag(nugget)) E' + diag(own) + directions' correction directions`.

    E interpolates from the bins, `binned` (m, m) is the moment estimate on them, and `own` (n,) is
    the variance that is uncorrelated between points. The correction makes the matrix equal to the
    moment estimate on all points, along the (q, n) orthonormal `directions`.
    """

    grid: Resolution
    binned: Array
    nugget: Array
    own: Array
    directions: Array
    correction: Array

    __array_ufunc__ = None  # So that `array @ self` comes to `__rmatmul__`.

    @classmethod
    def of(cls, grid: Resolution, binned: Array, nugget: Array, own: Array) -> LiftedCovariance:
        return cls(grid, binned, nugget, own, np.zeros((0, len(own))), np.zeros((0, 0)))

    def __len__(self) -> int:
        return len(self.own)

    @property
    def _signal(self) -> Array:
        return self.binned - np.diag(self.nugget)

    def matching(self, diagonal: Array, directions: Array, moments: Array) -> LiftedCovariance:
        """Take the variance of each point, and the `moments` along `directions`, from the data."""
        K = replace(self, own=self.own + diagonal - self.diagonal())
        return replace(K, directions=directions, correction=moments - K.of_rows(directions))

    def diagonal(self) -> Array:
        E, V = self.grid._interpolation, self.directions
        steps = range(0, len(self), 2000)
        parts = [(E[a : a + 2000] * (E[a : a + 2000] @ self._signal)).sum(axis=1) for a in steps]
        return np.concatenate(parts) + self.own + np.sum(self.correction @ V * V, axis=0)

    def of_rows(self, rows: Any) -> Array:
        """`rows @ K @ rows.T`, for dense or sparse rows."""
        binned, along = _dense(rows @ self.grid._interpolation), rows @ self.directions.T
        own = _dense((rows * self.own) @ rows.T)
        return binned @ self._signal @ binned.T + own + along @ self.correction @ along.T

    def __rmatmul__(self, rows: Array) -> Array:
        E, V = self.grid._interpolation, self.directions
        return rows @ E @ self._signal @ E.T + rows * self.own + rows @ V.T @ self.correction @ V

    def toarray(self) -> Array:
        """The (n, n) matrix, built in blocks of rows. Constant points get zeros."""
        E, V, n = self.grid._interpolation, self.directions, len(self)
        K, right = np.empty((n, n)), np.ascontiguousarray((E @ self._signal).T)
        for a in range(0, n, 256):
            at = slice(a, a + 256)
            K[at, a:] = E[at] @ right[:, a:] + V.T[at] @ self.correction @ V[:, a:]
            K[at, at] = (K[at, at] + K[at, at].T) / 2 + np.diag(self.own[at])
            K[a + 256 :, at] = K[at, a + 256 :].T
        return K if self.grid.varying is None else self.grid._padded(self.grid._padded(K).T)


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
