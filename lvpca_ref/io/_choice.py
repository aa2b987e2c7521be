"""Choose among the variables of a file, and turn a table of them into a sheet."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ._cells import Time, UnknownKind, cell_of, cells_of, is_all_text, under
from ._limits import FileError, check_cells
from ._names import is_usual, listed, role_of
from ._points import read_points
from ._sheet import Declared, Sheet, Source, Unreadable, tidy
from ._variables import StoredArray, Table, Variables, Vector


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
        raise FileError(f"{path}: {'.'.join(key) or 'its content'} is {found}")
    if isinstance(found, Vector) and want == "table" and 1 in found.labels and not found.axes[2:]:
        found = Table([("", found)], found.labels.get(0))
    if isinstance(found, Table):
        return as_sheet(path, found)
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


def as_sheet(path: Path, table: Table) -> Sheet:
    """Convert each column to cells. One that cannot be is left out, with the reason."""
    columns = list(table.columns)
    check_cells(path, sum(x.values.size for _, x in columns if isinstance(x, Vector)))
    if table.row_names:
        counts = list(table.row_names) == [str(k + 1) for k in range(len(table.row_names))]
        name = "" if counts or any(is_usual(name, "subject") for name, _ in columns) else "id"
        columns.insert(0, (name, Vector(np.array(table.row_names, dtype=object))))
    names, blocks, left_out = [], [], {}
    declared: dict[str, Declared] = {}
    for name, column in columns:
        cells = column if isinstance(column, Unreadable) else _cells(column)
        if isinstance(column, Unreadable) or isinstance(cells, Unreadable):
            left_out[name] = cells
            continue
        is_single = cells.ndim == 1 or (cells.shape[1] == 1 and name)
        # Functional data often have a whole matrix as one column.
        own = list(map(tidy, [name] if is_single else _matrix_names(name, column)))
        declared |= dict.fromkeys(own, _declared(column))
        names += own
        blocks.append(cells)
    if len({len(block) for block in blocks}) != 1 or not len(blocks[0]):
        raise FileError(f"{path}: the table is empty, or its columns are not equally long.")
    cells = np.column_stack(blocks)
    source = Source(path, (), unit="row", left_out=left_out)
    return Sheet(source, tuple(names), cells, np.arange(1, len(cells) + 1), declared=declared)


def _cells(column: Vector) -> Any:
    advice = "Unnest it, so that each value has a row or a column of its own."
    if column.values.ndim > 2:
        return Unreadable(f"an array of {column.values.ndim} axes", advice)
    try:
        return cells_of(column.values)
    except UnknownKind as kind:
        return Unreadable(f"a list of values of type {kind}", advice)
    except (ValueError, OverflowError):
        return Unreadable("a column of times beyond the calendar", "Correct those times.")


def _declared(column: Vector) -> Declared:
    values = np.ma.getdata(column.values)
    is_text = values.dtype.kind in "UST" or (
        values.dtype.kind == "O"
        and (
            is_all_text(values)
            or all(isinstance(x, str | bytes) or not cell_of(x) for x in values.flat)
        )
    )
    return replace(column.declared, is_text=is_text, is_single=values.dtype == np.float32)


def _matrix_names(name: str, column: Vector) -> list[str]:
    count = column.values.shape[1]
    labels = list(column.labels.get(1, ()))
    if not labels:
        return [f"{name}_{k}" for k in range(1, count + 1)]
    if not name:
        return labels
    if all(isinstance(label, Time) for label in labels):
        return [under(name, label) for label in labels]
    # With one stem, such as X or t, the column's own name is the variate's.
    stems = {stem.stem for stem in read_points(None, labels).values()} if count > 2 else {""}
    if len(stems) != 1:
        return [f"{name}_{label}" for label in labels]
    stem = stems.pop()
    rests = [label.removeprefix(stem) for label in labels]
    joined = stem and all(rest[:1] == rests[0][:1] and rest[:1] in "_ :.-" for rest in rests)
    return [f"{name}{'' if joined else '_'}{rest}" for rest in rests]
