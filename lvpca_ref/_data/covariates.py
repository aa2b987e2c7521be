"""Columns as numbers or as factors, for the fixed effects and for random slopes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.labels import coded_labels, label_text

# A number (column, None), or the dummy of a label (column, label).
Covariate = tuple[str, str | None]


def covariate_name(covariate: Covariate) -> str:
    name, label = covariate
    return name if label is None else f"{name}[{label}]"


def covariate_values(table: pd.DataFrame, covariate: Covariate) -> Array:
    name, label = covariate
    if label is None:
        return numeric_values(table[name])
    codes, labels = coded_labels(table[name])
    return (np.array(labels, dtype=object) == label)[codes].astype(float)


def labels_of(column: pd.Series, as_labels: bool = False) -> tuple[str, ...]:
    """The labels of a factor, and none for a numeric covariate."""
    if column.dtype.kind in "cmM" and not as_labels:
        raise ValueError(
            f"The covariate {column.name!r} holds {column.dtype} values. Convert it to numbers for "
            "a slope, or to text for a factor."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        used = coded_labels(column)[1]
        return tuple(text for text in map(label_text, column.cat.categories) if text in used)
    is_numeric = column.infer_objects().dtype.kind in "iuf" and not as_labels
    return () if is_numeric else tuple(coded_labels(column)[1])


def numeric_values(column: pd.Series) -> Array:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (wrong := ~np.isfinite(numbers)).any():
        raise ValueError(
            f"The covariate {column.name!r} is missing, or not a finite number, for curve "
            f"{column.index[np.argmax(wrong)]}. Fill it in, or leave those curves out."
        )
    return numbers
