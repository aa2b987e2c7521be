"""Times at which a device was not worn, and curves with too little wear."""

import numpy as np
import pandas as pd

from .._base.arrays import Array, Indices, Mask
from ._limits import FileError
from ._reading import Reading
from ._times import Times, quantity, seconds_in

_FEWEST_STEPS = 30  # With fewer, a series does not show the rate of its device.


def worn(
    where: str, how: Reading, times: Times, values: Array, series: Indices, curves: Indices
) -> tuple[Array, Mask, list[str]]:
    """The values with NaN for non-wear, whether each one's curve is kept, and notes on both.

    A series may hold several curves, and a run of zeros may continue from one into the next.
    Each reading stands for one usual step between the readings of its series.
    """
    keep, notes = np.ones(values.size, dtype=bool), []
    unit = "s" if times.offsets is not None else times.unit
    readings = pd.DataFrame({"series": series, "time": times.absolute, "curve": curves})
    by_time = readings.assign(size=np.abs(values)).groupby(["series", "time"])
    # A time counts as zero only if every variate that has a value there is zero.
    moments, moment = by_time.max().reset_index(), by_time.ngroup().to_numpy()
    steps = moments.groupby("series")["time"].diff().groupby(moments["series"])
    own = steps.transform("median").where(steps.transform("count") >= _FEWEST_STEPS)
    moments["step"] = own.fillna(steps.obj.median())
    is_worn = moments["size"].notna().to_numpy(copy=True)

    if how.nonwear is not None:
        off = _in_long_runs(moments[is_worn], _length(where, "--nonwear", how.nonwear, unit))
        is_worn[np.flatnonzero(is_worn)[off]] = False
        values = np.where(is_worn[moment], values, np.nan)
        notes.append(
            f"Runs of zeros of {how.nonwear} or more were taken as non-wear, and so as missing: "
            f"{off.sum():,} of {off.size:,} readings."
        )
    if how.min_wear is not None:
        wear = np.bincount(moments["curve"], np.where(is_worn, moments["step"], 0))
        keep = (wear >= _length(where, "--min-wear", how.min_wear, unit))[curves]
        if not keep.any():
            raise FileError(f"{where}: no curve has {how.min_wear} of wear. Lower --min-wear.")
        notes.append(
            f"Curves with less than {how.min_wear} of wear were left out: "
            f"{np.unique(curves[~keep]).size:,} of {np.unique(curves).size:,}."
        )
    return values, keep, notes


def _in_long_runs(moments: pd.DataFrame, length: float) -> Mask:
    is_zero = moments["size"] == 0
    apart = (moments["series"].diff() != 0) | (moments["time"].diff() - moments["step"] >= length)
    run = (apart | (is_zero != is_zero.shift())).cumsum()
    return np.asarray(is_zero & (moments["step"].groupby(run).transform("sum") >= length))


def _length(where: str, flag: str, given: str | float, unit: str | None) -> float:
    """A length of time in the data's unit, less a little for the rounding of their times."""
    number, own_unit = quantity(given, flag)
    per_unit = seconds_in(unit)
    if own_unit is None and per_unit:
        raise FileError(f"{where}: give {flag} a unit, as in {number:g}min or {number:g}h.")
    if own_unit and not per_unit:
        raise FileError(
            f"{where}: the times have no unit. Give {flag} as a plain number on their scale, or "
            "give them a unit with --rate, as in --rate 1/min."
        )
    return number * ((seconds_in(own_unit) or 1) / (per_unit or 1)) * (1 - 1e-6)
