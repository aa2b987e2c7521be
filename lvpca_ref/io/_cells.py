"""The one conversion from a stored value of any format to a cell of a table.

A cell is text, so that a label stays as it was written. A cell that holds a time or a whole curve
also keeps the stored value, which is never parsed back from the text.
"""

import datetime
from decimal import Decimal
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.labels import label_text


class Time(str):
    """A duration in seconds, or a time stamp in seconds since 1970 on its local clock.

    `offset` is how far that clock is ahead of UTC, if the file says. In a header, `stem` names
    the variate.
    """

    __slots__ = ("is_stamp", "offset", "seconds", "stem")
    seconds: float
    is_stamp: bool
    offset: float | None
    stem: str

    def __new__(
        cls, text: str, seconds: float, is_stamp: bool, offset: float | None = None, stem: str = ""
    ) -> "Time":
        cell = super().__new__(cls, f"{stem}_{text}" if stem else text)
        cell.seconds, cell.is_stamp, cell.offset, cell.stem = seconds, is_stamp, offset, stem
        return cell


class Curve(str):
    """A whole curve in one cell, as in a column of tidyfun."""

    times: Array
    values: Array

    def __new__(cls, times: Array, values: Array) -> "Curve":
        cell = super().__new__(cls, "a curve")
        cell.times, cell.values = times, values
        return cell


class Uncalculated(str):
    """The text of a formula whose result the workbook does not hold."""

    ADVICE = "is a formula that was never calculated. Open the workbook and save it again."


class UnknownKind(ValueError):
    """A value is no number, text or time. The message is the name of its type."""


def cell_of(value: Any) -> str:
    """Convert one value. A missing one is ''."""
    if isinstance(value, str):
        return value if isinstance(value, Time | Curve) else str(value)
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.timedelta64):
        in_months = np.datetime_data(value.dtype)[0] in ("Y", "M")  # pandas refuses those.
        value = pd.Timedelta(value.astype("m8[s]") if in_months else value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, int | float | bytes | np.number | Decimal | pd.Period | pd.Interval):
        return label_text(value) if value == value else ""
    if isinstance(value, datetime.timedelta):
        return _duration(pd.Timedelta(value) / pd.Timedelta(seconds=1))
    if isinstance(value, datetime.time):
        return _duration(
            3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6
        )
    if isinstance(value, datetime.date):
        stamp = pd.Timestamp(value)
        offset = None if stamp.tz is None else stamp.utcoffset().total_seconds()
        return Time(label_text(stamp), stamp.tz_localize(None).timestamp(), True, offset)
    raise UnknownKind(type(value).__name__)


def cells_of(values: Any) -> Any:
    """Convert an array of any shape, which may be masked."""
    flat = np.ma.getdata(values).ravel()
    if flat.dtype.kind == "M":
        flat = stamp_cells(pd.DatetimeIndex(flat))
    if flat.dtype.kind == "O" and not np.ma.is_masked(values) and is_all_text(flat):
        return flat.reshape(values.shape)
    if flat.dtype.kind == "O":
        codes, distinct = np.arange(flat.size), flat
    else:
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN.
            codes, distinct = pd.factorize(
                flat.astype(object) if flat.dtype.kind in "UST" else flat
            )
    codes[np.ma.getmaskarray(values).ravel()] = -1
    cells = np.full(len(distinct) + 1, "", dtype=object)
    cells[:-1] = [cell_of(x) for x in (distinct.tolist() if flat.dtype == float else distinct)]
    return cells[codes].reshape(values.shape)


def is_all_text(values: Any) -> bool:
    return bool(pd.api.types.infer_dtype(values.ravel(), skipna=False) == "string")


def stamp_cells(stamps: pd.DatetimeIndex) -> Any:
    """Convert time stamps, with or without a time zone."""
    codes, distinct = stamps.factorize()
    clock = distinct.tz_localize(None)
    texts = np.array([label_text(x) for x in clock.as_unit("us").to_pydatetime()], dtype=object)
    if (twice := clock.duplicated(keep=False)).any():  # At the end of summer time.
        texts[twice] = distinct[twice].astype(str)
    seconds = ((clock - pd.Timestamp(0).as_unit("s")) / pd.Timedelta(1, "s")).tolist()
    offsets = [None] * len(clock)
    if distinct.tz is not None:
        offsets = (clock - distinct.tz_convert(None)).total_seconds().tolist()
    cells = np.full(len(clock) + 1, "", dtype=object)
    cells[:-1] = [Time(x, at, True, by) for x, at, by in zip(texts, seconds, offsets, strict=True)]
    return cells[codes]


def under(stem: str, cell: str) -> str:
    """The name of a column that holds the variate `stem` at the time `cell`."""
    if isinstance(cell, Time):
        return Time(cell, cell.seconds, cell.is_stamp, cell.offset, stem)
    return f"{stem}_{cell}"


def _duration(seconds: float) -> Time:
    minutes, rest = divmod(round(abs(seconds), 9), 60)
    clock = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{rest:012.9f}".rstrip("0").rstrip(".")
    return Time("-" * (seconds < 0) + clock, seconds, is_stamp=False)
