"""The strong directions, other than the component itself, in which its curves vary."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.eigen import leading_eigenpairs
from .modes import Modes
from .task import Task

MOST_RIVALS = 12
# A rival stands out by this factor from what white noise gives (the Marchenko-Pastur edge).
# Gaps and uneven grids make the noise less than white, hence the wide margin.
EDGE = 2.2
# A tie leaves the rotation free, and so do curves without noise, but a refit needs some weight.
TIE, LEAST_WEIGHT = 0.01, 1e-5


@dataclass(frozen=True, eq=False)
class Rivals:
    """Later components of this level, and those of the level below."""

    directions: Array  # Orthonormal rows, orthogonal to the pilot and the earlier components.
    weights: Array  # The pilot's precision along each, relative to a direction of plain noise.
    errors: Array  # The squared error of each, relative to that of the pilot.


def find_rivals(task: Task, modes: Modes, pilot: Array, stiffness: float) -> Rivals:
    """`stiffness` is gamma over the pilot's variance."""
    data, known = task.data, np.vstack([task.deflate, pilot])
    K, room = data.covariance, data.geometry.n - len(known)
    spread = K if data.interference is None else K + data.interference
    count = min(MOST_RIVALS, room // 2)
    if count < 1:
        return Rivals(known[:0], np.zeros(0), np.zeros(0))

    values, vectors = leading_eigenpairs(spread, count, known)
    rest = np.trace(spread) - np.vdot(known @ spread, known) - np.cumsum(values)
    white = np.maximum(rest, 0) / (room - np.arange(1, count + 1))
    edge = EDGE * (1 + np.sqrt(room / data.n_curves)) ** 2
    strong = int(np.cumprod(values > np.maximum(edge * white, data.floor)).sum())
    values, directions = values[:strong], vectors[:strong]

    # An eigenvector turns more easily towards a rival whose eigenvalue is close to its own.
    closeness = np.sum(directions @ K * directions, axis=1) / max(pilot @ K @ pilot, data.floor)
    weights = np.maximum((1 - closeness) ** 2, TIE) * white[strong - 1] / values

    # A filter with a sharp edge takes out noise and leaves the shapes as they are.
    basis = modes.on(np.ones(len(K), dtype=bool))
    passed = 1 / (1 + (stiffness * basis.roughness) ** 2)
    smooth = basis.synthesize(passed * basis.analyse(directions))
    directions = np.linalg.qr(np.vstack([known, smooth]).T)[0].T[len(known) :]
    errors = np.mean(passed**2) * (pilot @ spread @ pilot) / values
    return Rivals(directions, np.clip(weights, LEAST_WEIGHT, 0.999), errors)
