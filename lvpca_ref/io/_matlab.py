"""MATLAB files, versions 5 to 7.3, with their strings, tables and structures."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import loadmat
from scipy.io.matlab import MatlabOpaque

from .._base.notices import notify
from . import _limits
from ._cells import UnknownKind, cells_of, stamp_cells
from ._frames import table_of
from ._limits import FileError, decoding
from ._matlab_checks import checked_hdf5, checked_version_5
from ._sheet import Unreadable
from ._variables import Table, Variables, Vector, factor

_INSTALL = (
    'It needs mat-io: in a clone of lvpca-ref, run pip install ".[matlab]". Or save plain arrays '
    "and cells with save(..., '-v7')."
)
_DEEPEST = 4


def read_mat(path: Path) -> Variables:
    """Return the variables in the file, and the fields of its structures."""
    with _limits.opened(path) as file:
        version = file.read(128)[124:]
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">", b"\x00\x02IM": "hdf5"}.get(version)
    if order is None:
        raise FileError(
            f"{path}: this is a MATLAB file of version 4, or none at all. In MATLAB or Octave, "
            "write it with save(..., '-v7')."
        )
    found: dict[tuple[str, ...], Vector | Table | Unreadable] = {}

    def add(key: tuple[str, ...], item: Any) -> None:
        is_structure = isinstance(item, np.ndarray) and item.dtype.names and item.size == 1
        if is_structure and not isinstance(item, MatlabOpaque) and len(key) < _DEEPEST:
            for name in item.dtype.names:
                add((*key, name), item[name].item())
        else:
            found[key] = _convert(item)

    with decoding(path, "MATLAB"):
        names = checked_hdf5(path) if order == "hdf5" else checked_version_5(path, order)
        loaded, had_zones = _load(path, names, order == "hdf5")
        for name, item in loaded.items():
            add((name,), item)
    if not had_zones:
        return found
    notify(f"{path}: dates that have a time zone are read as UTC. Name it with --time-zone.")
    return {key: _in_utc(variable) for key, variable in found.items()}


def _load(path: Path, names: list[str], is_hdf5: bool) -> tuple[dict[str, Any], bool]:
    """The variables, and whether any dates had a time zone, which the library drops."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load = _loader(path, is_hdf5)
        try:
            loaded = load(path)
        except Exception:
            if len(names) < 2:
                raise
            loaded = dict.fromkeys(names)
            for name in names:  # Read the others even if one has an unknown class.
                with suppress(Exception):
                    loaded[name] = load(path, variable_names=[name])[name]
    had_zones = any("timezone" in str(one.message) for one in caught)
    return {name: loaded.get(name) for name in names}, had_zones


def _loader(path: Path, is_hdf5: bool) -> Any:
    """mat-io, or SciPy for the versions of Python on which mat-io would have to be compiled."""
    try:
        with pd.option_context("future.infer_string", True):  # The import would leave it changed.
            from matio import load_from_mat
    except ImportError:
        if is_hdf5:
            raise FileError(f"{path}: this is a MATLAB file of version 7.3. {_INSTALL}") from None
        return loadmat
    return load_from_mat


def _convert(item: Any) -> Vector | Table | Unreadable:
    if isinstance(item, pd.DataFrame):
        table = table_of(item)
        return replace(table, columns=[(name, _column(x)) for name, x in table.columns])
    if isinstance(item, pd.Categorical):
        return factor(item.codes, list(map(str, item.categories)))
    if sparse.issparse(item) and math.prod(item.shape) <= _limits.MAX_VALUES:
        item = item.toarray()
    if isinstance(item, MatlabOpaque) or (item is None and not find_spec("matio")):
        return Unreadable("a MATLAB string, table, date or other object", _INSTALL)
    if not isinstance(item, np.ndarray):
        return Unreadable(f"a MATLAB object of class {getattr(item, 'classname', 'unknown')}")
    if item.dtype.names:
        return Table([(name, _column(Vector(item[name].ravel()))) for name in item.dtype.names], ())
    if item.dtype.kind != "O":
        return Vector(item)
    plain = np.empty(item.shape, dtype=object)
    for place, content in np.ndenumerate(item):
        if (cell := np.asarray(content)).size > 1 or cell.dtype.names:
            return Unreadable("a cell array of arrays or objects")
        plain[place] = cell.flat[0] if cell.size else None
    try:
        cells_of(plain)
    except UnknownKind as kind:
        return Unreadable(f"a cell array of objects of type {kind}")
    if plain.ndim == 2 and min(plain.shape) > 1 and all(isinstance(x, str) for x in plain[0]):
        # A sheet as readcell gives it.
        return Table([(str(column[0]), Vector(column[1:])) for column in plain.T], ())
    return Vector(plain)


def _column(column: Any) -> Vector | Unreadable:
    """Unpack a column of cells."""
    if column.declared.levels is not None:
        return column
    found = _convert(column.values)
    return Unreadable("a structure") if isinstance(found, Table) else found


def _in_utc(found: Any) -> Any:
    """Mark the time stamps in a variable as UTC."""
    if isinstance(found, Table):
        return replace(found, columns=[(name, _in_utc(x)) for name, x in found.columns])
    if isinstance(found, Unreadable) or found.values.dtype.kind != "M":
        return found
    cells = stamp_cells(pd.DatetimeIndex(found.values.ravel(), tz="UTC"))
    return Vector(cells.reshape(found.values.shape))
