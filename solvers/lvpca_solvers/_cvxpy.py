"""The problem stated in CVXPY."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ._checks import positive
from ._expression import ExpressionPenalty
from ._problem import FantopeProblem, check_problem

if TYPE_CHECKING:
    import cvxpy as cp


def cvxpy_model(problem: FantopeProblem, unit: float = 1.0) -> cp.Problem:
    """State a problem in CVXPY, to solve with any solver or to change.

        maximize    <S, H> - alpha sum_ml sqrt(P_m P_l) ||H[m, l]||_F - lam sum_ab |H_ab|
        subject to  0 <= H <= I,  trace(H) = d,  V H = 0

    In the paper's notation S is `K - gamma D`, `V'V` is the projection Pi onto the earlier
    components, d is 1, and all variates have P_m = P points.

    Parameters
    ----------
    problem : FantopeProblem
        It gives S (`matrix`), the penalty with any constraints of its own, d (`rank`)
        and V (`deflate`).
    unit : float
        The objective is divided by this. Solvers have absolute tolerances, so pass
        `problem.unit` if the entries of S are far from 1.

    Returns
    -------
    cvxpy.Problem
        `var_dict["H"]` is the variable. The penalty is applied to a copy A of H, as in the ADMM,
        so `unit * constraints[0].dual_value`, the multiplier of `H == A`, is a dual for `certify`.

    References
    ----------
    Zhang, Siegle, Sun, D'Andrea and Krafty (2023), Biostatistics 24,
    doi:10.1093/biostatistics/kxab018.

    Examples
    --------
    >>> import cvxpy as cp
    >>> model = cvxpy_model(FantopeProblem([[3, 1], [1, 3]], [2], lam=0.5))
    >>> print(f"{model.solve(cp.CLARABEL):.3f}")
    3.000

    The same with one more constraint:

    >>> H = model.var_dict["H"]
    >>> changed = cp.Problem(model.objective, [*model.constraints, H[0, 0] <= 0.1])
    >>> print(f"{changed.solve(cp.CLARABEL):.3f}")
    2.800
    """
    import cvxpy as cp

    check_problem(problem)
    S, V, d, n = problem.matrix, problem.deflate, problem.rank, problem.n
    H = cp.Variable((n, n), symmetric=True, name="H")
    A = cp.Variable((n, n), name="A")

    explained = cp.sum(cp.multiply(S, H))  # <K - gamma D, H>
    penalty = problem.penalty.expression(A)  # alpha sum P ||A[m, l]||_F + lam sum |A_ab|

    # The paper's H >= 0 with <H, Pi> = 0 is the same set, but has no interior and stalls SCS.
    Pi = V.T @ V
    constraints = [H == A, H + Pi >> 0, cp.trace(H) == d]
    if len(V):
        constraints.append(V @ H == 0)
    if d > 1:  # With trace 1, H <= I follows from H >= 0.
        constraints.append(H << np.eye(n))
    if isinstance(problem.penalty, ExpressionPenalty):
        constraints += problem.penalty.constraints(A)
    return cp.Problem(cp.Maximize((explained - penalty) / positive("unit", unit)), constraints)
