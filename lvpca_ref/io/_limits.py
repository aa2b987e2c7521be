"""Limits on the size of a file, and reading that enforces them."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

MAX_BYTES = 1_250_000_000
MAX_TABLE_BYTES = 500_000_000  # As text, a table takes several times its size in memory.
MAX_CELLS = 30_000_000
MAX_VALUES = 150_000_000

_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
}


class FileError(ValueError):
    """A file cannot be read as it is. The message names the file and the cause."""


@contextmanager
def decoding(path: Path, kind: str) -> Iterator[None]:
    """Turn any exception that a library raises on a damaged file into a `FileError`."""
    try:
        yield
    except FileError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise FileError(
            f"{path}: this is not a readable {kind} file; it may be damaged or cut short "
            f"({detail}). Copy or export it again."
        ) from error


def check_bytes(path: Path, size: int, state: str = "unpacked", *, table: bool = False) -> None:
    limit = min(MAX_BYTES, MAX_TABLE_BYTES) if table else MAX_BYTES
    if size > limit:
        raise FileError(
            f"{path}: the file is too large: {state}, it is over the limit of "
            f"{limit / 1e6:,.0f} MB. Keep fewer columns or time points."
        )


def check_cells(path: Path, count: int) -> None:
    if count > MAX_CELLS:
        raise FileError(
            f"{path}: the table is too large: it is over the limit of {MAX_CELLS:,} cells. "
            "Keep fewer columns or time points, or save the curves as an array."
        )


def check_values(path: Path, count: int, what: str, advice: str = "Keep fewer points.") -> None:
    if count > MAX_VALUES:
        raise FileError(
            f"{path}: {what} is too large: {count:,} values, and the limit is {MAX_VALUES:,}. "
            + advice
        )


@contextmanager
def opened(path: Path, *, table: bool = False) -> Iterator[IO[bytes]]:
    """Open a file of acceptable size."""
    try:
        check_bytes(path, path.stat().st_size, "on disk", table=table)
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise FileError(f"{path}: cannot read the file: {error.strerror}.") from error


def read_bytes(path: Path, *, table: bool = False) -> bytes:
    """Return the content of a file, unpacked if it is gzip, bzip2 or xz."""
    with opened(path, table=table) as file:
        data = _read_within_limit(path, file, table)
    for magic, unpack in _PACKERS.items():
        if data.startswith(magic):
            with decoding(path, "compressed"), unpack(io.BytesIO(data)) as file:
                data = _read_within_limit(path, file, table)
            break
    if not data:
        raise FileError(f"{path}: the file is empty.")
    return data


def first_bytes(path: Path) -> bytes:
    """The start of what `read_bytes` returns. A pipe has none, since it can be read only once."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        return b""
    with opened(path) as file:
        start = file.read(512)
        for magic, unpack in _PACKERS.items():
            if start.startswith(magic):
                with decoding(path, "compressed"), unpack(path) as packed:
                    return bytes(packed.read(512))
    return start


def _read_within_limit(path: Path, file: IO[bytes], table: bool) -> bytes:
    content = io.BytesIO()
    while block := file.read(1 << 22):
        check_bytes(path, content.tell() + len(block), table=table)
        content.write(block)
    return content.getvalue()


def open_zip(path: Path, file: IO[bytes], *, table: bool = False) -> zipfile.ZipFile:
    """Open an archive of acceptable size. `zipfile` stops at the sizes that it declares."""
    archive = zipfile.ZipFile(file)
    check_bytes(path, sum(member.file_size for member in archive.infolist()), table=table)
    return archive
