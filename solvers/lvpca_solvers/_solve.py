"""Call a solver, and check its answer."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from . import _checks
from ._admm import solve_admm
from ._bounds import why_not_converged
from ._expression import needs_cvxpy
from ._expression_solver import solve_expression
from ._fantope import feasible_neighbour, violations
from ._fast import solve_fast
from ._penalty import Penalty
from ._problem import FantopeProblem, check_problem
from ._scs import solve_cvxpy
from ._solution import ConvergenceWarning, Solution, Solver
from ._ties import break_tie

_SOLVERS: dict[str, Callable[..., Solution]] = {
    "fast": solve_fast,
    "admm": solve_admm,
    "cvxpy": solve_cvxpy,
}
_MAX_POINTS = 6000
_MAX_POINTS_SCS = 400
_MAX_POINTS_EXPRESSION = 150


def solve(
    problem: FantopeProblem,
    solver: str | Solver = "fast",
    tol: float = 1e-6,
    *,
    start: Solution | None = None,
    max_iter: int | None = None,
    max_points: int | None = None,
) -> Solution:
    """Solve a problem and certify the answer.

    It maximizes `<S, H> - penalty(H)` over `0 <= H <= I` with `trace(H) = d` and `V H = 0`.
    S, d and V are the problem's `matrix`, `rank` and `deflate`.

    Parameters
    ----------
    problem : FantopeProblem
        The problem to solve.
    solver : "fast", "admm", "cvxpy" or a Solver
        The algorithm. The feasibility and the gap of a user's `Solver` are computed again.
        A penalty with `constraints`, or without `prox`, is solved by CVXPY under every name.
    tol : float
        The relative duality gap to reach. Missing it gives a `ConvergenceWarning`.
    start : Solution, optional
        The solution of a similar problem of the same size, as a warm start.
    max_iter : int, optional
        A limit on the iterations of a named solver.
    max_points : int, optional
        The largest n to accept; see `check_size`.

    Returns
    -------
    Solution
        The matrix H, its components, the dual variable and the duality gap.

    References
    ----------
    Zhang, Siegle, Sun, D'Andrea and Krafty (2023), Biostatistics 24,
    doi:10.1093/biostatistics/kxab018.

    Examples
    --------
    >>> problem = FantopeProblem([[3, 2, 0.1], [2, 3, 0.1], [0.1, 0.1, 1]], [2, 1], lam=0.2)
    >>> solution = solve(problem)
    >>> solution.vector.round(3).tolist(), solution.converged
    ([0.707, 0.707, 0.0], True)
    """
    check_problem(problem)
    tol = _checks.positive("tol", tol)
    check_size(problem.n, solver, max_points, problem.penalty)
    if start is not None and (not isinstance(start, Solution) or len(start.vector) != problem.n):
        raise ValueError(f"start must be the Solution of a problem with n = {problem.n}.")
    if isinstance(solver, str):
        limit = {} if max_iter is None else {"max_iter": _checks.sizes("max_iter", [max_iter])[0]}
        run = solve_expression if needs_cvxpy(problem.penalty) else _SOLVERS[solver]
        solution = break_tie(problem, run(problem, tol=tol, start=start, **limit), tol)
    else:
        solution = _rechecked(problem, solver(problem, tol=tol, start=start), tol)
    if not solution.converged:
        limited = isinstance(solver, str) and max_iter is not None
        warnings.warn(_failure(problem, solution, tol, limited), ConvergenceWarning, stacklevel=2)
    return solution


def _failure(problem: FantopeProblem, solution: Solution, tol: float, limited: bool) -> str:
    """Why a solve did not converge. It names `max_iter` only to a caller who has given one."""
    message = (
        f"The solve did not converge: the gap is {solution.gap:.2g} after {solution.n_iter} "
        f"iterations, {'above' if solution.gap > tol else 'at'} tol = {tol:g}. "
    )
    if (violation := problem.violation(solution.H)) > tol:
        message += f"The penalty's constraints are violated by {violation:.2g}. "
    other = "lower gamma" if needs_cvxpy(problem.penalty) else "try another solver"
    advice = f"Loosen tol{', raise max_iter' if limited else ''} or {other}."
    return message + (why_not_converged(problem, solution.objective, solution.gap, tol) or advice)


def check_size(
    n: int,
    solver: str | Solver = "fast",
    max_points: int | None = None,
    penalty: Penalty | None = None,
) -> None:
    """Refuse an unknown solver, or an `n` past the limit, before anything is allocated.

    Parameters
    ----------
    n : int
        The number of points.
    solver : str or Solver
        As in `solve`.
    max_points : int, optional
        The limit: by default 6,000, 400 for "cvxpy", and 150 for a penalty that only CVXPY solves.
    penalty : Penalty, optional
        That of the problem.
    """
    if not callable(solver) and not (isinstance(solver, str) and solver in _SOLVERS):
        names = ", ".join(map(repr, _SOLVERS))
        raise ValueError(f"solver must be one of {names}, or a function; got {solver!r}.")
    default = _MAX_POINTS_SCS if solver == "cvxpy" else _MAX_POINTS
    by_expression = isinstance(solver, str) and penalty is not None and needs_cvxpy(penalty)
    default = _MAX_POINTS_EXPRESSION if by_expression else default
    limit = default if max_points is None else _checks.sizes("max_points", [max_points])[0]
    if n > limit and by_expression:
        raise ValueError(
            f"n = {n:,} points is past the limit of {limit:,} for a penalty with constraints or "
            "without a prox, which only CVXPY can solve. Bin the curves to fewer points "
            "(Curves.bin), give the penalty a prox and no constraints, or raise max_points."
        )
    if n > limit:
        which = " for solver='cvxpy' (SCS). Use solver='fast'," if solver == "cvxpy" else ". Either"
        raise ValueError(
            f"n = {n:,} points is past the limit of {limit:,}{which} bin the curves to fewer "
            "points (Curves.bin, --bin), or raise the limit (max_points, --max-points)."
        )


def _rechecked(problem: FantopeProblem, claimed: Solution, tol: float) -> Solution:
    if not isinstance(claimed, Solution):
        raise ValueError(
            f"A solver must return a Solution; got {type(claimed).__name__}. "
            "Solution.from_iterates(problem, H, dual, tol=tol) builds one."
        )
    H = _checks.finite_array("The solver's H", claimed.H)
    dual = _checks.finite_array("The solver's dual", claimed.dual)
    if not H.shape == dual.shape == problem.matrix.shape:
        raise ValueError(f"The solver's H and dual must have shape {problem.matrix.shape}.")
    distance = max(violations(problem, H).values())
    if distance > _checks.ROUNDING:
        raise ValueError(
            f"The solver's H is infeasible by {distance:.2g}. It must have eigenvalues from 0 "
            f"to 1 that sum to {problem.rank}, and be orthogonal to deflate."
        )
    checked = Solution.from_iterates(
        problem, feasible_neighbour(problem, H), dual, tol=tol, n_iter=claimed.n_iter
    )
    # Keep the solver's own vector if it agrees, since its zeros may be more accurate.
    own = np.asarray(claimed.vector, dtype=float)
    if (
        problem.rank == 1
        and own.shape == (problem.n,)
        and np.abs(own - checked.vector).max() < 1e-9
    ):
        errors = np.append(problem.deflate @ own, own @ own - 1)
        checked = replace(checked, vector=own) if np.abs(errors).max() < 1e-12 else checked
    return replace(checked, method=claimed.method)
