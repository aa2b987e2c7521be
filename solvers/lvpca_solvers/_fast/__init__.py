"""The fast solver: solve the rank-one problem and certify its answer, or else use a matrix ADMM.

`vector` and `newton` find a stationary point of the problem in `rank_one`, and `duals` builds its
certificate. `matrix`, with `scaling` and `subspace`, is the fallback.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from .._bounds import is_converged, relative_gap, rounding_allowance
from .._checks import Matrix, Vector
from .._component import thresholded
from .._penalty import SparseGroupPenalty
from .._problem import FantopeProblem
from .._solution import Solution
from .._stopping import MAX_ITER
from .duals import duals, is_positive_definite
from .matrix import solve_matrix
from .newton import polish
from .rank_one import RankOne, StationaryPoint
from .unpenalized import solve_unpenalized
from .vector import iterate

# For each round, the number of vector ADMM steps and the limit on the Newton steps after them.
ROUNDS = ((12, 60), (40, 20))


def solve_fast(
    problem: FantopeProblem, *, tol: float, start: Solution | None = None, max_iter: int = MAX_ITER
) -> Solution:
    """Solve to a relative duality gap of `tol`, trying the cheapest method first."""
    # A subclass may have changed the penalty, and the rank-one problem assumes the paper's.
    is_sparse_group = type(problem.penalty) is SparseGroupPenalty
    if is_sparse_group and problem.alpha == problem.lam == 0:
        return solve_unpenalized(problem, tol)
    if not is_sparse_group or problem.rank > 1:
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
        (v,) = thresholded(found.v[None], problem.deflate)
        objective = _objective(reduced, v)
        for U in duals(reduced, found):
            rounding = rounding_allowance(problem, float(norm(U.ravel(), check_finite=False)))
            bound = objective + rounding / 2 + min(1e-12, tol / 4) * problem.scale
            if is_positive_definite(problem.restrict(U - problem.matrix), bound):
                return _rank_one_solution(problem, v, U, objective, bound + rounding, tol, n_iter)

    A = np.outer(v, v)
    if start is not None and (found is None or not tight):
        A, U = start.H, start.dual
    solution = solve_matrix(problem, A, U, tol, max(max_iter - n_iter, 1))
    solution = replace(solution, n_iter=solution.n_iter + n_iter)
    return _polished(problem, reduced, solution, tol) if solution.rank == 1 else solution


def _refined(problem: FantopeProblem, solution: Solution, tol: float, max_iter: int) -> Solution:
    """Run up to 100 more iterations, since the support converges later than the gap."""
    more = min(solution.n_iter + 20, 100, max_iter - solution.n_iter)
    if not solution.converged or solution.gap <= tol / 1000 or more < 1:
        return solution
    finer = solve_matrix(problem, solution.H, solution.dual, tol / 1000, more)
    if finer.gap > solution.gap:
        return solution
    converged = is_converged(problem, finer.objective, finer.gap, tol)
    return replace(finer, converged=converged, n_iter=solution.n_iter + finer.n_iter)


def _is_continued(problem: FantopeProblem, start: Solution) -> bool:
    """Whether `start` solves this same problem, and needed the matrix ADMM to do so."""
    if start.method != "fast matrix":
        return False
    return abs(problem.objective(start.H) - start.objective) <= 4 * problem.rounding


def _search(
    reduced: RankOne, start: Solution | None, rounds: tuple[tuple[int, int], ...], max_iter: int
) -> tuple[StationaryPoint | None, int]:
    """A stationary point of the rank-one problem or None, and the number of ADMM steps used."""
    w, y = reduced.spectrum.vectors[:, 0].copy(), np.zeros(len(reduced.S))
    if not reduced.l1_weights.any() and not reduced.group_weights.any():
        return StationaryPoint(w, y, y), 0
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
        if found and found.satisfies_kkt:
            break
    return found, n_iter


def _polished(
    problem: FantopeProblem, reduced: RankOne, solution: Solution, tol: float
) -> Solution:
    """Improve a rank-one answer of the matrix ADMM by Newton steps, keeping its upper bound."""
    found = polish(reduced, solution.vector, solution.dual @ solution.vector / reduced.unit, 20)
    if found is None or not found.satisfies_kkt:
        return solution
    (v,) = thresholded(found.v[None], problem.deflate)
    objective = _objective(reduced, v)
    if objective < solution.objective:
        return solution
    polished = _rank_one_solution(
        problem, v, solution.dual, objective, solution.upper_bound, tol, solution.n_iter
    )
    return replace(polished, method=solution.method)


def _objective(reduced: RankOne, v: Vector) -> float:
    return float(v @ reduced.S @ v) - reduced.unit * reduced.penalty(v)


def _rank_one_solution(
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
    converged = is_converged(problem, objective, gap, tol)
    return Solution(H, v, U, objective, bound, gap, converged, 1, n_iter, "fast vector")
