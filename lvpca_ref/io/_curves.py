"""Read curves from a file of any format and layout."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._data.curves import Curves
from .._data.preparation import Preparation, resampled
from ._account import Account
from ._arrays import array_curves
from ._formats import FilePath, open_file
from ._header import build_sheet
from ._limits import FileError, check_values
from ._measurements import measurements
from ._mistakes import warn_if_last_cell_is_short
from ._reading import Reading
from ._sheet import Sheet
from ._variables import StoredArray, Vector


def read_curves(
    path: FilePath,
    *,
    subject: str | None = None,
    replicate: str | None = None,
    variate: str | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    variates: Sequence[str] | None = None,
    shape: Sequence[int] | None = None,
    n_points: int | None = None,
    align: str = "smooth",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    factors: Sequence[str] | None = None,
    exclude: Sequence[Mapping[str, str]] = (),
    average: bool = False,
    days: bool = False,
    axes: Sequence[str] | None = None,
    date_format: str | None = None,
    labels: Sequence[str] = (),
    missing: Any = (),
    nonwear: str | float | None = None,
    min_wear: str | float | None = None,
    day_start: str | float | None = None,
    time_zone: str | None = None,
    rate: str | float | None = None,
    first_time: str | float | None = None,
) -> Curves:
    """Read curves from a long table, a wide table, or an array.

    Parameters
    ----------
    path : str or path
        Delimited text, a workbook, Parquet, or a file of NumPy, R, MATLAB, Stata, SPSS or SAS.
    subject, replicate, variate, time : str, optional
        A table's columns, where they do not have one of the usual names. For `replicate` and
        `variate`, "none" ignores a column that has one.
    value : str or sequence of str, optional
        A long table's column of values, or one column for each variate.
    variates : sequence of str, optional
        Read only these variates, in this order.
    shape : (N, J, M, P), optional
        For numbers without labels, as a row for each replicate with the variates end to end.
        An array with these four axes does not need it.
    n_points, align
        The size of a common grid for curves that were observed at different times, and how they are
        put on it. See `Curves.from_frame`.
    sheet : str, optional
        The worksheet or the variable, if the file has several.
    encoding, decimal : str, optional
        The text encoding and the decimal mark, where the file leaves them ambiguous.
    factors : sequence of str, optional
        Further columns, or vectors beside an array, to keep for `levels` and `mean`. No column of
        subjects is needed then.
    exclude : sequence of dict, optional
        What to leave out, such as ``[{"channel": "X"}, {"subject": "S07", "trial": 2}]``.
    average : bool
        Average rows that have the same labels and time, which are otherwise refused.
    days : bool
        Cut each subject's series at midnight. Time is then the hour, and the replicate is `day`,
        counted from 1. `date` and `weekday` can be named as factors.
    axes : sequence of str, optional
        What an array's axes are, in order, such as ``["time", "subject", "variate"]``.
    date_format : str, optional
        The order of day, month and year where it is ambiguous, such as ``"%d/%m/%Y"``.
    labels : sequence of str, optional
        Factors to keep as text even if they look like numbers, such as litters 1.1 and 1.10.
    missing : number, str or a sequence of them, optional
        Codes that stand for a missing value of a curve, such as -999 or "Low".
    nonwear : str or float, optional
        Runs of zeros at least this long are missing, such as "90min". A plain number is for times
        that have no unit.
    min_wear : str or float, optional
        Leave out the curves whose values cover less time than this, such as "10h".
    day_start : str or float, optional
        With `days`, the hour at which a day begins, such as 4 or "04:30".
    time_zone : str, optional
        Put time stamps that have a zone or an offset on this clock, such as "Europe/Paris".
    rate, first_time : str or float, optional
        Give numbered points their times: 250 (in Hz), "1/min" or "1/30s", and the time of the
        first point, such as -0.2, "-200ms" or "04:00".

    Returns
    -------
    Curves
        With values of shape (N, J, n), or (C, n) with `factors`. A table's labels are in natural
        order.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("wide.csv").write_text("id,visit,cca_1,cca_2,cca_3\\nS1,1,4,5,6\\nS1,2,7,NA,9\\n")
    >>> curves = read_curves("wide.csv")
    >>> curves.subjects, curves.replicates, curves.variates
    (('S1',), ('1', '2'), ('cca',))
    >>> curves.values[0]
    array([[ 4.,  5.,  6.],
           [ 7., nan,  9.]])
    """
    options = {name: given for name, given in locals().items() if name != "path"}
    return load_curves(path, Reading(**options), Preparation())


def load_curves(
    path: FilePath, how: Reading, done: Preparation, account: Account | None = None
) -> Curves:
    """Read curves, with the labels, grids and time axis of `done` where it has any."""
    account = account or Account()
    content = open_file(path, name=how.sheet, encoding=how.encoding, n_axes=len(how.axes or ()))
    if not isinstance(content, StoredArray):
        table = build_sheet(content, how.decimal, plain=bool(how.shape or how.axes))
        if table.names and not (how.shape or how.axes):
            rows = measurements(table.without_empty_rows(), how, done, account)
            del content, table  # The text takes more memory than all that follows.
            return rows.to_curves(how, done)
        content = _as_array(table, how)

    if how.named or how.value or how.days or how.average:
        raise FileError(
            f"{path}: these are plain numbers, so no column can be chosen by name, averaged or cut "
            "into days. A table needs a header for that, and no --shape."
        )
    if how.shape and how.count_subjects:
        count = content.array.values.size // math.prod(how.shape[1:])
        how = replace(how, shape=[max(count, 1), *how.shape[1:]])
    curves = array_curves(content, how, done, account)
    known = [{"replicate": label} for label in curves.replicates]
    for labels in [*(one for one in how.excluded_before if one in known), *how.exclude]:
        curves = curves.without(**labels)
    if how.n_points is None and how.align == "smooth":
        return curves
    n_values = len(curves.rows) * len(curves.times) * (how.n_points or 0)
    check_values(content.path, n_values, "the grid")
    return resampled(curves, how.n_points, how.align, done.resamplings)


def _as_array(table: Sheet, how: Reading) -> StoredArray:
    labels = {}
    if table.names[:1] in (("row_name",), ("id",)):
        labels[0] = list(table.cells[:, 0])
        table = replace(table, names=table.names[1:], cells=table.cells[:, 1:])
    if table.names:
        labels[1] = list(table.names)
    elif how.shape and (how.count_subjects or len(table.cells) == math.prod(how.shape[:2]) + 1):
        # pandas numbers the columns from 0, after an empty cell if it also numbers the rows.
        first = list(table.cells[0])
        skip = int(first[0] == "")
        if first[skip:] == [str(k) for k in range(len(first) - skip)] and len(table.cells) > 1:
            table = replace(table, cells=table.cells[1:, skip:], lines=table.lines[1:])
    warn_if_last_cell_is_short(table)
    values = table.numbers(range(table.cells.shape[1]), how.missing)
    return StoredArray(table.source.path, Vector(values, labels))
