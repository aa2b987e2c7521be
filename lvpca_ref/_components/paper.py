"""The paper's tuning (its section 4.5): gamma first, then alpha and lam for each component."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from lvpca_solvers import FantopeProblem, Solution

from .._base.arrays import Array
from .._base.eigen import top_eigenpair
from .search import Point, allowed_rows, coordinate_descent, largest_allowed
from .task import TUNING_TOL, Choice, Task, TuningCurve

# Ten points from 0 to 1, closer together near 0, as in the authors' package.
SPACING = np.expm1(np.linspace(0, 1, 10)) / np.expm1(1)
# Enough to see that an optimum is far from rank one, which is where solves are slowest.
ROUGH_TOL = 1e-3


def choose_as_in_paper(task: Task) -> Choice:
    """One gamma for the level by cross-validation, then alpha and lam by `task.select`.

    Parameters
    ----------
    task : Task
        The level, the earlier components, and any candidates that the user gave.

    Returns
    -------
    Choice
    """
    return choose_penalties(task, *choose_gamma(task))


def choose_gamma(
    task: Task, scale: float = 1.0, steps_up: int = 0
) -> tuple[float, tuple[TuningCurve, ...]]:
    """One search serves the level, unless a later component has candidates of its own.

    The default candidates are multiplied by `scale`. The one `steps_up` above the best is taken.
    """
    if task.gamma is not None and len(task.gamma.values) == 1:
        return task.gamma.values[0], ()
    for choice in task.earlier:
        searches = [curve for curve in choice.curves if curve.parameter == "gamma"]
        if searches and (task.gamma is None or task.gamma.values == tuple(searches[0].gamma)):
            return choice.gamma, ()

    data = task.data
    largest = scale * max(data.geometry.block_sizes) * top_eigenpair(data.covariance)[0]
    gammas = largest * SPACING if task.gamma is None else task.gamma.values
    tried = [(float(gamma), 0.0, 0.0, smoothing_score(task, gamma)) for gamma in gammas]
    best = int(np.argmax([row[3] for row in tried]))
    point = tried[min(best + steps_up, len(tried) - 1)][:3]
    return point[0], (TuningCurve._of(0, "gamma", "cv", tried, point),)


def smoothing_score(task: Task, gamma: float) -> float:
    """The held-out variance along each training set's unpenalized component, summed."""
    task.progress(f"gamma {gamma:.3g}")

    def score(k: int) -> float:
        fold = task.data.folds[k]
        v = top_eigenpair(task.data.geometry.smooth(fold.train, gamma), task.deflate)[1]
        return float(v @ fold.held_out @ v)

    return sum(task.data.over_folds(score))


def choose_penalties(
    task: Task, gamma: float, curves: tuple[TuningCurve, ...], tight_only: bool = False
) -> Choice:
    """Alpha and lam at a given gamma. Whichever the user fixed stays as it is.

    The rFVE rule seeks large penalties, under which the optimum may have a rank above one.
    `tight_only` skips those, unless the penalty is the user's own.
    """
    default = default_grid(task) if task.alpha is None or task.lam is None else ()
    alphas = default if task.alpha is None else task.alpha.values
    lams = default if task.lam is None else task.lam.values
    if len(alphas) == len(lams) == 1:
        return Choice(task.problem(gamma, alphas[0], lams[0]), gamma, alphas[0], lams[0], curves)
    if task.select == "cv":
        return _by_cross_validation(task, gamma, alphas, lams, curves)
    tight_only &= task.data.geometry.factory is None
    return _by_rfve(task, gamma, alphas, lams, curves, tight_only)


def default_grid(task: Task) -> tuple[float, ...]:
    """Candidates for alpha and lam, up to the 95% quantile of the off-diagonal magnitudes."""
    K = task.deflated(task.data.covariance)
    off_diagonal = np.abs(K[np.tri(len(K), k=-1, dtype=bool)])
    largest = np.quantile(off_diagonal, 0.95) if off_diagonal.size else 0.0
    return tuple(np.unique(largest * SPACING).tolist())


def _by_cross_validation(
    task: Task,
    gamma: float,
    alphas: Sequence[float],
    lams: Sequence[float],
    curves: tuple[TuningCurve, ...],
) -> Choice:
    data, tried = task.data, []
    problems = [task.problem(gamma, covariance=fold.train) for fold in data.folds]
    latest: list[Solution | None] = [None] * len(problems)

    @cache
    def score(i: int, j: int) -> float:
        task.progress(f"alpha {alphas[i]:.3g}, lam {lams[j]:.3g}")
        penalty = data.geometry.penalty(alphas[i], lams[j])

        def held_out(k: int) -> float:
            latest[k] = solution = data.solve(problems[k].with_penalty(penalty), latest[k])
            return float(np.vdot(solution.H, data.folds[k].held_out))

        tried.append((gamma, alphas[i], lams[j], sum(data.over_folds(held_out))))
        return tried[-1][3]

    i, j = coordinate_descent(score, len(alphas), len(lams))
    point = (gamma, alphas[i], lams[j])
    curve = TuningCurve._of(len(task.earlier) + 1, "penalties", "cv", tried, point)
    return Choice(task.problem(*point), *point, (*curves, curve))


def _by_rfve(
    task: Task,
    gamma: float,
    alphas: Sequence[float],
    lams: Sequence[float],
    curves: tuple[TuningCurve, ...],
    tight_only: bool,
) -> Choice:
    path = _RfvePath(task, gamma, alphas, lams)
    if tight_only:
        allowed = cache(path.is_tight)
        found = largest_allowed(allowed, alphas[: allowed_rows(allowed, len(alphas))], lams)
    else:
        found = largest_allowed(path.keeps_enough, alphas, lams)
    at = found or (0, 0)
    point, component = (gamma, alphas[at[0]], lams[at[1]]), len(task.earlier) + 1
    tried = [(gamma, alphas[i], lams[j], score) for (i, j), score in path.scores.items()]
    curve = TuningCurve._of(component, "penalties", "rfve", tried, point)
    short = path.scores[at] < task.rfve - 1e-9
    note = (
        f"Even the lightest penalties offered leave {task.data.name} component {component} less "
        f"than rfve = {task.rfve:g} of its variance; they were used. Lower rfve, alpha or lam."
    )
    start = path.solutions.get(at)
    return Choice(path.problem(*at), *point, (*curves, curve), start, (note,) if short else ())


class _RfvePath:
    """Solves on the grid of penalties, each just accurate enough to allow or refuse its point."""

    def __init__(
        self, task: Task, gamma: float, alphas: Sequence[float], lams: Sequence[float]
    ) -> None:
        self.task, self.alphas, self.lams = task, alphas, lams
        self.base, data = task.problem(gamma), task.data
        self.latest = data.solve(self.base.with_penalty(self.base.penalty))
        self.unpenalized = max(_variance(self.latest.vector, data.covariance), data.floor)
        self.scores: dict[Point, float] = {}
        self.solutions: dict[Point, Solution] = {}

    def problem(self, i: int, j: int) -> FantopeProblem:
        return self.base.with_penalty(self.task.data.geometry.penalty(self.alphas[i], self.lams[j]))

    def keeps_enough(self, i: int, j: int) -> bool:
        """Whether the component keeps the share `rfve` of the unpenalized one's variance."""
        self._solve(i, j, ROUGH_TOL)
        self._solve(i, j, TUNING_TOL)
        if abs(self.scores[i, j] - self.task.rfve) <= 0.01:
            self._solve(i, j, self.task.data.tol)
        return self.scores[i, j] >= self.task.rfve - 1e-9

    def is_tight(self, i: int, j: int) -> bool:
        """Whether the optimum has rank one, and keeps enough. Rough solves settle clear cases."""
        for gap in (ROUGH_TOL, ROUGH_TOL / 10):
            if self._solve(i, j, gap) < 1 - 20 * gap or self.scores[i, j] < self.task.rfve - 0.05:
                return False
        return self.keeps_enough(i, j) and self.latest.rank == 1

    def _solve(self, i: int, j: int, gap: float) -> float:
        """Solve to this gap unless that is done. Returns the largest eigenvalue of H."""
        data, solution = self.task.data, self.solutions.get((i, j))
        if solution is None or solution.gap > max(gap, data.tol):
            self.task.progress(f"alpha {self.alphas[i]:.3g}, lam {self.lams[j]:.3g}")
            solution = data.solve(self.problem(i, j), solution or self.latest, gap)
        self.latest = self.solutions[i, j] = solution
        self.scores[i, j] = _variance(solution.vector, data.covariance) / self.unpenalized
        return _variance(solution.vector, solution.H)


def _variance(v: Array, K: Array) -> float:
    return float(v @ K @ v)
