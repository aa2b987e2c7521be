"""How the variance of white noise changes over time and between variates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import median_filter

from .._base.arrays import Array
from .._base.spikes import count_spikes
from .._data.grid import block_slices

# With fewer curves in a window, the logarithm of a variance is too far from normal to be tested.
_FEWEST_CURVES = 12
# A peak lies this far, in logarithms and beyond chance, above the median of so many points.
_PEAK_HEIGHT, _PEAK = 0.4, 7


@dataclass(frozen=True, eq=False)
class Window:
    """A run of points, with the sum of products of `df` independent curves on it."""

    points: slice
    df: float
    scatter: Array

    def whitened(self, variances: Array) -> Array:
        sd = np.sqrt(variances[self.points])
        return self.scatter / np.outer(sd, sd)


def noise_profile(windows: Sequence[Window], block_sizes: Sequence[int], floor: float) -> Array:
    """The noise variance of each point up to a factor: all ones unless the data show otherwise.

    This is factor analysis in each window, with the logarithms of the variances smoothed over time.
    """
    n = sum(block_sizes)
    windows = [window for window in windows if window.df >= _FEWEST_CURVES]
    variances = None
    for _ in range(6 if windows else 0):
        raw, weights = np.ones(n), np.zeros(n)
        for window in windows:
            step = (
                _partial_variances(window, floor)
                if variances is None
                else _residual_variances(window, variances)
            )
            raw[window.points], weights[window.points] = step
        logs = _without_peaks(np.log(np.maximum(raw, floor)), weights, block_sizes)
        smooth = _smooth(logs, weights, block_sizes)
        if smooth is None:
            return np.ones(n)
        converged = variances is not None and np.abs(smooth - np.log(variances)).max() < 0.02
        variances = np.exp(smooth)
        if converged:
            break
    return np.ones(n) if variances is None else variances / variances.mean()


def _partial_variances(window: Window, floor: float) -> tuple[Array, Array]:
    """Starting values: each point's variance given the others, and its logarithm's precision."""
    S, width = window.scatter, len(window.scatter)
    if window.df < width + _FEWEST_CURVES:
        return np.diag(S) / window.df, np.full(width, window.df / 2)
    df = window.df - width + 1
    ridge = np.diag(1e-3 * floor * df + 1e-13 * np.diag(S))
    return 1 / np.diag(np.linalg.inv(S + ridge)) / df, np.full(width, df / 2)


def _residual_variances(window: Window, variances: Array) -> tuple[Array, Array]:
    """The variance at each point without the eigenvectors above the noise, and its precision."""
    spectrum, vectors = np.linalg.eigh(window.whitened(variances))
    spectrum = spectrum.clip(0)
    rank = count_spikes(spectrum[::-1], window.df)
    loadings, df = vectors[:, : len(spectrum) - rank] ** 2, window.df - rank
    free = loadings.sum(axis=1) + 1e-12
    left = loadings @ spectrum[: len(spectrum) - rank] / (free * df)
    return variances[window.points] * left, free * df / 2


def _without_peaks(z: Array, weights: Array, block_sizes: Sequence[int]) -> Array:
    """A component on one or two points looks like noise there. It counts as signal."""
    z, known = z.copy(), weights > 0
    slack, overall = _PEAK_HEIGHT + 3 / np.sqrt(weights[known].max()), np.median(z[known])
    for block in block_slices(block_sizes):
        at = block.start + np.flatnonzero(known[block])
        around = median_filter(z[at], _PEAK, mode="mirror") if len(at) >= _PEAK else overall
        z[at] = np.where(z[at] > around + slack, around, z[at])
    return z


def _smooth(z: Array, weights: Array, block_sizes: Sequence[int]) -> Array | None:
    """Smooth within each variate, with the least BIC. None if one constant has a lower BIC."""
    df_penalty = np.log(max(int(np.count_nonzero(weights)), 100))
    overall = np.average(z, weights=weights)
    result, total = np.full(len(z), overall), 0.0
    for block in block_slices(block_sizes):
        y, w = z[block], weights[block]
        if w.any():
            result[block], score = _best_fit(y, w, df_penalty)
            total += score
    return None if weights @ (z - overall) ** 2 + df_penalty <= total * (1 + 1e-12) else result


def _best_fit(y: Array, w: Array, df_penalty: float) -> tuple[Array, float]:
    """The logarithms of one variate's variances, and their BIC.

    Either they or the standard deviations are smoothed, since a straight line in one bends sharply
    at the low end in the other.
    """

    def bic(fit: tuple[Array, float]) -> float:
        return float(w @ (y - fit[0]) ** 2 + df_penalty * fit[1])

    best = min([(np.full(len(y), np.average(y, weights=w)), 1.0), *_whittaker(y, w)], key=bic)
    if best[1] > 1:
        sd = np.exp(best[0] / 2)
        linear = _whittaker(sd * (1 + (y - best[0]) / 2), w / sd**2)
        best = min([best, *((2 * np.log(s), df) for s, df in linear if (s > 0).all())], key=bic)
    return best[0], bic(best)


def _whittaker(y: Array, w: Array) -> list[tuple[Array, float]]:
    """Fits under increasing penalties on second differences, with their degrees of freedom."""
    P = len(y)
    if P < 3 or np.count_nonzero(w) < 3:
        return []
    bands = np.zeros((3, P))
    for offset, stencil in enumerate(([1, 4, 1], [-2, -2], [1])):
        bands[offset, : P - offset] = np.convolve(np.ones(P - 2), stencil)
    spectrum = np.append([0, 0], (2 * np.sin(np.pi * np.arange(1.5, P - 1) / (2 * P))) ** 4)
    # Extrapolate by a constant beyond the first and last points that have data.
    at = np.arange(P).clip(*np.flatnonzero(w)[[0, -1]])
    fits = []
    for strength in 10 ** np.arange(-3, min(4 * np.log10(P), 12), 0.75):
        system = bands * strength * w.mean()
        system[0] += w
        try:
            fit = solveh_banded(system, w * y, lower=True)
        except np.linalg.LinAlgError:  # The system is singular to rounding error.
            break
        fits.append((fit[at], float(np.sum(1 / (1 + strength * spectrum)))))
    return fits
