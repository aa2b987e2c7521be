"""Judge one answer against a reference, failing it only for what is proven wrong."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from lvpca_solvers import ConvergenceWarning, FantopeProblem, Solution, certify
from lvpca_solvers._fantope import feasible_neighbour

from .._base.arrays import Array
from ._cause import sign_of_cause
from ._component import judge_component, judge_zeros, vector_gap_limit
from ._report import Outcome, Unusable, combined, measured


@dataclass(frozen=True)
class Limits:
    """The relative gap and the infeasibility that pass, and whether zeros must be exact."""

    gap: float
    feasibility: float
    zeros: bool

    @classmethod
    def of(cls, tol: float, feasibility_tol: float | None = None, zeros: bool = False) -> "Limits":
        """Check the tolerances: not below the references' accuracy, nor so wide that all passes."""
        if not isinstance(tol, Real) or not 1e-8 <= tol <= 1e-2:
            raise ValueError(f"tol must lie between 1e-8 and 1e-2; got {tol!r}.")
        feasibility = tol if feasibility_tol is None else feasibility_tol
        if not isinstance(feasibility, Real) or not 1e-13 <= feasibility <= 1e-2:
            raise ValueError(
                f"feasibility_tol must lie between 1e-13 and 1e-2; got {feasibility_tol!r}."
            )
        return cls(float(tol), float(feasibility), bool(zeros))


def judge(problem: FantopeProblem, reference: Solution, answer: object, limits: Limits) -> Outcome:
    """The verdict on a matrix, on one or more vectors, or on a `Solution`."""
    n, d = problem.n, problem.rank
    try:
        if isinstance(answer, Solution):
            return _solution(problem, reference, answer, limits)
        X = as_array("The answer", answer, (n, n), *([(n,)] if d == 1 else []), (d, n))
    except Unusable as error:
        return error.outcome
    if X.shape == (n, n):
        decisive, *others = _matrix(problem, reference, X, limits)
    else:
        decisive, *others = _vectors(problem, reference, X := np.atleast_2d(X), limits)
    return combined(decisive, others + [judge_zeros(problem, reference, X)] * limits.zeros)


def as_array(name: str, values: object, *shapes: tuple[int, ...]) -> Array:
    """`values` as finite floats of one of these shapes, or of any shape if none is given."""
    try:
        X = np.asarray(values)
    except Exception:  # Such as ragged lists, or tensors on another device.
        X = np.asarray(None)
    if X.dtype.kind not in "fiu":
        kind = f"an array of {X.dtype}" if X.ndim else type(values).__name__
        raise Unusable("type", f"{name} must be an array of real numbers; got {kind}.")
    if shapes and X.shape not in shapes:
        wanted = " or ".join(map(str, dict.fromkeys(shapes)))
        raise Unusable("shape", f"{name} must have shape {wanted}; got {X.shape}.")
    with np.errstate(over="ignore"):
        X = X.astype(float)
    if bad := int((~(np.abs(X) < 1e50)).sum()):
        raise Unusable("finite", f"{name} has NaN or overflow in {bad} of {X.size} entries.")
    return X


def _matrix(
    problem: FantopeProblem, reference: Solution, H: Array, limits: Limits
) -> Iterator[Outcome]:
    """The gap, and then each constraint."""
    d, limit, values = problem.rank, limits.feasibility, np.linalg.eigvalsh((H + H.T) / 2)
    yield _gap(problem, reference, H, limits.gap, noise=min(-10 * values[0], limit))
    yield measured("symmetry", np.abs(H - H.T).max(), limit, "H differs from its transpose by")
    yield measured("trace", abs(np.trace(H) - d), limit, f"The trace differs from {d} by")
    yield measured("semidefinite", max(-values[0], 0), limit, "H has a negative eigenvalue of size")
    if d > 1:  # For rank 1 it follows from the last two.
        what = "An eigenvalue of H exceeds 1 by"
        yield measured("at_most_identity", max(values[-1] - 1, 0), limit, what)
    yield from _orthogonality(problem, H, limit)
    yield from _own_constraints(problem, H, limit)


def _own_constraints(problem: FantopeProblem, H: Array, limit: float) -> Iterator[Outcome]:
    if getattr(problem.penalty, "is_constrained", False):
        what = "The penalty's constraints are violated by"
        yield measured("constraints", problem.violation(H), limit, what)


def _orthogonality(problem: FantopeProblem, rows: Array, limit: float) -> Iterator[Outcome]:
    if len(problem.deflate):
        overlap = np.abs(problem.deflate @ rows.T).max()
        yield measured("orthogonality", overlap, limit, "An inner product with a row of deflate is")


def _gap(
    problem: FantopeProblem, reference: Solution, H: Array, tol: float, noise: float = 0.0
) -> Outcome:
    value = _feasible_objective(problem, reference, H, noise)
    gap = (reference.upper_bound - value) / problem.gap_scale(value)
    # The reference's bound exceeds the optimum by up to its own gap, so allow for that.
    slack = 2 * max(reference.gap, 0)
    what = (
        f"The objective is {value:.9g} and the optimum {reference.objective:.9g}, a relative gap of"
    )
    outcome = measured("gap", gap, tol + slack, what)
    if outcome.status == "passed" and gap > tol and slack > tol / 4:
        message = f"The reference has a gap of {reference.gap:.2g}, too wide to judge this answer."
        return replace(outcome, status="skipped", message=message)
    if outcome.status == "failed":
        return replace(outcome, cause=sign_of_cause(problem, reference, H, gap))
    return outcome


def _feasible_objective(
    problem: FantopeProblem, reference: Solution, H: Array, noise: float
) -> float:
    """The objective of a feasible matrix next to H, so that infeasibility is counted only once.

    Making H feasible fills in its zeros, which raises the penalty. That increase is added back to
    the objective, but not beyond the objective of H itself. H gets no credit for any other gain
    from being infeasible.
    """
    feasible = feasible_neighbour(problem, H)
    if noise > 0:  # An error that makes some eigenvalues negative makes others about as positive.
        values, vectors = np.linalg.eigh((H + H.T) / 2)
        cleaned = feasible_neighbour(problem, vectors * (values * (values > noise)) @ vectors.T)
        feasible = max(feasible, cleaned, key=problem.objective)
    allowance = abs(problem.penalty.value(feasible) - problem.penalty.value(H))
    allowance += np.abs(reference.dual * (feasible - H)).sum()
    value = problem.objective(feasible)
    return float(np.clip(min(problem.objective(H), reference.objective), value, value + allowance))


def _vectors(
    problem: FantopeProblem, reference: Solution, W: Array, limits: Limits
) -> Iterator[Outcome]:
    """What decides the case, and then the other measures. The vectors are the rows of W."""
    gap = _gap(problem, reference, W.T @ W, limits.gap)
    # They may still be the leading eigenvectors of a correct matrix.
    if gap.status != "passed" or problem.violation(W.T @ W) > limits.feasibility:
        yield judge_component(problem, reference, W, limits.gap, limits.feasibility)
        limit = vector_gap_limit(problem, reference, limits.gap, limits.feasibility)
        gap = _gap(problem, reference, W.T @ W, limit)
    yield gap
    error = np.abs(W @ W.T - np.eye(len(W))).max()
    what = "The squared length differs from 1" if len(W) == 1 else "The rows are not orthonormal,"
    yield measured("length", error, limits.feasibility, f"{what} by")
    yield from _orthogonality(problem, W, limits.feasibility)
    if reference.rank == problem.rank:  # A vector is only as accurate as the gap's square root.
        yield from _own_constraints(problem, W.T @ W, limits.feasibility**0.5)


def _solution(
    problem: FantopeProblem, reference: Solution, own: Solution, limits: Limits
) -> Outcome:
    """Judge H and its vectors, and also the objective, bound, gap and rank that are reported."""
    n, d = problem.n, problem.rank
    H = as_array("Solution.H", own.H, (n, n))
    W = as_array("Solution.vector", own.vector, (n,))[None]
    if d > 1:
        W = np.vstack([W, as_array("Solution.other_vectors", own.other_vectors, (d - 1, n))])
    decisive, *others = _matrix(problem, reference, H, limits)
    if all(one.status != "failed" for one in (decisive, *others)):
        of_vectors = list(_vectors(problem, reference, W, limits))
        if of_vectors[0].property != "gap":  # In a tie, any vectors that are optimal will do.
            leading = np.linalg.eigvalsh((H + H.T) / 2)[-d:].sum()
            missed = 1 - np.trace(W @ H @ W.T) / leading
            what = "Solution.vector is not the leading eigenvector of H: it misses a share of"
            others.append(measured("component", missed, max(0.02, 10 * limits.gap), what))
        others += [one for one in of_vectors if one.property != "gap" or one.status == "failed"]
        others += _claims(problem, reference, own, H, limits)
    return combined(decisive, others + [judge_zeros(problem, reference, W)] * limits.zeros)


def _claims(
    problem: FantopeProblem, reference: Solution, own: Solution, H: Array, limits: Limits
) -> Iterator[Outcome]:
    for name in ("objective", "upper_bound", "gap", "rank"):
        if not isinstance(number := getattr(own, name), Real) or number != number:
            yield Outcome("failed", "claim", f"Solution.{name} must be a number; got {number!r}.")
            return
    value = problem.objective(H)
    scale = problem.gap_scale(value)
    rounding = max(limits.gap / 100, 1e-8) + problem.rounding / scale
    what = "Solution.objective is not the value of H: relatively, it is off by"
    yield measured("claim", abs(own.objective - value) / scale, rounding, what)
    what = "Solution.upper_bound is no bound: a feasible point exceeds it, relatively, by"
    yield measured("claim", (reference.objective - own.upper_bound) / scale, rounding, what)
    if own.gap < np.inf:
        what = "Solution.gap is less than its own bound and objective give, by"
        yield measured("claim", (own.upper_bound - value) / scale - own.gap, rounding, what)
    shares = np.linalg.eigvalsh((H + H.T) / 2)
    if not (shares > 1e-2).sum() <= own.rank <= (shares > 1e-14).sum():
        message = f"Solution.rank is {own.rank}, but H has eigenvalues {shares[::-1][:6].round(4)}."
        yield Outcome("failed", "claim", message)

    # None and all zeros both say that the solver has no dual.
    if own.dual is not None and (U := as_array("Solution.dual", own.dual, H.shape)).any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # Only its bound is used.
            proven = certify(problem, H, U, limits.gap).upper_bound
        what = "Solution.dual does not prove Solution.upper_bound: relatively, it falls short by"
        yield measured("claim", (proven - own.upper_bound) / scale, limits.gap + rounding, what)
