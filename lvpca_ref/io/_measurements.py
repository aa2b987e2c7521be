"""From a table in either layout to one checked row for each measurement, and on to curves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from .._base.arrays import Mask
from .._base.labels import natural_key
from .._base.notices import notify
from .._data.curves import Curves
from .._data.long_table import curves_from_frame
from .._data.preparation import Preparation
from ._account import Account
from ._days import cut_into_days, points_in_a_day
from ._entries import entries_of
from ._keys import (
    TIME,
    VALUE,
    VARIATE,
    groups,
    row_labels,
    spelled_as_in_fit,
    without_excluded,
)
from ._layouts import Layout, find_layout
from ._limits import FileError, check_values
from ._mistakes import check_ending
from ._names import chosen_variates, listed
from ._reading import Reading
from ._repeats import check_repeats, with_numbered_repeats
from ._sheet import Sheet
from ._time_axis import on_curve_axis
from ._times import Times, unit_in
from ._wear import worn

_BAND_POWER = {"subject", "electrode", "band", "time", "log_power"}  # As `band-power` writes it.


@dataclass(frozen=True)
class Measurements:
    """A long table indexed by line, whose other columns are labels. `roles` names two of them."""

    path: Path
    frame: pd.DataFrame
    roles: Mapping[str, str]
    units: Mapping[str, str | None]
    exclude: Sequence[Mapping[str, str]]
    average: bool

    def to_curves(self, how: Reading, done: Preparation) -> Curves:
        frame, n_points, align = self.frame, how.n_points, how.align
        labels = [name for name in frame if name not in (VARIATE, TIME, VALUE)]
        if how.days and n_points is None and not done.resamplings:
            series = groups(frame, [*labels, VARIATE])
            if n_points := points_in_a_day(frame[TIME].to_numpy(), series):
                align = "average"
                if how.n_bins is None or how.n_bins > n_points:
                    notify(
                        f"{self.path}: the days do not share their times, so the readings are "
                        f"averaged in {n_points} equal bins. Choose another number with --bin."
                    )
                n_points = max(min(n_points, how.n_bins or n_points), 2)
        self._check_size(labels, n_points, how, done)
        try:
            roles = self.roles.get("subject"), self.roles.get("replicate")
            found = curves_from_frame(
                frame,
                *(*roles, VARIATE, TIME, VALUE),
                *(n_points, align, None if how.factors is None else labels, self.average),
                span=(how.start_hour, how.start_hour + 24) if how.days else None,
                resamplings=done.resamplings,
            )
            curves = Curves._from_table(found, *roles)
            for one in self.exclude:
                curves = curves.without(**one)
        except ValueError as error:
            raise FileError(f"{self.path}: {error}") from error
        return curves._replace(**self.units)

    def _check_size(
        self, labels: list[str], n_points: int | None, how: Reading, done: Preparation
    ) -> None:
        sizes = self.frame.groupby(VARIATE, observed=True)[TIME].nunique()
        n = sum(one.grid.size for one in done.resamplings.values())
        n = n or (int(sizes.sum()) if n_points is None else n_points * len(sizes))
        count = int(groups(self.frame, labels).max(initial=0)) + 1
        size = f"{count:,} curves"
        if how.factors is None:
            N, J = [self.frame[name].nunique() for name in self.roles.values()] + [1] * (
                2 - len(self.roles)
            )
            count, size = N * J, f"{N:,} subjects x {J:,} replicates"
        check_values(
            self.path,
            count * n,
            f"an array of {size} x {n:,} points",
            "Check that subjects share their replicate labels. If each curve has its own times, "
            "put them on a common grid with --points.",
        )


def measurements(sheet: Sheet, how: Reading, done: Preparation, account: Account) -> Measurements:
    """Check the table, and give each of its values a row with its labels, variate and time."""
    path, layout, n_rows = sheet.source.path, find_layout(sheet, how), len(sheet.cells)
    sheet = spelled_as_in_fit(sheet, {**layout.factors, **layout.roles}, done)
    sheet, exclude = without_excluded(sheet, layout, how)
    keys, roles = row_labels(sheet, layout, how)
    entries = entries_of(sheet, layout, keys, how, done)
    account.record(sheet, layout, entries, n_rows)
    if (
        "time" not in layout.roles
        and how.factors is not None
        and not (how.replicate or how.average or how.days)
    ):
        keys, roles = with_numbered_repeats(path, keys, roles, layout, entries, done)
    average = how.average or check_repeats(sheet, layout, keys, entries, how)

    labels = [name for name in keys if name != VARIATE]
    series = groups(keys, labels)[entries.rows]
    check_ending(sheet, series, entries.values)
    frame = keys.take(entries.rows).assign(**{VARIATE: entries.variates})
    frame.index = pd.Index(sheet.lines[entries.rows])
    if how.days:
        owners = frame[[roles["subject"]] if "subject" in roles else labels]
        hours, columns = cut_into_days(str(path), entries.times, owners, how.start_hour, done)
        wanted = {"day", *(how.factors or ())} - (set(frame) - {"day"})
        frame = frame.assign(**{name: x for name, x in columns.items() if name in wanted})
        times, roles = Times(hours, "h"), {**roles, "replicate": "day"}
    else:
        times = on_curve_axis(str(path), entries.times, series, done)
    if absent := [name for name in how.factors or () if name not in frame]:
        raise FileError(f"{path}: there is no column {absent[0]!r}: the times are not time stamps.")
    frame[TIME], frame[VALUE] = times.values, entries.values
    order = _order_of_variates(sheet, frame, layout, how)
    frame[VARIATE] = frame[VARIATE].cat.set_categories(order, ordered=True)
    chosen = frame[VARIATE].notna().to_numpy()
    account.unused += [name for name in entries.variates.categories if name not in order]
    if len(layout.values) > 1 and {"variate", "time"} & set(layout.roles) and not layout.is_nested:
        chosen = chosen & ~_is_padding(path, frame)
    if not chosen.all():
        frame = frame[chosen].copy()
    if how.nonwear is not None or how.min_wear is not None:
        clock = (entries.times if how.days else times).take(np.flatnonzero(chosen))
        curves = groups(frame, [name for name in frame if name not in (VARIATE, TIME, VALUE)])
        values = frame[VALUE].to_numpy()
        frame[VALUE], keep, notes = worn(str(path), how, clock, values, series[chosen], curves)
        frame, account.notes = frame[keep], account.notes + notes

    value_units = {unit_in(sheet.names[k]) for k in layout.values if layout.times is None}
    value_unit = value_units.pop() if len(value_units) == 1 else None
    units = {"time_unit": times.unit, "value_unit": value_unit}
    if set(sheet.names) >= _BAND_POWER and (times.values % 1).any():
        units = {"time_unit": "s", "value_unit": "log10 power"}
    return Measurements(path, frame, roles, units, exclude, average)


def _is_padding(path: Path, frame: pd.DataFrame) -> Mask:
    """Find the times at which a variate has no value because they belong to another variate."""
    counts = frame.groupby([VARIATE, TIME], observed=True)[VALUE].transform("count")
    empty = np.asarray(counts == 0)
    if empty.any():
        names = [str(name) for name in frame.loc[empty, VARIATE].unique()]
        notify(
            f"{path}: at some times no curve has a value for {listed(names)}. "
            "Those times are left out of the variate's grid."
        )
    return empty


def _order_of_variates(
    sheet: Sheet, frame: pd.DataFrame, layout: Layout, how: Reading
) -> list[str]:
    """The variates that were asked for, in the order of the user or of a factor's levels."""
    present = list(frame[VARIATE].cat.categories)
    if how.variates:
        return chosen_variates(sheet.source.path, present, how.variates)
    if len(how.value) > 1:
        return list(layout.variates)
    if "variate" in layout.roles:
        levels = [x for x in sheet.about(layout.roles["variate"]).levels or () if x in present]
        if len(levels) == len(present) and levels != sorted(levels, key=str.casefold):
            return levels
    return sorted(present, key=natural_key)
