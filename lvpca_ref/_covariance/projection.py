"""Residuals after removing fixed effects and some levels, with the traces of their expectation.

At a point a, the projector on the residuals of the curves that have the point is

    R_a = O_a - A_a - U_a U_a'

O_a selects those curves, A_a averages within the units of the largest factor, and U_a is an
orthonormal basis for the remaining regressors. No (C, C) matrix is formed. If U_a would have
too many columns, `ManyColumns` takes its place.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Indices, Mask
from .._data.design import LOWEST, Grouping, indicator
from .._mean.regression import Regression, distinct_columns
from .._mean.residuals import Residuals
from .many_columns import ManyColumns

# Temporary arrays hold about this many numbers, so that they stay in the processor's cache.
_BATCH = 200_000
# U_a may always have so many columns p. It may have more while, for k patterns and C curves,
# p^2 k or C p^2 k^2 is within these limits.
_FEW_COLUMNS, _MOST_WORK_PER_VALUE, _LITTLE_WORK = 8, 10_000, 2e8


class Projection:
    """R_a for each point of `seen` (C, n), which removes the fixed effects and `levels`."""

    def __init__(
        self, seen: Mask, regression: Regression, levels: Sequence[Grouping], exact: bool = False
    ) -> None:
        (patterns, self.pattern), self._seen = distinct_columns(seen), seen
        (C, k), basis = patterns.shape, regression.basis
        if regression.is_saturated:
            levels, basis = [*levels, Grouping("", (), regression.cells)], basis[:, :0]
        finest = [a for a in levels if not any(b.size > a.size and b.is_within(a) for b in levels)]
        factors = sorted((level.codes for level in finest), key=np.max)
        self.units = factors.pop() if factors else np.zeros(C, dtype=np.intp)
        factors = [codes for codes in factors if codes.any()]

        self._sum = indicator(self.units)
        self._o = patterns.astype(float)
        self._s = self._o / np.sqrt(np.maximum(self._sum @ self._o, 1))[self.units]
        self._rest: ManyColumns | None = None
        self._kept: dict[tuple, tuple[Array, Array]] = {}
        p = basis.shape[1] + sum(int(codes.max()) + 1 for codes in factors)
        cheap = p**2 * k <= _MOST_WORK_PER_VALUE or C * (p * k) ** 2 <= _LITTLE_WORK
        if not (exact or cheap or p <= _FEW_COLUMNS):
            cells, rows = ([regression.cells], regression.cell_rows) if basis.size else ([], None)
            self._rest = ManyColumns(self._o, self.units, [*factors, *cells], rows)
            factors, basis = [], basis[:, :0]
        dummies = [indicator(codes).toarray().T / np.sqrt(np.bincount(codes)) for codes in factors]
        self._U = self._basis(np.hstack([basis, *dummies]))

    def _basis(self, columns: Array) -> Array:
        """Shape (C, p, k), with zeros where a pattern has a rank below p."""
        (C, k), p = self._o.shape, columns.shape[1]
        if not p:
            return np.zeros((C, 0, k))
        U, rank = np.empty((C, p, k)), 0
        for at in _slices(k, C * p):
            W = columns[:, None] * self._o[:, at, None]
            W -= self._s[:, at, None] * self._totals(self._s[:, at, None] * W)
            W = W.transpose(1, 0, 2)
            values, vectors = np.linalg.eigh(W.mT @ W)
            vectors /= np.sqrt(np.where(values > 1e-10, values, np.inf))[:, None]
            U[..., at] = (W @ vectors).transpose(1, 2, 0)
            rank = max(rank, int(np.sum(values > 1e-10, axis=1).max()))
        return U[:, p - rank :]

    def _totals(self, x: Array) -> Array:
        """For each curve, the sum over its unit."""
        return (self._sum @ x.reshape(len(x), -1))[self.units].reshape(x.shape)

    def __call__(self, rows: Array) -> Array:
        """The residuals of (C, n) `rows`, which have 0 where they are missing."""
        if self._rest is not None:
            return self._rest.residuals(rows, self.pattern)
        s, U = self._s, self._U
        if s.shape[1] == 1:
            residuals = self._totals(rows)
            residuals *= -(s**2)
            residuals += rows
            if U.shape[1]:
                along = U[..., 0].T @ rows
                for at in _slices(len(rows), rows.shape[1]):
                    residuals[at] -= U[at, :, 0] @ along
            return residuals
        if not U.shape[1]:
            counts = np.maximum(self._sum @ self._o, 1).take(self.pattern, axis=1)
            residuals = (self._sum @ rows / -counts).take(self.units, axis=0)
            residuals *= self._seen
            residuals += rows
            return residuals
        # Columns in the order of the patterns need no copy of U.
        pattern: Indices | slice = self.pattern
        if s.shape[1] == len(self.pattern):
            rows, pattern = rows.take(np.argsort(self.pattern), axis=1), slice(None)
        totals, residuals = self._sum @ rows, np.empty(rows.shape)
        parts = _slices(len(rows), rows.shape[1] * U.shape[1])
        along = np.zeros((U.shape[1], rows.shape[1]))
        for at in parts:
            along += np.einsum("cpa,ca->pa", U[at][..., pattern], rows[at])
        for at in parts:
            part = rows[at] - s[at][:, pattern] ** 2 * totals[self.units[at]]
            part -= np.einsum("cpa,pa->ca", U[at][..., pattern], along)
            residuals[at] = part.take(self.pattern, axis=1) if isinstance(pattern, slice) else part
        return residuals

    def squares(self, rows: Residuals) -> Array:
        """The sum of squares of the residuals of each column of `rows` without gaps."""
        if self._rest is not None:
            chunks = np.array_split(np.arange(rows.shape[1]), rows.shape[1] // 64 + 1)
            return np.concatenate([np.sum(self(rows.block(points=at)) ** 2, 0) for at in chunks])
        of_units = rows.squared_sums(sparse.csr_array(self._sum * self._s[:, 0]))
        along = rows.combined(self._U[..., 0]) if self._U.size else np.zeros((1, 1))
        return rows.point_squares - of_units - np.sum(along**2, axis=0)

    def scatter(self, rows: Array) -> Array:
        """The sums of products of the residuals of `rows` without gaps."""
        if self._rest is not None:
            return (residuals := self(rows)).T @ residuals
        sums, along = self._sum @ rows, self._U[..., 0].T @ rows
        sums /= np.sqrt(np.maximum(self._sum @ self._o, 1))
        return rows.T @ rows - sums.T @ sums - along.T @ along

    @cached_property
    def df(self) -> float:
        """The trace of R_a, averaged over the patterns."""
        if self._rest is not None:
            each_curve = Grouping(LOWEST, (), np.arange(len(self._o)))
            return float(np.round(np.diag(self.traces(each_curve)).mean()))
        traces = (self._o - self._s**2 - np.einsum("cpk,cpk->ck", self._U, self._U)).sum(axis=0)
        return float(np.round(traces).mean())

    def traces(self, level: Grouping, rows: Mask | None = None) -> Array:
        """tr(R_a D R_b G) for the level's G, where D selects `rows`.

        It is the multiple of the level's K(a, b) in the expected sum of products of the residuals
        over those rows. The shape is (n, n), or (1, 1) if all points share it.
        """
        if level.key not in self._kept:
            direct = self._traces(level, None)
            whole = direct if self._rest is None else self._rest.traces(level, direct)
            self._kept[level.key] = whole, whole / np.where(direct == 0, np.inf, direct)
        total, kept = self._kept[level.key]
        if rows is not None:
            # A training set is the whole less a fold, which is smaller.
            most = 2 * np.count_nonzero(rows) > len(rows)
            part = self._traces(level, rows ^ most) * (1 if self._rest is None else kept)
            total = total - part if most else part
        return total if len(total) == 1 else total[np.ix_(self.pattern, self.pattern)]

    def _traces(self, level: Grouping, rows: Mask | None) -> Array:
        """For each pair of patterns, without `ManyColumns`."""
        o, s, U = self._o, self._s, self._U
        d = np.ones((len(o), 1)) if rows is None else rows[:, None].astype(float)
        Gs = level.times(s, within=self.units)
        one_sided = s * Gs
        both = self._within_units((s if rows is None else d * s)[:, None], Gs[:, None])
        mixed = np.zeros_like(both)
        if U.shape[1]:
            GU = level.times(U)
            DU = U if rows is None else U * d[..., None]
            one_sided += np.einsum("cpk,cpk->ck", GU, U)
            mixed = self._within_units(GU, DU)
            both += _products_of_bases(U, DU, GU)
        one_sided -= o * (level.diagonal[:, None] / 2)
        half = mixed + both / 2 - one_sided.T @ (o if rows is None else d * o)
        return half + half.T

    def _within_units(self, x: Array, y: Array) -> Array:
        """Sum (x_q' s)_u(a, b) (y_q' s)_u(a, b) over q and the units u; x and y are (C, q, k)."""
        (_, q, k), plain = x.shape, x.base is y.base is self._s
        sizes, order = np.bincount(self.units), np.argsort(self.units, kind="stable")
        starts, total = np.cumsum(sizes) - sizes, np.zeros((k, k))
        for size in np.unique(sizes[sizes > 0]):
            members = order[starts[sizes == size, None] + np.arange(size)]
            # Small units are cheaper as one product over all their pairs of curves.
            by_pairs = size**2 < k
            step = max(_BATCH // (k * max(q * size, size**2 if by_pairs else q * k)), 1)
            for at in np.split(members, range(step, len(members), step)):
                # One unit of all the curves needs no copy.
                s, xs, ys = (
                    z[None] if at.size == size == len(z) else z[at] for z in (self._s, x, y)
                )
                if by_pairs and plain:
                    products = [s[:, lag:] * s[:, : size - lag] for lag in range(size)]
                    for lag, pairs in enumerate(each.reshape(-1, k) for each in products):
                        total += (2 if lag else 1) * (pairs.T @ pairs)
                elif by_pairs:
                    left = np.einsum("uiqk,ujqk->uijk", xs, ys).reshape(-1, k)
                    total += left.T @ (s[:, :, None] * s[:, None]).reshape(-1, k)
                else:
                    first = xs.reshape(*at.shape, k * q).mT @ s
                    second = first if plain else ys.reshape(*at.shape, k * q).mT @ s
                    total += np.einsum("uab,uab->ab", first, second).reshape(q, k, k).sum(axis=0)
        return total


def _products_of_bases(U: Array, DU: Array, GU: Array) -> Array:
    """The inner product of U_a' D U_b and U_a' G U_b, which is symmetric in a and b."""
    C, p, k = U.shape
    total, step = np.zeros((k, k)), max(_BATCH // (p * k * k), 1) if k < 32 else 1
    U, DU, GU, same = (*(x.reshape(C, -1) for x in (U, DU, GU)), GU is DU)
    for start in range(0, p, step):
        left, count = U[:, start * k : (start + step) * k].T, min(step, p - start)
        first = left @ DU[:, start * k :]
        first *= first if same else left @ GU[:, start * k :]
        blocks = first.reshape(count, k, p - start, k).sum(axis=0)
        later = blocks[:, count:].sum(axis=1)  # These stand for their mirror images too.
        total += blocks[:, :count].sum(axis=1) + later + later.T
    return (total + total.T) / 2


def _slices(n_rows: int, width: int) -> list[slice]:
    step = _BATCH // max(width, 1) + 1
    return [slice(start, start + step) for start in range(0, n_rows, step)]


def unit_means(
    rows: Array, codes: Indices, present: Mask, z: Array | None = None
) -> tuple[Array, Array]:
    """The mean row of each unit over its curves that are present, and their number.

    With a covariate `z`: the rows' coefficient on it, and its sum of squares.
    """
    counts = np.bincount(codes, present if z is None else present * z**2).astype(float)
    sums = indicator(codes) @ (rows if z is None else rows * z[:, None])
    return np.divide(sums, np.where(counts > 0, counts, 1)[:, None], out=sums), counts
