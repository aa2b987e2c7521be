"""What is proven about the leading eigenvectors of every correct answer.

With the dual U, let M be the deflated `S - U`, with eigenvalues `mu_1 >= mu_2 >= ...`. A feasible
H of trace d that is within `e` of the bound puts at most `e / (mu_d - mu_{k+1})` of its trace
outside the top k eigenvectors of M. So its d leading eigenvectors lie close to their span. For
k = d the span is the answer itself.
"""

from dataclasses import replace

import numpy as np

from lvpca_solvers import FantopeProblem, Solution, SparseGroupPenalty

from .._base.arrays import Array
from ._report import Outcome, measured

# Setting small entries to exactly zero moves a component a little further than the solve did.
MARGIN = 2.0
# If correct answers can lie further apart than this, being near the reference proves nothing.
UNIQUE = 0.1


def judge_component(
    problem: FantopeProblem, reference: Solution, W: Array, tol: float, feasibility: float
) -> Outcome:
    """Whether the rows of `W` can be the leading eigenvectors of an answer within `tol`."""
    directions, outside = _mass_outside(problem, reference, tol)
    limits, coordinates = _distances(outside) + feasibility, W @ directions
    distances = [np.linalg.norm(coordinates[:, k + problem.rank :]) for k in range(len(limits))]
    unique = limits[0] <= UNIQUE
    what = "Its distance from the component is"
    nearest = measured("component", float(distances[0]), limits[0], what)
    if unique and nearest.status == "failed":
        return nearest
    for distance, limit in zip(distances, limits, strict=True):
        if distance > limit:
            what = "Its distance from the space that holds every optimal component is"
            return measured("component", float(distance), limit, what)
    if unique:
        return nearest
    loose = reference.rank > problem.rank
    why = "The relaxation is not tight" if loose else "The optimum may not be unique"
    message = f"{why}; only a matrix can be judged here."
    return replace(nearest, status="skipped", message=message, limit=np.inf)


def vector_gap_limit(
    problem: FantopeProblem, reference: Solution, tol: float, feasibility: float
) -> float:
    """The largest gap of the leading eigenvectors of an answer within `tol`; infinite if unknown.

    If H has a mass t outside them, their projector is within 2 t of H in nuclear norm. Per unit of
    that norm, the penalty and the dual's linear term each change by at most `steepest`.
    """
    outside, p = _mass_outside(problem, reference, tol)[1], problem.penalty
    if type(p) is not SparseGroupPenalty or _distances(outside)[0] > UNIQUE:
        return np.inf
    steepest = p.alpha * p.variate_weights**2 @ p.block_sizes + p.lam * np.sum(p.point_weights**2)
    penalized = 4 * (outside[0] + feasibility) * steepest / problem.gap_scale(reference.objective)
    return float(MARGIN * (tol + penalized))


def judge_zeros(problem: FantopeProblem, reference: Solution, rows: Array) -> Outcome:
    """Whether `rows`, of H or of vectors, are exactly 0 at the points that the penalty removes.

    A point counts only if the optimum is unique, and if it would also be zero under a penalty 1%
    weaker: on the edge of the support, a correct answer may be tiny instead. The sparse iterate of
    a correct ADMM keeps a few tiny entries wherever its own dual is at its limit. So a matrix needs
    only one exact zero between each such point and the support.
    """
    unit, weight = problem.unit, np.diag(reference.H)
    held = problem.penalty.prox(reference.H + 1.01 * reference.dual / unit + 1e-9, 1 / unit) == 0
    removed = (weight < 1e-14) & held[:, weight > 0.1 * weight.max()].any(axis=1)
    removed &= is_unique(problem, reference, 1e-6)
    kept = rows[weight > 1e-14].all(axis=0) if len(rows) == problem.n else rows.any(axis=0)
    wrong = np.flatnonzero(removed & kept)
    if not wrong.size:
        return Outcome("passed", "zeros", f"All {removed.sum()} zeros are exact.", 0.0, 0.0)
    largest = float(np.abs(rows[:, wrong]).max())
    message = (
        f"The optimum is zero at {removed.sum()} points, but the answer is not at {wrong.size} of "
        f"them, first at point {wrong[0] + 1} (counted from 1). It has up to {largest:.2g} there."
    )
    return Outcome("failed", "zeros", message, largest, 0.0)


def is_unique(problem: FantopeProblem, reference: Solution, tol: float) -> bool:
    """Whether every answer within `tol` is proven to have nearly the reference's components."""
    return bool(_distances(_mass_outside(problem, reference, tol)[1])[0] <= UNIQUE)


def _mass_outside(problem: FantopeProblem, reference: Solution, tol: float) -> tuple[Array, Array]:
    """M's eigenvectors, largest first, and bounds on H's trace outside the first d, d + 1, ..."""
    mu, vectors = np.linalg.eigh(problem.restrict(problem.matrix - reference.dual))
    mu, d = mu[::-1], problem.rank
    loss = (tol + 2 * max(reference.gap, 0)) * problem.gap_scale(reference.objective)
    with np.errstate(divide="ignore", invalid="ignore"):
        outside = np.fmin(loss / np.append(mu[d - 1] - mu[d:], np.inf), 1)
    return problem.lift(vectors[:, ::-1]), outside


def _distances(outside: Array) -> Array:
    """With j more directions than d, eigenvalue d of H is at least (1 - outside) / (j + 1)."""
    with np.errstate(divide="ignore"):
        return MARGIN * np.sqrt(np.arange(1, len(outside) + 1) * outside / (1 - outside)) + 1e-4
