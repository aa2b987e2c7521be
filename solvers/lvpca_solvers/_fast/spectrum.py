"""One eigendecomposition of the deflated matrix, shared by all penalties that are tried on it."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

from .._problem import FantopeProblem


class Spectrum:
    """The eigenpairs of S on the null space of V, largest first, in multiples of `unit`."""

    def __init__(self, problem: FantopeProblem) -> None:
        values, vectors = eigh(problem.restrict(problem.matrix), driver="evd", check_finite=False)
        problem.cached("top", lambda: values[-problem.rank :])
        self.unit = max(abs(float(values[-1])), problem.noise) or 1.0
        self.values = values[::-1] / self.unit
        self.vectors = problem.lift(np.ascontiguousarray(vectors[:, ::-1]))

    @staticmethod
    def of(problem: FantopeProblem) -> Spectrum:
        return problem.cached("spectrum", lambda: Spectrum(problem))
