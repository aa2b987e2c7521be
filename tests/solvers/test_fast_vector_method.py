"""The parts of the fast solver's vector method. Its fallback would hide their faults."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar

from lvpca_solvers import FantopeProblem, solve
from lvpca_solvers._fast import newton, vector
from lvpca_solvers._fast.duals import duals, is_positive_definite
from lvpca_solvers._fast.rank_one import RankOne, StationaryPoint

from .examples import bumps, weighted
from .literal import (
    complement,
    literal_prox,
    top_deflated,
    vector_penalty,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def reduce(problem):
    return RankOne(problem, problem.penalty)


def unit(v):
    return np.array(v) / norm(v)


def assert_stationary(problem, point):
    """v is an eigenvector of S - U, for a subgradient U of the penalty at vv'."""
    v, B = point.v, complement(problem.deflate)
    U = reduce(problem).unit * (np.outer(point.z, point.z) + np.outer(point.g, point.g))
    assert point.satisfies_kkt and norm(B.T @ v) == pytest.approx(1, abs=1e-12)
    assert_allclose(literal_prox(problem, U, 1), 0, atol=1e-12)
    assert v @ U @ v == pytest.approx(vector_penalty(problem, v))
    image = (problem.matrix - U) @ v
    assert_allclose(B.T @ (image - (v @ image) * v), 0, atol=1e-8)


def test_the_rank_one_problem_is_the_problem_over_its_top_eigenvalue():
    problem, v = weighted(), np.arange(9.0) - 3
    reduced, B = reduce(problem), complement(problem.deflate)
    values, Q = reduced.spectrum.values, reduced.spectrum.vectors
    assert reduced.unit == pytest.approx(top_deflated(problem, problem.matrix))
    assert reduced.unit * reduced.penalty(v) == pytest.approx(vector_penalty(problem, v))
    assert_allclose(
        reduced.unit * (Q * values) @ Q.T, B @ B.T @ problem.matrix @ B @ B.T, atol=1e-12
    )
    assert (np.diff(values) < 0).all()


def test_a_newton_step_is_that_of_the_hessian_by_finite_differences():
    problem, theta = weighted(depth=2), 0.9
    reduced, v = reduce(problem), unit([1, -0.8, 0.6, 0, 0.7, -0.5, 0, 0, 0])
    T, V = np.flatnonzero(v), problem.deflate[:, v != 0]

    def cost(x):
        return (vector_penalty(problem, x) - x @ problem.matrix @ x) / (2 * reduced.unit)

    E = 1e-4 * np.eye(9)[T]
    second = [
        [cost(v + a + b) - cost(v + a - b) - cost(v - a + b) + cost(v - a - b) for a in E]
        for b in E
    ]
    hessian = np.array(second) / 4e-8 + theta * np.eye(5)
    gradient = np.array([cost(v + a) - cost(v - a) for a in E]) / 2e-4 + theta * v[T]
    rows = np.vstack([v[T], V])
    system = np.block([[hessian, rows.T], [rows, np.zeros((3, 3))]])
    change = np.linalg.solve(system, np.r_[-gradient, 0, -V @ v[T]])
    x, length = unit(v[T] + change[:5]), norm(v[T] + change[:5])

    step = newton._newton_step(reduced, v, np.sign(v), theta, np.array([0.3, -0.2]))
    assert_allclose(step.v[T], x, atol=1e-5)
    assert_allclose(step.mu, change[6:] / length, atol=1e-5)
    assert step.theta == pytest.approx(theta - x @ hessian @ x, abs=1e-5)
    assert step.curvature == pytest.approx((x - v[T]) @ hessian @ (x - v[T]), abs=1e-5)
    assert not np.delete(step.v, T).any()


def test_the_multiplier_of_a_component_off_the_support_keeps_its_value():
    reduced = reduce(FantopeProblem(np.diag([2.0, 1, 3]), [3], lam=0.1, deflate=[[0, 0, 1]]))
    step = newton._newton_step(reduced, np.eye(3)[0], np.eye(3)[0], 0.95, np.array([0.4]))
    assert step.mu == pytest.approx([0.4])


@pytest.mark.parametrize("curvature", [0.02, 0.3, 0.8, 1.2, 1.6, 2, 3, 5, 9, 50])
def test_the_line_search_minimizes_the_quadratic_model_with_its_kinks(curvature):
    reduced = reduce(weighted(lam=1.0))
    v, new = (
        np.array([1, 0.3, -0.1, 0.2, 0.5, 0, 0, 0, 0]),
        np.array([1, -0.05, 1.4, -0.3, 0.6, 0, 0, 0, 0]),
    )
    w = reduced.l1_weights

    def model(t):
        x = v + t * (new - v)
        return curvature * (t - 1) ** 2 / 2 + (w @ np.abs(v)) * (w @ (np.abs(x) - np.sign(v) * x))

    t = minimize_scalar(model, bounds=(0, 1), options={"xatol": 1e-12}).x
    expected = v + t * (new - v)
    found = newton._line_search(
        reduced, v, newton._Step(new, 0, np.zeros(0), curvature), v * new < 0
    )
    assert_allclose(found, expected, atol=1e-6)
    assert ((found == 0) == (np.abs(expected) < 1e-6)).all()


def test_the_excess_is_what_no_subgradient_can_take_from_the_gradient():
    # At the first axis, a point takes up to sqrt(lam)^2 = 4, and a variate alpha sqrt(2 * 2) = 10.
    reduced = reduce(FantopeProblem(np.eye(6), [2, 2, 2], alpha=5.0, lam=4.0))
    v, gradient = np.eye(6)[0], np.array([15, -6, 13, -16, 7, 1.0])
    point, excess = newton._subgradients(reduced, v, v, gradient)
    assert_allclose(excess, [1, -2, 3, -4, 0, 0], atol=1e-12)
    assert_allclose(2 * point.z, [4, -4, 4, -4, 4, 1])
    assert_allclose(np.sqrt(10) * point.g, [10, 0, 6, -8, 3, 0])


def rough_start(problem, noise, seed):
    """The optimum with noise on its variates, and with one of its small entries missing."""
    best = solve(problem, "admm", 1e-9)
    reduced = reduce(problem)
    active = (reduced.norms(best.vector) > 0)[reduced.variate]
    w = best.vector + noise * active * np.random.default_rng(seed).normal(size=problem.n)
    w[np.argmin(np.where(best.vector == 0, 9, np.abs(best.vector)))] = 0
    return reduced, best, w, best.dual @ best.vector / reduced.unit


@pytest.mark.parametrize(("alpha", "lam"), [(0.1, 0.3), (0, 0.5), (0.3, 0)])
@pytest.mark.parametrize("seed", range(4))
def test_newtons_method_reaches_the_optimum_in_eight_steps_from_a_wrong_support(alpha, lam, seed):
    problem = weighted(seed, alpha, lam, depth=seed % 2)
    reduced, best, w, y = rough_start(problem, 0.05, seed)
    point = newton.polish(reduced, 5 * w, y, 8)
    assert_stationary(problem, point)
    assert_allclose(point.v, best.vector, atol=1e-5)
    assert newton.polish(reduced, 5 * point.v, subgradient(point), 1)
    assert newton.polish(reduced, w, y, 1) is None


def subgradient(point):
    return point.z * (point.z @ point.v) + point.g * (point.g @ point.v)


@pytest.mark.parametrize("greedy_steps", [0, newton.GREEDY_STEPS])
@pytest.mark.parametrize("gamma", [30, 1e3])
def test_newtons_method_converges_under_heavy_smoothing(monkeypatch, greedy_steps, gamma):
    monkeypatch.setattr(newton, "GREEDY_STEPS", greedy_steps)
    problem = bumps(gamma, 0.05, 0.2)
    reduced = reduce(problem)
    w, y = vector.iterate(reduced, reduced.spectrum.vectors[:, 0], np.zeros(90), 12, False)
    assert_stationary(problem, newton.polish(reduced, w, y, 40))


def test_newtons_method_drops_a_variate_and_reports_one_that_should_enter():
    S = np.array([[3, 0.2], [0.2, 1]])
    strong, weak = (reduce(FantopeProblem(S, [1, 1], alpha=alpha)) for alpha in (0.3, 0.1))
    w = unit([1, 0.1])
    assert newton.polish(strong, w, np.full(2, 0.1), 3).v.tolist() == [1, 0]
    assert not newton.polish(weak, np.eye(2)[0], np.zeros(2), 3).satisfies_kkt


def literal_vector_steps(problem, w, y, margin, steps):
    reduced, B = reduce(problem), complement(problem.deflate)
    shifted = (1 + margin) * np.eye(problem.n) - problem.matrix / reduced.unit
    inverse = B @ np.linalg.inv(B.T @ shifted @ B) @ B.T
    a, b = reduced.l1_weights, reduced.group_weights
    for _ in range(steps):
        c = brentq(lambda c, w=w, y=y: norm(inverse @ (c * w - y)) - 1, 1, 1e4, xtol=1e-14)
        x = 1.5 * inverse @ (c * w - y) - 0.5 * w + y / c
        new = np.sign(x) * np.maximum(np.abs(x) - a * (a @ np.abs(w)) / c, 0)
        for part, weight in zip(np.split(new, [4, 6]), b, strict=True):
            part *= max(1 - weight * (b @ reduced.norms(w)) / c / (norm(part) or 1), 0)
        w, y = new, c * (x - new)
    return w, y


def test_the_vector_admm_takes_the_steps_of_a_literal_version():
    problem, rng = weighted(), np.random.default_rng(0)
    w, y = unit(rng.normal(size=9)), 0.1 * rng.normal(size=9)
    found = vector._steps(reduce(problem), w, y, 4.0, 15)
    assert_allclose(found, literal_vector_steps(problem, w, y, 4.0, 15), atol=1e-10)
    assert not found[0].all()


@pytest.mark.parametrize(
    ("w", "y", "works"),
    [
        ([1, 0, 0], [0, 3.9, 0], True),
        ([1, 0, 0], [0, 4.1, 0], False),
        ([1, 0, 0], [-3.9, 0, 0], True),
        ([1, 0, 0], [-4.1, 0, 0], False),
        ([0, 0, 1], [0, 0, 0], False),
    ],
)
def test_the_vector_admm_gives_up_if_no_positive_c_gives_length_one(w, y, works):
    # Its smooth step is (c w - y) / 4 on the first two points.
    reduced = reduce(FantopeProblem(np.eye(3), [3], lam=1e-3, deflate=[[0, 0, 1]]))
    assert (vector._steps(reduced, np.array(w, float), np.array(y), 4.0, 1) is not None) == works


@pytest.mark.parametrize("size", [0.05, 1.0])
def test_the_second_dual_is_nearest_to_the_leading_part_of_s_where_v_is_zero(size):
    rng = np.random.default_rng(0)
    Q, values = np.linalg.qr(rng.normal(size=(16, 16)))[0], np.arange(16.0, 0, -1) - 3 / size**0.3
    problem = FantopeProblem((Q * values) @ Q.T, [4, 5, 7], 0.2 * size, 0.5 * size)
    reduced, v = reduce(problem), unit([1, -2, 0, 0, *[0] * 12])
    z, g = np.sign(v) * reduced.l1_weights, v * reduced.group_weights[0]
    first, second = duals(reduced, StationaryPoint(v, z, g))
    assert_allclose(first, reduced.unit * (np.outer(z, z) + np.outer(g, g)))
    assert_allclose(second[:2], first[:2])
    leading = (Q[:, :12] * values[:12].clip(0)) @ Q[:, :12].T
    nearest = leading - literal_prox(problem, leading, 1)
    assert_allclose(second[4:, 4:], nearest[4:, 4:], atol=1e-12)
    assert_allclose(second[2:4, 2:], leading.clip(-problem.lam, problem.lam)[2:4, 2:], atol=1e-12)


@pytest.mark.parametrize("order", "CF")
def test_definiteness_is_decided_on_each_side_of_the_smallest_eigenvalue(order):
    for shift, expected in ((1.001, True), (0.999, False), (np.nan, False)):
        assert is_positive_definite(np.array([[1.0, 2], [2, 1]], order=order), shift) == expected
    assert not is_positive_definite(np.diag([1, 1, np.nan]), 0)


def test_at_the_optimum_newtons_method_starts_from_its_multipliers(monkeypatch):
    problem, calls = weighted(), []
    reduced, best = reduce(problem), solve(problem, "admm", 1e-11)
    monkeypatch.setattr(newton, "_newton_step", lambda *args: calls.append(args))
    newton.polish(reduced, 5 * best.vector, best.dual @ best.vector / reduced.unit, 1)
    *_, theta, mu = calls[0]
    assert theta * reduced.unit == pytest.approx(best.objective)
    image = (problem.matrix - best.dual) @ best.vector / reduced.unit
    assert_allclose(theta * best.vector + mu @ problem.deflate, image, atol=1e-7)
