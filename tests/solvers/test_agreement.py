"""The three solvers against each other. The gaps are rechecked here, from the definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.linalg import null_space

from lvpca_ref.testing import problems
from lvpca_solvers import FantopeProblem, certify, solve

from .examples import bumps, thirty_points
from .literal import SOLVERS, literal_bound, literal_objective, literal_scale


def check_contract(problem, solution, tol):
    H, v, V, scale = solution.H, solution.vector, problem.deflate, literal_scale(problem, solution)
    assert solution.converged and solution.gap <= tol
    assert np.abs(H - H.T).max() < 1e-14 and abs(np.trace(H) - 1) < 1e-12
    assert np.linalg.eigvalsh(H)[0] > -1e-12 and np.abs(V @ H).max(initial=0) < 1e-12
    assert abs(v @ v - 1) < 1e-12 and np.abs(V @ v).max(initial=0) < 1e-10
    assert v[np.argmax(np.abs(v))] > 0
    value, bound = literal_objective(problem, H), literal_bound(problem, solution.dual)
    assert abs(solution.objective - value) <= 1e-9 * scale
    assert bound - value <= (tol + 1e-10) * scale
    assert bound <= solution.upper_bound + 1e-10 * scale
    assert certify(problem, H, solution.dual, tol=tol * 1.001).ok


def check_agreement(problem):
    solutions = [solve(problem, name, 1e-7) for name in SOLVERS]
    for solution in solutions:
        check_contract(problem, solution, 1e-7)
    # H is feasible only to rounding, so its value can pass the true optimum in the last digits.
    best = max(s.objective for s in solutions)
    rounding = 1e-13 * (np.linalg.norm(problem.matrix) + abs(best))
    assert best <= min(s.upper_bound for s in solutions) + rounding

    V = problem.deflate
    B = null_space(V) if len(V) else np.eye(problem.n)
    for judge in solutions:
        top = np.linalg.eigvalsh(B.T @ (problem.matrix - judge.dual) @ B)[::-1]
        scale = literal_scale(problem, judge)
        separation = top[0] - top[1] if len(top) > 1 else np.inf
        if separation > 1e-3 * scale:  # Then the optimum is unique, and a gap bounds the distance.
            allowed = 4 * np.sqrt(2e-7 * scale / separation) + 1e-7
            for other in solutions:
                distance = min(np.linalg.norm(judge.vector - s * other.vector) for s in (1, -1))
                assert distance <= allowed


@given(problems())
@settings(max_examples=2 * settings.default.max_examples)
def test_solvers_agree_on_generated_problems(problem):
    check_agreement(problem)


@given(problems(weighted=True))
def test_solvers_agree_under_weights(problem):
    check_agreement(problem)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e8])
@pytest.mark.parametrize("depth", [0, 2])
@pytest.mark.parametrize(("tight", "tol"), [(True, 1e-9), (False, 1e-6)])
def test_thirty_points_reach_the_stated_gap_in_any_unit(solver, scale, depth, tight, tol):
    problem = thirty_points(tight, depth, scale)
    solution = solve(problem, solver, tol)
    check_contract(problem, solution, tol)
    assert (solution.rank == 1) == tight


@pytest.mark.parametrize("gamma", [0, 30, 1e4])
@pytest.mark.parametrize(("alpha", "lam"), [(0.05, 0), (0, 0.2), (0.05, 0.2), (0.3, 0.6)])
def test_fast_matches_admm_on_smooth_curves(gamma, alpha, lam):
    first = solve(bumps(gamma, 0.05, 0.2)).vector
    problem = bumps(gamma, alpha, lam, [first])
    fast, plain = solve(problem, "fast"), solve(problem, "admm", 1e-3 if alpha > 0.1 else 1e-6)
    check_contract(problem, fast, 1e-6)
    assert max(fast.objective, plain.objective) <= min(fast.upper_bound, plain.upper_bound)
    if plain.rank == 1 and plain.gap <= 1e-6:
        np.testing.assert_allclose(fast.vector, plain.vector, atol=1e-3)


def test_fast_proves_a_vector_where_it_can_and_falls_back_where_it_cannot():
    light, heavy = solve(bumps(30, 0.05, 0.2)), solve(thirty_points(False, 2, 1.0))
    assert (light.method, light.rank) == ("fast vector", 1)
    assert heavy.method == "fast matrix" and heavy.rank > 1


def test_fast_does_not_certify_a_local_maximum():
    # The top eigenvector spreads over four points and is stationary, but one point alone is better.
    S = np.zeros((5, 5))
    S[:4, :4], S[4, 4] = 1.0, 3.5
    solution = solve(FantopeProblem(S, [5], lam=0.3), "fast")
    assert solution.vector.tolist() == [0, 0, 0, 0, 1]
    assert solution.objective == pytest.approx(3.2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_misleading_start_changes_nothing(solver):
    problem = thirty_points(True, 2, 1.0)
    start = solve(thirty_points(False, 0, 1.0))
    warm, cold = solve(problem, solver, 1e-9, start=start), solve(problem, solver, 1e-9)
    np.testing.assert_allclose(warm.vector, cold.vector, atol=1e-5)
