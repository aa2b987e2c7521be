"""Bin or measure the values of each variate."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .binning import Binning, find_binning
from .grid import block_slices, quadrature_weights
from .resampling import within_range

# A name, its P times, and its (C, P) values.
Variate = tuple[str, Array, Array]

_VALUES_PER_CHUNK = 2_000_000


def find_binnings(variates: Sequence[Variate], n_points: int) -> dict[str, Binning]:
    """The bins of each variate that has more than `n_points`."""
    return {
        name: find_binning(rows, times, n_points)
        for name, times, rows in variates
        if times.size > n_points
    }


def binned(
    variates: Sequence[Variate], binnings: dict[str, Binning]
) -> tuple[list[Array], list[Array]]:
    """Average within the bins of those variates that have any. Returns values and times."""
    blocks, grids = [], []
    for name, times, rows in variates:
        if plan := binnings.get(name):
            inside = within_range(name, times, plan.grid, plan.times)
            rows = plan.apply(rows if inside.all() else rows[:, inside], times[inside])
        blocks.append(rows)
        grids.append(plan.grid if plan else times)
    return blocks, grids


def standard_deviations(variates: Sequence[Variate]) -> dict[str, float]:
    """The root of each variate's variance between curves, averaged over time."""
    found, weights = {}, quadrature_weights([times for _, times, _ in variates])
    blocks = block_slices([len(times) for _, times, _ in variates])
    for (name, times, rows), block in zip(variates, blocks, strict=True):
        step = max(_VALUES_PER_CHUNK // len(rows), 1)
        chunks = (np.ma.masked_invalid(rows[:, a : a + step]) for a in range(0, times.size, step))
        variances, largest = zip(
            *((chunk.var(axis=0, ddof=1), np.abs(chunk.filled(0)).max()) for chunk in chunks),
            strict=True,
        )
        pointwise = np.ma.concatenate(variances)
        variance = np.ma.average(pointwise, weights=weights[block])
        if not variance > (1e-14 * max(largest)) ** 2:
            raise ValueError(
                f"Variate {name!r} does not vary between curves at the times that they share, so "
                "it cannot be standardized. Leave it out, or first put the curves on one grid."
            )
        found[name] = float(np.sqrt(variance))
    return found
