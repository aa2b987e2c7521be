"""The problem restricted to `H = vv'`, where the penalty is a sum of two squared norms."""

from dataclasses import dataclass

import numpy as np

from .._checks import EPS, Vector
from .._penalty import SparseGroupPenalty
from .._problem import FantopeProblem
from .spectrum import Spectrum


class RankOne:
    """Maximize `v'Sv / unit - (l1_weights @ |v|)^2 - (group_weights @ norms(v))^2` over unit v.

    The vector must also have `V v = 0`. The problem is not convex, so a stationary point is known
    to be optimal only once a dual variable certifies it.
    """

    def __init__(self, problem: FantopeProblem, penalty: SparseGroupPenalty) -> None:
        self.spectrum = Spectrum.of(problem)
        self.unit = self.spectrum.unit
        self.S, self.V = problem.matrix, problem.deflate
        self.l1_weights = np.sqrt(penalty.lam / self.unit) * penalty.point_weights
        self.group_weights = np.sqrt(penalty.alpha / self.unit) * penalty._g
        self.sizes, self.starts = np.array(penalty.block_sizes), penalty._starts
        self.variate = np.arange(len(self.sizes)).repeat(self.sizes)
        # How exactly the stationarity conditions can be met in floating point.
        self.rounding = 1e-11 + 10 * EPS * np.abs(self.spectrum.values[[0, -1]]).max()

    def norms(self, v: Vector) -> Vector:
        """The Euclidean norm of each variate of `v`."""
        return np.sqrt(np.add.reduceat(v * v, self.starts))

    def penalty(self, v: Vector) -> float:
        return float((self.l1_weights @ np.abs(v)) ** 2 + (self.group_weights @ self.norms(v)) ** 2)


@dataclass(frozen=True)
class StationaryPoint:
    """A stationary `v`, with the subgradients `z` and `g` of the two norms that make it so.

    Unless it `satisfies_kkt`, it is stationary only on its support, and an inactive variate
    violates the KKT conditions.
    """

    v: Vector
    z: Vector
    g: Vector
    satisfies_kkt: bool = True
