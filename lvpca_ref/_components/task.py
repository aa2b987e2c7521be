"""What a tuning rule is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed

from lvpca_solvers import FantopeProblem, Solution, Solver, solve

from .._base.arrays import Array, Indices
from .._base.settings import Grid
from .geometry import Geometry

# Solves inside the tuning stop at this gap, and scores within it of each other count as tied.
TUNING_TOL = 1e-5
# Below this size, starting a thread costs more than a fold's solve.
_THREADS_FROM = 500

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Fold:
    """One split of a level's units for cross-validation.

    Attributes
    ----------
    train, held_out : (n, n) arrays
        The covariances of the training units and of the others.
    """

    train: Array
    held_out: Array


@dataclass(frozen=True, eq=False)
class Sample:
    """The curves behind a level's covariance, from which its sampling error can be judged.

    For complete data the covariance is the sum of `weights[i] * outer(rows[i], rows[i])`. With
    gaps that holds only roughly, since the rows have a prediction or 0 there.

    Attributes
    ----------
    rows : (m, n) array
        Means of the level's units, and contrasts that stand for the levels below.
    weights : (m,) array
        Negative for rows that take another level's share out.
    units : (m,) array of int
        Rows with different numbers are independent, or nearly so. The numbers run from 0 up.
    """

    rows: Array
    weights: Array
    units: Indices


@dataclass(frozen=True, eq=False)
class LevelData:
    """A named covariance, with all that is needed to extract its components.

    Matrices are in the coordinates of `geometry`, where components are unit vectors.

    Attributes
    ----------
    name : str
        That of the level.
    covariance : (n, n) array
        K, nugget included.
    folds : sequence of Fold
        Computed on first use. Empty when nothing is cross-validated.
    nugget : (n,) array
        What measurement noise adds to the diagonal of `covariance`.
    interference : (n, n) array or None
        What the lower levels add to the covariance of the mean curves of this level's units.
    n_curves : float
        About how many independent curves `covariance` rests on.
    floor : float
        A variance below this is rounding error.
    geometry : Geometry
        The grids and the penalties on them.
    solver, tol, n_jobs
        As in `LVPCA`.
    sample : Sample or None
        None when the covariance is not a sum over curves, as under sparse sampling.
    detail : float
        Where the points stand for bins: the level's variance within them, which its total includes.
    subsamples : sequence of (n, n) arrays
        The covariances of a few disjoint sets of units, whose spread shows the sampling error where
        `sample` cannot. They are computed on first use, and do not depend on the seed.
    """

    name: str
    covariance: Array
    folds: Sequence[Fold]
    nugget: Array
    interference: Array | None
    n_curves: float
    floor: float
    geometry: Geometry
    solver: str | Solver = "fast"
    tol: float = 1e-6
    n_jobs: int = 1
    sample: Sample | None = None
    detail: float = 0.0
    subsamples: Sequence[Array] = ()

    def solve(
        self, problem: FantopeProblem, start: Solution | None = None, gap: float = TUNING_TOL
    ) -> Solution:
        """Solve a problem with the user's solver.

        Parameters
        ----------
        problem : FantopeProblem
            Usually from `Task.problem`.
        start : Solution, optional
            A warm start.
        gap : float
            The duality gap at which to stop, unless the user's `tol` is larger.
        """
        return solve(problem, self.solver, max(self.tol, gap), start=start, max_points=problem.n)

    def over_folds(self, work: Callable[[int], T]) -> list[T]:
        """Call a function for each fold, in threads if that is faster, and list the results.

        Parameters
        ----------
        work : callable
            Takes the index of the fold.
        """
        folds = range(len(self.folds))
        if self.n_jobs == 1 or self.geometry.n < _THREADS_FROM:
            return [work(k) for k in folds]
        return Parallel(self.n_jobs, backend="threading")(delayed(work)(k) for k in folds)


@dataclass(frozen=True, eq=False)
class Task:
    """One component to be chosen.

    Attributes
    ----------
    data : LevelData
        Its level.
    deflate : (d, n) array
        The earlier components, as unit vectors.
    earlier : tuple of d Choices
        What the rule returned for them.
    gamma, alpha, lam : Grid or None
        The user's candidates; a fixed value is a grid of one. None leaves them to the rule.
    select, rfve
        As in `LVPCA`.
    progress : callable
        Takes a few words on what is being tried.
    """

    data: LevelData
    deflate: Array
    earlier: tuple[Choice, ...]
    gamma: Grid | None
    alpha: Grid | None
    lam: Grid | None
    select: str
    rfve: float
    progress: Callable[[str], None]

    def problem(
        self, gamma: float, alpha: float = 0.0, lam: float = 0.0, covariance: Array | None = None
    ) -> FantopeProblem:
        """The paper's problem for this component.

        Parameters
        ----------
        gamma, alpha, lam : float
            The penalties on roughness, on whole variates and on single points.
        covariance : (n, n) array, optional
            Takes the place of the level's own, as for a fold.
        """
        geometry = self.data.geometry
        S = geometry.smooth(self.data.covariance if covariance is None else covariance, gamma)
        penalty = geometry.penalty(alpha, lam)
        return FantopeProblem(S, geometry.block_sizes, deflate=self.deflate, penalty=penalty)

    def deflated(self, K: Array) -> Array:
        """Project the earlier components out of a matrix, on both sides.

        Parameters
        ----------
        K : (n, n) array
            A covariance.
        """
        V = self.deflate
        K = K - V.T @ (V @ K)
        return K - (K @ V.T) @ V


@dataclass(frozen=True, eq=False)
class TuningCurve:
    """The points that one search tried, in the order of their penalties.

    Attributes
    ----------
    component : int
        Counted from 1; 0 for a search that the whole level shares.
    parameter : "gamma" or "penalties"
        What was searched: gamma, or alpha and lam.
    criterion : "cv", "rfve" or "risk"
        "risk" is minus an estimate of the squared error, up to a constant.
    gamma, alpha, lam, score : arrays of equal length
        The points and their scores. A higher score is better.
    chosen : int
        The index of the point that was chosen.
    """

    component: int
    parameter: str
    criterion: str
    gamma: Array
    alpha: Array
    lam: Array
    score: Array
    chosen: int

    @classmethod
    def _of(
        cls,
        component: int,
        parameter: str,
        criterion: str,
        tried: Iterable[tuple[float, float, float, float]],
        chosen: tuple[float, float, float],
    ) -> TuningCurve:
        rows = sorted(tried)
        gamma, alpha, lam, score = np.array(rows).T.copy()
        index = [row[:3] for row in rows].index(chosen)
        return cls(component, parameter, criterion, gamma, alpha, lam, score, index)


@dataclass(frozen=True, eq=False)
class Choice:
    """A rule's answer: the problem whose solution is the component, and how it was arrived at.

    Attributes
    ----------
    problem : FantopeProblem
        It is solved to `tol`, and its certificate is reported.
    gamma, alpha, lam : float
        The penalties to report.
    curves : tuple of TuningCurve
        The searches that led to them.
    start : Solution or None
        A warm start for the final solve.
    notes : tuple of str
        Warnings for the user.
    refitted : bool
        Whether `alpha` and `lam` only proposed the support, and are not in `problem`.
    """

    problem: FantopeProblem
    gamma: float
    alpha: float
    lam: float
    curves: tuple[TuningCurve, ...] = ()
    start: Solution | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    refitted: bool = False
