import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import null_space

from lvpca_ref.testing import problems
from lvpca_solvers import FantopeProblem, solve
from lvpca_solvers._component import orthogonal_within
from lvpca_solvers._fantope import project

from .literal import SOLVERS, blocks, entry_weights

X = np.random.default_rng(0).normal(size=(9, 9))
S = X + X.T


@given(problems(max_points=7, scaled=False))
def test_projection_is_the_nearest_point_of_the_deflated_fantope(problem):
    V, target = problem.deflate, problem.matrix
    B = null_space(V) if len(V) else np.eye(problem.n)
    G = cp.Variable((B.shape[1],) * 2, PSD=True)
    distance = cp.Minimize(cp.sum_squares(B @ G @ B.T - target))
    cp.Problem(distance, [cp.trace(G) == 1]).solve(cp.SCS, eps=1e-10)
    np.testing.assert_allclose(project(problem, target), B @ G.value @ B.T, atol=1e-6)


@given(problems(max_points=7, scaled=False, weighted=True))
def test_prox_minimizes_its_definition(problem):
    A, step = cp.Variable(problem.matrix.shape), 0.7
    penalty = cp.sum(cp.multiply(entry_weights(problem), cp.abs(A)))
    penalty += problem.alpha * sum(weight * cp.norm(A[at], "fro") for at, weight in blocks(problem))
    cost = cp.Minimize(step * penalty + cp.sum_squares(A - problem.matrix) / 2)
    cp.Problem(cost).solve(cp.SCS, eps=1e-10)
    np.testing.assert_allclose(problem.penalty.prox(problem.matrix, step), A.value, atol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("depth", [0, 1, 8])
def test_no_penalty_gives_the_next_eigenvector(solver, depth):
    values, vectors = np.linalg.eigh(S)
    solution = solve(FantopeProblem(S, [4, 5], deflate=vectors.T[::-1][:depth]), solver, 1e-10)
    assert solution.objective == pytest.approx(values[-1 - depth])
    assert abs(solution.vector @ vectors[:, -1 - depth]) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("shared", [False, True])
def test_barred_points_leave_the_eigenproblem_on_the_others(shared):
    V = np.vstack([np.array([0, 3, 4, 0, 0, 0, 0, 0, 0]) / 5, -np.eye(9)[[0, 4, 8]]])
    B, problem = null_space(V), FantopeProblem(S, [9], deflate=V)
    values, vectors = np.linalg.eigh(B.T @ S @ B)
    solution = solve(problem.with_penalty(problem.penalty) if shared else problem)
    v = B @ vectors[:, -1]
    np.testing.assert_allclose(solution.H, np.outer(v, v), atol=1e-12)
    assert not solution.vector[[0, 4, 8]].any()
    assert values[-1] <= solution.upper_bound == pytest.approx(solution.objective, rel=1e-12)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_large_lam_gives_the_largest_diagonal_entry(solver):
    solution = solve(FantopeProblem(S, [4, 5], lam=20.0), solver)
    assert solution.vector.tolist() == np.eye(9)[np.argmax(np.diag(S))].tolist()
    assert solution.objective == pytest.approx(np.diag(S).max() - 20, rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_alpha_weighs_a_variate_by_its_size(solver):
    # Alone, a variate is worth its top eigenvalue less alpha P: 4 - 0.5 * 4 against 3 - 0.5 * 1.
    K = np.zeros((5, 5))
    K[:4, :4], K[4, 4] = 1.0, 3.0
    solution = solve(FantopeProblem(K, [4, 1], alpha=0.5), solver)
    assert solution.vector.tolist() == [0, 0, 0, 0, 1]
    assert solution.objective == pytest.approx(2.5, rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_one_point_and_the_zero_matrix(solver):
    single = solve(FantopeProblem([[3.0]], [1], 0.5, 1.0), solver)
    assert (single.vector.tolist(), single.objective) == ([1.0], pytest.approx(1.5))
    assert solve(FantopeProblem(np.zeros((3, 3)), [3]), solver).gap < 1e-20


def test_a_barely_overlapping_earlier_component_does_not_empty_an_entry():
    earlier = np.array([1e-7, 0, 1.0])
    v = np.array([0.6, 0.8, -0.6e-7])
    u = orthogonal_within(v, np.array([True, True, False]), earlier[None])
    np.testing.assert_allclose(u, v, atol=1e-12)
