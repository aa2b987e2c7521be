"""The variables of R's RData and rds files: data frames, arrays, and lists of those."""

from pathlib import Path
from typing import Any

import numpy as np

from ._cells import Curve, cells_of
from ._limits import decoding
from ._rparser import parse
from ._rvectors import attributes_of, entries_of, floats_of, members_of, vector_of
from ._sheet import Unreadable
from ._variables import Table, Variables, Vector

_DEEPEST = 4
_ONE_OBJECT = {"data.frame", "fd", "fdSmooth", "POSIXlt", "tf"}  # Their members are no variables.


def read_r(path: Path, data: bytes) -> Variables:
    """Return the objects in the file, and those inside its lists."""
    found: dict[tuple[str, ...], Vector | Table | Unreadable] = {}

    def add(key: tuple[str, ...], item: Any) -> None:
        classes = attributes_of(item).get("class", ())
        is_list = item.info.type.name == "VEC" and not _ONE_OBJECT.intersection(classes)
        members = members_of(item) if is_list else {}
        if {"Ly", "Lt"} <= set(members):
            found[key] = _separate_curves(members)
        elif members and len(key) < _DEEPEST:
            for name, member in members.items():
                add((*key, name), member)
        elif "data.frame" in classes:
            found[key] = _data_frame(item)
        else:
            found[key] = _alone(key, vector_of(item))

    with decoding(path, "R data"):
        content = parse(path, data)
        for name, item in entries_of(content).items():
            add((name,), item)
        if content.info.type.name != "LIST":  # An rds file holds one object, without a name.
            add((), content)
    return found


def _data_frame(item: Any) -> Table:
    attributes = attributes_of(item)
    columns = zip(attributes.get("names", ()), map(vector_of, item.value), strict=True)
    rows = attributes.get("row.names")
    return Table(list(columns), rows if isinstance(rows, list) else None)


def _alone(key: tuple[str, ...], found: Vector | Unreadable) -> Vector | Table | Unreadable:
    """tidyfun's curves outside a data frame have their names, or numbers, as subjects."""
    if isinstance(found, Unreadable) or not isinstance(next(found.values.flat, None), Curve):
        return found
    subjects = np.array(found.labels.get(0, range(1, found.values.size + 1)))
    return Table([("subject", Vector(subjects)), (key[-1] if key else "1", found)])


def _separate_curves(members: dict[str, Any]) -> Table | Unreadable:
    """The package fdapace has a list of each subject's values, and one of their times."""
    y, t = ([vector_of(x) for x in members[name].value] for name in ("Ly", "Lt"))
    given = members.get("Lid")
    listed = [] if given is None else given.value if given.info.type.name == "VEC" else [given]
    ids = [vector_of(x) for x in listed]
    for part in (*y, *t, *ids):
        if isinstance(part, Unreadable):
            return Unreadable(f"a list that holds {part.what}", part.advice)
    sizes = [len(floats_of(x)) for x in members["Ly"].value]
    names = attributes_of(members["Ly"]).get("names") or range(1, len(y) + 1)
    subjects = _joined(ids).values if ids else np.array(names)
    if [len(x.value) for x in members["Lt"].value] != sizes or len(subjects) != len(sizes):
        return Unreadable("a list whose Ly, Lt and Lid differ in their lengths")
    columns = Vector(subjects.repeat(sizes)), _joined(t), _joined(y)
    return Table(list(zip(("subject", "time", "value"), columns, strict=True)))


def _joined(parts: list[Any]) -> Vector:
    cells = np.concatenate([cells_of(part.values).ravel() for part in parts])
    return Vector(cells, declared=parts[0].declared)
