"""The plain ADMM, iterate by iterate, and its stopping rule."""

import numpy as np
import pytest
from numpy.linalg import norm

from lvpca_solvers import FantopeProblem, certify, solve
from lvpca_solvers._admm import balancing_factor, solve_admm
from lvpca_solvers._stopping import StoppingRule

from .examples import weighted
from .literal import literal_projection, literal_prox


def literal_admm(problem, steps, relaxation):
    S, tau = problem.matrix, problem.unit
    A = C = np.zeros_like(S)
    for k in range(1, steps + 1):
        H, previous = literal_projection(A - C + S / tau, problem.deflate), A
        relaxed = relaxation * H + (1 - relaxation) * A
        A = literal_prox(problem, relaxed + C, tau)
        C = C + relaxed - A
        if k in (10, 22, 37):
            ratio = (norm(H - A) / norm(H)) / (norm(A - previous) / norm(C))
            factor = 2 if ratio > 2 else 0.5 if ratio < 0.5 else 1
            tau, C = tau * factor, C / factor
    return H, tau * C


@pytest.mark.parametrize(("relaxation", "steps"), [(1.0, 1), (1.0, 9), (None, 45)])
@pytest.mark.parametrize("lam", [0.02, 0.3])
def test_the_iterates_are_the_papers(monkeypatch, relaxation, steps, lam):
    if relaxation:
        monkeypatch.setattr("lvpca_solvers._admm.RELAXATION", relaxation)
    problem = weighted(alpha=lam / 3, lam=lam, signal=0.3)
    solution = solve_admm(problem, tol=1e-12, max_iter=steps)
    assert solution.n_iter == steps
    expected = literal_admm(problem, steps, relaxation or 1.6)
    np.testing.assert_allclose((solution.H, solution.dual), expected, atol=1e-10)


def test_a_start_at_the_optimum_needs_one_iteration():
    problem = weighted()
    assert solve(problem, "admm", start=solve(problem, "admm", 1e-12)).n_iter == 1


@pytest.mark.parametrize(("ratio", "factor"), [(2.1, 2), (2, 1), (0.5, 1), (0.45, 0.5)])
def test_tau_changes_when_one_relative_residual_is_over_twice_the_other(ratio, factor):
    H, C = np.array([[4.0]]), np.array([[8.0]])
    A = H - 4 * ratio
    assert balancing_factor(H, A, A - 8, C) == factor


def test_tau_is_halved_while_the_penalty_has_no_effect():
    assert balancing_factor(np.eye(2), np.eye(2), np.eye(2), np.zeros((2, 2))) == 0.5


def last_iteration(gap_at, tol, roughness=0.0):
    """Where the rule stops iterates whose gaps are `gap_at(1), gap_at(2), ...`."""
    rule = StoppingRule(FantopeProblem(np.diag([1, 0, -roughness]), [3]), tol)
    for k in range(1, 1000):
        if rule.is_met(k, np.diag([1 - gap_at(k), gap_at(k), 0]), np.zeros((3, 3))):
            return k
    return None


@pytest.mark.parametrize(
    ("gap_at", "expected"),
    [
        (lambda k: 0.9e-6, 1),
        (lambda k: 1.1e-6, None),
        (lambda k: 1 if k < 2 else 0, 10),
        (lambda k: 1 if k < 35 else 0.9995e-9, 40),
        (lambda k: 1 if k < 35 else 1.0005e-9, 60),
    ],
)
def test_it_goes_on_to_a_thousandth_of_tol_but_at_most_twice_as_long(gap_at, expected):
    assert last_iteration(gap_at, 1e-6) == expected


@pytest.mark.parametrize(
    ("tol", "gap_at", "expected"),
    [
        (0.9, lambda k: 2.9, 1),
        (0.9, lambda k: 3.1, 510),
        (1.1, lambda k: 2.9, 510),
        (3.9, lambda k: 100, 510),
        (4.1, lambda k: 100, None),
        (3.9, lambda k: 100 if k < 200 else 55, 510),
        (3.9, lambda k: 100 if k < 200 else 45, 700),
    ],
)
def test_near_the_rounding_error_it_stops_once_the_gap_stalls(tol, gap_at, expected):
    # All is in multiples of the rounding error 4 eps ||S||, of which the bound adds one to the gap.
    error = 4 * 2.0**-52 * 1e8
    assert last_iteration(lambda k: gap_at(k) * error, tol * error, 1e8) == expected


@pytest.mark.parametrize(("gap", "stops"), [(1e-13, True), (1.01e-13, False)])
def test_no_tolerance_makes_it_pursue_a_gap_below_1e_13(gap, stops):
    rule = StoppingRule(FantopeProblem([[1.0]], [1]), 1e-20)
    assert rule.is_limited_by_rounding(1, 1.0, gap) == stops


def test_a_gap_equal_to_tol_meets_it():
    problem, H, dual = FantopeProblem(np.diag([1.0, 0]), [2]), np.eye(2) / 2, np.zeros((2, 2))
    gap = certify(problem, H, dual).gap
    assert StoppingRule(problem, gap).is_met(1, H, dual)
    assert not StoppingRule(problem, 0.999 * gap).is_met(1, H, dual)


def test_a_gap_has_stalled_500_iterations_after_it_last_halved():
    rule = StoppingRule(FantopeProblem([[1.0]], [1]), 1e-20)
    gaps = {1: 1.0, 7: 0.5, 506: 0.3, 507: 0.3}
    assert [k for k, gap in gaps.items() if rule.is_limited_by_rounding(k, 1.0, gap)] == [507]
