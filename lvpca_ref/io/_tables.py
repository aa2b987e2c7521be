"""Read a table of covariates, and write a CSV file that is safe to open."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from .._base.files import write_text
from .._base.labels import natural_key
from .._base.notices import notify
from ._formats import FilePath, open_file
from ._formulas import escape
from ._header import build_sheet
from ._limits import FileError
from ._names import is_usual, simplified
from ._numbers import is_missing, is_number
from ._sheet import Declared, Sheet, Source, tidy

# Leading zeros, or more digits than a float keeps, indicate an identifier and not a number.
_CODE = re.compile(r"0\d+|\d{16,}")


def read_table(
    path: FilePath,
    *,
    labels: Collection[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a table with a header, such as one of covariates.

    Parameters
    ----------
    path : str or path
        Delimited text, a workbook, or a table in an R or MATLAB file.
    labels : collection of str
        Columns to keep as text even if they look like numbers. Those with a usual name for
        subjects, and those with entries such as ``007``, are kept so anyway.
    sheet : str, optional
        The worksheet, or the variable, if the file has several.
    encoding, decimal : str, optional
        The text encoding and the decimal mark, where the file leaves them ambiguous.

    Returns
    -------
    pandas.DataFrame
        Columns of numbers are numeric, with NaN where a value is missing. The others are text,
        in which only an empty cell is missing. Factors of R and MATLAB are categorical.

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
    columns = {}
    for k, name in enumerate(table.names):
        is_label = is_usual(name, "subject") or simplified(name) in ("replicate", "variate")
        columns[name] = _text(table, k) if is_label or k in as_text else typed_column(table, k)
    return pd.DataFrame(columns)


def _text(table: Sheet, column: int) -> Any:
    labels = table.labels(column)
    table.warn_of_similar_labels(column, labels)
    return [label or None for label in labels]


def typed_column(table: Sheet, column: int) -> Any:
    labels = table.labels(column)
    declared = table.declared.get(table.names[column], Declared())
    if declared.levels is not None:
        used = sorted(set(labels.categories) - {""}, key=natural_key)
        order = [tidy(level) for level in declared.levels if tidy(level) in used]
        return labels.set_categories(list(dict.fromkeys([*order, *used])))
    present = [text for text in labels.categories if not is_missing(text)]
    words = [text for text in present if not is_number(text)]
    if any(map(_CODE.fullmatch, present)):
        return _text(table, column)

    def where(text: str) -> str:
        return f"{table.where(int(np.argmax(labels == text)), column)}: {text[:40]!r}"

    if declared.is_text and present and not words:
        notify(f"{where(present[0])} is stored as text, so the column is read as categories.")
        return _text(table, column)
    if not words:
        values = table.numbers([column])[:, 0]
        whole = all(re.fullmatch(r"-?\d{1,15}", text) for text in labels.categories)
        return values.astype(np.int64) if whole else values
    if len(words) <= len(present) / 2:
        notify(
            f"{where(words[0])} is not a number, so the whole column is read as text. "
            "If it stands for a missing value, leave the cell empty."
        )
    elif markers := [text for text in labels.categories if text and is_missing(text)]:
        notify(f"{where(markers[0])} is kept as a label. If it is missing, leave the cell empty.")
    return _text(table, column)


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
