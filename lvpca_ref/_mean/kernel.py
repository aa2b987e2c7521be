"""Local linear smoothing of averages on a grid, with a Gaussian kernel.

Both smoothers take the sum and the count of the raw values in each cell. A bandwidth is a fraction
of each variate's time span, and nothing is smoothed across variates.
"""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._data.design import indicator, make_folds
from .._data.grid import block_slices
from .regression import Regression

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

    def lines(self, sums: Array, normal: Array, unit: Array) -> Array:
        """Fit p lines around each point, from (n, p) `sums` and (n, p, p) `normal` matrices."""
        flat = normal.reshape(len(normal), -1)
        n0, n1, n2 = (self.along_rows(flat, power).reshape(normal.shape) for power in range(3))
        system = np.block([[n0 + _MIN_WEIGHT * unit, n1], [n1, n2 + _RIDGE * unit]])
        right = np.hstack([self.along_rows(sums, power) for power in range(2)])
        return np.linalg.solve(system, right[..., None])[:, : len(unit), 0]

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
    values: Array, times: Sequence[Array], units: Indices, regression: Regression
) -> tuple[Array, tuple[float, ...]]:
    """Regress the (C, n) `values` on effects that are locally linear in time.

    Gives the (p, n) effects, and each variate's bandwidth, which best predicts held-out `units`.
    """
    effects, bandwidths, by_cell = [], [], indicator(regression.cells)
    rows = regression.cell_rows
    # One observation in each cell, on average, is the unit of the ridge penalty.
    unit = rows.T @ rows * (rows.shape[1] / len(rows))
    for grid, block in zip(times, block_slices([grid.size for grid in times]), strict=True):
        part = values[:, block]
        level, folds = np.nanmean(part), subject_folds(part, units)
        y, seen = np.nan_to_num(part - level), (~np.isnan(part)).astype(float)
        sums = np.array([y[held].T @ regression.basis[held] for held in folds])
        normal = np.array(
            [regression.normal_equations(by_cell @ (seen * k[:, None])) for k in folds]
        )
        candidates = candidate_bandwidths([grid])
        kernels, errors = [Kernel([grid], width) for width in candidates], np.zeros(len(candidates))
        for held_sums, held in zip(sums, normal, strict=True):
            for index, kernel in enumerate(kernels):
                fit = kernel.lines(sums.sum(axis=0) - held_sums, normal.sum(axis=0) - held, unit)
                errors[index] += np.sum(fit * (np.einsum("apq,aq->ap", held, fit) - 2 * held_sums))
        best = int(np.argmin(errors))
        fit = kernels[best].lines(sums.sum(axis=0), normal.sum(axis=0), unit)
        effects.append(regression.to_effects @ fit.T)
        effects[-1][0] += level
        bandwidths.append(float(candidates[best]))
    return np.hstack(effects), tuple(bandwidths)


def prediction_error(fit: Array, sums: Array, counts: Array) -> float:
    """The squared distance from `fit` to the raw values, up to a term that is free of `fit`."""
    return float(np.sum(fit * (counts * fit - 2 * sums)))
