"""The upper bound, and the scale and rounding error against which a gap is measured."""

import numpy as np
import pytest
from pytest import approx

from lvpca_solvers import FantopeProblem, SparseGroupPenalty
from lvpca_solvers._bounds import is_converged, rounding_allowance, upper_bound, why_not_converged

from .examples import Ridge, weighted
from .literal import literal_bound, vector_penalty

EPS = 2.0**-52
STIFF = FantopeProblem(np.diag([2, -2e8]), [2])
ERROR = 4 * EPS * 1e8  # STIFF's relative rounding error.


def test_for_a_norm_the_bound_is_that_of_the_dual_projected_onto_the_ball():
    problem, X = weighted(), np.random.default_rng(1).normal(size=(9, 9))
    assert upper_bound(problem, X + X.T, X @ X.T) == approx(literal_bound(problem, X + X.T))


def test_for_another_penalty_the_bound_is_that_of_its_tangent_plane():
    # The ridge's tangent at A is <4 A, H> - 2 ||A||^2, and 4 A is its subgradient there.
    problem, A = FantopeProblem(np.diag([3.0, 2]), [2], penalty=Ridge(4)), np.diag([0.7, 0.3])
    assert upper_bound(problem, 4 * A, A) == approx(max(3 - 2.8, 2 - 1.2) + 2 * 0.58)


@pytest.mark.parametrize(("n", "growth"), [(4, 4), (100, 5)])
def test_the_rounding_allowance_is_the_documented_multiple_of_the_norm(n, growth):
    problem = FantopeProblem(np.diag([3.0, 2, *[-50] * (n - 2)]), [n], rank=2)
    noise = growth * 2 * 50
    assert problem.noise / EPS == approx(noise)
    assert problem.rounding / EPS == approx(noise + 4 * np.sqrt(n) * 5)
    assert (rounding_allowance(problem, 7.0) - problem.rounding) / EPS == approx(6 * 2 * 7)


@pytest.mark.parametrize(("dual", "allowance"), [(0, 0), (2.0**40, 6 * 2.0**-12)])
def test_a_huge_dual_raises_the_bound_by_its_rounding_error(dual, allowance):
    problem = FantopeProblem([[4.0]], [1])
    bound = upper_bound(problem, np.array([[dual]]), np.eye(1))
    assert bound == approx(4 + problem.rounding + allowance, rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("gap", "tol", "converged"),
    [
        (1e-6, 1e-6, True),
        (1.01e-6, 1e-6, False),
        (-1e-9, 1e-6, True),
        (-1.1e-9, 1e-6, False),
        (0, 1.1 * ERROR, True),
        (0, 0.9 * ERROR, False),
    ],
)
def test_convergence_needs_a_small_gap_a_valid_bound_and_a_reachable_tol(gap, tol, converged):
    assert is_converged(STIFF, 2.0, gap, tol) is converged


def test_a_cause_is_named_only_where_more_iterations_would_not_help():
    assert why_not_converged(STIFF, 2.0, 1e-3, 4.1 * ERROR) is None
    assert why_not_converged(STIFF, 2.0, -0.9 * ERROR, 1e-3) is None
    assert "no bound" in why_not_converged(STIFF, 2.0, -1.1 * ERROR, 1e-3)
    assert "or lower gamma" in why_not_converged(STIFF, 2.0, 1e-3, 3.9 * ERROR)
    assert "Use tol >= 9e-08," in why_not_converged(STIFF, 10.0, 1e-3, 1e-9)  # Five times as much.
    assert "gamma" not in why_not_converged(FantopeProblem([[2.0]], [1]), 2.0, 1e-15, 1e-20)
    # An objective of -2e8 is no reason to think that the optimum is that large.
    assert "8.9e-08 or more" in why_not_converged(STIFF, -2e8, 1 + 1e-8, ERROR)


def test_the_gap_is_relative_to_the_objective_or_the_unpenalized_optimum():
    problem = FantopeProblem(np.diag([9.0, 3, -2, -7]), [4], deflate=np.eye(4)[:1], rank=2)
    assert (problem.gap_scale(1.0), problem.gap_scale(-6.0)) == approx((5, 6))
    assert problem.unit == approx(2.5)
    assert problem.with_penalty(SparseGroupPenalty([4], lam=10)).unit == approx(10)
    assert problem.unit == approx(2.5)


@pytest.mark.parametrize(("lam", "scale"), [(0, 3), (5, 3), (0.5, 0.5)])
def test_an_optimum_of_zero_is_replaced_by_the_median_entry_or_the_penalty(lam, scale):
    assert FantopeProblem(np.diag([0.0, -2, -3, -7]), [4], lam=lam).scale == scale


def test_the_zero_matrix_has_absolute_gaps():
    problem = FantopeProblem(np.zeros((2, 2)), [2])
    assert (problem.scale, problem.gap_scale(0.0), problem.unit) == (0, 1, 1)


def test_copies_with_another_penalty_share_the_cache_until_it_is_dropped():
    problem = FantopeProblem(np.eye(2), [2])
    assert not problem.is_shared
    other = problem.with_penalty(Ridge(1))
    assert problem.is_shared and (other.alpha, other.lam) == (0, 0)
    assert (problem.cached("x", lambda: 1), other.cached("x", lambda: 2)) == (1, 1)
    assert other.without_cache().cached("x", lambda: 3) == 3


def test_the_submatrix_leaves_out_the_points_fixed_at_zero_under_both_its_names():
    problem = FantopeProblem(np.diag([1.0, 2, 3]), [3], deflate=[[0, -1, 0]])
    assert problem.submatrix.tolist() == problem.unbarred_matrix.tolist() == [[1, 0], [0, 3]]


def test_the_penalty_at_vectors_is_that_at_their_outer_products():
    problem, rows = weighted(), np.random.default_rng(0).normal(size=(4, 9))
    assert problem.penalty.at_vectors(rows) == approx([vector_penalty(problem, v) for v in rows])


def test_the_cvxpy_expression_of_a_weighted_penalty_has_its_value():
    import cvxpy as cp

    problem, v = weighted(), np.arange(9.0) - 3
    expression = problem.penalty.expression(cp.Constant(np.outer(v, v)))
    assert expression.value == approx(vector_penalty(problem, v))


def test_printing_shows_only_what_is_not_the_default():
    penalty = SparseGroupPenalty([2], lam=1, point_weights=[1, 2])
    text = "SparseGroupPenalty((2,), alpha=0.0, lam=1.0, point_weights=[1.0, 2.0])"
    for rank, words in ((1, ""), (2, " rank=2,")):
        problem = FantopeProblem(np.eye(2), [2], penalty=penalty, rank=rank)
        assert repr(problem) == f"<FantopeProblem n=2,{words} 0 deflated, {text}>"


def test_for_a_penalty_that_is_no_norm_the_allowance_covers_the_tangent_planes_offset():
    # With no penalty U = 0 and A = H + dual / unit = 1001, which the offset <U, A> multiplies.
    problem = FantopeProblem([[4.0]], [1], penalty=Ridge(0))
    bound = upper_bound(problem, np.array([[4000.0]]), np.eye(1))
    assert (bound - 4 - problem.rounding) / EPS == approx(6 * 4 * 1001 * (1 + 1001), rel=1e-5)


def test_a_tol_equal_to_the_rounding_error_is_reachable_and_four_times_it_needs_no_comment():
    error = STIFF.rounding / 2
    assert is_converged(STIFF, 2.0, 0, error)
    assert why_not_converged(STIFF, 2.0, 1.0, 4 * error) is None
    assert why_not_converged(FantopeProblem([[2.0]], [1]), 2.0, -1e-9, 1e-6) is None
