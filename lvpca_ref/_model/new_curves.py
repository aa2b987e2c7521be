"""Match new curves to a fitted model, by label and by time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Indices
from .._base.checks import first_few, read_only_view, real_array
from .._base.labels import label_text
from .._data.arrangement import as_array
from .._data.curves import Curves
from .._data.design import Design, is_identity, positions
from .fit import Fit


@dataclass(frozen=True, eq=False)
class NewCurves:
    """Curves on the model's grid. Points and replicates that the input lacks are missing.

    Attributes
    ----------
    values : (C, n) array
        NaN means missing.
    regressors, effects : (C, p) and (p, n) arrays
        Their product is the mean.
    design : Design
        The levels of the rows of `values`.
    covariance : (J, J) array
        Between the replicates of `design`.
    rows, points : arrays of int
        Where the curves and the points of the input are in `values`.
    """

    values: Array
    regressors: Array
    effects: Array
    design: Design
    covariance: Array
    rows: Indices
    points: Indices

    def mean(self, rows: slice) -> Array:
        """The fixed effects of these rows of `values`."""
        return self.regressors[rows] @ self.effects


def match(fit: Fit, Y: ArrayLike | Curves, covariance: Array, new_labels: bool) -> NewCurves:
    """With `new_labels`, replicates that the model treats alike may have any labels."""
    curves = _with_model_roles(fit, Y if isinstance(Y, Curves) else _labelled(fit, Y))
    starts = np.cumsum([0, *map(len, fit.times_)])
    variates = _positions(curves.variates, fit.variates_, "variate")
    points = np.concatenate(
        [
            starts[m] + _time_positions(grid, fit.times_[m], fit.variates_[m])
            for m, grid in zip(variates, curves.times, strict=True)
        ]
    )
    replicates = fit.replicates_
    if new_labels and is_identity(covariance) and not fit.replicate_effects_.any():
        if not set(curves.replicates) <= set(replicates) and fit.replicate_ is not None:
            replicates = (*replicates, *(x for x in curves.replicates if x not in replicates))
        covariance = np.eye(max(len(replicates), 1))
    if fit._settings.two_level:
        design, rows = _as_subjects(fit, curves, replicates)
    else:
        design, rows = (
            Design.of_formula(curves, fit._settings.levels or "", fit._known and fit._known.table),
            np.arange(len(curves.rows)),
        )
        design = design.in_order(list(fit.levels_))
        if not is_identity(covariance):
            design.check_replicates()
        design = design.with_replicates(replicates)

    values = curves.rows
    if not (
        np.array_equal(points, np.arange(starts[-1]))
        and np.array_equal(rows, np.arange(len(design.table)))
    ):
        values = np.full((len(design.table), starts[-1]), np.nan)
        values[np.ix_(rows, points)] = curves.rows
    terms, present = fit._fixed.terms, np.asarray(~np.isnan(values).all(axis=1))
    if fit._settings.two_level and fit._settings.mean is None:
        effects = np.zeros((len(replicates), starts[-1]))
        effects[: len(fit.replicates_)] = fit.replicate_effects_
        X, effects = np.eye(len(replicates))[design.labels], fit.mean_ + effects
    else:
        X, effects = terms.matrix(design.table, present), fit._fixed.values
    return NewCurves(values, X, effects, design, covariance, rows, points)


def _labelled(fit: Fit, Y: ArrayLike) -> Curves:
    """An array is taken to be in the order of the model."""
    values, J, n = (
        real_array(read_only_view(Y), "The data", allow_nan=True, share=True),
        len(fit.replicates_),
        len(fit.mean_),
    )
    sizes = {len(grid) for grid in fit.times_}
    expected = (J, n) if len(sizes) > 1 else (J, len(fit.times_), sizes.pop())
    if values.shape[1:] not in (expected, (J, n)) or not len(values):
        raise ValueError(
            f"The data have shape {values.shape}, but the model was fitted on "
            f"(N, {', '.join(map(str, expected))}). Pass data with factors as Curves."
        )
    # The subjects of a plain array have no labels, so they get the fit's if they are as many.
    subjects = fit.subjects_ if len(values) == len(fit.subjects_) else None
    if subjects is None and not fit._settings.two_level:
        subjects = tuple(f"new {i + 1}" for i in range(len(values)))
    values = read_only_view(values.reshape(len(values), J, n))
    return Curves(values, subjects, fit.replicates_, fit.variates_, fit.times_)


def _with_model_roles(fit: Fit, curves: Curves) -> Curves:
    """The columns of the subject and the replicate may have other names than in the fit."""
    table, roles = curves.design, curves.roles
    for role, name in fit.roles_.items():
        if name in table:
            roles[role] = name
        elif role in roles:
            table, roles[role] = table.rename(columns={roles[role]: name}), name
    renamed = curves._replace(
        _roles={role: roles[role] for role in fit.roles_ if role in roles}, _table=table
    )
    return renamed if curves.values.ndim == 3 else renamed._with_rows(curves.values, table)


def _as_subjects(fit: Fit, curves: Curves, replicates: tuple[str, ...]) -> tuple[Design, Indices]:
    """Every subject with every one of `replicates`, and the rows of the input among those."""
    array, J = as_array(curves), len(replicates)
    N, j = len(array.subjects), np.array(_positions(array.replicates, replicates, "replicate"))
    source = np.zeros(J, dtype=np.intp)
    source[j] = np.arange(len(j))
    table = array.design.iloc[(len(j) * np.arange(N)[:, None] + source).ravel()].reset_index(
        drop=True
    )
    table[array.roles["replicate"]] = np.tile(np.array(replicates, dtype=object), N)
    full = array._replace(values=np.empty((N, J, 0)), replicates=replicates, _table=table)
    if curves.values.ndim == 3:
        return Design.of_array(full), (J * np.arange(N)[:, None] + j).ravel()
    own, roles = curves.design, curves.roles
    rows = J * positions(own[roles["subject"]], array.subjects)
    if "replicate" in roles:
        rows += positions(own[roles["replicate"]], replicates)
    return Design.of_array(full), rows


def _positions(labels: Sequence[str], known: Sequence[str], name: str) -> list[int]:
    if unknown := [repr(label) for label in labels if label not in known]:
        raise ValueError(
            f"The model has no {name} {first_few(unknown)}. It was fitted on "
            f"{first_few([repr(label_text(label)) for label in known], limit=8)}."
        )
    return [known.index(label) for label in labels]


def _time_positions(times: Array, grid: Array, variate: str) -> Indices:
    nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, times)
    tolerance = 1e-6 * (np.diff(grid).min() if len(grid) > 1 else abs(grid[0]))
    off = np.abs(grid[nearest] - times) > tolerance
    off[1:] |= np.diff(nearest) == 0
    if off.any():
        raise ValueError(
            f"Variate {variate!r} has the time {times[off][0]:g}, which is not on the grid that "
            "the model was fitted on. Bring the new curves onto `model.times_`."
        )
    return nearest
