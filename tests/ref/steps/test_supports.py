"""How a support is found: the initial one, the tests of stretches, and the rules for its ends."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from lvpca_ref import steps
from lvpca_ref._components import supports
from lvpca_ref._components.supports import InitialSupport, find_support, initial_support
from lvpca_solvers import solve

from .inputs import ABOVE, BELOW, bump, level, mask, positive, task, white
from .test_refit_and_modes import regression_of


def points(n, *stretches):
    return np.isin(np.arange(n), [a for stretch in stretches for a in range(*stretch)])


def test_the_initial_support_is_that_of_the_convex_problem_at_its_penalties():
    v = np.concatenate([bump(9, 0, 9) ** 2, 0.15 * bump(12, 0, 12), 0.4 * bump(7, 0, 7)])
    v /= np.linalg.norm(v)
    data = level(50 * np.outer(v, v), [9, 12, 7])
    regression = regression_of(data)
    found = initial_support(regression, regression.refit(v > 0, np.zeros(1), remove=False))
    charged = [
        data.geometry.penalty(*x).value(np.outer(v, v)) for x in ((found.alpha, 0), (0, found.lam))
    ]
    assert charged == approx([50 / 4, 50 / 2])
    exact = solve(task(data).problem(0, found.alpha, found.lam), tol=1e-9).vector
    assert (found.points == (exact != 0)).all()
    assert not found.points[9:21].any() and 0 < found.points[:9].sum() < 9


def test_a_penalty_whose_weights_are_zero_is_left_out():
    geometry = steps.Geometry([np.arange(8.0)], None, [0], np.zeros(8))
    regression = regression_of(level(np.outer(*[bump(8, 2, 7)] * 2), geometry=geometry))
    found = initial_support(regression, regression.refit(np.ones(8, bool), np.zeros(1), False))
    assert (found.alpha, found.lam) == (0, 0) and (found.points == points(8, (2, 7))).all()


@pytest.mark.parametrize("periodic", [False, True])
def test_the_windows_are_all_stretches_of_a_power_of_two_or_a_whole_variate(periodic):
    windows, x, K = supports._windows((6, 3, 4), periodic), white(13), positive(13) + np.eye(13)
    expected = [
        first + np.arange(start, start + length) % size
        for first, size, lengths in ((0, 6, [1, 2, 4, 6]), (6, 3, [1, 2, 3]), (9, 4, [1, 2, 4]))
        for length in lengths
        for start in range(size if periodic else size - length + 1)
    ]
    A = np.array([np.isin(np.arange(13), at) for at in expected])
    assert_allclose(windows.sums(x), A @ x)
    assert_allclose(windows.variances(K), np.diag(A @ K @ A.T))
    for chosen in np.random.default_rng(0).random((20, len(A))) < 0.06:
        assert (windows.union(chosen) == A[chosen].any(axis=0)).all()


def test_a_negative_variance_of_a_window_becomes_a_small_positive_one():
    assert_allclose(supports._windows((2,), False).variances(np.diag([5, -1])), [5, 1 / 300, 4])


@pytest.mark.parametrize(
    ("periodic", "before", "after"),
    [
        (False, [(30, 50)], [(29, 51)]),  # A twentieth at each end, rounded up.
        (False, [(30, 51)], [(28, 53)]),
        (False, [(0, 5), (96, 100)], [(0, 6), (95, 100)]),
        (False, [(3, 10), (90, 97)], [(2, 11), (89, 98)]),  # The ends are no gaps.
        (False, [(2, 10), (90, 98)], [(1, 11), (89, 99)]),
        (True, [(3, 10), (90, 97)], [(0, 11), (89, 100)]),
        (True, [(0, 10)], [(0, 11), (99, 100)]),
        (True, [(0, 15), (85, 100)], [(0, 17), (83, 100)]),
        (False, [(10, 20), (31, 40)], [(9, 41)]),  # A gap under a tenth is filled.
        (False, [(10, 20), (32, 40)], [(9, 21), (31, 41)]),
        (False, [(0, 76)], [(0, 80)]),  # So are zeros that add up to less than a fifth.
        (False, [(0, 77)], [(0, 100)]),
    ],
)
def test_tails_are_added_and_short_gaps_filled(periodic, before, after):
    geometry = steps.Geometry([np.arange(7.0), np.arange(100.0)], periodic=periodic)
    found = supports._with_tails(np.pad(points(100, *before), (7, 0)), geometry)
    assert (found == np.pad(points(100, *after), (7, 0))).all()


def test_tails_are_measured_in_time_on_an_uneven_grid():
    times = np.concatenate([np.arange(0, 10, 0.25), np.arange(10, 60)])
    found = supports._with_tails(points(90, (40, 57)), steps.Geometry([times]))
    assert (found == points(90, (36, 58))).all()  # A tail is 0.83 long.


def with_target(values, noise, deflate=None):
    """A regression on 40 points whose target has white noise of this standard deviation."""
    regression = regression_of(level([4.0] + [0.5] * 39))
    regression.target, regression.scale = values, noise**2 / regression.error.residual[1, 1]
    regression.deflate = regression.deflate if deflate is None else deflate
    return regression


START = InitialSupport(points(40, (2, 8)), 0, 0)


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
@pytest.mark.parametrize("inflation", [None, 1.7])
def test_a_stretch_joins_if_its_sum_passes_the_bonferroni_limit(factor, inflation):
    values = 100 * bump(40, 2, 8)
    values[20:24] = -factor * stats.norm.isf(0.025 / 40) * 0.3 * np.sqrt((inflation or 1) / 4)
    regression = with_target(values * (inflation is None), 0.3)
    regression.without_nuisance = lambda support: (values, inflation)
    found = find_support(regression, START, 0, remove=inflation is not None)
    assert (found == points(40, (1, 9), (19, 25) if factor > 1 else (0, 0))).all()


@pytest.mark.parametrize(("second", "joins"), [(6.9, False), (7.1, True)])
def test_stretches_join_together_only_if_they_are_nearly_as_clear(second, joins):
    regression, values = with_target(np.zeros(40), 1), 100 * bump(40, 2, 8)
    clear = values + 5 * points(40, (16, 20)) + second / 2 * points(40, (30, 34))
    # Once the clearest is in, the nuisance directions explain the other.
    regression.without_nuisance = lambda support: (values if support[17] else clear, 1.0)
    assert find_support(regression, START, 0, remove=True)[31] == joins


@pytest.mark.parametrize(("outside", "kept"), [(0.029, True), (0.031, False)])
def test_a_support_may_leave_out_three_percent_of_the_squared_mass(outside, kept):
    values = np.sqrt(1 - outside) * bump(40, 2, 8) + np.sqrt(outside) * bump(40, 20, 40)
    assert (find_support(with_target(3 * values, 9), START, 0, False) is not None) == kept


@pytest.mark.parametrize(("earlier", "kept"), [(7, True), (8, False)])
def test_a_support_must_have_more_points_than_constraints(earlier, kept):
    regression = with_target(bump(40, 2, 8), 1, np.eye(40)[1 : 1 + earlier])
    assert (find_support(regression, START, 0, False) is not None) == kept


def test_a_support_of_all_points_is_none():
    assert find_support(with_target(np.ones(40), 0.01), START, 0, False) is None


def test_a_stretch_that_wraps_around_stops_beyond_the_end():
    assert supports._stretches(mask("##.#..#"), periodic=True).tolist() == [[3, 4], [6, 9]]
