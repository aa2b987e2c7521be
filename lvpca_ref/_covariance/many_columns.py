"""The part of a `Projection` that removes further factors and regressors, if they are many.

An orthonormal basis for them costs the square of their number for each pair of points. So they
are fitted by conjugate gradients, which gives the same residuals. What they take from a trace is
found by projecting random signs (Hutchinson, 1990). The error of that is a small part of the
sampling error of the moments.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array, Indices
from .._base.iteration import conjugate_gradients
from .._data.design import Grouping, indicator
from .._mean.regression import distinct_rows

# Each pattern is probed at least the first number of times, and all together the second.
_PROBES, _ALL_PROBES = 8, 128
# A trace of which less than this share is left counts as 0: the level cannot be estimated.
_NOTHING_LEFT = 1e-3
_BATCH = 200_000


class ManyColumns:
    """Fits `factors` within the `units`, under each of the (C, k) patterns `o`.

    With `cell_rows`, the last factor has those regressors in place of a column for each label.
    """

    def __init__(
        self, o: Array, units: Indices, factors: Sequence[Indices], cell_rows: Array | None
    ) -> None:
        self._o, self._units, self._factors, self._cell_rows = o, units, factors, cell_rows
        self._unit_sums, self._sums = indicator(units), [indicator(codes) for codes in factors]

    def residuals(self, rows: Array, pattern: Indices) -> Array:
        """Those of (C, n) `rows`, whose columns have these patterns."""
        result, step = np.empty(rows.shape), max(_BATCH // len(rows), 16)
        for at in (slice(start, start + step) for start in range(0, rows.shape[1], step)):
            o = self._o if self._o.shape[1] == 1 else self._o.take(pattern[at], axis=1)
            result[:, at] = self._fit(rows[:, at], o, 1e-11)[1]
        return result

    def traces(self, level: Grouping, without: Array) -> Array:
        """Shape (k, k): the traces of a level, given those `without` these columns."""
        (C, k), per_curve = self._o.shape, level.size == len(self._o)
        # The signs follow the labels and the gaps, and not the order of the rows.
        keys = [distinct_rows(np.packbits(self._o > 0, axis=1))[1], *self._factors, self._units]
        order = np.lexsort(keys if per_curve else [*keys, level.codes])
        probes, rng = max(_PROBES, _ALL_PROBES // k), np.random.default_rng(0)
        signs, products = np.empty((C, probes)), np.zeros((2, k, k))
        signs[order] = rng.choice([-1.0, 1.0], (C, probes))
        for z in np.array_split(signs, min(probes, C * k * probes // _BATCH + 1), axis=1):
            o, Gz = np.tile(self._o, z.shape[1]), level.times(z)
            left = self._fit(z.repeat(k, axis=1), o, 1e-3)
            right = left if Gz is z else self._fit(Gz.repeat(k, axis=1), o, 1e-3)
            for total, x, y in zip(products, left, right, strict=True):
                total += x.reshape(-1, k).T @ y.reshape(-1, k)
        before, after = (products + products.mT) / (2 * probes)
        # The same signs err alike in both, so the known error before corrects the result.
        kept = np.clip(np.trace(after) / max(np.trace(before), 1e-300), 0, 1)
        found = after + kept * (without - before)
        return np.where(np.abs(found) > _NOTHING_LEFT * np.abs(without), found, 0.0)

    def _fit(self, rows: Array, o: Array, tolerance: float) -> tuple[Array, Array]:
        """The residuals from the means of the units, and those from everything."""
        counts, B = np.maximum(self._unit_sums @ o, 1), self._cell_rows

        def within(x: Array) -> Array:
            x *= o
            x -= (self._unit_sums @ x / counts).take(self._units, axis=0)
            x *= o
            return x

        def totals(x: Array, B: Array | None = B) -> list[Array]:
            sums = [each @ x for each in self._sums]
            return sums if B is None else [*sums[:-1], B.T @ sums[-1]]

        def fitted(effects: Array) -> Array:
            parts = np.split(effects, np.cumsum([len(x) for x in sizes])[:-1])
            parts[-1] = parts[-1] if B is None else B @ parts[-1]
            values = [x.take(codes, axis=0) for x, codes in zip(parts, self._factors, strict=True)]
            return within(sum(values[1:], values[0]))

        sizes, y = totals(o, None if B is None else B**2), within(rows.copy())
        effects = conjugate_gradients(
            lambda x: np.vstack(totals(fitted(x))),
            np.vstack(totals(y)),
            tolerance,
            np.maximum(np.vstack(sizes), 1e-3),
            np.einsum("ca,ca->a", rows, rows),
        )
        return y, y - fitted(effects)
