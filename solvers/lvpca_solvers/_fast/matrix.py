"""The matrix ADMM, for problems whose optimum is not certified to have rank one.

It is the plain ADMM with two changes: a step size for each entry (`scaling`), and projections
within a subspace (`subspace`). Its state is `Z = A + C`, from which the prox recovers both.
"""

import numpy as np
from scipy.linalg import lapack

from .._admm import RELAXATION, balancing_factor
from .._bounds import relative_gap, upper_bound
from .._checks import Matrix
from .._problem import FantopeProblem
from .._solution import Solution, assemble
from .._stopping import StoppingRule
from .scaling import Scaled, diagonal_scaling
from .spectrum import Spectrum
from .subspace import EXTRA_VECTORS, Subspace

CHECK_EVERY = 5
FULL_BOUND_EVERY = 50  # It costs a full eigendecomposition, but detects a missed direction.
INITIAL_GAP = 1e-2  # Assumed until the gap has been computed.


def solve_matrix(
    problem: FantopeProblem, A: Matrix, U: Matrix, tol: float, max_iter: int
) -> Solution:
    """Iterate from the primal `A` and the dual `U` until the gap is within `tol`."""
    rule, next_balance = StoppingRule(problem, tol), float(CHECK_EVERY)
    scaled = Scaled(problem, diagonal_scaling(problem, A.diagonal(), INITIAL_GAP), problem.unit)
    shift = float(np.vdot(problem.matrix - U, A)) / scaled.tau
    subspace = Subspace(scaled, _first_columns(scaled, A), shift)
    A, G = A * scaled.outer, np.empty(A.shape)
    Z = A + U / (scaled.tau * scaled.outer)

    for n_iter in range(1, max_iter + 1):
        # The plain ADMM's three steps, in place: project A - C + S, relax, and apply the prox.
        X = A - Z
        X += A
        X += scaled.S
        root = subspace.project(X)
        np.dot(root, root.T.copy(), out=G)
        np.subtract(G, A, out=X)
        X *= RELAXATION
        Z += X
        A, previous = scaled.prox(Z), A
        if n_iter % CHECK_EVERY and n_iter != max_iter:
            continue

        C = np.subtract(Z, A, out=X)
        objective = scaled.tau * float(np.vdot(scaled.S, G)) - scaled.penalty.value(G)
        gap = relative_gap(problem, objective, _bound_estimate(scaled, subspace.Q, G, C))
        last = n_iter == max_iter or rule.is_limited_by_rounding(n_iter, objective, gap)
        if gap <= 0.95 * tol or last or n_iter % FULL_BOUND_EVERY == 0:
            solution = _solution(scaled, root, C, tol, n_iter)
            if last or solution.gap <= tol:
                break
            if solution.gap > 1.5 * gap:
                subspace.widen()
            gap = solution.gap
        if n_iter >= next_balance:
            factor, next_balance = balancing_factor(G, A, previous, C), 1.2 * n_iter + CHECK_EVERY
            d = diagonal_scaling(problem, G.diagonal() * scaled.trace_weights, gap)
            if factor == 1 and np.abs(np.log(d / scaled.d)).max() < 0.2:
                continue
            old, scaled = scaled.outer, Scaled(problem, d, scaled.tau * factor)
            subspace.rescale(scaled)
            change = scaled.outer / old
            A = A * change
            Z = A + C / (factor * change)
    return solution


def _first_columns(scaled: Scaled, A: Matrix) -> Matrix | None:
    """The leading eigenvectors of S, and their images under the starting point."""
    if not A.any():
        return None
    leading = Spectrum.of(scaled.problem).vectors[:, : scaled.problem.rank + EXTRA_VECTORS]
    return np.hstack([A @ leading, leading]) * scaled.d[:, None]


def _bound_estimate(scaled: Scaled, Q: Matrix, G: Matrix, C: Matrix) -> float:
    """An estimate of the upper bound from below: for a norm, the bound within the span of Q."""
    problem = scaled.problem
    if not getattr(problem.penalty, "is_norm", False):
        return upper_bound(problem, (scaled.tau / 2) * (C + C.T), G)
    M, N = Q.T @ (scaled.S @ Q - C @ Q), (Q.T * scaled.trace_weights) @ Q
    values = lapack.dsygv(M, N, jobz="N")[0]
    return scaled.tau * float(values[-problem.rank :].sum()) + problem.rounding


def _solution(scaled: Scaled, root: Matrix, C: Matrix, tol: float, n_iter: int) -> Solution:
    """Undo the scaling, and compute the upper bound on the whole space."""
    problem, root = scaled.problem, root / scaled.d[:, None]
    H, U = root @ root.T, (scaled.tau / 2) * (C + C.T) * scaled.outer
    vectors, singular, _ = np.linalg.svd(root, full_matrices=False)
    values, vectors, bound = singular[::-1] ** 2, vectors[:, ::-1], upper_bound(problem, U, H)
    return assemble(problem, H, values, vectors, U, bound, tol, n_iter, "fast matrix")
