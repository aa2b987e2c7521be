"""Which part of a written date is the day, the month and the year. An ambiguous date asks."""

import re

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.notices import notify

# R, MATLAB and janitor write a dot or an underscore for every mark that a name cannot have.
_MARK = "[-/._ ]"
_MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t(?:ember)?)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
DATE = (
    rf"\d{{4}}{_MARK}\d\d?{_MARK}\d\d?|\d\d?{_MARK}\d\d?{_MARK}(?:\d{{4}}|\d\d)|\d{{4}}[-/]\d\d"
    rf"|(?:\d\d?{_MARK}?|(?<![a-z])){_MONTH}(?:{_MARK}?\d\d?)?(?:[-/._, ]*(?:\d{{4}}|\d\d))?"
)
# The groups are tried in order. If two formats in a group fit and differ, the dates are ambiguous.
_DATE_FORMATS = (
    ("%Y %m %d", "%Y %m", "%d %b %Y", "%b %d %Y", "%b %Y", "%d %b %y", "%d %m %Y", "%m %d %Y"),
    ("%d %m %y", "%m %d %y"),
    ("%b %d", "%d %b", "%b"),
    ("%b %y",),
)
_YEAR_FIRST = {"%d %m %y": "%y %m %d", "%m %d %y": "%y %m %d", "%d %b %y": "%y %b %d"}
_ASK = "Say which with --date-format, as %d/%m/%Y, %m/%d/%y or %y-%m-%d."


def read_dates(
    texts: list[str], date_format: str | None, where: str | None
) -> tuple[Array, str, int] | None:
    """The days as `_days` counts them, their format, and the length of a year without number."""
    words = [" ".join(re.findall(r"\d+|(?<![a-z])[a-z]{3}", text)) for text in texts]
    given = date_format and [" ".join(re.findall("%[dmbyY]", date_format.replace("%B", "%b")))]
    # No other order has the year first in four digits, whatever format an earlier file had.
    for formats in [given, ["%Y %m %d"]] if given else _DATE_FORMATS:
        fits = {form: days for form in formats if (days := _days(words, form)) is not None}
        # Jan-23, Feb-23 are months of a year, and not the 23rd of each.
        if fits and (given or "%b %d" not in fits or not _are_months(words)):
            break
    else:
        if not given and _days(words, "%y %m %d") is not None:
            raise ValueError(f"dates such as {texts[-1]!r} seem to have the year first. {_ASK}")
        return None
    form, days = next(iter(fits.items()))
    if any(not np.array_equal(days, other) for other in fits.values()):
        raise ValueError(
            f"dates such as {texts[-1]!r} could have the day or the month first"
            f"{', or the year' * ('%y' in form)}. {_ASK}"
        )
    if "%y" in form and np.ptp(days) > 60 * 365:
        raise ValueError(
            f"with two digits for the year, dates such as {texts[-1]!r} lie over 60 years apart, "
            "since 69 is 1969 and 68 is 2068. Write the year in full."
        )
    other = None if given or form not in _YEAR_FIRST else _days(words, _YEAR_FIRST[form])
    if other is not None and not np.array_equal(days, other):
        # Read in the wrong order, days become years. So the dates that lie closer are the likelier.
        if np.ptp(other) < np.ptp(days):
            raise ValueError(
                f"dates such as {texts[-1]!r} could have the year first or last. {_ASK}"
            )
        if where:
            date = pd.Timestamp(days[-1], unit="D").date()
            notify(
                f"{where}: {texts[-1]!r} is read as {date}. If it has the year first, give "
                "--date-format %y-%m-%d."
            )
    return days, form, 365 + ("feb 29" in words or "29 feb" in words)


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
