"""Moment estimates for cross-validation."""

from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Indices, Mask
from .._base.notices import muted
from .._data.design import Design, Grouping, make_folds
from .._mean.centred import Centred
from .covariances import Covariances, checked_rho

Estimator = Callable[[Centred, Array], Covariances]

# The level above is used if it has this many units, or at most this few lower units in each.
_MANY_PARENTS, _FEW_CHILDREN = 10, 3
_GROUPS = 5


def fold_moments(
    centred: Centred, rho: Any, estimator: Estimator, folds: Iterable[ArrayLike]
) -> Iterator[tuple[Covariances, Covariances]]:
    """Estimate the covariances without, and from, each group of held-out subjects.

    The means and rho are those of the whole sample, so one held-out subject is enough. An entry
    for which a fold has no data is 0: it then neither rewards nor penalizes a component.

    Parameters
    ----------
    centred : Centred
        The residual curves, from `centre`.
    rho : array of shape (J, J), or a Correlation
        The correlation between replicates.
    estimator : callable
        `paper_moments`, `unbiased_moments`, `smoothed_moments`, or a function like them. It is
        called on the residuals of each part.
    folds : iterable of arrays of int
        The subjects to hold out, or under `levels` the curves.

    Returns
    -------
    iterator of (training, held-out) pairs of Covariances
    """
    rho, N = checked_rho(centred, rho), len(centred.residuals)
    held_out = [_checked_fold(fold, N).repeat(len(centred.rows) // N) for fold in folds]
    moments = partial(part_moments, centred, rho, estimator)
    return ((moments(~rows), moments(rows)) for rows in held_out)


def part_moments(centred: Centred, rho: Array, estimator: Estimator, rows: Mask) -> Covariances:
    """The estimates from some of the curves."""
    with muted():
        return estimator(centred.part(rows), rho)


def independent_units(design: Design, level: Grouping, keep_groups: bool) -> Indices:
    """For each curve, the unit with which it is held out when this level is tuned.

    The folds split a level's own units. But its residuals add up to zero within a unit of the level
    above, so that larger unit is used where enough of them remain. `keep_groups` keeps correlated
    replicates together.
    """
    if keep_groups and level is design.levels[-1] and len(design.levels) > 1:
        level = Grouping("", (), design.groups)
    while parents := [g for g in design.levels if g.size < level.size and level.is_within(g)]:
        parent = max(parents, key=lambda other: other.size)
        if parent.size < _MANY_PARENTS and level.size > _FEW_CHILDREN * parent.size:
            break
        level = parent
    return level.codes


def assign_folds(units: Indices, present: Mask, n_folds: int, seed: Any) -> list[Mask]:
    """Assign the units that have data to folds at random. Returns the curves of each fold."""
    # A copy, so that levels with the same units get the same folds.
    order = np.random.default_rng(deepcopy(seed)).permutation(np.unique(units[present]))
    return make_folds(units, order, n_folds)


def unseeded_groups(centred: Centred, units: Indices) -> list[Mask]:
    """Deal the units into groups by their sums of squares, so that no seed or label matters."""
    have_data = np.unique(units[centred.present])
    squares = np.bincount(units, centred._matrix.curve_squares)
    order = have_data[np.argsort(squares[have_data], kind="stable")]
    return make_folds(units, order, _GROUPS)


def _checked_fold(fold: ArrayLike, N: int) -> Mask:
    rows = np.asarray(fold)
    if not (
        rows.ndim == 1
        and rows.dtype.kind in "iu"
        and 0 < np.unique(rows).size == rows.size < N
        and 0 <= rows.min() <= rows.max() < N
    ):
        raise ValueError(
            f"A fold must list some, but not all, of the subjects 0 to {N - 1}, each once; "
            f"got {rows}. There may be too few subjects for so many folds."
        )
    return np.isin(np.arange(N), rows)
