"""The curves less their fixed effects, as a (C, n) matrix that need not be in memory.

Long curves are read in blocks and through products, so that the data are never copied whole.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm

from .._base.arrays import Array, Indices, Mask

# A block of rows has about this many values, so that it stays in the processor's cache.
_VALUES_PER_CHUNK = 60_000
_ALL = slice(None)


class Residuals:
    """`values - X @ effects`, or the values themselves. Except in `array`, a missing one is 0."""

    def __init__(
        self, values: Array, fixed: tuple[Array, Array] | None = None, seen: Mask | None = None
    ) -> None:
        self._values, self._fixed = values, fixed
        seen = values == values if seen is None else seen.reshape(values.shape)
        self.complete = bool(seen.all())
        self.seen: Mask = np.broadcast_to(True, values.shape) if self.complete else seen
        self.shape = values.size // values.shape[-1], values.shape[-1]

    @property
    def array(self) -> Array:
        """All of them, in the shape of `values` and with its NaN. They stay in memory from now."""
        if self._fixed is not None:
            fitted = np.matmul(*self._fixed).reshape(self._values.shape)
            self._values, self._fixed = np.subtract(self._values, fitted, out=fitted), None
        return self._values

    def take(self, keep: Mask, data: Array) -> Residuals:
        """Some entries of the first axis. `data` is a copy of the same in the curves."""
        if self._fixed is None:
            return Residuals(self._values[keep])
        rows = keep.repeat(self.shape[0] // len(keep))
        return Residuals(data, (self._fixed[0][rows], self._fixed[1]))

    def same_as(self, other: Residuals) -> bool:
        return self._values is other._values and self._fixed is other._fixed

    @cached_property
    def counts(self) -> Indices:
        """The number of curves that have each point."""
        if self.complete:
            return np.full(self.shape[1], self.shape[0])
        return self.seen.reshape(self.shape).sum(axis=0, dtype=np.int32).astype(np.intp)

    def block(self, rows: slice | Indices = _ALL, points: slice | Indices = _ALL) -> Array:
        """Some rows, or some increasing points. The result must not be changed."""
        if isinstance(points, np.ndarray) and points[-1] - points[0] + 1 == len(points):
            points = slice(points[0], points[-1] + 1)
        block = self._values.reshape(self.shape)[rows, points]
        if self._fixed is not None:
            X, effects = self._fixed[0][rows], self._fixed[1][:, points]
            block = dgemm(-1.0, effects.T, X.T, 1.0, block.T).T  # One pass, into a copy.
        if self.complete:
            return block
        return np.where(self.seen.reshape(self.shape)[rows, points], block, 0.0)

    def by_rows(self) -> Iterator[tuple[slice, Array]]:
        step = max(_VALUES_PER_CHUNK // self.shape[1], 32)
        for start in range(0, self.shape[0], step):
            yield (rows := slice(start, start + step)), self.block(rows)

    def times(self, M: Array) -> Array:
        """The product with an (n, k) matrix."""
        if not self.complete:
            return np.vstack([block @ M for _, block in self.by_rows()])
        product = (M.T @ self._values.reshape(self.shape).T).T  # BLAS is faster this way round.
        return product if self._fixed is None else product - self._fixed[0] @ (self._fixed[1] @ M)

    def combined(self, A: Array) -> Array:
        """Shape (k, n): the sums of the rows under each column of the (C, k) weights A."""
        if not self.complete:
            zero = np.zeros((A.shape[1], self.shape[1]))
            return sum((A[rows].T @ block for rows, block in self.by_rows()), zero)
        product = A.T @ self._values.reshape(self.shape)
        return product if self._fixed is None else product - A.T @ self._fixed[0] @ self._fixed[1]

    def squared_sums(self, S: sparse.csr_array) -> Array:
        """The sum of squares of each column of `S @ self`, for a sparse S."""
        total, (C, n) = np.zeros(self.shape[1]), self.shape
        if self.complete and self._fixed is not None:
            (X, effects), values, step = (
                self._fixed,
                self._values.reshape(C, n),
                _VALUES_PER_CHUNK // n + 1,
            )
            for start in range(0, S.shape[0], step):
                part = S[start : start + step]
                sums = part @ values - part @ X @ effects
                total += np.einsum("ca,ca->a", sums, sums)
            return total
        for at in np.array_split(np.arange(n), n // 64 + 1):
            total[at] = np.sum((S @ self.block(points=at)) ** 2, axis=0)
        return total

    @property
    def curve_squares(self) -> Array:
        return self._sizes[0]

    @property
    def point_squares(self) -> Array:
        return self._sizes[1]

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        curves, points = np.empty(self.shape[0]), np.zeros(self.shape[1])
        for rows, block in self.by_rows():
            curves[rows] = np.einsum("ca,ca->c", block, block)
            points += np.einsum("ca,ca->a", block, block)
        return curves, points
