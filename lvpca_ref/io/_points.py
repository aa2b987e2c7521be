"""The variate and the time that a column's name stands for, also after R has altered the name."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.notices import notify
from ._cells import Time
from ._limits import FileError
from ._names import simplified
from ._times import (
    CALENDAR,
    UNIT,
    UNITS,
    Times,
    calendar_times,
    formatted_times,
    numeric_calendar_times,
    stored_times,
    times_with_units,
)

_CALENDAR_NAME = re.compile(rf"(.*?)[_ :.]*(?<![\d:])({CALENDAR})", re.IGNORECASE)
_NUMBER_NAME = re.compile(
    r"(?P<stem>.*?)(?P<joint>[_ :.]*)(?P<number>[-+]?\d+(?:[.,]\d+)?(?:e[-+]\d+|e\.0\d)?)"
    rf"(?:[ _.(\[]*(?P<unit>{UNIT})[.)\]]?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Points:
    """The names, by position, that share a stem, and their times."""

    stem: str
    positions: list[int]
    times: Times


def read_points(
    where: str | None, names: Sequence[str], date_format: str | None = None, counted: bool = False
) -> dict[str, Points]:
    """Group the names that end in a time by their simplified stem, as cca_1, cca_2 under cca.

    `where` starts each warning. Without it there are none. Numbers that are known to be
    `counted` samples are never taken for dates or clock times.
    """
    found = _stored_points(names)
    stored = {k for points in found.values() for k in points.positions}
    names = _with_dots(
        ["" if k in stored else x.replace("\u2212", "-") for k, x in enumerate(names)]
    )
    for key, group in _matches(_CALENDAR_NAME, names, set()).items():
        # ch1:10 is no clock time beside ch1:1.
        lookalike = re.compile(re.escape(next(iter(group.values()))[1]) + r"\d+[:._]\d+(\.\d+)?")
        if len(group) > 1 and not any(
            lookalike.fullmatch(name) for k, name in enumerate(names) if k not in group
        ):
            texts = [match[2] for match in group.values()]
            if key and all(text.startswith("-") for text in texts):
                texts = [text[1:] for text in texts]
            try:
                times = calendar_times(texts, date_format, where)
            except ValueError as error:
                raise (FileError(f"{where}: {error}") if where else error) from None
            if times and np.ptp(times.values) > 0:
                found[key] = _points(group, times)
    taken = {k for points in found.values() for k in points.positions}
    for key, group in _matches(_NUMBER_NAME, names, taken).items():
        if key not in found:
            dates = formatted_times([match["number"] for match in group.values()], date_format)
            found[key] = _points(group, dates or _numbers(where, list(group.values()), counted))
    return found


def _stored_points(names: Sequence[str]) -> dict[str, Points]:
    """The names that a binary file holds as times, unless it has others of that stem as text."""
    groups: dict[str, list[int]] = defaultdict(list)
    for k, name in enumerate(names):
        if isinstance(name, Time):
            groups[name.stem].append(k)
    written = _matches(_CALENDAR_NAME, names, {k for group in groups.values() for k in group})
    return {
        simplified(stem): Points(stem, group, _unwrapped(times))
        for stem, group in groups.items()
        if simplified(stem) not in written and (times := stored_times([names[k] for k in group]))
    }


def _matches(
    pattern: re.Pattern[str], names: Sequence[str], taken: set[int]
) -> dict[str, dict[int, re.Match[str]]]:
    groups: dict[str, dict[int, re.Match[str]]] = defaultdict(dict)
    for k, name in enumerate(names):
        if k not in taken and len(name) < 200 and (match := pattern.fullmatch(name)):
            groups[simplified(match[1])][k] = match
    return groups


def _with_dots(names: list[str]) -> list[str]:
    """MATLAB and janitor write 0.5 as x0_5 and 08:15 as x08_15. x1_1, x1_2 are a variate x1."""
    if not any(re.fullmatch(r"x_?\d+|x0\d_\d\d", name) for name in names) or not any(
        re.fullmatch(r"x_?0\d?_\d+", name) for name in names
    ):
        return names
    return [name.replace("_", ".") if re.fullmatch(r"x[\d_]+", name) else name for name in names]


def _points(group: dict[int, re.Match[str]], times: Times) -> Points:
    stem = Counter(match[1] for match in group.values()).most_common(1)[0][0]
    return Points(stem, list(group), _unwrapped(times))


def _unwrapped(times: Times) -> Times:
    """Let times that run past midnight, or past New Year, go on increasing."""
    descents = np.flatnonzero(np.diff(times.values) < 0)
    if times.cycle and descents.size == 1 and times.values[-1] <= times.values[0]:
        later = np.arange(times.values.size) > descents[0]
        times = replace(times, values=times.values + times.cycle * later)
    return replace(times, cycle=None)


def _numbers(where: str | None, matches: list[re.Match[str]], counted: bool) -> Times:
    stem, units = matches[0]["stem"], [match["unit"] for match in matches]
    texts = [match["number"].replace(",", ".").lower() for match in matches]
    if not stem:
        texts = [
            "0." * (match["joint"] == ".") + x for match, x in zip(matches, texts, strict=True)
        ]
    # R writes both 1e-05 and 1e+05 as 1e.05.
    large = any("e" not in text and abs(float(text)) > 1000 for text in texts)
    values = np.array([float(text.replace("e.", "e+" if large else "e-")) for text in texts])

    # In cca-1, cca-2 the hyphen joins; in t-1, t0, t1 and in t-3, t-2, t-1 it is a sign.
    hyphens = all(match[0].startswith(f"{match['stem']}-") for match in matches)
    if stem and hyphens and not _increase(values):
        values, texts = -values, [text[1:] for text in texts]
    calendar = None if counted or any(units) else numeric_calendar_times(texts, where)
    times = calendar or times_with_units(values, units)
    if times is None:
        raise FileError(
            f"{where}: the times from {matches[0][0]!r} to {matches[-1][0]!r} are in units that "
            "do not go together. Write them in one."
        )
    if times.unit is None and times.offsets is None and len(stem) > 2:
        times = replace(times, unit=UNITS.get(stem.lower()))

    # R writes -100 as X.100 and cca_-100 as cca_.100, but also numbers a matrix as cca.1, cca.2.
    joints, prefix = [match["joint"] for match in matches], stem in ("X", "x")
    shortest = min(map(len, joints))
    minus = np.array([len(joint) > shortest and joint[-1] in "._" for joint in joints])
    certain = prefix and minus.any() and shortest == 0
    if not minus.any():
        minus[:] = joints[0] in ("_.", "..", "__") or (prefix and joints[0] in (".", "_"))
    signed = np.where(minus, -times.values, times.values)
    if stem and minus.any() and (certain or (_increase(signed) and not _increase(times.values))):
        first = int(np.argmax(minus))
        if where:
            notify(f"{where}: {matches[first][0]!r} is read as the time {signed[first]:g}.")
        return replace(times, values=signed, cycle=None)
    return times


def _increase(values: np.ndarray) -> bool:
    return values.size > 2 and bool((np.diff(values) > 0).all())
