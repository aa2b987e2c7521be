"""Rows that repeat the labels and the time of another row."""

from pathlib import Path

import numpy as np
import pandas as pd

from .._base.arrays import Indices
from .._base.notices import notify
from .._data.long_table import MOST_REPEATS
from .._data.preparation import Preparation
from ._days import end_of_summer_time
from ._entries import Entries
from ._keys import TIME, VARIATE, numbered
from ._layouts import Layout
from ._limits import FileError
from ._names import listed
from ._reading import Reading
from ._sheet import Sheet


def check_repeats(
    sheet: Sheet, layout: Layout, keys: pd.DataFrame, entries: Entries, how: Reading
) -> bool:
    """Refuse duplicate rows. Return whether a day has an hour twice, which is then averaged."""
    times, path = entries.times, sheet.source.path
    pooled = how.align != "smooth" or (how.days and how.n_points is None)
    if "time" in layout.roles:
        times = times.take(np.arange(0, entries.rows.size, len(layout.values)))
        checked, clock = keys.assign(**{TIME: times.absolute}), keys.assign(**{TIME: times.values})
    else:
        checked = keys if entries.dates is None else keys.assign(**{TIME: entries.dates})
        clock = pd.DataFrame({0: entries.rows, 1: entries.variates, 2: times.values})
    date = None
    if times.offsets is not None and (how.days or not times.is_zoned):
        twice = clock.duplicated().to_numpy()
        if times.is_zoned and "time" in layout.roles:
            twice = twice & ~checked.duplicated().to_numpy()
        date = end_of_summer_time(times, twice)
    if date and not (how.days or pooled):
        raise FileError(
            f"{path}: an hour comes twice on {date}, as when the clocks go back. Write the times "
            "with their offsets, as in 2024-10-27T02:30+01:00, or average them with --average."
        )
    if times.is_zoned or not date:
        _refuse_duplicates(sheet, layout, checked, MOST_REPEATS if pooled else 0)
    if date:
        notify(
            f"{path}: an hour comes twice on {date}, as when the clocks go back. Readings at the "
            "same clock time were averaged."
        )
    return date is not None


def with_numbered_repeats(
    path: Path,
    keys: pd.DataFrame,
    roles: dict[str, str],
    layout: Layout,
    entries: Entries,
    done: Preparation,
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Each row of a wide table is a curve, even if no column tells it from the others."""
    has_replicates = "replicate" in roles and roles["replicate"] not in layout.factors
    repeats = keys.duplicated().any() or done.numbered
    if has_replicates or {VARIATE, "replicate"} & set(keys) or not repeats:
        return keys, roles
    # Number them by their values, since the order of the rows must not matter. Identical rows get
    # the same number, and are then refused as duplicates.
    place: Indices = np.arange(entries.rows.size) - np.searchsorted(entries.rows, entries.rows)
    sizes = np.bincount(entries.rows, np.nan_to_num(entries.values) * np.sqrt(place + 1), len(keys))
    notify(
        f"{path}: rows with the same {listed(list(keys))} are numbered as replicates, by their "
        "values. To find a row's scores, name a column that tells them apart with --replicate."
    )
    return keys.assign(replicate=numbered(keys, sizes, done)), {**roles, "replicate": "replicate"}


def _refuse_duplicates(sheet: Sheet, layout: Layout, keys: pd.DataFrame, allowed: float) -> None:
    """Raise an error if more than the share `allowed` of the rows repeat another row's `keys`."""
    repeated = keys.duplicated().to_numpy()
    count = int(repeated.sum())
    if count <= allowed * len(keys):
        return
    second = int(np.argmax(repeated))
    first = int(
        np.argmax(keys.groupby(list(keys), dropna=False).ngroup().pipe(lambda x: x == x[second]))
    )
    time = layout.roles.get("time")
    used = sorted({*layout.roles.values(), *layout.factors.values()} - {time})
    who = ", ".join(
        f"{sheet.names[k]} {sheet.cells[first, k].strip()!r}" for k in used if k is not None
    )
    when = "" if time is None else f" for {sheet.names[time]} {sheet.cells[first, time].strip()}"
    differ = np.flatnonzero(sheet.cells[first] != sheet.cells[second])
    others = [sheet.names[k] for k in differ if k != time and k not in layout.values]
    unnamed = [f"--{role}" for role in ("replicate", "variate") if role not in layout.roles]
    raise FileError(
        f"{sheet.source.path}: duplicate rows: {who} has two rows{when} ({sheet.source.unit}s "
        f"{sheet.lines[first]:,} and {sheet.lines[second]:,})."
        + (f" In all, {count:,} rows repeat an earlier one." if count > 1 else "")
        + (f" These two differ in {listed(others, 4)}." if others else "")
        + " Remove one, average them with --average, or name the column that tells them apart "
        + f"with {' or '.join([*unnamed, '--levels'])}."
    )
