"""A table of any format, as cells of text with their line numbers."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._base.arrays import Array, Indices, Mask
from .._base.notices import notify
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
    left_out: tuple[str, ...] = ()  # Columns that have no single value in each row.


@dataclass(frozen=True)
class Declared:
    """The attributes of a column in an R or MATLAB file, which are lost in its text."""

    levels: tuple[str, ...] | None = None  # Of a factor.
    is_text: bool = False
    unit: str | None = None
    remark: str | None = None  # A warning, for when the column holds the times.


class Uncalculated(str):
    """The text of a formula whose result the workbook does not hold."""

    ADVICE = "is a formula that was never calculated. Open the workbook and save it again."


def tidy(text: str) -> str:
    """Normalize a label: strip spaces, normalize Unicode, and undo the escaping of formulas."""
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

    def only(self, rows: Mask) -> "Sheet":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def has(self, name: str) -> bool:
        return simplified(name) in map(simplified, self.names)

    def find(self, name: str) -> int:
        """The position of the column that the user named."""
        found = [k for k, other in enumerate(self.names) if other == name] or [
            k for k, other in enumerate(self.names) if simplified(other) == simplified(name)
        ]
        if not found and name in self.source.left_out:
            raise FileError(
                f"{self.source.path}: the column {name!r} is a list, with no single value in each "
                "row. Unnest it, so that each value has a row or a column of its own."
            )
        if len(found) != 1:
            problem = "more than one column is" if found else "no column is"
            raise FileError(
                f"{self.source.path}: {problem} called {name!r}. "
                f"The columns are {listed(self.names)}."
            )
        return found[0]

    def labels(self, column: int) -> pd.Categorical:
        """A column as text. An empty cell is the label ''."""
        codes, texts = pd.factorize(self.cells[:, column])
        for k, text in enumerate(texts if self.source.unit == "row" else ()):
            if isinstance(text, Uncalculated):
                notify(f"{self.where(int(np.argmax(codes == k)), column)}: {text!r} {text.ADVICE}")
                break
        merged, labels = pd.factorize(np.array([tidy(text) for text in texts], dtype=object))
        return pd.Categorical.from_codes(merged[codes], labels)

    def warn_of_similar_labels(self, column: int, labels: pd.Categorical) -> None:
        """Warn of the first two labels that may be the same one mistyped, such as Fp1 and FP1."""
        first: dict[str, str] = {}
        for label in labels.categories:
            key = re.sub(r"^0+(?=\d)|(?<=\d)\.0$|[.,;]$", "", simplified(label))
            if first.setdefault(key, label) != label:
                notify(
                    f"{self.where(int(np.argmax(labels == label)), column)}: {label!r} and "
                    f"{first[key]!r} are kept apart. If they mean the same, spell them alike."
                )
                return

    def numbers(self, columns: Sequence[int]) -> Array:
        """Columns as `(rows, len(columns))` finite numbers, NaN where they are missing."""
        codes, distinct = pd.factorize(self.cells[:, columns].ravel())
        texts = [text.strip() for text in distinct]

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
        return values[codes].reshape(len(self.cells), len(columns))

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
