"""When an iterative solver stops."""

import numpy as np

from ._bounds import relative_gap, smallest_gap, upper_bound
from ._checks import Matrix
from ._problem import FantopeProblem

CHECK_EVERY = 10
# Iterates carry rounding errors of their own, which keep most gaps above this.
FINEST = 1e-13
# Near the limit of floating point, a gap that has not halved in so many iterations is final.
PATIENCE = 500


class StoppingRule:
    """Stop on the duality gap. The paper's test on the residuals depends on the data's units."""

    def __init__(self, problem: FantopeProblem, tol: float) -> None:
        self.problem, self.tol = problem, tol
        self._last_miss, self._halved_at, self._halved_to = 0, 0, np.inf

    def is_met(self, n_iter: int, H: Matrix, dual: Matrix) -> bool:
        """Whether the plain ADMM stops at this iterate."""
        if n_iter > 1 and n_iter % CHECK_EVERY:
            return False
        objective = self.problem.objective(H)
        gap = relative_gap(self.problem, objective, upper_bound(self.problem, dual, H))
        if gap > self.tol:
            self._last_miss = n_iter
            return self.is_limited_by_rounding(n_iter, objective, gap)
        # A vector can be off by the square root of the gap, so go on while that is cheap.
        return gap <= self.tol / 1000 or n_iter >= 2 * self._last_miss

    def is_limited_by_rounding(self, n_iter: int, objective: float, gap: float) -> bool:
        """Whether `tol` is at or past the limit of floating point, and nothing more is gained."""
        smallest = max(smallest_gap(self.problem, objective), FINEST / 4)
        if gap <= self._halved_to / 2:
            self._halved_at, self._halved_to = n_iter, gap
        if self.tol < smallest and gap <= 4 * smallest:
            return True
        return self.tol < 4 * smallest and n_iter >= self._halved_at + PATIENCE
