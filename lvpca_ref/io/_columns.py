"""Whether a column holds labels or numbers, and how new labels meet those of an earlier fit."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.labels import natural_key
from .._base.notices import notify
from ._names import simplified
from ._numbers import is_missing, is_number
from ._sheet import Sheet, tidy

# Leading zeros, or more digits than a float keeps, indicate an identifier and not a number.
_CODE = re.compile(r"0\d+|\d{16,}")


def typed_column(
    sheet: Sheet, column: int, kind: str | None = None, missing: Sequence[str] = ()
) -> Any:
    """A column as "labels" or "numbers". Without a `kind`, its cells decide."""
    about, labels = sheet.about(column), sheet.labels(column)
    if kind == "numbers":
        return _numbers(sheet, column, missing)
    if about.levels is not None:
        return as_factor(labels, about.levels)

    def where(text: str) -> str:
        return f"{sheet.where(int(np.argmax(labels == text)), column)}: {text[:40]!r}"

    markers = [text for text in labels.categories if text and is_missing(text)]
    present = [text for text in labels.categories if not (is_missing(text) or text in missing)]
    words = [text for text in present if not is_number(text)]
    if kind is None and not any(map(_CODE.fullmatch, present)):
        if about.is_text and present and not words:
            notify(f"{where(present[0])} is stored as text, so the column is read as categories.")
        elif not words and (pair := _same_number(present)):
            notify(
                f"{where(pair[1])} and {pair[0]!r} are kept apart, so the column is read as "
                "categories. If it holds numbers, write those two alike."
            )
        elif not words:
            return _numbers(sheet, column, missing)
        elif len(words) <= len(present) / 2:
            notify(
                f"{where(words[0])} is not a number, so the whole column is read as text. "
                "If it stands for a missing value, leave the cell empty."
            )
    empty = ["", *missing]
    if markers and not words:  # Among numbers, NA is no label.
        empty += markers
    elif markers and not about.is_text:
        notify(f"{where(markers[0])} is kept as a label. If it is missing, leave the cell empty.")
    warn_of_similar_labels(sheet, column, labels)
    return np.array([None if x in empty else x for x in labels.categories], object)[labels.codes]


def as_factor(labels: pd.Categorical, levels: Sequence[str]) -> pd.Categorical:
    """The labels that occur, in the file's order. The first is the reference of fixed effects."""
    used = set(labels.categories) - {""}
    order = [level for level in map(str, map(tidy, levels)) if level in used]
    return labels.set_categories(list(dict.fromkeys([*order, *sorted(used, key=natural_key)])))


def _numbers(sheet: Sheet, column: int, missing: Sequence[str]) -> Any:
    values = without_codes(sheet.numbers([column], missing)[:, 0], missing)
    texts = pd.unique(sheet.cells[:, column])
    whole = all(re.fullmatch(r"\s*-?\d{1,15}\s*", text) for text in texts)
    return values.astype(np.int64) if whole and not np.isnan(values).any() else values


def without_codes(values: Any, missing: Sequence[str]) -> Any:
    """Put NaN for the numbers among `missing`, also where they were stored in 32 bits."""
    codes = [float(code.replace(",", ".")) for code in missing if is_number(code)]
    if not codes:
        return values
    return np.where(np.isin(values, [*codes, *np.array(codes, np.float32)]), np.nan, values)


def _same_number(texts: list[str]) -> tuple[str, str] | None:
    """Two texts such as 1.1 and 1.10, which are two labels or one number."""
    first: dict[str, str] = {}
    for text in texts:
        found = re.fullmatch(r"(\d+[.,]\d*[1-9])0*", text)
        if found and first.setdefault(found[1], text) != text:
            return first[found[1]], text
    return None


def _whole(label: str) -> str:
    """pandas writes 1 as 1.0 if its column has a gap."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", label)


def _likeness(label: str) -> str:
    return re.sub(r"^0+(?=\d)|[.,;]$", "", simplified(_whole(label)))


def warn_of_similar_labels(sheet: Sheet, column: int, labels: pd.Categorical) -> None:
    """Warn of the first two labels that may be the same one mistyped, such as Fp1 and FP1."""
    first: dict[str, str] = {}
    for label in labels.categories:
        if (other := first.setdefault(_likeness(label), label)) != label:
            notify(
                f"{sheet.where(int(np.argmax(labels == label)), column)}: {label!r} and "
                f"{other!r} are kept apart. If they mean the same, spell them alike."
            )
            return


def spelled_like(where: str | None, labels: Sequence[str], known: Collection[str]) -> list[str]:
    """Spell whole numbers as in `known`. Warn of other labels that nearly match one there."""
    known = set(known)
    wholes: dict[str, list[str]] = {}
    for label in known:
        wholes.setdefault(_whole(label), []).append(label)
    matches = ([x] if x in known else wholes.get(_whole(x), []) for x in labels)
    spelled = [same[0] if len(same) == 1 else x for x, same in zip(labels, matches, strict=True)]
    alike = {_likeness(label): label for label in sorted(known)}
    for label in spelled if where else ():
        if label not in known and (other := alike.get(_likeness(label))):
            notify(
                f"{where}: {label!r} is not the fit's {other!r}, and counts as new. If they mean "
                "the same, spell them alike."
            )
            break
    return spelled
