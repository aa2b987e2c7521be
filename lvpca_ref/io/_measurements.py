"""From a table in either layout to one checked row for each measurement, and on to curves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from .._base.arrays import Array, Indices, Mask
from .._base.labels import label_text, natural_key
from .._base.notices import notify
from .._data.curves import Curves
from .._data.long_table import MOST_REPEATS, curves_from_frame
from .._data.preparation import Preparation
from ._layouts import Layout, find_layout
from ._limits import FileError, check_values
from ._mistakes import check_ending, checked_labels, refuse_duplicates, warn_of_missing_codes
from ._names import chosen_variates, listed
from ._reading import Reading
from ._sheet import Declared, Sheet
from ._tables import typed_column
from ._time_axis import column_times, cut_into_days, on_curve_axis, points_in_a_day
from ._times import Times, unit_in

# No column of a sheet starts with a space, so a factor cannot have one of these names.
VARIATE, TIME, VALUE = " variate", " time", " value"
_BAND_POWER = {"subject", "electrode", "band", "time", "log_power"}  # As `band-power` writes it.


@dataclass(frozen=True)
class Measurements:
    """A long table indexed by line, whose other columns are labels. `roles` names two of them."""

    path: Path
    frame: pd.DataFrame
    roles: Mapping[str, str]
    units: Mapping[str, str | None]
    exclude: Sequence[Mapping[str, str]]

    def to_curves(self, how: Reading, done: Preparation) -> Curves:
        frame, n_points, align = self.frame, how.n_points, how.align
        labels = [name for name in frame if name not in (VARIATE, TIME, VALUE)]
        if how.days and n_points is None and not done.resamplings:
            series = _groups(frame, [*labels, VARIATE])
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
            curves = curves_from_frame(
                Curves,
                frame,
                *(self.roles.get("subject"), self.roles.get("replicate"), VARIATE, TIME, VALUE),
                *(n_points, align, None if how.factors is None else labels, how.average),
                span=(0, 24) if how.days else None,
                resamplings=done.resamplings,
            )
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
        count = int(_groups(self.frame, labels).max(initial=0)) + 1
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


def measurements(sheet: Sheet, how: Reading, done: Preparation) -> Measurements:
    """Check the table, and give each of its values a row with its labels, variate and time."""
    path, layout = sheet.source.path, find_layout(sheet, how)
    sheet, exclude = _without_excluded(sheet, layout, how)
    keys, roles = _labels(sheet, layout)
    values = sheet.numbers(layout.values)
    warn_of_missing_codes(sheet, layout, values)
    n_rows, n_columns = values.shape

    if layout.times is None:
        times = _row_times(sheet, layout, keys, how)
        checked = keys.assign(
            **{TIME: times.values - (0 if times.offsets is None else times.offsets)}
        )
        spread = np.repeat(np.arange(n_rows), n_columns)
    else:
        if how.factors is not None and not (how.replicate or how.average or how.days):
            keys, roles = _with_numbered_repeats(path, keys, roles, layout, values)
        times, checked, spread = layout.times, keys, np.tile(np.arange(n_columns), n_rows)
    if not how.average:
        pooled = how.align != "smooth" or (how.days and how.n_points is None)
        refuse_duplicates(sheet, layout, checked, MOST_REPEATS if pooled else 0)

    frame = keys.take(np.repeat(np.arange(n_rows), n_columns))
    frame.index = pd.Index(np.repeat(sheet.lines, n_columns))
    if VARIATE not in frame:
        frame[VARIATE] = pd.Categorical(layout.variates)[np.tile(np.arange(n_columns), n_rows)]
    offsets = None if times.offsets is None else times.offsets[spread]
    times = replace(times, values=times.values[spread], offsets=offsets)
    curve = np.repeat(_groups(keys, [name for name in keys if name != VARIATE]), n_columns)
    if how.days:
        series = frame[roles["subject"]].factorize()[0] if "subject" in roles else curve
        hours, columns = cut_into_days(str(path), times, series)
        wanted = {"day", *(how.factors or ())} - (set(frame) - {"day"})
        frame = frame.assign(**{name: x.array for name, x in columns.items() if name in wanted})
        times, roles = Times(hours, "h"), {**roles, "replicate": "day"}
    else:
        times = on_curve_axis(str(path), times, curve, done)
    if absent := [name for name in how.factors or () if name not in frame]:
        raise FileError(f"{path}: there is no column {absent[0]!r}: the times are not time stamps.")
    frame[TIME], frame[VALUE] = times.values, values.ravel()
    check_ending(sheet, curve, values.ravel())

    if n_columns > 1 and ("variate" in layout.roles or "time" in layout.roles):
        frame = _without_padding(path, frame)
    frame = _in_order(sheet, frame, layout, how)
    value_units = {unit_in(sheet.names[k]) for k in layout.values if layout.times is None}
    value_unit = value_units.pop() if len(value_units) == 1 else None
    units = {"time_unit": times.unit, "value_unit": value_unit}
    if set(sheet.names) >= _BAND_POWER and (times.values % 1).any():
        units = {"time_unit": "s", "value_unit": "log10 power"}
    return Measurements(path, frame, roles, units, exclude)


def _groups(frame: pd.DataFrame, names: list[str]) -> Indices:
    if not names:
        return np.zeros(len(frame), dtype=np.intp)
    return np.asarray(frame.groupby(names, observed=True, dropna=False).ngroup(), dtype=np.intp)


def _without_excluded(
    sheet: Sheet, layout: Layout, how: Reading
) -> tuple[Sheet, list[Mapping[str, str]]]:
    """Drop excluded rows before checking them. Also return exclusions by day, which come later."""

    def column_of(name: str) -> int | None:
        return sheet.find(name) if sheet.has(name) else layout.roles.get(name)

    def rows_with(labels: Mapping[str, str]) -> Mask:
        columns = [sheet.find(name) if (k := column_of(name)) is None else k for name in labels]
        pairs = zip(columns, labels.values(), strict=True)
        return np.all([sheet.labels(k) == label_text(label) for k, label in pairs], axis=0)

    keep = np.ones(len(sheet.cells), dtype=bool)
    for labels in how.excluded_before:
        if not {None, layout.roles.get("subject")} & set(map(column_of, labels)):
            keep &= ~rows_with(labels)
    later = [labels for labels in how.exclude if how.days and "day" in labels]
    for labels in how.exclude:
        if labels not in later:
            if not (hit := rows_with(labels)).any():
                raise FileError(f"{sheet.source.path}: no row has the labels {labels} to exclude.")
            keep &= ~hit
    if not keep.any():
        raise FileError(f"{sheet.source.path}: every row is excluded.")
    return sheet if keep.all() else sheet.only(keep), later


def _labels(sheet: Sheet, layout: Layout) -> tuple[pd.DataFrame, dict[str, str]]:
    """The labels of each row, with a factor under the name that the user gave it."""
    names = dict(enumerate(sheet.names)) | {k: name for name, k in layout.factors.items()}
    roles = {
        role: names[layout.roles[role]] for role in ("subject", "replicate") if role in layout.roles
    }
    columns = {}
    for role, name in roles.items():
        labels, k = checked_labels(sheet, layout.roles[role]), layout.roles[role]
        is_factor = sheet.declared.get(sheet.names[k], Declared()).levels is not None
        columns[name] = typed_column(sheet, k) if is_factor else np.asarray(labels, dtype=object)
    for name, k in layout.factors.items():
        if name not in columns:
            columns[name] = typed_column(sheet, k)
    if "variate" in layout.roles:
        columns[VARIATE] = checked_labels(sheet, layout.roles["variate"])
    return pd.DataFrame(columns, index=range(len(sheet.cells))), roles


def _row_times(sheet: Sheet, layout: Layout, keys: pd.DataFrame, how: Reading) -> Times:
    """Join clock times with a column of dates, if a curve has more than one."""
    times = column_times(sheet, layout.roles["time"], how.date_format)
    if how.days and sheet.cells[0, layout.roles["time"]].upper().endswith(("Z", "UTC")):
        notify(
            f"{sheet.source.path}: the times are in UTC, so the days are cut at its midnight. For "
            "local days, write local times."
        )
    if (
        times.cycle != 24
        or not sheet.has("date")
        or (k := sheet.find("date")) in layout.roles.values()
    ):
        return times
    curve = _groups(keys, list(keys))
    if not how.days and pd.Series(sheet.labels(k).codes).groupby(curve).nunique().max() == 1:
        return times
    dates = column_times(sheet, k, how.date_format)
    if dates.offsets is None:
        raise FileError(f"{sheet.where(0, k)}: this is no date. Write it as 2024-01-31.")
    return replace(dates, values=dates.values + np.round(3600 * times.values, 6))


def _with_numbered_repeats(
    path: Path, keys: pd.DataFrame, roles: dict[str, str], layout: Layout, values: Array
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Each row of a wide table is a curve, even if no column tells it from the others."""
    has_replicates = "replicate" in roles and roles["replicate"] not in layout.factors
    if has_replicates or {VARIATE, "replicate"} & set(keys) or not keys.duplicated().any():
        return keys, roles
    # Number them by their values, since the order of the rows must not matter. Identical rows get
    # the same number, and are then refused as duplicates.
    size = pd.Series(np.nan_to_num(values) @ np.sqrt(np.arange(1.0, values.shape[1] + 1)))
    number = size.groupby(_groups(keys, list(keys))).rank(method="dense").astype(int)
    notify(
        f"{path}: rows with the same {listed(list(keys))} are numbered as replicates, by their "
        "values. To find a row's scores, name a column that tells them apart with --replicate."
    )
    return keys.assign(replicate=number), {**roles, "replicate": "replicate"}


def _without_padding(path: Path, frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the times at which a variate has no value because they belong to another variate."""
    empty = frame.groupby([VARIATE, TIME], observed=True)[VALUE].transform("count") == 0
    if empty.any():
        names = [str(name) for name in frame.loc[empty.to_numpy(), VARIATE].unique()]
        notify(
            f"{path}: at some times no curve has a value for {listed(names)}. "
            "Those times are left out of the variate's grid."
        )
    return frame[~empty.to_numpy()]


def _in_order(sheet: Sheet, frame: pd.DataFrame, layout: Layout, how: Reading) -> pd.DataFrame:
    """Keep the variates that were asked for, in the order of the user or of a factor's levels."""
    present = list(frame[VARIATE].cat.categories)
    order = sorted(present, key=natural_key)
    if how.variates:
        order = chosen_variates(sheet.source.path, present, how.variates)
    elif len(how.value) > 1:
        order = list(layout.variates)
    elif (k := layout.roles.get("variate")) is not None and sheet.names[k] in sheet.declared:
        levels = [x for x in sheet.declared[sheet.names[k]].levels or () if x in present]
        if len(levels) == len(present) and levels != sorted(levels, key=str.casefold):
            order = levels
    variates = frame[VARIATE].cat.set_categories(order, ordered=True)
    frame = frame.assign(**{VARIATE: variates})
    return frame if len(order) == len(present) else frame[variates.notna().to_numpy()]
