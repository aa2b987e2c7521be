"""Which columns of a table are labels, times and values: the long and the wide layout."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from .._base.notices import notify
from ._limits import FileError
from ._names import is_usual, listed, simplified
from ._points import read_points
from ._reading import Reading
from ._sheet import Sheet
from ._times import Times

_FEWEST_POINTS = 3  # Two columns such as score_1 and score_2 are more often covariates.
_MADE_BY_DAYS = ("day", "date", "weekday")


@dataclass(frozen=True)
class Layout:
    """Positions of the columns that matter. A factor may have a role as well.

    Each of the `values` belongs to the variate and the time at the same place in `variates` and
    `times`, unless `roles` has a column that gives these row by row.
    """

    roles: Mapping[str, int]
    factors: Mapping[str, int]
    values: Sequence[int]
    variates: Sequence[str]
    times: Times | None = None


def find_layout(sheet: Sheet, how: Reading) -> Layout:
    """Find the columns: those that the user named, and the rest by their usual names."""
    path, named = sheet.source.path, how.named
    if how.days:
        if named.get("replicate", "none") != "none":
            raise ValueError(
                "--days makes the days the replicates. Name further columns in --levels or --mean."
            )
        named["replicate"] = "none"
    absent = [role for role in ("replicate", "variate") if named.get(role) == "none"]
    roles = {role: sheet.find(name) for role, name in named.items() if role not in absent}
    columns = [sheet.find(name) for name in how.value]
    for k, count in Counter([*roles.values(), *columns]).items():
        if count > 1:
            raise FileError(
                f"{path}: the column {sheet.names[k]!r} is named twice. Give it one role."
            )
    wanted = [name for name in how.factors or () if not (how.days and name in _MADE_BY_DAYS)]
    by_role = [name for name in ("subject", "replicate") if name in wanted and not sheet.has(name)]
    factors = {name: sheet.find(name) for name in wanted if name not in by_role}

    def free() -> list[int]:
        taken = {*roles.values(), *columns, *factors.values()}
        return [k for k in range(len(sheet.names)) if k not in taken]

    for role in ("subject", "replicate", "variate"):
        if role not in named and (found := _usual(sheet, role, free())) is not None:
            roles[role] = found
    for role in ("subject", "replicate"):
        among = {k for k in factors.values() if is_usual(sheet.names[k], role)} - {*roles.values()}
        among = {k for k in among if is_usual(sheet.names[k], "sensor")} or among
        if role not in named and role not in roles and len(among) == 1:
            roles[role] = among.pop()
    factors |= {name: roles[name] if name in roles else sheet.find(name) for name in by_role}
    if "subject" not in roles and not factors:
        raise FileError(
            f"{path}: no column has a usual name for the subjects. Name one of "
            f"{listed(sheet.names)} with --subject. If there are only numbers, with a row for each "
            "replicate, give --shape."
        )
    for name, k in factors.items():
        if k in (*columns, roles.get("variate"), roles.get("time")):
            raise FileError(
                f"{path}: the column {name!r} holds the variates, the times or the values, which "
                "vary within a curve. It cannot be a factor."
            )

    usual = {role for role in ("time", "value") for k in free() if is_usual(sheet.names[k], role)}
    is_long = "time" in roles or columns or len(usual) == 2
    if not is_long and (wide := _wide_layout(sheet, roles, factors, free(), how)):
        return wide if "replicate" in named else _with_occasions(sheet, wide, how)

    for names in ("time", "stamp", "date"):
        if "time" not in roles and (found := _usual(sheet, "time", free(), names)) is not None:
            roles["time"] = found
    if "time" not in roles:
        lists = (
            f" {listed(sheet.source.left_out)} is a list: unnest it."
            if sheet.source.left_out
            else ""
        )
        raise FileError(
            f"{path}: found neither a column of times nor columns such as cca_1, cca_2, cca_3. "
            f"Name one of {listed(sheet.names)} with --time.{lists}"
        )
    if not columns:
        found = _usual(sheet, "value", free())
        columns = [k for k in free() if not is_usual(sheet.names[k], "date")]
        columns = columns if found is None else [found]
        if len(columns) != 1:
            raise FileError(
                f"{path}: it is not clear which of {listed(sheet.names)} holds the values. Name it "
                "with --value, or repeat --value if each variate has a column."
            )
    if len(columns) > 1 and "variate" in roles:
        raise FileError(
            f"{path}: the variates are in the column {sheet.names[roles['variate']]!r}, so there "
            "can be only one column of values."
        )
    # A single column of values is the variate "1", so that its name does not affect the results.
    variates = [sheet.names[k] for k in columns] if columns[1:] else ["1"]
    return Layout(roles, factors, columns, variates)


def _usual(sheet: Sheet, role: str, free: list[int], names: str | None = None) -> int | None:
    found = [k for k in free if is_usual(sheet.names[k], names or role)]
    found = [k for k in found if simplified(sheet.names[k]) == role] or found
    if len(found) > 1:
        raise FileError(
            f"{sheet.source.path}: any of {listed([sheet.names[k] for k in found])} could be the "
            f"{role} column. Name one with --{role}."
        )
    return found[0] if found else None


def _with_occasions(sheet: Sheet, layout: Layout, how: Reading) -> Layout:
    """Take a column of days as the replicates, if a subject has several rows and nothing else."""
    days = [k for k, name in enumerate(sheet.names) if is_usual(name, "occasion")]
    if "replicate" in layout.roles or how.average or not days or days[0] in layout.roles.values():
        return layout
    others = [*layout.roles.values(), *layout.factors.values()]
    if not pd.DataFrame(sheet.cells[:, others]).duplicated().any():
        return layout
    return replace(layout, roles={**layout.roles, "replicate": days[0]})


def _wide_layout(
    sheet: Sheet,
    roles: Mapping[str, int],
    factors: Mapping[str, int],
    free: list[int],
    how: Reading,
) -> Layout | None:
    path, chosen = sheet.source.path, {simplified(name) for name in how.variates}
    found = read_points(str(path), [sheet.names[k] for k in free], how.date_format)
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
        offsets = 0 if group.times.offsets is None else group.times.offsets
        for position, time in zip(group.positions, group.times.values - offsets, strict=True):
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
    return Layout(roles, factors, columns, variates, _joined(path, times, list(groups)))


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
    return Times(values, unit, offsets=np.concatenate(stamps) if stamps else None)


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
