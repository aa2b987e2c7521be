"""Without a penalty the answer is the leading eigenvectors, and only those are computed."""

import numpy as np
from scipy.linalg import eigh

from .._bounds import is_converged, relative_gap
from .._component import orthogonal_within
from .._problem import FantopeProblem
from .._solution import Solution
from .duals import is_positive_definite
from .spectrum import Spectrum


def solve_unpenalized(problem: FantopeProblem, tol: float) -> Solution:
    """The exact solution, computed on the points that `deflate` does not fix at zero."""
    d, complement = problem.rank, problem.complement
    bound = None
    if d == 1 and not problem.is_shared:
        X = problem.restrict(problem.submatrix)
        values, vectors = eigh(X, subset_by_index=(len(X) - 1,) * 2, check_finite=False)
        # LAPACK's drivers for a subset can miss clustered eigenvalues, so check the result.
        if len(values):
            margin = (problem.noise + 1e-14 * abs(values[0])) / 4
            if is_positive_definite(-X, values[0] + margin):
                problem.cached("top", lambda: values)
                bound, vectors = values[0] + margin, problem.lift(vectors)
    if bound is None:
        vectors = Spectrum.of(problem).vectors[:, :d]
        bound = problem.leading_eigenvalues.sum()

    kept, V = np.flatnonzero(complement.kept), complement.rest
    for v in vectors[kept].T:
        V = np.vstack([V, orthogonal_within(v, np.abs(v) > 1e-12, V)])
    rows, block = np.zeros((d, problem.n)), V[-d:].T @ V[-d:]
    rows[:, kept] = V[-d:]
    H = block
    if len(kept) < problem.n:
        H = np.zeros(problem.matrix.shape)  # Zeros that were never written to take up no memory.
        H[np.ix_(kept, kept)] = block
    objective = float(np.vdot(V[-d:] @ problem.submatrix, V[-d:]))
    bound = float(bound) + problem.rounding
    gap = relative_gap(problem, objective, bound)
    converged, dual = is_converged(problem, objective, gap, tol), np.zeros(H.shape)
    others = rows[1:] if d > 1 else None
    return Solution(H, rows[0], dual, objective, bound, gap, converged, d, 0, "fast vector", others)
