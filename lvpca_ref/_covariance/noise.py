"""The variance of the measurement noise."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Mask
from .._base.notices import notify
from .._data.grid import block_slices
from .._mean.centred import Centred
from .covariances import Covariances
from .noise_profile import noise_profile
from .noise_windows import noise_windows

# The scores divide by the noise, so it never falls below this share of the data's variance.
FLOOR = 1e-8
# A point weighs at most this many times as much as one with its variate's mean noise. Nearly
# constant points, such as counts at night, have a tiny noise but rare large values.
_LARGEST_WEIGHT = 50
# With fewer values to a curve, the signal can take up nearly all of them.
_FEWEST_VALUES = 4
# A point is constant if its residuals are this small beside the largest point's.
_CONSTANT = 1e-11
# Under sparse sampling, fewer values at a point may be equal by chance.
_FEWEST_EQUAL = 5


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
    the same model is fitted by maximum likelihood. Constant points are left out.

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
    per_curve = centred._matrix.counts.sum() / np.count_nonzero(centred.present)
    if centred.has_gaps and per_curve < _FEWEST_VALUES:
        notify(
            f"A curve has only {per_curve:.1f} values on average, so noise is hard to tell from "
            "signal. The noise variances may be off by a factor of 2, and the errors of the "
            "scores with them. Treat both as rough."
        )
    noise, ceiling = noise_of_residuals(centred), covariances.c * np.trace(K) / len(K)
    if covariances.smoothed:  # Then the matrix has its diagonal from this estimate.
        ceiling = np.inf
    if noise.mean() > ceiling > 0:
        noise = noise * (ceiling / noise.mean())
    return np.maximum(noise if ceiling > 0 else 0 * noise, FLOOR * variance)


def noise_of_residuals(centred: Centred) -> Array:
    """The estimate of `estimate_noise_variances`, without its bounds."""
    if centred._noise is not None:
        return centred._noise
    return centred.once("noise", lambda: _estimate(centred))


def noise_for_weights(noise: Array, centred: Centred) -> Array:
    """The noise variances, raised where their inverses would be too large as weights."""
    blocks = block_slices(centred.curves.block_sizes)
    typical = np.repeat([noise[at].mean() for at in blocks], centred.curves.block_sizes)
    return np.maximum(noise, np.maximum(typical / _LARGEST_WEIGHT, FLOOR * centred.variance))


def _estimate(centred: Centred) -> Array:
    # A constant point has no noise, and says nothing about that of its neighbours.
    varying, noise = ~_constant_points(centred), np.zeros(centred._matrix.shape[1])
    if np.count_nonzero(varying) > 1:
        sizes = [int(varying[at].sum()) for at in block_slices(centred.curves.block_sizes)]
        sizes = [size for size in sizes if size]
        windows = list(noise_windows(centred, np.flatnonzero(varying), sizes))
        noise[varying] = noise_profile(windows, sizes)
    return noise


def _constant_points(centred: Centred) -> Mask:
    if centred.sampling == "sparse":  # A smoothed mean leaves residuals even at a constant point.
        rows, counts = centred.curves.rows, np.count_nonzero(centred.flat(centred.seen), axis=0)
        return (np.fmax.reduce(rows) == np.fmin.reduce(rows)) & (counts >= _FEWEST_EQUAL)
    squares = centred._matrix.point_squares
    return squares <= _CONSTANT**2 * squares.max()


def _noisy_level(covariances: Covariances) -> tuple[Array, float]:
    """The matrix that holds sigma^2 / c on its diagonal, and the variance of the data."""
    # A slope, such as "dose|mouse", has other units than the data.
    matrices = [K for name, K in covariances.levels.items() if "|" not in name]
    return matrices[-1], float(sum(np.trace(K) for K in matrices)) / len(matrices[-1])
