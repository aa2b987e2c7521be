"""Extract components with exact zeros from H, orthogonal to the earlier components."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from ._checks import Matrix, Vector
from ._expression import needs_cvxpy
from ._problem import FantopeProblem

# In a unit vector, an entry up to this size is rounding error.
ZERO = 1e-12
# No entry above this size is taken for the error of a solver.
LARGEST_ERROR = 1e-5


def components(problem: FantopeProblem, leading: Matrix, H: Matrix, dual: Matrix) -> Matrix:
    """The `(rank, n)` leading eigenvectors of `H`, with exact zeros.

    At the optimum `A = prox(H + dual)` equals `H`, and its zeros are exact. Near the optimum,
    `||H - A||` estimates the error of `H`, and entries below it are set to zero. Without an exact
    prox, those below `LARGEST_ERROR` are.
    """
    if needs_cvxpy(problem.penalty):
        A, distance = H, LARGEST_ERROR
    else:
        A = problem.penalty.prox(H + dual / problem.unit, 1 / problem.unit)
        distance = float(np.linalg.norm(H - A))
    error = np.clip(distance, ZERO, LARGEST_ERROR)
    threshold = np.full(problem.n, error)
    if len(leading) > 1:
        # In a semidefinite matrix a zero on the diagonal implies a zero row: the rest is error.
        threshold[A.diagonal() == 0] = LARGEST_ERROR
        # H determines only their span. Rotate to principal axes within each diagonal block of A.
        linked = (np.abs(A) > error) | (problem.penalty.value(H) == 0)
        group = connected_components(linked)[1]
        within = leading @ np.where(group[:, None] == group, problem.matrix, 0) @ leading.T
        leading = np.linalg.eigh(within)[1].T[::-1] @ leading
    V = problem.deflate
    for v in leading:
        support = (A @ v != 0) & (np.abs(v) > threshold)
        if distance > 0.01 or not support.any():  # Far from the optimum, A's zeros are unreliable.
            support = np.abs(v) > ZERO
        V = np.vstack([V, orthogonal_within(v, support, V)])
    return V[len(problem.deflate) :].copy()


def thresholded(rows: Matrix, V: Matrix, threshold: float = ZERO) -> Matrix:
    """`rows` without their entries up to `threshold`, orthonormal and orthogonal to V's rows."""
    for v in rows:
        V = np.vstack([V, orthogonal_within(v, np.abs(v) > threshold, V)])
    return V[-len(rows) :]


def orthogonal_within(v: Vector, support: NDArray[np.bool_], V: Matrix) -> Vector:
    """The unit vector nearest to `v` that is zero off `support` and orthogonal to V's rows.

    If an earlier component is tiny but not zero on the support, that vector can be far from `v`.
    Points are then added to the support, first the one with the largest Lagrange multiplier.
    """
    support = support.copy()
    dropped = float(np.linalg.norm(v[~support]))
    allowed = min(100 * dropped + 1e-6, 0.1)
    while True:
        u = np.where(support, v, 0.0)
        if np.abs(V @ u).max(initial=0) < 1e-14:
            break
        left, singular, right = np.linalg.svd(V[:, support], full_matrices=False)
        rank = int((singular > 1e-13).sum())
        excess = right[:rank] @ u[support]
        u[support] -= excess @ right[:rank]
        if np.linalg.norm(excess) <= allowed or support.all():
            break
        multipliers = np.abs(V.T @ (left[:, :rank] @ (excess / singular[:rank])))
        support[np.argmax(np.where(support, -1, multipliers))] = True
    u /= np.linalg.norm(u) or 1.0  # Zero only for an infeasible H, which `solve` refuses.
    return u * np.sign(u[np.argmax(np.abs(u))]) + 0.0  # Adding 0 turns -0.0 into 0.0.
