"""The columns of a wide table, whose names give the variates and the times."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._base.notices import notify
from ._limits import FileError
from ._names import listed, simplified
from ._points import read_points
from ._reading import Reading
from ._sheet import Sheet
from ._times import Times

_FEWEST_POINTS = 3  # Two columns such as score_1 and score_2 are more often covariates.


def wide_columns(
    sheet: Sheet, roles: Mapping[str, int], free: list[int], how: Reading
) -> tuple[list[int], list[str], Times] | None:
    """Those of the `free` columns that are points of curves, with their variates and times."""
    path, chosen = sheet.source.path, {simplified(name) for name in how.variates}
    found = read_points(str(path), [sheet.names[k] for k in free], how.date_format, bool(how.rate))
    groups = {
        key: group
        for key, group in found.items()
        if len(group.positions) >= _FEWEST_POINTS or key in chosen
    }
    if chosen and "variate" not in roles and groups:
        groups = {key: group for key, group in groups.items() if key in chosen} or groups
    if not groups:
        return None
    if len(groups) > 1 and "variate" in roles:
        raise FileError(
            f"{path}: both the column {sheet.names[roles['variate']]!r} and the names of the "
            f"columns ({listed(list(groups))}) give variates. Remove one of the two."
        )

    columns, variates = [], []
    for group in groups.values():
        seen: dict[float, int] = {}
        for position, time in zip(group.positions, group.times.absolute, strict=True):
            if seen.setdefault(time, column := free[position]) != column:
                raise FileError(
                    f"{path}: the columns {sheet.names[seen[time]]!r} and {sheet.names[column]!r} "
                    f"both stand for time {time:g}. Name them as in cca_1, cca_2, cca_3."
                )
            columns.append(column)
            variates.append(group.stem or "1")
    left_out = [sheet.names[k] for k in sorted(set(free) - set(columns))]
    _warn_of_doubtful_columns(path, Counter(variates), left_out, bool(chosen))
    times = [group.times for group in groups.values()]
    return columns, variates, _joined(path, times, list(groups))


def _joined(path: Path, times: list[Times], stems: list[str]) -> Times:
    stamps = [one.offsets for one in times if one.offsets is not None]
    units = {one.unit for one in times}
    if 0 < len(stamps) < len(times) or len(units - {None}) > 1:
        raise FileError(
            f"{path}: the columns of {listed(stems)} have different kinds or units of time. Write "
            "them alike, or name the curves with --variates."
        )
    values = np.concatenate([one.values for one in times])
    unit = units.pop() if len(units) == 1 else None
    offsets = np.concatenate(stamps) if stamps else None
    return Times(values, unit, offsets=offsets, is_zoned=all(one.is_zoned for one in times))


def _warn_of_doubtful_columns(
    path: Path, sizes: Counter[str], left_out: list[str], chosen: bool
) -> None:
    """Warn of a column that may be a mistyped point, and of covariates that are read as a curve."""
    stems = tuple(simplified(name) for name in sizes if len(name) > 1)
    doubtful = [
        name
        for name in left_out
        if simplified(name).startswith(stems) or (re.search(r"\d", name) and not chosen)
    ]
    if doubtful:
        notify(
            f"{path}: {listed(doubtful)} did not count as points of a curve. Those are named as in "
            f"cca_1, cca_2, cca_3, with at least {_FEWEST_POINTS} for a variate."
        )
    short = [name for name, size in sizes.items() if size < min(10, max(sizes.values()) / 3)]
    if short and not chosen:
        notify(
            f"{path}: the few columns numbered after {listed(short)} are read as curves too. "
            "If they are covariates, name the curves with --variates."
        )
    numbered = [name for name in sizes if re.search(r"\d[a-zA-Z]?$", name)]
    unnamed = [name for name in numbered if re.fullmatch(r"[xX]?[\W\d_]+[a-zA-Z]?", name)]
    if not chosen and (len(numbered) > 6 and min(sizes.values()) < 10 or len(unnamed) > 3):
        notify(
            f"{path}: the columns are read as {len(sizes)} variates, {listed(list(sizes), 3)}. If "
            "they are the times of one, write them as in 08:45 or 2024-01-31."
        )
