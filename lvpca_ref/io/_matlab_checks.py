"""Check the sizes and the tags of a MATLAB file, and list its variables.

The libraries unpack without limit and do not validate the tags, so that a damaged file can crash
the interpreter.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from . import _limits
from ._limits import FileError, check_bytes, check_values, read_bytes

_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_TEXT_TYPES = {1, 2, 4, 16, 17, 18}
_CELL, _CHAR, _SPARSE, _NUMERIC, _OPAQUE = 1, 4, 5, range(6, 16), 17
_COMPLEX_FLAG = 0x800


def checked_hdf5(path: Path) -> list[str]:
    import h5py

    sizes = []

    def measure(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            check_values(path, item.size or 0, "an array")
            sizes.append(item.nbytes)

    with h5py.File(path, "r") as file:
        file.visititems(measure)
        check_bytes(path, sum(sizes))
        return [name for name in file if not name.startswith("#")]


def checked_version_5(path: Path, order: str) -> list[str]:
    names, size = [], 0
    data, position = memoryview(read_bytes(path)), 128
    for kind, body in _elements(data[position:], order):
        if kind == _MATRIX and struct.unpack_from(f"{order}I", data, position + 4)[0] > len(body):
            raise FileError(
                f"{path}: a variable is shorter than it declares. Octave writes that for a small "
                "char matrix. Save the file with '-v7' in place of '-v6'."
            )
        position += 8 + len(body)
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            unpacked = unpacker.decompress(body, _limits.MAX_BYTES - size + 1)
            size += len(unpacked)
            check_bytes(path, size)
            if not unpacker.eof:
                raise ValueError("a compressed variable ends early")
            kind, body = next(_elements(memoryview(unpacked), order))
        if kind != _MATRIX:
            raise ValueError("a variable has an unknown type")
        if name := _check_matrix(path, body, order):
            names.append(name)
        elif body:  # The content of all objects is a file of its own, in a variable without a name.
            *_, (_, inner) = _elements(body, order)
            for _, part in _elements(inner[8:], order):
                _check_matrix(path, part, order)
    return names


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # Up to four bytes are kept inside the tag.
            kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        else:
            start = position + 8
            if kind == _MATRIX:
                size = _true_size(data[start:], size, order)
            end = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(end, len(data)):
            raise ValueError("a variable ends early")
        yield kind, data[start : start + size]
        position = end


def _true_size(body: memoryview, declared: int, order: str) -> int:
    """Octave declares 4 bytes too many for each char matrix of 3 or 4 letters within a variable."""
    position = 0
    while declared - position >= 8:
        kind, size = struct.unpack_from(f"{order}II", body, position)
        if kind == _MATRIX:
            true = _true_size(body[position + 8 :], size, order)
            declared, size = declared - (size - true), true
        position += 8 if kind >> 16 else 8 + size + -size % 8
    return position if declared - position == 4 else declared


def _check_matrix(path: Path, body: memoryview, order: str) -> str:
    """Return a variable's name. Raises if its tags do not fit its class."""
    if not body:
        return ""
    (_, header), (_, dimensions), (_, name), *content = _elements(body, order)
    flags, _ = struct.unpack(f"{order}II", header)
    category, types = flags & 0xFF, [kind for kind, _ in content]
    if category == _OPAQUE:  # It has no dimensions.
        name, size = dimensions, 1
    else:
        rows, columns, *others = np.frombuffer(dimensions, f"{order}u4").tolist()
        size = rows * columns * math.prod(others)
        check_values(path, columns if category == _SPARSE else size, "an array")
    parts = 2 if flags & _COMPLEX_FLAG else 1
    count, allowed = {
        _CELL: (size, {_MATRIX}),
        _CHAR: (1, _TEXT_TYPES),
        _SPARSE: (2 + parts, _NUMERIC_TYPES),
        **dict.fromkeys(_NUMERIC, (parts, _NUMERIC_TYPES)),
    }.get(category, (len(types), {_MATRIX, *_NUMERIC_TYPES, *_TEXT_TYPES}))
    if not 0 < category <= _OPAQUE or len(types) != count or not allowed.issuperset(types):
        raise ValueError("a variable does not hold what it declares")
    for kind, part in content:
        if kind == _MATRIX:
            _check_matrix(path, part, order)
    return bytes(name).decode()
