"""NumPy's files, read straight into their arrays and never unpickled."""

import math
from pathlib import Path
from typing import IO

import numpy as np

from ._limits import FileError, check_bytes, check_values, decoding, open_zip, opened
from ._variables import Table, Variables, Vector


def read_npy(path: Path) -> Vector | Table:
    with opened(path) as file, decoding(path, "NumPy"):
        return _read(path, file)


def read_npz(path: Path) -> Variables:
    found: dict[tuple[str, ...], Vector | Table] = {}
    with opened(path) as file, decoding(path, "NumPy"), open_zip(path, file) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                found[(name.removesuffix(".npy"),)] = _read(path, member)
    return found


def _read(path: Path, file: IO[bytes]) -> Vector | Table:
    npy = np.lib.format
    first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise FileError(
            f"{path}: the file holds pickled Python objects, which can run code and are never "
            "loaded. Save numbers as float and labels as str."
        )
    check_values(path, math.prod(shape), "the array")
    check_bytes(path, math.prod(shape) * dtype.itemsize)
    file.seek(0)
    array = npy.read_array(file, allow_pickle=False)
    if dtype.names:
        return Table([(name, Vector(array[name])) for name in dtype.names])
    return Vector(array)
