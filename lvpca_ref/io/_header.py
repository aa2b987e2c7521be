"""From rows to a sheet: skip a title, find the header, and drop what is not data."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._base.arrays import Indices
from ._limits import FileError, check_cells
from ._names import is_usual
from ._numbers import is_missing, is_number
from ._sheet import Row, Sheet, Source, tidy

_SAMPLE = 60  # The rows from which the form of the table is judged.
_CELLS_PER_CHUNK = 100_000


def build_sheet(
    source: Source | Sheet, decimal: str | None = None, *, plain: bool = False
) -> Sheet:
    """Collect the rows. The first below any title is the header, unless it is all numbers.

    Where `plain` numbers are expected, one number in that row is enough to make it data.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if isinstance(source, Sheet):
        return _without_extras(replace(source, decimal=decimal))
    rows = table_rows(source)
    top = list(islice(rows, _SAMPLE))
    is_data = _is_numeric(top[0][1]) or (plain and any(map(is_number, _filled(top[0][1]))))
    no_corner = source.quoted and len(top[0][1]) == len(top[-1][1]) - 1
    if no_corner or (not top[0][1][0].strip() and all(row[0].strip() for _, row in top[1:])):
        is_data &= plain and _is_numeric(top[-1][1])  # Times as names, above row names.
    header = [] if is_data else top.pop(0)[1]
    if not top:
        raise FileError(f"{source.path}: there is a header, but no rows of data below it.")

    names = [tidy(name) for name in header]
    # NumPy writes its header as a comment.
    if names and names[0].startswith("# "):
        names[0] = names[0][2:]
    elif names[:1] == ["#"] and len(names) > len(top[0][1]):
        del names[0]
    if source.delimiter is None:
        width = max(len(header), *(len(row) for _, row in top))
    elif not names:
        width = Counter(len(row) for _, row in top).most_common(1)[0][0]
    elif _header_skips_row_names(source, header, [row for _, row in top]):
        names.insert(0, "")
        width = len(names)
    else:
        while not names[-1] and len(names) > len(top[0][1]):
            names.pop()
        width = len(names)
    names += [""] * (width - len(names)) if names else []

    cells, lines = _collect(source, chain(top, rows), header, width)
    return _without_extras(Sheet(source, tuple(names), cells, lines, decimal))


def table_rows(source: Source) -> Iterator[Row]:
    """The rows below any title that are not empty. There is at least one."""
    rows = (row for row in source.rows if "".join(row[1]).strip())
    top = list(islice(rows, _SAMPLE))
    while len(top) > 1 and _is_title([row for _, row in top]):
        del top[0]
    if not top:
        raise FileError(f"{source.path}: the file is empty.")
    return chain(top, rows)


def _filled(row: list[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _is_numeric(row: list[str]) -> bool:
    return all(is_number(cell) or is_missing(cell) for cell in _filled(row))


def _is_title(rows: list[list[str]]) -> bool:
    """Whether the first row is text that does not span the table."""
    first, second = _filled(rows[0]), _filled(rows[1])
    if _is_numeric(first[:1]):
        return False
    if rows[0][0].startswith("sep="):
        return True
    corner = not rows[0][0].strip() and len(first) == len(rows[0]) - 1  # Above row names.
    if len(first) + corner <= max(len(_filled(row)) for row in rows[1:]) / 2:
        return True
    # A title with delimiters in it: the next row fits the table better, and has no numbers.
    return (
        (len(first) + corner < len(second) or len(rows[0]) > len(rows[1]) == len(rows[-1]))
        and not any(is_number(cell) or is_missing(cell) for cell in second)
        and any(is_number(cell) for cell in _filled(rows[-1]))
    )


def _header_skips_row_names(source: Source, header: list[str], rows: list[list[str]]) -> bool:
    """R's write.table gives the column of row names no cell in the header."""
    return (
        all(len(row) == len(header) + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows)
        # Between commas, the extra cell could as well be the second half of a decimal number.
        and (source.delimiter != "," or source.quoted)
    )


def _collect(
    source: Source, rows: Iterator[Row], header: list[str], width: int
) -> tuple[NDArray[np.object_], Indices]:
    def chunks() -> Iterator[tuple[list[str], list[int]]]:
        cells: list[str] = []
        lines: list[int] = []
        for line, row in rows:
            if row == header:  # Files that were joined end to end repeat it.
                continue
            if len(row) != width:
                if row[0].startswith("# "):
                    continue
                row = _fit_to_width(source, line, row, width)
            cells += row
            lines.append(line)
            if len(cells) >= _CELLS_PER_CHUNK:
                yield cells, lines
                cells, lines = [], []
        yield cells, lines

    blocks, numbers, count = [], [], 0
    for cells, lines in chunks():
        count += len(cells)
        check_cells(source.path, count)
        # Equal cells share one string, which is what keeps a long table small in memory.
        codes, distinct = pd.factorize(np.array(cells, dtype=object))
        blocks.append(distinct[codes].reshape(-1, width))
        numbers.append(np.array(lines, dtype=np.intp))
    if not count:
        raise FileError(f"{source.path}: there is a header, but no rows of data below it.")
    return np.concatenate(blocks), np.concatenate(numbers)


def _fit_to_width(source: Source, line: int, row: list[str], width: int) -> list[str]:
    if not _filled(row[width:]) and (len(row) > width or source.delimiter is None):
        return row[:width] + [""] * (width - len(row))
    advice = (
        "The file may be cut short. If not, complete or remove the line."
        if len(row) < width
        else "Give every column a name, and put quotes around cells that contain the delimiter."
    )
    raise FileError(
        f"{source.path}, {source.unit} {line:,}: the table has {width:,} columns, "
        f"but this {source.unit} has {len(row):,}. {advice}"
    )


def _without_extras(sheet: Sheet) -> Sheet:
    """Drop nameless empty columns, and the row numbers that R and pandas write."""
    cells, names = sheet.cells, list(sheet.names)
    keep = [
        k for k in range(cells.shape[1]) if (names and names[k]) or any(map(str.strip, cells[:, k]))
    ]
    if not names:
        # Within a block of numbers an empty column is a point that is missing in every curve.
        return replace(sheet, cells=cells[:, keep[0] : keep[-1] + 1])
    if not keep:
        return sheet
    first = keep[0]
    if names[first] in ("", "Unnamed: 0"):
        row_names = [text.strip() for text in cells[:, first]]
        counts = any(
            all(text == str(k) for k, text in enumerate(row_names, start)) for start in (0, 1)
        )
        if len(keep) > 1 and (counts or any(is_usual(name, "subject") for name in names)):
            keep.remove(first)
        # Whole numbers may be left over from a larger table, so they are not taken for IDs.
        names[first] = "row_name" if all(map(str.isdigit, row_names)) else "id"
    return replace(
        sheet,
        names=tuple(names[k] or f"(column {k + 1})" for k in keep),
        cells=cells if len(keep) == cells.shape[1] else cells[:, keep],
    )
