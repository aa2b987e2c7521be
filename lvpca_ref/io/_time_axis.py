"""Convert a column of times to hours past midnight, elapsed time, or days and their hours."""

import re

import numpy as np
import pandas as pd

from .._base.arrays import Array, Indices
from .._base.notices import notify
from .._data.preparation import Preparation
from ._limits import FileError
from ._numbers import is_missing, is_number, to_number
from ._sheet import Sheet
from ._times import (
    CALENDAR,
    SECONDS,
    UNIT,
    Times,
    calendar_times,
    numeric_calendar_times,
    times_with_units,
    unit_in,
)

DAY = 86400.0
_OWN_START = "each curve's start"
_WITH_UNIT = re.compile(rf"(.*?\d) ?({UNIT})?", re.IGNORECASE)


def column_times(sheet: Sheet, column: int, date_format: str | None) -> Times:
    """One time for each row."""
    labels, name = sheet.labels(column), sheet.names[column]
    texts, codes = list(labels.categories), labels.codes

    def refuse(text: str, cause: str) -> FileError:
        return FileError(f"{sheet.where(int(np.argmax(labels == text)), column)}: {cause}")

    for text in filter(is_missing, texts):
        raise refuse(text, "the time is missing. Fill it in, or remove the row.")
    declared = sheet.declared.get(name)
    if declared and declared.remark:
        notify(f"{sheet.source.path}, column {name!r}: {declared.remark}")
    times = None
    if re.fullmatch(CALENDAR, texts[0].lower()):
        try:
            times = calendar_times(texts, date_format)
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
    elif not (unit_in(name, of_time=True) and not any(x.startswith("00") for x in texts[:100])):
        times = numeric_calendar_times(texts, f"{sheet.source.path}, column {name!r}")
    if times is None:
        unit = (declared and declared.unit) or unit_in(name, of_time=True)
        return Times(sheet.numbers([column])[:, 0], unit)
    offsets = None if times.offsets is None else times.offsets[codes]
    return Times(times.values[codes], times.unit, times.cycle, offsets)


def on_curve_axis(where: str, times: Times, curve: Indices, done: Preparation) -> Times:
    """Turn time stamps into elapsed time, and let a night's clock times run past midnight."""
    if times.offsets is not None:
        return _elapsed(
            where, times.values - times.offsets, " UTC" * bool(times.offsets.any()), curve, done
        )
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


def _elapsed(where: str, seconds: Array, zone: str, curve: Indices, done: Preparation) -> Times:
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


def cut_into_days(where: str, times: Times, series: Indices) -> tuple[Array, dict[str, pd.Series]]:
    """The hour of each time, and columns with its day's number in its series, date and weekday."""
    if times.offsets is None and (times.unit not in SECONDS or times.cycle):
        raise FileError(
            f"{where}: --days needs time stamps such as 2024-01-31 08:45, clock times beside a "
            "column called date, or time since a midnight with its unit, as in 'time (min)'."
        )
    seconds = (
        times.values if times.offsets is not None else times.values * SECONDS[times.unit or ""]
    )
    days, rest = np.divmod(np.round(seconds, 6), DAY)
    if not rest.any():
        raise FileError(f"{where}: there is one time for each day, so --days leaves no curves.")
    columns = {"day": pd.Series(days).groupby(series).rank(method="dense").astype(int)}
    if times.offsets is not None:
        distinct, codes = np.unique(days, return_inverse=True)
        dates = pd.to_datetime(distinct, unit="D")
        for name, texts in (("date", dates.strftime("%Y-%m-%d")), ("weekday", dates.day_name())):
            columns[name] = pd.Series(pd.Categorical(texts)[codes])
    return rest / 3600, columns


def points_in_a_day(hours: Array, curve: Indices) -> int | None:
    """How many of the usual steps between readings make a day. None if the days share times."""
    n_times = np.unique(hours).size
    if n_times * np.unique(curve).size <= 2 * hours.size:
        return None
    order = np.lexsort((hours, curve))
    steps = np.diff(hours[order])[np.diff(curve[order]) == 0]
    count = round(24 / np.median(steps[steps > 0])) if (steps > 0).any() else n_times
    return max(count, 2) if n_times > count else None
