"""The paper's ADMM (its section 4.3), written for reading and stopped on the duality gap."""

import numpy as np

from ._checks import Matrix
from ._fantope import project
from ._problem import FantopeProblem
from ._solution import Solution
from ._stopping import MAX_ITER, StoppingRule

RELAXATION = 1.6  # Over-relaxation. The paper's algorithm has 1.


def solve_admm(
    problem: FantopeProblem, *, tol: float, start: Solution | None = None, max_iter: int = MAX_ITER
) -> Solution:
    """Maximize `<S, H> - penalty(A)` subject to `H = A`, with H in the deflated Fantope.

    S is the paper's `K - gamma D`, and C the scaled dual variable. From A = C = 0, it repeats

        1.  H = the projection of  A - C + S / tau  onto the deflated Fantope
        2.  A = argmin  penalty(A) + tau / 2 ||H - A + C||^2,  which in block (m, l) is
                (1 - alpha sqrt(P_m P_l) / (tau ||T||_F))_+ T,  T = soft(H + C, lam / tau)[m, l]
        3.  C = C + H - A

    Two standard changes speed this up (Boyd et al., 2011, section 3.4): steps 2 and 3 use the
    over-relaxed `1.6 H - 0.6 A`, and after iterations 10, 22, 37, ... tau is doubled or halved if
    one relative residual is more than twice the other.
    """
    S, tau = problem.matrix, problem.unit
    A = np.zeros_like(S) if start is None else start.H
    C = np.zeros_like(S) if start is None else start.dual / tau
    stopping_rule, next_balance = StoppingRule(problem, tol), 10.0

    for n_iter in range(1, max_iter + 1):
        H = project(problem, A - C + S / tau)  # step 1
        relaxed = RELAXATION * H + (1 - RELAXATION) * A
        A, previous = problem.penalty.prox(relaxed + C, 1 / tau), A  # step 2
        C = C + relaxed - A  # step 3

        if stopping_rule.is_met(n_iter, H, tau * C):
            break
        if n_iter >= next_balance:  # At growing intervals: convergence needs a nearly fixed tau.
            factor = balancing_factor(H, A, previous, C)
            tau, C, next_balance = tau * factor, C / factor, 1.2 * n_iter + 10

    return Solution.from_iterates(problem, H, tau * C, tol=tol, n_iter=n_iter, method="admm")


def balancing_factor(H: Matrix, A: Matrix, previous: Matrix, C: Matrix) -> float:
    """The factor on tau that brings the relative primal and dual residuals closer together."""
    if not C.any():  # The penalty has no effect yet, so take longer steps.
        return 0.5
    # ||H - A|| / ||H|| against ||A - previous|| / ||C||, cross-multiplied.
    primal = np.linalg.norm(H - A) * np.linalg.norm(C)
    dual = np.linalg.norm(A - previous) * np.linalg.norm(H)
    return 2.0 if primal > 2 * dual else 0.5 if dual > 2 * primal else 1.0
