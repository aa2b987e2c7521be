"""The paper's recipe with the habits of the authors' R package, each of which can be switched on.

These exist to find out why our tables differ from the published ones. They are not for use.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lvpca_ref import LVPCA, Grid
from lvpca_ref._base.arrays import Array
from lvpca_ref._base.eigen import leading_eigenpairs, top_eigenpair
from lvpca_ref._components.paper import SPACING
from lvpca_ref._components.search import coordinate_descent
from lvpca_ref.steps import PAPER, Choice, Task, choose_as_in_paper
from lvpca_solvers import FantopeProblem, Solution
from lvpca_solvers._fantope import onto_simplex

from .measures import Estimate

Score = Callable[[int, int], float]
Search = Callable[[Score, int, int], tuple[int, int]]


def alpha_first(score: Score, alphas: int, lams: int) -> tuple[int, int]:
    """Our walk, with the two coordinates exchanged."""
    j, i = coordinate_descent(lambda j, i: score(i, j), lams, alphas)
    return i, j


def whole_lines(score: Score, alphas: int, lams: int) -> tuple[int, int]:
    """The authors' search: from the second alpha, the best of every lam, then of every alpha."""
    visited, i, j = set(), min(1, alphas - 1), -1
    while (i, j) not in visited:
        visited.add((i, j))
        j = int(np.argmax([score(i, column) for column in range(lams)]))
        i = int(np.argmax([score(row, j) for row in range(alphas)]))
    return i, j


def one_step_heavier(score: Score, alphas: int, lams: int) -> tuple[int, int]:
    """What the authors do with gamma, done with alpha and lam. Their package does not do it."""
    i, j = coordinate_descent(score, alphas, lams)
    return min(i + 1, alphas - 1), min(j + 1, lams - 1)


@dataclass(frozen=True)
class Habits:
    """A tuning rule. With nothing switched on it is the paper's.

    Attributes
    ----------
    step_up : bool
        Take the gamma one step above the best.
    quarter : bool
        Use a quarter of the paper's D, which is to divide every gamma by 4.
    wide : bool
        Let alpha and lam run to four times the paper's limit.
    search : function
        The walk on the grid of alpha and lam.
    hasty_tuning, hasty_end : bool
        Stop the ADMM on the residual rule, in the cross-validation and in the last solve.
    """

    step_up: bool = False
    quarter: bool = False
    wide: bool = False
    search: Search = coordinate_descent
    hasty_tuning: bool = False
    hasty_end: bool = False

    def fit(self, Y: Array, **options: object) -> Estimate:
        """Three components a level, as in the paper's study. `options` go to `LVPCA`."""
        model = LVPCA(3, delta=0.3, recipe=replace(PAPER, choose=self.choose))
        model.set_params(**options).fit(Y)
        if not self.hasty_end:
            return Estimate.of(model)
        return Estimate(*(_hasty_components(level.problems) for level in model.levels_.values()))  # type: ignore[arg-type]

    def choose(self, task: Task) -> Choice:
        data = task.data
        gamma = task.earlier[0].gamma if task.earlier else self._gamma(task)
        K = task.deflated(data.covariance)
        limit = np.quantile(np.abs(K[np.triu_indices(len(K), 1)]), 0.95) * (4 if self.wide else 1)
        alphas, lams = (own.values if own else limit * SPACING for own in (task.alpha, task.lam))
        problems = [task.problem(gamma, covariance=fold.train) for fold in data.folds]
        latest: list[Solution | None] = [None] * len(problems)

        @cache
        def score(i: int, j: int) -> float:
            total, penalty = 0.0, data.geometry.penalty(alphas[i], lams[j])
            for k, fold in enumerate(data.folds):
                problem = problems[k].with_penalty(penalty)
                if self.hasty_tuning:
                    total += np.vdot(hasty_admm(problem), fold.held_out)
                else:
                    latest[k] = solution = data.solve(problem, latest[k])
                    total += np.vdot(solution.H, fold.held_out)
            return float(total)

        i, j = self.search(score, len(alphas), len(lams)) if len(alphas) * len(lams) > 1 else (0, 0)
        return Choice(task.problem(gamma, alphas[i], lams[j]), gamma, alphas[i], lams[j])

    def _gamma(self, task: Task) -> float:
        top = max(task.data.geometry.block_sizes) * top_eigenpair(task.data.covariance)[0]
        gammas = top * SPACING / (4 if self.quarter else 1)
        smooth_only = replace(task, gamma=Grid(gammas), alpha=Grid([0]), lam=Grid([0]))
        best = choose_as_in_paper(smooth_only).curves[0].chosen
        return float(gammas[min(best + self.step_up, len(gammas) - 1)])


def hasty_admm(problem: FantopeProblem, omega: float = 0.01, max_iter: int = 100) -> Array:
    """The sparse iterate of the paper's ADMM once both squared residuals are below `omega`.

    The step size, its adjustment and the defaults are those of the authors' package.
    """
    S = problem.matrix
    if problem.alpha == problem.lam == 0:
        v = top_eigenpair(S, problem.deflate)[1]
        return np.outer(v, v)
    A, C, tau = np.zeros_like(S), np.zeros_like(S), np.abs(S).max() / 10
    # The first projection is the dearest, and the same for every penalty.
    first = problem.cached("hasty", lambda: _project(S / tau, problem.deflate))
    for step in range(max_iter):
        H = _project(A - C + S / tau, problem.deflate) if step else first
        A, previous = problem.penalty.prox(H + C, 1 / tau), A
        C += H - A
        primal, dual = np.sum((H - A) ** 2), tau**2 * np.sum((A - previous) ** 2)
        if max(primal, dual) <= omega:
            break
        factor = 2.0 if primal > 100 * dual else 0.5 if dual > 100 * primal else 1.0
        tau, C = tau * factor, C / factor
    return A


def _project(X: Array, deflate: Array) -> Array:
    """The nearest point of the deflated Fantope, from as few eigenvectors as carry weight."""
    for count in (6, len(X)):
        values, rows = leading_eigenpairs(X, count, deflate)
        vectors = rows.T
        shares = onto_simplex(values[::-1])[::-1]
        if shares[-1] == 0:
            break
    return (vectors * shares) @ vectors.T


def _hasty_components(problems: tuple[FantopeProblem, ...]) -> Array:
    found = np.zeros((0, problems[0].n))
    for stated in problems:
        earlier = np.linalg.qr(found.T)[0].T
        problem = FantopeProblem(
            stated.matrix, stated.block_sizes, stated.alpha, stated.lam, earlier
        )
        v = top_eigenpair(hasty_admm(problem))[1]
        found = np.vstack([found, np.where(np.abs(v) > 1e-12, v, 0)])
    return found
