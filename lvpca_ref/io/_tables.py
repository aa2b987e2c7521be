"""Read a table of covariates, and write a CSV file that is safe to open."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import pandas as pd

from .._base.files import write_text
from .._base.notices import notify
from ._cells import Curve
from ._columns import typed_column, warn_of_similar_labels
from ._formats import FilePath, open_file
from ._formulas import escape
from ._header import build_sheet
from ._limits import FileError
from ._names import is_usual, simplified
from ._reading import missing_codes
from ._sheet import Sheet, Source


def read_table(
    path: FilePath,
    *,
    labels: Collection[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Any = (),
) -> pd.DataFrame:
    """Read a table with a header, such as one of covariates.

    Parameters
    ----------
    path : str or path
        Delimited text, a workbook, Parquet, or a table of R, MATLAB, Stata, SPSS or SAS.
    labels : collection of str
        Columns to keep as text even if they look like numbers. Those with a usual name for
        subjects, and those with entries such as ``007``, are kept so anyway.
    sheet : str, optional
        The worksheet, or the variable, if the file has several.
    encoding, decimal : str, optional
        The text encoding and the decimal mark, where the file leaves them ambiguous.
    missing : number, str or a sequence of them, optional
        Codes that stand for a missing value, such as -999. They do not apply to IDs.

    Returns
    -------
    pandas.DataFrame
        Columns of numbers are numeric, with NaN where a value is missing. The others are text,
        in which only an empty cell is missing. Factors and labelled codes are categorical, in
        the file's order.

    Examples
    --------
    >>> write_table(pd.DataFrame({"id": ["007", "008"], "age": [31, 45]}), "people.csv")
    >>> read_table("people.csv").to_dict("list")
    {'id': ['007', '008'], 'age': [31, 45]}
    """
    source = open_file(path, name=sheet, encoding=encoding, want="table")
    if not isinstance(source, Source | Sheet):
        raise FileError(f"{path}: this is an array, and a table with named columns is needed.")
    table = build_sheet(source, decimal)
    if not table.names:
        raise FileError(
            f"{path}, {table.source.unit} {table.lines[0]}: the table starts with numbers. "
            "Add a header that names the columns."
        )
    name, count = Counter(table.names).most_common(1)[0]
    if count > 1:
        raise FileError(f"{path}: {count} columns are called {name!r}. Rename or remove one.")
    as_text = {table.find(name) for name in ([labels] if isinstance(labels, str) else labels)}
    for name, reason in table.source.left_out.items():
        notify(f"{path}: the column {name!r} is {reason}")
    columns = {}
    for k, name in enumerate(table.names):
        if isinstance(table.cells[0, k], Curve):
            continue
        if (
            is_usual(name, "subject")
            or simplified(name) in ("replicate", "variate")
            or k in as_text
        ):
            warn_of_similar_labels(table, k, texts := table.labels(k))
            columns[str(name)] = [text or None for text in texts]
        else:
            column = typed_column(table, k, missing=missing_codes(missing))
            columns[str(name)] = list(column) if column.dtype == object else column
    return pd.DataFrame(columns)


def write_table(frame: pd.DataFrame, path: FilePath) -> None:
    """Write `frame` to `path` as UTF-8 CSV without its index, completely or not at all.

    Numbers keep every digit. A label that a spreadsheet would run as a formula gets a leading
    apostrophe, which the readers of this package remove.

    Parameters
    ----------
    frame : DataFrame
        The table to write.
    path : str or path
        The file. An existing one is replaced.
    """

    def safe(value: Any) -> Any:
        return escape(value) if isinstance(value, str) else value

    frame = frame.copy(deep=False)
    for k, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            frame.isetitem(k, frame.iloc[:, k].map(safe))
    write_text(frame.rename(columns=safe).to_csv(index=False, lineterminator="\n"), path)
