"""The plot of an observed curve and its fitted values."""

from __future__ import annotations

from collections.abc import Mapping
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._base.arrays import Array, Indices, Mask
from .._base.labels import label_text
from .._data.curves import Curves
from .._model.new_curves import _labelled
from ._lookup import check_fitted, find_label, unit_name
from ._strips import Strips
from ._style import BLUE, GREY, legend_below, own_axes, plain

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._model.estimator import LVPCA


def plot_fit(
    model: LVPCA,
    curves: ArrayLike | Curves,
    subject: object = None,
    replicate: object = None,
    *,
    where: Mapping[str, object] | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one curve's observed and fitted values.

    The first curve that has values and matches `subject`, `replicate` and `where` is drawn.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    curves : Curves, or array of shape (N, J, M, P)
        The training data or new curves: whatever `model.transform` takes.
    subject, replicate : labels, optional
        Which curve to draw. The subjects of an array are labelled 1 to N.
    where : dict or int, optional
        Labels in any columns of `curves.design`, or a row of it, counted from 0.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    check_fitted(model)
    data = as_labelled(model, curves)
    names = data if isinstance(curves, Curves) else Curves(data.values[..., :1, None])
    wanted = np.ones(len(data.rows), dtype=bool)
    table, roles = data.design, _roles(model, data)
    if subject is not None and names is not data:
        subject = data.subjects[find_label(names.subjects, subject, "subject")]
    for role, label in (("subject", subject), ("replicate", replicate)):
        if label is not None:
            wanted &= _has_label(table, roles.get(role, role), label)
    if isinstance(where, Mapping):
        for column, label in where.items():
            wanted &= _has_label(table, column, label)
    elif where is not None:
        wanted &= np.arange(len(wanted)) == where
    if not wanted.any():
        raise ValueError(f"None of the {len(wanted)} curves matches subject, replicate and where.")
    row = int(np.argmax(wanted * (1 + data.observed.ravel())))
    own = take_rows(data, rows := related_rows(model, data, np.array([row])))
    fitted = model.reconstruct(own).rows
    return draw_fit(model, own, fitted, int(np.searchsorted(rows, row)), ax=ax)


def as_labelled(model: LVPCA, curves: ArrayLike | Curves) -> Curves:
    """An array gets the labels under which `transform` would read it."""
    return curves if isinstance(curves, Curves) else _labelled(model, curves)


def related_rows(model: LVPCA, data: Curves, rows: Indices) -> Indices:
    """These rows with all that their scores depend on. In a crossed design that is every row."""
    table, upper = data.design, [level.units for level in model.levels_.values()][:-1]
    columns = {_roles(model, data).get("subject")}
    if model._settings.levels is not None:
        columns = set.intersection(*(set(units) for units in upper))
    if not (shared := [column for column in table if column in columns]):
        return np.arange(len(table))
    codes = table[shared[0]].factorize()[0]
    return np.flatnonzero(np.isin(codes, codes[rows]))


def take_rows(data: Curves, rows: Indices) -> Curves:
    """Some of the curves, in increasing order."""
    if len(rows) == len(data.rows):
        return data
    return data._with_rows(data.rows[rows], data.design.iloc[rows].reset_index(drop=True))


def draw_fit(model: LVPCA, data: Curves, fitted: Array, row: int, ax: Axes | None = None) -> Axes:
    """Draw a row of `data` and of `fitted`, which has the shape of its rows."""
    strips = Strips(model, ax := own_axes(ax))
    points = {"linestyle": "none", "marker": "o", "markersize": 2.2, "color": GREY}
    strips.plot(_on_model_points(model, data, data.rows[row]), label="observed", **points)
    strips.plot(_on_model_points(model, data, fitted[row]), color=BLUE, label="fitted")
    name = unit_name(model, data.design.iloc[[row]], _roles(model, data))
    strips.title(fill(plain(name, 70), 36))
    strips.label_values()
    legend_below(ax)
    return ax


def _roles(model: LVPCA, data: Curves) -> dict[str, str]:
    return data.roles | {role: name for role, name in model.roles_.items() if name in data.design}


def _has_label(table: pd.DataFrame, column: str, label: object) -> Mask:
    if column not in table:
        raise ValueError(
            f"The curves have no column {column!r}. Pick one with where=, by {list(table)}."
        )
    codes, distinct = table[column].factorize()
    return np.asarray(codes == find_label([*map(label_text, distinct)], label, column))


def _on_model_points(model: LVPCA, data: Curves, values: Array) -> Array:
    """The data may have only some of the model's variates and times, and in another order."""
    blocks = [np.full(len(grid), np.nan) for grid in model.times_]
    parts = np.split(values, np.cumsum(data.block_sizes)[:-1])
    for variate, times, part in zip(data.variates, data.times, parts, strict=True):
        grid = model.times_[m := model.variates_.index(variate)]
        blocks[m][np.searchsorted((grid[1:] + grid[:-1]) / 2, times)] = part
    return np.concatenate(blocks)
