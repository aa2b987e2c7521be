"""R's RData and rds files, with the names, factors and times that R keeps in attributes."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._base.labels import label_text
from ._limits import decoding
from ._rparser import parse
from ._sheet import Declared
from ._times import UNITS
from ._variables import Table, Unreadable, Variables, Vector

_DEEPEST = 4
_NOT_DATA = {"fd", "fdSmooth", "POSIXlt", "dist"}  # Their arrays are not values at times.


def read_r(path: Path, data: bytes) -> Variables:
    """Return the objects in the file, and those inside its lists."""
    found: dict[tuple[str, ...], Vector | Table | Unreadable] = {}

    def add(key: tuple[str, ...], item: Any) -> None:
        attributes = _attributes(item)
        classes, names = set(attributes.get("class", ())), attributes.get("names")
        is_list = item.info.type.name == "VEC" and not classes & {"data.frame", *_NOT_DATA}
        if is_list and {"Ly", "Lt"} <= set(names or ()):
            found[key] = _separate_curves(dict(zip(names or (), item.value, strict=True)))
        elif is_list and names and len(key) < _DEEPEST:
            for name, member in zip(names, item.value, strict=True):
                add((*key, name), member)
        else:
            found[key] = _convert(item)

    with decoding(path, "R data"):
        content = parse(path, data)
        for name, item in _entries(content).items():
            add((name,), item)
        if content.info.type.name != "LIST":  # An rds file holds one object, without a name.
            add((), content)
    return found


def _entries(pairs: Any) -> dict[str, Any]:
    """The named entries of a linked list, in which R keeps a workspace and all attributes."""
    entries = {}
    while pairs is not None and pairs.info.type.name == "LIST":
        symbol = pairs.tag.referenced_object or pairs.tag
        entries[_text(symbol.value)], pairs = pairs.value
    return entries


def _text(char: Any) -> str:
    try:
        return str((char.value or b"").decode())
    except UnicodeDecodeError:
        return str(char.value.decode("cp1252", errors="replace"))


def _attributes(item: Any) -> dict[str, Any]:
    return {name: _plain(value) for name, value in _entries(item.attributes).items()}


def _plain(item: Any) -> Any:
    if item.info.type.name == "STR":
        return [_text(char) for char in item.value]
    return item.value if isinstance(item.value, np.ndarray) else item


def _separate_curves(members: dict[str, Any]) -> Table | Unreadable:
    """The package fdapace has a list of each subject's values, and one of their times."""
    y, t = ([np.ma.filled(x.value * 1.0, np.nan) for x in members[k].value] for k in ("Ly", "Lt"))
    if list(map(len, y)) != list(map(len, t)):
        return Unreadable("a list whose Ly and Lt differ in their lengths")
    ids = _attributes(members["Ly"]).get("names") or range(1, len(y) + 1)
    if "Lid" in members:
        given = _plain(members["Lid"])
        ids = [_plain(x)[0] for x in given.value] if hasattr(given, "info") else given
    subjects = np.array(list(map(label_text, ids)), dtype=object).repeat(list(map(len, y)))
    columns = {"subject": subjects, "time": np.concatenate(t), "value": np.concatenate(y)}
    return Table([(name, Vector(values)) for name, values in columns.items()])


def _convert(item: Any) -> Vector | Table | Unreadable:
    kind, attributes = item.info.type.name, _attributes(item)
    classes = attributes.get("class", [])
    if kind == "VEC" and "data.frame" in classes:
        rows = attributes.get("row.names")
        columns = [_convert(column) for column in item.value]
        flat = [Unreadable("a table") if isinstance(x, Table) else x for x in columns]
        named = list(zip(attributes.get("names", ()), flat, strict=True))
        return Table(named, rows if isinstance(rows, list) else None)
    if "tfd_reg" in classes:
        times = attributes["arg"].value[0].value
        rows = [np.nan * times if x.value is None else x.value + 0.0 * times for x in item.value]
        return Vector(np.array(rows), {1: [f"{time:.17g}" for time in times]})
    if kind not in ("STR", "INT", "REAL", "LGL", "CPLX") or _NOT_DATA.intersection(classes):
        what = (
            "a list of separate curves or vectors" if kind == "VEC" else "an R object without data"
        )
        return Unreadable(f"an object of class {classes[0]}" if classes else what)

    values, declared = _values(item, attributes)
    labels = {0: attributes["names"]} if "names" in attributes else {}
    axes = []
    if "dim" in attributes:
        values, labels = values.reshape(attributes["dim"].tolist(), order="F"), {}
    if (names := attributes.get("dimnames")) is not None:
        labels = {k: _plain(x) for k, x in enumerate(names.value) if x.info.type.name == "STR"}
        axes = _attributes(names).get("names", [])
    if "tsp" in attributes and values.ndim == 2:  # A time series for each column.
        times = np.linspace(attributes["tsp"][0], attributes["tsp"][1], len(values))
        labels, axes = labels | {0: [f"{time:.12g}" for time in times]}, ["time", "subject"]
    return Vector(values, labels, axes or [""] * values.ndim, declared)


def _values(item: Any, attributes: dict[str, Any]) -> tuple[Any, Declared]:
    values, classes = _plain(item), attributes.get("class", [])
    if isinstance(values, list):
        return np.array(values, dtype=object), Declared(is_text=True)
    if "factor" in classes:
        levels = tuple(attributes["levels"])
        texts = np.array(["", *levels], dtype=object)[np.ma.filled(values, 0)]
        return texts, Declared(levels=levels)
    if "integer64" in classes:  # The bits of a whole number, kept in a double.
        return np.ma.masked_equal(values.view(np.int64), np.iinfo(np.int64).min), Declared()
    if (
        "haven_labelled" in classes
        and np.isin(values[values == values], attributes["labels"]).all()
    ):
        return values, Declared(levels=())
    if not {"Date", "POSIXct", "hms", "ITime", "times"}.intersection(classes):
        unit = attributes["units"][0] if "difftime" in classes else ""
        return values, Declared(unit=UNITS.get(unit))

    per_unit = 86400e3 if {"Date", "times"}.intersection(classes) else 1e3
    with np.errstate(invalid="ignore"):
        numbers = np.ma.filled(np.ma.masked_invalid(values).astype(float), np.nan)
        elapsed = np.round(numbers * per_unit).astype("m8[ms]")
    if not {"Date", "POSIXct", "dates"}.intersection(classes):
        return elapsed, Declared()
    stamps = np.datetime64("1970-01-01") + elapsed
    if "POSIXct" not in classes:
        return stamps, Declared()
    utc = pd.DatetimeIndex(stamps, tz="UTC")
    try:
        local = utc.tz_convert(attributes.get("tzone", [""])[0] or "unknown")
    except (KeyError, ValueError):
        remark = (
            "the times have no known time zone, so they are read as UTC. For local days, set one "
            'in R, as in attr(x, "tzone") <- "Europe/Paris".'
        )
        return stamps, Declared(remark=remark)
    clock = local.tz_localize(None).to_numpy()
    if np.unique((clock - stamps)[~np.isnat(stamps)]).size > 1:  # Summer time begins or ends.
        return np.where(local.isna(), "", local.astype(str).to_numpy(object)), Declared()
    return clock, Declared()
