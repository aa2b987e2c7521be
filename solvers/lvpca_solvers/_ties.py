"""Break ties: if several subspaces are optimal, solvers return an average of their projections."""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from ._bounds import relative_gap
from ._checks import Matrix, Vector
from ._component import thresholded
from ._penalty import SparseGroupPenalty
from ._problem import FantopeProblem
from ._solution import Solution

# Values this close, relatively, are tied. It is the default tolerance of a solve.
TIED = 1e-6
# Entries of a candidate below a threshold are set to zero. Each of these is tried.
THRESHOLDS = (1e-9, 1e-5, 1e-3)


def break_tie(problem: FantopeProblem, solution: Solution, tol: float) -> Solution:
    """An equally good solution whose `H` is a projection, if one is found; else `solution`."""
    if solution.rank <= problem.rank or not solution.converged or solution.gap > 100 * TIED:
        return solution

    def loss(rows: Matrix) -> float:
        return relative_gap(problem, problem.objective(rows.T @ rows), solution.objective)

    if loss(solution.vectors) <= min(tol, TIED):
        return solution
    rows = _best_orthogonal(problem, _candidates(solution.H, solution.rank))
    if len(rows) < problem.rank or loss(rows) > 1000 * TIED:
        return solution
    rows = min(
        (thresholded(rows, problem.deflate, threshold) for threshold in THRESHOLDS), key=loss
    )
    if loss(rows) > TIED:
        return solution
    single = Solution.from_iterates(
        problem, rows.T @ rows, solution.dual, tol=tol, n_iter=solution.n_iter
    )
    return replace(single, method=solution.method) if single.converged else solution


def _candidates(H: Matrix, rank: int) -> Matrix:
    """Sparse unit vectors in the range of `H`.

    If `H` is an average of several `vv'`, its column at a point where only one v is nonzero is a
    multiple of that v. The reduced row echelon basis of the range gives further candidates.
    """
    columns = H[H.diagonal() > 1e-3 * H.diagonal().max()]
    span = qr(columns.T, mode="economic", pivoting=True)[0][:, :rank].T
    pivots = qr(span, mode="r", pivoting=True)[1][: len(span)]
    rows = np.vstack([columns, np.linalg.solve(span[:, pivots], span)])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _best_orthogonal(problem: FantopeProblem, candidates: Matrix) -> Matrix:
    """Up to `rank` nearly orthogonal candidates, chosen greedily by their objective."""
    values = _values(problem, candidates)
    chosen: list[Vector] = []
    while len(chosen) < problem.rank and values.max() > -np.inf:
        chosen.append(candidates[np.argmax(values)])
        values[np.abs(candidates @ chosen[-1]) > 1e-2] = -np.inf
    return np.array(chosen)


def _values(problem: FantopeProblem, rows: Matrix) -> Vector:
    """The objective at `vv'` for each row v."""
    if type(problem.penalty) is SparseGroupPenalty:
        return np.sum(rows @ problem.matrix * rows, axis=1) - problem.penalty.at_vectors(rows)
    return np.array([problem.objective(np.outer(v, v)) for v in rows])
