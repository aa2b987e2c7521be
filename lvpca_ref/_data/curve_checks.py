"""Checks of the tables, grids and labels that `Curves` are made from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Array
from .grid import check_grid

if TYPE_CHECKING:
    import pandas as pd


def checked_table(design: Any, n_curves: int) -> pd.DataFrame:
    import pandas as pd

    if not isinstance(design, pd.DataFrame):
        raise ValueError(f"design must be a pandas DataFrame, got {type(design).__name__}.")
    if len(design) != n_curves:
        raise ValueError(
            f"design has {len(design)} rows, but there are {n_curves} curves. Give one for each."
        )
    table = design.rename(columns=str).reset_index(drop=True)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise ValueError(f"design has two columns called {repeated!r}. Rename one.")
    return table


def grids_for(shape: tuple[int, ...], times: Any) -> tuple[Array, ...]:
    if not (len(shape) == 4 or (len(shape) == 3 and times is not None)):
        raise ValueError(
            "The data must have shape (subjects, replicates, variates, points), got shape "
            f"{shape}. Keep an axis of length 1 for a single replicate or variate. For variates "
            "of unequal length, use Curves(values, times=[one grid for each variate])."
        )
    if 0 in shape:
        raise ValueError(f"The data are empty: their shape is {shape}.")
    if times is None:
        times = np.linspace(0, 1, shape[-1])
    times = list(times) if np.iterable(times) else []
    if not times:
        raise ValueError("times must be a grid, or one grid for each variate.")
    if np.ndim(times[0]) == 0:
        times = [times] * (shape[2] if len(shape) == 4 else 1)
    grids = tuple(check_grid(grid) for grid in times)
    sizes = [grid.size for grid in grids]
    if sizes != [shape[3]] * shape[2] if len(shape) == 4 else sum(sizes) != shape[2]:
        raise ValueError(f"times has grids of {sizes} points, but the data have shape {shape}.")
    return grids


def checked_labels(labels: Iterable[Any] | None, count: int, name: str) -> tuple[str, ...]:
    if labels is None:
        labels = range(1, count + 1)
    if isinstance(labels, str) or not np.iterable(labels):
        raise ValueError(f"{name} must be a list of labels, got {labels!r}.")
    labels = list(labels)
    if any(label is None or (isinstance(label, float) and np.isnan(label)) for label in labels):
        raise ValueError(f"A label of the {name} is missing. Give each one a label.")
    texts = tuple(str(label) for label in labels)
    if len(texts) != count:
        raise ValueError(f"The data have {count} {name}, but {len(texts)} labels were given.")
    label, times_used = Counter(texts).most_common(1)[0]
    if times_used > 1:
        raise ValueError(f"The labels of the {name} must differ, but {label!r} is repeated.")
    return texts
