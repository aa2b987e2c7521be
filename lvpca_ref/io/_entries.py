"""Each value of a table with its row, variate and time, whatever the layout."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._base.arrays import Array, Indices
from .._data.preparation import Preparation
from ._columns import without_codes
from ._keys import VARIATE, groups
from ._layouts import Layout
from ._limits import FileError
from ._mistakes import warn_of_missing_codes
from ._reading import Reading
from ._sheet import Sheet
from ._time_axis import column_times, in_zone, sampled
from ._times import DAY, SECONDS, Times


@dataclass(frozen=True)
class Entries:
    """Arrays of one length. `dates` has the date of each row, if that was joined to the times."""

    rows: Indices
    variates: pd.Categorical
    times: Times
    values: Array
    dates: Array | None = None


def entries_of(
    sheet: Sheet, layout: Layout, keys: pd.DataFrame, how: Reading, done: Preparation
) -> Entries:
    """Read the values and their times."""
    where, n_rows, n_columns = str(sheet.source.path), len(sheet.cells), len(layout.values)
    rows, columns = np.divmod(np.arange(n_rows * n_columns), n_columns)
    if layout.is_nested:
        curves = sheet.cells[:, layout.values].ravel()
        sizes = [curve.values.size for curve in curves]
        rows, columns = rows.repeat(sizes), columns.repeat(sizes)
        values = without_codes(np.concatenate([curve.values for curve in curves]), how.missing)
        times = Times(np.concatenate([curve.times for curve in curves]))
        if not rows.size:
            raise FileError(f"{where}: every curve is missing.")
    else:
        table = without_codes(sheet.numbers(layout.values, how.missing), how.missing)
        warn_of_missing_codes(sheet, layout, table)
        values = table.ravel()
        if layout.times is None:
            times = column_times(sheet, layout.roles["time"], how).take(rows)
        else:
            times = layout.times.take(columns)
    times = in_zone(where, sampled(where, times, how, done), how.time_zone)
    variates = (
        keys[VARIATE].array[rows] if VARIATE in keys else pd.Categorical(layout.variates)[columns]
    )
    return _with_dates(sheet, layout, keys, how, Entries(rows, variates, times, values))


def _with_dates(
    sheet: Sheet, layout: Layout, keys: pd.DataFrame, how: Reading, entries: Entries
) -> Entries:
    """Join times of day with a column of dates, for --days or if a curve has several dates."""
    times = entries.times
    if not sheet.has("date") or (k := sheet.find("date")) in layout.roles.values():
        return entries
    if how.days:
        if times.unit not in SECONDS or np.ptp(times.values) * SECONDS[times.unit] > DAY:
            return entries
    else:
        dates_in_curve = pd.Series(sheet.labels(k).codes).groupby(groups(keys, list(keys)))
        if times.cycle != 24 or "time" not in layout.roles or dates_in_curve.nunique().max() == 1:
            return entries
    dates = column_times(sheet, k, replace(how, rate=None, first_time=None))
    if dates.offsets is None:
        raise FileError(f"{sheet.where(0, k)}: this is no date. Write it as 2024-01-31.")
    # The times are on the date's own clock, so no time zone applies.
    seconds = dates.values[entries.rows] + np.round(SECONDS[times.unit or ""] * times.values, 6)
    return replace(entries, times=Times(seconds, offsets=0 * seconds), dates=dates.values)
