"""The fast solver: find a vector and prove it, or else fall back to matrices."""

from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from .._bounds import proves, relative_gap, rounding_allowance
from .._checks import Matrix, Vector
from .._component import orthogonal_within
from .._penalty import SparseGroupPenalty
from .._problem import FantopeProblem
from .._solution import Solution
from .duals import duals, is_positive_definite
from .matrix import solve_matrix
from .newton import polish
from .rank_one import Candidate, RankOne
from .unpenalized import solve_unpenalized
from .vector import iterate

# Each round is so many ADMM steps, then at most so many Newton steps.
ROUNDS = ((12, 60), (40, 20))


def solve_fast(
    problem: FantopeProblem, *, tol: float, start: Solution | None = None, max_iter: int = 200_000
) -> Solution:
    """Solve to a certified gap of `tol`, by the cheapest route that gets there."""
    # A subclass may have changed the penalty, and the vector route knows only the paper's.
    is_papers = type(problem.penalty) is SparseGroupPenalty
    if is_papers and problem.alpha == problem.lam == 0:
        return solve_unpenalized(problem, tol)
    if not is_papers or problem.rank > 1:
        zero = np.zeros_like(problem.matrix)
        A, U = (zero, zero) if start is None else (start.H, start.dual)
        return _refined(problem, solve_matrix(problem, A, U, tol, max_iter), tol, max_iter)

    assert isinstance(problem.penalty, SparseGroupPenalty)
    reduced = RankOne(problem, problem.penalty)
    tight, found, n_iter = start is None or start.rank == 1, None, 0
    if start is None or not _is_continued(problem, start):
        found, n_iter = _search(reduced, start, ROUNDS if tight else ((12, 8),), max_iter)
    if found is None:
        v, U = reduced.spectrum.vectors[:, 0], np.zeros_like(problem.matrix)
    else:
        v = _cleaned(problem, found.v)
        objective = _value(reduced, v)
        for U in duals(reduced, found):
            rounding = rounding_allowance(problem, float(norm(U.ravel(), check_finite=False)))
            bound = objective + rounding / 2 + min(1e-12, tol / 4) * problem.scale
            if is_positive_definite(problem.restrict(U - problem.matrix), bound):
                return _rank_one(problem, v, U, objective, bound + rounding, tol, n_iter)

    A = np.outer(v, v)
    if start is not None and (found is None or not tight):
        A, U = start.H, start.dual
    solution = solve_matrix(problem, A, U, tol, max(max_iter - n_iter, 1))
    solution = replace(solution, n_iter=solution.n_iter + n_iter)
    return _sharpened(problem, reduced, solution, tol) if solution.rank == 1 else solution


def _refined(problem: FantopeProblem, solution: Solution, tol: float, max_iter: int) -> Solution:
    """Without Newton steps, the zeros settle later than the gap closes. Go on a little."""
    more = min(solution.n_iter + 20, 100, max_iter - solution.n_iter)
    if not solution.converged or solution.gap <= tol / 1000 or more < 1:
        return solution
    finer = solve_matrix(problem, solution.H, solution.dual, tol / 1000, more)
    if finer.gap > solution.gap:
        return solution
    converged = proves(problem, finer.objective, finer.gap, tol)
    return replace(finer, converged=converged, n_iter=solution.n_iter + finer.n_iter)


def _is_continued(problem: FantopeProblem, start: Solution) -> bool:
    """Whether `start` is a looser solve of this very problem, on which the vector route failed."""
    if start.method != "fast matrix":
        return False
    return abs(problem.objective(start.H) - start.objective) <= 4 * problem.rounding


def _search(
    reduced: RankOne, start: Solution | None, rounds: tuple[tuple[int, int], ...], max_iter: int
) -> tuple[Candidate | None, int]:
    w, y = reduced.spectrum.vectors[:, 0].copy(), np.zeros(len(reduced.S))
    if not reduced.points.any() and not reduced.groups.any():
        return Candidate(w, y, y), 0
    if start is not None:
        w, y = start.vector, start.dual @ start.vector / reduced.unit
    found, n_iter = None, 0
    for admm_steps, newton_steps in rounds:
        if n_iter + admm_steps >= max_iter:
            break
        if (state := iterate(reduced, w, y, admm_steps, thorough=n_iter > 0)) is None:
            break
        (w, y), n_iter = state, n_iter + admm_steps
        found = polish(reduced, w, y, newton_steps) or found
        if found and found.exact:
            break
    return found, n_iter


def _sharpened(
    problem: FantopeProblem, reduced: RankOne, solution: Solution, tol: float
) -> Solution:
    """The relaxation was tight after all. Make the vector exact, under the bound just proved."""
    found = polish(reduced, solution.vector, solution.dual @ solution.vector / reduced.unit, 20)
    if found is None or not found.exact:
        return solution
    v = _cleaned(problem, found.v)
    objective = _value(reduced, v)
    if objective < solution.objective:
        return solution
    exact = _rank_one(
        problem, v, solution.dual, objective, solution.upper_bound, tol, solution.n_iter
    )
    return replace(exact, method=solution.method)


def _cleaned(problem: FantopeProblem, v: Vector) -> Vector:
    return orthogonal_within(v, np.abs(v) > 1e-12, problem.deflate)


def _value(reduced: RankOne, v: Vector) -> float:
    return float(v @ reduced.S @ v) - reduced.unit * reduced.penalty(v)


def _rank_one(
    problem: FantopeProblem,
    v: Vector,
    U: Matrix,
    objective: float,
    bound: float,
    tol: float,
    n_iter: int,
) -> Solution:
    gap = relative_gap(problem, objective, bound)
    H = np.outer(v, v)
    converged = proves(problem, objective, gap, tol)
    return Solution(H, v, U, objective, bound, gap, converged, 1, n_iter, "fast vector")
