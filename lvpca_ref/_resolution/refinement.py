"""Halve the bins on which the leading eigenvectors of the data are interpolated badly.

With Y the residual curves and a the unit vector of their scores on an eigenvector, Y'a is that
eigenvector plus sampling error. A random contrast Y'g, with g orthogonal to the scores, is such
error alone. These contrasts give the null distribution of the interpolation error, whether the
noise is white, autocorrelated or heteroscedastic.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.spikes import noise_edge
from .._covariance.noise import noise_of_residuals
from .._covariance.projection import Projection
from .._data.design import Grouping
from .._mean.centred import Centred
from .bins import Resolution

# The interpolation error allowed over all bins, relative to the norm of a direction.
_TOLERANCE = 0.004
# Extra vectors in the subspace iteration, and the number of random contrasts.
_OVERSAMPLING, _NULL_DRAWS = 8, 24
# A step or a spike is significant if its square is this many times its null mean.
_STEP_RATIO, _SPIKE_RATIO = 22.0, 36.0
# The sum of squares in a bin is significant this many standard deviations above its null mean.
_EXCESS_SDS = 6.0
# A bin is at most this many times as long as its neighbour, which keeps the interpolation stable.
_MAX_WIDTH_RATIO = 3


def refine(
    grid: Resolution, centred: Centred, counts: Sequence[int], max_bins: int
) -> tuple[Resolution, bool]:
    """Bins for `counts` components of each level, and whether `max_bins` bins were enough."""
    levels = _directions(centred, grid._weights, counts)
    while levels:
        loss = np.max([_approximation_error(grid, *level) for level in levels], axis=0)
        if not (split := np.flatnonzero((loss > 1) & (grid._sizes > 1))).size:
            break
        if (bins_left := max_bins - len(grid.starts)) <= 0:
            return grid, False
        grid = graded(_halved(grid, split[np.argsort(-loss[split])[:bins_left]]))
    return grid, True


def graded(grid: Resolution) -> Resolution:
    """Halve each bin that is much longer than a neighbour, until there is none."""
    while True:
        counts = [count for count in grid.points if count]
        ends = np.cumsum(counts)
        firsts, after = ends - counts, np.arange(1, ends[-1] + 1)
        after[ends - 1] = firsts if grid.periodic else ends - 1
        ratio = grid._widths / grid._widths[after]
        long: Mask = ratio > _MAX_WIDTH_RATIO + 1e-6
        long[after[1 / ratio > _MAX_WIDTH_RATIO + 1e-6]] = True
        if not (split := np.flatnonzero(long & (grid._sizes > 1))).size:
            return grid
        grid = _halved(grid, split)


def _halved(grid: Resolution, bins: Indices) -> Resolution:
    return replace(grid, starts=np.union1d(grid.starts, (grid.starts + grid._sizes // 2)[bins]))


def _approximation_error(grid: Resolution, directions: Array, errors: Array) -> Array:
    """For each bin, the largest significant squared error of interpolation, over its tolerance.

    `directions` is (n, k), and `errors` has the random contrasts in its columns.
    """
    w, k, sizes = grid._weights[:, None], directions.shape[1], grid._sizes
    curves = np.hstack([directions, errors])
    residual = curves - grid._interpolation @ (grid._average @ curves)
    before = np.cumsum(w) - (np.cumsum(grid._widths) - grid._widths).repeat(sizes)
    after = (grid._widths.repeat(sizes) - before).clip(0)
    # The residual has mean 0 in each bin, so its cumulative sum gives the CUSUM test for a step.
    scale = (after > 1e-6) * (1 / before + 1 / after.clip(1e-6))
    steps, squares = np.cumsum(w * residual, axis=0) ** 2 * scale[:, None], w * residual**2
    totals = np.add.reduceat(squares, grid.starts)
    expected = totals[:, k:].mean(axis=1, keepdims=True)
    significant = totals[:, :k] > expected + _EXCESS_SDS * totals[:, k:].std(axis=1, keepdims=True)
    significant &= (sizes >= 16)[:, None]  # In fewer points the sum is far from normal.
    size = (totals[:, :k] - expected) * significant
    for values, factor in ((steps, _STEP_RATIO), (squares, _SPIKE_RATIO)):
        largest = np.maximum.reduceat(values[:, :k], grid.starts)
        typical = np.add.reduceat(values[:, k:].mean(axis=1), grid.starts) / sizes
        counts = largest > factor * typical[:, None]
        size = np.maximum(size, counts * np.maximum(largest, totals[:, :k] - expected))
    allowed = _TOLERANCE**2 * (grid._weights @ directions**2) / len(sizes)
    return np.max(size / allowed, axis=1)


def _directions(
    centred: Centred, weights: Array, counts: Sequence[int]
) -> list[tuple[Array, Array]]:
    """For each level with signal: its (n, k) leading directions, and the random contrasts."""
    Y, rng = centred._matrix, np.random.default_rng(0)
    (C, n), parts = Y.shape, [_level_projection(centred, level) for level in centred.design.levels]
    # Two rounds of subspace iteration, for all levels in one product. The start favours smoothness.
    blocks = [rng.standard_normal((n, count + _OVERSAMPLING)) for count in counts]
    blocks = [X + np.cumsum(X, axis=0) * 10 / n for X in blocks]
    for _ in range(2):
        products = _apply_stacked(lambda X: Y.times(X * weights[:, None]), blocks)
        scores = [_orthonormal(part(a)) for part, a in zip(parts, products, strict=True)]
        blocks = _apply_stacked(lambda a: Y.combined(a).T, scores)

    # Assigned in the order of the curves' norms, so that the order of the rows is irrelevant.
    draws = np.empty((C, _NULL_DRAWS))
    draws[np.argsort(Y.curve_squares)] = rng.standard_normal(draws.shape)
    directions, contrasts = [], []
    for part, a, Z, count in zip(parts, scores, blocks, counts, strict=True):
        sizes, rotation = np.linalg.eigh(Z.T * weights @ Z)
        sizes, rotation, g = sizes[::-1], rotation[:, ::-1], part(draws)
        df = np.sum(g**2) / _NULL_DRAWS
        if not (rank := _count_signal_directions(sizes, count, df, n, centred.variance)):
            continue
        a = a @ rotation[:, :rank]
        g -= a @ (a.T @ g)
        directions.append(Z @ rotation[:, :rank])
        contrasts.append(g / np.maximum(np.linalg.norm(g, axis=0), 1e-6) * _gap_factor(centred, a))
    errors = _apply_stacked(lambda g: Y.combined(g).T, contrasts) if contrasts else []
    seen = 1.0
    if centred.has_gaps:
        seen = Y.counts[:, None] / C
    return [(Z / seen, E / seen) for Z, E in zip(directions, errors, strict=True)]


def _gap_factor(centred: Centred, scores: Array) -> float:
    """How much more error gaps give a direction than a random contrast.

    A missing value errs by the curve's signal, and large curves have large scores. So that part of
    the error's variance grows with the kurtosis of the scores.
    """
    if not centred.has_gaps:
        return 1.0
    curves, noise = np.count_nonzero(centred.present), noise_of_residuals(centred).mean()
    missing = 1 - centred._matrix.counts.mean() / curves
    of_gaps = missing * max(centred.variance - noise, 0)
    kurtosis = curves * np.sum(scores**4, axis=0).max()
    return float(np.sqrt(1 + max(kurtosis - 1, 0) * of_gaps / (of_gaps + noise)))


def _count_signal_directions(sizes: Array, count: int, df: float, n: int, variance: float) -> int:
    """Leave out directions that noise could give, and minor ones beyond the `count` wanted."""
    if not len(sizes):
        return 0
    wanted = np.arange(len(sizes)) < count
    # With fewer curves than directions, the last one need not be noise.
    separated = (sizes > 2 * sizes[-1]) | (wanted & (len(sizes) < count + _OVERSAMPLING))
    above = wanted & (sizes > 4 * noise_edge(df, n) * variance)
    return int(np.sum((separated | above) & (sizes > np.where(wanted, 1e-10, 0.01) * sizes[0])))


def _level_projection(centred: Centred, level: Grouping) -> Callable[[Array], Array]:
    """The projection of (C, k) values onto the variation between the units of this level."""
    present = centred.present[:, None]
    project = Projection(present, centred.regression, centred.design.not_within(level))
    sizes = np.bincount(level.codes, level.diagonal * centred.present)[level.codes, None]
    sizes[sizes == 0] = 1
    return lambda a: level.times(project(a * present)) * (present / sizes)


def _apply_stacked(multiply: Callable[[Array], Array], blocks: list[Array]) -> list[Array]:
    return np.hsplit(multiply(np.hstack(blocks)), np.cumsum([X.shape[1] for X in blocks])[:-1])


def _orthonormal(X: Array) -> Array:
    values, vectors = np.linalg.eigh(X.T @ X)
    kept = values > 1e-12 * values.max(initial=0)
    return X @ (vectors[:, kept] / np.sqrt(values[kept]))
