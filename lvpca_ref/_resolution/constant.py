"""Points at which all curves have the same value. They leave before the first step of a fit."""

from __future__ import annotations

import numpy as np

from .._base.arrays import Array, Mask
from .._data.curves import Curves
from .bins import Resolution

# Values that differ by this share of their size differ only by rounding.
_ROUNDING = 1e-15
# The first curves rule out most points, so that the others need not be read.
_FIRST_CURVES = 64
# Under sparse sampling, the chance that any point which varies is taken as constant.
_ERROR_RATE = 1e-3


def varying_points(curves: Curves, sparse: bool) -> Mask | None:
    """Which points vary. None if all do, and also if none does, which a fit refuses."""
    rows = curves.rows
    candidates = np.flatnonzero(~_differ(rows[:_FIRST_CURVES]))
    varying = np.ones(rows.shape[1], dtype=bool)
    for at in np.array_split(candidates, len(candidates) // 64 + 1):
        counts = np.count_nonzero(~np.isnan(rows[:, at]), axis=0)
        varying[at] = _differ(rows[:, at]) | (counts < 2)
    if sparse:
        varying[~varying] = _could_be_chance(rows[:, ~varying], rows[:, varying])
    return varying if varying.any() and not varying.all() else None


def _differ(rows: Array) -> Mask:
    lowest, highest = np.fmin.reduce(rows), np.fmax.reduce(rows)
    return np.asarray(highest - lowest > _ROUNDING * np.abs(highest))


def _could_be_chance(equal: Array, others: Array) -> Mask:
    """A few values at a point can be equal by chance, if that value is common elsewhere."""
    values, counts = np.fmin.reduce(equal), np.count_nonzero(~np.isnan(equal), axis=0)
    elsewhere = np.sort(others[~np.isnan(others)])
    same = np.searchsorted(elsewhere, values, "right") - np.searchsorted(elsewhere, values)
    chance = ((same + 1) / (len(elsewhere) + 1)) ** (counts - 1)
    return np.asarray(chance * (equal.shape[1] + others.shape[1]) > _ERROR_RATE)


def without_constant_points(curves: Curves, grid: Resolution) -> Curves:
    """A variate that has no other points leaves too."""
    if grid.varying is None:
        return curves
    variates = tuple(
        name for name, count in zip(curves.variates, grid.points, strict=True) if count
    )
    values = curves.values.compress(grid.varying, axis=-1)
    return curves._replace(values=values, variates=variates, times=grid._point_times)


def constant_values(curves: Curves, grid: Resolution) -> Array:
    """Shape (n,): the value at each constant point, and 0 at the others."""
    return np.where(grid._kept, 0.0, np.fmin.reduce(curves.rows))
