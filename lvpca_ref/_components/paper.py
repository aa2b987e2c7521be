"""The paper's tuning (its section 4.5): gamma first, then alpha and lam for each component."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from lvpca_solvers import Solution

from .._base.eigen import top_eigenpair
from .rfve import RfvePath
from .search import allowed_rows, coordinate_descent, largest_allowed
from .task import Choice, Task, TuningCurve

# Ten points from 0 to 1, closer together near 0, as in the authors' package.
SPACING = np.expm1(np.linspace(0, 1, 10)) / np.expm1(1)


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
    path = RfvePath(task, gamma)
    test = path.is_tight if tight_only else path.keeps_enough
    allowed = cache(lambda i, j: test((alphas[i], lams[j])))
    rows = allowed_rows(allowed, len(alphas)) if tight_only else len(alphas)
    i, j = largest_allowed(allowed, alphas[:rows], lams) or (0, 0)
    return path.choice(at := (alphas[i], lams[j]), curves, path.note_if_short(at))
