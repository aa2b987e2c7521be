"""The oracle passes every correct answer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import brentq

from lvpca_ref.testing import (
    Case,
    assert_case,
    assert_solver,
    catalogue,
    check_solver,
    default_cases,
    parametrize_cases,
    problems,
)
from lvpca_solvers import certify, solve


@parametrize_cases()
def test_the_default_solver_passes_each_case(case):
    assert_case(solve, case)


def test_our_solvers_pass_under_weights():
    cases = default_cases(weighted=True)[::2]
    assert all((case.problem.penalty.point_weights != 1).any() for case in cases[:5])
    assert_solver("admm", cases)
    assert_solver("fast", cases)


def at_gap(case, gap, seed):
    """A feasible H that is short of the optimum by `gap`, its leading direction turned aside."""
    problem, ours = case.problem, case.reference
    noise = np.random.default_rng(seed).standard_normal((problem.n - len(problem.deflate),) * 2)
    values, vectors = np.linalg.eigh(problem.restrict(ours.H))

    def turned(t):
        root = problem.lift(expm(t * (noise - noise.T)) @ vectors * np.sqrt(values.clip(0)))
        return root @ root.T

    def excess(t):
        return certify(problem, turned(t), ours.dual).gap - ours.gap - gap

    return turned(brentq(excess, 0, 0.1, xtol=1e-15)) if excess(0.1) > 0 else None


@settings(max_examples=25)
@given(problems(max_points=8) | problems(max_points=6, max_rank=3), st.integers(0, 99))
def test_the_line_between_right_and_wrong_is_the_tolerance(problem, seed):
    case = Case("drawn", problem)
    edge, beyond = at_gap(case, 1e-6, seed), at_gap(case, 1.3e-6, seed)
    if edge is not None:
        assert check_solver(lambda p: edge, [case], shrink=False).passed
        leading = np.linalg.eigh(edge)[1].T[-problem.rank :]
        assert problem.rank == problem.n or not check_solver(lambda p: leading, [case]).failures
    if beyond is not None:
        assert not check_solver(lambda p: beyond, [case], shrink=False).passed


@given(problems(max_points=8) | problems(max_points=8, weighted=True), st.sampled_from([1, -1]))
def test_our_component_is_never_failed_with_either_sign(problem, sign):
    case = Case("drawn", problem)
    for name in ("admm", "fast"):
        solution = solve(problem, name)
        for answer in (solution, sign * solution.vector):
            assert not check_solver(
                lambda p, x=answer: x, [case], zeros=True, shrink=False
            ).failures


@pytest.mark.parametrize(
    "name, answer",
    [
        ("tied_points", [0, 0, -1, 0]),
        ("tied_points", np.diag([0.1, 0.2, 0.3, 0.4])),
        ("tied_blocks", np.array([0, 0, 1, 1]) / 2**0.5),
        ("tied_contrasts", np.array([1, 0, 0, -1]) / 2**0.5),
        ("not_tight", np.eye(4) / 4),
        ("zero_matrix", [0.6, 0.0, 0.8]),
    ],
)
def test_any_optimum_of_a_tie_passes(name, answer):
    assert check_solver(lambda p: answer, [catalogue()[name]]).passed


def test_an_inaccurate_reference_does_not_fail_the_answer():
    case = Case("weak", catalogue()["curves"].problem)
    case.__dict__["reference"] = solve(case.problem, "admm", 1e-3)
    report = check_solver("admm", [case])
    assert [outcome.status for outcome in report.outcomes] == ["skipped"]


@pytest.mark.parametrize(
    "strip",
    [
        lambda p, s: replace(s, dual=None),
        lambda p, s: replace(s, dual=None, upper_bound=np.inf, gap=np.inf),
        lambda p, s: replace(s, dual=0 * s.H),
        lambda p, s: s.H.tolist(),
    ],
)
def test_no_dual_is_needed(strip):
    assert_solver(lambda p: strip(p, solve(p, "admm")), catalogue())


@pytest.mark.parametrize("tol", [1e-8, 1e-2])
def test_a_solver_that_requires_tol_gets_the_one_it_is_judged_by(tol):
    asked = set()

    def solver(problem, *, tol, start=None):
        asked.add(tol)
        return solve(problem, "admm", tol)

    assert_solver(solver, catalogue(), tol=tol)
    assert asked == {tol}


@pytest.mark.parametrize("angle, broken", [(1e-5, None), (1e-3, "gap"), (2e-2, "component")])
def test_a_vector_may_be_as_far_off_as_the_leading_one_of_a_right_matrix(angle, broken):
    v = np.array([np.cos(angle), np.sin(angle)])
    (outcome,) = check_solver(lambda p: v, [catalogue()["pair_cut"]], shrink=False).outcomes
    assert (outcome.property if outcome.status == "failed" else None) == broken
    distance = next(one.amount for one in outcome.measures if one.property == "component")
    assert distance == pytest.approx(np.sin(angle))


@pytest.mark.filterwarnings("error")
def test_an_error_in_the_last_digits_is_not_multiplied_by_the_roughness():
    case = catalogue()["stiff"]
    noise = 1e-8 * np.random.default_rng(0).standard_normal((36, 36))
    for H in (case.reference.H + noise + noise.T, case.reference.H.astype(np.float32)):
        assert check_solver(lambda p, H=H: H, [case], shrink=False).passed


def test_feasibility_and_the_gap_have_their_own_tolerances():
    case = catalogue()["curves"]
    infeasible, short = 0.9999 * case.reference.H, at_gap(case, 1e-4, 0)
    for H, loose in ((infeasible, "feasibility_tol"), (short, "tol")):
        for name in ("tol", "feasibility_tol"):
            limits = {"tol": 1e-6, "feasibility_tol": 1e-6, name: 1e-3}
            report = check_solver(lambda p, H=H: H, [case], shrink=False, **limits)
            assert report.passed == (name == loose)
