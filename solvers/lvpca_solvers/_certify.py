"""Check the feasibility and the duality gap of an answer from any solver."""

import warnings
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._bounds import is_converged, relative_gap, smallest_gap, upper_bound, why_not_converged
from ._checks import Matrix
from ._expression import needs_cvxpy
from ._expression_solver import solve_expression
from ._fantope import feasible_neighbour, violations
from ._fast import solve_fast
from ._problem import FantopeProblem, check_problem
from ._solution import ConvergenceWarning


@dataclass(frozen=True)
class Verdict:
    """The result of `certify`. It is true if `ok`, and printing it shows every measure.

    Attributes
    ----------
    objective, upper_bound : float
        The objective at `H`, and an upper bound on the optimum.
    gap : float
        The relative duality gap, as in `Solution`. It is the larger of two: that of `H` scaled to
        the right trace, and that of a nearby feasible matrix.
    infeasibility : float
        The largest of `violations`.
    ok : bool
        Whether `gap` is within `tol` and `infeasibility` within `feasibility_tol`.
    violations : dict of float
        The violation of each constraint: "symmetry", "trace", "semidefinite" (`H >= 0`),
        "at_most_identity" (`H <= I`) and "orthogonality" (`deflate @ H == 0`). If the penalty has
        constraints of its own, "constraints" is the largest violation of those.
    smallest_gap : float
        The gap due to rounding error alone. No answer passes at a `tol` below it.
    reason : str
        A description of each check that failed. Empty if `ok`.
    """

    objective: float
    upper_bound: float
    gap: float
    infeasibility: float
    ok: bool
    violations: dict[str, float] = field(default_factory=dict, compare=False)
    smallest_gap: float = 0.0
    reason: str = ""

    def __bool__(self) -> bool:
        return self.ok

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update({"violations": {}, **state})  # Older pickles have none.

    def __str__(self) -> str:
        measures = {"gap": self.gap, **self.violations}
        return (
            f"{'ok' if self.ok else 'NOT ok'}: objective {self.objective:.9g}, upper bound "
            f"{self.upper_bound:.9g}\n"
            + ", ".join(f"{name} {amount:.2g}" for name, amount in measures.items())
            + f"\n{self.reason}"
        ).strip()


def certify(
    problem: FantopeProblem,
    H: ArrayLike,
    dual: ArrayLike | None = None,
    tol: float = 1e-6,
    *,
    feasibility_tol: float | None = None,
) -> Verdict:
    """Check that an answer is feasible and optimal, by weak duality.

    For a penalty that is a norm, and any U in its dual ball, the optimum is at most the sum of the
    top d eigenvalues of `S - U` orthogonal to V. The gap is that bound less the objective of `H`.

    Parameters
    ----------
    problem : FantopeProblem
        The problem that `H` is meant to solve.
    H : (n, n), (n,) or (rank, n) array
        The answer. A unit vector v is read as `v v'`, and fewer than n orthonormal rows W as
        `W' W`. An answer with NaN or infinity is not ok.
    dual : (n, n) array, optional
        The dual variable. Any matrix gives a valid bound, and an optimal one gives a tight bound.
        By default the problem is solved to find one.
    tol : float
        The largest relative gap that is ok. A `tol` below the rounding error gives a
        `ConvergenceWarning`.
    feasibility_tol : float, optional
        The largest violation of a constraint that is ok; `tol` by default.

    Returns
    -------
    Verdict
        The bound, the gap, the violations and whether they are within the tolerances.

    References
    ----------
    Boyd and Vandenberghe (2004). Convex Optimization, section 5.5.1. Cambridge University Press.

    Examples
    --------
    >>> problem = FantopeProblem(np.diag([4.0, 3.0]), [2])
    >>> certify(problem, [1, 0]).ok
    True
    >>> print(certify(problem, [0, 1]))
    NOT ok: objective 3, upper bound 4
    gap 0.25, symmetry 0, trace 0, semidefinite 0, at_most_identity 0, orthogonality 0
    The gap is 0.25, above tol = 1e-06.
    """
    check_problem(problem)
    tol, n, d = _checks.positive("tol", tol), problem.n, problem.rank
    limit = tol if feasibility_tol is None else _checks.positive("feasibility_tol", feasibility_tol)
    X = _checks.real_array("H", H)
    if X.shape != (n, n) and np.atleast_2d(X).shape != (d, n):
        vectors = f"({n},) for a vector" if d == 1 else f"({d}, {n}) for {d} vectors"
        raise ValueError(f"H must have shape ({n}, {n}), or {vectors}; got {X.shape}.")
    U = _find_dual(problem, tol) if dual is None else _checks.real_array("dual", dual)
    if U.shape != (n, n):
        raise ValueError(f"dual must have shape ({n}, {n}); got {U.shape}.")

    # The comparisons fail for NaN, and for numbers so large that their squares would overflow.
    if not (finite := np.abs(X).max() < 1e50):
        X = np.zeros((n, n))
    elif X.shape != (n, n):
        X = np.atleast_2d(X).T @ np.atleast_2d(X)
    bound = np.inf
    if np.abs(U).max() < 1e100 * problem.unit:
        bound = upper_bound(problem, (U + U.T) / 2, (X + X.T) / 2)
    if not finite:
        return Verdict(np.nan, bound, np.inf, np.inf, False, reason="H has NaN or overflow.")

    violated, objective = violations(problem, X), problem.objective(X)
    if getattr(problem.penalty, "is_constrained", False):
        violated["constraints"] = problem.violation(X)
    value = _conservative_objective(problem, X)
    gap = relative_gap(problem, value, bound)
    reasons = [
        f"The constraint '{name}' is violated by {amount:.2g}, above {limit:g}."
        for name, amount in violated.items()
        if amount > limit
    ]
    smallest = smallest_gap(problem, value)
    if not is_converged(problem, value, gap, tol):
        reasons.append(f"The gap is {gap:.2g}, {'above' if gap > tol else 'at'} tol = {tol:g}.")
        if gap < 4 * smallest and (cause := why_not_converged(problem, value, gap, tol)):
            reasons.append(cause)
            warnings.warn(" ".join(reasons[-2:]), ConvergenceWarning, stacklevel=2)
    worst = max(violated.values())
    return Verdict(objective, bound, gap, worst, not reasons, violated, smallest, " ".join(reasons))


def _conservative_objective(problem: FantopeProblem, H: Matrix) -> float:
    """The smaller objective: of `H` scaled to the right trace, or of a nearby feasible matrix."""
    feasible = problem.objective(feasible_neighbour(problem, H))
    trace = float(np.trace(H))
    own = problem.objective(H * (problem.rank / trace) if trace > 1e-50 else H)
    return own if own <= feasible + problem.rounding / 2 else feasible


def _find_dual(problem: FantopeProblem, tol: float) -> Matrix:
    """A dual whose bound is within `tol / 20` of the optimum, if rounding error allows that."""
    solver = solve_expression if needs_cvxpy(problem.penalty) else solve_fast
    solution = solver(problem, tol=min(tol, 1e-6) / 20)
    if solution.gap > max(tol / 2, 4 * smallest_gap(problem, solution.objective)):
        warnings.warn(
            f"The best dual found leaves a gap of {solution.gap:.2g} on its own, so an optimal "
            f"answer may fail at tol = {tol:g}. Loosen tol, or pass a dual.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return solution.dual
