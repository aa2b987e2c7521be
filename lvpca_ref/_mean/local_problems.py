"""The weighted regressions from which the effects come: by point, or by window if sparse."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._data.grid import block_slices
from .clusters import WeightedFit, estimable
from .covariance import PointCovariance, RandomTerm
from .regression import Regression, distinct_columns, distinct_rows
from .residuals import Residuals
from .variances import Variances

# The likelihood is evaluated this far to either side, in the logarithm of a variance.
_LOG_STEP = 0.4
# A window is narrower than the one that predicts best, so that the band can ignore its bias.
_UNDERSMOOTHING, _WIDEST_WINDOW = 0.7, 0.07
# A problem has at most so many values, or else so many points.
_VALUES, _POINTS = 1_000_000, 128


@dataclass(frozen=True, eq=False)
class LocalProblem:
    """Regress each column of `values` on `X`. They give the `effects` at the `points`."""

    points: Indices
    effects: slice
    X: Array
    values: Array | Residuals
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
        if same_weights and len(first) == 1:  # Reading whole rows is much faster.
            yield LocalProblem(points, slice(None), X, residuals, terms, readout, known)
            return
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
    """The effects that have data in the window, and need not be extrapolated."""
    near = np.abs(np.arange(len(window)) - point) <= 1
    parts = seen[:, window | near], seen[:, : point + 1], seen[:, point:]
    basis, to_effects = regression.basis, regression.to_effects
    return np.all([estimable(basis[part.any(axis=1)], to_effects) for part in parts], axis=0)


def most_likely(variances: Variances, problems: Iterable[LocalProblem]) -> Variances:
    """Scale the upper levels' variances at each point towards the largest restricted likelihood.

    Moments are biased if curves are missing because of earlier ones, and the likelihood is not.
    It is taken as a parabola in the logarithm of the scale. The levels must be nested.
    """
    ratios = variances.ratios.copy()
    for problem in problems:
        low, middle, high = (_deviance(problem, np.exp(x)) for x in (-_LOG_STEP, 0, _LOG_STEP))
        curvature = np.maximum(low - 2 * middle + high, 1e-6)
        step = _LOG_STEP * np.clip((low - high) / (2 * curvature), -2, 2)
        ratios[problem.points] = ratios[problem.points].mean(axis=0) * np.exp(step)[:, None, None]
    return replace(variances, ratios=ratios)


def _deviance(problem: LocalProblem, scale: float) -> Array:
    """Minus twice the restricted log-likelihood of each point, at its best overall variance."""
    assert isinstance(problem.values, np.ndarray)
    V = PointCovariance([replace(term, z=term.z * np.sqrt(scale)) for term in problem.terms])
    fit = WeightedFit(problem.X, problem.values, V, problem.readout)
    squares = np.einsum("ca,ca->a", problem.values, V.solve(problem.values))
    squares = np.maximum(squares - np.sum(fit.coefficients**2, axis=0), 1e-300)
    df = problem.X.any(axis=1).sum() - len(fit.coefficients)
    return V.log_determinant + fit.log_information + df * np.log(squares)
