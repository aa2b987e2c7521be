"""The problem in the variable `G = D H D`, which gives every entry of H a step size of its own.

ADMM converges fastest with tau near the ratio of the dual's size to the primal's. The entries of a
sparse H span many orders of magnitude while those of the dual do not, so no one tau suits them
all. A diagonal D changes that and keeps the structure: G is semidefinite, and its penalty is the
paper's with other weights. Only the trace becomes a weighted one. (This D is not the roughness.)
"""

from collections.abc import Callable

import numpy as np

from .._checks import Matrix, Vector
from .._complement import Complement
from .._penalty import SparseGroupPenalty
from .._problem import FantopeProblem

# Diagonal entries of H below this fraction of the largest all get the same step size.
SMALLEST_FRACTION = 1e-5


class Scaled:
    """Maximize `tau <S, G> - penalty(G)` over `G >= 0` with `trace_weights @ diag(G) = rank`."""

    def __init__(self, problem: FantopeProblem, d: Vector, tau: float) -> None:
        self.problem, self.d, self.tau = problem, d, tau
        self.is_uniform = bool((d == 1).all())
        self.outer, self.trace_weights = np.outer(d, d), 1 / d**2
        self.S = problem.matrix / (tau * self.outer)
        self.penalty, self.complement = problem.penalty, problem.complement
        if not self.is_uniform:
            old = problem.penalty
            assert isinstance(old, SparseGroupPenalty)
            weights = (old.variate_weights / d[old._starts], old.point_weights / d)
            self.penalty = SparseGroupPenalty(old.block_sizes, old.alpha, old.lam, *weights)
            self.complement = Complement(problem.deflate / d)
        self.prox: Callable[[Matrix], Matrix] = lambda X: self.penalty.prox(X, 1 / tau)
        if type(self.penalty) is SparseGroupPenalty:
            self.prox = self.penalty._prox_at(1 / tau)


def diagonal_scaling(problem: FantopeProblem, diagonal: Vector, gap: float) -> Vector:
    """The D for an H with this diagonal: 1 where it is largest, and more where it is small.

    A large factor slows the growth of an entry, so fractions of the largest entry that are
    below `gap`, and may still change, are raised to `gap`.
    """
    penalty = problem.penalty
    # No other penalty is known to keep its form under D, and H <= I does not.
    if type(penalty) is not SparseGroupPenalty or problem.rank > 1 or diagonal.max() <= 0:
        return np.ones(problem.n)
    if penalty.alpha:  # A block's norm needs one factor for the whole block.
        sizes = penalty.block_sizes
        diagonal = (np.add.reduceat(diagonal, penalty._starts) / sizes).repeat(sizes)
    d = np.maximum(diagonal / diagonal.max(), np.clip(gap, SMALLEST_FRACTION, 1)) ** -0.25
    return d if d.max() > 1.5 else np.ones(problem.n)  # The plain projection is cheaper.
