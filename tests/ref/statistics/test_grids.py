"""Weights and roughness on uneven grids, and bins and splines, against their formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from lvpca_ref import Curves, steps
from lvpca_ref.steps import quadrature_weights, roughness_matrix

from ..inputs import orthonormal, positive, white

pytestmark = pytest.mark.filterwarnings("error")
nan = np.nan

UNEVEN = np.array([1.0, 2, 3, 5, 9, 10, 13])
WIDTHS = np.array([1, 1, 1.5, 3, 2.5, 2, 3])


def test_weights_are_cell_widths_of_mean_one_and_a_single_point_is_average():
    weights = quadrature_weights([[0, 1, 4], [7], [0, 4.5]])
    assert_allclose(weights, np.array([1, 2, 3, 3, 4.5, 4.5]) / 3)
    assert quadrature_weights([[5]]).tolist() == [1]
    assert quadrature_weights([[0, 2], [0, 4]]).tolist() == pytest.approx([2 / 3] * 2 + [4 / 3] * 2)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("t", [[0, 1, 4], [0, 2, 3, 7, 13]])
def test_roughness_sums_the_squared_curvature_of_the_parabolas_through_three_points(t, periodic):
    t, f = np.array(t, dtype=float), np.random.default_rng(0).normal(size=len(t))
    period = np.ptp(t) + (t[1] - t[0] + t[-1] - t[-2]) / 2
    x, y = (np.append(t, t[:2] + period), np.append(f, f[:2])) if periodic else (t, f)
    x = x / (period / len(t))
    expected = sum(
        (2 * np.polyfit(x[a : a + 3], y[a : a + 3], 2)[0]) ** 2 * (x[a + 2] - x[a]) / 2
        for a in range(len(x) - 2)
    )
    D = roughness_matrix([t], True) if periodic else roughness_matrix([t])
    assert f @ D @ f == pytest.approx(expected)


def test_two_points_have_no_roughness():
    assert_array_equal(roughness_matrix([[0, 1]], periodic=True).toarray(), np.zeros((2, 2)))


def test_in_the_geometry_products_and_penalties_are_weighted_sums_of_plain_values():
    times = [np.array([0, 1, 3, 7.0]), np.array([0, 4, 5.0])]
    geometry = steps.Geometry(times, None, [2, 3], np.arange(1.0, 8))
    w, v, K = steps.quadrature_weights(times), orthonormal(1, 7)[0], positive(7)
    f = geometry.to_curves(v[None])[0] / np.sqrt(7)
    assert w @ f**2 == approx(1)
    roughness = f @ steps.roughness_matrix(times) @ f
    assert v @ geometry.smooth(geometry.weigh(K), 2) @ v == approx(
        (w * f) @ K @ (w * f) - 2 * roughness
    )
    norms = np.sqrt([w[:4].sum() * (w * f**2)[:4].sum(), w[4:].sum() * (w * f**2)[4:].sum()])
    expected = 5 * (norms @ [2, 3]) ** 2 + 7 * (np.arange(1, 8) * w @ abs(f)) ** 2
    assert geometry.penalty(5, 7).value(np.outer(v, v)) == approx(expected)
    assert geometry.variate_costs @ [np.linalg.norm(v[:4]), np.linalg.norm(v[4:])] == approx(
        norms @ [2, 3]
    )


@pytest.mark.parametrize("D", [[[1.0, 0.5], [0, 1]], [[1.0, 0], [0, -0.5]]])
def test_a_roughness_must_be_symmetric_and_positive(D):
    with pytest.raises(ValueError, match="symmetric and positive"):
        steps.Geometry([np.arange(2.0)], np.array(D))


def test_complete_curves_are_averaged_over_runs_of_points_by_cell_width():
    rows, A = white(5, 7), np.eye(3)[[0, 0, 1, 1, 2, 2, 2]].T * WIDTHS
    A /= A.sum(axis=1, keepdims=True)
    found = Curves(rows[:, None], times=[UNEVEN]).bin(3)
    assert_allclose(found.times[0], A @ UNEVEN)
    assert_allclose(found.rows, rows @ A.T)


def test_a_gap_does_not_move_the_bins_of_a_curve_that_is_the_mean_plus_a_constant():
    t, offsets = np.arange(6.0), np.array([[0.0], [10], [-4], [1], [5]])
    rows = t**2 + offsets
    rows[1, 0] = rows[2, 2] = rows[3, 3:] = rows[:, 4] = rows[4, :2] = nan
    expected = [5 / 3, 17] + offsets
    expected[3, 1] = nan
    assert_allclose(Curves(rows[:, None], times=[t]).bin(2).rows, expected)


def test_curves_with_their_own_times_get_bins_of_equal_width_and_empty_ones_are_dropped():
    rows = np.full((4, 7), nan)
    rows[[0, 1, 2, 0, 1, 2, 0], range(7)] = [3, 5, 1, 7, 20, 30, 40]
    found = Curves(rows[:, None], times=[UNEVEN]).bin(6)  # The edges are 1, 3, 5, ..., 13.
    assert_allclose(found.times[0], [2, 4, 6, 10, 12])
    assert np.isnan(found.rows[1]).tolist() == [False, True, True, False, True]


def test_a_variates_scale_is_the_root_of_its_variance_averaged_over_time():
    values = white(4, 9)
    values[0, 3] = nan
    variances = np.nanvar(values, axis=0, ddof=1)
    scales = np.sqrt([variances[:2].mean(), np.average(variances[2:], weights=WIDTHS)])
    found = Curves(values[:, None], times=[[0, 1], UNEVEN], value_unit="V").standardize()
    assert_allclose(found.rows, values / scales.repeat([2, 7]))
    assert found.value_unit is None


def on_a_grid(curve, t, y, **options):
    frame = pd.DataFrame({"subject": curve, "time": t, "value": y})
    return Curves.from_frame(frame, replicate=None, variate=None, **options)


def cardinal_splines(t, start, stop, size):
    u = np.abs(((t - start) / (stop - start) * (size - 3))[:, None] - np.arange(-1, size - 1))
    return (np.maximum(2 - u, 0) ** 3 - 4 * np.maximum(1 - u, 0) ** 3) / 6


def p_splines(bases, ys):
    """The coefficients of each curve and their smoothing parameter, by pooled GCV."""
    differences = np.diff(np.eye(bases[0].shape[1]), 2, axis=0)
    penalty = differences.T @ differences

    def solvers(strength):
        return [np.linalg.solve(B.T @ B + strength * penalty, B.T) for B in bases]

    def gcv(strength):
        hats = [B @ S for B, S in zip(bases, solvers(strength), strict=True)]
        rss = sum(np.sum((y - H @ y) ** 2) for H, y in zip(hats, ys, strict=True))
        return rss / sum(len(H) - np.trace(H) for H in hats) ** 2

    best = min(10 ** np.arange(-4, 7.1, 0.25), key=gcv)
    return np.array([S @ y for S, y in zip(solvers(best), ys, strict=True)]), best


def test_smoothing_fits_p_splines_to_the_mean_and_then_to_the_deviations():
    rng, curve = np.random.default_rng(1), np.arange(3).repeat(15)
    t = np.sort(rng.uniform(1, 3, (3, 15))).ravel()
    y = np.sin(4 * t) + (curve - 1) * np.cos(3 * t) + 0.3 * rng.normal(size=45)
    B = cardinal_splines(t, t.min(), t.max(), 11)
    mean = p_splines([B], [y])[0][0]
    deviations = p_splines(np.split(B, 3), np.split(y - B @ mean, 3))[0]
    found = on_a_grid(curve, t, y, n_points=9)
    expected = (mean + deviations) @ cardinal_splines(found.times[0], t.min(), t.max(), 11).T
    assert_allclose(found.rows, expected, atol=1e-4)


def test_smoothing_leaves_the_middle_of_a_long_gap_missing():
    t = np.r_[10:20, 41:51].astype(float)
    found = on_a_grid(0, t, t, n_points=41).rows[0]
    assert np.isnan(found[20])
    assert_allclose(found[np.r_[:10, 31:41]], t, atol=1e-4)


def test_averaging_takes_the_means_of_equal_bins():
    found = on_a_grid(
        [0, 0, 0, 1, 1], [0, 1, 2, 4, 6], [1, 3, 8, 6, 0.0], n_points=3, align="average"
    )
    assert_array_equal(found.times[0], [1, 3, 5])
    assert_array_equal(found.rows, [[2, 8, nan], [nan, nan, 3]])


@pytest.mark.parametrize(("n_points", "align"), [(1, "smooth"), (None, "average"), (5, "linear")])
def test_a_bad_alignment_is_refused(n_points, align):
    with pytest.raises(ValueError, match="n_points|align must"):
        on_a_grid(0, [0, 1, 2], 1.0, n_points=n_points, align=align)
