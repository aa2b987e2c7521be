"""Which method the fast solver uses, and that each one certifies its answer by itself."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lvpca_solvers import FantopeProblem, SparseGroupPenalty, _fast, solve
from lvpca_solvers._fast import solve_fast, unpenalized

from .examples import bumps, thirty_points, weighted
from .literal import literal_bound, literal_objective, top_deflated

NOT_TIGHT = weighted(seed=1, signal=0, lam=0.1, alpha=0.05)


@pytest.fixture
def calls(monkeypatch):
    """The name and the arguments of each step that the fast solver takes."""
    made = []

    def spy(name, function):
        def record(*args, **options):
            made.append((name, *args[1:], *options.values()))
            return function(*args, **options)

        return record

    for name in ("iterate", "polish", "solve_matrix"):
        monkeypatch.setattr(_fast, name, spy(name, getattr(_fast, name)))
    return made


@pytest.mark.parametrize(
    "problem",
    [weighted(), weighted(alpha=0), weighted(lam=0), bumps(0, 0.05, 0.2), bumps(1e3, 0.05, 0.2)],
)
def test_a_dozen_vector_steps_and_newtons_method_certify_a_tight_problem(problem):
    solution = solve_fast(problem, tol=1e-6)
    assert (solution.method, solution.n_iter, solution.rank) == ("fast vector", 12, 1)
    assert solution.objective == pytest.approx(literal_objective(problem, solution.H), rel=1e-10)
    slack = solution.upper_bound - literal_bound(problem, solution.dual)
    assert problem.rounding <= slack <= 1e-12 * problem.scale + 4 * problem.rounding


def test_the_vector_method_reaches_a_gap_of_1e_13():
    solution = solve_fast(weighted(), tol=1e-13)
    assert solution.converged and solution.method == "fast vector"


def test_weights_of_zero_need_no_iteration():
    problem = weighted().with_penalty(SparseGroupPenalty([4, 2, 3], 1, 1, [0] * 3, [0] * 9))
    solution = solve_fast(problem, tol=1e-9)
    assert (solution.method, solution.n_iter) == ("fast vector", 0)
    assert solution.objective == pytest.approx(top_deflated(problem, problem.matrix))


def test_a_warm_start_gives_the_vector_method_its_vector_and_subgradient(calls):
    problem = weighted()
    start = solve(problem, "admm")
    solve_fast(problem, tol=1e-6, start=start)
    _, w, y, *_ = calls[0]
    assert_allclose(w, start.vector)
    assert_allclose(y * top_deflated(problem, problem.matrix), start.dual @ w)


def test_a_loose_matrix_solve_is_continued_but_not_one_of_another_problem(calls):
    loose = solve_fast(NOT_TIGHT, tol=1e-2)
    assert loose.method == "fast matrix" and loose.rank > 1
    calls.clear()
    solve_fast(NOT_TIGHT, tol=1e-6, start=loose)
    assert calls[0][0] == "solve_matrix" and calls[0][1] is loose.H
    calls.clear()
    solve_fast(NOT_TIGHT, tol=1e-6, start=replace(loose, objective=loose.objective + 1e-9))
    assert calls[0][0] == "iterate" and calls[2][1] is loose.H


def test_a_rank_one_answer_of_the_matrix_admm_is_made_exact(monkeypatch):
    problem = thirty_points(True, 2, 1.0)
    exact = solve_fast(problem, tol=1e-9)
    monkeypatch.setattr(_fast, "_search", lambda *_: (None, 0))
    solution = solve_fast(problem, tol=1e-4)
    assert solution.method == "fast matrix" and solution.converged
    assert_allclose(solution.vector, exact.vector, atol=1e-10)


def test_a_higher_rank_gets_further_iterations_towards_a_thousandth_of_tol(calls):
    problem = FantopeProblem(weighted().matrix, [4, 2, 3], 0.05, 0.1, rank=2)
    solution = solve_fast(problem, tol=1e-3)
    first = _fast.matrix.solve_matrix(problem, *calls[0][1:])
    assert calls[1][3:] == (pytest.approx(1e-6), first.n_iter + 20)
    assert solution.converged and solution.gap < first.gap / 10 and solution.n_iter > first.n_iter
    for more in (0, 1):
        assert (
            solve_fast(problem, tol=1e-3, max_iter=first.n_iter + more).n_iter
            <= first.n_iter + more
        )
    calls.clear()
    assert solve_fast(problem, tol=1e-3, start=solve(problem, "admm", 1e-9)).n_iter == 5
    assert len(calls) == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_without_a_penalty_one_eigenpair_is_computed_and_checked(monkeypatch, sign):
    monkeypatch.setattr(unpenalized, "Spectrum", None)
    values = np.sort(sign * np.array([2.0, 3, 5]))
    solution = solve(FantopeProblem(np.diag(values), [3]))
    assert (solution.vector.tolist(), solution.n_iter) == ([0, 0, 1], 0)
    assert 4 * 2.0**-52 * 5 < solution.upper_bound - values[-1] < 3e-14
    assert solution.other_vectors is None and not solution.dual.any()


@pytest.mark.parametrize("found", [slice(0, 0), slice(1, 2)])
def test_an_eigenvalue_that_lapack_misses_is_found_all_the_same(monkeypatch, found):
    values = np.array([1, 2 - 1e-13, 2])
    monkeypatch.setattr(unpenalized, "eigh", lambda *_, **__: (values[found], np.eye(3)[:, found]))
    solution = solve(FantopeProblem(np.diag(values), [3]))
    assert solution.vector.tolist() == [0, 0, 1] and solution.upper_bound >= 2


@pytest.mark.parametrize("lam", [0, 1e-30])
def test_entries_at_the_rounding_error_are_exact_zeros(lam):
    v = np.array([0.6, 0.8, 1e-13])
    assert solve(FantopeProblem(np.outer(v, v), [3], lam=lam)).vector.nonzero()[0].tolist() == [
        0,
        1,
    ]


@pytest.mark.parametrize("max_iter", [12, 52, 53, 500])
def test_failed_vector_rounds_share_max_iter_with_the_matrix_method(monkeypatch, max_iter):
    monkeypatch.setattr("lvpca_solvers._fast.newton._newton_step", lambda *_: None)
    solution = solve_fast(weighted(), tol=1e-12, max_iter=max_iter)
    assert solution.method == "fast matrix" and solution.n_iter <= max_iter
    assert solution.converged or solution.n_iter == max_iter
