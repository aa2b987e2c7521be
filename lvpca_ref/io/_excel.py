"""The rows of a worksheet, as the text that a spreadsheet program shows.

openpyxl reads xlsx, because calamine shows neither formulas nor number formats, and gives an
error cell as an empty one. calamine reads the other kinds of workbook.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice, repeat
from pathlib import Path
from typing import Any

from ._cells import Uncalculated, cell_of, under
from ._limits import FileError, check_cells, decoding, open_zip
from ._names import listed
from ._numbers import is_number
from ._sheet import Row, Source

Merged = Sequence[tuple[int, int, int, int]]  # First column, first row, last column, last row.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_HEADER_ROWS = 10
_EPOCH = datetime.datetime(1899, 12, 30)  # Until March 1900, the count is one day ahead of it.


def open_workbook(path: Path, data: bytes, sheet: str | None) -> Source:
    """Return the rows of the named worksheet of an xlsx file, or of the only one with a table."""
    from openpyxl.utils import range_boundaries

    if data.startswith(b"\xd0\xcf"):
        raise FileError(
            f"{path}: this is a workbook with a password, or an xls file under another name. Save "
            "it as xlsx without a password."
        )
    with decoding(path, "Excel"):
        archive = open_zip(path, io.BytesIO(data), table=True)
        if "xl/workbook.xml" not in archive.namelist():
            raise FileError(
                f"{path}: this is a zip archive of {listed(archive.namelist(), 3)}, and no xlsx "
                "workbook. Unpack it, or give it its own ending, such as ods or npz."
            )
        settings = archive.read("xl/workbook.xml")
        if _STRICT.search(settings):
            data = _without_strict_names(archive)
        book = _load(data, formulas=False)
        visible = {one.title: one.sheet_state == "visible" for one in book.worksheets}
        name = _choose(path, visible, sheet, lambda name: book[name].iter_rows(values_only=True))
        xml = archive.read(book[name]._worksheet_path)
        ranges = re.findall(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml)
        merged = [range_boundaries(text.decode()) for text in ranges]
        formulas = _load(data, formulas=True)[name] if re.search(rb"<(\w+:)?f[ >]", xml) else None
    # A program that cannot calculate stores 0 for each result, and asks Excel to do it on opening.
    zero_is_blank = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))

    def rows() -> Iterator[list[str]]:
        written = repeat(()) if formulas is None else formulas.iter_rows()
        for row, sources in zip(book[name].iter_rows(), written, strict=False):
            cells = [_text(cell.value, cell.number_format, book.epoch) for cell in row]
            for k, source in enumerate(sources):
                blank = not cells[k] or (zero_is_blank and cells[k] == "0")
                if source.data_type == "f" and blank and row[k].data_type == "n":
                    cells[k] = Uncalculated(getattr(source.value, "text", source.value))
            yield cells

    return Source(path, _numbered(path, rows(), merged), unit="row")


def open_other_workbook(path: Path, data: bytes, sheet: str | None) -> Source:
    """The same for xls, xlsb and ods."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def cells(name: str) -> Any:
        found = book.get_sheet_by_name(name)
        check_cells(path, (found.total_height + 1) * (found.total_width + 1))
        return found.to_python(skip_empty_area=False)

    with decoding(path, "spreadsheet"):
        if data.startswith(b"PK"):
            open_zip(path, io.BytesIO(data), table=True)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        shown = {one.name: one.visible == SheetVisibleEnum.Visible for one in book.sheets_metadata}
        name = _choose(path, shown, sheet, cells)
        ranges = book.get_sheet_by_name(name).merged_cell_ranges or ()
        merged = [(a[1] + 1, a[0] + 1, b[1] + 1, b[0] + 1) for a, b in ranges]
        rows = ([_text(_as_duration(value)) for value in row] for row in cells(name))
    return Source(path, _numbered(path, rows, merged), unit="row")


def _without_strict_names(archive: zipfile.ZipFile) -> bytes:
    """Strict Open XML differs from the usual kind in the addresses of its namespaces."""
    usual = io.BytesIO()
    with zipfile.ZipFile(usual, "w") as copy:
        for name in archive.namelist():
            address = rb"http://schemas.openxmlformats.org/\1/2006/"
            copy.writestr(name, _STRICT.sub(address, archive.read(name)))
    return usual.getvalue()


def _load(data: bytes, *, formulas: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and extensions, not cells.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas)
    for worksheet in book.worksheets:
        worksheet.reset_dimensions()  # Some programs declare too few rows.
    return book


def _choose(
    path: Path, visible: Mapping[str, bool], name: str | None, rows: Callable[[str], Iterable[Any]]
) -> str:
    def holds_table(title: str) -> bool:
        top = islice(rows(title), 200)
        return sum(sum(cell not in (None, "") for cell in row) > 1 for row in top) > 1

    if name is not None:
        found = [title for title in visible if title.casefold() == name.casefold()]
        problem = f"there is no worksheet {name!r}"
    else:
        shown = [title for title in visible if visible[title]]
        found = list(filter(holds_table, shown)) or shown[:1]
        problem = "it is not clear which worksheet holds the data"
    if len(found) != 1:
        titles = ", ".join(map(repr, visible))
        raise FileError(f"{path}: {problem}. Name one of {titles} with --sheet.")
    return found[0]


def _numbered(path: Path, rows: Iterable[list[str]], merged: Merged) -> Iterator[Row]:
    """Repeat a merged cell in each row that it covers, and join a header of two rows."""
    starting: dict[int, list[tuple[int, int, int]]] = {}
    for left, top, right, bottom in merged:
        starting.setdefault(top, []).append((left - 1, right, bottom))
    running: dict[int, tuple[str, int]] = {}
    header: list[str] = []
    groups: dict[int, str] = {}
    count = 0
    with decoding(path, "Excel"):
        for number, cells in enumerate(rows, 1):
            spans = starting.get(number, [])
            width = max([*running, *groups, *(left for left, _, _ in spans)], default=-1) + 1
            cells += [""] * (width - len(cells))
            count += len(cells) + 1
            check_cells(path, count)
            running = {k: (text, end) for k, (text, end) in running.items() if end >= number}
            running |= {left: (cells[left], end) for left, _, end in spans if end > number}
            for k, (text, _) in running.items():
                cells[k] = text

            wide = [(left, right) for left, right, _ in spans if right - left > 1 and cells[left]]
            if groups and not header:  # The row above named the variates; this one has the times.
                header = [under(groups[k], x) if k in groups else x for k, x in enumerate(cells)]
                continue
            if header:  # pandas gives the names of the index a third row.
                if is_names := not any(cells[min(groups) :]) and not any(map(is_number, cells)):
                    header[: min(groups)] = cells[: min(groups)]
                yield number - 1, header
                header, groups = [], {}
                if is_names:
                    continue
            elif number <= _HEADER_ROWS and len(wide) > 1 and not any(map(is_number, cells)):
                groups = {k: cells[left] for left, right in wide for k in range(left, right)}
                continue
            yield number, cells


def _as_duration(value: Any) -> Any:
    """calamine leaves a time of ods as text, such as PT24H00M00S, if it is no time of day."""
    found = isinstance(value, str) and re.fullmatch(r"(-?)PT(\d+)H(\d+)M([\d.]+)S", value)
    if not found:
        return value
    seconds = 3600 * int(found[2]) + 60 * int(found[3]) + float(found[4])
    return datetime.timedelta(seconds=-seconds if found[1] else seconds)


def _text(value: Any, number_format: str | None = None, epoch: Any = _EPOCH) -> str:
    if isinstance(value, datetime.datetime):
        # A clock time below 00:00 or from 24:00 on arrives as a date near the start of the count.
        if abs((value - epoch).days) < 60:
            value -= epoch + datetime.timedelta(days=value > epoch == _EPOCH)
    elif type(value) in (int, float) and re.fullmatch(r"0+(\.0+)?", number_format or ""):
        # The ID 007 is 7 in the format 000, and 1.10 is 1.1 in the format 0.00.
        decimals = (number_format or "").partition(".")[2]
        shown = f"{value:0{len(number_format or '')}.{len(decimals)}f}"
        if float(shown) == value and (value % 1 or not decimals):
            return shown
    return cell_of(value)
