"""Square matrices and weights from a file, matched by label where they have any."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.notices import notify
from .._data.curves import Curves
from ._arrays import numbers_of
from ._formats import FilePath, open_file
from ._header import table_rows
from ._limits import FileError
from ._names import listed, role_of, simplified
from ._numbers import is_missing, is_number
from ._points import read_points
from ._sheet import Sheet, Source, tidy
from ._variables import StoredArray, Vector

Names = Sequence[str] | None


def read_matrix(path: FilePath, labels: Sequence[str] | Curves | int) -> Array:
    """Read a square matrix for these replicates, or for the points of these curves."""
    size = _count(labels)
    content = open_file(path)
    if isinstance(content, StoredArray):
        matrix, rows, columns = numbers_of(content), *map(content.array.labels.get, (0, 1))
        columns = columns or _names_beside(content)
    else:
        sheet = _cells(content)
        first, (height, width) = sheet.cells[0], sheet.cells.shape
        has_header = height in (size + 1, width + 1) or _is_header(first)
        has_names = width == height - has_header + 1
        columns = [tidy(cell) for cell in first[int(has_names) :]] if has_header else None
        rows = [tidy(cell) for cell in sheet.cells[int(has_header) :, 0]] if has_names else None
        matrix = _numbers(sheet, int(has_header), int(has_names))
    if rows and columns and list(rows) != list(columns) and set(rows) == set(columns):
        raise FileError(f"{path}: the rows must be in the same order as the columns.")
    # R's make.names alters the names of columns, but not those of rows.
    names = next((x for x in (rows, columns) if x and not _are_automatic(x)), columns or rows)
    order = _order(path, names, labels)
    if matrix.shape != (len(names or range(size)),) * 2 or (order is None and len(matrix) != size):
        found = " x ".join(map(str, matrix.shape))
        raise FileError(f"{path}: a {size} x {size} matrix is needed, but the file has {found}.")
    return matrix if order is None else matrix[np.ix_(order, order)]


def read_vector(path: FilePath, points: Curves | int) -> Array:
    """Read one row or one column of numbers, each with an optional name."""
    size, content = _count(points), open_file(path, want="vector")
    names: Names = None
    if isinstance(content, StoredArray):
        values = numbers_of(content)
        names = next((x for x in content.array.labels.values() if len(x) == values.size), None)
        names = names or _names_beside(content)
    elif len((sheet := _cells(content)).cells) <= 2 < sheet.cells.shape[1]:
        skip = int(sheet.cells.shape[1] == size + 1)
        values = _numbers(sheet, len(sheet.cells) - 1, skip)
        names = [tidy(cell) for cell in sheet.cells[0, skip:]] if len(sheet.cells) == 2 else None
    else:
        skip = int(len(sheet.cells) == size + 1 or _is_header(sheet.cells[0, -1:]))
        values = _numbers(sheet, skip, sheet.cells.shape[1] - 1)
        if sheet.cells.shape[1] > 1:  # A name, or a variate and a time.
            names = ["_".join(map(tidy, row[-3:-1])) for row in sheet.cells[skip:]]
    order = _order(path, names, points)
    if sum(n > 1 for n in values.shape) > 1 or (order is None and values.size != size):
        raise FileError(
            f"{path}: one row or column of {size} numbers is needed, one for each point, but the "
            f"file has {' x '.join(map(str, values.shape))}."
        )
    return values.ravel() if order is None else values.ravel()[order]


def _count(labels: Sequence[str] | Curves | int) -> int:
    if isinstance(labels, Curves):
        return sum(labels.block_sizes)
    return labels if isinstance(labels, int) else len(labels)


def _names_beside(content: StoredArray) -> Names:
    """A vector of labels that is as long as the matrix, or as the vector, in the same file."""
    size = max(content.array.values.shape, default=0)
    for name, other in content.beside.items():
        if not isinstance(other, Vector) or other.values.size != size:
            continue
        if other.values.dtype.kind in "OUST" or role_of(name) == "replicate":
            return [tidy(text) for text in other.texts().ravel()]
    return None


def _cells(content: Source | Sheet) -> Sheet:
    """All the cells, with any header as the first row."""
    if isinstance(content, Sheet):
        cells = np.vstack([np.array(content.names, dtype=object), content.cells])
        return Sheet(content.source, (), cells, np.arange(len(cells)))
    lines, rows = zip(*table_rows(content), strict=True)
    for row in rows:
        while not row[-1].strip():
            row.pop()
    if rows[0][0].startswith("#"):  # NumPy writes its header as a comment.
        rows[0][:1] = [rows[0][0][1:]] if rows[0][0] != "#" else []
    if len(rows[0]) == len(rows[-1]) - 1:  # R gives the row names no cell in the header.
        rows[0].insert(0, "")
    for line, row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise FileError(
                f"{content.path}, {content.unit} {line:,}: there are {len(row)} cells, "
                f"and {len(rows[0])} in the first row."
            )
    return Sheet(content, (), np.array(rows, dtype=object), np.array(lines))


def _is_header(cells: np.ndarray) -> bool:
    texts = [cell.strip() for cell in cells]
    return (
        not texts[0]
        or not (is_number(texts[-1]) or is_missing(texts[-1]))
        or (len(texts) > 1 and texts[0].lower() in ("replicate", "electrode", "channel"))
    )


def _numbers(sheet: Sheet, top: int, left: int) -> Array:
    body = replace(sheet, cells=sheet.cells[top:], lines=sheet.lines[top:])
    values = body.numbers(range(left, sheet.cells.shape[1]))
    for row, column in np.argwhere(np.isnan(values)):
        raise FileError(f"{body.where(row, left + column)}: a number is missing.")
    return values


def _are_automatic(names: Sequence[str]) -> bool:
    """What pandas, R and MATLAB write where there are no names."""
    return any(
        list(names) == [f"{prefix}{k + start}" for k in range(len(names))]
        for prefix, start in (("", 0), ("", 1), ("V", 1), ("X", 1), ("Var", 1))
    )


def _order(path: FilePath, names: Names, labels: Sequence[str] | Curves | int) -> list[int] | None:
    """The position of each label among the file's names, or None to keep the file's order."""
    if names is None or isinstance(labels, int):
        return None
    if isinstance(labels, Curves):
        return None if _are_automatic(names) else _order_of_points(path, names, labels)
    if _are_automatic(names) and len(names) == len(labels) and names[0] == "0" not in labels:
        return None

    def respelled(name: str) -> str:
        return re.sub(r"^x(?=\d)|\W", "", simplified(name))

    for spell in (str, simplified, respelled):
        found, wanted = list(map(spell, names)), list(map(spell, labels))
        if len(set(wanted)) == len(wanted) and all(found.count(name) == 1 for name in wanted):
            return [found.index(name) for name in wanted]
    if _are_automatic(names):
        return None
    raise FileError(
        f"{path}: a {len(labels)} x {len(labels)} matrix for {listed(list(labels))} is needed, "
        f"but the first row is {listed(list(names))}."
    )


def _order_of_points(path: FilePath, names: Sequence[str], curves: Curves) -> list[int] | None:
    groups = read_points(str(path), names)
    order: list[int] = []
    for variate, times in zip(curves.variates, curves.times, strict=True):
        alone = len(groups) == len(curves.variates) == 1
        if group := next(iter(groups.values())) if alone else groups.get(simplified(variate)):
            distance = np.abs(times[:, None] - group.times.values)
            close = distance.min(axis=1) <= 1e-2 * np.diff(times).min(initial=np.ptp(times))
            order += np.array(group.positions)[distance.argmin(axis=1)[close]].tolist()
    if len(order) == sum(curves.block_sizes):
        return order
    notify(
        f"{path}: the names {listed(list(names), 3)} are not those of the points, such as "
        f"'{curves.variates[0]}_{curves.times[0][0]:g}'. The numbers are taken in the file's order."
    )
    return None
