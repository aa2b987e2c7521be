"""Times as people write them: clock times, dates, time stamps, and numbers with a unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.notices import notify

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

# R, MATLAB and janitor write a dot or an underscore for every mark that a name cannot have.
_MARK = "[-/._ ]"
_MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t(?:ember)?)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_DATE = (
    rf"\d{{4}}{_MARK}\d\d?{_MARK}\d\d?|\d\d?{_MARK}\d\d?{_MARK}(?:\d{{4}}|\d\d)|\d{{4}}[-/]\d\d"
    rf"|(?:\d\d?{_MARK}?|(?<![a-z])){_MONTH}(?:{_MARK}?\d\d?)?(?:[-/._, ]*(?:\d{{4}}|\d\d))?"
)
_HALF = "[ ._]?[ap]m"
_ANY_CLOCK = rf"\d\d?[:._]\d\d(?:[:._]\d\d(?:[.,]\d+)?)?(?:{_HALF})?"
_CLOCK = (
    rf"(?:-|\d+ days?,? )?\d{{1,3}}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:{_HALF})?"
    rf"|\d\d?[._]\d\d[._]\d\d(?:{_HALF})?|\d\d?(?:[._]\d\d)?{_HALF}"
)
_STAMP = rf"({_DATE})(?:,?[ t._]({_ANY_CLOCK}) ?(?:z|utc|gmt|([-+]\d\d)(?::?(\d\d))?)?)?"
CALENDAR = f"{_CLOCK}|{_STAMP}"
_CLOCK_PARTS = (
    r"(-)?(?:(\d+) days?,? )?(\d+)(?:[:._](\d\d))?(?:[:._](\d\d(?:\.\d+)?))?[ ._]?([ap]m)?"
)
# The groups are tried in order. If two formats in a group fit and differ, the dates are ambiguous.
_DATE_FORMATS = (
    ("%Y %m %d", "%Y %m", "%d %b %Y", "%b %d %Y", "%b %Y", "%d %b %y", "%d %m %Y", "%m %d %Y"),
    ("%d %m %y", "%m %d %y"),
    ("%b %d", "%d %b", "%b"),
    ("%b %y",),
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


def calendar_times(texts: Sequence[str], date_format: str | None = None) -> Times | None:
    """Read texts that are all dates, all time stamps or all clock times. None if they are not."""
    cells = pd.Series(list(texts), dtype=object).str.lower()
    if re.fullmatch(_STAMP, cells[0]) and (found := _stamps(cells, date_format)):
        return found
    if not cells.str.fullmatch(_CLOCK).all() or np.isnan(hours := _hours(cells)).any():
        return None
    if hours.max() <= 24:
        return Times(hours, "h", cycle=24 if hours.min() >= 0 else None)
    # Beyond 24, 45:30 is as likely minutes and seconds. The spacing is right either way.
    return Times(hours, "h" if cells.str.count(":").max() == 2 else None)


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
    days, hours, minutes, seconds = parts[[1, 2, 3, 4]].astype(float).fillna(0).to_numpy().T
    hours = np.where(parts[5].isna(), hours, hours % 12 + 12 * (parts[5] == "pm"))
    total = (86400 * days + 3600 * hours + 60 * minutes + seconds) / 3600
    total[(minutes >= 60) | (seconds > 60)] = np.nan
    return np.where(parts[0].isna(), total, -total)[codes]


def _stamps(cells: pd.Series, date_format: str | None) -> Times | None:
    parts = cells.str.extract(f"^{_STAMP}$")
    if parts[0].isna().any():
        return None
    codes, distinct = parts[0].factorize()
    words = [" ".join(re.findall(r"\d+|(?<![a-z])[a-z]{3}", text)) for text in distinct]
    groups = (
        [[" ".join(re.findall("%[dmbyY]", date_format.replace("%B", "%b")))]]
        if date_format
        else _DATE_FORMATS
    )
    for formats in groups:
        fits = {form: days for form in formats if (days := _days(words, form)) is not None}
        # Jan-23, Feb-23 are months of a year, and not the 23rd of each.
        if "%b %d" in fits and not date_format and _are_months(words):
            continue
        if fits:
            break
    else:
        return None
    form, days = next(iter(fits.items()))
    if any(not np.array_equal(days, other) for other in fits.values()):
        raise ValueError(
            f"dates such as {distinct[-1]!r} could have the day or the month first. Say which "
            "with --date-format, as %d/%m/%Y or %m/%d/%Y."
        )
    seconds = np.round(3600 * _hours(parts[1].fillna("0:00")), 6)
    if np.isnan(seconds).any():
        return None
    if form == "%b":
        return Times(np.round(days / 30.5)[codes] + 1, "months", cycle=12)
    if "%y" not in form.lower():
        return Times(
            days[codes] + 1 + seconds / 86400, "day of the year", 365 + ("feb 29" in words)
        )
    zone = parts[2].fillna("+00")
    minutes = 60 * zone.str[1:].astype(float) + parts[3].astype(float).fillna(0)
    offsets = np.where(zone.str[0] == "-", -60, 60) * minutes.to_numpy()
    return Times(86400 * days[codes] + seconds, offsets=offsets)


def _are_months(words: list[str]) -> bool:
    years = sorted({int(text[4:]) for text in words})
    few_in_a_row = years[-1] - years[0] < len(years) < min(10, len(words) / 2)
    return few_in_a_row and years[0] > 2 and years != [15]


def _days(words: list[str], form: str) -> Array | None:
    """Days since 1970, or since New Year where the format has no year."""
    start = 1970
    if "%y" not in form.lower():
        start = 2000 if {"feb 29", "29 feb"} & set(words) else 2001
        words, form = [f"{text} {start}" for text in words], f"{form} %Y"
    dates = pd.to_datetime(words, format=form, errors="coerce")
    if dates.isna().any() or dates.year.min() < 1000:
        return None
    return (dates - pd.Timestamp(start, 1, 1)).days.to_numpy(float)
