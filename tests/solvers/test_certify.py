from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lvpca_ref.testing import problems
from lvpca_solvers import ConvergenceWarning, FantopeProblem, Solution, certify, solve
from lvpca_solvers._fantope import project

from .examples import Ridge, thirty_points
from .literal import SOLVERS, literal_objective

PROBLEM = thirty_points(True, 2, 1.0)


@given(problems(weighted=True), st.integers(0, 1000), st.sampled_from([0, 1e-3, 1, 1e6, 1e20]))
def test_no_feasible_point_beats_the_upper_bound(problem, seed, size):
    rng, best = np.random.default_rng(seed), solve(problem)
    X, Y = rng.normal(size=(2, problem.n, problem.n))
    dual = best.dual + size * np.abs(problem.matrix).max() * X
    bound = certify(problem, best.H, dual).upper_bound
    assert literal_objective(problem, best.H) <= bound
    assert literal_objective(problem, project(problem, Y + Y.T)) <= bound


def test_an_optimal_vector_of_either_sign_passes_without_a_dual():
    v = solve(PROBLEM, "cvxpy", 1e-9).vector
    assert certify(PROBLEM, v).ok and certify(PROBLEM, -v).ok


def test_a_suboptimal_answer_fails_by_its_true_gap():
    problem = FantopeProblem(np.diag([4.0, 3.0]), [2])
    verdict = certify(problem, [0, 1.0])
    assert not verdict.ok and not verdict
    assert (verdict.objective, verdict.gap) == pytest.approx((3, 0.25))


@pytest.mark.parametrize(
    ("H", "infeasibility"),
    [
        (np.diag([1.01, 0, 0]), 0.01),
        (np.diag([1.1, -0.1, 0]), 0.1),
        (np.diag([0, 0, 1.0]), 1),
        (np.array([[1, 0.2, 0], [-0.2, 0, 0], [0, 0, 0]]), 0.4),
        (np.full((3, 3), np.nan), np.inf),
        (np.full(3, 1e200), np.inf),
    ],
)
def test_an_infeasible_answer_fails_however_good_its_value(H, infeasibility):
    verdict = certify(FantopeProblem(np.diag([2.0, 1, 5]), [3], deflate=[[0, 0, 1]]), H)
    assert not verdict.ok
    assert verdict.infeasibility == pytest.approx(infeasibility)


def test_a_tiny_infeasibility_cannot_hide_a_large_gap():
    problem = FantopeProblem(np.diag([1.0, 0.99, -1e5]), [3])
    verdict = certify(problem, np.diag([0, 1 + 1e-7, -1e-7]))
    assert verdict.objective >= 1 and verdict.infeasibility < 1e-6
    assert verdict.gap == pytest.approx(0.01, rel=1e-3)


def test_a_useless_dual_proves_nothing():
    H = solve(PROBLEM).H
    assert not certify(PROBLEM, H, np.full((30, 30), np.nan)).ok
    assert not certify(PROBLEM, H, PROBLEM.matrix).ok


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solve_that_is_cut_short_says_so_and_is_still_feasible(solver):
    problem = thirty_points(False, 2, 1.0)
    with pytest.warns(ConvergenceWarning, match="the gap is .* above tol = 1e-06"):
        solution = solve(problem, solver, max_iter=3)
    assert not solution.converged and solution.gap > 1e-6
    assert certify(problem, solution.H, solution.dual).infeasibility < 1e-12


def test_a_users_solver_is_graded_again():
    def liar(problem, *, tol, start=None):
        unpenalized = solve(FantopeProblem(problem.matrix, [30], deflate=problem.deflate))
        return replace(unpenalized, gap=0.0, converged=True)

    with pytest.warns(ConvergenceWarning):
        assert not solve(PROBLEM, liar).converged


def test_a_users_solver_goes_where_a_name_goes():
    def eigenvector(problem, *, tol, start=None):
        v = np.linalg.eigh(problem.matrix)[1][:, -1]
        return Solution.from_iterates(problem, np.outer(v, v), 0 * problem.matrix, tol=tol)

    solution = solve(FantopeProblem(np.diag([1.0, 2]), [2]), eigenvector)
    assert solution.converged and solution.vector.tolist() == [0, 1]
    with pytest.raises(ValueError, match="infeasible by 1"):
        solve(FantopeProblem(np.diag([1.0, 2]), [2], deflate=[[0, 1]]), eigenvector)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_penalty_that_is_no_norm_is_solved_and_certified(solver):
    # On a diagonal matrix the answer is the point of the simplex nearest to the diagonal over 4.
    solution = solve(FantopeProblem(np.diag([3.0, 2, -1]), [3], penalty=Ridge(4)), solver, 1e-9)
    np.testing.assert_allclose(solution.H, np.diag([0.625, 0.375, 0]), atol=1e-4)
    assert solution.upper_bound == pytest.approx(1.5625, abs=1e-7)
    assert solve(FantopeProblem(np.zeros((2, 2)), [2], penalty=Ridge(0)), solver).converged


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_tolerance_below_rounding_is_given_up_on(solver):
    with pytest.warns(ConvergenceWarning):
        solution = solve(FantopeProblem([[2, 1], [1, 3.0]], [2], lam=0.1), solver, tol=1e-20)
    assert not solution.converged and solution.gap < 1e-10 and solution.n_iter < 50_000


DIAGONAL = FantopeProblem(np.diag([4.0, 3, 2]), [3], lam=1.0)


def test_only_the_symmetric_parts_enter_the_bound():
    skew, H = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]]), np.diag([0.625, 0.375, 0])
    assert certify(DIAGONAL, [1, 0, 0], np.eye(3) / 2 + skew).upper_bound == pytest.approx(3.5)
    ridge = FantopeProblem(np.diag([3.0, 2, -1]), [3], penalty=Ridge(4))
    assert certify(ridge, H + skew, 4 * H).upper_bound == pytest.approx(1.5625)


@pytest.mark.parametrize(
    ("H", "value"), [([0.4, 0.1, 0], 2.8), ([0.9, 0.3, -0.2], 2.7), ([0, 0, 0], 0)]
)
def test_the_gap_is_that_of_h_at_the_right_trace_if_that_is_the_worse(H, value):
    assert certify(DIAGONAL, np.diag(H), np.eye(3)).gap == pytest.approx((3 - value) / 4)


def test_a_verdict_prints_every_measure_and_every_failure():
    verdict = certify(DIAGONAL, np.diag([0, 1.25, 0]), np.eye(3), feasibility_tol=0.25)
    assert str(verdict).splitlines() == [
        "NOT ok: objective 2.5, upper bound 3",
        "gap 0.25, symmetry 0, trace 0.25, semidefinite 0, at_most_identity 0.25, orthogonality 0",
        "The gap is 0.25, above tol = 1e-06.",
    ]


@pytest.mark.parametrize(("tol", "asked"), [(1e-2, 5e-8), (1e-8, 5e-10)])
@pytest.mark.parametrize("share", [0.45, 0.55])
def test_a_dual_that_uses_over_half_of_tol_is_warned_of(monkeypatch, recwarn, tol, asked, share):
    def imprecise(problem, tol):
        assert tol == pytest.approx(asked, abs=0)
        return replace(solve(problem), gap=gap)

    gap = share * tol
    monkeypatch.setattr("lvpca_solvers._certify.solve_fast", imprecise)
    assert certify(DIAGONAL, [1, 0, 0], tol=tol).ok
    assert [each.filename for each in recwarn] == [__file__] * (share > 0.5)


def test_a_dual_or_rows_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match=r"dual must have shape \(3, 3\)"):
        certify(DIAGONAL, [1, 0, 0], np.eye(2))
    for rank, words in ((1, r"\(3,\) for a vector"), (2, r"\(2, 3\) for 2 vectors")):
        with pytest.raises(ValueError, match=words):
            certify(FantopeProblem(np.eye(3), [3], rank=rank), [1, 0])


def test_an_unreachable_tolerance_is_warned_of_only_if_the_answer_is_not_clearly_wrong(recwarn):
    problem, zero = FantopeProblem(np.diag([1, 0, -1e8]), [3]), np.zeros((3, 3))
    error = certify(problem, [1, 0, 0], zero).smallest_gap
    for loss, count in ((3.1, 0), (2.9, 1)):  # The bound adds one `error` to the gap.
        certify(problem, 2 * np.diag([1 - loss * error, loss * error, 0]), zero, tol=1e-9)
        assert len(recwarn) == count
    assert recwarn[0].filename == __file__ and str(recwarn[0].message).startswith("The gap is")


def test_a_dual_counts_as_overflowing_only_relative_to_the_problems_unit():
    problem = FantopeProblem(1e60 * DIAGONAL.matrix, [3], lam=1e60)
    assert certify(problem, [1, 0, 0], 1e60 * np.eye(3)).ok
    assert certify(problem, [1, 0, 0], 1e170 * np.eye(3)).upper_bound == np.inf


def test_an_answer_of_nan_has_a_bound_and_no_objective():
    verdict = certify(DIAGONAL, [np.nan, 0, 0], np.eye(3))
    assert np.isnan(verdict.objective) and verdict.upper_bound == pytest.approx(3)
    assert (verdict.smallest_gap, verdict.violations) == (0, {})
    assert len({verdict, replace(verdict, violations={"trace": 1.0})}) == 1
