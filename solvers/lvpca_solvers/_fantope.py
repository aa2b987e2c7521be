"""The deflated Fantope: the projection onto it, and the violations of its constraints."""

import numpy as np

from ._checks import EPS, Matrix, Vector
from ._problem import FantopeProblem


def project(problem: FantopeProblem, X: Matrix) -> Matrix:
    """The nearest point to `X` in the deflated Fantope."""
    values, vectors = np.linalg.eigh(problem.restrict(X))
    return _assemble(problem, project_eigenvalues(values, problem.rank), vectors)


def project_eigenvalues(ascending: Vector, rank: int) -> Vector:
    """Shift all values by the one amount that makes them sum to `rank` once clipped to [0, 1]."""
    if rank == 1:
        return onto_simplex(ascending)
    # The shift is within 1 of the rank-th largest value, so clipping at 2 changes nothing.
    values = np.clip(ascending - ascending[-rank], -2, 2)
    # The sum is linear in the shift between the points at which a value meets 0 or 1.
    shifts = np.unique(np.concatenate([values, values - 1]))[::-1]
    sums = np.clip(values - shifts[:, None], 0, 1).sum(axis=1)
    return np.clip(values - np.interp(rank, sums, shifts), 0, 1)


def onto_simplex(ascending: Vector) -> Vector:
    """Lower all values by the one amount that makes their positive parts sum to 1."""
    values = ascending - ascending[-1]  # Keeps the sum exact when the values are huge.
    levels = (np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)
    return np.maximum(values - levels.max(), 0)


def violations(problem: FantopeProblem, H: Matrix) -> dict[str, float]:
    """The violation of each constraint by `H`; 0 for those that hold."""
    values = np.linalg.eigvalsh((H + H.T) / 2)
    return {
        "symmetry": float(np.abs(H - H.T).max()),
        "trace": abs(float(np.trace(H)) - problem.rank),
        "semidefinite": max(0.0, -float(values[0])),
        "at_most_identity": max(0.0, float(values[-1]) - 1),
        "orthogonality": float(np.abs(problem.deflate @ H).max(initial=0)),
    }


def feasible_neighbour(problem: FantopeProblem, H: Matrix) -> Matrix:
    """A feasible matrix about as close to `H` as the nearest one is.

    An error that makes some zero eigenvalues negative makes others positive, and under heavy
    smoothing those lower the objective a lot. So there are two candidates, and the one with the
    larger objective is returned: one keeps all positive eigenvalues, and one also drops those up to
    twice the size of the most negative.
    """
    values, vectors = np.linalg.eigh(problem.restrict((H + H.T) / 2))
    rounding = 4 * EPS * np.sqrt(len(values)) * np.abs(values).max()
    candidates = []
    for threshold in {rounding, max(rounding, -2 * values[0])}:
        count = max(int((values > threshold).sum()), problem.rank)
        kept = np.maximum(values[-count:], 1e-300)
        projected = project_eigenvalues(kept / kept.sum() * problem.rank, problem.rank)
        candidates.append(_assemble(problem, projected, vectors[:, -count:]))
    return max(candidates, key=problem.objective)


def _assemble(problem: FantopeProblem, projected: Vector, vectors: Matrix) -> Matrix:
    root = problem.lift(vectors[:, projected > 0]) * np.sqrt(projected[projected > 0])
    return root @ root.T
