"""What R's classes and attributes make of a vector. A class that is not known here is refused."""

from typing import Any

import numpy as np
import pandas as pd

from ._cells import Curve, cells_of, stamp_cells
from ._sheet import Declared, Unreadable
from ._times import DAY, UNITS
from ._variables import Vector, factor, from_epoch, labelled

# These leave the numbers as they are, or are dealt with below.
_KNOWN = """
    numeric double integer character logical matrix array AsIs vctrs_vctr table xtabs ftable glue
    noquote poly ts mts zoo zooreg xts yearmon yearqtr units Duration factor ordered integer64
    haven_labelled haven_labelled_spss labelled labelled_spss avector difftime hms ITime times
    Date IDate dates chron POSIXct POSIXt
"""
_ADVICE = {
    "Period": "period_to_seconds()",
    "tfb": "tfd()",
    "fd": "eval.fd()",
    "fdSmooth": "eval.fd()",
}


def text_of(char: Any) -> str:
    try:
        return str((char.value or b"").decode())
    except UnicodeDecodeError:
        return str(char.value.decode("cp1252", errors="replace"))


def entries_of(pairs: Any) -> dict[str, Any]:
    """The named entries of a linked list, in which R keeps a workspace and all attributes."""
    entries = {}
    while pairs is not None and pairs.info.type.name == "LIST":
        symbol = pairs.tag.referenced_object or pairs.tag
        entries[text_of(symbol.value)], pairs = pairs.value
    return entries


def attributes_of(item: Any) -> dict[str, Any]:
    return {name: _plain(value) for name, value in entries_of(item.attributes).items()}


def members_of(item: Any) -> dict[str, Any]:
    """The named members of a list."""
    return dict(zip(attributes_of(item).get("names", ()), item.value, strict=False))


def floats_of(item: Any) -> Any:
    """Numbers, with NaN for NA. NULL has none."""
    with np.errstate(invalid="ignore"):  # NA is a signalling NaN.
        return np.ma.filled(np.ma.asarray([] if item.value is None else item.value) * 1.0, np.nan)


def vector_of(item: Any) -> Vector | Unreadable:
    """Convert anything but a data frame."""
    kind, attributes = item.info.type.name, attributes_of(item)
    classes = attributes.get("class", [])
    if "tfd" in classes and {"tfd_reg", "tfd_irreg"} & set(classes):
        return _curves(item, attributes)
    if "POSIXlt" in classes:
        return _clock_times(members_of(item))
    if kind not in ("STR", "INT", "REAL", "LGL", "CPLX") or not _is_known(classes):
        if not classes:
            what = "a list of separate curves or vectors" if kind == "VEC" else None
            return Unreadable(what or "an R object without data")
        way = next((_ADVICE[x] for x in classes if x in _ADVICE), "as.numeric() or as.character()")
        return Unreadable(f"an object of class {classes[0]}", f"Convert it in R, as with {way}.")

    flat = _flat(item, attributes, classes)
    values, axes = flat.values, []
    labels = {0: attributes["names"]} if "names" in attributes else {}
    if "dim" in attributes:
        values, labels = values.reshape(attributes["dim"].tolist(), order="F"), {}
    if (names := attributes.get("dimnames")) is not None:
        labels = {k: _plain(x) for k, x in enumerate(names.value) if x.info.type.name == "STR"}
        axes = attributes_of(names).get("names", [])
    if values.ndim == 2 and (times := _times_of_series(item, len(values))) is not None:
        labels, axes = labels | {0: times}, ["time", "subject"]
    return Vector(values, labels, axes or [""] * values.ndim, flat.declared)


def _is_known(classes: list[str]) -> bool:
    """A subclass of a factor or a date is one. A subclass of "numeric" may mean anything."""
    return {*classes} <= {*_KNOWN.split()} or bool({"factor", "Date", "POSIXct"} & {*classes})


def _plain(item: Any) -> Any:
    if item.info.type.name == "STR":
        return [text_of(char) for char in item.value]
    return item.value if isinstance(item.value, np.ndarray) else item


def _flat(item: Any, attributes: dict[str, Any], classes: list[str]) -> Vector:
    if isinstance(values := _plain(item), list):
        values = np.array(values, dtype=object)
    if "factor" in classes:
        return factor(np.ma.filled(values, 0) - 1, attributes["levels"])
    if "integer64" in classes:  # The bits of a whole number, kept in a double.
        return Vector(np.ma.masked_equal(values.view(np.int64), np.iinfo(np.int64).min))
    if "POSIXct" in classes:
        return _stamps(values, attributes.get("tzone", [""])[0])
    if {"Date", "dates"} & {*classes}:
        month, day, year = map(int, attributes.get("origin", (1, 1, 1970)))  # chron has its own.
        return Vector(from_epoch(values, f"{year:04}-{month:02}-{day:02}", DAY))
    if {"hms", "ITime", "times"} & {*classes}:
        return Vector(from_epoch(values, None, DAY if "times" in classes else 1.0))
    if {"difftime", "Duration", "units"} & {*classes}:
        return Vector(values, declared=Declared(unit=UNITS.get(_unit(attributes))))
    return _with_value_labels(values, attributes, entries_of(item.attributes).get("labels"))


def _unit(attributes: dict[str, Any]) -> str:
    given = attributes.get("units", ["s"])
    if isinstance(given, list):
        return str(given[0])
    above, below = map(_plain, given.value)  # The package units keeps a fraction.
    return "" if len(below) else "".join(above)


def _with_value_labels(values: Any, attributes: dict[str, Any], labels: Any) -> Vector:
    """haven keeps the missing codes and the value labels of SPSS, Stata and SAS as attributes."""
    if "na_values" in attributes:
        values = np.ma.masked_where(np.isin(values, attributes["na_values"]), values)
    if "na_range" in attributes:
        values = np.ma.masked_inside(values, *attributes["na_range"])
    names = () if labels is None else attributes_of(labels).get("names", ())
    return labelled(values, dict(zip(_plain(labels), names, strict=True)) if names else {})


def _stamps(seconds: Any, zone: str) -> Vector:
    utc = pd.DatetimeIndex(from_epoch(seconds, "1970-01-01", 1.0), tz="UTC")
    try:
        return Vector(stamp_cells(utc.tz_convert(zone or "unknown")))
    except (KeyError, ValueError):
        return Vector(stamp_cells(utc), declared=Declared(zone_is_lost=True))


def _clock_times(parts: dict[str, Any]) -> Vector:
    year, month, day, hour, minute, second = (
        floats_of(parts[name]) for name in ("year", "mon", "mday", "hour", "min", "sec")
    )
    months = (12 * (year - 70) + month).astype("m8[M]") + np.datetime64("1970-01")
    seconds = DAY * (day - 1) + 3600 * hour + 60 * minute + second
    return Vector(months.astype("M8[us]") + from_epoch(seconds, None, 1.0))


def _times_of_series(item: Any, count: int) -> list[str] | None:
    """The times of a matrix that has a time series in each column."""
    attributes = attributes_of(item)
    if "tsp" in attributes:
        first, last, _ = attributes["tsp"]
        return [f"{time:.12g}" for time in np.linspace(first, last, count)]
    if "zoo" not in attributes.get("class", ()):
        return None
    index = entries_of(item.attributes)["index"]
    if "xts" in attributes["class"]:
        return list(_stamps(index.value, attributes_of(index).get("tzone", [""])[0]).values)
    return list(cells_of(x.values)) if isinstance(x := vector_of(index), Vector) else None


def _curves(item: Any, attributes: dict[str, Any]) -> Vector:
    """tidyfun keeps the times once for all curves, or beside the values of each."""
    cells = np.empty(len(item.value), dtype=object)
    shared = floats_of(attributes["arg"].value[0]) if "tfd_reg" in attributes["class"] else None
    for k, curve in enumerate(item.value):
        if curve.info.type.name == "VEC":
            times, values = map(floats_of, curve.value)
        else:
            times, values = shared, floats_of(curve)
        if times is None or (values.size != times.size and np.isnan(values).all()):
            times = values = np.empty(0)  # A missing curve is NULL, or a single NA.
        if values.size != times.size:
            raise ValueError("a curve's times and values differ in number")
        cells[k] = Curve(times, values)
    return Vector(cells, {0: attributes["names"]} if "names" in attributes else {}, [""])
