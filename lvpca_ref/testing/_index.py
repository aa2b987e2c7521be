"""A folder of cases of any kind: its list in cases.csv, and the errors for damaged files."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from .._base.arrays import Array
from .._base.files import write_text
from ._numbers import read_numbers
from ._report import Unusable

INDEX = "cases.csv"
REMEDY = "Write the cases with: lvpca oracle cases --out FOLDER"


def start_folder(folder: Path, description: str) -> None:
    """Remove the old list. The new one is written last, so no interrupted set looks complete."""
    index = folder / INDEX
    if index.exists() and not index.read_bytes().startswith(b"format,name,"):
        raise ValueError(f"{index} exists and is not a list of cases. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    index.unlink(missing_ok=True)
    (folder / "FORMAT.txt").write_text(description)


def write_index(folder: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = io.StringIO()
    csv.writer(table, lineterminator="\n").writerows([columns, *rows])
    write_text(table.getvalue(), folder / INDEX)


def kind_of(folder: Path) -> str:
    """Whether the list is of "solver", "moments" or "pipeline" cases."""
    columns = _rows(folder)[0]
    return "pipeline" if "select" in columns else "moments" if "data_sets" in columns else "solver"


def read_index(folder: Path, kind: str, columns: Sequence[str]) -> list[dict[str, str]]:
    """The rows of a list of this kind, each with all of these columns."""
    index, rows = folder / INDEX, _rows(folder)
    if (found := kind_of(folder)) != kind:
        advice = "Leave out that option" if found == "solver" else f"Use --{found}"
        raise ValueError(f"{folder} holds {found} cases, and not {kind} cases. {advice}.")
    for row in rows:
        if row["format"] == "1":
            row.setdefault("trace", "1")
        # Format 2 is for solver cases only, and there only for a trace above 1.
        if row["format"] not in ("1", "2") or row["format"] == "2" and row.get("trace", "1") == "1":
            raise ValueError(
                f"{index} has format {row['format']!r}. This release reads format 1, and format 2 "
                f"with a trace above 1. {REMEDY}"
            )
        if lacking := [column for column in columns if not row.get(column)]:
            raise ValueError(f"{index} has a row without {', '.join(lacking)}. {REMEDY}")
    return rows


def damaged(folder: Path, name: str, error: Exception) -> ValueError:
    return ValueError(
        f"Case {name!r} in {folder} is damaged: {str(error).rstrip('.')}. "
        "Write the cases again with: lvpca oracle cases --out FOLDER"
    )


def read_answer(path: Path) -> Array:
    if not path.exists():
        raise Unusable("missing", f"There is no {path}.")
    try:
        return read_numbers(path)
    except (OSError, ValueError) as error:
        raise Unusable("malformed", str(error)) from error


def _rows(folder: Path) -> list[dict[str, str]]:
    if not (index := folder / INDEX).is_file():
        raise ValueError(f"{folder} has no {INDEX}. {REMEDY}")
    text = index.read_text(encoding="utf-8-sig", errors="replace")
    rows = list(csv.DictReader(text.splitlines(), restval=""))
    if not rows or "format" not in rows[0]:
        raise ValueError(f"{index} lists no cases. {REMEDY}")
    return rows
