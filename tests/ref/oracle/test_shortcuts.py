"""A short form of `python -m validation.shortcuts`, and the guess at the cause of a gap."""

import pytest

from lvpca_ref.testing import FEATURES, catalogue, check_solver, default_cases
from lvpca_solvers import FantopeProblem, solve
from validation.planted_shortcuts import SAFE_SHORTCUTS, SHORTCUTS
from validation.shortcuts import first_failure


@pytest.mark.parametrize("name", SHORTCUTS)
def test_a_shortcut_is_caught_under_the_fewest_features(name):
    solver, features = SHORTCUTS[name]
    assert first_failure(solver, 0, features=features, sizes=(12, 14))


def test_a_shortcut_passes_where_it_is_safe():
    solver = SAFE_SHORTCUTS["splitting where it is safe"]
    assert not first_failure(solver, 0, features=["lam"], sizes=(12, 14))


@pytest.mark.parametrize("sizes", [(2, 2), (3, 3), (4, 4), (7, 7), (30, 40)])
def test_each_constructed_answer_is_proven_optimal(sizes):
    for case in default_cases(5, features=FEATURES, sizes=sizes):
        if case.optimum is not None and case.name not in catalogue(FEATURES):
            assert abs(case.reference.gap) < 1e-10
            assert case.reference.objective == pytest.approx(case.optimum)


def with_lam_too_large(p):
    return solve(FantopeProblem(p.matrix, p.block_sizes, lam=1.05 * p.lam)).H


@pytest.mark.parametrize(
    "solver, guess, reason",
    [
        (lambda p: solve(p, "admm", 1e-3).H, "an early stop", "cases with a gap"),
        (with_lam_too_large, "another problem", "fits lam times 1.05"),
        (SHORTCUTS["blocks: only the largest"][0], "another problem", "leaves out some points"),
    ],
)
def test_a_gap_says_what_it_looks_like(solver, guess, reason):
    report = check_solver(solver, default_cases(features=["lam"], sizes=(6, 12))[::3], shrink=False)
    assert all(failure.message.endswith(f"looks like {guess}.") for failure in report.failures)
    assert reason in str(report).splitlines()[1]


def test_two_points_are_too_few_for_a_guess():
    (failure,) = check_solver(with_lam_too_large, [catalogue()["pair_shrunk"]]).failures
    assert "could be" in failure.message
