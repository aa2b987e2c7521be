from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings

from lvpca_ref.testing import FEATURES, catalogue, check_solver, default_cases, problems
from lvpca_solvers import FantopeProblem, solve

EVERY_CHOICE = [chosen for k in range(8) for chosen in combinations(FEATURES, k)]


def assert_fits(p, features, low, high):
    assert low <= p.n <= high
    assert "lam" in features or p.lam == 0
    assert "alpha" in features or p.alpha == 0
    assert "deflate" in features or len(p.deflate) == 0
    assert "unequal_blocks" in features or len(set(p.block_sizes)) == 1
    assert "extreme_scales" in features or np.abs(p.matrix).max() <= 100
    assert "rank" in features or p.rank == 1
    assert "one_point_variates" in features or high == 1 or min(p.block_sizes) > 1


def pca(p):
    W = p.lift(np.linalg.eigh(p.restrict(p.matrix))[1][:, -p.rank :])
    return W @ W.T


@pytest.mark.parametrize("low, high", [(1, 1), (2, 3), (7, 7), (5, 30)])
def test_forty_cases_fit_any_declaration(low, high):
    for features in EVERY_CHOICE[high % 21 :: 21]:
        found = [case.problem for case in default_cases(features=features, sizes=(low, high))]
        penalized = [p for p in found if p.alpha or p.lam]
        assert len(penalized if {"alpha", "lam"} & set(features) else found) >= 40
        assert {low, high} <= {p.n for p in found}
        for p in found:
            assert_fits(p, features, low, high)


@pytest.mark.parametrize("features", [["lam"], ["alpha"], ["lam", "rank"], FEATURES])
def test_the_penalty_matters_in_the_generated_cases(features):
    report = check_solver(pca, features=features, sizes=(17, 50), shrink=False)
    assert len(report.failures) >= 38


def test_every_declared_feature_is_used():
    found = [case.problem for case in default_cases(features=FEATURES, sizes=(40, 50))]
    assert sum(p.rank > 1 and len(p.deflate) > 0 for p in found) >= 5
    assert sum(p.alpha > 0 and p.lam > 0 and len(set(p.block_sizes)) > 1 for p in found) >= 5
    assert sum(not 1e-2 < np.abs(p.matrix).max() < 1e2 for p in found) >= 5


def test_a_solver_finds_the_optimum_that_a_case_was_built_from():
    cases = default_cases(3, features=FEATURES, sizes=(17, 20))
    assert any(case.reference.rank > case.problem.rank for case in cases)
    for case in cases[:16]:
        assert case.reference.gap < 1e-12
        assert solve(case.problem, "admm", 1e-8).objective == pytest.approx(case.optimum, rel=1e-7)


def test_the_defaults_have_rank_one():
    assert {case.problem.rank for case in (*default_cases(), *catalogue().values())} == {1}


def test_cases_of_ones_own_may_have_variates_of_one_point_undeclared():
    case = catalogue()["small_block_wins"]
    assert check_solver("fast", [case], features=["alpha", "unequal_blocks"]).passed


def test_shrinking_stays_within_the_declaration():
    seen, features = [], ["alpha", "deflate"]
    report = check_solver(lambda p: seen.append(p) or pca(p), features=features, sizes=(6, 12))
    for p in seen:
        assert_fits(p, features, 6, 12)
    assert len(seen) > len(report.outcomes) and report.failures[0].problem.n == 6


def test_a_failure_of_higher_rank_can_be_pasted():
    def first_only(p):
        return p.rank * solve(FantopeProblem(p.matrix, p.block_sizes, p.alpha, p.lam)).H

    (failure,) = check_solver(first_only, [catalogue(FEATURES)["three_sparse"]]).failures
    pasted = {}
    exec(failure.code, pasted)
    assert (failure.property, pasted["problem"].rank) == ("at_most_identity", 2)


def test_any_basis_of_the_subspace_passes():
    case = catalogue(FEATURES)["two_pairs"]
    W = np.array([[0.6, 0.8], [-0.8, 0.6]]) @ case.reference.vectors
    assert check_solver(lambda p: W, [case], zeros=True).passed
    assert check_solver(lambda p: W[0], [case], shrink=False).failures[0].property == "shape"


def test_what_is_not_implemented_is_skipped_and_counted():
    def solver(p):
        if p.alpha or p.lam:
            raise NotImplementedError("no penalties")
        return pca(p)

    report = check_solver(solver, catalogue())
    assert report.passed and f"({len(report.skipped)} not implemented)" in report.summary
    assert all("no penalties" in outcome.message for outcome in report.skipped)
    assert not check_solver(solver, [catalogue()["pair_cut"]]).passed


@settings(max_examples=15)
@given(problems(features=["lam", "rank"], min_points=3, max_points=6))
def test_drawn_problems_fit_and_are_solved(problem):
    assert_fits(problem, ["lam", "rank"], 3, 6)
    assert not check_solver("fast", [problem], shrink=False).failures
