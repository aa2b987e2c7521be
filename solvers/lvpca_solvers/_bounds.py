"""The duality gap: a bound on the optimum, and how far a value lies below it."""

import numpy as np

from ._checks import EPS, Matrix
from ._problem import FantopeProblem, eigenvalues

# A bound further below a feasible value than this, relatively, is not explained by rounding.
CONTRADICTION = 1e-9


def upper_bound(problem: FantopeProblem, dual: Matrix, H: Matrix) -> float:
    """Bound the optimum from above by weak duality, for any symmetric `dual` and `H`.

    What a prox takes off its argument is a subgradient U at its result A, so the penalty lies
    above the plane `value(A) + <U, . - A>`. With that plane in its place, the optimum is a sum of
    leading eigenvalues. For a norm the plane passes through 0, and `H` plays no part.
    """
    penalty, unit = problem.penalty, problem.unit
    is_norm = getattr(penalty, "is_norm", False)
    X = dual / unit if is_norm else H + dual / unit
    A = penalty.prox(X, 1 / unit)
    U = unit * (X - A)
    U = (U + U.T) / 2  # A symmetric H sees only this part, whatever the prox returns.
    offset = 0.0 if is_norm else float(np.vdot(U, A)) - penalty.value(A)
    size = unit * float(np.linalg.norm(X)) * (1 if is_norm else 1 + float(np.linalg.norm(A)))
    if not (dual.any() or U.any()):  # Nothing was added or taken away, so nothing was rounded.
        size = 0.0
    top = eigenvalues(problem.restrict(problem.matrix - U))[-problem.rank :].sum()
    return float(top) + offset + rounding_allowance(problem, size)


def rounding_allowance(problem: FantopeProblem, dual_norm: float) -> float:
    """What floating point may have taken off a bound from a dual of this Frobenius norm."""
    return problem.rounding + 6 * EPS * problem.rank * dual_norm


def relative_gap(problem: FantopeProblem, objective: float, bound: float) -> float:
    """The gap, on a scale that the data's units do not change."""
    return (bound - objective) / problem.gap_scale(objective)


def smallest_gap(problem: FantopeProblem, objective: float) -> float:
    """The relative gap that rounding leaves to the exact optimum, if it has about this value."""
    return problem.rounding / problem.gap_scale(objective)


def proves(problem: FantopeProblem, objective: float, gap: float, tol: float) -> bool:
    """Whether `gap` is within `tol`, and neither by luck in rounding nor by a false bound."""
    return bool(gap >= -CONTRADICTION and max(gap, smallest_gap(problem, objective)) <= tol)


def why_unproved(problem: FantopeProblem, objective: float, gap: float, tol: float) -> str | None:
    """The cause of a missed tolerance, if it is one that more iterations would not remove."""
    bound = objective + gap * problem.gap_scale(objective)  # A poor objective may be huge.
    smallest = smallest_gap(problem, min(abs(objective), abs(bound)))
    if gap < -max(CONTRADICTION, smallest):
        return (
            "The upper bound lies below the value of a feasible matrix, so it is no bound: the "
            "penalty's prox, value and is_norm disagree. lvpca_ref.testing.check_penalty finds how."
        )
    if tol < 4 * smallest:
        advice = f"Use tol >= {5 * smallest:.1g}"
        if smallest > 1e-12:
            advice += ", or lower gamma: the largest entries of the matrix dwarf the optimum"
        return (
            "That tolerance cannot be reached in floating point, where rounding alone leaves this "
            f"problem a gap of {smallest:.2g} or more. {advice}."
        )
    return None
