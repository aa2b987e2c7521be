"""The matrix ADMM for what the vectors cannot prove, with the eigenvectors tracked, not recomputed.

H has low rank and moves slowly, so each projection is made within a small subspace: the last
eigenvectors and their preconditioned residuals. That H is feasible however poor the subspace is,
and the final bound does not use it.
"""

import numpy as np
from scipy.linalg import eigh, qr

from .._admm import RELAXATION, balance
from .._bounds import relative_gap, upper_bound
from .._checks import Matrix, Vector
from .._fantope import project_eigenvalues
from .._problem import FantopeProblem
from .._solution import Solution, assemble
from .._stopping import StoppingRule
from .spectrum import Spectrum

CHECK_EVERY = 5
SPARE = 4  # Eigenvectors tracked beyond the rank of H, ready to enter.
REFRESH_EVERY = 100


def solve_matrix(
    problem: FantopeProblem, A: Matrix, U: Matrix, tol: float, max_iter: int
) -> Solution:
    """Iterate from the primal `A` and the dual `U` until the gap is within `tol`."""
    tau = problem.unit
    S, C = problem.matrix / tau, U / tau
    Q, next_balance, rule = None, float(CHECK_EVERY), StoppingRule(problem, tol)

    for n_iter in range(1, max_iter + 1):
        X = A - C
        X += S
        shares, Q = _project(problem, X, Q if n_iter % REFRESH_EVERY else None)
        root = Q[:, -len(shares) :] * np.sqrt(shares)
        H = root @ root.T

        X = H - A
        X *= RELAXATION
        X += A
        X += C
        A, previous = problem.penalty.prox(X, 1 / tau), A
        C = np.subtract(X, A, out=X)

        if n_iter % CHECK_EVERY and n_iter not in (1, max_iter):
            continue
        vectors, objective = Q, problem.objective(H)
        bound_estimate = -np.inf  # The bound is at least this, which is cheap to know.
        if getattr(problem.penalty, "is_norm", False):
            bound_estimate = tau * np.linalg.eigvalsh(Q.T @ (S @ Q - C @ Q))[-problem.rank :].sum()
        gap = relative_gap(problem, objective, bound_estimate + problem.rounding)
        last = n_iter == max_iter or (
            gap > 0 and rule.is_limited_by_rounding(n_iter, objective, gap)
        )
        if gap <= 0.9 * tol or last:
            U = (tau / 2) * (C + C.T)
            bound = upper_bound(problem, U, H)
            gap = relative_gap(problem, objective, bound)
            if gap <= tol or last or rule.is_limited_by_rounding(n_iter, objective, gap):
                break
            Q = None  # The subspace misses a direction.
        if n_iter >= next_balance:
            factor = balance(H, A, previous, C)
            tau, next_balance = tau * factor, 1.2 * n_iter + CHECK_EVERY
            S, C = problem.matrix / tau, C / factor

    return assemble(problem, H, shares, vectors, U, bound, tol, n_iter, "fast matrix")


def _project(problem: FantopeProblem, X: Matrix, Q: Matrix | None) -> tuple[Vector, Matrix]:
    """The projection's positive eigenvalues, and its leading eigenvectors, both ascending."""
    V = problem.deflate
    if Q is None or len(V) + 4 * Q.shape[1] > problem.n:
        basis = None
        values, vectors = eigh(problem.restrict(X), driver="evd", check_finite=False)
    else:
        XQ = X @ Q
        search = Spectrum.of(problem).resolve((XQ - Q @ (Q.T @ XQ)).T, 1.0).T
        # With V among the columns, the basis is orthogonal to it even if the residuals vanish.
        basis = qr(np.hstack([V.T, Q, search]), mode="economic", check_finite=False)[0][:, len(V) :]
        values, vectors = np.linalg.eigh(basis.T @ (X @ basis))
    shares = project_eigenvalues(values, problem.rank)
    shares = shares[shares > 0]
    kept = vectors[:, -(len(shares) + SPARE) :]
    return shares, problem.lift(kept) if basis is None else basis @ kept
