"""From a solved matrix to a component that has exact zeros and is exactly orthogonal."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from ._checks import Matrix, Vector
from ._problem import FantopeProblem


def components(problem: FantopeProblem, leading: Matrix, H: Matrix, dual: Matrix) -> Matrix:
    """The `(rank, n)` leading eigenvectors of `H`, with exact zeros.

    At the optimum `A = prox(H + dual)` is `H` again, but with exact zeros. Near it, the distance
    between the two says how large an entry must be to differ from zero.
    """
    A = problem.penalty.prox(H + dual / problem.unit, 1 / problem.unit)
    distance = float(np.linalg.norm(H - A))
    cut = np.full(problem.n, np.clip(distance, 1e-12, 1e-5))
    if len(leading) > 1:
        # Tiny entries of A in a row whose diagonal is zero have yet to reach zero.
        cut[A.diagonal() == 0] = 1e-5
        # H fixes only their span. Order it by variance, without mixing groups that A keeps apart.
        linked = (np.abs(A) > np.clip(distance, 1e-12, 1e-5)) | (problem.penalty.value(H) == 0)
        group = connected_components(linked)[1]
        within = leading @ np.where(group[:, None] == group, problem.matrix, 0) @ leading.T
        leading = np.linalg.eigh(within)[1].T[::-1] @ leading
    V = problem.deflate
    for v in leading:
        support = (A @ v != 0) & (np.abs(v) > cut)
        if distance > 0.01 or not support.any():  # With so poor a dual, the zeros mean nothing.
            support = np.abs(v) > 1e-12
        V = np.vstack([V, orthogonal_within(v, support, V)])
    return V[len(problem.deflate) :].copy()


def orthogonal_within(v: Vector, support: NDArray[np.bool_], V: Matrix) -> Vector:
    """The unit vector nearest to `v` that is zero off `support` and orthogonal to V's rows.

    Where an earlier component barely touches the support, that could move `v` a long way. Then
    the support grows by the point that repairs the orthogonality most cheaply.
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
        pull = np.abs(V.T @ (left[:, :rank] @ (excess / singular[:rank])))
        support[np.argmax(np.where(support, -1, pull))] = True
    u /= np.linalg.norm(u) or 1.0  # Zero only for an infeasible H, which `solve` refuses.
    return u * np.sign(u[np.argmax(np.abs(u))]) + 0.0  # Adding 0 turns -0.0 into 0.0.
