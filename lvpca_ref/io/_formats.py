"""Choose the reader for a file."""

from os import PathLike
from pathlib import Path

from . import _frames
from ._choice import choose
from ._excel import open_other_workbook, open_workbook
from ._limits import FileError, first_bytes, read_bytes
from ._matlab import read_mat
from ._numpy import read_npy, read_npz
from ._rdata import read_r
from ._sheet import Sheet, Source
from ._signatures import BY_SUFFIX, format_of, refusal_of
from ._text import open_text
from ._variables import StoredArray, Vector

FilePath = str | PathLike[str]

# For a file whose first bytes do not tell, as when they are damaged.
_USUAL = {".rdata": "R", ".rda": "R", ".rds": "R", ".mat": "MATLAB", ".npy": "NumPy", ".npz": "npz"}


def open_file(
    path: FilePath,
    *,
    name: str | None = None,
    encoding: str | None = None,
    want: str = "curves",
    n_axes: int = 0,
) -> Source | Sheet | StoredArray:
    """Open a table or an array. `name` picks a worksheet or a variable, or else `want` does."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix in BY_SUFFIX:
        raise FileError(f"{path}: this is {BY_SUFFIX[suffix]}")
    start = first_bytes(path)
    kind = format_of(start)
    if kind is None and (refusal := refusal_of(start)):
        raise FileError(f"{path}: this is {refusal}")
    kind = kind or _USUAL.get(suffix)
    if kind == "npz":
        return choose(path, read_npz(path), name, want, n_axes)
    if kind == "MATLAB":
        return choose(path, read_mat(path), name, want, n_axes)
    if kind == "R":
        return choose(path, read_r(path, read_bytes(path)), name, want, n_axes)
    if suffix in (".xls", ".xlsb", ".ods") and start.startswith((b"PK", b"\xd0\xcf")):
        return open_other_workbook(path, read_bytes(path, table=True), name)
    if kind is None and (suffix in (".xlsx", ".xlsm") or start.startswith(b"PK\x03\x04")):
        return open_workbook(path, read_bytes(path, table=True), name)
    if name is not None:
        raise FileError(f"{path}: this format has no named parts, so {name!r} cannot be chosen.")
    if kind is None:
        return open_text(path, read_bytes(path, table=True), encoding)
    if kind in _frames.FORMATS:
        table = _frames.read_frame(path, read_bytes(path, table=True), kind, encoding)
        return choose(path, {(): table}, None, "table")
    array = read_npy(path)
    if isinstance(array, Vector):
        return StoredArray(path, array)
    return choose(path, {(): array}, None, want)
