"""Feasible matrices, the components read off them, and ties."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import brentq

from lvpca_solvers import FantopeProblem, Solution, SparseGroupPenalty
from lvpca_solvers._component import components, orthogonal_within
from lvpca_solvers._fantope import feasible_neighbour, project_eigenvalues, violations
from lvpca_solvers._ties import break_tie


def unit(*entries):
    return np.array(entries) / np.linalg.norm(entries)


@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize("size", [0.2, 1, 4])
def test_eigenvalues_are_shifted_and_clipped_to_sum_to_the_rank(rank, size):
    for values in np.sort(size * np.random.default_rng(0).normal(size=(10, 6))):
        shift = brentq(lambda s, x=values: np.clip(x - s, 0, 1).sum() - rank, -99, 99, xtol=1e-14)
        assert_allclose(project_eigenvalues(values, rank), np.clip(values - shift, 0, 1), atol=1e-9)


def test_huge_eigenvalues_are_projected_exactly():
    assert project_eigenvalues(np.array([-1e20, 1e17, 1e20]), 1).tolist() == [0, 0, 1]
    assert project_eigenvalues(np.array([-1e20, 1e17, 1e17, 1e20]), 2).tolist() == [0, 0.5, 0.5, 1]


def test_each_violation_is_measured_by_itself():
    problem = FantopeProblem(np.eye(4), [4], deflate=np.eye(4)[3:], rank=2)
    H = np.diag([1.5, 0.9, -0.2, 0.05])
    H[0, 1], H[1, 0] = 0.15, -0.15
    assert list(violations(problem, H).values()) == pytest.approx([0.3, 0.25, 0.2, 0.5, 0.05])
    assert set(violations(FantopeProblem(np.eye(2), [2]), np.eye(2) / 2).values()) == {0}


@pytest.mark.parametrize(
    ("S", "H", "expected"),
    [
        ([1, 1, 1], [1.5, 0.5, 0], [0.75, 0.25, 0]),
        ([1, 5, 0], [0.9, 0.1, -0.06], [0.9, 0.1, 0]),
        ([1, -5, 0], [0.9, 0.1, -0.06], [1, 0, 0]),
        ([1, -5, 0], [0.9, 0.1, -0.04], [0.9, 0.1, 0]),
        ([1, 1, 1], [-1, -2, -3], [1, 0, 0]),
        ([1, 1, 1], [1, 2, 1], [0.5, 1, 0.5]),
    ],
)
def test_a_feasible_neighbour_drops_small_eigenvalues_only_if_that_helps(S, H, expected):
    problem = FantopeProblem(np.diag(S), [3], rank=round(sum(expected)))
    skew = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])
    assert_allclose(feasible_neighbour(problem, np.diag(H) + skew), np.diag(expected), atol=1e-14)


def test_an_entry_that_the_prox_removes_is_zero():
    problem, v = FantopeProblem(np.eye(2), [2], lam=0.5), unit(1, 1e-3)
    assert components(problem, v[None], np.outer(v, v), np.diag([0.5, 0])).tolist() == [[1, 0]]


@pytest.mark.parametrize("lam", [0, 0.5])
def test_a_span_is_rotated_to_principal_axes_unless_the_penalty_separates_its_parts(lam):
    S, H = block_diag([[2, 0.4], [0.4, 3]], 0), np.diag([1.0, 1, 0])
    mixed = np.array([unit(1, 1, 0), unit(1, -1, 0)])
    rows = components(FantopeProblem(S, [3], lam=lam, rank=2), mixed, H, lam * H)
    expected = np.eye(3)[[1, 0]] if lam else np.linalg.eigh(S)[1].T[:0:-1]
    assert_allclose(np.abs(rows), np.abs(expected), atol=1e-12)


def test_a_vector_is_made_orthogonal_within_its_support():
    V = np.array([unit(1, 2, 0, 3, 0), unit(0, 0, 0, 0, 1)])
    v, inside = unit(-2, 1.03, 1, -0.02, 0), np.array([True, True, True, False, False])
    u = np.where(inside, v, 0) - unit(1, 2, 0, 0, 0) * (unit(1, 2, 0, 0, 0) @ v)
    found = orthogonal_within(v, inside, V)
    assert_allclose(found, -unit(*u), atol=1e-14)
    assert not np.signbit(found[3:]).any() and inside.sum() == 3


def mixture(diagonal, tol=1e-6, weights=(0.6, 0.4), penalty=None):
    """An optimal H on `diag(diagonal) - I / 2`, whose reported vector is a poor mixture."""
    problem = FantopeProblem(
        np.diag(diagonal), [2], penalty=penalty or SparseGroupPenalty([2], 0, 0.5)
    )
    solution = Solution.from_iterates(problem, np.diag(weights), np.eye(2) / 2, tol=tol, n_iter=7)
    return problem, replace(solution, vector=unit(1, 1), method="admm")


class Subclass(SparseGroupPenalty):
    pass


@pytest.mark.parametrize("penalty", [None, Subclass([2], lam=0.5)])
def test_a_tie_is_broken_for_the_better_vector(penalty):
    problem, solution = mixture([1, 1 + 1e-7], penalty=penalty)
    single = break_tie(problem, solution, 1e-6)
    assert (single.H.tolist(), single.rank) == ([[0, 0], [0, 1]], 1)
    assert (single.method, single.n_iter, single.converged) == ("admm", 7, True)


@pytest.mark.parametrize(
    ("gap", "tol", "broken"), [(9.95e-5, 1e-3, True), (10.05e-5, 1e-3, False), (9e-5, 1e-5, False)]
)
def test_a_tie_is_broken_only_in_an_accurate_and_converged_solution(gap, tol, broken):
    problem, solution = mixture([1 - gap / 0.6, 1], tol)
    assert (break_tie(problem, solution, tol).rank == 1) == broken


def test_a_solution_whose_own_vector_is_optimal_is_left_alone():
    problem, solution = mixture([1, 1])
    solution = replace(solution, vector=unit(1, 0))
    assert break_tie(problem, solution, 1e-6) is solution


@pytest.mark.parametrize(("entry", "broken"), [(5e-6, True), (2e-4, True), (0.1, False)])
def test_a_tie_is_broken_although_the_vectors_have_small_errors(entry, broken):
    # H mixes the first two axes, and the first has an error at the third point.
    problem, v = FantopeProblem(np.diag([1.0, 1, 0]), [3], lam=0.5), unit(1, 0, entry)
    H = 0.6 * np.outer(v, v) + 0.4 * np.outer(*[unit(0, 1, entry)] * 2)
    solution = Solution.from_iterates(problem, H, np.eye(3) / 2, tol=1.0)
    single = break_tie(
        problem, replace(solution, vector=unit(1, 1, 0), gap=0.0, objective=0.5), 1e-6
    )
    assert (np.count_nonzero(single.H) == 1) == broken


def test_true_entries_above_the_smallest_threshold_survive_a_tie():
    v, lam = unit(1, 1e-4), 1e-3
    U = lam * np.ones((2, 2))
    block = np.outer(v, v) + U
    problem = FantopeProblem(block_diag(block, block), [4], lam=lam)
    H = block_diag(0.6 * np.outer(v, v), 0.4 * np.outer(v, v))
    solution = Solution.from_iterates(problem, H, block_diag(U, U), tol=1e-10)
    single = break_tie(problem, replace(solution, vector=np.full(4, 0.5)), 1e-10)
    assert_allclose(np.sort(single.vector), [0, 0, v[1], v[0]], atol=1e-14)
