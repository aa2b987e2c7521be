"""Which columns of a table are labels, times and values: the long and the wide layout."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from .._data.long_table import MOST_REPEATS
from ._cells import Curve
from ._limits import FileError
from ._names import is_usual, listed, simplified
from ._reading import Reading
from ._sheet import Sheet
from ._times import Times
from ._wide import wide_columns

_MADE_BY_DAYS = ("day", "date", "weekday")


@dataclass(frozen=True)
class Layout:
    """Positions of the columns that matter. A factor may have a role as well.

    Each of the `values` belongs to the variate and the time at the same place in `variates` and
    `times`, unless `roles` has a column that gives these row by row. A column that `is_nested` has
    a whole curve, with its times, in each cell.
    """

    roles: Mapping[str, int]
    factors: Mapping[str, int]
    values: Sequence[int]
    variates: Sequence[str]
    times: Times | None = None
    is_nested: bool = False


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
    for name in sheet.source.left_out:  # A column that would have had a role must not be skipped.
        for role in {"subject", "replicate", "variate"} - {*roles, *named}:
            if is_usual(name, role):
                sheet.find(name)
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

    layout = _with_values(sheet, roles, factors, columns, how)
    return layout if "replicate" in named else _with_occasions(sheet, layout, how)


def _with_values(
    sheet: Sheet, roles: dict[str, int], factors: dict[str, int], columns: list[int], how: Reading
) -> Layout:
    """Find the times and the values among the columns that are left."""
    path = sheet.source.path

    def free() -> list[int]:
        taken = {*roles.values(), *columns, *factors.values()}
        return [k for k in range(len(sheet.names)) if k not in taken]

    nested = [k for k in columns or free() if isinstance(sheet.cells[0, k], Curve)]
    if nested:
        if len(nested) < len(columns) or "time" in roles or (nested[1:] and "variate" in roles):
            raise FileError(
                f"{path}: the column {sheet.names[nested[0]]!r} holds whole curves with their "
                "times. It does not go with other columns of times, values or variates."
            )
        return Layout(roles, factors, nested, [sheet.names[k] for k in nested], is_nested=True)
    usual = {role for role in ("time", "value") for k in free() if is_usual(sheet.names[k], role)}
    is_long = "time" in roles or columns or len(usual) == 2
    if not is_long and (wide := wide_columns(sheet, roles, free(), how)):
        return Layout(roles, factors, *wide)

    for names in ("time", "stamp", "date"):
        if "time" not in roles and (found := _usual(sheet, "time", free(), names)) is not None:
            roles["time"] = found
    if "time" not in roles:
        lists = "".join(f" {name!r} is {x}" for name, x in [*sheet.source.left_out.items()][:1])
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
    """Take a column of days as the replicates, if it alone tells many repeated rows apart."""
    used = [*layout.roles.values(), *layout.factors.values()]
    days = [k for k, name in enumerate(sheet.names) if is_usual(name, "occasion")]
    days = [k for k in days if k not in (*used, *layout.values)]
    if "time" in layout.roles:  # There a date belongs to the clock time beside it.
        days = [k for k in days if not is_usual(sheet.names[k], "date")]
    if "replicate" in layout.roles or how.average or how.days or not days:
        return layout
    repeated = pd.DataFrame(sheet.cells[:, used]).duplicated().mean()
    allowed = MOST_REPEATS * ("time" in layout.roles)
    if repeated <= allowed or pd.DataFrame(sheet.cells[:, [*used, days[0]]]).duplicated().any():
        return layout
    return replace(layout, roles={**layout.roles, "replicate": days[0]})
