"""Judge one answer against a reference, failing it only for what is proven wrong."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Real

import numpy as np

from lvpca_solvers import FantopeProblem, Solution, certify

from .._base.arrays import Array
from ._case import gap_scale
from ._component import judge_component
from ._report import Outcome, measured


class Unusable(Exception):
    """An answer that is not an array of the right shape, so that nothing can be measured."""

    def __init__(self, property: str, message: str) -> None:
        self.outcome = Outcome("failed", property, message)


def check_tolerance(tol: float) -> None:
    """The references are not sharper than the one end, and beyond the other anything passes."""
    if not isinstance(tol, Real) or not 1e-8 <= tol <= 1e-2:
        raise ValueError(f"tol must lie between 1e-8 and 1e-2; got {tol!r}.")


def judge(problem: FantopeProblem, reference: Solution, answer: object, tol: float) -> Outcome:
    """The verdict on a matrix, a vector or a `Solution`."""
    n = problem.n
    try:
        if isinstance(answer, Solution):
            return _solution(problem, reference, answer, tol)
        X = as_array("The answer", answer, (n, n), (n,))
    except Unusable as error:
        return error.outcome
    return (_vector if X.ndim == 1 else _matrix)(problem, reference, X, tol)


def as_array(name: str, values: object, *shapes: tuple[int, ...]) -> Array:
    """`values` as finite floats of one of these shapes."""
    try:
        X = np.asarray(values)
    except Exception:  # Ragged lists, tensors on another device, and whatever else there is.
        X = np.asarray(None)
    if X.dtype.kind not in "fiu":
        kind = f"an array of {X.dtype}" if X.ndim else type(values).__name__
        raise Unusable("type", f"{name} must be an array of real numbers; got {kind}.")
    if X.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise Unusable("shape", f"{name} must have shape {wanted}; got {X.shape}.")
    if bad := int((~(np.abs(X) < 1e100)).sum()):
        raise Unusable("finite", f"{name} has NaN or overflow in {bad} of {X.size} entries.")
    return X.astype(float)


def _first_failure(outcomes: Iterator[Outcome]) -> Outcome | None:
    return next((outcome for outcome in outcomes if outcome.status == "failed"), None)


def _matrix(problem: FantopeProblem, reference: Solution, H: Array, tol: float) -> Outcome:
    return _first_failure(_constraints(problem, H, tol)) or _gap(problem, reference, H, tol)


def _constraints(problem: FantopeProblem, X: Array, tol: float) -> Iterator[Outcome]:
    if X.ndim == 1:
        yield measured("length", abs(float(X @ X) - 1), tol, "The squared length differs from 1 by")
    else:
        yield measured("symmetry", np.abs(X - X.T).max(), tol, "H differs from its transpose by")
        yield measured("trace", abs(np.trace(X) - 1), tol, "The trace differs from 1 by")
        lowest = np.linalg.eigvalsh((X + X.T) / 2)[0]
        yield measured("semidefinite", -lowest, tol, "H has a negative eigenvalue of size")
    overlap = np.abs(problem.deflate @ X).max(initial=0)
    yield measured("orthogonality", overlap, tol, "An inner product with a row of deflate is")


def _gap(problem: FantopeProblem, reference: Solution, H: Array, tol: float) -> Outcome:
    verdict = certify(problem, H, reference.dual, tol)
    # Under a penalty that is no norm, certify's bound depends on H; the reference's may be lower.
    surplus = max(verdict.upper_bound - reference.upper_bound, 0)
    gap = verdict.gap - surplus / gap_scale(problem, verdict.objective)
    # Our bound lies above the optimum by up to our own gap, which is not the answer's fault.
    slack = 2 * max(reference.gap, 0)
    what = (
        f"The objective is {verdict.objective:.9g} and the optimum {reference.objective:.9g}, "
        "a relative gap of"
    )
    outcome = measured("gap", gap, tol + slack, what)
    if outcome.status == "passed" and gap > tol and slack > tol / 4:
        message = f"Our own answer has a gap of {reference.gap:.2g}, too wide to judge this one."
        return replace(outcome, status="skipped", message=message)
    return outcome


def _vector(problem: FantopeProblem, reference: Solution, v: Array, tol: float) -> Outcome:
    if failure := _first_failure(_constraints(problem, v, tol)):
        return failure
    as_matrix = _gap(problem, reference, np.outer(v, v), tol)
    if as_matrix.status == "passed":
        return as_matrix
    return judge_component(problem, reference, v, tol)


def _solution(problem: FantopeProblem, reference: Solution, own: Solution, tol: float) -> Outcome:
    H = as_array("Solution.H", own.H, problem.matrix.shape)
    outcome = _matrix(problem, reference, H, tol)
    if outcome.status == "failed":
        return outcome
    return _first_failure(_claims(problem, reference, own, H, tol)) or outcome


def _claims(
    problem: FantopeProblem, reference: Solution, own: Solution, H: Array, tol: float
) -> Iterator[Outcome]:
    """A good H does not excuse a false statement about it: people act on those."""
    v = as_array("Solution.vector", own.vector, (problem.n,))
    yield from _constraints(problem, v, tol)
    yield judge_component(problem, reference, v, tol)
    shares = np.linalg.eigvalsh((H + H.T) / 2)
    what = "Solution.vector is not the leading eigenvector of H: it misses a share of"
    yield measured("component", 1 - v @ H @ v / shares[-1], max(0.02, 10 * tol), what)

    for name in ("objective", "upper_bound", "gap", "rank"):
        if not isinstance(number := getattr(own, name), Real) or number != number:
            raise Unusable("claim", f"Solution.{name} must be a number; got {number!r}.")
    value = problem.objective(H)
    scale, rounding = gap_scale(problem, value), max(tol / 100, 1e-8)
    what = "Solution.objective is not the value of H: relatively, it is off by"
    yield measured("claim", abs(own.objective - value) / scale, rounding, what)
    what = "Solution.upper_bound is no bound: a feasible point beats it, relatively, by"
    yield measured("claim", (reference.objective - own.upper_bound) / scale, rounding, what)
    if own.gap < np.inf:
        what = "Solution.gap is less than its own bound and objective give, by"
        yield measured("claim", (own.upper_bound - value) / scale - own.gap, rounding, what)
    if not (shares > 1e-2).sum() <= own.rank <= (shares > 1e-14).sum():
        message = f"Solution.rank is {own.rank}, but H has eigenvalues {shares[::-1][:6].round(4)}."
        yield Outcome("failed", "claim", message)

    # None and all zeros both say that the solver has no witness.
    if own.dual is not None and (U := as_array("Solution.dual", own.dual, H.shape)).any():
        proven = certify(problem, H, U, tol).upper_bound
        what = "Solution.dual does not prove Solution.upper_bound: relatively, it falls short by"
        yield measured("claim", max((proven - own.upper_bound) / scale, 0), tol, what)
