"""The variables of any binary file in one form."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._base.labels import natural_key
from ._cells import cell_of, cells_of
from ._sheet import Declared, Unreadable


@dataclass(frozen=True)
class Vector:
    """An array of any shape, with the labels along each axis and the names of the axes."""

    values: Any
    labels: Mapping[int, Sequence[str]] = field(default_factory=dict)
    axes: Sequence[str] = ()
    declared: Declared = field(default_factory=Declared)

    @property
    def is_flat(self) -> bool:
        return sum(size > 1 for size in self.values.shape) < 2

    def texts(self) -> Any:
        """The cells, with a factor's labels for its codes."""
        cells, named = cells_of(self.values), self.declared.value_labels
        if self.declared.levels is None or not named:
            return cells
        return np.array([named.get(x, x) for x in cells.flat], dtype=object).reshape(cells.shape)


def factor(codes: Any, levels: Sequence[str]) -> Vector:
    """Labels from their positions among `levels`, where -1 is missing."""
    cells = np.full(len(levels) + 1, "", dtype=object)
    cells[:-1] = levels
    return Vector(cells[codes], declared=Declared(levels=tuple(levels)))


def labelled(values: Any, value_labels: Mapping[Any, str]) -> Vector:
    """Codes with names, as in SPSS and Stata. They are a factor if every code has one."""
    named = {cell_of(code): label for code, label in value_labels.items()}
    named.pop("", None)
    if not named:
        return Vector(values)
    uses = Counter(named.values())
    named = {code: x if x and uses[x] == 1 else f"{x} ({code})" for code, x in named.items()}
    levels = None
    if set(cells_of(values).flat) <= {"", *named}:
        levels = tuple(named[code] for code in sorted(named, key=natural_key))
    return Vector(values, declared=Declared(levels, named))


def from_epoch(counts: Any, start: str | None, seconds: float) -> Any:
    """Time stamps from counts of so many seconds since `start`, or else durations."""
    with np.errstate(invalid="ignore"):
        counts = np.ma.filled(np.ma.masked_invalid(counts).astype(float), np.nan)
        # A double holds no microseconds of a count over centuries.
        if start is None:
            return np.round(counts * seconds * 1e6).astype("m8[us]")
        return np.datetime64(start) + np.round(counts * seconds * 1e3).astype("m8[ms]")


@dataclass(frozen=True)
class Table:
    """Named columns, of which some may be matrices."""

    columns: Sequence[tuple[str, Vector | Unreadable]]
    row_names: Sequence[str] | None = None


@dataclass(frozen=True)
class StoredArray:
    """The array that was chosen, and the other variables beside it."""

    path: Path
    array: Vector
    beside: Mapping[str, Vector | Table | Unreadable] = field(default_factory=dict)


# A variable inside lists or structures has their names before its own.
Variables = Mapping[tuple[str, ...], Vector | Table | Unreadable]
