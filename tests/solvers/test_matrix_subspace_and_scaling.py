"""The parts of the fast solver's matrix ADMM. A fault in them would only cost iterations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, subspace_angles

from lvpca_solvers import FantopeProblem, SparseGroupPenalty, solve
from lvpca_solvers._admm import balancing_factor, solve_admm
from lvpca_solvers._fast.matrix import _bound_estimate, _first_columns, solve_matrix
from lvpca_solvers._fast.scaling import Scaled, diagonal_scaling
from lvpca_solvers._fast.subspace import Subspace

from .examples import Ridge, bumps, thirty_points, weighted
from .literal import (
    literal_bound,
    literal_objective,
    literal_projection,
    literal_prox,
    top_deflated,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

D = np.repeat([1.0, 2.0, 3.0], [4, 2, 3])


def test_the_scaled_problem_has_the_same_objective_and_constraints():
    problem = weighted()
    scaled, H = Scaled(problem, D, 2.5), literal_projection(problem.matrix / 20, problem.deflate)
    G = H * np.outer(D, D)
    value = 2.5 * np.vdot(scaled.S, G) - scaled.penalty.value(G)
    assert value == pytest.approx(literal_objective(problem, H))
    assert scaled.trace_weights @ G.diagonal() == pytest.approx(1)
    assert_allclose(scaled.complement.lift(scaled.complement.coordinates(G)), G, atol=1e-12)
    assert_allclose(scaled.prox(G), literal_prox(problem.with_penalty(scaled.penalty), G, 2.5))


def test_the_prox_of_another_penalty_has_the_step_one_over_tau():
    scaled = Scaled(FantopeProblem(np.eye(2), [2], penalty=Ridge(6)), np.ones(2), 3.0)
    assert_allclose(scaled.prox(np.eye(2)), np.eye(2) / 3)


@pytest.mark.parametrize(
    ("options", "diagonal", "gap", "expected"),
    [
        ({}, [0.32, 0.02, 0, 0], 1 / 81, [1, 2, 3, 3]),
        ({}, [0.32, 0.02, 0, 0], 0, [1, 2, 10**1.25, 10**1.25]),
        ({}, [0.32, 0.02, 0, 0], 5, [1, 1, 1, 1]),
        ({}, [0.5, 0.5, 0.5, 0.5 / 1.6**4], 0, [1, 1, 1, 1.6]),
        ({}, [0.5, 0.5, 0.5, 0.5 / 1.4**4], 0, [1, 1, 1, 1]),
        ({}, [0, 0, 0, 0], 0, [1, 1, 1, 1]),
        ({"alpha": 1}, [0.4, 0.08, 0, 0.01], 0, [1, 1, 1, 2]),
        ({"rank": 2}, [1, 1, 0, 0], 0, [1, 1, 1, 1]),
        ({"penalty": Ridge(1)}, [1, 0, 0, 0], 0, [1, 1, 1, 1]),
    ],
)
def test_the_scaling_is_the_inverse_fourth_root_of_the_diagonal(options, diagonal, gap, expected):
    problem = FantopeProblem(np.eye(4), [3, 1], **options)
    assert_allclose(diagonal_scaling(problem, np.array(diagonal), gap), expected)


def gram(root):
    return root @ root.T


@pytest.mark.parametrize("d", [np.ones(9), D])
@pytest.mark.parametrize("tau", [0.5, 40])
def test_the_projection_is_feasible_at_once_and_exact_when_repeated(d, tau):
    scaled = Scaled(weighted(), d, tau)
    subspace, V = Subspace(scaled, None, 0.0), scaled.problem.deflate / d
    first, exact = gram(subspace.project(scaled.S)), literal_projection(scaled.S, V, 1 / d**2)
    assert first.diagonal() @ d**-2 == pytest.approx(1)
    assert_allclose(first, exact, atol=2e-2)
    for _ in range(3):
        root = subspace.project(scaled.S)
    assert_allclose(gram(root), exact, atol=1e-5)
    assert root.shape[1] == np.linalg.matrix_rank(exact, 1e-9)
    residual = scaled.S - np.diag(subspace.shift / d**2) - exact
    assert_allclose(root.T @ residual @ root, 0, atol=1e-5)


def test_the_projection_of_a_huge_matrix_is_still_feasible():
    scaled = Scaled(weighted(depth=0), D, 1.0)
    G = gram(Subspace(scaled, None, 0.0).project(2.0**60 * np.diag(np.arange(9.0))))
    assert G.diagonal() @ D**-2 == pytest.approx(1)


@pytest.mark.parametrize("factor", [1.0, 2.0])
def test_a_tracked_subspace_converges_in_twenty_steps_under_heavy_smoothing(factor):
    d, rng = np.repeat([1, factor], 45), np.random.default_rng(0)
    scaled = Scaled(bumps(1e3, 0.05, 0.2, [np.full(90, 90**-0.5)]), d, 20.0)
    exact = literal_projection(scaled.S, scaled.problem.deflate / d, 1 / d**2)
    subspace = Subspace(scaled, rng.normal(size=(90, 4)), 0.0)
    errors = [np.abs(gram(subspace.project(scaled.S)) - exact).max() for _ in range(20)]
    assert errors[0] > 1e-3 and errors[-1] < 2e-6
    rank = np.linalg.matrix_rank(exact, 1e-9)
    assert subspace.Q.shape == (90, rank + 3)


def test_widening_makes_one_projection_exact_and_doubles_the_extra_vectors():
    scaled = Scaled(FantopeProblem(np.diag(np.arange(40.0)), [40]), np.ones(40), 0.5)
    subspace = Subspace(scaled, np.eye(40)[:, :4], 0.0)
    assert gram(subspace.project(scaled.S))[39, 39] == 0  # An invariant subspace is never left.
    subspace.widen()
    assert gram(subspace.project(scaled.S))[39, 39] == pytest.approx(1)
    assert subspace.Q.shape == (40, 1 + 6)
    assert gram(subspace.project(np.diag(np.eye(40)[20] * 9)))[20, 20] == 0


def test_rescaling_keeps_the_span_and_the_multiplier_of_the_trace():
    problem, columns = weighted(depth=0), np.random.default_rng(0).normal(size=(9, 2))
    subspace = Subspace(Scaled(problem, D, 2.0), columns * D[:, None], 3.0)
    subspace.rescale(Scaled(problem, D**2, 6.0))
    assert subspace.shift == pytest.approx(1)
    assert subspace_angles(subspace.Q, columns * D[:, None] ** 2).max() < 1e-12


def test_the_first_subspace_holds_the_start_and_the_leading_eigenvectors():
    problem, v = weighted(depth=0), np.arange(9.0)
    columns = _first_columns(Scaled(problem, D, 1.0), np.outer(v, v)) / D[:, None]
    expected = np.column_stack([v, np.linalg.eigh(problem.matrix)[1][:, -4:]])
    assert np.linalg.matrix_rank(columns) == np.linalg.matrix_rank(np.c_[columns, expected]) == 5


def test_the_estimate_of_the_bound_is_exact_on_the_whole_space():
    problem = weighted()
    U, scaled = solve(problem).dual, Scaled(problem, D, 2.5)
    Q, C = scaled.complement.lift(np.eye(8)), U / (2.5 * np.outer(D, D))
    assert _bound_estimate(scaled, Q, 0 * U, C) == pytest.approx(
        top_deflated(problem, problem.matrix - U)
    )


def test_the_estimate_for_a_penalty_that_is_no_norm_is_the_bound():
    problem, H = FantopeProblem(np.diag([3.0, 2]), [2], penalty=Ridge(4)), np.diag([0.625, 0.375])
    scaled = Scaled(problem, np.ones(2), 5.0)
    assert _bound_estimate(scaled, np.eye(2), H, 4 * H / 5) == pytest.approx(1.5625)


@pytest.mark.parametrize("steps", [1, 5])
def test_without_scaling_the_first_iterates_are_the_plain_admms(steps):
    problem, zero = weighted(signal=0.3), np.zeros((9, 9))
    fast = solve_matrix(problem, zero, zero, 1e-12, steps)
    plain = solve_admm(problem, tol=1e-12, max_iter=steps)
    assert_allclose((fast.H, fast.dual), (plain.H, plain.dual), atol=1e-12)
    assert (fast.n_iter, fast.rank, fast.gap) == (steps, plain.rank, pytest.approx(plain.gap))
    assert_allclose(fast.vector, plain.vector, atol=1e-10)


def test_changes_of_the_scaling_and_of_tau_do_not_move_the_optimum():
    problem = thirty_points(True, 0, 1.0)
    best = solve(problem, "admm", 1e-12)
    assert solve_matrix(problem, best.H, best.dual, 1e-9, 1).gap < 1e-9
    assert solve_matrix(problem, best.H, best.dual, 1e-9, 99).n_iter == 5
    start = solve_admm(problem, tol=1e-12, max_iter=40)
    for steps in (6, 16, 26):
        assert solve_matrix(problem, start.H, start.dual, 1e-12, steps).gap < 3 * start.gap


@pytest.mark.parametrize(
    "problem",
    [
        thirty_points(True, 2, 1.0),
        bumps(1e3, 0, 0.6),
        bumps(30, 0, 0.2, [np.full(90, 90**-0.5)]),
    ],
)
def test_it_needs_at_most_two_thirds_of_the_plain_admms_iterations(problem):
    zero = np.zeros_like(problem.matrix)
    fast = solve_matrix(problem, zero, zero, 1e-6, 300)
    plain = solve_admm(problem, tol=1e-6, max_iter=fast.n_iter * 3 // 2)
    assert fast.converged and not plain.converged


def literal_scaled_admm(problem, H, U, steps):
    """The plain ADMM on `G = D H D`, with tau and D renewed after iterations 5, 15, 25 and 35."""
    A, tau, d = H, problem.unit, diagonal_scaling(problem, H.diagonal(), 1e-2)
    for k in range(1, steps + 1):
        W, weights = np.outer(d, d), SparseGroupPenalty([problem.n], 0, problem.lam, None, 1 / d)
        previous, C = A * W, U / (tau * W)
        G = literal_projection(previous - C + problem.matrix / (tau * W), problem.deflate, d**-2)
        Z = 1.6 * G - 0.6 * previous + C
        new = literal_prox(problem.with_penalty(weights), Z, tau)
        H, A, U = G / W, new / W, tau * W * (Z - new)
        if k % 10 == 5:
            gap = (literal_bound(problem, U) - literal_objective(problem, H)) / problem.scale
            factor = balancing_factor(G, new, previous, Z - new)
            proposed = diagonal_scaling(problem, H.diagonal(), gap)
            if factor != 1 or np.abs(np.log(proposed / d)).max() >= 0.2:
                tau, d = tau * factor, proposed
    return H, U


@pytest.mark.parametrize("seed", range(4))
def test_with_scaling_the_iterates_are_those_of_a_literal_version(monkeypatch, seed):
    monkeypatch.setattr("lvpca_solvers._fast.subspace.SHIFT_TOLERANCE", 1e-13)
    project = Subspace.project  # It is approximate, and becomes exact when repeated.
    monkeypatch.setattr(Subspace, "project", lambda *args: [project(*args) for _ in range(6)][-1])
    X = np.random.default_rng(seed).normal(size=(4, 6))
    problem = FantopeProblem(X @ X.T + 20 * np.eye(4), [4], lam=1.0)
    start = np.diag([0.9, 0.08, 0.02, 0]), np.eye(4) / 2
    found = solve_matrix(problem, *start, 1e-13, 38)
    expected = literal_scaled_admm(problem, *start, found.n_iter)
    assert_allclose((found.H, found.dual), expected, atol=1e-8)


def test_an_optimum_outside_the_tracked_subspace_is_found_by_the_full_bound():
    # The leading eigenvectors are spread over blocks, but the last point alone is better.
    S = block_diag(*[np.full((5, 5), 1 - k / 100) for k in range(8)], 4.0)
    problem, v = FantopeProblem(S, [41], lam=0.3), np.r_[np.ones(5), np.zeros(36)] / 5**0.5
    solution = solve_matrix(problem, np.outer(v, v), 1.5 * np.outer(v, v), 1e-6, 300)
    assert solution.converged and solution.objective == pytest.approx(3.7)


def test_it_stops_at_the_first_check_with_a_gap_below_tol():
    problem, zero = weighted(signal=0.3), np.zeros((9, 9))
    n_iter = solve_matrix(problem, zero, zero, 1e-4, 999).n_iter
    assert n_iter % 5 == 0 and solve_matrix(problem, zero, zero, 1e-4, n_iter - 5).gap > 0.95e-4
