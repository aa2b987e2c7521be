"""The weighted regressions from which the effects come: by point, or by window if sparse."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._data.design import Grouping
from .._data.grid import block_slices
from .clusters import estimable
from .covariance import RandomTerm
from .regression import Regression, distinct_columns, distinct_rows
from .residuals import Residuals

# Points share their weights if the variances of the units' means differ by less than about this.
_SAME_VARIANCE = 0.05
# A window is narrower than the one that predicts best, so that the band can ignore its bias.
_UNDERSMOOTHING, _WIDEST_WINDOW = 0.7, 0.07
# A problem has at most so many values, or else so many points.
_VALUES, _POINTS = 1_000_000, 64


@dataclass(frozen=True, eq=False)
class Variances:
    """The variances at each point: of a curve's `own` part, and of each upper level over that."""

    levels: Sequence[Grouping]
    own: Array
    ratios: Array

    @classmethod
    def of(cls, levels: Sequence[Grouping], variances: Mapping[str, Array]) -> Variances:
        """The lowest level's variance must include the noise."""
        *upper, own = (variances[level.name].clip(0) for level in levels)
        own = np.maximum(own, 1e-6 * sum(upper) + 1e-300)
        return cls(levels, own, np.reshape(upper, (-1, len(own))) / own)

    def terms(self, points: Indices, weights: Array) -> list[RandomTerm]:
        """The random terms that these points share, for curves that are multiplied by `weights`."""
        ratios = self.ratios[:, points].mean(axis=1)
        return [RandomTerm(g, weights * np.sqrt(r)) for g, r in zip(self.levels, ratios)]  # noqa: B905

    def classes(self) -> Indices:
        """Shape (n, upper levels). Points with equal rows have nearly the same ratios."""
        sizes = np.array([len(level.codes) / level.size for level in self.levels[:-1]])
        return np.round(np.log1p(self.ratios.T * sizes) / _SAME_VARIANCE).astype(np.intp)


@dataclass(frozen=True, eq=False)
class LocalProblem:
    """Regress each column of `values` on `X`. They give the `effects` at the `points`."""

    points: Indices
    effects: slice
    X: Array
    values: Array
    terms: list[RandomTerm]
    readout: Array
    known: Mask


def pointwise_problems(
    residuals: Residuals,
    seen: Mask,
    regression: Regression,
    variances: Variances,
    same_weights: bool,
) -> Iterator[LocalProblem]:
    """One for each set of points with the same curves and the same weights.

    `seen` is (C, n), or (C, 1) if all points share it.
    """
    patterns, pattern = distinct_columns(seen)
    pattern = np.resize(pattern, residuals.shape[1])
    keys = pattern[:, None] if same_weights else np.column_stack([pattern, variances.classes()])
    first, kind = distinct_rows(keys)
    for k, point in enumerate(first):
        points, weights = np.flatnonzero(kind == k), patterns[:, pattern[point]].astype(float)
        X, readout = regression.basis * weights[:, None], regression.to_effects
        terms, known = variances.terms(points, weights), estimable(X, readout)
        for at in np.array_split(points, -(-len(points) // max(_VALUES // len(X), _POINTS))):
            yield LocalProblem(
                at, slice(None), X, residuals.block(points=at), terms, readout, known
            )


def window_problems(
    values: Array,
    times: Sequence[Array],
    regression: Regression,
    variances: Variances,
    bandwidths: Sequence[tuple[slice, Sequence[float]]],
) -> Iterator[LocalProblem]:
    """A local linear fit around each point, with the bandwidths of each slice of the effects.

    A curve's values in the window are reduced to two rows: their mean, and their slope.
    """
    basis, to_effects = regression.basis, regression.to_effects
    readout = np.hstack([to_effects, 0 * to_effects])
    blocks = block_slices([grid.size for grid in times])
    for m, (grid, block) in enumerate(zip(times, blocks, strict=True)):
        seen, y = ~np.isnan(values[:, block]), np.nan_to_num(values[:, block])
        for effects, widths in bandwidths:
            width = min(_UNDERSMOOTHING * widths[m], _WIDEST_WINDOW) * (np.ptp(grid) or 1.0)
            for a, time in enumerate(grid):
                u, point = (grid - time) / width, np.array([block.start + a])
                kernel = np.exp(-(u**2) / 2) * seen
                count = kernel.sum(axis=1)
                centre = kernel @ u / np.maximum(count, 1e-300)
                offset = u - centre[:, None]
                roots = np.sqrt([count, np.sum(kernel * offset**2, axis=1)])
                sums = np.array([np.sum(kernel * y, axis=1), np.sum(kernel * offset * y, axis=1)])
                X = np.block([[basis, centre[:, None] * basis], [0 * basis, basis]])
                terms = variances.terms(point, np.append(roots[0], 0 * count))
                known = _supported(seen, a, np.abs(u) <= 2, regression)
                rows = np.reshape(sums / np.where(roots > 1e-8, roots, np.inf), (-1, 1))
                X *= roots.reshape(-1, 1)
                yield LocalProblem(point, effects, X, rows, terms, readout, known)


def _supported(seen: Mask, point: int, window: Mask, regression: Regression) -> Mask:
    """The effects that have data in the window, and are at most one step beyond all their data."""
    near = np.abs(np.arange(len(window)) - point) <= 1
    parts = seen[:, window | near], seen[:, : point + 2], seen[:, max(point - 1, 0) :]
    basis, to_effects = regression.basis, regression.to_effects
    return np.all([estimable(basis[part.any(axis=1)], to_effects) for part in parts], axis=0)
