"""The parts of the fast solver's matrix ADMM. A fault in them would only cost iterations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, subspace_angles

from lvpca_solvers import FantopeProblem, solve
from lvpca_solvers._admm import solve_admm
from lvpca_solvers._fast.matrix import solve_matrix
from lvpca_solvers._fast.scaling import Scaled
from lvpca_solvers._fast.subspace import Subspace

from .examples import Ridge, bumps, thirty_points, weighted
from .literal import (
    literal_objective,
    literal_projection,
    literal_prox,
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


def test_rescaling_keeps_the_span_and_the_multiplier_of_the_trace():
    problem, columns = weighted(depth=0), np.random.default_rng(0).normal(size=(9, 2))
    subspace = Subspace(Scaled(problem, D, 2.0), columns * D[:, None], 3.0)
    subspace.rescale(Scaled(problem, D**2, 6.0))
    assert subspace.shift == pytest.approx(1)
    assert subspace_angles(subspace.Q, columns * D[:, None] ** 2).max() < 1e-12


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


def test_an_optimum_outside_the_tracked_subspace_is_found_by_the_full_bound():
    # The leading eigenvectors are spread over blocks, but the last point alone is better.
    S = block_diag(*[np.full((5, 5), 1 - k / 100) for k in range(8)], 4.0)
    problem, v = FantopeProblem(S, [41], lam=0.3), np.r_[np.ones(5), np.zeros(36)] / 5**0.5
    solution = solve_matrix(problem, np.outer(v, v), 1.5 * np.outer(v, v), 1e-6, 300)
    assert solution.converged and solution.objective == pytest.approx(3.7)
