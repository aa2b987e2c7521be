"""What `solve` does with a solver's answer, and how SCS is driven."""

from dataclasses import replace

import numpy as np
import pytest

from lvpca_solvers import ConvergenceWarning, FantopeProblem, Solution, _scs, check_size, solve

from .examples import weighted

PROBLEM = FantopeProblem(np.diag([4.0, 3, 1]), [3], lam=1.0, deflate=[[0, 0, 1]])


def test_a_solution_is_built_from_the_symmetric_parts_of_its_iterates():
    skew = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])
    H, dual = np.diag([0.8, 0.2, 0]), np.diag([0.5, 0.5, 0])
    solution = Solution.from_iterates(PROBLEM, H + skew, dual + skew, tol=0.17)
    np.testing.assert_array_equal((solution.H, solution.dual), (H, dual))
    numbers = solution.objective, solution.upper_bound, solution.gap
    assert numbers == pytest.approx((2.8, 3.5, 0.7 / 4))
    assert (solution.converged, solution.n_iter, solution.other_vectors) == (False, 0, None)
    assert "array" not in repr(solution) and "vector" not in repr(solution)


@pytest.mark.parametrize(("second", "rank"), [(1e-4, 1), (1.01e-4, 2)])
def test_the_rank_counts_eigenvalues_above_1e_4(second, rank):
    H = np.diag([1 - second, second, 0])
    assert Solution.from_iterates(PROBLEM, H, np.eye(3), tol=1).rank == rank


def answering(**changes):
    best = Solution.from_iterates(PROBLEM, np.diag([1.0, 0, 0]), np.eye(3), tol=1e-6, n_iter=7)
    return lambda problem, *, tol, start: replace(best, method="mine", **changes)


@pytest.mark.parametrize(
    ("vector", "kept"),
    [
        ([1, 1e-10, 0], True),
        ([1, 1e-8, 0], False),
        ([1, 0, 1e-10], False),
        ([1 + 1e-10, 0, 0], False),
        ([1, 0], False),
    ],
)
def test_a_solvers_own_vector_is_kept_if_it_agrees_with_h_and_is_feasible(vector, kept):
    solution = solve(PROBLEM, answering(vector=vector))
    assert solution.vector.tolist() == (vector if kept else [1, 0, 0])
    assert (solution.method, solution.n_iter) == ("mine", 7)


def test_a_solvers_matrices_must_have_the_right_shape_and_be_feasible_to_1e_6():
    assert solve(PROBLEM, answering(H=np.diag([1 + 0.9e-6, 0, 0]))).H[0, 0] == 1
    with pytest.raises(ValueError, match="infeasible by 1.1e-06"):
        solve(PROBLEM, answering(H=np.diag([1 + 1.1e-6, 0, 0])))
    for name in ("H", "dual"):
        with pytest.raises(ValueError, match="must have shape"):
            solve(PROBLEM, answering(**{name: np.eye(2)}))


def test_the_warning_points_to_the_caller_and_gives_the_gap():
    with pytest.warns(ConvergenceWarning, match="0.25 after 7 iterations, above.*Loosen") as caught:
        solve(PROBLEM, answering(dual=np.zeros((3, 3))))
    assert caught[0].filename == __file__


def test_only_the_limit_of_scs_points_to_the_fast_solver():
    for solver, words in (("cvxpy", "Use solver='fast'"), ("admm", "Either bin")):
        with pytest.raises(ValueError, match=words):
            check_size(3, solver, 2)


@pytest.fixture
def runs(monkeypatch):
    """The tolerance, the limit and the iterations of each run of SCS, which stops at 25."""
    made, run = [], _scs.run_scs

    def record(data, eps, max_iter, last):
        result = run(data, eps, min(max_iter, 25), last)
        made.append((eps, max_iter, result["info"]["iter"]))
        return result

    monkeypatch.setattr(_scs, "run_scs", record)
    return made


@pytest.mark.parametrize(("tol", "first", "met"), [(1e-2, 1e-5, True), (1e-8, 1e-9, False)])
def test_scs_is_run_at_ever_finer_tolerances_down_to_1e_14(runs, tol, first, met, capfd):
    solution = _scs.solve_cvxpy(weighted(), tol=tol, max_iter=1000)
    eps, limits, used = np.array(runs).T
    np.testing.assert_allclose(eps, first / 30.0 ** np.arange(len(runs)))
    assert limits.tolist() == (1000 - np.cumsum(used) + used).tolist()
    assert solution.n_iter == used.sum() and capfd.readouterr().out == ""
    assert solution.converged == met and (eps < 1e-14).sum() == (0 if met else 1)


def test_scs_stops_at_max_iter_and_early_if_tol_is_out_of_reach(runs):
    assert _scs.solve_cvxpy(weighted(), tol=1e-9, max_iter=30).n_iter == 30 and len(runs) == 2
    _scs.solve_cvxpy(weighted(), tol=1e-20)
    assert runs[2][:2] == (pytest.approx(1e-14, abs=0), 5000)


def test_if_scs_fails_the_uniform_matrix_is_returned_as_not_converged(monkeypatch):
    monkeypatch.setattr(_scs, "run_scs", lambda *_: {"info": {"iter": 3, "status_val": 0}})
    solution = _scs.solve_cvxpy(PROBLEM, tol=1e-6)
    np.testing.assert_allclose(solution.H, np.diag([0.5, 0.5, 0]))
    assert (solution.converged, solution.n_iter) == (False, 3)
