"""Convert a column of times to numbers, hours past midnight or elapsed time."""

import re

import numpy as np
import pandas as pd

from .._base.arrays import Indices
from .._base.notices import notify
from .._data.preparation import Preparation
from ._limits import FileError
from ._numbers import is_missing, is_number, to_number
from ._reading import Reading
from ._sheet import Sheet, tidy
from ._times import (
    CALENDAR,
    DAY,
    SECONDS,
    UNIT,
    Times,
    calendar_times,
    formatted_times,
    numeric_calendar_times,
    quantity,
    stored_times,
    times_with_units,
    unit_in,
)

_OWN_START = "each curve's start"
_WITH_UNIT = re.compile(rf"(.*?\d) ?({UNIT})?", re.IGNORECASE)


def column_times(sheet: Sheet, column: int, how: Reading) -> Times:
    """One time for each row."""
    codes, cells = pd.factorize(sheet.cells[:, column])
    texts, name, about = list(map(tidy, cells)), sheet.names[column], sheet.about(column)
    where = f"{sheet.source.path}, column {name!r}"

    def refuse(text: str, cause: str) -> FileError:
        row = int(np.argmax(codes == texts.index(text)))
        return FileError(f"{sheet.where(row, column)}: {cause}")

    for text in filter(is_missing, texts):
        raise refuse(text, "the time is missing. Fill it in, or remove the row.")
    if about.zone_is_lost and not (how.time_zone or how.days):
        notify(
            f"{where}: the time zone is not known, so the times are read as UTC. For local ones, "
            "name it, as in --time-zone Europe/Paris."
        )
    if times := stored_times(texts) or formatted_times(texts, how.date_format):
        return times.take(codes)
    if re.fullmatch(CALENDAR, texts[0].lower()):
        try:
            times = calendar_times(texts, how.date_format, where)
        except ValueError as error:
            raise refuse(texts[0], str(error)) from None
        if times is None:
            odd = next((x for x in texts if not re.fullmatch(CALENDAR, x.lower())), texts[0])
            raise refuse(
                odd,
                f"{odd[:40]!r} and the other times are not all valid dates or clock times of one "
                "kind. Write them as 2024-01-31 08:45.",
            )
    elif any(text[-1].isalpha() for text in texts[:100]):
        parts = [_WITH_UNIT.fullmatch(text) for text in texts]
        if all(part and is_number(part[1]) for part in parts):
            numbers = [to_number(part[1].replace(",", "."), ".") for part in parts if part]
            times = times_with_units(np.array(numbers, float), [part[2] for part in parts if part])
    elif not (how.rate or about.unit) and (
        not unit_in(name, of_time=True) or any(x.startswith("00") for x in texts[:100])
    ):
        times = numeric_calendar_times(texts, where)
    if times is None:
        return Times(sheet.numbers([column])[:, 0], about.unit or unit_in(name, of_time=True))
    return times.take(codes)


def sampled(where: str, times: Times, how: Reading, done: Preparation) -> Times:
    """Turn the numbers of samples into times, if there is a sampling rate."""
    if how.rate is None:
        return times
    steps = np.diff(np.unique(times.values))
    if times.offsets is not None or times.cycle or (steps % 1).any() or 1 not in steps:
        raise FileError(
            f"{where}: --rate needs points that are numbered 1, 2, 3, and these have times of "
            "their own. Leave it out."
        )
    if done.first_sample is None:
        done.first_sample = float(times.values.min())
    step, unit = how.step
    first, first_unit = quantity(how.first_time or 0, "--first-time")
    if ":" in str(how.first_time):  # A clock time gives hours, as it does in a file.
        step, unit = step * SECONDS[unit] / 3600, "h"
    first *= SECONDS[first_unit or unit] / SECONDS[unit]
    return Times(np.round(first + step * (times.values - done.first_sample), 12), unit)


def in_zone(where: str, times: Times, zone: str | None) -> Times:
    """Put time stamps on the clock of another time zone."""
    if zone is None:
        return times
    if not times.is_zoned:
        notify(f"{where}: the times name no time zone, so they are taken as local to {zone}.")
        return times
    utc = pd.to_datetime(np.floor(times.absolute).astype(np.int64), unit="s")
    local = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    offsets = (local - utc).total_seconds().to_numpy()
    return Times(times.absolute + offsets, offsets=offsets, is_zoned=True)


def on_curve_axis(where: str, times: Times, curve: Indices, done: Preparation) -> Times:
    """Turn time stamps into elapsed time, and let a night's clock times run past midnight."""
    if times.offsets is not None:
        return _elapsed(where, times, curve, done)
    if times.cycle != 24:
        return times
    if done.day_start is None:
        hours, done.day_start = np.unique(times.values), 0.0
        gaps = np.diff(hours, append=hours[0] + 24)
        k = int(np.argmax(gaps))
        if (
            gaps[k] > max(3, 3 * gaps[-1], 3 * np.median(gaps))
            and hours[-1] < 24
            and k + 2 < hours.size
        ):
            done.day_start = float(hours[k] + gaps[k] / 2)
            notify(
                f"{where}: no time lies between {hours[k]:.4g} and {hours[k + 1]:.4g} o'clock, so "
                "the curves are taken to run past midnight: 01:00 is hour 25. If they do not, "
                "write the times as numbers."
            )
    return Times(times.values + 24 * (times.values < done.day_start), "h")


def _elapsed(where: str, times: Times, curve: Indices, done: Preparation) -> Times:
    seconds, zone = times.absolute, " UTC" * times.is_zoned
    if done.time_unit and not done.time_unit.endswith(_OWN_START):
        if not done.time_unit.endswith(" UTC"):  # The fit counted on the local clock.
            seconds = times.values
            if zone:
                notify(f"{where}: the fit has no time zone, so the times count on their own clock.")
        elif not times.is_zoned:
            raise FileError(
                f"{where}: the fit counts {done.time_unit}, but these times name no time zone. "
                "Write them as in 2024-01-31T08:45+01:00."
            )
    by_curve = pd.Series(seconds).groupby(curve)
    if done.time_unit is None:
        typical = (by_curve.max() - by_curve.min()).median()
        shared = typical >= np.ptp(seconds) / 2
        unit = "days" if typical >= 3 * DAY or not (seconds % DAY).any() else "hours"
        first = str(pd.Timestamp(seconds.min(), unit="s")).removesuffix("" if zone else " 00:00:00")
        done.time_unit = f"{unit} since {first + zone if shared else _OWN_START}"
        if not shared:
            notify(
                f"{where}: the curves cover different dates, so time counts in {done.time_unit}. "
                "To cut each series into days instead, give --days."
            )
    unit, _, origin = done.time_unit.partition(" since ")
    start = by_curve.transform("min") if origin == _OWN_START else pd.Timestamp(origin).timestamp()
    return Times(np.asarray(seconds - start) / (DAY if unit == "days" else 3600), done.time_unit)
