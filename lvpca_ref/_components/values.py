"""Notes on values that the model does not describe: binary variates, and curves that never vary."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._base.arrays import Array, Mask
from .._base.checks import first_few
from .._data.curves import Curves
from .._data.grid import block_slices
from .curve_names import how_to_leave_out, name_curves

# A constant curve is named if the chance of one, from how often the others repeat a value, is less.
_FLAT_RATE = 0.01
_MOST_NAMED = 5


def value_notes(curves: Curves, design: pd.DataFrame) -> Iterator[str]:
    """`design` has the labels of the rows of `curves`."""
    binary, flat = [], np.zeros((len(design), len(curves.variates)), dtype=bool)
    for m, block in enumerate(block_slices(curves.block_sizes)):
        values = curves.rows[:, block]
        if _clearly_varied(values):
            continue
        lowest, highest = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        ends = np.unique(np.append(lowest, highest)[np.tile(~np.isnan(lowest), 2)])
        if len(ends) == 2 and not ((ends[0] < values) & (values < ends[1])).any():
            binary.append(repr(curves.variates[m]))
        elif (lowest == highest).any():
            flat[:, m] = _flat_beyond_chance(values, lowest == highest)
    if binary:
        yield (
            f"Variate {first_few(binary)} has only two values. The fit is linear: its components "
            "describe proportions, not log odds, and fitted curves and intervals can leave their "
            "range. Average runs of points with curves.bin(n) (--bin n), or use a logistic "
            "functional model if the proportions come near 0 or 1."
        )
    if flat.any():
        yield _flat_note(flat, curves, design)


def _clearly_varied(values: Array) -> bool:
    """Whether a few points show that no curve is constant, and that there are over two values."""
    few = values[:, :: values.shape[1] // 4 + 1]
    differ = np.fmin.reduce(few, axis=1) < np.fmax.reduce(few, axis=1)
    return bool(differ.all()) and len(np.unique(few[:10][~np.isnan(few[:10])])) > 2


def _flat_beyond_chance(values: Array, flat: Mask) -> Mask:
    """Those of the `flat` curves that stay at one value for longer than the others explain."""
    pairs = ~np.isnan(values[:, 1:]) & ~np.isnan(values[:, :-1])
    repeats = (values[:, 1:] == values[:, :-1])[~flat].sum(axis=0)
    stays = (repeats + 1) / (pairs[~flat].sum(axis=0) + 1)
    unlikely = flat.copy()
    unlikely[flat] = pairs[flat] @ np.log(stays) < np.log(_FLAT_RATE / len(values))
    return unlikely


def _flat_note(flat: Mask, curves: Curves, design: pd.DataFrame) -> str:
    """`flat` has a row for each curve and a column for each variate."""
    rows = np.flatnonzero(flat.any(axis=1))
    each = [np.arange(len(flat)) == row for row in rows[:_MOST_NAMED]]
    names = "; ".join(name_curves(curve, design) for curve in each)
    if len(rows) > _MOST_NAMED:
        names += f"; and {len(rows) - _MOST_NAMED} more"
    values = curves.rows[rows][np.repeat(flat[rows], curves.block_sizes, axis=1)]
    what = "all zeros" if not np.nan_to_num(values).any() else "constant"
    if not flat[rows].all():
        variates = [repr(curves.variates[m]) for m in np.flatnonzero(flat.any(axis=0))]
        what += f" in variate {first_few(variates)}"
    if len(rows) == 1:
        found, leave_out = f"The curve of {names} is {what}", "leave the curve out"
    else:
        found, leave_out = f"{len(rows)} curves are {what} ({names})", "leave each out, the first"
    return (
        f"{found}, unlike the others. The fit takes these values as measured. If nothing was "
        f"recorded, mark them as missing, or {leave_out} {how_to_leave_out(each[0], design)}."
    )
