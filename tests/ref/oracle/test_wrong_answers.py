"""The oracle fails wrong answers, and names what is wrong."""

import sys
from dataclasses import replace
from functools import partial
from unittest import SkipTest

import numpy as np
import pytest

from lvpca_ref.testing import assert_case, assert_solver, catalogue, check_solver
from lvpca_solvers import FantopeProblem, SparseGroupPenalty, solve
from validation.planted import SOLVER_FAULTS

CASES = catalogue()
CASE = CASES["tiny_and_deflated"]
GOOD = CASE.reference


def overwrite_matrix(problem):
    problem.matrix.setflags(write=True)
    problem.matrix[0, 0] *= 2
    return GOOD.H


def overwrite_penalty(problem):
    vars(problem.penalty)["lam"] *= 2
    return GOOD.H


def indefinite(problem):
    others = problem.lift(np.linalg.eigh(problem.restrict(GOOD.H))[1])
    return GOOD.H + 1e-4 * (np.outer(*[others[:, 0]] * 2) - np.outer(*[others[:, 1]] * 2))


@pytest.mark.parametrize(
    "broken, fn",
    [
        ("exception", lambda p: 1 / 0),
        ("exception", lambda p: sys.exit(0)),
        ("type", lambda p: None),
        ("type", lambda p: GOOD.H + 0j),
        ("type", lambda p: (GOOD.H, GOOD.vector)),
        ("shape", lambda p: GOOD.H[1:, 1:]),
        ("shape", lambda p: GOOD.vector[:, None]),
        ("finite", lambda p: GOOD.H * np.nan),
        ("finite", lambda p: GOOD.H * 1e300),
        ("input", overwrite_matrix),
        ("input", overwrite_penalty),
        ("trace", lambda p: 0 * GOOD.H),
        ("length", lambda p: 0 * GOOD.vector),
        ("semidefinite", indefinite),
        ("orthogonality", lambda p: p.deflate[0]),
        ("gap", lambda p: replace(GOOD, H=p.lift(np.eye(7)) @ p.lift(np.eye(7)).T / 7)),
        ("component", lambda p: replace(GOOD, vector=p.lift(np.eye(7))[:, 0])),
        ("claim", lambda p: replace(GOOD, objective=1.001 * GOOD.objective)),
        ("claim", lambda p: replace(GOOD, upper_bound=0.999 * GOOD.objective, dual=None)),
        ("claim", lambda p: replace(GOOD, upper_bound=1.001 * GOOD.objective)),
        ("claim", lambda p: replace(GOOD, dual=-GOOD.dual)),
        ("claim", lambda p: replace(GOOD, gap=np.nan)),
        ("claim", lambda p: replace(GOOD, rank=0)),
    ],
)
def test_each_kind_of_misbehaviour_is_named_and_harms_nothing(broken, fn):
    report = check_solver(fn, [CASE], shrink=False)
    assert not report
    assert [failure.property for failure in report.failures] == [broken]
    assert check_solver(lambda p: GOOD, [CASE]).passed


def test_the_amount_is_the_gap_worked_out_by_hand():
    # On diag(1, 3, 2) with lam = 0.5 the third point gives 1.5 for 2.5, on a scale of 3.
    report = check_solver(lambda p: np.diag([0, 0, 1]), [CASES["diagonal"]], shrink=False)
    assert report.failures[0].amount == pytest.approx(1 / 3)


def test_a_slight_infeasibility_does_not_hide_a_gross_gap():
    cases = [CASES["plain_pca"], CASES["diagonal"]]
    answers = {4: cases[0].reference.H, 3: np.diag([0, 0, 1 + 2e-6])}
    report = check_solver(lambda p: answers[p.n], cases, shrink=False)
    measures = report.failures[0].measures
    assert [one.property for one in measures] == ["gap", "trace", "symmetry", "semidefinite"]
    assert report.table().splitlines()[1].split()[:4] == ["diagonal", "3", "FAILED", "gap"]
    assert "relative gap of 0.333" in str(report) and "trace differs" in str(report)


def test_a_tolerated_negative_eigenvalue_does_not_hide_a_gap():
    # The second point is 1e-3 short of the first, and the tolerated -1e-6 on the third adds 1e-3.
    problem = FantopeProblem(np.diag([1, 0.999, -1000]), [3])
    report = check_solver(lambda p: np.diag([0, 1 + 1e-6, -1e-6]), [problem], tol=2e-6)
    assert report.failures[0].property == "gap"


def test_zeros_must_be_exact_only_if_asked():
    case, v = CASES["diagonal"], np.array([1e-30, 1, 0])
    for answer in (v, np.outer(v, v), replace(case.reference, vector=v)):
        assert check_solver(lambda p, x=answer: x, [case]).passed
        (failure,) = check_solver(lambda p, x=answer: x, [case], zeros=True, shrink=False).failures
        assert failure.property == "zeros" and "not at 1 of them" in failure.message


def test_a_random_feasible_vector_passes_only_where_any_vector_is_optimal():
    def rubbish(problem):
        v = problem.lift(
            np.random.default_rng(0).normal(size=(problem.n - len(problem.deflate), 1))
        )
        return v[:, 0] / np.linalg.norm(v)

    outcomes = check_solver(rubbish, CASES, shrink=False).outcomes
    passed = {outcome.name for outcome in outcomes if outcome.status == "passed"}
    assert passed == {"one_point", "last_direction", "zero_matrix", "nothing_left"}


def test_in_a_tie_a_vector_must_still_come_from_the_tied_space():
    case = CASES["tied_eigenvalues"]
    lowest = np.linalg.eigh(case.problem.matrix)[1][:, 0]
    assert check_solver(lambda p: lowest, [case], shrink=False).failures


def test_a_check_that_judged_nothing_does_not_pass():
    case, fn = CASES["not_tight"], lambda p: solve(p).vector
    report = check_solver(fn, [case])
    assert (report.passed, len(report.failures), len(report.skipped)) == (False, 0, 1)
    with pytest.raises(AssertionError, match="nothing was judged"):
        assert_solver(fn, [case])
    with pytest.raises(SkipTest, match="not tight"):
        assert_case(fn, case)


def test_a_solver_keeps_its_own_default_tolerance():
    with pytest.raises(AssertionError, match="relative gap"):
        assert_case(partial(solve, solver="admm", tol=1e-3), CASES["curves"])


def without_weights(p):
    return solve(FantopeProblem(p.matrix, p.block_sizes, p.alpha, p.lam, p.deflate), "admm").H


@pytest.mark.parametrize(
    "fn, case, most_points",
    [
        (SOLVER_FAULTS["lam 10% too large"], CASES["huge_and_deflated"], 3),
        (SOLVER_FAULTS["only the last component deflated"], CASES["deep_and_penalized"], 4),
        (SOLVER_FAULTS["an absolute tolerance"], CASES["tiny_and_deflated"], 4),
        (
            without_weights,
            CASES["many_blocks"].problem.with_penalty(
                SparseGroupPenalty((1, 2, 1, 3, 1, 2, 2), 0.1, 0.3, None, np.linspace(0, 2, 12))
            ),
            3,
        ),
    ],
)
def test_a_failure_is_shrunk_and_fails_the_same_way_when_pasted(fn, case, most_points):
    report = check_solver(fn, [case])
    (failure,) = report.failures
    pasted = {}
    exec(failure.code, pasted)
    (again,) = check_solver(fn, [pasted["problem"]], shrink=False).failures
    assert pasted["problem"].n <= most_points
    assert (again.property, again.amount) == (failure.property, failure.amount)
    assert f"{failure.amount:.3g}" in str(report) and "FantopeProblem(" in str(report)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({"fn": "simplex"}, "must be one of"),
        ({"cases": []}, "one or more"),
        ({"cases": ["not_tight"]}, "one or more"),
        ({"tol": np.nan}, "tol must"),
        ({"tol": 1.0}, "tol must"),
        ({"feasibility_tol": 0}, "feasibility_tol must"),
        ({"features": ["l1"]}, "features can be"),
        ({"sizes": (5, 2)}, "sizes must"),
        ({"sizes": 5}, "sizes must"),
        ({"cases": [CASE], "features": ["lam"]}, "None of the cases"),
        ({"timeout": -1}, "timeout must"),
        ({"seed": -1}, "seed must"),
        ({"penalty": SparseGroupPenalty([2])}, "class or a function"),
        ({"penalty": SparseGroupPenalty, "weighted": True}, "either"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        check_solver(**{"fn": "admm"} | arguments)
