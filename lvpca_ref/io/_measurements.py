"""From a table in either layout to one checked row for each measurement."""

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.notices import notify
from ._layouts import Layout
from ._limits import FileError
from ._names import listed, simplified
from ._sheet import Sheet
from ._tables import typed_column

_MISSING_CODES = (-9999, -999, -99, 999, 9999)
_SUMMARY_ROWS = ("total", "sum", "mean", "average")


def measurements(sheet: Sheet, layout: Layout, factors: dict[str, int]) -> pd.DataFrame:
    """Return the columns subject, replicate, variate, time and value, indexed by line."""
    keys = pd.DataFrame(
        {
            role: _times(sheet, column) if role == "time" else _labels(sheet, column)
            for role in ("subject", "replicate", "variate", "time")
            if (column := layout.roles.get(role)) is not None
        }
    )
    for column in factors.values():
        keys[column] = pd.Series(typed_column(sheet, column))
    values = sheet.numbers(layout.values)
    _refuse_duplicates(sheet, layout, keys)
    _question_missing_codes(sheet, layout, values)

    n_rows, n_columns = values.shape
    frame = keys.take(np.repeat(np.arange(n_rows), n_columns))
    frame.index = pd.Index(np.repeat(sheet.lines, n_columns))
    if "replicate" not in frame:
        frame["replicate"] = pd.Categorical.from_codes(np.zeros(len(frame), np.int8), ["1"])
    if "variate" not in frame:
        variates = pd.Categorical(layout.variates)
        frame["variate"] = pd.Categorical.from_codes(
            np.tile(variates.codes, n_rows), variates.categories
        )
    if "time" not in frame:
        frame["time"] = np.tile(layout.times, n_rows)
    frame["value"] = values.ravel()
    if n_columns > 1 and ("variate" in layout.roles or "time" in layout.roles):
        frame = _without_padding(sheet, frame)
    return frame


def only_variates(sheet: Sheet, frame: pd.DataFrame, wanted: list[str]) -> pd.DataFrame:
    """Keep the variates that the user asked for."""
    present = list(frame["variate"].cat.categories)
    kept: list[str] = []
    for name in wanted:
        alike = [other for other in present if simplified(other) == simplified(name)]
        if not alike:
            raise FileError(
                f"{sheet.source.path}: there is no variate {name!r}. Found {listed(present)}."
            )
        kept += [name] if name in alike else alike
    return frame[frame["variate"].isin(kept)]


def _times(sheet: Sheet, column: int) -> Array:
    times = sheet.numbers([column])[:, 0]
    if np.isnan(times).any():
        where = sheet.where(int(np.argmax(np.isnan(times))), column)
        raise FileError(f"{where}: the time is missing. Fill it in, or remove the row.")
    return times


def _labels(sheet: Sheet, column: int) -> pd.Categorical:
    labels = sheet.labels(column)

    def where(label: str) -> str:
        return sheet.where(int(np.argmax(labels == label)), column)

    for label in labels.categories:
        if not label:
            raise FileError(f"{where(label)}: the label is empty. Fill it in, or remove the row.")
        if "\n" in label or "\r" in label:
            raise FileError(
                f"{where(label)}: the label runs over several lines. Look for a stray quotation "
                "mark, or remove the line break."
            )
    sheet.question_spelling(column, labels)
    if labels[-1].casefold() in _SUMMARY_ROWS and (labels == labels[-1]).sum() == 1:
        raise FileError(
            f"{where(labels[-1])}: the row {labels[-1]!r} looks like a summary of the others. "
            "Remove it, or give it another label."
        )
    return labels


def _refuse_duplicates(sheet: Sheet, layout: Layout, keys: pd.DataFrame) -> None:
    repeated = keys.duplicated().to_numpy()
    if not repeated.any():
        return
    second = int(np.argmax(repeated))
    key = keys.iloc[second]
    first = int(np.argmax(np.all([keys[role] == key[role] for role in keys], axis=0)))
    name = {role: sheet.names[column] for role, column in layout.roles.items()}
    name |= dict(enumerate(sheet.names))
    who = ", ".join(f"{name[role]} {key[role]!r}" for role in keys if role != "time")
    when = f" for {name['time']} {key['time']:.10g}" if "time" in keys else ""
    unnamed = [f"--{role}" for role in ("replicate", "variate") if role not in keys]
    count = int(repeated.sum())
    raise FileError(
        f"{sheet.source.path}: duplicate rows: {who} has two rows{when} ({sheet.source.unit}s "
        f"{sheet.lines[first]:,} and {sheet.lines[second]:,})."
        + (f" In all, {count:,} rows repeat an earlier one." if count > 1 else "")
        + " Remove one, or name the column that tells them apart with "
        + f"{' or '.join(unnamed) or '--replicate'}."
    )


def _question_missing_codes(sheet: Sheet, layout: Layout, values: Array) -> None:
    coded = np.isin(values, _MISSING_CODES)
    if coded.any() and np.nanmax(np.abs(values[~coded]), initial=0) < abs(values[coded]).min() / 5:
        row, k = np.argwhere(coded)[0]
        notify(
            f"{sheet.where(row, layout.values[k])}: {values[row, k]:g} is read as a measurement, "
            "though it is far from all others. If it stands for a missing value, empty the cell."
        )


def _without_padding(sheet: Sheet, frame: pd.DataFrame) -> pd.DataFrame:
    """Where variates share the rows or the columns of times, a shorter one has empty ones."""
    empty = frame.groupby(["variate", "time"], observed=True)["value"].transform("count") == 0
    if empty.any():
        names = [str(name) for name in frame.loc[empty.to_numpy(), "variate"].unique()]
        notify(
            f"{sheet.source.path}: at some times no curve has a value for {listed(names)}. "
            "Those times are left out of the variate's grid."
        )
    return frame[~empty.to_numpy()]
