"""Whether gaps look like an early stop, or like the answer to another problem.

A solver that has converged gives a stationary point of what it solves. On the points that H uses,
with W its leading eigenvectors, that means `(I - W W') (S - U) W = 0` for a subgradient U of the
penalty. U is linear in lam and alpha, so least squares finds the penalties that H would fit.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from lvpca_solvers import FantopeProblem, Solution, SparseGroupPenalty
from lvpca_solvers._fantope import feasible_neighbour

from .._base.arrays import Array, Mask
from ._report import Outcome

TINY = "most of the gap is from tiny entries that should be 0"
UNSETTLED = "the gap is small, and no other lam or alpha explains it"
# A row of H that is shorter than this counts as the solver's error.
SMALL = 3e-3
# No usual stopping rule leaves a larger gap.
LARGE_GAP = 0.03


def with_cause(outcomes: list[Outcome], signs: list[str]) -> list[Outcome]:
    """Give each failed gap the cause that the signs of all cases point to, as one can mislead."""
    counts = Counter(filter(None, signs))
    early = Counter({sign: counts.pop(sign, 0) for sign in (TINY, UNSETTLED)})
    # A wrong penalty of an unknown form also leaves a gap unexplained, so that counts for little.
    another = counts.total() > 2 * early[TINY] + early[UNSETTLED] / 4
    guess, cause = "It could be an early stop or another problem.", ""
    fits = Counter({sign: count for sign, count in counts.items() if "fits" in sign and count > 1})
    for sign, count in ((fits or counts) if another else +early).most_common(1):
        guess = f"It looks like {'another problem' if another else 'an early stop'}."
        cause = f"{guess} In {count} of the {len(signs)} cases with a gap, {sign}."
    return [
        replace(one, message=f"{one.message} {guess}", cause=cause) if has_gap(one) else one
        for one in outcomes
    ]


def has_gap(outcome: Outcome) -> bool:
    """Whether the answer is feasible, but not optimal."""
    failed = {one.property for one in outcome.measures if one.status == "failed"}
    return "gap" in failed and failed <= {"gap", "component", "zeros"}


def sign_of_cause(problem: FantopeProblem, reference: Solution, H: Array, gap: float) -> str:
    """What one answer shows about the cause of its gap, in words; or nothing."""
    scale, used = problem.gap_scale(reference.objective), np.linalg.norm(H, axis=1) > SMALL
    cleaned = feasible_neighbour(problem, H * np.outer(used, used))
    if reference.upper_bound - problem.objective(cleaned) < gap * scale / 3:
        return TINY
    # A gap that is due to an error on these points goes with a residual of about its root.
    sign = _stationary(problem, reference, H, used, scale * min(gap, 0.01) ** 0.5 / 20)
    if gap > LARGE_GAP and sign in ("", UNSETTLED):
        return "the gap is larger than a stopping rule would leave"
    return sign


def _stationary(
    problem: FantopeProblem, reference: Solution, H: Array, used: Mask, limit: float
) -> str:
    """The problem for which H is stationary on the points `used`, in words."""
    penalty, part = problem.penalty, np.ix_(used, used)
    if type(penalty) is not SparseGroupPenalty or not used.any():
        return ""
    values, vectors = np.linalg.eigh(H[part])
    W = vectors[:, values > 1e-3]
    rest = null_space(np.vstack([W.T, problem.deflate[:, used]]))
    H = np.where(np.abs(H) > SMALL**2, H, 0) * np.outer(used, used)
    block = np.repeat(np.arange(len(penalty.block_sizes)), penalty.block_sizes)
    member = np.eye(block[-1] + 1)[block]
    costs = (penalty.variate_weights * np.sqrt(penalty.block_sizes))[block]
    norms = member @ np.sqrt(member.T @ H**2 @ member) @ member.T
    entries = np.outer(penalty.point_weights, penalty.point_weights) * np.sign(H)
    blocks = np.outer(costs, costs) * H / np.maximum(norms, 1e-300)

    def residual(X: Array) -> Array:
        return (rest.T @ X[part] @ W).ravel()

    error = residual(problem.matrix - problem.lam * entries - problem.alpha * blocks)
    if np.linalg.norm(error) <= limit:
        lacking = ~used & (reference.H.diagonal() > 4 * SMALL**2)
        return "the answer is stationary, but leaves out some points" if lacking.any() else ""
    # Some penalty fits any answer that has few different values.
    freedom = min(len(error), len(np.unique(H.diagonal()[used].round(8))) - 1)
    changes = {"lam": [problem.lam * entries], "alpha": [problem.alpha * blocks]}
    changes["other weights on the variates"] = [H * inside[:, None] for inside in member.T]
    changes["other values of lam and alpha"] = [entries, *changes["other weights on the variates"]]
    for name, directions in changes.items():
        X = np.column_stack([residual(direction) for direction in directions])
        step, _, rank, _ = np.linalg.lstsq(X, error, rcond=1e-6)
        left = np.linalg.norm(error - X @ step)
        if freedom > rank + 1 and left <= min(limit, np.linalg.norm(error) / 10):
            factor = f" times {1 + step[0]:.3g}" if name in ("lam", "alpha") else ""
            return f"the answer fits {name}{factor}"
    return UNSETTLED if freedom > 2 else ""
