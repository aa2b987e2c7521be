"""The paper's tuning (its section 4.5): gamma first, then alpha and lam for each component."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from lvpca_solvers import FantopeProblem, Solution

from .._base.arrays import Array
from .._base.eigen import top_eigenpair
from .search import coordinate_descent, heaviest_allowed
from .task import TUNING_TOL, Choice, Task, TuningCurve

# Ten points from 0 to 1, closer together near 0, as in the authors' package.
SPACING = np.expm1(np.linspace(0, 1, 10)) / np.expm1(1)
# Enough to see that an optimum is far from rank one, which is where solves are slowest.
ROUGH_TOL = 1e-3
STAGES = ((1e-2, np.inf, .7), (1e-3, np.inf, 0.98), (1e-4, np.inf, .998), (TUNING_TOL, 0.01, 0.9999), (0.0, 0.0, 0.9999))


def choose_as_in_paper(task: Task) -> Choice:
    """One gamma for the level by cross-validation, then the penalties by `task.select`."""
    if task.gamma is not None and len(task.gamma.values) == 1:
        return choose_penalties(task, task.gamma.values[0], ())
    for choice in task.earlier:
        searches = [curve for curve in choice.curves if curve.parameter == "gamma"]
        if searches and (task.gamma is None or task.gamma.values == tuple(searches[0].gamma)):
            return choose_penalties(task, choice.gamma, ())

    data = task.data
    largest = max(data.geometry.block_sizes) * top_eigenpair(data.covariance)[0]
    gammas = largest * SPACING if task.gamma is None else task.gamma.values
    tried = [(float(gamma), 0.0, 0.0, smoothing_score(task, gamma)) for gamma in gammas]
    gamma = max(tried, key=lambda row: row[3])[0]
    curve = TuningCurve._of(0, "gamma", "cv", tried, (gamma, 0.0, 0.0))
    return choose_penalties(task, gamma, (curve,))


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

    The rFVE rule seeks heavy penalties, under which the optimum may be no vector at all.
    `tight_only` keeps it from those, unless the penalty is the user's own and may mean to be so.
    """
    default = _default_grid(task) if task.alpha is None or task.lam is None else ()
    alphas = default if task.alpha is None else task.alpha.values
    lams = default if task.lam is None else task.lam.values
    if len(alphas) == len(lams) == 1:
        return Choice(task.problem(gamma, alphas[0], lams[0]), gamma, alphas[0], lams[0], curves)
    if task.select == "cv":
        return _by_cross_validation(task, gamma, alphas, lams, curves)
    tight_only &= task.data.geometry.factory is None
    return _by_rfve(task, gamma, alphas, lams, curves, tight_only)


def _default_grid(task: Task) -> tuple[float, ...]:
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
    data, base = task.data, task.problem(gamma)

    def problem_at(i: int, j: int) -> FantopeProblem:
        return base.with_penalty(data.geometry.penalty(alphas[i], lams[j]))

    latest, best = data.solve(base.with_penalty(base.penalty)), None
    unpenalized = max(_variance(latest.vector, data.covariance), data.floor)
    scores: dict[tuple[int, int], float] = {}

    def allowed(i: int, j: int) -> bool:
        nonlocal latest, best
        task.progress(f"alpha {alphas[i]:.3g}, lam {lams[j]:.3g}")
        problem, solved = problem_at(i, j), False
        for gap, margin, least_share in STAGES:
            if not solved or latest.gap > max(gap, data.tol):
                latest, solved = data.solve(problem, latest, gap), True
            scores[i, j] = _variance(latest.vector, data.covariance) / unpenalized
            if tight_only and _variance(latest.vector, latest.H) < least_share:
                return False
            if tight_only and scores[i, j] < task.rfve - 0.1:
                return False
            if abs(scores[i, j] - task.rfve) > margin:
                break
        if enough := scores[i, j] >= task.rfve - 1e-9:
            best = latest
        return enough

    found = heaviest_allowed(allowed, alphas, lams)
    i, j = found or (0, 0)
    point, component = (gamma, alphas[i], lams[j]), len(task.earlier) + 1
    tried = [(gamma, alphas[i], lams[j], score) for (i, j), score in scores.items()]
    curve = TuningCurve._of(component, "penalties", "rfve", tried, point)
    short = scores[i, j] < task.rfve - 1e-9
    note = (
        f"Even the lightest penalties offered leave {data.name} component {component} less than "
        f"rfve = {task.rfve:g} of its variance; they were used. Lower rfve, alpha or lam."
    )
    problem = base.with_penalty(data.geometry.penalty(alphas[i], lams[j]))
    return Choice(problem, *point, (*curves, curve), best, (note,) if short else ())


def _variance(v: Array, K: Array) -> float:
    return float(v @ K @ v)
