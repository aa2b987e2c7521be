"""The variance of the measurement noise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Mask
from .._base.notices import notify
from .._base.spikes import noise_below_spikes
from .._data.design import Grouping
from .._data.grid import block_slices
from .._mean.centred import Centred
from .covariances import Covariances
from .noise_profile import Window, noise_profile
from .projection import Projection
from .sparse_noise import factor_noise, variogram_noise

# The scores divide by the noise, so it never falls below this share of the data's variance.
FLOOR = 1e-8
# Windows of points: wide enough to hold more dimensions than the signal takes, even a rough one.
_WIDEST, _NARROWEST = 32, 5
# A variate with fewer points shares its windows with its neighbours.
_SHORTEST_SEPARATE_VARIATE = 16
# With fewer points or curves than this in a window, the signal may span all its dimensions.
_FEWEST_DIMENSIONS = 12
# Without windows the estimates are rough, so variates must differ by this factor to be told apart.
_CLEARLY_UNEQUAL = 3.0
# Longer curves have close neighbours to compare, and a low-rank model of them is costly.
_MOST_POINTS_FOR_PPCA = 1100


def paper_noise(
    covariances: Covariances, gamma: float, roughness: Any, weights: Array | None = None
) -> float:
    """Estimate the noise as the variance that the roughness penalty removes from K_w.

    It runs low on coarse grids, and is next to 0 at gamma = 0.

    Parameters
    ----------
    covariances : Covariances
        The estimated covariances, nugget included.
    gamma : float
        The smoothing parameter of the replicate level; with J = 1, of the only level.
    roughness : dense or sparse array of shape (n, n)
        D, acting on plain values.
    weights : array of shape (n,), optional
        Quadrature weights with mean 1.

    Returns
    -------
    float
    """
    K, variance = _noisy_level(covariances)
    n = len(K)
    weights = np.ones(n) if weights is None else np.asarray(weights, dtype=float)
    D = roughness.toarray() if sparse.issparse(roughness) else np.asarray(roughness)
    if D.shape != (n, n) or weights.shape != (n,) or not 0 <= gamma < np.inf:
        raise ValueError(
            f"The noise needs a gamma of at least 0, a {n} x {n} roughness matrix and {n} weights."
        )
    scale = np.sqrt(np.outer(weights, weights))
    smooth = np.linalg.eigvalsh(K * scale - gamma * D / scale).clip(0).sum()
    return float(max(covariances.c * (np.diag(K) @ weights - smooth) / n, FLOOR * variance))


def estimate_noise(centred: Centred, covariances: Covariances) -> float:
    """Estimate the noise variance, averaged over the points; see `estimate_noise_variances`.

    Parameters
    ----------
    centred : Centred
        The residual curves, from `centre`.
    covariances : Covariances
        They bound the estimate from above.

    Returns
    -------
    float
    """
    return float(estimate_noise_variances(centred, covariances).mean())


def estimate_noise_variances(centred: Centred, covariances: Covariances) -> Array:
    """Estimate the variance of the white noise at each point, whatever the smoothing parameter.

    Within a short window of points the signal has a low rank, even if it is rough, and the
    eigenvalues below it are noise. The variances are equal unless the data show otherwise, and then
    they change smoothly over time. Where few curves have a whole window, as with sparse sampling,
    the least of three estimates is taken: this one, the nugget of the variogram, and the residual
    variance of probabilistic PCA.

    Parameters
    ----------
    centred : Centred
        The residual curves, from `centre`.
    covariances : Covariances
        They bound the estimate: the noise cannot exceed the variance that it is part of.

    Returns
    -------
    ndarray of shape (n,)
    """
    K, variance = _noisy_level(covariances)
    if len(K) == 1:
        notify("With one point to a curve, noise cannot be told from signal. It is taken as 0.")
    noise, ceiling = noise_of_residuals(centred), covariances.c * np.trace(K) / len(K)
    if noise.mean() > ceiling > 0:
        noise = noise * (ceiling / noise.mean())
    return np.maximum(noise if ceiling > 0 else 0 * noise, FLOOR * variance)


def noise_of_residuals(centred: Centred) -> Array:
    """The estimate of `estimate_noise_variances`, without its bounds."""
    return centred.once("noise", lambda: _estimate(centred))


def _estimate(centred: Centred) -> Array:
    sizes, n = centred.curves.block_sizes, centred.rows.shape[1]
    if n == 1:
        return np.zeros(1)
    windows = list(_windows(centred))
    if 2 * sum(len(window.scatter) for window in windows) <= n:
        return _without_windows(centred)
    profile = noise_profile(windows, sizes, FLOOR * centred.variance)
    widths, df = np.array([(len(window.scatter), window.df) for window in windows]).T
    estimates = [
        noise_below_spikes(window.whitened(profile), window.df) if window.df else centred.variance
        for window in windows
    ]
    noise = float(np.average(estimates, weights=[profile[w.points].sum() for w in windows]))
    if df.mean() < _FEWEST_DIMENSIONS or (
        centred.has_gaps and widths.mean() < min(_FEWEST_DIMENSIONS, n)
    ):
        even = replace(centred, residuals=centred.residuals / np.sqrt(profile), _known={})
        noise = min(noise, *_pointwise_estimates(even, slice(0, len(sizes))), np.inf)
    return noise * profile


def _without_windows(centred: Centred) -> Array:
    sizes = centred.curves.block_sizes
    if len(sizes) > 1 and min(sizes) >= _NARROWEST:
        own = [
            min(_pointwise_estimates(centred, slice(m, m + 1)), default=0)
            for m in range(len(sizes))
        ]
        if 0 < _CLEARLY_UNEQUAL * min(own) < max(own):
            return np.repeat(own, sizes)
    noise = min(_pointwise_estimates(centred, slice(0, len(sizes))), default=centred.variance)
    return np.full(sum(sizes), noise)


def _pointwise_estimates(centred: Centred, variates: slice) -> list[float]:
    """Estimates without windows. Each errs by taking signal for noise, so the least is best."""
    blocks = block_slices(centred.curves.block_sizes)[variates]
    rows = centred.rows[centred.present, blocks[0].start : blocks[-1].stop]
    estimates = [variogram_noise(rows, centred.curves.times[variates])]
    if centred.has_gaps and rows.shape[1] <= _MOST_POINTS_FOR_PPCA and np.nansum(rows**2) > 0:
        estimates.append(factor_noise(rows))
    # Each fixed effect that was fitted at a point took one degree of freedom from its noise.
    counts, kept = np.sum(~np.isnan(rows), axis=0), 1.0
    if centred.sampling == "dense":
        kept = max(1 - np.minimum(counts, centred.regressors.shape[1]).sum() / counts.sum(), 0.1)
    return [estimate / kept for estimate in estimates if estimate is not None]


def _noisy_level(covariances: Covariances) -> tuple[Array, float]:
    """The matrix that holds sigma^2 / c on its diagonal, and the variance of the data."""
    matrices = list(covariances.levels.values())
    return matrices[-1], float(sum(np.trace(K) for K in matrices)) / len(matrices[-1])


def _windows(centred: Centred) -> Iterator[Window]:
    """Runs of points that enough curves have in full."""
    sizes, seen = centred.curves.block_sizes, centred.flat(centred.seen)
    n_curves, projection = np.count_nonzero(centred.present), None
    for block in block_slices(sizes if min(sizes) >= _SHORTEST_SEPARATE_VARIATE else [sum(sizes)]):
        start, narrowest = block.start, min(_NARROWEST, block.stop - block.start)
        while (left := block.stop - start) >= narrowest:
            width = left // -(-left // _WIDEST)  # Equal widths, so that the last is not tiny.
            if centred.has_gaps:
                whole = np.logical_and.accumulate(seen[:, start : start + width], axis=1)
                needed = np.minimum(3 * np.arange(1, width + 1) + 10, max(n_curves / 2, 4))
                width = int(np.sum(whole.sum(axis=0) >= needed))
            if width >= narrowest:
                points = slice(start, start + width)
                if projection is None or centred.has_gaps:
                    has = seen[:, points].all(axis=1)
                    projection = _projection(centred, has)
                    df = projection.df
                r = centred.flat(centred.zero_filled)[:, points] * has[:, None]
                yield Window(points, df, projection.scatter(r))
            start += width if width >= narrowest else 1


def _projection(centred: Centred, has: Mask) -> Projection:
    """Refit the means on these curves: means from different curves at each point add noise."""
    groups = centred.design.groups
    # Without the upper levels, the signal takes up fewer of the window's dimensions.
    enough_df = np.count_nonzero(np.bincount(groups[has])) <= 0.6 * np.count_nonzero(has)
    removed = [Grouping("", (), groups)] if enough_df else []
    return Projection(has[:, None], centred.regression, removed)
