"""MATLAB files, versions 5 to 7.3, with their strings, tables and structures.

mat-io reads them, but it unpacks without limit and does not validate the tags, so that a damaged
file can crash the interpreter. The sizes and the tags are therefore checked first.
"""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._base.notices import notify
from . import _limits
from ._limits import FileError, check_bytes, check_values, decoding, read_bytes
from ._sheet import Declared
from ._variables import Table, Unreadable, Variables, Vector

_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_TEXT_TYPES = {1, 2, 4, 16, 17, 18}
_CELL, _CHAR, _SPARSE, _NUMERIC, _OPAQUE = 1, 4, 5, range(6, 16), 17
_COMPLEX_FLAG = 0x800
_DEEPEST = 4


def read_mat(path: Path) -> Variables:
    """Return the variables in the file, and the fields of its structures."""
    with _limits.opened(path) as file:
        version = file.read(128)[124:]
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">", b"\x00\x02IM": "hdf5"}.get(version)
    if order is None:
        raise FileError(
            f"{path}: this is not a MATLAB file of version 5 to 7.3. In MATLAB or Octave, write "
            "it with save(..., '-v7')."
        )
    found: dict[tuple[str, ...], Vector | Table | Unreadable] = {}

    def add(key: tuple[str, ...], item: Any) -> None:
        is_structure = isinstance(item, np.ndarray) and item.dtype.names and item.size == 1
        if is_structure and len(key) < _DEEPEST:
            for name in item.dtype.names:
                add((*key, name), item[name].item())
        else:
            found[key] = _convert(item)

    with decoding(path, "MATLAB"):
        names = _checked_hdf5(path) if order == "hdf5" else _checked_version_5(path, order)
        for name, item in _load(path, names).items():
            add((name,), item)
    return found


def _load(path: Path, names: list[str]) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with pd.option_context("future.infer_string", True):  # The import would leave it changed.
            from matio import load_from_mat

        try:
            loaded = load_from_mat(path)
        except Exception:
            if len(names) < 2:
                raise
            loaded = dict.fromkeys(names)
            for name in names:  # Read the others even if one has an unknown class.
                with suppress(Exception):
                    loaded[name] = load_from_mat(path, variable_names=[name])[name]
    if any("timezone" in str(one.message) for one in caught):
        notify(
            f"{path}: dates that have a time zone are read as UTC. To keep the local clock, set "
            "their TimeZone to '' in MATLAB."
        )
    return {name: loaded[name] for name in names}


def _convert(item: Any) -> Vector | Table | Unreadable:
    if isinstance(item, pd.DataFrame):
        if item.index.dtype.kind in "mM":  # A timetable.
            item = item.reset_index()
        columns = [(str(name), _convert(_values_of(item[name]))) for name in item]
        rows = None if item.index.dtype.kind == "i" else list(map(str, item.index))
        return Table([(name, x) for name, x in columns if not isinstance(x, Table)], rows)
    if isinstance(item, pd.Categorical):
        levels = tuple(map(str, item.categories))
        return Vector(np.array([*levels, ""], object)[item.codes], declared=Declared(levels=levels))
    if sparse.issparse(item) and math.prod(item.shape) <= _limits.MAX_VALUES:
        item = item.toarray()
    if not isinstance(item, np.ndarray):
        return Unreadable("a MATLAB object")
    if item.dtype.names:
        fields = [(name, _convert(item[name].ravel())) for name in item.dtype.names]
        return Table([(name, x) for name, x in fields if not isinstance(x, Table)], ())
    if item.dtype.kind != "O":
        return Vector(item, declared=Declared(is_text=item.dtype.kind in "UT"))
    cells = [np.asarray(cell) for cell in item.ravel()]
    if any(cell.size > 1 or cell.dtype.names for cell in cells):
        return Unreadable("a cell array of arrays")
    plain = np.array([cell.item() if cell.size else None for cell in cells], dtype=object)
    plain = plain.reshape(item.shape)
    if plain.ndim == 2 and min(plain.shape) > 1 and all(isinstance(x, str) for x in plain[0]):
        # A sheet as readcell gives it.
        return Table([(column[0], Vector(column[1:])) for column in plain.T], ())
    return Vector(plain)


def _values_of(column: pd.Series) -> Any:
    return column.array if isinstance(column.dtype, pd.CategoricalDtype) else column.to_numpy()


def _checked_hdf5(path: Path) -> list[str]:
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


def _checked_version_5(path: Path, order: str) -> list[str]:
    names, size = [], 0
    for kind, body in _elements(memoryview(read_bytes(path))[128:], order):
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
            end = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(end, len(data)):
            raise ValueError("a variable ends early")
        yield kind, data[start : start + size]
        position = end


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
