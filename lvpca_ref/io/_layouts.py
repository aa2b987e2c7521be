"""Which columns of a table are labels, times and values: the long and the wide layout."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .._base.notices import notify
from ._limits import FileError
from ._names import ROLES, is_usual, listed, simplified
from ._sheet import Sheet

# In this order: 0.5 or cca_0.5, then R's cca.1, then cca1.
_NUMBER = r"(-?\d+(?:[.,]\d+)?(?:e-\d+)?)"
_POINT_NAMES = tuple(
    re.compile(stem + _NUMBER) for stem in (r"()", r"(.*?)[_ :]+", r"(.*?\D)\.", r"(.*?[^\d.,])")
)
_FEWEST_POINTS = 3  # Two columns such as score_1 and score_2 are more often covariates.


@dataclass(frozen=True)
class Layout:
    """Positions of the columns that matter.

    Each of the `values` belongs to the variate and the time at the same place in `variates` and
    `times`, unless `roles` has a column that gives these row by row.
    """

    roles: Mapping[str, int]
    values: Sequence[int]
    variates: Sequence[str]
    times: Sequence[float] = ()


def find_layout(
    sheet: Sheet,
    named: Mapping[str, str],
    values: Sequence[str],
    variates: Sequence[str],
    factors: Sequence[str] | None,
) -> Layout:
    """Complete what the user has named with the usual names."""
    path = sheet.source.path
    absent = [role for role in ("replicate", "variate") if named.get(role) == "none"]
    roles = {role: sheet.find(name) for role, name in named.items() if role not in absent}
    columns = [sheet.find(name) for name in values]
    for k, count in Counter([*roles.values(), *columns]).items():
        if count > 1:
            raise FileError(
                f"{path}: the column {sheet.names[k]!r} is named twice. Give it one role."
            )

    kept = [sheet.find(name) for name in factors or () if name not in ROLES or sheet.has(name)]

    def free() -> list[int]:
        taken = {*roles.values(), *columns, *kept}
        return [k for k in range(len(sheet.names)) if k not in taken]

    for role in ("subject", "replicate", "variate"):
        if role not in named and (found := _usual(sheet, role, free())) is not None:
            roles[role] = found
    for role in ("subject", "replicate"):
        found_among = {k for k in kept if is_usual(sheet.names[k], role)} - set(roles.values())
        if role not in named and role not in roles and len(found_among) == 1:
            roles[role] = found_among.pop()
    if "subject" not in roles and not factors:
        raise FileError(
            f"{path}: no column has a usual name for the subjects. Name one of "
            f"{listed(sheet.names)} with --subject. If there are only numbers, with a row for each "
            "replicate, give --shape."
        )

    usual = {role for role in ("time", "value") for k in free() if is_usual(sheet.names[k], role)}
    is_long = "time" in roles or columns or len(usual) == 2
    if not is_long and (wide := _wide_layout(sheet, roles, free(), variates)):
        return wide

    if "time" not in roles:
        if (found := _usual(sheet, "time", free())) is None:
            raise FileError(
                f"{path}: found neither a column of times nor columns such as cca_1, cca_2, cca_3. "
                f"Name one of {listed(sheet.names)} with --time."
            )
        roles["time"] = found
    if not columns:
        found = _usual(sheet, "value", free())
        columns = free() if found is None else [found]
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
    # The name of a lone column of values is no label: it must not matter how it is spelled.
    return Layout(roles, columns, [sheet.names[k] for k in columns] if columns[1:] else ["1"])


def _usual(sheet: Sheet, role: str, free: list[int]) -> int | None:
    found = [k for k in free if is_usual(sheet.names[k], role)]
    found = [k for k in found if simplified(sheet.names[k]) == role] or found
    if len(found) > 1:
        raise FileError(
            f"{sheet.source.path}: any of {listed([sheet.names[k] for k in found])} could be the "
            f"{role} column. Name one with --{role}."
        )
    return found[0] if found else None


def _wide_layout(
    sheet: Sheet, roles: Mapping[str, int], free: list[int], wanted: Sequence[str]
) -> Layout | None:
    path, chosen = sheet.source.path, {simplified(name) for name in wanted}
    groups = {
        key: group
        for key, group in _point_columns(sheet, free).items()
        if len(group) >= _FEWEST_POINTS or key in chosen
    }
    if wanted and "variate" not in roles and groups:
        groups = {key: group for key, group in groups.items() if key in chosen} or groups
    if not groups:
        return None
    if len(groups) > 1 and "variate" in roles:
        raise FileError(
            f"{path}: both the column {sheet.names[roles['variate']]!r} and the names of the "
            f"columns ({listed(list(groups))}) give variates. Remove one of the two."
        )

    columns, variates, times = [], [], []
    for group in groups.values():
        spelling = Counter(stem for _, stem, _ in group).most_common(1)[0][0]
        seen: dict[float, int] = {}
        for column, _, time in group:
            if seen.setdefault(time, column) != column:
                raise FileError(
                    f"{path}: the columns {sheet.names[seen[time]]!r} and {sheet.names[column]!r} "
                    f"both stand for time {time:g}. Name them as in cca_1, cca_2, cca_3."
                )
            columns.append(column)
            variates.append(spelling or "1")
            times.append(time)
    left_out = [sheet.names[k] for k in sorted(set(free) - set(columns))]
    _question_columns(path, Counter(variates), left_out, bool(wanted))
    return Layout(roles, columns, variates, times)


def _question_columns(path: Path, sizes: Counter[str], left_out: list[str], chosen: bool) -> None:
    """Warn of a mistyped point that is lost, and of numbered covariates that pass for a curve."""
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


def _point_columns(sheet: Sheet, free: list[int]) -> dict[str, list[tuple[int, str, float]]]:
    """The column, stem and time of each name that ends in a number, grouped by stem."""
    groups = defaultdict(list)
    for column in free:
        name = sheet.names[column]
        if match := next(filter(None, (form.fullmatch(name) for form in _POINT_NAMES)), None):
            time = float(match[2].replace(",", "."))
            groups[simplified(match[1])].append((column, match[1], time))
    for key, group in groups.items():
        # In cca-1, cca-2 the hyphen joins; in t-1, t0, t1 it is a sign.
        if key and all(sheet.names[column].startswith(f"{stem}-") for column, stem, _ in group):
            groups[key] = [(column, stem, abs(time)) for column, stem, time in group]
    return groups
