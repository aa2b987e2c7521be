"""The Fantope of rank d, against closed forms and a model written out here."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag

from lvpca_ref.testing import check_solver
from lvpca_solvers import FantopeProblem, certify, solve
from lvpca_solvers._fantope import project

from .literal import SOLVERS, blocks

rng = np.random.default_rng(0)
X = rng.normal(size=(9, 9))
S, V = X + X.T, np.linalg.qr(rng.normal(size=(9, 2)))[0].T


def fantope(d, V):
    H = cp.Variable((9, 9), symmetric=True)
    return H, [H + V.T @ V >> 0, H << np.eye(9), cp.trace(H) == d, V @ H == 0]


@pytest.mark.parametrize("d", [2, 3, 6])
@pytest.mark.parametrize("size", [0.1, 1, 5])
def test_projection_is_the_nearest_point(d, size):
    H, constraints = fantope(d, V)
    cp.Problem(cp.Minimize(cp.sum_squares(H - size * S)), constraints).solve(cp.SCS, eps=1e-10)
    found = project(FantopeProblem(S, [9], deflate=V, rank=d), size * S)
    np.testing.assert_allclose(found, H.value, atol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("d", [2, 4, 9])
def test_no_penalty_gives_the_leading_eigenvectors_in_order(solver, d):
    values, vectors = np.linalg.eigh(S)
    solution = solve(FantopeProblem(S, [9], rank=d), solver, 1e-9)
    assert solution.objective == pytest.approx(values[-d:].sum()) and solution.rank == d
    cosines = solution.vectors @ vectors[:, ::-1][:, :d]
    np.testing.assert_allclose(np.abs(cosines), np.eye(d), atol=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("d", [2, 3])
def test_the_penalized_optimum_is_that_of_another_solver(solver, d):
    problem = FantopeProblem(S, [4, 5], 0.1, 0.4, V, rank=d)
    H, constraints = fantope(d, V)
    penalty = 0.4 * cp.sum(cp.abs(H))
    penalty += 0.1 * sum(weight * cp.norm(H[at], "fro") for at, weight in blocks(problem))
    best = cp.Problem(cp.Maximize(cp.trace(S @ H) - penalty), constraints).solve(cp.CLARABEL)
    solution = solve(problem, solver)
    assert solution.objective == pytest.approx(best, rel=3e-6)
    assert solution.upper_bound >= best - 1e-7 and certify(problem, solution.H).ok
    rows = np.vstack([V, solution.vectors])
    np.testing.assert_allclose(rows @ rows.T, np.eye(d + 2), atol=1e-10)


@pytest.mark.parametrize("solver", SOLVERS)
def test_separate_groups_stay_separate_with_exact_zeros(solver):
    K = block_diag(np.full((2, 2), 2.0), np.full((2, 2), 1.5), 0.1) + 0.05
    problem = FantopeProblem(K, [5], lam=0.2, rank=2)
    vectors, expected = solve(problem, solver).vectors, np.kron(np.eye(2, 3), [1, 1])[:, :5]
    np.testing.assert_allclose(vectors, expected / np.sqrt(2), atol=1e-4)
    assert (vectors[expected == 0] == 0).all() and certify(problem, vectors).ok


def test_an_eigenvalue_above_one_is_infeasible():
    verdict = certify(FantopeProblem(np.diag([3.0, 2, 1]), [3], rank=2), np.diag([1.5, 0.5, 0]))
    assert not verdict.ok and verdict.violations["at_most_identity"] == 0.5


def test_the_rank_survives_pickling_and_a_new_penalty():
    problem = FantopeProblem(S, [9], rank=3)
    assert pickle.loads(pickle.dumps(problem.with_penalty(problem.penalty))).rank == 3


def test_the_fast_solver_has_the_zeros_of_the_optimum():
    options = {"features": ["lam", "rank", "deflate"], "sizes": (3, 16), "seed": 6}
    assert check_solver("fast", **options, zeros=True, shrink=False).passed
