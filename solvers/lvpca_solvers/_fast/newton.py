"""Solve the rank-one problem's KKT conditions by an active-set Newton method.

A heavy roughness penalty slows first-order methods, but not these steps.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from .._checks import Vector
from .rank_one import RankOne, StationaryPoint

# At first every entry that changes sign is dropped at once. That is quick, but it can cycle.
GREEDY_STEPS = 3
# An earlier component that is zero on the support has an undetermined multiplier. This proximal
# term keeps the Newton system regular, and that multiplier at its last value.
REGULARIZATION = 1e-13


class _Step(NamedTuple):
    v: Vector
    theta: float  # the multiplier of the unit length, which is also the objective
    mu: Vector  # the multipliers of the deflation
    curvature: float  # along the step


def polish(problem: RankOne, w: Vector, y: Vector, max_steps: int) -> StationaryPoint | None:
    """Start from the sparse vector `w` and the subgradient `y`. None if the iteration fails."""
    v = w / np.linalg.norm(w)
    signs = np.sign(v)
    residual = problem.S @ v / problem.unit - y
    theta, mu = float(v @ residual), problem.V @ residual
    grouped = (problem.group_weights > 0)[problem.variate]

    for count in range(max_steps):
        step = _newton_step(problem, v, signs, theta, mu)
        if step is None:
            return None
        theta, mu = step.theta, step.mu
        vanishing = grouped & (np.add.reduceat(step.v * v, problem.starts) < 0)[problem.variate]
        flipped = (step.v * signs < 0) & (problem.l1_weights > 0)
        if vanishing.any() or flipped.any():
            if vanishing.any() or count < GREEDY_STEPS:
                v = np.where(vanishing | flipped, 0, step.v)
                signs[vanishing | flipped] = 0
            elif (flipped & (v == 0)).any():  # Entries that have just entered with the wrong sign.
                signs[flipped & (v == 0)] = 0
            else:
                v = _line_search(problem, v, step, flipped)
                signs = np.sign(v)
            if not v.any():
                return None
            v = v / np.linalg.norm(v)
            continue

        change, v = np.linalg.norm(step.v - v), step.v
        gradient = problem.S @ v / problem.unit - theta * v - mu @ problem.V
        point, excess = _subgradients(problem, v, signs, gradient)
        violated = np.abs(excess) > problem.rounding
        if not violated.any():
            return point
        entering = violated & (signs == 0)
        if not (entering & grouped & (problem.norms(v) == 0)[problem.variate]).any():
            signs[entering] = np.sign(excess[entering])
        elif change < 1e-2:  # An inactive variate must enter, but its norm has a kink at 0.
            return replace(point, satisfies_kkt=False)
    return None


def _newton_step(
    problem: RankOne, v: Vector, signs: Vector, theta: float, mu: Vector
) -> _Step | None:
    """One Newton step on the KKT conditions with the signs fixed, which makes the penalty smooth.

    Without a penalty it is a step of Rayleigh quotient iteration. None if the system is singular.
    """
    T = np.flatnonzero(signs)
    k, d = len(T), len(mu)
    norms, variate = problem.norms(v), problem.variate[T]
    safe = np.where(norms > 0, norms, 1)
    direction = v[T] / safe[variate]
    diagonal = ((problem.group_weights @ norms) * problem.group_weights / safe)[variate]

    # Half the penalty's Hessian: zz' + gg', plus diagonal (I - direction direction') by variate.
    F = np.zeros((k, 2 + len(norms)))
    F[:, 0], F[:, 1] = problem.l1_weights[T] * signs[T], problem.group_weights[variate] * direction
    F[np.arange(k), 2 + variate] = np.sqrt(diagonal) * direction
    hessian = problem.S.take(T, 0).take(T, 1)
    hessian *= -1 / problem.unit
    hessian += (F * np.where(np.arange(F.shape[1]) < 2, 1, -1)) @ F.T
    hessian.flat[:: k + 1] += theta + diagonal

    system = np.zeros((k + 1 + d, k + 1 + d))
    system[:k, :k] = hessian
    system[k, :k], system[k + 1 :, :k] = v[T], problem.V[:, T]
    system[:k, k:] = system[k:, :k].T
    np.fill_diagonal(system[k + 1 :, k + 1 :], -REGULARIZATION)
    right = np.concatenate([np.zeros(k), [1], -REGULARIZATION * mu])
    *_, x, singular = lapack.dgesv(system.T, right, overwrite_a=True)
    length = np.linalg.norm(x[:k]) if not singular and np.abs(x[:k]).max() < 10 else 0
    if not length > 0:
        return None
    new = np.zeros_like(v)
    new[T] = x[:k] / length
    move = (new - v)[T]
    curvature = max(float(move @ hessian @ move), 1e-300)
    return _Step(new, theta + x[k] / length**2, x[k + 1 :] / length, curvature)


def _line_search(problem: RankOne, v: Vector, step: _Step, flipped: NDArray[np.bool_]) -> Vector:
    """The best point between `v` and the step. The slope jumps wherever an entry crosses zero."""
    move, at = step.v - v, np.flatnonzero(flipped)
    at = at[np.argsort(-v[at] / move[at])]
    crossings = -v[at] / move[at]
    weights = problem.l1_weights
    jumps = np.cumsum(2 * (weights @ np.abs(v)) * weights[at] * np.abs(move[at]))
    passed = int(np.searchsorted(step.curvature * (crossings - 1) + jumps, 0))
    stop = 1 - jumps[passed - 1] / step.curvature if passed else 1.0
    if passed == len(at) or stop < crossings[passed]:
        return v + stop * move
    best = v + crossings[passed] * move
    best[at[passed]] = 0
    return best


def _subgradients(
    problem: RankOne, v: Vector, signs: Vector, gradient: Vector
) -> tuple[StationaryPoint, Vector]:
    """Split `gradient` into the subgradients that the two norms allow at `v`, and an excess."""
    norms = problem.norms(v)
    l1, l2 = problem.l1_weights @ np.abs(v), problem.group_weights @ norms
    limit = l1 * problem.l1_weights
    by_points = np.where(signs != 0, signs * limit, np.clip(gradient, -limit, limit))
    rest = gradient - by_points
    # The subgradient of an active variate is parallel to it; that of an inactive one is in a ball.
    along = np.where((norms > 0)[problem.variate], v, rest)
    radii = l2 * problem.group_weights
    lengths = np.where(norms > 0, norms, np.maximum(problem.norms(rest), radii))
    by_groups = along * (radii / np.where(lengths > 0, lengths, 1))[problem.variate]
    return StationaryPoint(v, by_points / (l1 or 1), by_groups / (l2 or 1)), rest - by_groups
