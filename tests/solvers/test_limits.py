"""What rounding allows, false bounds, and ties."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from lvpca_solvers import ConvergenceWarning, FantopeProblem, certify, solve

from .literal import SOLVERS

SMALL = np.array([[3, 1, 0.5], [1, 2, 0], [0.5, 0, 1]])


def smoothed(gamma, lam=0.0, n=30):
    """The constant is the top eigenvector at any gamma, and all entries are exact in binary."""
    Q = np.diff(np.eye(n), 2, axis=0)
    return FantopeProblem(np.ones((n, n)) - gamma * Q.T @ Q, [n], lam=lam)


@pytest.mark.parametrize("solver", ["admm", "fast"])
def test_a_huge_barred_point_does_not_loosen_the_certificate(solver):
    problem = FantopeProblem(block_diag(1e15, SMALL), [4], lam=0.3, deflate=np.eye(4)[:1])
    alone = solve(FantopeProblem(SMALL, [3], lam=0.3))
    assert solve(problem, solver).objective == pytest.approx(alone.objective, rel=1e-6)
    assert not certify(problem, [0, 0, 0, 1]).ok
    assert not certify(problem, np.diag([3e-15, 0, 0, 1])).ok


@pytest.mark.parametrize("lam", [0, 0.25])
@pytest.mark.parametrize("gamma", [1e4, 1e8])
def test_heavy_smoothing_is_certified_where_rounding_permits(gamma, lam):
    solution = solve(smoothed(gamma, lam))
    assert solution.converged and solution.upper_bound >= 30 * (1 - lam)
    assert solution.objective == pytest.approx(30 * (1 - lam), rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("gamma", [2.0**37, 2.0**49, 2.0**60])
def test_beyond_that_the_solver_says_so_and_stops(solver, gamma):
    with pytest.warns(ConvergenceWarning, match="cannot be reached.*lower gamma"):
        solution = solve(smoothed(gamma, 0.25, n=20), solver)
    assert not solution.converged and solution.n_iter <= 10_000


def test_certify_names_an_unreachable_tolerance_and_one_that_works():
    problem, v = smoothed(2.0**37), np.full(30, 30**-0.5)
    with pytest.warns(ConvergenceWarning, match="cannot be reached"):
        verdict = certify(problem, v)
    assert not verdict.ok and certify(problem, v, tol=5 * verdict.smallest_gap).ok


def test_rounding_never_takes_the_bound_below_the_exact_optimum():
    for n in (5, 60, 400):
        for gamma in np.random.default_rng(n).integers(2**20, 2**36, 4):
            problem = smoothed(float(gamma), n=n)
            assert solve(problem, tol=0.1).upper_bound >= n
            assert certify(problem, np.eye(n) / n, np.zeros((n, n)), tol=0.1).upper_bound >= n


def test_an_optimum_of_zero_can_be_certified():
    Q = np.diff(np.eye(12), 2, axis=0)
    problem = FantopeProblem(-Q.T @ Q, [12])
    assert certify(problem, np.full(12, 12**-0.5)).ok and not certify(problem, np.eye(12)[0]).ok


class TooStrongProx:
    is_norm = True

    def value(self, H):
        return 0.1 * np.abs(H).sum()

    def prox(self, X, step=1.0):
        return X - np.clip(X, -step, step)

    def expression(self, H):
        raise NotImplementedError


@pytest.mark.parametrize("solver", ["admm", "fast"])
def test_a_bound_below_the_objective_proves_nothing(solver):
    problem = FantopeProblem(SMALL, [3], penalty=TooStrongProx())
    with pytest.warns(ConvergenceWarning, match="no bound"):
        solution = solve(problem, solver)
    with pytest.warns(ConvergenceWarning, match="no bound"):
        assert not solution.converged and not certify(problem, solution.H, solution.dual).ok


def test_feasibility_and_the_gap_have_their_own_tolerances():
    problem = FantopeProblem(SMALL, [3], lam=0.3)
    H = solve(problem).H
    for factor in (1 - 1e-4, 1 + 1e-4):
        assert not certify(problem, factor * H).ok
        assert certify(problem, factor * H, feasibility_tol=1e-3).ok
    both = certify(problem, 1.01 * np.eye(3) / 3)
    assert "'trace'" in both.reason and "The gap is" in both.reason
    assert not certify(problem, np.eye(3) / 3, feasibility_tol=0.1).ok


def test_a_tiny_error_in_rough_directions_is_no_gap():
    problem = smoothed(1e4)
    a, b = np.linalg.eigh(problem.matrix)[1].T[:2]
    assert certify(problem, 1 / 30 + 1e-7 * (np.outer(a, b) + np.outer(b, a))).ok


TWIN = np.array([[3.0, 1], [1, 2]])
TIES = {
    "variates": FantopeProblem(block_diag(TWIN, TWIN) + 0.01, [2, 2], 0.2, 0.1),
    "points": FantopeProblem(np.eye(4) + 0.1, [4], lam=0.3),
    "contrasts": FantopeProblem(np.eye(4), [4], lam=0.2, deflate=np.full((1, 4), 0.5)),
    "overlapping": FantopeProblem([[2, 1, -1.0], [1, 2, 1], [-1, 1, 2]], [3], lam=0.4),
    "two of three": FantopeProblem(block_diag(*[TWIN] * 3) + 0.01, [2] * 3, 0, 0.2, rank=2),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", TIES)
def test_a_tie_gives_optimal_vectors(solver, name):
    assert certify(TIES[name], solve(TIES[name], solver).vectors).ok
