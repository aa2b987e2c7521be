"""Without a penalty the answer is the leading eigenvectors, and only those are computed."""

from contextlib import suppress

import numpy as np
from scipy.linalg import eigh

from .._bounds import is_converged, relative_gap
from .._component import thresholded
from .._problem import FantopeProblem
from .._solution import Solution
from .duals import is_positive_definite
from .spectrum import Spectrum


def solve_unpenalized(problem: FantopeProblem, tol: float) -> Solution:
    """The exact solution, computed on the points that `deflate` does not fix at zero."""
    d, complement = problem.rank, problem.complement
    bound: float | None = None
    if d == 1 and not problem.is_shared:
        X = problem.restrict(problem.submatrix)
        # LAPACK's drivers for a subset can fail on clustered eigenvalues, so check the result.
        values = vectors = np.zeros(0)
        with suppress(np.linalg.LinAlgError):
            values, vectors = eigh(X, subset_by_index=(len(X) - 1,) * 2, check_finite=False)
        if len(values):
            (top,) = values
            shift = top + (problem.noise + 1e-14 * abs(top)) / 4
            if is_positive_definite(-X, shift):
                problem.cached("top", lambda: values)
                bound, vectors = shift, problem.lift(vectors)
    if bound is None:
        vectors = Spectrum.of(problem).vectors[:, :d]
        bound = problem.leading_eigenvalues.sum()

    kept = np.flatnonzero(complement.kept)
    W = thresholded(vectors[kept].T, complement.rest)
    rows, block = np.zeros((d, problem.n)), W.T @ W
    rows[:, kept] = W
    H = block
    if len(kept) < problem.n:
        H = np.zeros(problem.matrix.shape)  # Zeros that were never written to take up no memory.
        H[np.ix_(kept, kept)] = block
    objective = float(np.vdot(W @ problem.submatrix, W))
    bound = float(bound) + problem.rounding
    gap = relative_gap(problem, objective, bound)
    converged, dual = is_converged(problem, objective, gap, tol), np.zeros(H.shape)
    others = rows[1:] if d > 1 else None
    return Solution(H, rows[0], dual, objective, bound, gap, converged, d, 0, "fast vector", others)
