"""Choose the reader for a file."""

from os import PathLike
from pathlib import Path

from ._excel import open_other_workbook, open_workbook
from ._limits import FileError, read_bytes
from ._matlab import read_mat
from ._numpy import read_npy, read_npz
from ._rdata import read_r
from ._sheet import Sheet, Source
from ._text import open_text
from ._variables import StoredArray, Vector, choose

FilePath = str | PathLike[str]

_ADVICE = {
    ".numbers": "Save the sheet as xlsx or csv.",
    **dict.fromkeys((".pkl", ".pickle", ".joblib"), "A pickle can run code. Save as npz or csv."),
    **dict.fromkeys(
        (".edf", ".bdf", ".fif", ".vhdr", ".set"),
        "Turn raw recordings into curves with `lvpca band-power` first.",
    ),
}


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
    if suffix in _ADVICE:
        raise FileError(f"{path}: {suffix} files are not read here. {_ADVICE[suffix]}")
    if suffix == ".npz":
        return choose(path, read_npz(path), name, want, n_axes)
    if suffix == ".mat":
        return choose(path, read_mat(path), name, want, n_axes)
    if suffix in (".rdata", ".rda", ".rds"):
        return choose(path, read_r(path, read_bytes(path)), name, want, n_axes)
    if suffix == ".npy" and name is None:
        array = read_npy(path)
        if isinstance(array, Vector):
            return StoredArray(path, array)
        return choose(path, {(): array}, None, want)
    data = read_bytes(path, table=True)
    if suffix in (".xls", ".xlsb", ".ods") and data.startswith((b"PK", b"\xd0\xcf")):
        return open_other_workbook(path, data, name)
    if suffix in (".xlsx", ".xlsm") or data.startswith(b"PK\x03\x04"):
        return open_workbook(path, data, name)
    if name is not None:
        raise FileError(f"{path}: this format has no named parts, so {name!r} cannot be chosen.")
    return open_text(path, data, encoding)
