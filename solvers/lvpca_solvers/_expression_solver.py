"""Solve a problem whose penalty has no exact prox, by SCS on a model that is compiled once."""

from collections.abc import Hashable
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ._bounds import smallest_gap
from ._checks import Matrix
from ._cvxpy import cvxpy_model
from ._expression import ExpressionPenalty
from ._fantope import feasible_neighbour
from ._parametric import Model, shared
from ._presolve import forced_zeros, whole_dual, without
from ._problem import FantopeProblem, eigenvalues
from ._scs_rounds import FIRST_STEP, Indices, Iterate, entries_of_variables, row_factors, run_round
from ._solution import InfeasibleError, Solution

MAX_ITER = 50_000
# Iterations of the first round. Without a start it is half as long, since H's sizes are unknown.
ROUND = 200
# The bound comes from a second solve, whose own error keeps most gaps above this.
PRACTICAL_GAP_LIMIT = 1e-9
SOLVED, INFEASIBLE = 1, -2  # Two of SCS's statuses. Any positive one comes with an iterate.


# For each solution, its model and where SCS ended. A warm start needs CVXPY's own variables too.
_ENDS: WeakKeyDictionary[Solution, tuple[Hashable, Iterate | None]] = WeakKeyDictionary()


def solve_expression(
    problem: FantopeProblem, *, tol: float, start: Solution | None = None, max_iter: int = MAX_ITER
) -> Solution:
    """Tighten SCS's tolerance until the gap and the penalty's constraints are within `tol`."""
    penalty, unit, n = problem.penalty, problem.unit, problem.n
    assert isinstance(penalty, ExpressionPenalty)
    form = (penalty.form, problem.rank, problem.deflate.tobytes())
    if (zero := forced_zeros(problem, penalty)).all():
        raise InfeasibleError(_why_infeasible(problem))
    reduced = without(problem, zero)
    model, entries = shared(form, lambda: _model(reduced, penalty))
    data, invert = model.data("SCS", problem.matrix / unit, penalty.factors / unit)

    def error(solution: Solution) -> float:
        return max(abs(solution.gap), problem.violation(solution.H))

    solved, last = _ENDS.get(start, (None, None)) if start is not None else (None, None)
    last, step = last if solved == form else None, FIRST_STEP
    H, U = np.eye(n) if start is None else start.H, np.zeros((n, n))
    eps = min(max(tol, PRACTICAL_GAP_LIMIT), 1e-4) / 6
    n_iter, length, best = 0, ROUND // 2 if start is None else ROUND, None
    while True:
        rows = row_factors(data, entries, H.diagonal())
        result, better = run_round(data, rows, last, step, eps, min(length, max_iter - n_iter))
        status, n_iter = result["info"]["status_val"], n_iter + max(result["info"]["iter"], 1)
        if status == INFEASIBLE:
            raise InfeasibleError(_why_infeasible(problem))
        if status > 0:
            last, found = result, invert(result)
            H = found.primal_vars[model.X.id]
            U = unit * np.reshape(found.dual_vars[model.constraints[0].id], (n, n))
        pair = feasible_neighbour(reduced, H), whole_dual(problem, zero, U)
        is_last = n_iter >= max_iter or eps < 1e-13
        # The whole bound costs as much as a short round, so it waits for the rest of the gap.
        is_due = status == SOLVED or length > ROUND
        if is_last or (is_due and _least_gap(problem, *pair) <= max(tol, PRACTICAL_GAP_LIMIT)):
            latest = Solution.from_iterates(problem, *pair, tol=tol, n_iter=n_iter, method="cvxpy")
            best = min(latest, best or latest, key=error)
            reachable = max(tol, PRACTICAL_GAP_LIMIT, 2 * smallest_gap(problem, best.objective))
            if error(best) <= reachable or is_last:
                best = replace(best, n_iter=n_iter)
                _ENDS[best] = form, last
                return best
        if status == SOLVED:
            eps /= 5
        else:
            # The first rounds move too far to show which step suits the last stretch.
            step, length = better if length > ROUND else step, max(int(1.3 * length), ROUND)


def _model(problem: FantopeProblem, penalty: ExpressionPenalty) -> tuple[Model, Indices]:
    plain = cvxpy_model(problem)
    model = Model(plain.var_dict["H"], penalty.terms(plain.var_dict["A"]), plain.constraints)
    return model, entries_of_variables(model, len(penalty.factors))


def _least_gap(problem: FantopeProblem, H: Matrix, U: Matrix) -> float:
    """The part of the gap that takes no second solve."""
    M = problem.matrix - (U + U.T) / 2
    top = eigenvalues(problem.restrict(M))[-problem.rank :].sum()
    return float(top - np.vdot(M, H) - problem.rounding) / problem.gap_scale(problem.objective(H))


def _why_infeasible(problem: FantopeProblem) -> str:
    orthogonal = " and is orthogonal to the earlier components" if len(problem.deflate) else ""
    return (
        f"No H in the Fantope meets the penalty's constraints{orthogonal}. Loosen them: "
        f"H must have eigenvalues from 0 to 1 that sum to {problem.rank}."
    )
