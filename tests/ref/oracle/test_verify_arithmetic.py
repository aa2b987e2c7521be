"""Each check of `lvpca verify`, on each side of its tolerance."""

from types import SimpleNamespace

import numpy as np
import pytest

from lvpca_ref._components.geometry import Geometry
from lvpca_ref._verify import model
from lvpca_ref._verify.certificate import EPS, Problem, recompute
from lvpca_solvers import FantopeProblem, SparseGroupPenalty

from ...solvers.literal import literal_bound, literal_objective

AXES = np.eye(4)


def diagonal(*entries, lam=0.0, deflate=AXES[3:]):
    return Problem.of(FantopeProblem(np.diag(entries), [4], lam=lam, deflate=deflate))


PROBLEM = diagonal(4.0, 3, 1, 9, lam=1.0)


def check(problem=PROBLEM, tol=1e-6, strict=True, **changes):
    """Recompute the first axis with the dual I, stored with true numbers but for the changes."""
    stored = {"H": np.diag(AXES[0]), "dual": AXES, "vector": AXES[0]} | changes
    objective, bound = problem.objective(stored["H"]), problem.bound(stored["dual"])
    numbers = {"objective": objective, "upper_bound": bound, "gap": (bound - objective) / 4}
    return recompute(problem, SimpleNamespace(**numbers | stored), tol, strict)


def faults(**options):
    return " ".join(check(**options).faults)


def test_the_objective_and_the_bound_are_the_literal_ones():
    rng = np.random.default_rng(0)
    S, H, U = (X + X.T for X in rng.normal(size=(3, 6, 6)))
    V = [[0, 0.6, 0, 0.8, 0, 0], [0, 0, 0, 0, 0, -1]]
    penalty = SparseGroupPenalty([1, 3, 2], 0.2, 0.4, [2, 1, 0.5], rng.uniform(0.5, 2, 6))
    stored = FantopeProblem(S, [1, 3, 2], deflate=V, penalty=penalty)
    problem, skew = Problem.of(stored), np.triu(H) - np.triu(H).T
    assert problem.objective(H) == pytest.approx(literal_objective(stored, H))
    for size in (0.2, 0.5, 2):
        assert problem.bound(size * U + skew) == pytest.approx(literal_bound(stored, size * U))


def test_the_rounding_error_counts_the_free_points_the_penalty_and_the_objectives_terms():
    problem = Problem.of(FantopeProblem(np.diag([3.0, -4, 0, 99]), [4], 0.5, 0.25, AXES[3:]))
    assert problem.rounding(np.diag([0.5, 0.5, 0, 0])) / EPS == pytest.approx(
        32 * (5 + 1 + 2 + 3.5)
    )


def test_the_gap_is_relative_to_the_unpenalized_optimum_and_may_reach_tol():
    found = check(dual=AXES / 2, tol=0.126)
    assert (found.objective, found.bound, found.gap) == pytest.approx((3, 3.5, 0.125))
    assert found.faults == () and not found.older_rule
    assert faults(dual=AXES / 2, tol=0.124).startswith("The gap is 0.125, above tol")


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("H", lambda e: np.diag(AXES[0]) + e * np.outer(AXES[0], AXES[1]), "transpose"),
        ("H", lambda e: np.diag([1 - e, 0, 0, 0]), "trace"),
        ("H", lambda e: np.diag([1, e, -e, 0]), "semidefinite"),
        ("H", lambda e: np.diag([1 - e, 0, 0, e]), "H violates"),
        ("vector", lambda e: AXES[0] * (1 + e) ** 0.5, "squared length"),
        ("vector", lambda e: AXES[0] + e * AXES[3], "vector violates"),
    ],
)
def test_each_constraint_must_hold_to_1e_9(name, change, words):
    assert faults(**{name: change(0.9e-9)}) == ""
    assert words in faults(**{name: change(1.1e-9)})


def test_a_violation_equal_to_its_tolerance_passes():
    assert faults(vector=AXES[0] + 1e-9 * AXES[3]) == ""


def test_the_zero_matrix_needs_no_tolerance_at_all():
    found = check(diagonal(0.0, 0, 0, 0), tol=0.0, strict=False, dual=0 * AXES)
    assert (found.faults, found.gap, found.older_rule) == ((), 0, False)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("name", "true", "unit"), [("objective", 3.5, 4), ("upper_bound", 3.5, 4), ("gap", 0, 1)]
)
def test_a_stored_number_must_be_right_to_1e_11_of_the_scale(name, true, unit, sign):
    problem = diagonal(4.0, 3, 1, 9, lam=0.5)
    assert faults(problem=problem, **{name: true + sign * 0.9e-11 * unit}) == ""
    assert "stored" in faults(problem=problem, **{name: true + sign * 1.1e-11 * unit})


def test_a_stored_bound_may_allow_for_rounding_in_all_of_the_matrix_and_the_dual():
    options = {"problem": diagonal(4.0, 3, 1, 1e9, lam=1.0), "dual": np.diag([1, 1, 1, 2e9])}
    allowance = 32 * EPS * 3e9
    assert faults(**options, upper_bound=3 + 0.99 * allowance) == ""
    assert "stored bound" in faults(**options, upper_bound=3 + 1.01 * allowance)


def test_a_certificate_with_a_rounding_error_above_one_percent_is_refused():
    for error, words in (
        (0.009, ""),
        (0.011, "Rounding alone allows a gap of 0.011. Lower gamma."),
    ):
        assert faults(problem=diagonal(4.0, 3, -4 * error / 32 / EPS, 0)) == words


@pytest.mark.parametrize(
    ("norm", "gap", "stored", "passes"),
    [
        (4e6, 0.9e-5, 1e-6, True),
        (4e6, 1.0005e-5, 1e-6, True),  # Within the rounding error, which is 7e-9.
        (4e6, 1.1e-5, 1e-6, False),
        (4e6, 0.9e-5, 2e-6, False),
        (4e9, 0.9e-3, 1e-6, True),
        (4e9, 1.1e-3, 1e-6, False),
    ],
)
def test_an_older_gap_is_relative_to_1e_5_of_the_norm_up_to_1e_3(norm, gap, stored, passes):
    options = {"problem": diagonal(4, 3, -norm, 0, lam=1), "dual": AXES * (1 - 4 * gap)}
    found = check(**options, gap=stored, strict=False)
    assert found.older_rule == passes == (not found.faults)
    assert "above tol" in faults(**options, gap=stored)


@pytest.mark.parametrize(
    ("entry", "angle", "tol", "passes"),
    [
        (0, 0.9e-5, 1e-6, True),
        (0, 1.1e-5, 1e-6, False),
        (1e-6, 0.9 * 2.02e-4 * 5, 1e-6, True),
        (1e-6, 1.1 * 2.02e-4 * 5, 1e-6, False),
        (1e-4, 0.9 * 6e-3 * 5, 4e-6, True),
        (1e-4, 1.1 * 6e-3 * 5, 4e-6, False),
    ],
)
def test_a_vector_that_is_not_optimal_must_be_near_the_leading_eigenvector(
    entry, angle, tol, passes
):
    # The residual is 0.2 * angle, and `entry` at the point that the vector sets to zero.
    H = np.diag([0.6, 0.4, 0, 0]) + entry * (
        np.outer(AXES[0], AXES[2]) + np.outer(AXES[2], AXES[0])
    )
    v = np.array([np.cos(angle), np.sin(angle), 0, 0])
    assert ("neither" not in faults(H=H, vector=v, dual=0 * AXES, tol=tol)) == passes


@pytest.mark.parametrize("name", ["H", "dual", "vector"])
def test_an_array_of_the_wrong_shape_is_a_fault(name):
    stored = {"H": AXES, "dual": AXES, "vector": AXES[0], name: np.zeros(3)}
    assert "wrong shape" in recompute(PROBLEM, SimpleNamespace(**stored), 1e-6, True).faults[0]


def test_a_component_must_be_orthogonal_to_every_earlier_one():
    for earlier in (0, 1):
        for overlap, count in ((1e-9, 0), (1.1e-9, 1)):
            v = AXES[2] + overlap * AXES[earlier]
            assert len(list(model._component(np.array([*AXES[:2], v]), v, 0))) == count


@pytest.mark.parametrize(
    ("deflate", "refitted", "passes"),
    [
        ([[0.6, 0.8, 0, 0]], False, True),
        ([[0.8, 0.6, 0, 0]], False, False),
        ([[0.6, 0.8, 0, 0], [0, 0, 0, 1]], False, False),
        ([[0.6, 0.8, 0, 0], [0, 0, 0, 1]], True, True),
        ([[1, 0, 0, 0], [0, 1, 0, 0]], True, True),
        ([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0.6, 0.8]], True, False),
    ],
)
def test_only_a_refit_may_deflate_more_than_the_earlier_components(deflate, refitted, passes):
    problem, earlier = diagonal(1, 1, 1, 1, deflate=deflate), np.array([[0.6, 0.8, 0, 0]])
    assert (list(model._constraints(problem, earlier, refitted)) == []) == passes


def pair(a, b):
    return np.outer(a, b) + np.outer(b, a)


E, RAMP = np.eye(8), np.arange(8.0) - 3.5


@pytest.mark.parametrize(
    ("change", "refitted", "passes"),
    [
        (np.diag(RAMP), False, True),
        (np.diag(RAMP + 1e-9), False, False),
        (1e-11 * pair(E[0], E[4]), False, True),
        (1e-9 * pair(E[0], E[4]), False, False),
        (1e-9 * pair(E[2], E[3]), False, False),
        (pair(E[:6].sum(axis=0), RAMP + 1), True, True),
        (pair(E[0], E[1]) + pair(E[2], E[3]) + pair(E[4], E[5]), True, False),
        (pair(E[6], E[7]), True, False),
        (np.diag(RAMP), True, True),
    ],
)
def test_the_matrix_may_differ_from_the_covariance_only_as_a_fit_changes_it(
    change, refitted, passes
):
    geometry, K = Geometry([np.linspace(0, 1, 8)]), 10 * np.eye(8)
    level = SimpleNamespace(sought_covariance=K, gamma=[0.0], refitted=[refitted])
    stored = FantopeProblem(geometry.weigh(K) + change, [8], deflate=E[6:] if refitted else None)
    assert (list(model._matrix(Problem.of(stored), level, 0, geometry)) == []) == passes


def test_a_component_may_differ_from_the_certified_vector_by_the_slack():
    v = np.array([0.5, 0.75])
    assert list(model._component(v[None], v + [0, 0.125], 0.125)) == []
    assert "by 0.25" in next(model._component(v[None], v - [0, 0.25], 0.125))


def test_the_matrix_is_the_covariance_less_the_roughness():
    geometry, K = Geometry([np.linspace(0, 1, 8)]), 10 * np.eye(8)
    problem = Problem.of(FantopeProblem(geometry.smooth(geometry.weigh(K), 1e6), [8]))
    for gamma, count in ((1e6, 0), (1e6 * (1 + 1e-12), 1)):
        level = SimpleNamespace(sought_covariance=K, gamma=[gamma], refitted=[False])
        assert len(list(model._matrix(problem, level, 0, geometry))) == count
