"""Averaging in bins and standardizing, and repeating both on new curves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import Curves, LVPCAWarning
from lvpca_ref._data import binning, preparation
from lvpca_ref._data.binning import find_binning
from lvpca_ref._data.preparation import (
    Preparation,
    binned,
    divided,
    find_binnings,
    onto_grids,
    resampled,
    standard_deviations,
)

pytestmark = pytest.mark.filterwarnings("error")

nan = np.nan
UNEVEN = np.array([1.0, 2, 3, 5, 9, 10, 13])
WIDTHS = np.array([1, 1, 1.5, 3, 2.5, 2, 3])


@pytest.mark.parametrize("chunk", [1, 14, 10**6])
def test_complete_curves_are_averaged_over_runs_of_points_by_cell_width(monkeypatch, chunk):
    monkeypatch.setattr(binning, "_VALUES_PER_CHUNK", chunk)
    rows = np.random.default_rng(0).normal(size=(5, 7))
    A = np.eye(3)[[0, 0, 1, 1, 2, 2, 2]].T * WIDTHS
    A /= A.sum(axis=1, keepdims=True)
    found = find_binning(rows, UNEVEN, 3)
    assert_allclose(found.grid, A @ UNEVEN)
    assert_allclose(found.edges, [2.5, 7])
    assert_allclose(found.mean, rows.mean(axis=0))
    assert_allclose(found.apply(rows, UNEVEN), rows @ A.T)


def test_a_gap_does_not_move_a_curve_that_is_the_mean_plus_a_constant():
    t, offsets = np.arange(6.0), np.array([[0.0], [10], [-4], [1], [5]])
    rows = t**2 + offsets
    rows[1, 0] = rows[2, 2] = rows[3, 3:] = rows[:, 4] = rows[4, :2] = nan
    expected = [5 / 3, 17] + offsets
    expected[3, 1] = nan
    assert_allclose(find_binning(rows, t, 2).apply(rows, t), expected)


def test_curves_with_their_own_times_get_bins_of_equal_width_and_empty_ones_are_dropped():
    rows = np.full((4, 7), nan)
    rows[[0, 1, 2, 0, 1, 2, 0], range(7)] = [3, 5, 1, 7, 20, 30, 40]
    found = find_binning(rows, UNEVEN, 6)  # The edges are 1, 3, 5, ..., 13.
    assert_allclose(found.grid, [2, 4, 6, 10, 12])
    assert_allclose(found.edges, [3, 5, 9, 11])
    # In a bin with several curves, the mean is on the line through the bins' 4, 1, 7, 25 and 40.
    assert_allclose(found.mean, [4, 4, 1, 7, 20.5, 25, 40])
    assert_allclose(found.apply(rows, UNEVEN)[1], [5, nan, nan, 20 + 2.25, nan])


@pytest.mark.parametrize(
    ("t", "curves", "first_edge"),
    [(UNEVEN[:6], 3, 5.5), (UNEVEN[:6], 2, 4), (np.arange(5.0), 3, 1.5)],
)
def test_times_are_a_curves_own_if_uneven_and_held_by_under_half_of_them(t, curves, first_edge):
    rows = np.where(np.arange(len(t)) % curves == np.arange(curves + 1)[:, None], 1.0, nan)
    assert find_binning(rows, t, 2).edges.tolist() == [first_edge]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([[1, nan, nan], [3, nan, nan], [nan, 8, nan], [nan, 12, nan]], [6, 6, 6]),
        ([[1, 5, nan], [3, nan, nan], [nan, nan, 9], [nan, nan, 1]], [4, 4, 4]),
        ([[1, 5, nan], [3, nan, nan], [nan, 7, nan]], [7 / 3, 19 / 3, 19 / 3]),
    ],
)
def test_a_bin_has_one_mean_unless_over_half_of_its_curves_have_each_point(rows, expected):
    mean = find_binning(np.array(rows), np.arange(3.0), 1).mean
    assert_allclose(mean - (mean[0] - expected[0]) * (len(rows) == 3), expected, atol=1e-4)


def test_a_bin_without_values_stays_missing():
    rows, t = np.array([[1, nan, nan, nan, 2, 4], [nan, 3, nan, nan, 4, 6]]), np.arange(6.0)
    # The mean is 2 at time 0 and 2.25 at time 1, on its way to 4 at time 4.5.
    assert_allclose(find_binning(rows, t, 3).apply(rows, t), [[1.125, nan, 3], [2.875, nan, 5]])
    assert np.isnan(find_binning(rows * nan, t, 3).apply(rows, t)).all()


def curves_on(*times, values=None):
    n = sum(map(len, times))
    values = np.random.default_rng(1).normal(size=(4, 1, n)) if values is None else values
    return Curves(np.reshape(values, (-1, 1, n)), times=times, value_unit="V")


def test_only_variates_with_too_many_points_are_binned_and_new_times_follow_the_bins():
    curves = curves_on([0, 1], [0, 1, 2, 3], values=[[5, 6, 0, 1, 2, 3]] * 2)
    binnings = find_binnings(curves, 2)
    assert list(binnings) == ["2"] and binned(curves, {}) is curves
    with pytest.warns(LVPCAWarning, match="The 1 outside"):
        new = binned(curves_on([0, 1], [0.25, 1.5, 9], values=[7, 8, 1.25, 3.5, 99]), binnings)
    assert_allclose(new.rows, [[7, 8, 0.5 + 1, 2.5 + 2]])
    assert_allclose(np.concatenate(new.times), [0, 1, 0.5, 2.5])


def test_values_off_a_grid_move_to_the_nearest_point_along_the_mean():
    grid, curves = np.array([2.0, 4, 8]), curves_on([2, 8], [2.9, 6.1], values=[1, 2, 3, 4])
    assert_array_equal(onto_grids(curves, "123", [grid] * 3).rows, [[1, 2, 3, nan, 4]])
    moved = onto_grids(curves, "12", [grid] * 2, mean=np.array([0, 0, 0, 20, 40, 80.0]))
    assert_allclose(moved.rows, [[1, 2, 3 - 9, nan, 4 + 19]])


def test_new_curves_are_resampled_onto_the_grid_of_the_first():
    plans = {}
    first = resampled(curves_on([0, 1, 5, 6], values=[1, 3, nan, 7]), 3, "nearest", plans)
    assert_array_equal(first.rows, [[2, nan, 7]])
    second = resampled(curves_on([2.9, 5], values=[4, 5]), None, "smooth", plans)
    assert_array_equal([second.rows[0], second.times[0]], [[nan, 4, 5], [0, 3, 6]])


@pytest.mark.parametrize("chunk", [1, 8, 10**6])
def test_a_variates_scale_is_the_root_of_its_variance_averaged_over_time(monkeypatch, chunk):
    monkeypatch.setattr(preparation, "_VALUES_PER_CHUNK", chunk)
    values = np.random.default_rng(2).normal(size=(4, 9))
    values[0, 3] = nan
    curves, variances = curves_on([0, 1], UNEVEN, values=values), np.nanvar(values, axis=0, ddof=1)
    expected = np.sqrt([variances[:2].mean(), np.average(variances[2:], weights=WIDTHS)])
    assert standard_deviations(curves) == pytest.approx(dict(zip("12", expected, strict=True)))
    scaled = divided(curves, {"2": 4.0})
    assert_array_equal(scaled.rows, values / np.repeat([1, 4], [2, 7]))
    assert (scaled.value_unit, divided(curves, {}).value_unit) == (None, "V")


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_variation_within_rounding_cannot_be_standardized(scale):
    def curves(step):
        return curves_on([0, 1], values=scale * np.array([[1, nan], [1 + step, nan]]))

    assert standard_deviations(curves(1e-12))["1"] == pytest.approx(
        scale * 1e-12 / 2**0.5, rel=1e-3
    )
    for constant in (curves(1e-15), curves_on([0, 1], values=np.zeros((2, 2)))):
        with pytest.raises(ValueError, match="does not vary"):
            standard_deviations(constant)


def test_a_preparation_comes_back_from_json_with_its_missing_values():
    curves, plans = curves_on(range(4), values=[[1, 2, nan, nan]] * 2), {}
    resampled(curves_on(range(4)), 3, "smooth", plans)
    text = Preparation("s", 4.0, plans, find_binnings(curves, 2), {"1": 2.0}).to_json()
    back = Preparation.from_json(text)
    assert "NaN" not in text and (back.day_start, back.divisors) == (4, {"1": 2})
    assert_array_equal(back.binnings["1"].level, [1.5, nan])
    assert_array_equal(back.resamplings["1"].mean, plans["1"].mean)
    with pytest.raises(ValueError, match="JSON"):
        Preparation(divisors={"1": nan}).to_json()


def test_a_point_that_one_curve_has_gets_that_value_less_the_curves_offset():
    rows = np.array([0.0, 1, 9]) + np.array([[4], [0], [-1]])
    rows[1:, 2] = nan
    assert_allclose(np.diff(find_binning(rows, np.arange(3.0), 1).mean), [1, 8])
