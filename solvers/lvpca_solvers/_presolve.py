"""Find the points that a penalty's constraints and the deflation together force to zero.

With `H >= 0`, a component must vanish wherever an earlier one is positive, however little. A solver
that meets constraints only to a tolerance does not see that, and does not converge. The answer is
still certified for the problem as it was stated.
"""

import numpy as np
from numpy.typing import NDArray

from ._checks import Matrix
from ._expression import ExpressionPenalty
from ._parametric import Model, maximize, shared
from ._problem import FantopeProblem, eigenvalues


def forced_zeros(problem: FantopeProblem, penalty: ExpressionPenalty) -> NDArray[np.bool_]:
    """The points to leave out: all if the problem is infeasible, and none if it would not help."""
    import cvxpy as cp

    n, V, cap = problem.n, problem.deflate, 0.1 / problem.n

    def build() -> Model:
        A = cp.Variable((n, n), symmetric=True)
        shortfall = cp.sum(cp.pos(cap - cp.diag(A)))
        return Model(A, [shortfall], penalty.relaxation(A, problem.rank, V))

    def find() -> NDArray[np.bool_]:
        A = maximize(("shortfall", *key), build, np.zeros((n, n)), np.ones(1), 1.0)[0]
        if A is None:
            return np.zeros(n, dtype=bool)
        zero = A.diagonal() < cap / 10
        straddles = V[:, zero].any(axis=1) & V[:, ~zero].any(axis=1)
        directions = (~zero).sum() - V[:, ~zero].any(axis=1).sum()
        return zero & (zero.all() or (directions >= problem.rank and not straddles.any()))

    if not (penalty.is_constrained and len(V)):
        return np.zeros(n, dtype=bool)
    key = (penalty.form, problem.rank, V.tobytes())
    return shared(("zeros", *key), find)


def without(problem: FantopeProblem, zero: NDArray[np.bool_]) -> FantopeProblem:
    """The problem with these points fixed at zero, in place of the components that lie on them."""
    if not zero.any():
        return problem
    V = problem.deflate
    V = np.vstack([V[V[:, ~zero].any(axis=1)], np.eye(problem.n)[zero]])
    S, sizes = problem.matrix, problem.block_sizes
    return FantopeProblem(S, sizes, deflate=V, penalty=problem.penalty, rank=problem.rank)


def whole_dual(problem: FantopeProblem, zero: NDArray[np.bool_], U: Matrix) -> Matrix:
    """The dual of `without` as one of `problem`: the points left out add no leading eigenvalue."""
    if not zero.any():
        return U
    rest = (problem.matrix - (U + U.T) / 2) * np.outer(~zero, ~zero)
    lowest = eigenvalues(without(problem, zero).restrict(rest))[-problem.rank]
    return problem.matrix - rest - np.diag(zero * (lowest - problem.unit))
