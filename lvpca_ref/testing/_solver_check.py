"""Run someone's solver, or someone's penalty, over the cases."""

import copy
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import SkipTest

import numpy as np

from lvpca_solvers import FantopeProblem, SparseGroupPenalty, check_size, solve

from .._base.notices import import_extra
from ._case import Case
from ._catalogue import default_cases, repenalized
from ._generate import PenaltyFactory
from ._judge import check_tolerance, judge
from ._penalty_check import judge_penalty
from ._report import Outcome, Report, raised
from ._shrink import shrink as shrink_failure

SolverUnderTest = Callable[..., Any] | str


def check_solver(
    fn: SolverUnderTest,
    cases: Iterable[Case | FantopeProblem] | Mapping[str, Case] | None = None,
    *,
    tol: float = 1e-6,
    seed: int = 0,
    weighted: bool = False,
    penalty: PenaltyFactory | None = None,
    shrink: bool = True,
) -> Report:
    """Judge a solver. Whatever it does wrong ends up in the report; nothing it raises escapes.

    Parameters
    ----------
    fn : callable or str
        `fn(problem)` returns an `(n, n)` matrix, an `(n,)` unit vector or a `Solution`. It also
        gets `tol` if it requires that argument, as a `Solver` does. A name is one of our solvers.
    cases : iterable of Case or FantopeProblem, optional
        By default, `default_cases(seed)`.
    tol : float
        The relative gap, and the violation of a constraint, that still pass. From 1e-8 to 1e-2.
    seed, weighted, penalty
        As in `default_cases`.
    shrink : bool
        Whether to simplify the smallest failure of each property, with up to 150 more calls each.
    """
    check_tolerance(tol)
    run = partial(_run, _caller(fn, tol), tol)
    chosen = default_cases(seed) if cases is None else _as_cases(cases)
    return _report(repenalized(chosen, seed, weighted, penalty), run, shrink)


def check_penalty(penalty: PenaltyFactory, *, seed: int = 0) -> Report:
    """Judge whether value, prox and expression of `penalty(block_sizes, alpha, lam)` agree.

    `check_solver` does the same for every penalty that is not the paper's.
    """

    def run(case: Case) -> Outcome:
        outcome = judge_penalty(case.problem.penalty, case.problem.n)
        return replace(outcome, name=case.name, problem=case.problem)

    return _report(repenalized(default_cases(seed), seed, False, penalty), run, shrink=True)


def assert_solver(fn: SolverUnderTest, *args: Any, **options: Any) -> None:
    """Raise an `AssertionError` with the report unless `check_solver` passes on these arguments."""
    __tracebackhide__ = True
    if not (report := check_solver(fn, *args, **options)).passed:
        raise AssertionError(str(report))


def assert_case(fn: SolverUnderTest, case: Case | FantopeProblem, *, tol: float = 1e-6) -> None:
    """`assert_solver` on one case. Where that decides nothing, the running test is skipped."""
    __tracebackhide__ = True
    (outcome,) = check_solver(fn, [case], tol=tol).outcomes
    if outcome.status == "skipped":
        raise SkipTest(outcome.message)
    if outcome.status == "failed":
        raise AssertionError(str(outcome))


def parametrize_cases(
    seed: int = 0, *, weighted: bool = False, penalty: PenaltyFactory | None = None
) -> Any:
    """A pytest mark that runs a test once for each of `default_cases`, as its argument `case`."""
    cases = default_cases(seed, weighted=weighted, penalty=penalty)
    pytest = import_extra("pytest", "testing")
    return pytest.mark.parametrize("case", cases, ids=[case.name for case in cases])


def _as_cases(given: Any) -> list[Case]:
    if isinstance(given, Mapping):
        given = given.values()
    items = list(given) if isinstance(given, Iterable) else [given]
    if not items or not all(isinstance(item, Case | FantopeProblem) for item in items):
        raise ValueError("cases must hold one or more Case or FantopeProblem objects.")
    return [
        item if isinstance(item, Case) else Case(f"problem_{index}", item)
        for index, item in enumerate(items, start=1)
    ]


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


def _report(cases: list[Case], run: Callable[[Case], Outcome], shrink: bool) -> Report:
    outcomes = [run(case) for case in cases]
    done = set()
    for index in sorted(range(len(cases)), key=lambda index: cases[index].problem.n):
        outcome = outcomes[index]
        if shrink and outcome.status == "failed" and outcome.property not in done:
            done.add(outcome.property)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They would be about problems nobody asked for.
                outcomes[index] = shrink_failure(cases[index], outcome, run)
    return Report(tuple(outcomes))


def _run(fn: Callable[[FantopeProblem], object], tol: float, case: Case) -> Outcome:
    return replace(_attempt(fn, tol, case), name=case.name, problem=case.problem)


def _attempt(fn: Callable[[FantopeProblem], object], tol: float, case: Case) -> Outcome:
    problem = case.problem
    if type(problem.penalty) is not SparseGroupPenalty:
        soundness = judge_penalty(problem.penalty, problem.n)
        if soundness.status == "failed":
            return soundness
    given = copy.deepcopy(problem)  # What the solver does to it must not reach the judge.
    try:
        answer = fn(given)
        before, after = _fingerprint(problem), _fingerprint(given)
    except (Exception, SystemExit) as error:
        if isinstance(error, ValueError) and "read-only" in str(error):
            return raised(
                error, "input", "It wrote to a read-only array, as the problem's are, and"
            )
        return raised(error)
    if changed := [name for name in before if not np.array_equal(before[name], after[name])]:
        return Outcome("failed", "input", f"It changed the problem's {' and '.join(changed)}.")
    return judge(problem, case.reference, answer, tol)


def _fingerprint(problem: FantopeProblem) -> dict[str, Any]:
    names = ("matrix", "block_sizes", "alpha", "lam", "deflate")
    # A penalty may keep a cache, so it is known by what it does and not by what it holds.
    ramp = np.linspace(1, 2, problem.n)
    state = {"penalty": problem.penalty.value(np.outer(ramp, ramp))}
    return {name: getattr(problem, name) for name in names} | state
