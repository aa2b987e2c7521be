"""How the variance of white noise changes over time and between variates."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import median_filter

from .._base.arrays import Array, Indices
from .._data.grid import block_slices
from .noise_windows import Window

_MOST_ROUNDS = 8
# Points are pooled until they have this many degrees of freedom. With fewer, the logarithm of a
# variance is too far from normal.
_FEWEST_DF = 12
# A peak lies this far, in logarithms and beyond chance, above the median of so many points.
_PEAK_HEIGHT, _PEAK = 0.4, 7


def noise_profile(windows: Sequence[Window], block_sizes: Sequence[int]) -> Array:
    """The noise variance of each point: all equal, unless the data show otherwise.

    This is factor analysis in each window, with the logarithms of the variances smoothed over time.
    The windows follow one another, and cover all points.
    """
    parts = block_slices([window.width for window in windows])
    raw, df = np.hstack([window.start() for window in windows])
    variances = _smoothed(raw, df, block_sizes)
    for _ in range(_MOST_ROUNDS):
        pairs = zip(windows, parts, strict=True)
        raw, df = np.hstack([window.update(variances[at]) for window, at in pairs])
        before, variances = variances, _smoothed(raw, df, block_sizes)
        if np.ptp(np.log(variances / before)) < 0.03:
            break
    return variances


def _smoothed(raw: Array, df: Array, block_sizes: Sequence[int]) -> Array:
    """Smooth estimates with these degrees of freedom. Their mean ratio to the result is 1."""
    blocks = block_slices(block_sizes)
    run = np.concatenate([block.start + _runs(df[block]) for block in blocks])
    pooled = np.bincount(run, raw * df)[run] / np.bincount(run, df)[run]
    logs = _without_peaks(np.log(pooled), df / 2, block_sizes)
    # Where there are few values, a trend could run far beyond anything that was measured.
    profile = np.exp(_smooth(logs, df / 2, block_sizes).clip(logs.min(), logs.max()))
    return profile * np.average(np.exp(logs) / profile, weights=df)


def _runs(df: Array) -> Indices:
    """Number runs of neighbouring points that each have enough degrees of freedom together."""
    run, total = np.zeros(len(df), dtype=np.intp), 0.0
    left = np.cumsum(df[::-1])[::-1]
    for point in range(1, len(df)):
        total += df[point - 1]
        starts = min(total, left[point]) >= _FEWEST_DF
        run[point], total = run[point - 1] + starts, total * (not starts)
    return run


def _without_peaks(z: Array, weights: Array, block_sizes: Sequence[int]) -> Array:
    """A component on one or two points looks like noise there. It counts as signal."""
    z, known = z.copy(), weights > 0
    slack, overall = _PEAK_HEIGHT + 3 / np.sqrt(weights[known].max()), np.median(z[known])
    for block in block_slices(block_sizes):
        at = block.start + np.flatnonzero(known[block])
        around = np.full(len(at), overall)
        if len(at) >= _PEAK:
            around = median_filter(z[at], _PEAK, mode="mirror")
            # An end that continues the trend of its neighbours is no peak.
            trend = z[at[[1, -2]]] + (z[at[[1, -2]]] - z[at[[3, -4]]]) / 2
            around[[0, -1]] = np.maximum(around[[0, -1]], trend)
        z[at] = np.where(z[at] > around + slack, around, z[at])
    return z


def _smooth(z: Array, weights: Array, block_sizes: Sequence[int]) -> Array:
    """Smooth within each variate, or take one constant for all: whichever has the least BIC."""
    df_penalty = np.log(max(int(np.count_nonzero(weights)), 16))
    overall = np.average(z, weights=weights)
    result, total = np.full(len(z), overall), 0.0
    for block in block_slices(block_sizes):
        y, w = z[block], weights[block]
        if w.any():
            result[block], score = _best_fit(y, w, df_penalty)
            total += score
    constant = weights @ (z - overall) ** 2 + df_penalty <= total * (1 + 1e-12)
    return np.full(len(z), overall) if constant else result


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
