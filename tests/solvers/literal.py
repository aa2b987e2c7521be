"""The definitions, written out slowly and with nothing from the package."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

SOLVERS = ("cvxpy", "admm", "fast")


def blocks(problem):
    ends = np.cumsum(problem.block_sizes)
    sizes, weights = problem.block_sizes, problem.penalty.variate_weights
    one = [(slice(e - p, e), w * np.sqrt(p)) for e, p, w in zip(ends, sizes, weights, strict=True)]
    return [((rows, columns), a * b) for rows, a in one for columns, b in one]


def entry_weights(problem):
    return problem.lam * np.outer(problem.penalty.point_weights, problem.penalty.point_weights)


def literal_objective(problem, H):
    groups = sum(weight * np.linalg.norm(H[at]) for at, weight in blocks(problem))
    return np.sum(problem.matrix * H - entry_weights(problem) * np.abs(H)) - problem.alpha * groups


def complement(V):
    return null_space(V) if len(V) else np.eye(V.shape[1])


def top_deflated(problem, X):
    B = complement(problem.deflate)
    return np.linalg.eigvalsh(B.T @ X @ B)[-1]


def literal_projection(X, V, trace_weights=1.0):
    """The nearest semidefinite G with `V G = 0` whose weighted trace is 1."""
    B, N = complement(V), np.eye(len(X)) * trace_weights

    def positive_part(shift):
        values, vectors = np.linalg.eigh(B.T @ (X - shift * N) @ B)
        return (B @ vectors * values.clip(0)) @ (B @ vectors).T

    return positive_part(brentq(lambda s: np.vdot(N, positive_part(s)) - 1, -1e6, 1e6, xtol=1e-14))


def literal_prox(problem, X, tau):
    """Step 2 of the paper's ADMM."""
    A = np.sign(X) * np.maximum(np.abs(X) - entry_weights(problem) / tau, 0)
    for at, weight in blocks(problem):
        if A[at].any():
            A[at] *= max(1 - problem.alpha * weight / tau / np.linalg.norm(A[at]), 0)
    return A


def vector_penalty(problem, v):
    H = np.outer(v, v)
    return np.vdot(problem.matrix, H) - literal_objective(problem, H)


def literal_bound(problem, dual):
    """The dual ball is a box plus a ball for each block. Move `dual` into it."""
    U = np.clip(dual, -entry_weights(problem), entry_weights(problem))
    rest = dual - U
    for at, weight in blocks(problem):
        length = np.linalg.norm(rest[at])
        U[at] += rest[at] * (min(1, problem.alpha * weight / length) if length else 0)
    return top_deflated(problem, problem.matrix - U)


def literal_scale(problem, solution):
    S = problem.matrix
    top = abs(top_deflated(problem, S))
    is_zero = top < 1e-14 * np.linalg.norm(S)
    return max(abs(solution.objective), np.abs(S).max() if is_zero else top)
