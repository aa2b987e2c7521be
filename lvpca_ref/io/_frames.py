"""Tables that a library returns as a data frame: Parquet, Feather, Stata, SPSS and SAS."""

import pickle
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from . import _limits, _readstat
from ._cells import cell_of, stamp_cells, under
from ._limits import FileError, check_cells, decoding
from ._times import DAY
from ._variables import Table, Vector, factor, from_epoch, labelled

# For each kind of display format: the start of its count, if any, and the seconds in its unit.
_TIME_FORMATS: dict[str, dict[str, tuple[str | None, float]]] = {
    "Stata": {"%-?t?d": ("1960-01-01", DAY), "%-?t[cC]": ("1960-01-01", 1e-3)},
    "SPSS": {
        r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*$": ("1582-10-14", 1.0),
        r"[DM]?TIME[\d.]*$": (None, 1.0),
    },
    "SAS": {
        "DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|NLDATM|[BEIS]+8601D[NTXZ]": ("1960-01-01", 1.0),
        "TIME|TOD|HHMM|HOUR|MMSS|[BEIS]+8601(T|LZ)": (None, 1.0),
        "(NL|WEEK|WORD)?DAT[EX]|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|YYQ|JULIAN|[BEIS]+8601DA": (
            "1960-01-01",
            DAY,
        ),
    },
}
_READSTAT = {"Stata": "dta", "SPSS": "sav", "SAS": "sas7bdat", "SAS transport": "xport"}
FORMATS = ("Parquet", "Feather", *_READSTAT)


def read_frame(path: Path, data: bytes, kind: str, encoding: str | None) -> Table:
    """Read a file in one of `FORMATS`."""
    with decoding(path, kind):
        if kind in _READSTAT:
            return _read_stat(path, data, kind, encoding)
        return _read_arrow(path, data, kind)


def table_of(frame: pd.DataFrame) -> Table:
    """The columns of a data frame, after those of an index that does more than count the rows."""
    row_names = None
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind in "mM":
        frame = frame.reset_index(allow_duplicates=True)
    elif frame.index.dtype.kind != "i":
        row_names = list(map(cell_of, frame.index))
    return Table([(_name(name), _vector(column)) for name, column in frame.items()], row_names)


def _name(name: Any) -> str:
    if not isinstance(name, tuple):
        return cell_of(name)
    *stems, last = [text for text in map(cell_of, name) if text] or [""]
    return under("_".join(stems), last) if stems else last


def _vector(column: pd.Series) -> Vector:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return factor(column.cat.codes.to_numpy(), list(map(cell_of, column.cat.categories)))
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return Vector(stamp_cells(pd.DatetimeIndex(column)))
    return Vector(column.to_numpy(None if isinstance(column.dtype, np.dtype) else object))


def _read_arrow(path: Path, data: bytes, kind: str) -> Table:
    import pyarrow as pa
    from pyarrow import parquet

    if kind == "Parquet":
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_cells(path, file.metadata.num_rows * file.metadata.num_columns)
        table = file.read(use_threads=False)
    else:
        table = pa.ipc.open_file(pa.BufferReader(data)).read_all()
        check_cells(path, table.num_rows * table.num_columns)
    table.validate(full=True)
    # A long ID would lose digits if a gap made its column floating point.
    return table_of(table.to_pandas(integer_object_nulls=True, use_threads=False))


def _read_stat(path: Path, data: bytes, kind: str, encoding: str | None) -> Table:
    arguments = [_READSTAT[kind], str(_limits.MAX_CELLS), *filter(None, [encoding])]
    command = [sys.executable, "-P", _readstat.__file__, *arguments]
    result = subprocess.run(command, input=data, capture_output=True)
    if result.returncode:
        cause = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        if cause.startswith("ModuleNotFoundError"):
            raise FileError(f"{path}: a {kind} file needs pyreadstat. Install it with pip.")
        if re.search("codec|encoding|character set", cause):
            raise FileError(f"{path}: the {kind} file's text needs --encoding ({cause[:120]}).")
        raise ValueError(cause.partition(": ")[2] or "its reader stopped")
    n_cells, found = pickle.loads(result.stdout)
    check_cells(path, n_cells)
    formats, columns = _TIME_FORMATS[kind.split()[0]], []
    for name, values, shown_as, value_labels in found:
        count = next((x for form, x in formats.items() if re.match(form, shown_as)), None)
        if count and values.dtype != object:
            values = from_epoch(values, *count)
        columns.append((name, labelled(values, value_labels)))
    return Table(columns)
