import pickle

import numpy as np
import pytest

from lvpca_solvers import FantopeProblem, SparseGroupPenalty, certify, check_size, solve

GOOD = {"matrix": np.eye(3), "block_sizes": [1, 2]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"matrix": np.ones((3, 2))}, "square"),
        ({"matrix": np.diag([1, np.inf, 1])}, r"infinity at index \(1, 1\)"),
        ({"matrix": np.triu(np.ones((3, 3)))}, "symmetric"),
        ({"matrix": 1j * np.eye(3)}, "complex"),
        ({"block_sizes": [1, 1]}, "sum to 2, but matrix has 3"),
        ({"block_sizes": [3, 0]}, "positive whole"),
        ({"block_sizes": [1.5, 1.5]}, "positive whole"),
        ({"alpha": -1}, "alpha must be .* non-negative"),
        ({"lam": np.nan}, "lam must be"),
        ({"deflate": [[1, 1, 0]]}, "orthonormal"),
        ({"deflate": [[1, 0]]}, r"shape \(d, 3\)"),
        ({"deflate": np.eye(3)}, "leaves no direction"),
        ({"deflate": [[1, 0, 0], [-1, 0, 0]]}, "orthonormal"),
        ({"deflate": [[1, 0, 0], [0.6, 0.8, 0]]}, "orthonormal"),
        ({"deflate": [[2, 0, 0]]}, "orthonormal"),
        ({"deflate": [[0, 0, 0]]}, "orthonormal"),
        ({"matrix": 1e-310 * np.eye(3)}, "limits of floating point"),
        ({"rank": 0}, "rank must be"),
        ({"rank": 1.5}, "rank must be"),
        ({"rank": 3, "deflate": [[1, 0, 0]]}, "from 1 to 2"),
        ({"penalty": "l1"}, "value, prox and expression"),
        ({"penalty": SparseGroupPenalty([3])}, "block_sizes"),
        ({"penalty": SparseGroupPenalty([1, 2], lam=1), "lam": 2}, "disagree"),
    ],
)
def test_a_bad_problem_names_its_fault(change, message):
    with pytest.raises(ValueError, match=message):
        FantopeProblem(**GOOD | change)


def test_asymmetry_is_found_in_any_strip_of_a_large_matrix():
    S = np.eye(150)
    S[140, 70] = 0.1
    with pytest.raises(ValueError, match="symmetric"):
        FantopeProblem(S, [150])


def test_asymmetry_from_rounding_is_accepted():
    problem = FantopeProblem([[1, 0.3], [0.1 + 0.2, 1]], [2])
    assert problem.matrix[0, 1] == problem.matrix[1, 0]


def test_a_problem_cannot_be_changed_even_after_pickling():
    source = np.eye(3)
    problem = pickle.loads(pickle.dumps(FantopeProblem(source, [3], lam=0.5)))
    source[0, 0] = 7
    assert (problem.matrix[0, 0], problem.lam) == (1, 0.5)
    with pytest.raises(ValueError, match="read-only"):
        problem.matrix[0, 0] = 2
    with pytest.raises(AttributeError):
        problem.lam = 1.0
    with pytest.raises(AttributeError):
        problem.penalty.lam = 1.0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "scs"}, "'fast', 'admm', 'cvxpy'"),
        ({"tol": 0}, "tol must be"),
        ({"start": np.eye(3)}, "start must be"),
        ({"max_points": 2}, "past the limit of 2"),
        ({"solver": lambda problem, tol, start: np.eye(3)}, "must return a Solution"),
    ],
)
def test_bad_arguments_to_solve_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(FantopeProblem(**GOOD), **arguments)


def test_certify_refuses_a_wrong_shape():
    with pytest.raises(ValueError, match=r"H must have shape \(3, 3\)"):
        certify(FantopeProblem(**GOOD), np.eye(2))


@pytest.mark.parametrize(("solver", "limit"), [("fast", 6000), ("cvxpy", 400)])
def test_each_limit_says_how_to_get_past_it(solver, limit):
    check_size(limit, solver)
    check_size(limit + 1, solver, max_points=limit + 1)
    with pytest.raises(ValueError, match="bin the curves.*raise the limit"):
        check_size(limit + 1, solver)
