"""Solve the CVXPY model with SCS, tightening its tolerance until the duality gap is met."""

from typing import Any

import numpy as np

from ._bounds import smallest_gap
from ._conic import run_scs
from ._cvxpy import cvxpy_model
from ._fantope import feasible_neighbour
from ._problem import FantopeProblem
from ._solution import Solution
from ._stopping import MAX_ITER, PRACTICAL_GAP_LIMIT

# With a tolerance below the rounding error, SCS would use all the iterations it is given.
LIMIT_IF_UNREACHABLE = 5000


def solve_cvxpy(
    problem: FantopeProblem, *, tol: float, start: Solution | None = None, max_iter: int = MAX_ITER
) -> Solution:
    """Convergence is judged by the duality gap and not by SCS's status. `start` is not used."""
    n, unit = problem.n, problem.unit
    model = cvxpy_model(problem, unit)
    data, chain, inverse = model.get_problem_data("SCS")

    def certified(H: Any, dual: Any) -> Solution:
        # SCS meets the constraints only to its tolerance; a certificate needs them met exactly.
        H, dual = feasible_neighbour(problem, H), unit * np.reshape(dual, (n, n))
        return Solution.from_iterates(problem, H, dual, tol=tol, n_iter=n_iter, method="cvxpy")

    n_iter, eps, result = 0, min(max(tol, PRACTICAL_GAP_LIMIT), 1e-4) / 10, None
    # The first is returned if SCS finds nothing better.
    attempts: list[tuple[Any, Any]] = [(np.eye(n), np.zeros((n, n)))]
    if tol < smallest_gap(problem, certified(*attempts[0]).upper_bound):
        max_iter = min(max_iter, LIMIT_IF_UNREACHABLE)
    while True:
        result = run_scs(data, eps, max_iter - n_iter, result)
        n_iter += result["info"]["iter"] or max_iter
        if found := result["info"]["status_val"] > 0:
            model.unpack(chain.invert(result, inverse))
            attempts.append((model.var_dict["H"].value, model.constraints[0].dual_value))
        best = min((certified(*a) for a in attempts[::-1]), key=lambda s: max(s.gap, tol))
        reachable = max(tol, PRACTICAL_GAP_LIMIT, 2 * smallest_gap(problem, best.objective))
        if best.gap <= reachable or n_iter >= max_iter or eps < 1e-14 or not found:
            return best
        eps /= 30
