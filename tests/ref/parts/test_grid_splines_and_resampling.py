"""Time grids, and moving curves from their own times onto one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import LVPCAWarning
from lvpca_ref._data.grid import check_grid, quadrature_weights, roughness_matrix
from lvpca_ref._data.resampling import (
    Resampling,
    check_alignment,
    even_grid,
    resample,
    within_range,
)
from lvpca_ref._data.splines import difference_penalty, spline_basis

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("times", [[], [[0, 1]], [0, 0], [1, 0], [0, np.inf], ["a"]])
def test_a_grid_must_be_a_list_of_increasing_numbers(times):
    with pytest.raises(ValueError, match="times must be"):
        check_grid(times)


def test_a_checked_grid_is_read_only():
    assert not check_grid([0.0, 0.1]).flags.writeable


def test_weights_are_cell_widths_of_mean_one_and_a_single_point_is_average():
    weights = quadrature_weights([[0, 1, 4], [7], [0, 4.5]])
    assert_allclose(weights, np.array([1, 2, 3, 3, 4.5, 4.5]) / 3)
    assert quadrature_weights([[5]]).tolist() == [1]
    assert quadrature_weights([[0, 2], [0, 4]]).tolist() == pytest.approx([2 / 3] * 2 + [4 / 3] * 2)


def test_spacings_within_a_millionth_count_as_equal():
    assert (quadrature_weights([[0, 1e3, 2e3 + 9e-4]]) == 1).all()
    assert (quadrature_weights([[0, 1e3, 2e3 + 2e-3]]) != 1).any()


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


def cardinal_splines(t, start, stop, size):
    u = np.abs(((t - start) / (stop - start) * (size - 3))[:, None] - np.arange(-1, size - 1))
    return (np.maximum(2 - u, 0) ** 3 - 4 * np.maximum(1 - u, 0) ** 3) / 6


def test_the_basis_is_the_cardinal_cubic_spline_and_constant_beyond_its_ends():
    t = np.linspace(1, 6, 23)
    assert_allclose(
        spline_basis(t, 2, 5, 7).toarray(), cardinal_splines(t.clip(2, 5), 2, 5, 7), atol=1e-14
    )
    c = np.array([1, 4, 2, 8, 5.0])
    assert c @ difference_penalty(5) @ c == 5**2 + 8**2 + 9**2


def test_an_alignment_other_than_smoothing_needs_a_grid_of_two_points():
    check_alignment(None, "smooth"), check_alignment(2, "nearest")
    for arguments in ((1, "smooth"), (None, "average"), (5, "linear")):
        with pytest.raises(ValueError, match="n_points|align must"):
            check_alignment(*arguments)


@pytest.mark.parametrize(
    ("align", "span", "expected"),
    [
        ("nearest", None, [2, 2.5, 3]),
        ("average", None, [13 / 6, 2.5, 17 / 6]),
        ("smooth", (1, 7), [2, 4, 6]),
    ],
)
def test_a_new_grid_has_the_ends_of_the_times_or_the_centres_of_bins(align, span, expected):
    assert_allclose(even_grid("x", np.array([3.0, 2]), 3, align, span).grid, expected)
    for t in ([], [2.0, 2.0]):
        with pytest.raises(ValueError, match="fewer than two times"):
            even_grid("x", np.array(t), 3, align, span)


def test_times_up_to_half_a_step_outside_the_grid_are_kept():
    grid, times = np.array([10.0, 12, 13, 17]), np.array([5, 8.9, 9, 19, 19.1, 25])
    with pytest.warns(LVPCAWarning, match="5 to 25, but .* from 10 to 17. The 4 outside"):
        assert within_range("x", times, grid).tolist() == [0, 0, 1, 1, 0, 0]
    assert within_range("x", times, grid, covered=times).all()
    assert within_range("x", np.array([9.5, 11.5]), np.array([10.0, 11])).all()
    with pytest.raises(ValueError, match="same unit"):
        within_range("x", times[:2], grid)
    with pytest.warns(LVPCAWarning, match="The 1 outside"):
        assert within_range("x", 100 + np.array([4e-5, 6e-5]), np.array([100.0]))[0]


@pytest.mark.parametrize(
    ("align", "expected"), [("nearest", [2, 8, np.nan]), ("average", [1, 5.5, np.nan])]
)
def test_values_are_averaged_at_the_nearest_point_and_an_edge_starts_a_bin(align, expected):
    curve, t, y = (
        np.array([0, 0, 0, 1, 1]),
        np.array([0, 1, 2.5, 4, 9]),
        np.array([1, 3, 8, 6, 0.0]),
    )
    with pytest.warns(LVPCAWarning, match="outside"):
        values = resample("x", Resampling(align, np.array([0.0, 2, 4])), curve, t, y, 3)[0]
    assert_array_equal(values, [expected, [np.nan, np.nan, 6], [np.nan] * 3])


def p_splines(bases, ys):
    """The coefficients of each curve and their smoothing parameter, by pooled GCV."""
    penalty = difference_penalty(bases[0].shape[1])

    def solvers(strength):
        return [np.linalg.solve(B.T @ B + strength * penalty, B.T) for B in bases]

    def gcv(strength):
        hats = [B @ S for B, S in zip(bases, solvers(strength), strict=True)]
        rss = sum(np.sum((y - H @ y) ** 2) for H, y in zip(hats, ys, strict=True))
        return rss / sum(len(H) - np.trace(H) for H in hats) ** 2

    best = min(10 ** np.arange(-4, 7.1, 0.25), key=gcv)
    return np.array([S @ y for S, y in zip(solvers(best), ys, strict=True)]), best


@pytest.mark.parametrize(("points", "size", "noise"), [(9, 11, 0.3), (70, 60, 0.1), (6, 8, 1)])
def test_smoothing_fits_p_splines_to_the_mean_and_then_to_the_deviations(points, size, noise):
    rng, curve = np.random.default_rng(1), np.arange(3).repeat(15)
    grid, t = np.linspace(1, 3, points), np.sort(rng.uniform(1, 3, (3, 15))).ravel()
    y = np.sin(4 * t) + (curve - 1) * np.cos(3 * t) + noise * rng.normal(size=45)
    B = cardinal_splines(t, 1, 3, size)
    mean = p_splines([B], [y])[0][0]
    deviations, strength = p_splines(np.split(B, 3), np.split(y - B @ mean, 3))
    values, plan = resample("x", Resampling("smooth", grid), curve, t, y, 3)
    known = ~np.isnan(values)
    expected = (mean + deviations) @ cardinal_splines(grid, 1, 3, size).T
    assert plan.strength == pytest.approx(strength) and known.mean() > 0.9
    assert_allclose(values[known], expected[known], atol=1e-4)
    alone = resample("x", plan, curve[:15], t[:15], y[:15], 1)[0]
    assert_allclose(alone[0], values[0])


def test_a_smoothed_curve_reaches_three_mean_gaps_or_half_a_step_from_its_values():
    curve, grid = np.array([0, 0, 0, 1, 1, 2]), np.arange(12.0)
    t = np.array([3.5, 3.75, 4.5, 8.5, 8.51, 6.8])
    values = resample("x", Resampling("smooth", grid), curve, t, 2 * t, 3)[0]
    assert [np.flatnonzero(~np.isnan(row)).tolist() for row in values] == [
        [2, 3, 4, 5, 6],
        [8, 9],
        [7],
    ]
    assert_allclose(values[0, 2:7], 2 * grid[2:7], atol=1e-4)
    assert values[2, 7] == 13.6  # A single value is moved, not smoothed.


def test_a_long_gap_within_a_curve_stays_missing():
    t, grid = np.array([*range(10, 20), *range(41, 51)], dtype=float), np.arange(10.0, 51)
    values = resample("x", Resampling("smooth", grid), np.zeros(20, dtype=int), t, t, 1)[0]
    assert grid[np.isnan(values[0])].tolist() == list(range(26, 35))  # The mean gap is 40 / 19.


def test_close_values_reach_the_nearest_point_only():
    t, grid = np.array([14.9, 15.0]), np.arange(10.0, 20, 2)
    values = resample("x", Resampling("smooth", grid), np.zeros(2, dtype=int), t - 0.5, t, 1)[0]
    assert grid[~np.isnan(values[0])].tolist() == [14]
