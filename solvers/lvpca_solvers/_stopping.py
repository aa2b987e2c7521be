"""The stopping rule of the ADMM solvers."""

import numpy as np

from ._bounds import relative_gap, smallest_gap, upper_bound
from ._checks import Matrix
from ._problem import FantopeProblem

MAX_ITER = 200_000
CHECK_EVERY = 10
# The rounding errors of the iterates keep most gaps above this.
PRACTICAL_GAP_LIMIT = 1e-13
# Near the limit of floating point, stop if the gap has not halved in this many iterations.
STALL_ITERATIONS = 500


class StoppingRule:
    """Stop on the duality gap. The paper's test on the residuals depends on the data's units."""

    def __init__(self, problem: FantopeProblem, tol: float) -> None:
        self.problem, self.tol = problem, tol
        self._last_above_tol, self._halved_at, self._halved_to = 0, 0, np.inf

    def is_met(self, n_iter: int, H: Matrix, dual: Matrix) -> bool:
        """Whether the plain ADMM stops at this iterate."""
        if n_iter > 1 and n_iter % CHECK_EVERY:
            return False
        objective = self.problem.objective(H)
        gap = relative_gap(self.problem, objective, upper_bound(self.problem, dual, H))
        if gap > self.tol:
            self._last_above_tol = n_iter
            return self.is_limited_by_rounding(n_iter, objective, gap)
        # A vector's error can be the square root of the gap, so aim for tol / 1000, but use at
        # most twice the iterations that tol needed.
        return gap <= self.tol / 1000 or n_iter >= 2 * self._last_above_tol

    def is_limited_by_rounding(self, n_iter: int, objective: float, gap: float) -> bool:
        """Whether `tol` is at or past the limit of floating point, and the gap has stalled."""
        smallest = max(smallest_gap(self.problem, objective), PRACTICAL_GAP_LIMIT / 4)
        if gap <= self._halved_to / 2:
            self._halved_at, self._halved_to = n_iter, gap
        if self.tol < smallest and gap <= 4 * smallest:
            return True
        return self.tol < 4 * smallest and n_iter >= self._halved_at + STALL_ITERATIONS
