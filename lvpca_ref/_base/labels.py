"""Labels of subjects, replicates and other factors, as text and in a fixed order."""

from __future__ import annotations

import re
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import Indices

if TYPE_CHECKING:
    import pandas as pd


def label_text(label: Any) -> str:
    """Write a label as text: 7.0 is "7", "007" stays, and a date has no time of 00:00:00."""
    if isinstance(label, np.datetime64):
        label = label.astype("datetime64[us]").item()
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    # pandas turns a column of integers into floats if, for instance, one is missing.
    if (
        isinstance(label, float | np.floating)
        and float(label).is_integer()
        and abs(float(label)) < 1e22
    ):
        return str(int(label))
    return str(label).removesuffix(" 00:00:00") if isinstance(label, datetime) else str(label)


def natural_key(label: str) -> Any:
    """Sorts numbers by value, and "S2" before "S10"."""
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", label):
        return 0, float(label), label
    parts = re.split(r"(\d+)", label.casefold())
    return 1, [int(part) if index % 2 else part for index, part in enumerate(parts)], label


def coded_labels(column: pd.Series) -> tuple[Indices, list[str]]:
    """Each row's position among the column's distinct labels, and those in natural order."""
    codes, distinct = column.factorize()
    if (codes < 0).any():
        row = column.index[np.argmin(codes)]
        raise ValueError(
            f"Column {column.name!r} is empty (missing) in row {row}. Every row needs a value "
            "there: fill it in, or leave those rows out."
        )
    texts = [label_text(label) for label in distinct]
    labels = sorted(set(texts), key=natural_key)
    position = {label: index for index, label in enumerate(labels)}
    return np.array([position[text] for text in texts], dtype=np.intp)[codes], labels


def combined_codes(codes: list[Indices], size: int) -> tuple[Indices, Indices]:
    """Number the distinct combinations in sorted order. Also gives the first row of each."""
    combined, first = np.zeros(size, dtype=np.intp), np.zeros(min(size, 1), dtype=np.intp)
    for column in codes:
        key = combined * (column.max(initial=0) + 1) + column
        _, first, combined = np.unique(key, return_index=True, return_inverse=True)
    return combined, first
