"""The noise of curves that are mostly gaps, from (C, n) residuals with NaN in them."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .._base.eigen import leading_eigenpairs
from .._data.grid import block_slices
from .anova import gram, ratio

_HIGHEST_RANK, _MOST_STEPS = 12, 60


def variogram_noise(rows: Array, times: Sequence[Array]) -> float | None:
    """Half the squared difference of two values at distance h is sigma^2 + b h^2 + ..."""
    distances, halves = [], []
    for grid, block in zip(times, block_slices([grid.size for grid in times]), strict=True):
        r = rows[:, block]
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
    limit = max(np.sort(h)[min(h.size - 1, int(10 * np.sqrt(h.size)))], np.unique(h)[1])
    h, half = h[h <= limit] / limit, half[h <= limit]
    design, weights = np.column_stack([np.ones_like(h), h**2]), np.ones_like(h)
    for _ in range(3):  # The spread of a square grows with its mean.
        nugget, slope = np.linalg.lstsq(design * weights[:, None], half * weights)[0]
        if slope <= 0 or not half.any():
            return float(half.mean())
        weights = 1 / (max(nugget, 0.01 * half.mean()) + slope * h**2)
    # A line that passes below zero is a poor fit, not a sign that the noise is 0.
    return float(nugget) if nugget > 0 else None


def factor_noise(rows: Array) -> float:
    """Noise variance from probabilistic PCA (Tipping and Bishop, 1999), with the rank by BIC.

    Unlike differences between neighbours it needs no smoothness, so it serves coarse grids.
    """
    variance = np.nanmean(rows**2)
    y, o = np.nan_to_num(rows) / np.sqrt(variance), (~np.isnan(rows)).astype(float)
    n, n_values = y.shape[1], o.sum()
    loadings, noise, best = np.zeros((n, 0)), 1.0, n_values
    estimate, residuals = 1.0, y
    df_penalty = max(np.log(len(y)), 4)  # At the 2 of AIC, factors of pure noise get in.
    for R in range(1, min(_HIGHEST_RANK, n - 1) + 1):
        spectrum, direction = leading_eigenpairs(ratio(gram(residuals), gram(o) + 2), 1)
        start = direction.T * np.sqrt(max(spectrum[0], noise))
        loadings, noise, deviance, residuals = _fit(y, o, np.hstack([loadings, start]), noise)
        parameters = n * R - R * (R - 1) / 2
        # The degrees of freedom after the scores. The loadings take `parameters` of them.
        residual_df = np.sum(residuals**2) / noise
        if deviance + df_penalty * parameters > best or 3 * parameters > residual_df:
            break
        best, estimate = (
            deviance + df_penalty * parameters,
            noise * residual_df / (residual_df - parameters),
        )
    return float(estimate * variance)


def _fit(y: Array, o: Array, loadings: Array, noise: float) -> tuple[Array, float, float, Array]:
    """Run EM. Returns the loadings, the noise, -2 log likelihood, and the residuals."""
    (n, R), n_values = loadings.shape, o.sum()
    total, deviance = np.sum(y**2), np.inf
    for _ in range(_MOST_STEPS):
        squares = (loadings[:, :, None] * loadings[:, None, :]).reshape(n, R * R)
        precision = (o @ squares).reshape(-1, R, R) / noise + np.eye(R)
        covariance, loads = np.linalg.inv(precision), y @ loadings
        scores = (covariance @ loads[..., None])[..., 0] / noise
        log_determinant = np.linalg.slogdet(precision)[1].sum() + n_values * np.log(noise)
        previous, deviance = deviance, log_determinant + (total - np.sum(scores * loads)) / noise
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
