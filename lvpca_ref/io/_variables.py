"""The variables of an R, MATLAB or NumPy file in one form, and the choice among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._base.labels import label_text
from ._limits import FileError, check_cells
from ._names import is_usual, listed, role_of
from ._points import read_points
from ._sheet import Declared, Sheet, Source, tidy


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
        """The values as a file of text would have them, with '' where they are missing."""
        flat = np.ma.getdata(self.values).ravel()
        with np.errstate(invalid="ignore"):
            codes, distinct = pd.factorize(
                flat.astype(object) if flat.dtype.kind in "UST" else flat
            )
        codes[np.ma.getmaskarray(self.values).ravel()] = -1
        items = pd.Index(distinct) if flat.dtype.kind in "mM" else np.asarray(distinct).tolist()
        texts = [str(x).upper() if isinstance(x, bool) else label_text(x) for x in items]
        return np.array([*texts, ""], dtype=object)[codes].reshape(self.values.shape)


@dataclass(frozen=True)
class Unreadable:
    """A variable that holds no plain data. `what` completes "it is ..."."""

    what: str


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


def choose(
    path: Path, variables: Variables, name: str | None, want: str, n_axes: int = 0
) -> Sheet | StoredArray:
    """Take the named variable, or the only one that can be the "curves", "table" or "vector".

    Arrays of one shape are joined along a new first axis, if that gives `n_axes`.
    """
    variables = {**variables, **(_tables_of_vectors(variables) if want != "vector" else {})}
    usable = [key for key, found in variables.items() if _suitability(key, found, want)]
    if name is not None:
        keys = [key for key in variables if ".".join(key) == name.replace("$", ".")]
        keys = keys or [key for key in variables if key[-1:] == (name,)]
    else:
        best = max(
            ((_suitability(key, variables[key], want), -len(key)) for key in usable), default=None
        )
        keys = [
            key for key in usable if (_suitability(key, variables[key], want), -len(key)) == best
        ]
        keys = [key for key in keys if key[-1:] == ("Y",)] or keys
        keys = keys or [key for key, x in variables.items() if isinstance(x, Unreadable)][:1]
    alike = name is None and len(keys) > 1 and _are_alike([variables[key] for key in keys])
    if alike and n_axes == (stack := _stacked(keys, variables)).values.ndim:
        return StoredArray(path, stack)
    if len(keys) != 1:
        names = [".".join(key) for key in keys or usable if key]
        if not names:
            raise FileError(
                f"{path}: there is no array of numbers and no table in the file. Save the data as "
                "one array, or as a table with a row for each measurement."
            )
        problem = "there are several variables" if keys else f"there is no variable {name!r}"
        join = " Or join them along a first axis, as in --axes variate,subject,time." * alike
        raise FileError(f"{path}: {problem}. Name one of {listed(names)} with --variable.{join}")
    key, found = keys[0], variables[keys[0]]
    if isinstance(found, Unreadable):
        raise FileError(
            f"{path}: {'.'.join(key) or 'its content'} is {found.what}, which is not read. Save "
            "the data as one array, or as a table with a row for each measurement."
        )
    if isinstance(found, Vector) and want == "table" and 1 in found.labels and not found.axes[2:]:
        found = Table([("", found)], found.labels.get(0))
    if isinstance(found, Table):
        return _as_sheet(path, found)
    near = [other for other in variables if other and other != key and other[:-1] in ((), key[:-1])]
    return StoredArray(
        path, found, {other[-1]: variables[other] for other in sorted(near, key=len)}
    )


def _are_alike(found: list[Any]) -> bool:
    return all(isinstance(one, Vector) for one in found) and all(
        (one.values.shape, one.labels) == (found[0].values.shape, found[0].labels) for one in found
    )


def _stacked(keys: list[tuple[str, ...]], variables: Variables) -> Vector:
    arrays = [found for key in keys if isinstance(found := variables[key], Vector)]
    labels = {axis + 1: names for axis, names in arrays[0].labels.items()}
    return Vector(np.ma.stack([x.values for x in arrays]), {0: [key[-1] for key in keys], **labels})


def _suitability(key: tuple[str, ...], found: Vector | Table | Unreadable, want: str) -> int:
    """Score how well a variable fits `want`, from 0 (not at all) to 4."""
    if isinstance(found, Table):
        return 1 if found.row_names == () else 3 + (want == "table")
    if isinstance(found, Unreadable) or found.values.dtype.kind not in "fiubc":
        return 0
    is_label = bool(key) and role_of(key[-1]) is not None and key[-1].endswith("s")
    if want == "vector":
        return 4 * (found.is_flat and found.values.size > 1 and not is_label)
    if found.is_flat:
        return 3 * (found.values.ndim > 2)
    return 2 if is_label else 3


def _tables_of_vectors(variables: Variables) -> dict[tuple[str, ...], Table]:
    """A list or a structure of equally long vectors is a table too."""
    tables = {}
    for parent in {key[:-1] for key in variables if key}:
        members = {key[-1]: x for key, x in variables.items() if key and key[:-1] == parent}
        columns = [
            (name, Vector(x.values.ravel(), declared=x.declared))
            for name, x in members.items()
            if isinstance(x, Vector) and x.is_flat and x.values.size > 1
        ]
        if len(columns) > 1 and len({x.values.size for _, x in columns}) == 1:
            tables[parent] = Table(columns, row_names=())
    return tables


def _as_sheet(path: Path, table: Table) -> Sheet:
    columns = [
        (name, x) for name, x in table.columns if isinstance(x, Vector) and x.values.ndim < 3
    ]
    check_cells(path, sum(x.values.size for _, x in columns))
    names, blocks, declared = [], [], {}
    if table.row_names:
        counts = list(table.row_names) == [str(k + 1) for k in range(len(table.row_names))]
        name = "" if counts or any(is_usual(name, "subject") for name, _ in columns) else "id"
        columns.insert(0, (name, Vector(np.array(table.row_names, dtype=object))))
    for name, column in columns:
        blocks.append(column.texts())
        if column.values.ndim == 1 or (column.is_flat and column.values.shape[1] == 1 and name):
            names.append(tidy(name))
            declared[names[-1]] = column.declared
        else:  # Functional data often have a whole matrix as one column.
            names += _matrix_names(name, column)
    if len({len(block) for block in blocks}) != 1 or not len(blocks[0]):
        raise FileError(f"{path}: the table is empty, or its columns are not equally long.")
    cells = np.column_stack(blocks)
    left_out = [name for name, _ in table.columns if name not in dict(columns)]
    source = Source(path, (), unit="row", left_out=tuple(left_out))
    return Sheet(source, tuple(names), cells, np.arange(1, len(cells) + 1), declared=declared)


def _matrix_names(name: str, column: Vector) -> list[str]:
    count = column.values.shape[1]
    labels = list(column.labels.get(1, ()))
    if not labels:
        return [f"{name}_{k}" for k in range(1, count + 1)]
    if not name:
        return labels
    # With one stem, such as X or t, the column's own name is the variate's.
    stems = {stem.stem for stem in read_points(None, labels).values()} if count > 2 else {""}
    if len(stems) != 1:
        return [f"{name}_{label}" for label in labels]
    stem = stems.pop()
    rests = [label.removeprefix(stem) for label in labels]
    joined = stem and all(rest[:1] == rests[0][:1] and rest[:1] in "_ :.-" for rest in rests)
    return [f"{name}{'' if joined else '_'}{rest}" for rest in rests]
