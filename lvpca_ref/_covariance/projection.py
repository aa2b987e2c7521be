"""Residuals after removing fixed effects and some levels, with the traces of their expectation.

At a point a, the projector on the residuals of the curves that have the point is

    R_a = O_a - A_a - U_a U_a'

O_a selects those curves, A_a averages within the units of the largest factor, and U_a is an
orthonormal basis for the remaining regressors. No (C, C) matrix is formed.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._data.design import Grouping, indicator
from .._mean.regression import Regression, distinct_columns

# Temporary arrays hold about this many numbers.
_BATCH = 4_000_000


class Projection:
    """R_a for each point of `seen` (C, n), which removes the fixed effects and `levels`."""

    def __init__(self, seen: Mask, regression: Regression, levels: Sequence[Grouping]) -> None:
        patterns, self.pattern = distinct_columns(seen)
        finest = [a for a in levels if not any(b.size > a.size and b.is_within(a) for b in levels)]
        factors, columns = [level.codes for level in finest], [regression.basis]
        if regression.is_saturated:
            factors, columns = [*factors, regression.cells], [regression.basis[:, :0]]
        factors = sorted(factors, key=np.max) or [np.zeros(len(seen), dtype=np.intp)]
        self.units = factors.pop()
        for codes in factors:
            if codes.any():
                columns.append(
                    (indicator(codes) / np.sqrt(np.bincount(codes))[:, None]).toarray().T
                )

        self._sum = indicator(self.units)
        self._o = patterns.astype(float)
        self._s = self._o / np.sqrt(np.maximum(self._sum @ self._o, 1))[self.units]
        self._U = self._basis(np.hstack(columns))

    def _basis(self, columns: Array) -> Array:
        """Shape (C, k, p), with columns of zeros where a pattern has a lower rank."""
        if not columns.shape[1]:
            return np.zeros((*self._o.shape, 0))
        W = self._o[..., None] * columns[:, None]
        W -= self._s[..., None] * self._totals(self._s[..., None] * W)
        W = W.transpose(1, 0, 2)
        values, vectors = np.linalg.eigh(W.mT @ W)
        vectors /= np.sqrt(np.where(values > 1e-10, values, np.inf))[:, None]
        U = W @ vectors[..., (values > 1e-10).any(axis=0)]
        return np.ascontiguousarray(U.transpose(1, 0, 2))

    def _totals(self, x: Array) -> Array:
        """For each curve, the sum over its unit."""
        return (self._sum @ x.reshape(len(x), -1))[self.units].reshape(x.shape)

    def __call__(self, rows: Array) -> Array:
        """The residuals of (C, n) `rows`, which have 0 where they are missing."""
        s, U = self._s, self._U
        if s.shape[1] == 1:
            residuals = self._totals(rows)
            residuals *= -(s**2)
            residuals += rows
            if U.shape[2]:
                residuals -= U[:, 0] @ (U[:, 0].T @ rows)
            return residuals
        residuals = rows - s[:, self.pattern] ** 2 * self._totals(rows)
        for q in range(U.shape[2]):
            column = U[:, self.pattern, q]
            residuals -= column * np.einsum("ca,ca->a", column, rows)
        return residuals

    def removed(self, rows: Array) -> Array:
        """The sum of squares that R takes from each column of `rows`, which have no gaps."""
        sums = (self._sum * self._s.T).tocsr() @ rows
        along = self._U[:, 0].T @ rows
        return np.einsum("ua,ua->a", sums, sums) + np.einsum("pa,pa->a", along, along)

    @property
    def df(self) -> float:
        """The trace of R_a, averaged over the patterns."""
        traces = (self._o - self._s**2 - np.sum(self._U**2, axis=2)).sum(axis=0)
        return float(np.round(traces).mean())

    def traces(self, level: Grouping, rows: Mask | None = None) -> Array:
        """tr(R_a D R_b G) for the level's G, where D selects `rows`.

        It is the multiple of the level's K(a, b) in the expected sum of products of the residuals
        over those rows. The shape is (n, n), or (1, 1) if all points share it.
        """
        o, s, U = self._o, self._s, self._U
        d = np.ones((len(o), 1)) if rows is None else rows[:, None].astype(float)
        Gs = level.times(s, within=self.units)
        one_sided = s * Gs
        both = self._within_units((d * s)[..., None], Gs[..., None])
        mixed = np.zeros_like(both)
        if U.shape[2]:
            GU = level.times(U)
            DU = U if rows is None else U * d[..., None]
            one_sided = one_sided + np.einsum("ckp,ckp->ck", GU, U)
            mixed = self._within_units(GU, DU)
            both += _products_of_bases(U, DU, GU)
        half = (o * level.diagonal[:, None] / 2 - one_sided).T @ (d * o) + mixed + both / 2
        total = half + half.T
        return total if len(total) == 1 else total[np.ix_(self.pattern, self.pattern)]

    def _within_units(self, x: Array, y: Array) -> Array:
        """Sum (x_q' s)_u(a, b) (y_q' s)_u(a, b) over q and the units u; x and y are (C, k, q)."""
        _, k, q = x.shape
        sizes, order = np.bincount(self.units), np.argsort(self.units, kind="stable")
        starts, total = np.cumsum(sizes) - sizes, np.zeros((k, k))
        for size in np.unique(sizes[sizes > 0]):
            members = order[starts[sizes == size, None] + np.arange(size)]
            # Small units are cheaper as one product over all their pairs of curves.
            by_pairs = size**2 < k
            step = max(_BATCH // (k * q * max(size, size**2 if by_pairs else k)), 1)
            for at in np.split(members, range(step, len(members), step)):
                xs, ys, s = x[at], y[at], self._s[at]
                if by_pairs:
                    left = np.einsum("uikq,ujkq->uijk", xs, ys).reshape(-1, k)
                    total += left.T @ (s[:, :, None] * s[:, None]).reshape(-1, k)
                else:
                    first, second = (z.reshape(*at.shape, k * q).mT @ s for z in (xs, ys))
                    total += np.einsum("uab,uab->ab", first, second).reshape(k, q, k).sum(axis=1)
        return total


def _products_of_bases(U: Array, DU: Array, GU: Array) -> Array:
    """The inner product of U_a' D U_b and U_a' G U_b, which is symmetric in a and b."""
    C, k, p = U.shape
    total, step = np.zeros((k, k)), max(min(_BATCH // (k * p * p), k // 8), 1)
    for start in range(0, k, step):
        left = U[:, start : start + step].reshape(C, -1).T
        first = left @ DU.reshape(C, -1)[:, start * p :]
        second = first if GU is DU else left @ GU.reshape(C, -1)[:, start * p :]
        block = (first * second).reshape(-1, p, k - start, p).sum(axis=(1, 3))
        total[start : start + step, start:] = block
    return np.triu(total) + np.triu(total, 1).T


def unit_means(rows: Array, codes: Indices, present: Mask) -> tuple[Array, Array]:
    """The mean row of each unit over its curves that are present, and their number."""
    counts = np.bincount(codes, present).astype(float)
    return indicator(codes) @ rows / np.maximum(counts, 1)[:, None], counts
