"""A named problem, and the certified answer against which others are judged."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lvpca_solvers import ConvergenceWarning, FantopeProblem, Solution, solve

from .._base.arrays import Array
from ._generate import PenaltyFactory

REFERENCE_GAP = 1e-9


@dataclass(frozen=True, eq=False)
class Case:
    """A problem to test a solver on.

    Attributes
    ----------
    name : str
    problem : FantopeProblem
    optimum : float or None
        The optimal value, where it has a closed form.
    vector : (n,) array or None
        The component up to sign, where it is unique and has a closed form.
    """

    name: str
    problem: FantopeProblem
    optimum: float | None = None
    vector: Array | None = field(default=None, repr=False)
    # A penalty of the user's cannot be cut down to fewer points, but it can be built again.
    _origin: tuple[FantopeProblem, PenaltyFactory] | None = field(default=None, repr=False)

    @cached_property
    def reference(self) -> Solution:
        """Our own answer, aiming at a gap of 1e-9. Only the plain solvers have a part in it."""
        problem = self.problem
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The judge reads the gap.
            best = solve(problem, "admm", REFERENCE_GAP, max_iter=3000, max_points=problem.n)
            if best.gap > 50 * REFERENCE_GAP:
                # Where the ADMM crawls SCS often does not, but it is dear beyond a few points.
                solver = "cvxpy" if problem.n <= 20 else "admm"
                limits = {"max_iter": 30_000, "max_points": problem.n}
                second = solve(problem, solver, 10 * REFERENCE_GAP, start=best, **limits)
                best = min(best, second, key=lambda solution: solution.gap)
        return best

    def with_penalty(self, penalty: PenaltyFactory) -> Case:
        """This case under `penalty(block_sizes, alpha, lam)`, without its closed form."""
        plain = self._origin[0] if self._origin else self.problem
        problem = plain.with_penalty(penalty(plain.block_sizes, plain.alpha, plain.lam))
        return Case(self.name, problem, _origin=(plain, penalty))


def gap_scale(problem: FantopeProblem, objective: float) -> float:
    """The denominator of a relative gap, as `Solution` defines it, but never zero."""
    top = np.linalg.eigvalsh(problem.restrict(problem.matrix))[-1]
    return float(max(abs(objective), abs(top), 1e-5 * np.linalg.norm(problem.matrix, 2))) or 1.0
