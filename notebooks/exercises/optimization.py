"""Exercises on the convex problem, its solver and its penalty: notebooks 2, 3 and 6."""

import numpy as np

from lvpca_ref.testing import catalogue, check_penalty, check_solver
from lvpca_solvers import FantopeProblem, SparseGroupPenalty, solve

from .marking import Wrong, accept, expect, numbers


def _symmetric(n: int, seed: int) -> np.ndarray:
    X = np.random.default_rng(seed).standard_normal((n, n))
    return X + X.T


def mark_in_fantope(answer) -> str:
    v = np.array([1.0, 2, 3]) / np.sqrt(14)
    for H, inside, why in [
        (np.eye(3) / 3, True, "I / 3 is a mixture of three vectors; the rank need not be 1."),
        (np.outer(v, v), True, "v v' belongs to it. Allow 1e-9 for rounding."),
        (np.eye(2), False, "the identity has trace 2."),
        (np.eye(2) / 4, False, "I / 4 has trace 1/2."),
        (np.array([[0.5, 0.9], [0.9, 0.5]]), False, "one test matrix has a negative eigenvalue."),
        (np.array([[0.5, 0.2], [0.0, 0.5]]), False, "one test matrix is not symmetric."),
    ]:
        if bool(numbers(answer(H), (), "the answer")) != inside:
            raise Wrong(f"it should say {inside}: {why}")
    return "Symmetric, no negative eigenvalue, trace 1: nothing else is needed."


def mark_block_penalty(answer) -> str:
    import cvxpy as cp

    for M, P in ((2, 3), (3, 2)):
        H = cp.Variable((M * P, M * P), symmetric=True)
        H.value = X = _symmetric(M * P, M)
        expression = answer(H, M, P)
        if not isinstance(expression, cp.Expression) or not expression.is_convex():
            raise Wrong("return a convex CVXPY expression, built from cp.norm(block, 'fro').")
        blocks = X.reshape(M, P, M, P).swapaxes(1, 2)
        norms = np.linalg.norm(blocks, axis=(2, 3))
        mistakes = {
            "the factor P is missing.": norms.sum(),
            "the blocks off the diagonal count too.": P * np.trace(norms),
            "for a matrix, cp.norm is the spectral norm unless you ask for 'fro'.": P
            * np.linalg.norm(blocks, 2, axis=(2, 3)).sum(),
        }
        right = SparseGroupPenalty([P] * M, alpha=1).value(X)
        expect(expression.value, right, f"its value on a test matrix of {M} variates", mistakes)
    return "Subtract alpha times this in fantope_pca, and you have the paper's whole problem."


def mark_threshold(answer) -> str:
    for S in ([[3.0, 1], [1, 2]], [[1, -0.4], [-0.4, 5]]):
        lam = float(numbers(answer(np.array(S)), (), "the threshold"))
        if lam <= 0:
            raise Wrong(f"for S = {S} you gave {lam:g}, but a threshold is positive.")
        below, above = (
            np.count_nonzero(solve(FantopeProblem(S, [2], lam=factor * lam), tol=1e-9).vector)
            for factor in (0.99, 1.01)
        )
        if above == 2:
            raise Wrong(f"for S = {S}, both entries are still nonzero at lam = {lam:g}.")
        if below == 1:
            raise Wrong(f"for S = {S}, an entry is zero already below lam = {lam:g}.")
    return "The diagonal plays no part: its penalty is lam times the trace, a constant."


def mark_weighted_prox(answer) -> str:
    X, w, cut = _symmetric(5, 0), np.array([0.0, 0.5, 1, 2, 3]), 0.4
    cuts = cut * np.outer(w, w)
    mistakes = {
        "the weights have no effect.": X - X.clip(-cut, cut),
        "the entries that survive must shrink too.": np.where(np.abs(X) > cuts, X, 0),
        "entry (a, b) has the weight w[a] * w[b]: use np.outer.": X - X.clip(-cut * w, cut * w),
    }
    right = SparseGroupPenalty([5], lam=cut, point_weights=w).prox(X)
    expect(answer(X.copy(), cut, w), right, "the prox of a test matrix", mistakes)
    return "This is all that LVPCA(point_weights=...) changes in the solver."


def mark_relaxed_admm(answer) -> str:
    counts = []

    def matrix(problem):
        return answer(problem)[0]

    for name in ("curves", "mixed_signs", "heavy_penalties"):
        problem = catalogue()[name].problem
        results = [answer(problem, relaxation=r) for r in (1.0, 1.6)]
        if not all(isinstance(result, tuple) and len(result) == 2 for result in results):
            raise Wrong("return H and the list of gaps, as admm does.")
        accept(check_solver(matrix, [problem], shrink=False))
        counts.append([len(gaps) for _, gaps in results])
    plain, relaxed = np.sum(counts, axis=0)
    if relaxed >= plain:
        raise Wrong(
            f"it takes {relaxed} iterations at relaxation 1.6 and {plain} at 1. "
            "Use the mixture in both the A step and the C step."
        )
    summary = accept(check_solver(matrix, catalogue(), shrink=False))
    return f"On three problems it takes {relaxed} iterations in place of {plain}. {summary}"


def mark_DistanceLasso(answer) -> str:
    H, index = _symmetric(4, 1), np.arange(4)
    distance = np.abs(index[:, None] - index)
    mistakes = {
        "value ignores the distances.": 0.3 * np.abs(H).sum(),
        "value must divide the distances by n.": 0.3 * np.sum(distance * np.abs(H)),
    }
    right = 0.3 * np.sum(distance / 4 * np.abs(H))
    penalty = answer((4,), 0.0, 0.3)
    expect(penalty.value(H), right, "value(H) on a test matrix", mistakes)
    numbers(penalty.prox(H.copy(), 1.0), H.shape, "the result of prox")
    return accept(check_penalty(answer))
