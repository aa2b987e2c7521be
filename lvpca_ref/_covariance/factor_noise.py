"""The noise under a low-rank model fitted by EM, for curves that are mostly gaps.

This is probabilistic PCA (Tipping and Bishop, 1999). Unlike differences between neighbours it
needs no smoothness, so it serves coarse grids and rough components.
"""

import numpy as np

from .._base.arrays import Array
from .._base.eigen import leading_eigenpairs
from .._mean.centring import Centred
from .sums import gram, ratio

_HIGHEST_RANK, _MOST_STEPS = 12, 60


def factor_noise(centred: Centred) -> float:
    """Raise the rank while it pays and the data can carry the loadings."""
    present = centred.seen.any(axis=2)
    y = centred.zero_filled[present] / np.sqrt(centred.variance)
    o = centred.seen[present].astype(float)
    n, n_values = y.shape[1], o.sum()
    loadings, noise, best = np.zeros((n, 0)), 1.0, n_values
    estimate, residuals = 1.0, y
    price = max(np.log(len(y)), 4)  # Schwarz's. At Akaike's 2, factors of pure noise get in.
    for R in range(1, min(_HIGHEST_RANK, n - 1) + 1):
        spectrum, direction = leading_eigenpairs(ratio(gram(residuals), gram(o) + 2), 1)
        start = direction.T * np.sqrt(max(spectrum[0], noise))
        loadings, noise, deviance, residuals = _fit(y, o, np.hstack([loadings, start]), noise)
        parameters = n * R - R * (R - 1) / 2
        # What the curves' own scores leave of the data, and the loadings' share of that.
        spare = np.sum(residuals**2) / noise
        if deviance + price * parameters > best or 3 * parameters > spare:
            break
        best, estimate = deviance + price * parameters, noise * spare / (spare - parameters)
    return float(estimate * centred.variance)


def _fit(y: Array, o: Array, loadings: Array, noise: float) -> tuple[Array, float, float, Array]:
    """Run EM. Returns the loadings, the noise, -2 log likelihood, and the residuals."""
    (n, R), n_values = loadings.shape, o.sum()
    total, deviance = np.sum(y**2), np.inf
    for _ in range(_MOST_STEPS):
        squares = (loadings[:, :, None] * loadings[:, None, :]).reshape(n, R * R)
        precision = (o @ squares).reshape(-1, R, R) / noise + np.eye(R)
        covariance, loads = np.linalg.inv(precision), y @ loadings
        scores = (covariance @ loads[..., None])[..., 0] / noise
        volume = np.linalg.slogdet(precision)[1].sum() + n_values * np.log(noise)
        previous, deviance = deviance, volume + (total - np.sum(scores * loads)) / noise
        if previous - deviance < 1e-4 * n_values:
            break
        moments = covariance + scores[:, :, None] * scores[:, None, :]
        normal = (o.T @ moments.reshape(-1, R * R)).reshape(n, R, R) + 1e-9 * np.eye(R)
        cross = y.T @ scores
        loadings = np.linalg.solve(normal, cross[..., None])[..., 0].astype(float)
        noise = max((total - np.sum(loadings * cross)) / n_values, 1e-9)
        # Whitening the scores changes no likelihood and saves most of EM's steps.
        root = np.linalg.cholesky(moments.mean(axis=0)).astype(float)
        loadings, scores = loadings @ root, np.linalg.solve(root, scores.T).T
    return loadings, noise, float(deviance), y - o * (scores @ loadings.T)
