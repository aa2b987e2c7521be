"""Square matrices and weights that a user supplies in a file."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from ._formats import FilePath, open_file
from ._header import table_rows
from ._limits import FileError
from ._names import listed, simplified
from ._numbers import is_number
from ._sheet import Row, Sheet, Source, tidy


def read_matrix(path: FilePath, labels: Sequence[str] | int) -> Array:
    """Read a square matrix. If the file labels its columns, put it in the order of `labels`."""
    size = labels if isinstance(labels, int) else len(labels)
    content = open_file(path)
    order = list(range(size))
    if isinstance(content, Source):
        rows = _rows(content)
        if len(rows) == size + 1:
            header = [tidy(cell) for cell in rows.pop(0)[1]][-size:]
            if rows[0][1][size:]:
                _check_row_names(path, header, [tidy(row[0]) for _, row in rows])
                rows = [(line, row[1:]) for line, row in rows]
            if not isinstance(labels, int):
                order = _order(path, header, labels)
        matrix = _numbers(content, rows)
    else:
        matrix = content.numbers()
    if matrix.shape != (size, size):
        found = " x ".join(map(str, matrix.shape))
        raise FileError(f"{path}: a {size} x {size} matrix is needed, but the file has {found}.")
    return matrix[np.ix_(order, order)]


def read_vector(path: FilePath, size: int) -> Array:
    """Read one row or one column of numbers, below an optional header."""
    content = open_file(path)
    if isinstance(content, Source):
        rows = _rows(content)
        has_header = len(rows) > 1 and not is_number(rows[0][1][0].strip())
        values = _numbers(content, rows[has_header:])
    else:
        values = content.numbers()
    if values.squeeze().shape != (size,):
        raise FileError(
            f"{path}: one row or column of {size} numbers is needed, one for each point, but the "
            f"file has {' x '.join(map(str, values.shape))}."
        )
    return values.ravel()


def _rows(source: Source) -> list[Row]:
    rows = list(table_rows(source))
    for _, row in rows:
        while not row[-1].strip():
            row.pop()
    return rows


def _numbers(source: Source, rows: list[Row]) -> Array:
    for line, row in rows:
        if len(row) != len(rows[0][1]):
            raise FileError(
                f"{source.path}, {source.unit} {line:,}: there are {len(row)} cells, "
                f"and {len(rows[0][1])} in the first row."
            )
    cells = np.array([row for _, row in rows], dtype=object)
    sheet = Sheet(source, (), cells, np.array([line for line, _ in rows]))
    values = sheet.numbers(range(cells.shape[1]))
    if np.isnan(values).any():
        raise FileError(f"{sheet.where(*np.argwhere(np.isnan(values))[0])}: a number is missing.")
    return values


def _check_row_names(path: FilePath, header: list[str], names: list[str]) -> None:
    if names != header and set(names) == set(header):
        raise FileError(f"{path}: the rows must be in the same order as the columns.")


def _order(path: FilePath, header: list[str], labels: Sequence[str]) -> list[int]:
    if sorted(header) == sorted(labels):
        return [header.index(label) for label in labels]
    found, wanted = ([simplified(name) for name in names] for names in (header, labels))
    if sorted(found) == sorted(set(wanted)):
        return [found.index(name) for name in wanted]
    if header == [f"V{k + 1}" for k in range(len(labels))]:  # What R writes for no names.
        return list(range(len(labels)))
    raise FileError(
        f"{path}: a {len(labels)} x {len(labels)} matrix for {listed(list(labels))} is needed, "
        f"but the first row is {listed(header)}."
    )
