"""Average one variate's neighbouring points, where curves may have gaps or their own times."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Indices
from .grid import quadrature_weights

_VALUES_PER_CHUNK = 2_000_000
_BACKFITTING_STEPS = 20


@dataclass(frozen=True)
class Binning:
    """K bins for one variate of P points.

    A curve's deviations from `mean` are averaged, and the bin's `level` is added again. So a
    missing value does not bias the average where the mean curve is steep.

    Attributes
    ----------
    grid, edges : (K,) and (K - 1,) arrays
        The time of each bin, and the boundaries between the bins.
    level : (K,) array
        The average of `mean` in each bin.
    times, weights, mean : (P,) arrays
        The original points, their quadrature weights, and the mean curve on them.
    """

    grid: Array
    edges: Array
    level: Array
    times: Array
    weights: Array
    mean: Array

    def apply(self, rows: Array, times: Array) -> Array:
        """Average `rows`, of shape (curves, len(times)), within each bin."""
        mean = np.interp(times, self.times, self.mean)
        places = np.arange(times.size), np.searchsorted(self.edges, times, side="right")
        weights = np.interp(times, self.times, self.weights)
        sums = sparse.csr_array((weights, places), shape=(times.size, self.grid.size))
        result = np.empty((len(rows), self.grid.size))
        step = max(_VALUES_PER_CHUNK // times.size, 1)
        for start in range(0, len(rows), step):
            chunk = rows[start : start + step]
            seen = ~np.isnan(chunk)
            total = seen.astype(float) @ sums
            deviations = np.where(seen, chunk - mean, 0.0) @ sums
            result[start : start + step] = deviations / np.where(total > 0, total, np.nan)
        result += self.level
        return result


def find_binning(rows: Array, times: Array, n_points: int) -> Binning:
    """Runs of neighbouring points, or bins of equal width if the curves have their own times."""
    seen = ~np.isnan(rows)
    counts, weights = seen.sum(axis=0), quadrature_weights([times])
    if counts.mean() < seen.any(axis=1).sum() / 2 and np.ptp(weights) > 0:
        cuts = np.linspace(times[0], times[-1], n_points + 1)
        kept, starts = np.unique(np.searchsorted(cuts[1:-1], times, "right"), return_index=True)
        grid, edges = (cuts[kept] + cuts[kept + 1]) / 2, cuts[kept[1:]]
    else:
        starts = np.arange(n_points) * times.size // n_points
        grid, edges = _average(times, weights, starts), (times[starts - 1] + times[starts])[1:] / 2

    mean, shared = np.zeros(times.size), np.ones(times.size, dtype=bool)
    for a, b in zip(starts, [*starts[1:], times.size], strict=True):
        inside = seen[:, a:b].any(axis=1)
        if inside.any():
            mean[a:b], shared[a:b] = _mean_within_bin(rows[inside, a:b])
    if not shared.all():
        # A pointwise mean of very few curves would absorb their deviations, so interpolate.
        weights = np.where(shared, weights, 1.0)
        levels = _average(mean, weights * (counts > 0), starts)
        known = ~np.isnan(levels)
        mean = np.where(shared, mean, np.interp(times, grid[known], levels[known]))
    if counts.any():
        mean = np.interp(times, times[counts > 0], mean[counts > 0])
    return Binning(
        grid, edges, _average(mean, weights * (counts > 0), starts), times, weights, mean
    )


def _mean_within_bin(rows: Array) -> tuple[Array | float, bool]:
    """The mean at each point if most curves have most points, or else one for the whole bin."""
    seen = ~np.isnan(rows)
    if seen.all():
        return rows.mean(axis=0), True
    values, present = np.where(seen, rows, 0.0), seen.astype(float)
    per_curve, per_point = present.sum(axis=1), present.sum(axis=0)
    curve_sums, point_sums = values.sum(axis=1), values.sum(axis=0)
    if per_point[per_point > 0].mean() <= len(rows) / 2:
        return float(np.mean(curve_sums / per_curve)), False
    # Fit additive effects of curve and point, so that the mean does not jump where curves end.
    offsets = np.zeros(len(rows))
    for _ in range(_BACKFITTING_STEPS):
        mean = (point_sums - offsets @ present) / np.maximum(per_point, 1)
        offsets = (curve_sums - present @ mean) / per_curve
    return mean, True


def _average(x: Array, weights: Array, starts: Indices) -> Array:
    total = np.add.reduceat(weights, starts)
    return np.add.reduceat(x * weights, starts) / np.where(total > 0, total, np.nan)
