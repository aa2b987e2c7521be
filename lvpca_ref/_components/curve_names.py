"""Name some curves by the user's own labels, and say how to leave them out."""

import shlex

import numpy as np
import pandas as pd

from .._base.arrays import Mask
from .._base.labels import label_text


def name_curves(curves: Mask, design: pd.DataFrame) -> str:
    """Such as "subject 'S07', electrode 'O1'". `design` has the best columns first."""
    return ", ".join(f"{column} {label!r}" for column, label in _labels(curves, design).items())


def how_to_leave_out(curves: Mask, design: pd.DataFrame) -> str:
    """The end of a sentence that begins "Leave them out"."""
    labels = _labels(curves, design)
    if not np.array_equal(_matching(labels, design), curves):
        rows = ", ".join(map(str, np.flatnonzero(curves)))
        return f"of the data: row {rows}, counted from 0 (other curves have these labels too)"
    arguments = ", ".join(f'{column}="{label}"' for column, label in labels.items())
    if not all(
        column.isidentifier() and not {*'"\\'} & {*label} for column, label in labels.items()
    ):
        arguments = f"**{labels!r}"
    flag = shlex.quote(",".join(f"{column}={label}" for column, label in labels.items()))
    return f"with curves.without({arguments}) or --exclude {flag}"


def _labels(curves: Mask, design: pd.DataFrame) -> dict[str, str]:
    """Labels that the curves share, from as few columns as single them out."""
    labels: dict[str, str] = {}
    for column in design:
        if design.loc[curves, column].nunique(dropna=False) == 1:
            labels[column] = label_text(design.loc[curves, column].iloc[0])
    count = _matching(labels, design).sum()
    for column in list(labels)[:0:-1]:
        fewer = {name: label for name, label in labels.items() if name != column}
        if _matching(fewer, design).sum() == count:
            labels = fewer
    return labels


def _matching(labels: dict[str, str], design: pd.DataFrame) -> Mask:
    hit = np.ones(len(design), dtype=bool)
    for column, label in labels.items():
        hit &= (design[column].map(label_text) == label).to_numpy()
    return hit
