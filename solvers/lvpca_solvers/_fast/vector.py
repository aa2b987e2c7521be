"""ADMM on vectors: it finds the support roughly, with only matrix-vector products."""

from math import sqrt

import numpy as np

from .._checks import Vector
from .rank_one import RankOne

RELAXATION = 1.5
# On a larger support, these further ADMM steps cost less than the Newton steps that they save.
LARGE_SUPPORT, FURTHER_STEPS = 350, 40


State = tuple[Vector, Vector]


def iterate(problem: RankOne, w: Vector, y: Vector, steps: int, thorough: bool) -> State | None:
    """Improve the sparse vector `w` and the penalty's subgradient `y`. None if that breaks down."""
    # The shift is the top eigenvalue plus a margin, which must exceed the problem's negative
    # curvature. That is about the size of the penalty.
    margin, size = 4.0, problem.penalty(w)
    while margin < 8 * size:
        margin *= 4
    state = _steps(problem, w, y, margin, steps)
    if state is not None and np.count_nonzero(state[0]) > max(LARGE_SUPPORT, len(w) / 4):
        state = _steps(problem, *state, margin, FURTHER_STEPS)
    # Convergence is fastest in directions whose eigenvalues are of the size of the margin. Under
    # heavy smoothing, the oscillations at the edge of the support have far more negative ones. So
    # raise the margin, unless the support is so small that Newton's method is quicker.
    most_negative = min(-problem.spectrum.values[-1], 1e9) if problem.l1_weights.any() else 0
    small_support = max(len(w) / 8, 0 if thorough else LARGE_SUPPORT / 2)
    while (
        state is not None
        and margin < most_negative / 300
        and np.count_nonzero(state[0]) > small_support
    ):
        margin *= 16
        state = _steps(problem, *state, margin, FURTHER_STEPS)
    return state


def _steps(problem: RankOne, w: Vector, y: Vector, margin: float, steps: int) -> State | None:
    Q, values = problem.spectrum.vectors, problem.spectrum.values
    resolvent = 1 / (values[0] + margin - values)
    l1_weights, group_weights, norms = problem.l1_weights, problem.group_weights, problem.norms(w)
    Qw, Qy = w @ Q, y @ Q  # Kept up to date, so that a step passes over Q only twice.

    for _ in range(steps):
        # The smooth step is (shift - S)^-1 (c w - y), with the c that gives it length 1.
        a, b = resolvent * Qw, resolvent * Qy
        aa, ab = a @ a, a @ b
        discriminant = ab * ab - aa * (b @ b - 1)
        if not (discriminant > 0 and ab + sqrt(discriminant) > 0):
            return None
        c = (ab + sqrt(discriminant)) / aa
        Qv = c * a - b
        x = w + RELAXATION * (Q @ Qv - w) + y / c
        Qx = Qw + RELAXATION * (Qv - Qw) + Qy / c

        # The sparse step. Both norms enter squared, so their last values scale the thresholds.
        threshold = (l1_weights @ np.abs(w) / c) * l1_weights
        soft = x - np.minimum(np.maximum(x, -threshold), threshold)
        before = problem.norms(soft)
        norms = np.maximum(before - (group_weights @ norms / c) * group_weights, 0)
        w = soft * (norms / (before + 1e-300)).repeat(problem.sizes)
        Qw = w @ Q
        y, Qy = c * (x - w), c * (Qx - Qw)
    return (w, y) if w.any() else None
