"""One level of a fitted model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lvpca_solvers import FantopeProblem, Solution

from .._base.arrays import Array, Mask
from .._components.task import TuningCurve
from .._data.design import Design, Grouping
from .._resolution.covariance import LiftedCovariance


class _LazyCovariance:
    """A field for a matrix, which may be stored as the factors of a `LiftedCovariance`."""

    def __get__(self, level: Level | None, owner: Any = None) -> Any:
        if level is None:
            return self
        stored = vars(level)["covariance"]
        return stored.toarray() if isinstance(stored, LiftedCovariance) else stored

    def __set__(self, level: Level, value: Array | LiftedCovariance) -> None:
        vars(level)["covariance"] = value


@dataclass(frozen=True, eq=False, repr=False)
class Level:
    """The R components of one level, with their scores and certificates.

    Attributes
    ----------
    name : str
        "subject" or "replicate", or a term of `levels`.
    components : (R, n) array
        Variates end to end; each row has mean square 1 under the model's `weights_`.
    eigenvalues, fve : (R,) arrays
        The variance along each component (nugget included), and the fraction of
        `total_variance` that it explains.
    total_variance : float
        The level's variance without the noise, on the scale of the eigenvalues.
    variance_kept : float
        The price of the zeros: the variance along the components, over that along as many
        unpenalized ones with the same `gamma`. NaN if there are no components.
    score_correlations : (R, R) array
        The correlations of the scores under `covariance`. Unlike those of eigenfunctions, the
        scores of localized components are correlated.
    scores, score_errors : (units, R) arrays
        The prediction of mean(component * the unit's own curve at this level), and its standard
        error. Without `levels`, those of the replicates have the shape (N, J, R).
    units : DataFrame
        The factors behind each row of ``scores.reshape(-1, R)``.
    observed : array of bool
        Whether each of those units has any data, in the shape of ``scores[..., 0]``.
    stopped : str
        Why the level has no more components, and how much of its variance is left.
    score_variances : (R,) array
        The variance of the scores. Where the model holds, their shrinkage puts it a little
        below the eigenvalues.
    covariance : (n, n) array
        The moment estimate, nugget included. At a reduced resolution it is built anew each time,
        by interpolating `sought_covariance`.
    sought_covariance : (m, m) array
        The moment estimate on the m bins of the model's `resolution_`; else `covariance`.
    gamma, alpha, lam : (R,) arrays
        The penalties used for each component.
    refitted : (R,) array of bool
        Whether `alpha` and `lam` only chose the support, on which the component was then fitted
        without them. The default tuning does that; `problems` has what was solved.
    problems, solutions : tuples of R FantopeProblem and R Solution
        Each component's convex problem and its certified answer, on those m points. A loaded model
        has no `problems` if it was fitted with a penalty class of your own.
    tuning : tuple of TuningCurve
        The penalties that were tried for each component, with their criterion.
    """

    name: str
    components: Array
    eigenvalues: Array
    fve: Array
    total_variance: float
    scores: Array
    score_errors: Array
    score_variances: Array
    covariance: Array
    gamma: Array
    alpha: Array
    lam: Array
    refitted: Mask
    problems: tuple[FantopeProblem, ...]
    solutions: tuple[Solution, ...]
    tuning: tuple[TuningCurve, ...]
    units: pd.DataFrame = field(default_factory=pd.DataFrame)
    observed: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))
    stopped: str = ""
    variance_kept: float = np.nan
    score_correlations: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def sought_covariance(self) -> Array:
        """The moment estimate from which the `problems` are made."""
        stored = vars(self)["covariance"]
        return stored.binned if isinstance(stored, LiftedCovariance) else stored

    def __repr__(self) -> str:
        return f"<Level {self.name!r}: {len(self.fve)} components explain {self.fve.sum():.1%}>"


def score_correlations(components: Array, weights: Array, K: Array | LiftedCovariance) -> Array:
    """Of the weighted means of each component times a curve that has the covariance K."""
    rows = components * weights
    covariances = rows @ K @ rows.T
    sd = np.sqrt(np.abs(covariances.diagonal()))
    # A moment estimate can be indefinite.
    correlations = np.clip((covariances + covariances.T) / 2 / np.outer(sd, sd), -1, 1)
    np.fill_diagonal(correlations, 1)
    return correlations


# Set afterwards, so that the dataclass does not take it for a default.
Level.covariance = _LazyCovariance()  # type: ignore[assignment, misc]
# A pickle of an earlier release lacks the field, until its model is upgraded.
Level.score_correlations = np.zeros((0, 0))  # type: ignore[misc]


@dataclass(frozen=True, eq=False)
class LevelScores:
    """The scores of one level for some curves.

    Attributes
    ----------
    units, scores, observed
        As in `Level`.
    errors : array
        The standard errors of the scores, as `Level.score_errors`.
    """

    units: pd.DataFrame
    scores: Array
    errors: Array
    observed: Mask

    @classmethod
    def of(
        cls,
        design: Design,
        level: Grouping,
        scores: Array,
        errors: Array,
        present: Mask,
        as_array: bool,
    ) -> LevelScores:
        """With `as_array`, the units of the replicate level are arranged as (N, J)."""
        shape: tuple[int, ...] = (level.size,)
        if as_array and level is not design.levels[0]:
            shape = (design.levels[0].size, len(design.replicates))
        observed = np.bincount(level.codes, present).reshape(shape) > 0
        scores, errors = (x.reshape(*shape, x.shape[1]) for x in (scores, errors))
        return cls(design.units(level), scores, errors, observed)
