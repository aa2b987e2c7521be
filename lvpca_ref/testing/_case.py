"""A named problem, and the certified answer against which others are judged."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib.util import find_spec
from typing import Any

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
        Identifies the case in reports and in files.
    problem : FantopeProblem
        What the solver is given.
    optimum : float or None
        The optimal value, where it has a closed form.
    vector : (n,) array or None
        The component up to sign, where it is unique and has a closed form.
    """

    name: str
    problem: FantopeProblem
    optimum: float | None = None
    vector: Array | None = field(default=None, repr=False)
    # The problem under the paper's penalty, and the user's factory. Shrinking needs both, because
    # a user's penalty cannot be restricted to fewer points and must be built again.
    _origin: tuple[FantopeProblem, PenaltyFactory] | None = field(default=None, repr=False)
    # An optimal H and its dual, where they are known beforehand.
    _proof: tuple[Array, Array] | None = field(default=None, repr=False)

    @cached_property
    def reference(self) -> Solution:
        """The reference answer, aiming at a gap of 1e-9. The fast solver is never used for it."""
        problem = self.problem
        if self._proof is not None:
            return Solution.from_iterates(problem, *self._proof, tol=50 * REFERENCE_GAP)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # `judge` allows for the gap.
            best = solve(problem, "admm", REFERENCE_GAP, max_iter=3000, max_points=problem.n)
            if best.gap > 50 * REFERENCE_GAP:
                # SCS often converges where the ADMM is slow, but only small problems are quick.
                solver = "cvxpy" if problem.n <= 20 and find_spec("cvxpy") else "admm"
                limits = {"max_iter": 30_000, "max_points": problem.n}
                second = solve(problem, solver, 10 * REFERENCE_GAP, start=best, **limits)
                best = min(best, second, key=lambda solution: solution.gap)
        return best

    def with_penalty(self, penalty: PenaltyFactory) -> Case:
        """Return this case under another penalty, and so without its closed form.

        Parameters
        ----------
        penalty : callable
            `penalty(block_sizes, alpha, lam)` builds the `Penalty`.
        """
        plain = self._origin[0] if self._origin else self.problem
        problem = plain.with_penalty(penalty(plain.block_sizes, plain.alpha, plain.lam))
        return Case(self.name, problem, _origin=(plain, penalty))


Cases = Iterable[Case | FantopeProblem] | Mapping[str, Case | FantopeProblem]


def as_cases(given: Cases) -> list[Case]:
    """Turn problems into cases. A bare problem is named by its key, or else by its position."""
    items = list(given.values() if isinstance(given, Mapping) else _iterable(given))
    if not items or not all(isinstance(item, Case | FantopeProblem) for item in items):
        raise ValueError("cases must hold one or more Case or FantopeProblem objects.")
    names = given if isinstance(given, Mapping) else [f"problem_{i + 1}" for i in range(len(items))]
    return [
        item if isinstance(item, Case) else Case(str(name), item)
        for name, item in zip(names, items, strict=True)
    ]


def _iterable(given: Any) -> Iterable[Any]:
    return given if isinstance(given, Iterable) else [given]
