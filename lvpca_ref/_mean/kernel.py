"""Local linear smoothing of averages on a grid, with a Gaussian kernel.

Both smoothers take the sum and the count of the raw values in each cell. A bandwidth is a fraction
of each variate's time span, and nothing is smoothed across variates.
"""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._data.design import make_folds
from .._data.grid import block_slices

# A ridge penalty on the local slopes, which shrinks those that rest on very few observations.
_RIDGE = 0.1
# Where the kernel reaches no data, this makes the fit fall back to the variate's average.
_MIN_WEIGHT = 1e-12


class Kernel:
    """The kernel weights times 1, u and u squared, where u is the distance in bandwidths."""

    def __init__(self, times: Sequence[Array], bandwidth: float) -> None:
        self.blocks = block_slices([grid.size for grid in times])
        self.powers = []
        for grid in times:
            u = (grid[None, :] - grid[:, None]) / (bandwidth * (np.ptp(grid) or 1.0))
            weights = np.exp(-(u**2) / 2) + _MIN_WEIGHT
            self.powers.append([weights, weights * u, weights * u**2])

    def along_rows(self, table: Array, power: int) -> Array:
        """Weighted sums over the first axis of `table`."""
        pairs = zip(self.powers, self.blocks, strict=True)
        return np.concatenate([powers[power] @ table[block] for powers, block in pairs])

    def curve(self, sums: Array, counts: Array) -> Array:
        """Fit a line around each point, for each column of the (n, k) tables."""
        n0, n1, n2 = (self.along_rows(counts, power) for power in range(3))
        y0, y1 = (self.along_rows(sums, power) for power in range(2))
        n0 = np.maximum(n0, _MIN_WEIGHT)
        u = n1 / n0
        return y0 / n0 - u * (y1 - u * y0) / (n2 - u * n1 + _RIDGE)

    def surface(self, sums: Array, counts: Array) -> Array:
        """Fit a plane around each cell of the symmetric (n, n) tables."""
        rows = [self.along_rows(counts, power).T for power in range(3)]
        n00, n01, n02 = (self.along_rows(table, 0) for table in rows)
        n11 = self.along_rows(rows[1], 1)
        y00, y01 = (self.along_rows(self.along_rows(sums, power).T, 0) for power in range(2))
        n00 = np.maximum(n00, _MIN_WEIGHT)
        # By symmetry, what holds in the direction u is the transpose of what holds in v.
        v = n01 / n00
        vv, uv, vy = n02 - v * n01 + _RIDGE, n11 - v * n01.T, y01 - v * y00
        slope_term = v * (vv.T * vy - uv * vy.T) / (vv * vv.T - uv**2)
        fit = y00 / n00 - slope_term - slope_term.T
        return (fit + fit.T) / 2


def candidate_bandwidths(times: Sequence[Array]) -> Array:
    """From well under a grid step, which hardly smooths, to half of the time span."""
    return np.geomspace(0.35 / max(grid.size for grid in times), 0.5, 14)


def subject_folds(values: Array, units: Indices, n_folds: int = 5) -> list[Mask]:
    """Assign units to folds in turn by their sum of squares, so that row order is irrelevant."""
    spread = np.bincount(units, np.nansum((values - np.nanmean(values)) ** 2, axis=1))
    return make_folds(units, np.argsort(spread, kind="stable"), n_folds)


def smooth_mean(
    values: Array, times: Sequence[Array], units: Indices, groups: Indices
) -> tuple[Array, list[float]]:
    """Smooth the mean of each of G `groups` of the (C, n) `values`; gives (G, n) and bandwidths.

    Each variate gets the bandwidth that best predicts held-out `units`.
    """
    means, bandwidths, member = [], [], np.eye(groups.max() + 1)[groups]
    for grid, block in zip(times, block_slices([grid.size for grid in times]), strict=True):
        part = values[:, block]
        level, folds = np.nanmean(part), subject_folds(part, units)
        sums = np.array([np.nan_to_num(part[rows] - level).T @ member[rows] for rows in folds])
        counts = np.array([~np.isnan(part[rows]).T @ member[rows] for rows in folds])
        candidates = candidate_bandwidths([grid])
        kernels, errors = [Kernel([grid], width) for width in candidates], np.zeros(len(candidates))
        for held_sums, held_counts in zip(sums, counts, strict=True):
            for index, kernel in enumerate(kernels):
                fit = kernel.curve(sums.sum(axis=0) - held_sums, counts.sum(axis=0) - held_counts)
                errors[index] += prediction_error(fit, held_sums, held_counts)
        best = int(np.argmin(errors))
        means.append(level + kernels[best].curve(sums.sum(axis=0), counts.sum(axis=0)).T)
        bandwidths.append(float(candidates[best]))
    return np.concatenate(means, axis=1), bandwidths


def prediction_error(fit: Array, sums: Array, counts: Array) -> float:
    """The squared distance from `fit` to the raw values, up to a term that is free of `fit`."""
    return float(np.sum(fit * (counts * fit - 2 * sums)))
