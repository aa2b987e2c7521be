"""The definitions, written out slowly and with nothing from the package."""

import numpy as np
from scipy.linalg import null_space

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


def top_deflated(problem, X):
    B = null_space(problem.deflate) if len(problem.deflate) else np.eye(problem.n)
    return np.linalg.eigvalsh(B.T @ X @ B)[-1]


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
