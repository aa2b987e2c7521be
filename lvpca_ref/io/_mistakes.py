"""Raise an error or a warning for what looks like a mistake in a table of curves."""

import numpy as np
import pandas as pd

from .._base.arrays import Array, Indices
from .._base.checks import MISSING_CODES
from .._base.notices import notify
from ._columns import warn_of_similar_labels
from ._layouts import Layout
from ._limits import FileError
from ._numbers import is_missing
from ._sheet import Sheet

_SUMMARY_ROWS = ("total", "sum", "mean", "average")


def checked_labels(sheet: Sheet, column: int) -> pd.Categorical:
    labels = sheet.labels(column)

    def where(label: str) -> str:
        return sheet.where(int(np.argmax(labels == label)), column)

    for label in labels.categories:
        if not label:
            merged = " Merged cells count as empty here." * (sheet.source.path.suffix == ".ods")
            raise FileError(
                f"{where(label)}: the label is empty. Fill it in, or remove the row.{merged}"
            )
        if "\n" in label or "\r" in label:
            raise FileError(
                f"{where(label)}: the label runs over several lines. Look for a stray quotation "
                "mark, or remove the line break."
            )
    warn_of_similar_labels(sheet, column, labels)
    if not sheet.about(column).is_text:
        for label in filter(is_missing, labels.categories):
            notify(
                f"{where(label)}: {label!r} is kept as a label. If it means that the label is "
                "missing, fill it in or remove those rows."
            )
    if labels[-1].casefold() in _SUMMARY_ROWS and (labels == labels[-1]).sum() == 1:
        raise FileError(
            f"{where(labels[-1])}: the row {labels[-1]!r} looks like a summary of the others. "
            "Remove it, or give it another label."
        )
    return labels


def warn_of_missing_codes(sheet: Sheet, layout: Layout, values: Array) -> None:
    coded = np.isin(values, MISSING_CODES)
    if coded.any() and np.nanmax(np.abs(values[~coded]), initial=0) < abs(values[coded]).min() / 5:
        row, k = np.argwhere(coded)[0]
        notify(
            f"{sheet.where(row, layout.values[k])}: {values[row, k]:g} is read as a measurement, "
            "though it is far from all others. If it stands for a missing value, give "
            f"--missing {values[row, k]:g}."
        )


def check_ending(sheet: Sheet, curve: Indices, values: Array) -> None:
    """Detect a truncated text file, which seldom ends with a line break."""
    if sheet.source.ends_cleanly or not curve.size:
        return
    counts = pd.Series(values).groupby(curve).count()
    if len(counts) > 2 and list(counts.index[counts < counts.max()]) == [curve[-1]]:
        raise FileError(
            f"{sheet.source.path}, line {sheet.lines[-1]:,}: the file seems cut short: it ends "
            "without a line break, in the only curve that has gaps. Copy or export it again, or, "
            "if it is whole, add a line break at its end."
        )
    warn_if_last_cell_is_short(sheet)


def warn_if_last_cell_is_short(sheet: Sheet) -> None:
    *above, last = (len(text) for text in sheet.cells[-1000:, -1])
    if not sheet.source.ends_cleanly and len(above) > 10 and last < min(above):
        notify(
            f"{sheet.where(-1, sheet.cells.shape[1] - 1)}: the file ends without a line break, in "
            "a cell that is shorter than those above it. Check that it was not cut short."
        )
