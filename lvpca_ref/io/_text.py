"""Delimited text: its encoding, its delimiter, and its rows with their line numbers."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from .._base.notices import notify
from ._limits import FileError, check_cells
from ._numbers import is_number
from ._sheet import Row, Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;|, "  # In a tie the first wins: commas and spaces also occur inside cells.
_FORMATS = (
    "The formats are csv, tsv, txt, xlsx, xls, ods, npy, npz, mat, RData, rds, dta, sav, sas7bdat, "
    "xpt, Parquet and Feather."
)
_CONTROL = re.compile("[\x00-\x08]")


def open_text(path: Path, data: bytes, encoding: str | None) -> Source:
    """Work out how the text is written, and return its rows."""
    data = _as_utf8(path, data, encoding).rstrip(b"\x1a")
    sample = [line for line in islice(_lines(data), 200) if line.strip()][:60]
    declared = re.fullmatch(r'"?sep=(.)"?', sample[0].rstrip("\r\n")) if sample else None
    delimiter = declared[1] if declared else _find_delimiter(sample)
    if delimiter != " ":
        check_cells(path, data.count(delimiter.encode()) + data.count(b"\n"))
    return Source(
        path,
        _rows(path, data, delimiter),
        delimiter=delimiter,
        quoted=bool(sample) and sample[-1].startswith('"'),
        ends_cleanly=data.endswith((b"\n", b"\r")),
    )


def _as_utf8(path: Path, data: bytes, encoding: str | None) -> bytes:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start, marked_or_named = data[:400], marked or encoding
    if not marked_or_named and start.count(0) > len(start) / 3:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    encoding = marked or encoding
    guessed_at = None
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            # Valid UTF-8 accents do not occur by chance: this is UTF-8 with a damaged byte.
            if encoding or not data.decode("utf-8", "ignore").isascii():
                raise
            guessed_at, text = error.start, data.decode("cp1252")
    except LookupError:
        raise FileError(f"There is no text encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if not marked_or_named and b"\x00" in data[:4096]:
            raise FileError(
                f"{path}: this is a binary file of an unknown format. {_FORMATS}"
            ) from None
        line = data.count(b"\n", 0, error.start) + 1
        raise FileError(
            f"{path}, line {line:,}: this is not {encoding or 'UTF-8'} text. Repair the file if it "
            "is damaged; otherwise name its encoding with --encoding."
        ) from None
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise FileError(
            f"{path}, line {line:,}: there is binary data here, so this is no text file, or "
            f"a damaged one. {_FORMATS}"
        )
    if guessed_at is not None:
        line = text.count("\n", 0, guessed_at) + 1
        around = text[max(guessed_at - 8, 0) : guessed_at + 8]
        notify(
            f"{path} is not UTF-8, so it was read as Windows-1252. If {around!r} on line "
            f"{line:,} looks wrong, name the encoding with --encoding."
        )
    return text.encode()


def _lines(data: bytes) -> Iterable[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")


def _find_delimiter(sample: list[str]) -> str:
    """Choose the delimiter that gives rows of one length and cuts out the most numbers."""

    def merit(delimiter: str) -> tuple[bool, bool, int, float]:
        lines = [line.strip(" \r\n") for line in sample]
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return False, False, 0, 0.0
        widths = Counter(len(row) for row in reversed(rows))
        width, count = widths.most_common(1)[0] if rows else (0, 0)
        if width < 2:
            return False, False, 0, 0.0
        # Spaces are common inside labels, so they must split every row alike.
        regular = delimiter != " " or all(0 <= width - len(row) <= 1 for row in rows[-20:])
        numbers = sum(is_number(cell.strip()) for row in rows[-20:] for cell in row[:200])
        return True, regular, numbers, count / len(rows)

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best][0] else ","


def _rows(path: Path, data: bytes, delimiter: str) -> Iterator[Row]:
    lines = _lines(data)
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(
            f"{path}, line {line:,}: a cell's quotation marks do not pair up, or the cell is too "
            f"long ({error}). Repair the line, or export the file again if it was cut short."
        ) from None
