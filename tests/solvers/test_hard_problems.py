import pytest

from lvpca_solvers import certify, solve
from validation.hard_problems import hard_problems


def test_fast_converges_on_every_hard_problem_within_a_few_thousand_iterations():
    for name, problem in hard_problems():
        solution = solve(problem, max_iter=10_000)
        assert certify(problem, solution.H, solution.dual, tol=1.001e-6).ok, name


def test_a_loose_solve_can_be_continued():
    problem = dict(hard_problems())["3 leading vectors deflated, alpha=0.1, lam=0.2"]
    continued = solve(problem, start=solve(problem, tol=1e-2))
    assert continued.objective == pytest.approx(solve(problem, "cvxpy").objective, rel=1e-5)
