"""The duality gap: an upper bound on the optimum, less the objective of a feasible matrix."""

import numpy as np

from ._checks import EPS, Matrix
from ._expression import ExpressionPenalty, needs_cvxpy
from ._problem import FantopeProblem, eigenvalues

# A relative gap below minus this is too negative to be rounding error: the bound is invalid.
NEGATIVE_GAP_LIMIT = 1e-9


def upper_bound(problem: FantopeProblem, dual: Matrix, H: Matrix, tol: float = 0.0) -> float:
    """Bound the optimum from above by weak duality, for any symmetric `dual` and `H`.

    With `A = prox(X)`, `U = X - A` is a subgradient of the penalty at A, so the penalty is at least
    `value(A) + <U, H - A>`. With that affine function in its place, the optimum is a sum of leading
    eigenvalues. For a norm `value(A) = <U, A>`, and the argument `H` is not used.

    Without an exact prox the bound takes a solve, which is only as accurate as `tol` needs.
    """
    penalty, unit = problem.penalty, problem.unit
    if isinstance(penalty, ExpressionPenalty) and needs_cvxpy(penalty):
        return _bound_without_prox(problem, penalty, dual, tol)
    is_norm = getattr(penalty, "is_norm", False)
    X = dual / unit if is_norm else H + dual / unit
    A = penalty.prox(X, 1 / unit)
    U = unit * (X - A)
    U = (U + U.T) / 2  # For symmetric H, <U, H> depends only on the symmetric part.
    offset = 0.0 if is_norm else float(np.vdot(U, A)) - penalty.value(A)
    size = unit * float(np.linalg.norm(X)) * (1 if is_norm else 1 + float(np.linalg.norm(A)))
    if not (dual.any() or U.any()):  # Then S - U is exact.
        size = 0.0
    top = eigenvalues(problem.restrict(problem.matrix - U))[-problem.rank :].sum()
    return float(top) + offset + rounding_allowance(problem, size)


def _bound_without_prox(
    problem: FantopeProblem, penalty: ExpressionPenalty, U: Matrix, tol: float
) -> float:
    """Write the objective as `<S - U, H> + (<U, H> - penalty(H))`, and maximize each part alone.

    The second needs no semidefinite cone: it is enough that a feasible H has `||H||^2 <= rank`.
    """
    top = eigenvalues(problem.restrict(problem.matrix - U))[-problem.rank :].sum()
    allowed = min(tol, 1e-5) / 20 * problem.scale / problem.unit
    rest = penalty.conjugate(U, problem.rank, problem.deflate, problem.unit, allowed)
    return float(top) + rest + rounding_allowance(problem, float(np.linalg.norm(U)))


def rounding_allowance(problem: FantopeProblem, dual_norm: float) -> float:
    """The rounding error allowed for in a bound from a dual of this Frobenius norm."""
    return problem.rounding + 6 * EPS * problem.rank * dual_norm


def relative_gap(problem: FantopeProblem, objective: float, bound: float) -> float:
    """The duality gap, scaled so that it does not depend on the data's units."""
    return (bound - objective) / problem.gap_scale(objective)


def smallest_gap(problem: FantopeProblem, objective: float) -> float:
    """The relative gap of an exact optimum with this objective, due to rounding error alone."""
    return problem.rounding / problem.gap_scale(objective)


def is_converged(problem: FantopeProblem, objective: float, gap: float, tol: float) -> bool:
    """Whether `gap <= tol`, with a valid bound and a `tol` that is above the rounding error."""
    # An H that meets the penalty's constraints only within tol can exceed the optimum by as much.
    lowest = -tol if needs_cvxpy(problem.penalty) else -NEGATIVE_GAP_LIMIT
    return bool(gap >= lowest and max(gap, smallest_gap(problem, objective)) <= tol)


def why_not_converged(
    problem: FantopeProblem, objective: float, gap: float, tol: float
) -> str | None:
    """The cause of a missed tolerance, if it is one that more iterations would not remove."""
    bound = objective + gap * problem.gap_scale(objective)  # A poor objective may be huge.
    smallest = smallest_gap(problem, min(abs(objective), abs(bound)))
    if gap < -max(NEGATIVE_GAP_LIMIT, smallest) and not needs_cvxpy(problem.penalty):
        return (
            "The upper bound lies below the value of a feasible matrix, so it is no bound: the "
            "penalty's prox, value and is_norm disagree. Run lvpca_ref.testing.check_penalty on it."
        )
    if tol < 4 * smallest:
        advice = f"Use tol >= {5 * smallest:.1g}"
        if smallest > 1e-12:
            advice += ", or lower gamma: the entries of the matrix are far larger than the optimum"
        return (
            "That tolerance cannot be reached in floating point, where rounding alone leaves this "
            f"problem a gap of {smallest:.2g} or more. {advice}."
        )
    return None
