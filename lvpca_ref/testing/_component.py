"""How far from ours the component of a correct answer can lie.

With the witness U, a feasible H loses at least `<mu_1 I - M, H>` against the bound, where M is the
deflated `S - U` with eigenvalues `mu_1 >= mu_2 >= ...`. So an H that is within `e` of the bound
puts a share of at most `e / (mu_1 - mu_{k+1})` outside the top k eigenvectors of M, and that holds
its leading eigenvector close to their span. For k = 1 the span is the component itself.
"""

from dataclasses import replace

import numpy as np

from lvpca_solvers import FantopeProblem, Solution

from .._base.arrays import Array
from ._case import gap_scale
from ._report import Outcome, measured

# Setting small entries to exactly zero moves a component a little further than the solve did.
MARGIN = 2.0
# If correct answers can lie further apart than this, being near ours proves nothing.
UNIQUE = 0.1


def judge_component(problem: FantopeProblem, reference: Solution, v: Array, tol: float) -> Outcome:
    """Whether the unit vector `v` can be the leading eigenvector of an answer within `tol`."""
    directions, limits = _reach(problem, reference, tol)
    coordinates = directions.T @ v
    distances = [float(np.linalg.norm(coordinates[k + 1 :])) for k in range(len(limits))]
    unique = limits[0] <= UNIQUE
    nearest = measured("component", distances[0], limits[0], "Its distance from the component is")
    if unique and nearest.status == "failed":
        return nearest
    for distance, limit in zip(distances, limits, strict=True):
        if distance > limit:
            what = "Its distance from the space that holds every optimal component is"
            return measured("component", distance, limit, what)
    if unique:
        return nearest
    why = "The relaxation is not tight" if reference.rank > 1 else "The optimum may not be unique"
    return replace(nearest, status="skipped", message=f"{why}; only a matrix can be judged here.")


def is_unique(problem: FantopeProblem, reference: Solution, tol: float) -> bool:
    """Whether every answer within `tol` is proven to have nearly the reference's component."""
    return bool(_reach(problem, reference, tol)[1][0] <= UNIQUE)


def _reach(problem: FantopeProblem, reference: Solution, tol: float) -> tuple[Array, Array]:
    """The eigenvectors of M from the top, and for each k the distance allowed from the first k."""
    mu, vectors = np.linalg.eigh(problem.restrict(problem.matrix - reference.dual))
    loss = (tol + 2 * max(reference.gap, 0)) * gap_scale(problem, reference.objective)
    separation = np.append(mu[-1] - mu[-2::-1], np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        outside = np.fmin(loss / separation, 1)
        # The leading eigenvalue of H is at least (1 - outside) / k.
        sines = np.sqrt(np.arange(1, len(mu) + 1) * outside / (1 - outside))
    return problem.lift(vectors[:, ::-1]), MARGIN * sines + 1e-4
