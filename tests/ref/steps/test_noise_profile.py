"""The noise variance over time: factor analysis in windows, and a smoother chosen by BIC."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pytest import approx

from lvpca_ref._covariance import noise_profile as profile
from lvpca_ref._covariance.noise_profile import Window, noise_profile

from .inputs import ABOVE, BELOW, bump, orthonormal, white


def exact_windows(variances, df, width=20):
    """Windows whose scatter is its expectation, under one strong factor."""
    factor = 5 * bump(width, 0, width)
    points = [slice(start, start + width) for start in range(0, len(variances), width)]
    return [
        Window(at, df, df * (np.outer(factor, factor) + np.diag(variances[at]))) for at in points
    ]


@pytest.mark.parametrize(
    "variances",
    [np.linspace(0.2, 1, 40) ** 2, np.geomspace(0.1, 2, 40), np.repeat([0.2, 1], 20)],
    ids=["linear SD", "exponential", "two variates"],
)
def test_the_profile_of_exact_moments_is_the_truth(variances):
    found = noise_profile(exact_windows(variances, 5000), [20, 20], 1e-9)
    assert_allclose(found, variances / variances.mean(), rtol=0.015)


def test_the_profile_is_even_for_even_noise_or_under_twelve_curves():
    assert (noise_profile(exact_windows(np.full(40, 0.3), 5000), [20, 20], 1e-9) == 1).all()
    windows = [[Window(slice(40), df, np.diag(np.repeat([1.0, 100], 20)))] for df in (11, 12)]
    assert (noise_profile(windows[0], [20, 20], 1e-9) == 1).all()
    assert np.ptp(noise_profile(windows[1], [20, 20], 1e-9)) > 1


def test_a_variate_without_windows_gets_the_mean_of_the_logarithms():
    found = noise_profile(exact_windows(np.repeat([0.25, 1], 20), 5000), [20, 20, 5], 1e-9)
    assert_allclose(found[[0, 20]] / found[-1], [0.5, 2], rtol=0.01)


def test_the_start_is_each_points_residual_variance_on_the_others():
    rows = white(16, 4) + white(16, 1, seed=1)
    variances, weights = profile._partial_variances(Window(slice(4), 16, rows.T @ rows), 1e-12)
    fits = [sm.OLS(rows[:, a], np.delete(rows, a, 1)).fit() for a in range(4)]
    assert_allclose(variances, [fit.scale for fit in fits])
    assert_allclose(weights, [fit.df_resid / 2 for fit in fits])  # log chi2 has variance 2 / df.
    variances, weights = profile._partial_variances(Window(slice(4), 15, rows.T @ rows), 1e-12)
    assert_allclose([variances, weights], [np.sum(rows**2, axis=0) / 15, [7.5] * 4])


def test_a_constant_point_starts_at_a_thousandth_of_the_floor():
    window = Window(slice(2), 21, np.diag([0.0, 20]))
    assert profile._partial_variances(window, 1e-4)[0][0] == approx(1e-7)


def test_a_step_removes_the_strong_eigenvector_and_allows_for_its_leverage():
    v, sd = orthonormal(1, 6)[0], np.linspace(1, 2, 6)
    rest = white(41, 6) @ (np.eye(6) - np.outer(v, v))
    scatter = (rest.T @ rest + 1e4 * np.outer(v, v)) * np.outer(sd, sd)
    variances, weights = profile._residual_variances(Window(slice(6), 41, scatter), sd**2)
    assert_allclose(variances, sd**2 * np.sum(rest**2, axis=0) / (40 * (1 - v**2)))
    assert_allclose(weights, 40 * (1 - v**2) / 2)


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_a_peak_is_removed_above_its_height_plus_three_standard_errors(factor):
    z, weights = np.repeat([1.0, 2, 5], [12, 9, 4]), np.full(25, 100.0)
    weights[0], expected = 0, z.copy()
    z[[4, 5, 6, 15]] += factor * (0.4 + 3 / 10)
    found = profile._without_peaks(z, weights, [12, 9, 4])
    assert_allclose(found[:21], (z if factor < 1 else expected)[:21])
    # A variate of under seven points is compared with the median of all.
    assert_allclose(found[21:], np.median(z[1:]))


def test_a_peak_is_removed_however_little_weight_its_point_has():
    z, weights = np.zeros(16), np.full(16, 100.0)
    z[8], weights[8] = 5, 0.1
    assert_allclose(profile._without_peaks(z, weights, [16]), 0)


def test_four_high_points_in_a_row_are_no_peak():
    z = np.repeat([0.0, 5, 0], [6, 4, 6])
    assert_allclose(profile._without_peaks(z, np.full(16, 100.0), [16]), z)


def test_the_smoother_is_penalized_least_squares_from_interpolation_to_a_line():
    y, w, D = white(30), np.linspace(20, 40, 30), np.diff(np.eye(30), 2, axis=0)
    fits = profile._whittaker(y, w)
    strengths = 10 ** np.arange(-3, 5.5, 0.75)
    for (fit, df), strength in zip(fits, strengths, strict=True):
        assert_allclose(fit, np.linalg.solve(np.diag(w) + 30 * strength * D.T @ D, w * y), 1e-6)
        assert df == approx(np.trace(np.linalg.inv(np.eye(30) + strength * D.T @ D)), rel=0.015)


def test_the_smoother_is_constant_beyond_the_data_and_needs_three_points():
    y, w = np.arange(7.0), np.array([0, 0, 1, 1, 1, 0, 0.0])
    assert_allclose(profile._whittaker(y, w)[0][0], [2, 2, 2, 3, 4, 4, 4])
    assert profile._whittaker(y[2:5], w[2:5]) and not profile._whittaker(y, w * (y < 4))


@pytest.mark.parametrize(("P", "penalty"), [(10, np.log(100)), (100, np.log(200))])
@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_two_variates_differ_if_that_gains_more_than_the_bic_penalty(P, penalty, factor):
    z = 3 + np.repeat([-1, 1], P) * np.sqrt(factor * penalty / (2 * P * 50))
    found = profile._smooth(z, np.full(2 * P, 50.0), [P, P])
    assert found is None if factor < 1 else found == approx(z)


@pytest.mark.parametrize("y", [np.linspace(-1, 2, 30), 2 * np.log(np.linspace(0.5, 2, 30))])
def test_a_line_in_the_logarithm_or_in_the_sd_costs_two_degrees_of_freedom(y):
    fit, bic = profile._best_fit(y, np.full(30, 200.0), 5.0)
    assert_allclose(fit, y, atol=2e-3)
    assert bic == approx(2 * 5, rel=0.02)
