"""Run a user's solver or penalty over the cases."""

import copy
import inspect
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import SkipTest

import numpy as np

from lvpca_solvers import FantopeProblem, InfeasibleError, SparseGroupPenalty, check_size, solve

from .._base.notices import import_extra
from ._case import Case, Cases
from ._catalogue import choose_cases, default_cases
from ._cause import has_gap, with_cause
from ._generate import PenaltyFactory
from ._judge import Limits, judge
from ._penalty_check import judge_penalty
from ._process import time_limited
from ._report import Outcome, Report, Unusable, raised
from ._scope import Features, Scope, Sizes
from ._shrink import shrink as shrink_failure

SolverUnderTest = Callable[..., Any] | str


def check_solver(
    fn: SolverUnderTest,
    cases: Cases | None = None,
    *,
    features: Features = None,
    sizes: Sizes = None,
    timeout: float | None = None,
    tol: float = 1e-6,
    feasibility_tol: float | None = None,
    zeros: bool = False,
    seed: int = 0,
    weighted: bool = False,
    penalty: PenaltyFactory | None = None,
    shrink: bool = True,
) -> Report:
    """Check a solver against certified answers. Its exceptions are reported as failures.

    Parameters
    ----------
    fn : callable or str
        `fn(problem)` returns an `(n, n)` matrix, an `(n,)` unit vector, `(rank, n)` orthonormal
        rows or a `Solution`. It raises `NotImplementedError` to skip a case. It also gets `tol` if
        it requires that argument, as a `Solver` does. A string names one of this package's solvers.
    cases : iterable of Case or FantopeProblem, or a dict of them by name, optional
        By default, `default_cases`. Of your own, those that fit `features` and `sizes` are used.
    features : iterable of str, optional
        What the solver handles, out of "lam", "alpha", "deflate", "unequal_blocks",
        "one_point_variates", "extreme_scales" and "rank". By default, all but the last.
    sizes : (int, int or None), optional
        The smallest and the largest n that it handles.
    timeout : float, optional
        The seconds allowed for a case. With it, `fn` runs in another process, so a hang or a
        crash in compiled code is a failure too. Its side effects and output then stay in that
        process.
    tol : float
        The relative gap that still passes, from 1e-8 to 1e-2.
    feasibility_tol : float, optional
        The violation of a constraint that still passes, from 1e-13 to 1e-2. By default, `tol`.
    zeros : bool
        Whether the answer must be exactly 0 at the points that the penalty removes.
    seed : int
        Chooses the random cases.
    weighted : bool
        Whether every penalty gets random `variate_weights` and `point_weights`.
    penalty : callable, optional
        `penalty(block_sizes, alpha, lam)` builds each penalty in place of the paper's.
    shrink : bool
        Whether to simplify the smallest failure of each property, with up to 150 more calls each.

    Returns
    -------
    Report

    Examples
    --------
    Plain PCA is right without a penalty, and wrong with one.

    >>> def pca(problem):
    ...     return np.linalg.eigh(problem.matrix)[1][:, -1]
    >>> check_solver(pca, features=[]).passed
    True
    >>> check_solver(pca, features=["lam"], sizes=(2, 10), shrink=False).passed
    False
    """
    limits = Limits.of(tol, feasibility_tol, zeros)
    solver = partial(_answer, _caller(fn, tol))
    chosen, scope = choose_cases(cases, features, sizes, seed, weighted, penalty)
    with time_limited(solver, timeout) as answer:
        return run_cases(chosen, partial(_attempt, answer, limits), scope if shrink else None)


def check_penalty(penalty: PenaltyFactory, *, seed: int = 0) -> Report:
    """Judge whether a penalty is convex, and whether any value and prox agree with it.

    `check_solver` does the same for every penalty that is not the paper's.

    Parameters
    ----------
    penalty : callable
        `penalty(block_sizes, alpha, lam)` builds a `Penalty`.
    seed : int
        Chooses the random cases.

    Returns
    -------
    Report
    """
    cases, scope = choose_cases(None, None, None, seed, False, penalty)
    return run_cases(cases, lambda case: judge_penalty(case.problem.penalty, case.problem.n), scope)


def assert_solver(fn: SolverUnderTest, *args: Any, **options: Any) -> None:
    """Raise an `AssertionError` with the report unless `check_solver` passes.

    Parameters
    ----------
    fn, *args, **options
        As in `check_solver`.
    """
    __tracebackhide__ = True
    if not (report := check_solver(fn, *args, **options)).passed:
        raise AssertionError(str(report))


def assert_case(fn: SolverUnderTest, case: Case | FantopeProblem, **options: Any) -> None:
    """`assert_solver` on one case. Where that decides nothing, the running test is skipped.

    Parameters
    ----------
    case : Case or FantopeProblem
        The one case to run.
    fn, **options
        As in `check_solver`.
    """
    __tracebackhide__ = True
    (outcome,) = check_solver(fn, [case], **options).outcomes
    if outcome.status == "skipped":
        raise SkipTest(outcome.message)
    if outcome.status == "failed":
        raise AssertionError(str(outcome))


def parametrize_cases(seed: int = 0, **options: Any) -> Any:
    """A pytest mark that runs a test once for each of `default_cases`, as its argument `case`.

    Parameters
    ----------
    seed, **options
        As in `default_cases`.
    """
    cases = default_cases(seed, **options)
    pytest = import_extra("pytest", "testing")
    return pytest.mark.parametrize("case", cases, ids=[case.name for case in cases])


def run_cases(
    cases: list[Case], attempt: Callable[[Case], Outcome], shrink_within: Scope | None
) -> Report:
    """Attempt each case. Given a scope, shrink the smallest failure of each property within it."""

    def run(case: Case) -> Outcome:
        return replace(attempt(case), name=case.name, problem=case.problem)

    outcomes = [run(case) for case in cases]
    signs = [m.cause for o in outcomes if has_gap(o) for m in o.measures if m.property == "gap"]
    done = set()
    for index in sorted(range(len(cases)), key=lambda index: cases[index].problem.n):
        outcome = outcomes[index]
        if shrink_within and outcome.status == "failed" and outcome.property not in done:
            done.add(outcome.property)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They would concern the shrunk problems only.
                outcomes[index] = shrink_failure(cases[index], outcome, run, shrink_within)
    return Report(tuple(with_cause(outcomes, signs)))


def _caller(fn: SolverUnderTest, tol: float) -> Callable[[FantopeProblem], object]:
    check_size(1, fn)  # Refuses what is neither a function nor the name of a solver.
    if isinstance(fn, str):
        return partial(solve, solver=fn, tol=tol)
    try:
        parameter = inspect.signature(fn).parameters["tol"]
    except (KeyError, TypeError, ValueError):
        return fn
    # A default is part of what is being tested, so it is not overridden.
    return partial(fn, tol=tol) if parameter.default is parameter.empty else fn


def _attempt(answer: Callable[[FantopeProblem], object], limits: Limits, case: Case) -> Outcome:
    problem = case.problem
    if type(problem.penalty) is not SparseGroupPenalty:
        soundness = judge_penalty(problem.penalty, problem.n)
        if soundness.status == "failed":
            return soundness
        try:
            _ = case.reference
        except InfeasibleError as error:
            return Outcome("skipped", "constraints", str(error))
    try:
        given = answer(problem)
    except Unusable as error:
        return error.outcome
    return judge(problem, case.reference, given, limits)


def _answer(fn: Callable[[FantopeProblem], object], problem: FantopeProblem) -> object:
    given = copy.deepcopy(problem)  # So that a solver cannot change what it is judged on.
    try:
        answer = fn(given)
        before, after = _snapshot(problem), _snapshot(given)
    except (Exception, SystemExit) as error:
        if isinstance(error, ValueError) and "read-only" in str(error):
            message = f"It wrote to a read-only array, as the problem's are: {error}"
            raise Unusable("input", message) from error
        raise raised(error) from error
    if changed := [name for name in before if not np.array_equal(before[name], after[name])]:
        raise Unusable("input", f"It changed the problem's {' and '.join(changed)}.")
    return answer


def _snapshot(problem: FantopeProblem) -> dict[str, Any]:
    names = ("matrix", "block_sizes", "alpha", "lam", "deflate", "rank")
    # A penalty may keep a cache, so compare its value on one matrix and not its attributes.
    ramp = np.linspace(1, 2, problem.n)
    state = {"penalty": problem.penalty.value(np.outer(ramp, ramp))}
    return {name: getattr(problem, name) for name in names} | state
