"""Which windows the noise is measured in, and how their estimates are combined and bounded."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from lvpca_ref import Curves, LVPCAWarning, steps
from lvpca_ref._covariance import noise
from lvpca_ref._covariance.sparse_noise import factor_noise, variogram_noise

from .inputs import centred, two_levels, white, with_gaps


def windows(data):
    return [(window.points.start, window.points.stop) for window in noise._windows(data)]


def covariances(subject, replicate, c=1.0):
    return steps.Covariances(np.diag(subject), np.diag(replicate), np.eye(2), c)


@pytest.mark.parametrize(
    ("variates", "n", "expected"),
    [
        (1, 32, [(0, 32)]),
        (1, 33, [(0, 16), (16, 33)]),
        (1, 70, [(0, 23), (23, 46), (46, 70)]),
        (1, 3, [(0, 3)]),
        (2, 30, [(0, 30)]),
        (2, 32, [(0, 16), (16, 32)]),
    ],
)
def test_windows_are_equal_parts_of_up_to_32_points(variates, n, expected):
    assert windows(centred(white(6, 2, n), variates)) == expected


@pytest.mark.parametrize(
    ("N", "whole", "expected"),
    [
        (100, 40, [(0, 10)]),  # A window of w points needs 3 w + 10 whole curves,
        (100, 39, [(0, 9)]),
        (100, 25, [(0, 5), (5, 10)]),
        (100, 24, []),
        (20, 10, [(0, 10)]),  # or half of all curves,
        (20, 9, []),
        (6, 4, [(0, 10)]),  # and at least 4.
        (6, 3, []),
    ],
)
def test_a_window_narrows_until_enough_curves_have_all_of_it(N, whole, expected):
    values = white(N, 1, 10)
    values[whole:, :, :-1:2] = values[whole:, :, 1:-1:2] = np.nan
    assert windows(centred(values)) == expected


def test_a_window_starts_after_a_point_that_few_curves_have():
    values = white(60, 1, 12)
    values[3:, :, 2] = np.nan
    assert windows(centred(values)) == [(3, 12)]


@pytest.mark.parametrize(("pairs", "within"), [(8, True), (7, False)])
def test_subject_means_are_removed_if_two_fifths_of_the_curves_remain(pairs, within):
    values = white(12, 2, 6)
    values[pairs:, 1, 0] = np.nan
    (window,) = noise._windows(centred(values, replicate_means=False))
    whole = values[~np.isnan(values).any(axis=2)]
    rows = np.diff(values[:pairs], axis=1)[:, 0] / np.sqrt(2) if within else whole - whole.mean(0)
    assert window.df == (pairs if within else len(whole) - 1)
    assert_allclose(window.scatter, rows.T @ rows)


def test_white_noise_gets_the_mean_square_of_the_two_way_residuals():
    values = white(30, 3, 33)
    residuals = values - values.mean(0) - values.mean(1, keepdims=True) + values.mean((0, 1))
    assert_allclose(noise.noise_of_residuals(centred(values)), np.sum(residuals**2) / (58 * 33))


def test_an_uneven_profile_is_scaled_to_the_windows(monkeypatch):
    values, profile = white(80, 1, 33), np.linspace(0.2, 1.8, 33)
    monkeypatch.setattr(noise, "noise_profile", lambda *_: profile)
    each = [values[..., at].var(axis=0, ddof=1).mean() for at in (slice(16), slice(16, 33))]
    expected = (each[0] * profile[:16].sum() + each[1] * profile[16:].sum()) / 33 * profile
    assert_allclose(noise.noise_of_residuals(centred(values * np.sqrt(profile))), expected)


@pytest.mark.parametrize(
    ("N", "n", "gap", "compared"),
    [(12, 20, 0, True), (13, 20, 0, False), (99, 8, 0, False), (99, 12, 1, False)]
    + [(99, 13, 3, True), (99, 14, 3, False)],
)
def test_under_twelve_curves_or_points_a_lower_estimate_wins(N, n, gap, compared, monkeypatch):
    values = white(N, 1, n)
    values[0, 0, -1] = np.nan if gap else 0
    if gap > 1:
        values[5:, :, :2] = np.nan
    monkeypatch.setattr(noise, "_pointwise_estimates", lambda *_: [9.0, 0.01])
    assert (noise.noise_of_residuals(centred(values)).mean() == approx(0.01)) == compared


@pytest.mark.parametrize(
    ("P", "second", "expected"),
    [
        (5, [0.31, 7], [0.1, 0.31]),
        (5, [0.29], [0.2, 0.2]),
        (4, [9], [0.2, 0.2]),
        (5, [], [0.2] * 2),
    ],
)
def test_without_windows_variates_are_told_apart_by_a_factor_of_three(
    P, second, expected, monkeypatch
):
    answers = {(0, 1): [0.1, 5], (1, 2): second, (0, 2): [3, 0.2]}
    monkeypatch.setattr(noise, "_pointwise_estimates", lambda _, at: answers[at.start, at.stop])
    data = centred(with_gaps(white(60, 1, 2 * P), 0.6), 2)
    assert not windows(data)
    assert_allclose(noise.noise_of_residuals(data), np.repeat(expected, P))


def test_pointwise_estimates_allow_for_the_fitted_means():
    data = centred(with_gaps(white(20, 2, 18), 0.3), 3)
    rows, times = data.rows[:, 6:], data.curves.times[1:]
    count = np.sum(~np.isnan(rows))
    expected = np.array([variogram_noise(rows, times), factor_noise(rows)])
    assert_allclose(noise._pointwise_estimates(data, slice(1, 3)), expected * count / (count - 24))
    assert len(noise._pointwise_estimates(centred(white(20, 2, 18), 3), slice(0, 3))) == 1


def test_smoothed_means_take_no_degrees_of_freedom():
    data = steps.centre(Curves(with_gaps(white(30, 1, 1, 8), 0.3)), sampling="sparse")
    assert noise._pointwise_estimates(data, slice(0, 1))[1] == factor_noise(data.rows)


@pytest.mark.parametrize(
    ("replicate", "expected"), [(9, [1, 3]), (0.8, [0.2, 0.6]), (-1, [5e-8] * 2)]
)
def test_the_noise_is_at_most_c_times_the_lowest_level_and_never_zero(replicate, expected):
    data = centred(white(4, 2, 2))
    data.once("noise", lambda: np.array([1.0, 3.0]))
    K = covariances([6.0, 6.0], [replicate, replicate], c=0.5)
    assert_allclose(steps.estimate_noise_variances(data, K), expected)
    assert steps.estimate_noise(data, K) == approx(np.mean(expected))


def test_a_single_point_has_no_noise_and_says_so():
    with pytest.warns(LVPCAWarning, match="one point"):
        assert steps.estimate_noise(centred(white(4, 2, 1)), covariances([1.0], [1.0])) == 2e-8


def test_the_papers_noise_is_what_the_penalty_takes_from_the_weighted_trace():
    K, D = covariances([1.0, 1, 1], [4.0, 2, 1], c=0.6), np.diag([0.0, 1, 5])
    # A point of weight w loses gamma D / w, but no more than it has.
    found = steps.paper_noise(K, 0.4, D, np.array([1, 0.5, 1.5]))
    assert found == approx(0.6 * (0.4 / 0.5 + 0.4 * 5 / 1.5) / 3)
    assert steps.paper_noise(K, 1.0, D) == approx(0.6 * (1 + 1) / 3)
    for gamma, matrix, weights in (
        (-0.1, D, None),
        (np.inf, D, None),
        (1, D[1:], None),
        (1, D, [1]),
    ):
        with pytest.raises(ValueError, match="3 x 3 roughness"):
            steps.paper_noise(K, gamma, matrix, weights)


@pytest.mark.parametrize("names", [["a"], ["a", "b", "replicate"]])
def test_the_lowest_of_any_number_of_levels_bounds_the_noise(names):
    data = centred(white(4, 2, 2))
    data.once("noise", lambda: np.full(2, 9.0))
    levels = {name: np.eye(2) * (k + 1) for k, name in enumerate(names)}
    assert steps.estimate_noise(data, steps.Covariances.of(levels, np.eye(1), 1.0)) == len(names)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_every_floor_follows_the_unit_of_the_data(unit):
    values = with_gaps(two_levels(40, 3, 32, noise=0.3), 0.02)
    values[..., 16:] *= 0

    def results(unit):
        data = centred(unit * values, 2)
        rho, guide = steps.projected_correlation(data).rho, steps.bridge_gaps(data).guide
        return noise.noise_of_residuals(data) / unit**2, rho, guide[..., :16] / unit

    for found, expected in zip(results(unit), results(1), strict=True):
        assert_allclose(found, expected, rtol=1e-5)
