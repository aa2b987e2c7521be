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
        ({"matrix": 1e306 * np.eye(3)}, "limits of floating point"),
        ({"matrix": np.ones(3)}, "square"),
        ({"matrix": np.ones((0, 0))}, "square"),
        ({"block_sizes": []}, "positive whole"),
        ({"block_sizes": [[1, 2]]}, "positive whole"),
        ({"alpha": np.inf}, "alpha must be"),
        ({"alpha": "1"}, "alpha must be"),
        ({"rank": True}, "rank must be"),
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
        ({"tol": np.inf}, "tol must be"),
        ({"tol": "1"}, "tol must be"),
        ({"start": solve(FantopeProblem([[1]], [1]))}, "start must be"),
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


@pytest.mark.parametrize("at", [(0, 1), (63, 64), (64, 65), (128, 129), (0, 129)])
def test_asymmetry_is_measured_against_the_largest_entry(at):
    S = 50 * np.eye(130)
    S[at] = 0.9 * 50e-6
    assert FantopeProblem(S, [130]).matrix[at] == S[at] / 2
    S[at] = 1.1 * 50e-6
    with pytest.raises(ValueError, match="by 1.1e-06 of its largest"):
        FantopeProblem(S, [130])


@pytest.mark.parametrize(
    "rows",
    [
        lambda error: [[(1 + error) ** 0.5, 0, 0]],
        lambda error: [[0.6, (0.64 + error) ** 0.5, 0]],
        lambda error: [[-1, 0, 0], [error, 0.6, 0.8]],
    ],
)
def test_rows_must_be_orthonormal_to_1e_6(rows):
    assert FantopeProblem(**GOOD, deflate=rows(0.9e-6)).deflate.tolist() == rows(0.9e-6)
    with pytest.raises(ValueError, match="off by 1.1e-06"):
        FantopeProblem(**GOOD, deflate=rows(1.1e-6))


@pytest.mark.parametrize(
    ("weights", "message"),
    [([1, 1], "must be 3 numbers"), ([1, -0.5, 1], "non-negative; got -0.5"), (np.nan, "finite")],
)
def test_weights_must_be_non_negative_and_one_for_each_point(weights, message):
    assert SparseGroupPenalty([3], point_weights=[0, 0.5, 1]).point_weights.tolist() == [0, 0.5, 1]
    with pytest.raises(ValueError, match=message):
        SparseGroupPenalty([3], point_weights=weights)
