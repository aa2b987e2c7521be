"""A table of any format, as cells of text with their line numbers."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._base.arrays import Array, Indices, Mask
from .._base.notices import notify
from ._cells import Time, Uncalculated
from ._formulas import unescape
from ._limits import FileError
from ._names import listed, simplified
from ._numbers import clear_marks, is_missing, is_number, to_number

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Source:
    """Numbered rows, and the properties of the file that they came from."""

    path: Path
    rows: Iterable[Row]
    unit: str = "line"
    delimiter: str | None = None  # None: not text, so empty cells at a row's end are left out.
    quoted: bool = False
    ends_cleanly: bool = True
    left_out: Mapping[str, "Unreadable"] = field(default_factory=dict)  # Columns, by name.


@dataclass(frozen=True)
class Unreadable:
    """A variable or a column that holds no plain data. `what` completes "it is ..."."""

    what: str
    advice: str = "Save the data as one array, or as a table with a row for each measurement."

    def __str__(self) -> str:
        return f"{self.what}, which is not read. {self.advice}"


@dataclass(frozen=True)
class Declared:
    """What a binary file says about a column, beyond its values."""

    levels: tuple[str, ...] | None = None  # Of a factor.
    value_labels: Mapping[str, str] = field(default_factory=dict)  # By code.
    is_text: bool = False
    is_single: bool = False  # The cells are the shortest text of 32-bit numbers.
    unit: str | None = None
    zone_is_lost: bool = False  # Local time stamps could only be read as UTC.


def tidy(text: str) -> str:
    """Normalize a label: strip spaces, normalize Unicode, and undo the escaping of formulas."""
    if isinstance(text, Time):
        return text
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.strip().strip("\ufeff\u200b"))
    return unescape(text.strip())


@dataclass(frozen=True)
class Sheet:
    """The body of a table. `names` is empty when there is no header."""

    source: Source
    names: tuple[str, ...]
    cells: NDArray[np.object_]
    lines: Indices
    decimal: str | None = None
    declared: Mapping[str, Declared] = field(default_factory=dict)

    def where(self, row: int, column: int) -> str:
        name = repr(self.names[column]) if self.names else column + 1
        return f"{self.source.path}, {self.source.unit} {self.lines[row]:,}, column {name}"

    def about(self, column: int) -> Declared:
        return self.declared.get(self.names[column] if self.names else "", Declared())

    def only(self, rows: Mask) -> "Sheet":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def without_empty_rows(self) -> "Sheet":
        empty = self.cells[:, 0] == ""
        empty[empty] = (self.cells[empty] == "").all(axis=1)
        return self.only(~empty) if empty.any() and not empty.all() else self

    def has(self, name: str) -> bool:
        return simplified(name) in map(simplified, self.names)

    def find(self, name: str) -> int:
        """The position of the column that the user named."""
        found = [k for k, other in enumerate(self.names) if other == name] or [
            k for k, other in enumerate(self.names) if simplified(other) == simplified(name)
        ]
        if not found and name in self.source.left_out:
            raise FileError(
                f"{self.source.path}: the column {name!r} is {self.source.left_out[name]}"
            )
        if len(found) != 1:
            problem = "more than one column is" if found else "no column is"
            raise FileError(
                f"{self.source.path}: {problem} called {name!r}. "
                f"The columns are {listed(self.names)}."
            )
        return found[0]

    def labels(self, column: int) -> pd.Categorical:
        """A column as text, with a factor's labels for its codes. An empty cell is ''."""
        codes, texts = pd.factorize(self.cells[:, column])
        for k, text in enumerate(texts if self.source.unit == "row" else ()):
            if isinstance(text, Uncalculated):
                notify(f"{self.where(int(np.argmax(codes == k)), column)}: {text!r} {text.ADVICE}")
                break
        about = self.about(column)
        named = {} if about.levels is None else about.value_labels
        texts = np.array([str(tidy(named.get(text, text))) for text in texts], dtype=object)
        merged, labels = pd.factorize(texts)
        return pd.Categorical.from_codes(merged[codes], labels)

    def numbers(self, columns: Sequence[int], missing: Sequence[str] = ()) -> Array:
        """Columns as `(rows, len(columns))` finite numbers, NaN where they are missing.

        The words among `missing` count as empty cells.
        """
        codes, distinct = pd.factorize(self.cells[:, columns].ravel())
        texts = [text.strip() for text in distinct]
        if words := {code for code in missing if not is_number(code)}:
            texts = ["" if text in words else text for text in texts]

        def refuse(index: int, cause: str) -> FileError:
            row, k = divmod(int(np.argmax(codes == index)), len(columns))
            return FileError(f"{self.where(row, columns[k])}: {texts[index][:40]!r} {cause}")

        mark = self.decimal or self._decimal_mark(texts)
        if mark is None:
            raise refuse(
                next(k for k, text in enumerate(texts) if "," in text or "." in text),
                "could have a decimal mark or a thousands separator. "
                "Give the decimal mark with --decimal.",
            )
        grouped = self.decimal is not None
        numbers = [to_number(text, mark, grouped=grouped) for text in texts]
        if None in numbers:
            index = numbers.index(None)
            if isinstance(distinct[index], Uncalculated):
                raise refuse(index, f"is not a number: it {Uncalculated.ADVICE}")
            if is_number(texts[index]):
                raise refuse(
                    index,
                    f"does not fit the decimal mark {mark!r} of the other numbers. Use one mark "
                    "throughout; if this is a thousands separator, confirm that with --decimal.",
                )
            raise refuse(index, "is not a number. Correct it, or leave it empty if it is missing.")
        values = np.array(numbers, dtype=float)
        if np.isinf(values).any():
            raise refuse(
                int(np.argmax(np.isinf(values))),
                "is infinite. Correct it, or leave it empty if it is missing.",
            )
        values = values[codes].reshape(len(self.cells), len(columns))
        if single := [j for j, k in enumerate(columns) if self.about(k).is_single]:
            values[:, single] = values[:, single].astype(np.float32)
        self._warn_of_labelled_numbers(columns)
        return values

    def _warn_of_labelled_numbers(self, columns: Sequence[int]) -> None:
        for k in columns:
            about = self.about(k)
            for code, label in about.value_labels.items() if about.levels is None else ():
                if (found := self.cells[:, k] == code).any():
                    notify(
                        f"{self.where(int(np.argmax(found)), k)}: {code} is labelled {label!r}, "
                        "and is read as a number. If it is missing, declare that in the file."
                    )
                    return

    def _decimal_mark(self, texts: list[str]) -> str | None:
        """Infer the mark from these cells, the other cells or the delimiter. None if ambiguous."""
        if marks := clear_marks(texts):
            return marks[0]
        marked = [text for text in texts if ("," in text or "." in text) and is_number(text)]
        commas = any("," in text for text in marked)
        semicolons = self.source.delimiter == ";"
        if not marked or not (commas or semicolons):
            return "."
        marks = clear_marks([text.strip() for text in self.cells[:1000].ravel()[:100_000]])
        if len(marks) == 1:
            return marks[0]
        if commas:
            return "," if semicolons else None
        # Counts with thousands separators would have some below 1.000 among them.
        return "." if len(marked) == sum(not is_missing(text) for text in texts) else None
