"""R's RData and rds files: data frames become tables, and matrices stay arrays."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.labels import label_text
from ._limits import FileError, check_cells, check_values, decoding
from ._sheet import Source
from ._stored import StoredArray, choose


class _Frame:
    def __init__(self, columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> None:
        self.columns, self.row_names = columns, attributes["row.names"]


def open_r(path: Path, data: bytes, name: str | None) -> Source | StoredArray:
    """Return the named object, or the only data frame or array in the file."""
    with decoding(path, "R data"):
        content = _parse(path, data)
        # A workspace also holds functions and models, which may be beyond the converter.
        usable = {
            key: value
            for key, value in (_entries(content) or {path.stem: content}).items()
            if {"dim", "row.names"} & set(_entries(value.attributes))
        }
        chosen = _convert(usable[choose(path, list(usable), name)])
        return _as_table(path, chosen) if isinstance(chosen, _Frame) else _as_array(path, chosen)


def _parse(path: Path, data: bytes) -> Any:
    import rdata

    def bounded(expand: Any) -> Any:
        def checked(state: Any) -> Any:  # R stores 1:1e9 in three numbers.
            check_values(path, int(state.value[0]), "a sequence")
            return expand(state)

        return checked

    if not data.startswith((b"RD", b"X\n", b"A\n", b"A\r\n", b"B\n")):
        raise FileError(f"{path}: this is not an R data file. Write it with save() or saveRDS().")
    expanders = {
        key: bounded(expand) if key.startswith(b"compact") else expand
        for key, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # That an rds file is an rds file.
        return rdata.parser.parse_data(data, altrep_constructor_dict=expanders).object


def _entries(pairs: Any) -> dict[str, Any]:
    """The named entries of a linked list, in which R keeps a workspace and all attributes."""
    entries = {}
    while pairs is not None and pairs.info.type.name == "LIST":
        symbol = pairs.tag.referenced_object or pairs.tag
        entries[symbol.value.value.decode(errors="replace")], pairs = pairs.value
    return entries


def _convert(content: Any) -> Any:
    import rdata

    classes: dict[Any, Any] = {"data.frame": _Frame, "factor": _factor, "ordered": _factor}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # One for each class, such as a tibble, that has no reader.
        return rdata.conversion.convert(content, classes, default_encoding="utf-8")


def _factor(codes: Any, attributes: Mapping[str, Any]) -> Any:
    return np.array([None, *attributes["levels"]], dtype=object)[np.ma.filled(codes, 0)]


def _plain(values: Any) -> Any:
    return values.values if hasattr(values, "coords") else np.asanyarray(values)


def _texts(values: Any) -> list[str]:
    def text(value: Any) -> str:
        if value is None or value != value:
            return ""
        if isinstance(value, bool):
            return str(value).upper()
        return label_text(value)

    return [text(value) for value in values.tolist()]


def _as_table(path: Path, frame: _Frame) -> Source:
    arrays = {str(name): _plain(values) for name, values in frame.columns.items()}
    check_cells(path, sum(values.size for values in arrays.values()))
    columns = []
    if np.asarray(frame.row_names).dtype.kind in "UO":
        columns.append(["", *_texts(np.asarray(frame.row_names))])
    for name, values in arrays.items():
        if values.ndim == 2:  # Functional data in R often has a whole matrix as one column.
            columns += [[f"{name}_{k}", *_texts(one)] for k, one in enumerate(values.T, 1)]
        else:
            columns.append([name, *_texts(values)])
    if len({len(column) for column in columns}) > 1:
        raise FileError(f"{path}: the columns of the data frame are not equally long.")
    return Source(path, enumerate(map(list, zip(*columns, strict=True))), unit="row")


def _as_array(path: Path, array: Any) -> StoredArray:
    labels = {}
    if array.ndim == 4 and hasattr(array, "coords"):
        for role, axis in zip(("subjects", "replicates", "variates", "times"), array.dims):  # noqa: B905
            if axis in array.coords:
                labels[role] = array.coords[axis].values
    return StoredArray(path, _plain(array), labels)
