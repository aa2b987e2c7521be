"""The variance of the measurement noise."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from .._base.arrays import Array
from .._base.notices import notify
from .._base.spikes import noise_below_spikes
from .._data.grid import block_slices
from .._mean.centring import Centred
from .factor_noise import factor_noise
from .sums import gram

if TYPE_CHECKING:
    from .moments import Covariances

# The scores divide by the noise, so it never falls below this share of the data's variance.
FLOOR = 1e-8
# Windows of points: wide enough to hold more dimensions than the signal takes, even a rough one.
_WIDEST, _NARROWEST = 32, 5
# A variate with fewer points shares its windows with its neighbours.
_OWN_WINDOWS = 16
# With fewer points or curves than this in a window, the signal may fill it.
_ROOMY = 12
# Several steps need the noise, and with many gaps it is slow to find.
_KNOWN: WeakKeyDictionary[Centred, float] = WeakKeyDictionary()


def paper_noise(
    covariances: Covariances, gamma: float, roughness: Any, weights: Array | None = None
) -> float:
    """Estimate the noise as the variance that the roughness penalty removes from K_w.

    It runs low on coarse grids, and at gamma = 0 only its floor is left.

    Parameters
    ----------
    covariances : Covariances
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
    """Estimate the noise from the residuals alone, whatever the smoothing parameter.

    Within a short window of points the signal has a low rank, even if it is rough, and the
    eigenvalues below it are noise. Where too few curves fill a window, as with sparse sampling,
    two more estimates compete: the squared difference between neighbours, extrapolated to
    distance 0, and the residual variance of a low-rank model.

    Parameters
    ----------
    centred : Centred
    covariances : Covariances
        They bound the estimate: the noise cannot exceed the variance that it is part of.

    Returns
    -------
    float
    """
    K, variance = _noisy_level(covariances)
    if len(K) == 1:
        notify("With one point to a curve, noise cannot be told from signal. It is taken as 0.")
    ceiling = covariances.c * np.trace(K) / len(K)
    return float(max(min(noise_of_residuals(centred), ceiling), FLOOR * variance))


def noise_of_residuals(centred: Centred) -> float:
    """The estimate of `estimate_noise`, without its bounds."""
    if centred not in _KNOWN:
        _KNOWN[centred] = _least_estimate(centred)
    return _KNOWN[centred]


def _least_estimate(centred: Centred) -> float:
    n = centred.residuals.shape[2]
    if n == 1:
        return 0.0
    windows = [(w.stop - w.start, *_in_window(centred, w)) for w in _windows(centred)]
    estimates = []
    if 2 * sum(width for width, _, _ in windows) > n:
        widths, df, noises = np.array(windows).T
        estimates.append(float(np.average(noises, weights=widths)))
        roomy = not centred.has_gaps or widths.mean() >= min(_ROOMY, n)
        if roomy and df.mean() >= _ROOMY:
            return estimates[0]
    # Each way errs by taking signal for noise, in different cases, so the least is the best.
    if (nugget := _nugget_of_variogram(centred)) is not None:
        estimates.append(nugget / _kept_by_centring(centred))
    if centred.has_gaps:
        estimates.append(factor_noise(centred) / _kept_by_centring(centred))
    return min(estimates, default=centred.variance)


def _kept_by_centring(centred: Centred) -> float:
    """The share of the noise that is still in the residuals: each mean takes one value's worth."""
    if centred.sampling == "sparse":
        return 1.0
    means = np.count_nonzero(centred.seen.any(axis=0 if centred.replicate_means else (0, 1)))
    return float(1 - means / np.count_nonzero(centred.seen))


def _noisy_level(covariances: Covariances) -> tuple[Array, float]:
    """The matrix that holds sigma^2 / c on its diagonal, and the variance of the data."""
    K_z, K_w = covariances.subject, covariances.replicate
    if K_w is None:
        return K_z, float(np.trace(K_z)) / len(K_z)
    return K_w, float(np.trace(K_z) + np.trace(K_w)) / len(K_z)


def _windows(centred: Centred) -> Iterator[slice]:
    """Runs of points that enough curves have in full."""
    sizes, seen = centred.curves.block_sizes, centred.seen
    n_curves = np.count_nonzero(seen.any(axis=2))
    for block in block_slices(sizes if min(sizes) >= _OWN_WINDOWS else [sum(sizes)]):
        start, narrowest = block.start, min(_NARROWEST, block.stop - block.start)
        while (left := block.stop - start) >= narrowest:
            width = left // -(-left // _WIDEST)  # Equal parts, so that no sliver is left over.
            if centred.has_gaps:
                whole = np.logical_and.accumulate(seen[..., start : start + width], axis=2)
                needed = np.minimum(3 * np.arange(1, width + 1) + 10, max(n_curves / 2, 4))
                width = int(np.sum(whole.sum(axis=(0, 1)) >= needed))
            if width >= narrowest:
                yield slice(start, start + width)
            start += width if width >= narrowest else 1


def _in_window(centred: Centred, window: slice) -> tuple[float, float]:
    """The degrees of freedom and the noise, from the curves that have the whole window."""
    whole = centred.seen[..., window].all(axis=2).astype(float)
    r = centred.zero_filled[..., window] * whole[..., None]
    per_subject = whole.sum(axis=1)
    df, normal = whole.sum(), np.diag(whole.sum(axis=0))
    if df - np.count_nonzero(per_subject) >= 0.4 * df:
        # Without the subject level, the signal takes up fewer of the window's dimensions.
        shares = whole / np.maximum(per_subject, 1)[:, None]
        r -= shares[..., None] * r.sum(axis=1, keepdims=True)
        df, normal = df - np.count_nonzero(per_subject), normal - whole.T @ shares
    # The means came from other curves at each point, which looks like noise: fit them again.
    effects = np.eye(len(normal)) if centred.replicate_means else np.ones((1, len(normal)))
    spectrum, vectors = np.linalg.eigh(effects @ normal @ effects.T)
    fitted = (vectors[:, spectrum > 1e-9] / np.sqrt(spectrum[spectrum > 1e-9])).T
    df -= len(fitted)
    if df < 1:
        return 0.0, centred.variance
    return df, noise_below_spikes(gram(r) - gram(fitted @ effects @ r.sum(axis=0)), df)


def _nugget_of_variogram(centred: Centred) -> float | None:
    """Half the squared difference of two values at distance h is sigma^2 + b h^2 + ..."""
    distances, halves = [], []
    for grid, block in zip(
        centred.curves.times, block_slices(centred.curves.block_sizes), strict=True
    ):
        r = centred.residuals[..., block]
        for lag in range(1, grid.size):
            half = (r[..., lag:] - r[..., :-lag]) ** 2 / 2
            seen = ~np.isnan(half)
            halves.append(half[seen])
            distance = (grid[lag:] - grid[:-lag]) / np.ptp(grid)
            distances.append(np.broadcast_to(distance, half.shape)[seen])
            if lag >= 4 and sum(map(len, halves[-lag:])) > 2000:
                break
    h, half = np.concatenate([[], *distances]).round(9), np.concatenate([[], *halves])
    if np.unique(h).size < 2:
        return None
    # The closest pairs, but enough of them, and at two distances at least.
    reach = max(np.sort(h)[min(h.size - 1, int(10 * np.sqrt(h.size)))], np.unique(h)[1])
    h, half = h[h <= reach] / reach, half[h <= reach]
    design, weights = np.column_stack([np.ones_like(h), h**2]), np.ones_like(h)
    for _ in range(3):  # The spread of a square grows with its mean.
        nugget, slope = np.linalg.lstsq(design * weights[:, None], half * weights)[0]
        if slope <= 0 or not half.any():
            return float(half.mean())
        weights = 1 / (max(nugget, 0.01 * half.mean()) + slope * h**2)
    # A line that passes below zero is a poor fit, not a sign that the noise is 0.
    return float(nugget) if nugget > 0 else None
