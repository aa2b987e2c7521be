"""The smoothers and the pointwise regression, against weighted least squares written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref._data.design import Grouping, indicator
from lvpca_ref._mean.kernel import (
    Kernel,
    candidate_bandwidths,
    prediction_error,
    smooth_mean,
    subject_folds,
)
from lvpca_ref._mean.regression import Regression, distinct_columns, sums_of_rows

TIMES = [np.array([0.0, 1, 3, 4, 7]), np.array([2.0, 2.5, 4])]
BLOCKS = [slice(0, 5), slice(5, 8)]


def local_intercept(distances, y, counts):
    """The intercept of a Gaussian-weighted regression, with a ridge of 0.1 on each slope."""
    X = np.column_stack([np.ones(len(y)), distances])
    w = counts * np.exp(-np.sum(X[:, 1:] ** 2, axis=1) / 2)
    ridge = np.diag([0] + [0.1] * (X.shape[1] - 1))
    return np.linalg.solve(X.T * w @ X + ridge, X.T @ (w * y))[0]


def local_line(grid, bandwidth, values):
    """The local linear fit to all the observed entries of (curves, P) values."""
    seen = ~np.isnan(values)
    t = np.broadcast_to(grid, values.shape)[seen] / (bandwidth * np.ptp(grid))
    return np.array(
        [local_intercept(t - at, values[seen], 1) for at in grid / (bandwidth * np.ptp(grid))]
    )


def test_a_curve_is_the_local_linear_fit_within_each_variate():
    rng = np.random.default_rng(0)
    y, counts = rng.normal(size=8), rng.integers(1, 4, 8) / 10
    expected = [
        local_intercept((t - at) / (0.4 * np.ptp(t)), y[block], counts[block])
        for t, block in zip(TIMES, BLOCKS, strict=True)
        for at in t
    ]
    assert_allclose(Kernel(TIMES, 0.4).curve(y * counts, counts), expected)


def test_a_surface_is_the_local_plane():
    rng, t = np.random.default_rng(1), TIMES[0]
    y, counts = (A + A.T for A in (rng.normal(size=(5, 5)), rng.integers(0, 3, (5, 5)) / 10))
    cells = np.array([(s, u) for s in t for u in t]) / (0.3 * 7)
    expected = [local_intercept(cells - at, y.ravel(), counts.ravel()) for at in cells]
    assert_allclose(Kernel([t], 0.3).surface(y * counts, counts).ravel(), expected)


def test_a_variate_of_one_point_gets_its_average():
    assert Kernel([np.array([3.0])], 0.1).curve(np.array([6.0]), np.array([3.0])) == pytest.approx(
        2
    )


def test_bandwidths_run_from_a_third_of_a_step_to_half_the_span():
    widths = candidate_bandwidths(TIMES)
    assert_allclose(widths, 0.07 * (0.5 / 0.07) ** (np.arange(14) / 13))


def test_the_prediction_error_is_the_squared_error_but_for_a_constant():
    y, fit = np.array([[1.0, 4], [3, 0], [2, 2]]), np.array([1.5, -1])
    error = prediction_error(fit, y.sum(axis=0), np.full(2, 3))
    assert error == pytest.approx(np.sum((y - fit) ** 2) - np.sum(y**2))


def test_units_go_to_the_folds_in_turn_by_their_sum_of_squares():
    distance = np.array([3, 0.1, 0.6, 5, 0.3, 4, 2])
    values = 10 + np.column_stack([distance, -distance, np.full(7, np.nan)]).repeat(2, axis=0)
    units = np.arange(7).repeat(2)
    folds = [set(units[rows]) for rows in subject_folds(values, units)]
    assert folds == [{1, 5}, {4, 3}, {2}, {6}, {0}]
    assert len(subject_folds(values[:6], units[:6])) == 3
    # One large deviation counts for more than several that add up to more.
    values = np.array([[3.0, -3, 0, 0], [2, -2, 2, -2], [0, 0, 0, 0]])
    assert [rows.argmax() for rows in subject_folds(values, np.arange(3))] == [2, 1, 0]


@pytest.fixture(scope="module")
def sparse_values():
    rng, t = np.random.default_rng(2), np.linspace(0, 2, 9)
    values = 5 + np.sin(3 * t) + rng.normal(size=(16, 9)) / 2
    values[rng.random(values.shape) < 0.3] = np.nan
    return t, values, np.arange(8).repeat(2), np.tile([0, 1], 8)


def test_the_mean_of_each_group_is_smoothed_at_the_cross_validated_bandwidth(sparse_values):
    t, values, units, groups = sparse_values

    def fit(rows, width):
        return np.array([local_line(t, width, values[rows & (groups == g)]) for g in (0, 1)])

    def error(width):
        folds = subject_folds(values, units)
        return sum(np.nansum((values - fit(~k, width)[groups])[k] ** 2) for k in folds)

    best = min(candidate_bandwidths([t]), key=error)
    means, bandwidths = smooth_mean(values, [t], units, groups)
    assert bandwidths == [best]
    assert_allclose(means, fit(units >= 0, best))


def test_smoothed_effects_are_kernel_weighted_least_squares(sparse_values):
    t, values, units, groups = sparse_values
    X, values = np.column_stack([np.ones(16), 3 + groups]), values - 5

    def fit(rows, width):
        curve, point = np.nonzero(~np.isnan(values) & rows[:, None])
        roots = np.exp(-(((t[point] - t[:, None]) / (2 * width)) ** 2) / 4)
        y = values[curve, point]
        return np.array([np.linalg.lstsq(X[curve] * w[:, None], y * w)[0] for w in roots]).T

    def error(width):
        folds = subject_folds(values, units)
        return sum(np.nansum((values - X @ fit(~k, width))[k] ** 2) for k in folds)

    best = min(candidate_bandwidths([t]), key=error)
    effects, bandwidths = Regression(X).smooth(values, [t], units)
    assert bandwidths == [best]
    assert_allclose(effects, fit(units >= 0, best), atol=1e-8)


@pytest.fixture(scope="module")
def regressors():
    return np.column_stack([np.ones(12), np.arange(12) % 2, 100 + np.arange(12) // 4 * 30.0])


@pytest.mark.parametrize("missing", [[], [(0, slice(None))], [(0, 1), (5, 1), (7, 3)]])
def test_effects_are_least_squares_on_the_curves_that_have_the_point(regressors, missing):
    Y = np.random.default_rng(3).normal(size=(12, 4))
    for at in missing:
        Y[at] = np.nan
    seen = ~np.isnan(Y)
    expected = [np.linalg.lstsq(regressors[o], y[o])[0] for y, o in zip(Y.T, seen.T, strict=True)]
    assert_allclose(Regression(regressors).fit(Y, seen).T, expected)


def test_a_regression_is_saturated_if_each_cell_has_its_own_mean(regressors):
    assert Regression(regressors[:, :2]).is_saturated
    assert not Regression(regressors).is_saturated


def test_standard_errors_are_those_of_the_sandwich_formula(regressors):
    rng, X = np.random.default_rng(4), regressors
    weights, pattern = rng.random((12, 2)) < 0.8, np.array([1, 0, 1])
    codes, variance, noise = np.arange(12) // 2, np.array([2, 0.5, 0.01]), np.array([1, 3, 0.02])
    levels = [(Grouping("subject", (), codes), variance)]
    errors = Regression(X).standard_errors(weights, pattern, levels, noise)
    for point, k in enumerate(pattern):
        w, bread = weights[:, k], np.linalg.inv(X.T * weights[:, k] @ X)
        V = variance[point] * np.outer(w, w) * (codes == codes[:, None])
        V += noise[point] * np.diag(w)
        assert_allclose(errors[:, point] ** 2, np.diag(bread @ X.T @ V @ X @ bread))


def test_standard_errors_are_right_across_batches_of_patterns():
    weights = np.ones((400_000, 11), dtype=bool)
    weights[:100_000, 10] = 0
    errors = Regression(np.ones((400_000, 1))).standard_errors(
        weights, np.arange(11), [], np.ones(11)
    )
    assert_allclose(errors[0] ** -2, [400_000] * 10 + [300_000])


def test_an_effect_without_curves_at_a_point_has_no_standard_error(regressors):
    weights = np.column_stack([np.ones(12), 1 - regressors[:, 1]])
    errors = Regression(regressors).standard_errors(weights, np.arange(2), [], np.ones(2))
    assert_array_equal(np.isnan(errors), [[False, False], [False, True], [False, False]])


@pytest.mark.parametrize(("rows", "count"), [(["111", "000"], 1), (["101", "111", "000"], 2)])
def test_points_with_the_same_curves_share_a_pattern(rows, count):
    seen = np.array([list(row) for row in rows]) == "1"
    patterns, pattern = distinct_columns(seen)
    assert patterns.shape == (len(rows), count)
    assert_array_equal(patterns[:, pattern], seen)


def test_sums_over_chunks_are_the_sums_of_the_observed_values():
    values, codes = np.random.default_rng(5).random((40_000, 20)), np.arange(40_000) % 2
    expected = [np.sum(part, axis=0, where=part > 0.5) for part in (values[::2], values[1::2])]
    assert_allclose(sums_of_rows(indicator(codes), values, values > 0.5), expected)
