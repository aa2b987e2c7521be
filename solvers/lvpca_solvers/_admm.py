"""The paper's ADMM (its section 4.3), stopped on the duality gap. Kept plain on purpose."""

import numpy as np

from ._checks import Matrix
from ._fantope import project
from ._problem import FantopeProblem
from ._solution import Solution
from ._stopping import StoppingRule

RELAXATION = 1.6


def solve_admm(
    problem: FantopeProblem, *, tol: float, start: Solution | None = None, max_iter: int = 200_000
) -> Solution:
    """Alternate between a feasible H and a sparse A, until the multiplier C proves H optimal.

    With step size tau, the paper's updates are

        1.  H = the projection of  A - C + S / tau  onto the deflated Fantope
        2.  A = the prox of  penalty / tau  at  H + C
        3.  C = C + H - A

    Two standard devices speed them up (Boyd et al., 2011, section 3.4). Steps 2 and 3 use an
    over-relaxed H, which is H itself at RELAXATION = 1, and tau is adjusted now and then.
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
        if n_iter >= next_balance:  # Ever more rarely, since ADMM needs tau to settle.
            factor = balance(H, A, previous, C)
            tau, C, next_balance = tau * factor, C / factor, 1.2 * n_iter + 10

    return Solution.from_iterates(problem, H, tau * C, tol=tol, n_iter=n_iter, method="admm")


def balance(H: Matrix, A: Matrix, previous: Matrix, C: Matrix) -> float:
    """The factor on tau that brings the relative primal and dual residuals closer together."""
    primal = np.linalg.norm(H - A) * np.linalg.norm(C)
    dual = np.linalg.norm(A - previous) * np.linalg.norm(H)
    if not C.any():
        return 0.5
    return 2.0 if primal > 2 * dual else 0.5 if dual > 2 * primal else 1.0
