"""Times as people write them: clock times, dates, time stamps, and numbers with a unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._base.arrays import Array, Indices
from .._base.notices import notify
from ._cells import Time
from ._dates import DATE, read_dates

DAY = 86400.0
SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "weeks": 604800.0}
UNITS = {
    word: unit
    for unit, words in {
        "ms": "ms msec milliseconds",
        "s": "s sec secs second seconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d day days",
        "weeks": "week weeks",
        "Hz": "hz",
        "nm": "nm",
    }.items()
    for word in words.split()
}
UNIT = "|".join(UNITS)

_HALF = "[ ._]?[ap]m"
_ANY_CLOCK = rf"\d\d?[:._]\d\d(?:[:._]\d\d(?:[.,]\d+)?)?(?:{_HALF})?"
_CLOCK = (
    rf"(?:-|-?\d+ days?,? \+?)?\d{{1,4}}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:{_HALF})?"
    rf"|\d\d?[._]\d\d[._]\d\d(?:{_HALF})?|\d\d?(?:[._]\d\d)?{_HALF}"
)
_STAMP = rf"({DATE})(?:,?[ t._]({_ANY_CLOCK}) ?(z|utc|gmt|([-+]\d\d)(?::?(\d\d))?)?)?"
CALENDAR = f"{_CLOCK}|{_STAMP}"
_CLOCK_PARTS = (
    r"(?:(-?\d+) days?,? \+?|(-))?(\d+)(?:[:._](\d\d))?(?:[:._](\d\d(?:\.\d+)?))?[ ._]?([ap]m)?"
)


@dataclass(frozen=True)
class Times:
    """Numbers in `unit`, which start again after `cycle` if there is one; or else time stamps.

    Stamps are seconds since 1970 on the local clock, which is `offsets` seconds ahead of UTC.
    """

    values: Array
    unit: str | None = None
    cycle: float | None = None
    offsets: Array | None = None
    is_zoned: bool = False  # If not, the offsets are unknown and given as 0.

    @property
    def absolute(self) -> Array:
        """The values, with stamps in UTC so that they never repeat."""
        return self.values if self.offsets is None else self.values - self.offsets

    def take(self, places: Indices) -> "Times":
        offsets = None if self.offsets is None else self.offsets[places]
        return replace(self, values=self.values[places], offsets=offsets)


def stored_times(cells: Sequence[str]) -> Times | None:
    """The times that a binary file holds as such, if they are all stamps or all durations."""
    stored = [cell for cell in cells if isinstance(cell, Time)]
    if len(stored) < len(cells) or len({(x.is_stamp, x.offset is None) for x in stored}) != 1:
        return None
    seconds = np.array([cell.seconds for cell in stored])
    if not stored[0].is_stamp:
        return _in_hours(seconds / 3600)
    offsets = np.array([cell.offset or 0.0 for cell in stored])
    return Times(seconds, offsets=offsets, is_zoned=stored[0].offset is not None)


def formatted_times(texts: Sequence[str], date_format: str | None) -> Times | None:
    """Read dates that are only digits, such as 240131, if they all have the given format."""
    if not (date_format and re.fullmatch(r"(%[dmyYjHMS])+", date_format)):
        return None
    width = len(pd.Timestamp(2024, 1, 1).strftime(date_format))  # A number loses its first zero.
    if not all(text.isdecimal() and 0 <= width - len(text) <= 1 for text in texts):
        return None
    stamps = pd.to_datetime([x.zfill(width) for x in texts], format=date_format, errors="coerce")
    seconds = (stamps - pd.Timestamp(0)).total_seconds().to_numpy()
    return None if stamps.isna().any() else Times(seconds, offsets=0 * seconds)


def calendar_times(
    texts: Sequence[str], date_format: str | None = None, where: str | None = None
) -> Times | None:
    """Read texts that are all dates, all time stamps or all clock times. None if they are not."""
    cells = pd.Series(list(texts), dtype=object).str.lower()
    if re.fullmatch(_STAMP, cells[0]) and (found := _stamps(cells, date_format, where)):
        return found
    if not cells.str.fullmatch(_CLOCK).all() or np.isnan(hours := _hours(cells)).any():
        return None
    # Beyond 24, 45:30 is as likely minutes and seconds. The spacing is right either way.
    return (
        _in_hours(hours) if hours.max() <= 24 or cells.str.count(":").max() == 2 else Times(hours)
    )


def _in_hours(hours: Array) -> Times:
    return Times(hours, "h", cycle=24 if hours.min() >= 0 and hours.max() <= 24 else None)


def quantity(given: str | float, flag: str) -> tuple[float, str | None]:
    """Read an option such as 90min, 1.5 h, 04:30 or -0.2, as a number and its unit."""
    text = str(given).strip().lower()
    found = re.fullmatch(rf"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?({UNIT})?", text)
    if found and (unit := UNITS.get(found[2])) in (None, *SECONDS):
        return float(found[1]), unit
    if re.fullmatch(_CLOCK, text) and np.isfinite(hours := _hours(pd.Series([text]))[0]):
        return float(hours), "h"
    raise ValueError(f"{flag} must be a time such as 90min, 10h or 04:00; got {given!r}.")


def seconds_in(unit: str | None) -> float | None:
    """The length of a unit such as "min" or "days since 2024-01-31"."""
    return SECONDS.get(UNITS.get((unit or "").partition(" ")[0], ""))


def times_with_units(numbers: Array, words: Sequence[str | None]) -> Times | None:
    """Bring times such as 30 min and 1 h to their smallest unit. None if that cannot be done."""
    units = [UNITS[word.lower()] if word else None for word in words]
    used = {unit for unit in units if unit}
    if len(used) < 2:
        return Times(numbers, used.pop() if used else None)
    if not used <= set(SECONDS) or any(x and not u for x, u in zip(numbers, units, strict=True)):
        return None
    unit = min(used, key=SECONDS.__getitem__)
    return Times(numbers * [SECONDS[one or unit] / SECONDS[unit] for one in units], unit)


def numeric_calendar_times(texts: Sequence[str], where: str | None) -> Times | None:
    """Read numbers that are really dates or clock times, such as 20230131, 08.45 and 0845."""
    if len(texts) < 3:
        return None
    for pattern in (r"((?:19|20)\d\d)(\d\d)(\d\d)", r"((?:19|20)\d\d)[._]?([01]\d)"):
        if all(re.fullmatch(pattern, text) for text in texts):
            dates = ["-".join(filter(None, re.split(pattern, text))) for text in texts]
            if (found := calendar_times(dates)) and not _is_even([float(x) for x in texts]):
                if where:
                    notify(f"{where}: times such as {texts[-1]} are read as dates.")
                return found
    dotted = all(re.fullmatch(r"\d\d?[.,][0-5]\d", text) for text in texts)
    if not dotted and not all(re.fullmatch(r"\d\d?[0-5]\d|[0-5]?\d", text) for text in texts):
        return None
    hours, minutes = np.divmod([int(re.sub(r"\D", "", text)) for text in texts], 100)
    if hours.max() > 24 or np.ptp(hours) == 0 or np.ptp(minutes) == 0:
        return None
    padded = any(re.fullmatch(r"0\d[.,]?\d\d", text) for text in texts)
    quarters = dotted and hours.min() > 0 and not (minutes % 15).any()
    even = np.ptp(hours) > 1 and _is_even(60 * hours + minutes, cycle=1440)
    if _is_even(100 * hours + minutes) or not (padded or quarters or even):
        return None
    if where:
        notify(
            f"{where}: times such as {texts[int(np.argmax(minutes))]} are read as hours and "
            "minutes. If they are plain numbers, write them with three decimals."
        )
    return Times(hours + minutes / 60, "h", cycle=24)


def unit_in(name: str, *, of_time: bool = False) -> str | None:
    """The unit in a column's name: `glucose (mg/dL)`, and for times also `time_ms` or `hours`."""
    bracketed = re.search(r"[(\[]([^()\[\]]+)[)\]]$", name)
    if not of_time:
        return bracketed[1].strip() if bracketed else None
    word = re.search(rf"(?:^(?=\w\w)|time|[\W_])({UNIT})\W*$", name.lower())
    if word and name.lower() != "times":
        return UNITS[word[1]]
    return unit_in(name)


def _is_even(times: Sequence[float] | Array, cycle: float | None = None) -> bool:
    steps = np.diff(np.unique(times)).astype(float)
    if not steps.size:
        return True
    uneven = ~np.isclose(steps, steps.min())
    over_midnight = cycle is not None and np.isclose(np.ptp(times) + steps.min(), cycle)
    return bool(uneven.sum() <= over_midnight)


def _hours(clocks: pd.Series) -> Array:
    """NaN where there is no clock time."""
    codes, distinct = clocks.factorize()
    parts = pd.Series(distinct, dtype=object).str.replace(",", ".").str.replace(". ", " ")
    parts = parts.str.extract(_CLOCK_PARTS)
    days, hours, minutes, seconds = parts[[0, 2, 3, 4]].astype(float).fillna(0).to_numpy().T
    hours = np.where(parts[5].isna(), hours, hours % 12 + 12 * (parts[5] == "pm"))
    total = np.round(DAY * days + 3600 * hours + 60 * minutes + seconds, 9) / 3600
    total[(minutes >= 60) | (seconds > 60)] = np.nan
    return np.where(parts[1].isna(), total, -total)[codes]


def _stamps(cells: pd.Series, date_format: str | None, where: str | None) -> Times | None:
    parts = cells.str.extract(f"^{_STAMP}$")
    if parts[0].isna().any():
        return None
    codes, distinct = parts[0].factorize()
    seconds = np.round(3600 * _hours(parts[1].fillna("0:00")), 6)
    if np.isnan(seconds).any() or not (found := read_dates(list(distinct), date_format, where)):
        return None
    days, form, days_in_year = found
    if form == "%b":
        return Times(np.round(days / 30.5)[codes] + 1, "months", cycle=12)
    if "%y" not in form.lower():
        return Times(days[codes] + 1 + seconds / DAY, "day of the year", days_in_year)
    has_zone = parts[2].notna()
    if has_zone.any() and (~has_zone & parts[1].notna()).any():
        raise ValueError("only some of the times name their time zone. Write them all alike.")
    zone = parts[3].fillna("+00")
    minutes = 60 * zone.str[1:].astype(float) + parts[4].astype(float).fillna(0)
    offsets = np.where(zone.str[0] == "-", -60, 60) * minutes.to_numpy()
    return Times(DAY * days[codes] + seconds, offsets=offsets, is_zoned=bool(has_zone.any()))
