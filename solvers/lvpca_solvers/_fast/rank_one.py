"""The problem restricted to `H = vv'`, where the penalty is a sum of two squared norms."""

from dataclasses import dataclass

import numpy as np

from .._checks import EPS, Vector
from .._penalty import SparseGroupPenalty
from .._problem import FantopeProblem
from .spectrum import Spectrum


class RankOne:
    """Maximize `v'Sv / unit - (points @ |v|)^2 - (groups @ norms(v))^2` over unit v with `Vv = 0`.

    This is not convex, so what solves it is only a candidate until a dual proves it.
    """

    def __init__(self, problem: FantopeProblem, penalty: SparseGroupPenalty) -> None:
        self.spectrum = Spectrum.of(problem)
        self.unit = self.spectrum.unit
        self.S, self.V = problem.matrix, problem.deflate
        self.points = np.sqrt(penalty.lam / self.unit) * penalty.point_weights
        self.groups = np.sqrt(penalty.alpha / self.unit) * penalty._g
        self.sizes, self.starts = np.array(penalty.block_sizes), penalty._starts
        self.variate = np.arange(len(self.sizes)).repeat(self.sizes)
        # How exactly the stationarity conditions can be met in floating point.
        self.rounding = 1e-11 + 10 * EPS * np.abs(self.spectrum.values[[0, -1]]).max()

    def norms(self, v: Vector) -> Vector:
        return np.sqrt(np.add.reduceat(v * v, self.starts))

    def penalty(self, v: Vector) -> float:
        return float((self.points @ np.abs(v)) ** 2 + (self.groups @ self.norms(v)) ** 2)


@dataclass(frozen=True)
class Candidate:
    """A stationary `v`, with the subgradients `z` and `g` of the two norms that make it so.

    If it is not `exact`, it is stationary on its support, but an inactive variate violates the KKT
    conditions.
    """

    v: Vector
    z: Vector
    g: Vector
    exact: bool = True
