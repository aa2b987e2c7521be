"""The rules that choose the bins, just on each side of their thresholds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import Curves, LVPCAWarning
from lvpca_ref._base.spikes import noise_edge
from lvpca_ref._mean.centring import centre
from lvpca_ref._resolution import choice, refinement
from lvpca_ref._resolution.bins import Resolution
from lvpca_ref._resolution.choice import initial_grid, refined_grid
from lvpca_ref._resolution.refinement import (
    _approximation_error,
    _count_signal_directions,
    _directions,
    graded,
    refine,
)

pytestmark = pytest.mark.filterwarnings("error")


def grids(*sizes):
    return tuple(np.arange(float(size)) for size in sizes)


def bins(*sizes, periodic=False):
    return Resolution(grids(sum(sizes)), np.cumsum([0, *sizes[:-1]]), periodic)


@pytest.mark.parametrize(
    ("sizes", "points"),
    [
        ([512], [512]),
        ([513], [100]),
        ([275] * 4, [275] * 4),
        ([276, 275, 275, 275], [75] * 4),
        ([200] * 7, [42] * 7),
        ([200] * 10, [32] * 10),
        ([45] * 30, [45] * 30),
        ([46] * 24 + [16], [32] * 24 + [16]),  # The bins are 70% of the points.
        ([46] * 30, [32] * 30),
    ],
)
def test_auto_gives_long_curves_300_bins_and_a_variate_32_to_100(sizes, points):
    assert list(initial_grid(grids(*sizes), "auto", False, "", True).points) == points


@pytest.mark.parametrize(
    ("resolution", "setting", "automatic", "points"),
    [("full", "", True, 600), ("auto", "x", True, 600), ("auto", "", False, 600), (4, "", False, 4)]
    + [(600, "x", True, 600)],
)
def test_the_settings_come_before_the_size(resolution, setting, automatic, points):
    assert initial_grid(grids(600), resolution, False, setting, automatic).points == (points,)


def test_a_number_of_bins_that_cannot_be_used_is_refused_or_pointed_out():
    for wrong in (3, 10.0, "fine"):
        with pytest.raises(ValueError, match="resolution must be"):
            initial_grid(grids(9), wrong, False, "", True)
    with pytest.warns(LVPCAWarning, match="not used, because a setting needs every point"):
        assert not initial_grid(grids(9), 8, False, "a setting", True).reduced


@pytest.mark.parametrize(
    ("limit", "found", "resolved", "allowed", "result"),
    [
        (4000, 2800, True, 2800, 2800),
        (4000, 2801, True, 2800, 4000),
        (4000, 100, False, 2800, 4000),
        (3999, 2801, True, 1510, 2801),
        (1000, 100, True, 800, 100),
    ],
)
def test_all_points_are_used_if_bins_do_not_pay_and_the_limit_allows(
    monkeypatch, limit, found, resolved, allowed, result
):
    def refine(grid, centred, counts, max_bins):
        assert max_bins == allowed
        return Resolution(grid.data_times, np.arange(found)), resolved

    monkeypatch.setattr(choice, "refine", refine)
    assert refined_grid(bins(*[400] * 10), None, [], None, limit).points == (result,)


def test_detail_beyond_the_limit_is_pointed_out(monkeypatch):
    monkeypatch.setattr(choice, "refine", lambda grid, *others: (grid, False))
    with pytest.warns(LVPCAWarning, match="detail that 2 bins cannot resolve"):
        refined_grid(bins(5, 5), None, [], None, 9)


def test_a_bin_starts_where_the_point_weights_jump_by_over_a_tenth(monkeypatch):
    monkeypatch.setattr(choice, "refine", lambda grid, *others: (grid, True))
    weights = np.repeat([0, 1, 10, 11, 20, 18, 20, 0], 3)  # Their mean is 10.
    assert refined_grid(bins(24), None, [], weights, 9).starts.tolist() == [0, 6, 12, 15, 21]


@pytest.mark.parametrize(
    ("sizes", "periodic", "expected"),
    [
        ([2, 6, 2], False, [2, 6, 2]),
        ([2, 7, 3], False, [2, 3, 4, 3]),
        ([3, 7, 2], False, [3, 3, 4, 2]),
        ([1, 16], False, [1, 2, 2, 4, 8]),
        ([2, 4, 8], False, [2, 4, 8]),
        ([2, 4, 8], True, [2, 4, 4, 4]),
    ],
)
def test_no_bin_stays_over_three_times_as_long_as_its_neighbour(sizes, periodic, expected):
    assert graded(bins(*sizes, periodic=periodic))._sizes.tolist() == expected


def test_grading_stops_at_single_points_and_at_the_end_of_a_variate():
    times = np.array([0, 0.1, 0.2, 10, 20, 30])
    assert graded(Resolution((times,), np.array([0, 1, 2, 4]))).starts.tolist() == [0, 1, 2, 3, 4]
    assert graded(Resolution(grids(2, 16), np.array([0, 1, 2, 10]))).points == (2, 2)


def test_bins_are_halved_worst_first_while_their_error_is_above_one(monkeypatch):
    def error(grid, *level):
        return np.select([grid.starts == 8, grid.starts == 16], [5, 2], 1) * (grid._sizes > 2)

    monkeypatch.setattr(refinement, "_directions", lambda *arguments: [()])
    monkeypatch.setattr(refinement, "_approximation_error", error)
    for max_bins, sizes, resolved in (
        (3, [8, 8, 8], False),
        (4, [8, 4, 4, 8], False),
        (9, [4, 4, 2, 2, 4, 2, 2, 4], True),
    ):
        grid, enough = refine(bins(8, 8, 8), None, [1], max_bins)
        assert (grid._sizes.tolist(), enough) == (sizes, resolved)
    monkeypatch.setattr(
        refinement, "_approximation_error", lambda grid: np.full(len(grid.starts), 2)
    )
    assert refine(bins(3, 2), None, [1], 9)[0].points == (5,)


def statistics(x, w):
    """The sum of squares of x, and the most of it that one step, or one point, explains."""
    steps = [
        sum((w[part] @ x[part]) ** 2 / w[part].sum() for part in (slice(k), slice(k, None)))
        for k in range(1, len(x))
    ]
    return w @ x**2, np.array([*steps, 0]), w * x**2


def test_the_error_of_a_bin_is_its_significant_loss_over_its_share_of_the_tolerance():
    rng, sizes = np.random.default_rng(0), [16, 15, 40, 4, 1]
    grid = Resolution((np.cumsum(rng.uniform(0.8, 1.2, 76)),), np.cumsum([0, *sizes[:-1]]))
    w, errors = grid._weights, rng.normal(size=(76, 5))
    residual = np.eye(76) - (grid._interpolation @ grid._average).toarray()
    t, spikes = np.arange(76), np.isin(np.arange(76), [5, 20, 50, 73])
    for shape in ((-1.0) ** t, np.sign(np.sin(t / 2.1)), spikes, np.sin(t / 1.3) + 4 * spikes):
        # Amplitudes 1% apart, so that each test is seen on both sides of its threshold.
        directions = shape[:, None] * np.geomspace(0.5, 12, 320)
        expected = np.zeros((320, 5))
        for b, (start, size) in enumerate(zip(grid.starts[:4], sizes, strict=False)):
            at = slice(start, start + size)
            null = [statistics(x, w[at]) for x in (residual @ errors)[at].T]
            totals, steps, squares = map(np.array, zip(*null, strict=True))
            total, step, square = (
                np.max(x) * np.geomspace(0.5, 12, 320) ** 2
                for x in statistics((residual @ shape)[at], w[at])
            )
            excess = total - totals.mean()
            expected[:, b] = np.max(
                [
                    excess * (size >= 16) * (excess > 6 * totals.std()),
                    np.maximum(step, excess) * (step > 22 * steps.mean()),
                    np.maximum(square, excess) * (square > 36 * squares.mean()),
                ],
                axis=0,
            )
        expected /= 0.004**2 * (w @ directions**2)[:, None] / 5
        found = [_approximation_error(grid, x[:, None], errors) for x in directions.T]
        assert_allclose(found, expected, atol=1e-9)
        both = _approximation_error(grid, directions[:, [0, -1]], errors)
        assert_allclose(both, expected[[0, -1]].max(axis=0), atol=1e-9)


EDGE = noise_edge(50, 100) * 3


@pytest.mark.parametrize(
    ("sizes", "count", "expected"),
    [
        ([], 1, 0),
        ([2.0] + [1] * 8, 1, 0),
        ([2.1] + [1] * 8, 1, 1),
        ([1.0] * 8, 1, 1),  # Fewer than the 1 + 8 that were followed: there are no more curves.
        ([4.01 * EDGE] * 10, 2, 2),
        ([4 * EDGE] * 10, 2, 0),
        ([1000, 11, 10] + [1] * 6, 1, 2),
        ([1000, 3, 3, 3] + [1] * 7, 3, 3),
        ([1, 1e-9, 1e-11], 3, 2),
    ],
)
def test_directions_count_if_they_stand_above_the_noise_and_matter(sizes, count, expected):
    assert _count_signal_directions(np.array(sizes), count, 50, 100, 3.0) == expected


def two_levels(noise=0.01):
    rng, t = np.random.default_rng(1), np.linspace(0, 1, 60)
    Y = rng.normal(size=(30, 1, 1, 1)) * np.sin(3 * t) + rng.normal(size=(30, 3, 1, 1)) * np.cos(
        9 * t
    )
    return Y + noise * rng.normal(size=Y.shape)


def test_the_directions_are_the_leading_singular_vectors_of_each_level():
    Y, weights = two_levels(), np.linspace(0.2, 1.8, 60)
    Y[0, 0] = np.nan
    centred = centre(Y, False)
    means = np.nanmean(centred.residuals, axis=1, keepdims=True) + 0 * centred.residuals
    for (Z, errors), part in zip(
        _directions(centred, weights, [1, 1]), (means, centred.residuals - means), strict=True
    ):
        rows = np.nan_to_num(part).reshape(90, 60)
        scores = np.linalg.svd(rows * np.sqrt(weights))[0][:, : Z.shape[1]]
        assert_allclose(np.abs(Z), np.abs(rows.T @ scores), atol=1e-4)
        # Contrasts of unit length that are orthogonal to the scores leave the noise alone.
        assert errors.shape == (60, 24) and errors.std() == pytest.approx(0.01, rel=0.1)


def test_a_point_that_half_the_curves_have_is_scaled_to_all_of_them():
    Y = two_levels()[:15, :1].repeat(2, axis=0)
    whole = _directions(centre(Y), np.ones(60), [1])[0][0]
    Y[::2, 0, 0, 7] = np.nan
    found, errors = _directions(centre(Y), np.ones(60), [1])[0]
    assert_allclose(np.abs(found[7, 0]), np.abs(whole[7, 0]), rtol=0.05)


def test_smooth_curves_leave_the_bins_as_they_are_though_they_are_noisy():
    rng = np.random.default_rng(2)
    Y = rng.normal(size=(60, 1, 1, 1)) * np.arange(60) + rng.normal(size=(60, 1, 1, 60))
    assert refine(bins(20, 20, 20), centre(Y), [1], 60)[0].points == (3,)


def test_a_step_gets_a_bin_edge_whatever_the_order_of_the_curves():
    rng = np.random.default_rng(3)
    Y = rng.normal(size=(40, 1, 1, 1)) * (np.arange(256) >= 101) + 0.02 * rng.normal(
        size=(40, 1, 1, 256)
    )
    found = [refine(bins(*[32] * 8), centre(Curves(x)), [1], 99)[0].starts for x in (Y, Y[::-1])]
    assert 101 in found[0] and found[0][-2:].tolist() == [192, 224]
    assert found[0].tolist() == found[1].tolist()


def test_the_last_direction_is_the_yardstick_of_the_noise():
    assert _count_signal_directions(np.array([2.1] + [1.5] * 7 + [1]), 1, 50, 100, 3.0) == 1


def test_the_test_against_noise_gets_each_levels_degrees_of_freedom(monkeypatch):
    calls = []
    monkeypatch.setattr(refinement, "_NULL_DRAWS", 2000)  # They are estimated from the draws.
    monkeypatch.setattr(refinement, "_count_signal_directions", lambda *x: calls.append(x) or 0)
    assert _directions(centre(two_levels()), np.ones(60), [1, 2]) == []
    assert [(len(sizes), count, n) for sizes, count, _, n, _ in calls] == [(9, 1, 60), (10, 2, 60)]
    assert [call[2] for call in calls] == pytest.approx([29, 58], rel=0.02)


def test_points_of_little_weight_do_not_decide_the_directions():
    rng, weights = np.random.default_rng(4), np.repeat([1e-6, 2], 30)
    Y = np.hstack([10 * rng.normal(size=(40, 30)), np.outer(rng.normal(size=40), np.ones(30))])
    centred = centre(Y[:, None, None])
    directions = _directions(centred, weights, [1])[0][0]
    assert_allclose(np.abs(directions[30:, 0]), np.linalg.norm(centred.rows[:, 30]), rtol=1e-4)
