"""When a curve or a subject is called an outlier, and what the note then says."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from lvpca_ref import steps
from lvpca_ref._components import diagnostics, outliers
from lvpca_ref._components.outliers import Directions, Outlier, find_outliers

from .inputs import ABOVE, BELOW, white

n = 6  # Too few points for the test of scale, which would come first.
AXES = np.eye(n)


def alternating(count, first=None):
    """Rows along the first axis, of size 1 and mean 0, after those that are given."""
    return np.outer(np.append(first or [], (-1.0) ** np.arange(count)), AXES[0])


def found_in(rows, *levels):
    levels = levels or [Directions("curve", AXES[:1], np.arange(len(rows)))]
    return [np.flatnonzero(each.curves).tolist() for each in find_outliers(rows, levels)]


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
@pytest.mark.parametrize(("count", "n_vectors"), [(20, 1), (20, 2), (4, 1)])
def test_a_curve_is_an_outlier_beyond_the_bonferroni_limit_of_a_t_with_five_df(
    count, n_vectors, factor
):
    quantile = stats.t.isf(0.01 / n_vectors / (count + 1) / 2, min(5, count - 1))
    # The standard error of a new value's distance from the mean, under a t of this variance.
    limit = quantile * np.sqrt(count / (count - 1) * (1 + 1 / count) / stats.t.var(5))
    level = Directions("curve", AXES[:n_vectors], np.arange(count + 1))
    assert found_in(alternating(count, [factor * limit]), level) == [[0]] * (factor > 1)


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_an_outlier_holds_a_quarter_of_the_variance(factor):
    rows = alternating(3000, [np.sqrt(factor * 1000 * 3001 / 3000)])
    rows[1:, 1] = 12  # So that it is not of gross size.
    found = find_outliers(rows, [Directions("curve", AXES[:1], np.arange(3001))])
    assert [each.share for each in found] == [approx(factor / (3 + factor))] * (factor > 1)


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_an_eighth_is_enough_for_a_curve_that_is_extreme_along_its_own_shape(factor):
    rows = alternating(100, [np.sqrt(factor * 100 / 7 * 101 / 100)])
    rows[0, 1] = 100
    found = find_outliers(rows, [Directions("curve", AXES[:1], np.arange(101))])
    assert [each.share for each in found] == [approx(factor / (7 + factor))] * (factor > 1)


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_an_outlier_has_twice_the_squared_size_of_a_typical_curve(factor):
    rows = alternating(20, [np.sqrt(factor * 2 * 901)])
    rows[1:, 1] = 30
    assert found_in(rows) == [[0]] * (factor > 1)


@pytest.mark.parametrize(
    ("bad", "good", "named"), [(3, 8, 3), (2, 6, 2), (3, 6, 0), (4, 30, 0), (1, 3, 0)]
)
def test_up_to_three_outliers_and_a_third_of_the_rest_are_found_together(bad, good, named):
    rows = alternating(good, [1000.0, -990, 980, -970][:bad])
    assert sorted(found_in(rows)) == [[k] for k in range(named)]


def two_level(scores):
    N, J = scores.shape
    subjects = np.arange(N * J) // J
    levels = (
        Directions("subject", AXES[1:2], subjects),
        Directions("curve", AXES[:1], np.arange(N * J)),
    )
    return np.outer(scores, AXES[0]), *levels


def test_of_two_curves_the_one_further_from_all_others_is_named():
    for place in (0, 1):
        scores = np.tile([1.0, -1], (12, 1))
        scores[0, place] = 200
        assert found_in(*two_level(scores)) == [[place]]


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_a_subject_of_eight_curves_is_judged_by_its_mean_square_without_heavy_tails(factor):
    scores = np.tile([1.0, -1], (12, 4))
    scores[0] *= factor * stats.t.isf(0.01 / 2 / 12 / 2, 11) * np.sqrt(88 / 87)
    rows, subjects, curves = two_level(scores)
    scores = outliers._Scores(curves, 0, rows[:, 0], [curves, subjects])
    found = scores.outliers(np.ones(96, dtype=bool), subjects.units, np.ones(96), 0.01 / 2)
    assert [np.flatnonzero(x).tolist() for x, _ in found] == [list(range(8))] * (factor > 1)


def test_a_levels_squares_are_its_units_means_after_the_higher_levels():
    a, b, x = np.arange(24) // 6, np.arange(24) // 2, white(24)
    levels = [Directions("", AXES[:1], units) for units in (np.arange(24), b, np.arange(24) % 2, a)]
    scores = outliers._Scores(levels[1], 0, x, levels)
    means = x.reshape(4, 3, 2).mean(axis=2)
    assert scores.squares(x == x).sum() == approx(
        np.sum((means - means.mean(1, keepdims=True)) ** 2)
    )
    assert [units.tolist() for units in scores.groupings] == [b.tolist(), a.tolist()]


def test_outlying_units_are_sought_from_the_components_level_upwards():
    units = [np.arange(24) // size for size in (1, 2, 6)]
    levels = [Directions("", AXES[:1], each) for each in units]
    assert np.array_equal(outliers._Scores(levels[0], 0, white(24), levels).groupings, units)


def scaled(sizes, J=2, P=7):
    """Subjects whose curves are one zigzag, times these sizes."""
    rows = np.outer(np.repeat(sizes, J), (-1.0) ** np.arange(P))
    return rows, [Directions("", AXES[:1], np.arange(len(rows)) // J)]


def on_another_scale(rows, levels):
    found = outliers._on_another_scale(rows, np.nanmean(rows**2, axis=1), levels)
    return [(np.flatnonzero(curves)[0], scale) for curves, scale in found]


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
@pytest.mark.parametrize("spread", [0, 0.5])
def test_another_scale_is_three_times_the_median_and_six_robust_sds(factor, spread):
    size = factor * max(3, np.exp(6 * spread / stats.norm.ppf(0.75)))
    rows, levels = scaled(5 * np.append(np.exp(spread * np.array([-1, -1, -1, 0, 0, 1])), size))
    assert on_another_scale(rows, levels) == [(12, approx(size))] * (factor > 1)


def test_another_scale_needs_five_subjects_seven_points_and_most_of_a_subjects_curves():
    assert on_another_scale(*scaled([1] * 600 + [10])) == [(1200, approx(10))]
    assert on_another_scale(*scaled([1, 1, 1, 1, 10])) and not on_another_scale(
        *scaled([1, 1, 1, 10])
    )
    assert not on_another_scale(*scaled([1, 1, 1, 1, 10], P=6))
    for J, small, named in ((2, 1, False), (3, 1, True), (3, 2, False)):
        rows, levels = scaled([1, 1, 1, 1, 10], J)
        rows[-small:] /= 10
        assert bool(on_another_scale(rows, levels)) == named


def test_another_scale_shows_in_both_the_values_and_their_second_differences():
    rows, levels = scaled([1.0] * 6, P=12)
    rows[:2] += 50
    assert not on_another_scale(rows, levels)
    rows += 100
    rows[2:4] = 100 + 10 * (rows[2:4] - 100)
    assert not on_another_scale(rows, levels)
    rows, levels = scaled([1.0] * 5 + [4], P=40)
    rows[-2:, 7:] = np.nan
    assert on_another_scale(rows, levels) == [(10, approx(4))]


TABLE = pd.DataFrame({"subject": list("aabbcc"), "group": list("xxxxyy"), "visit": list("121211")})


def note(rows, index=0, kept=1, scale=None, table=TABLE):
    outlier = Outlier(np.isin(np.arange(len(table)), rows), "subject", index, 0.4, scale)
    return diagnostics._outlier_note(outlier, kept, table)


def test_a_note_names_the_fewest_labels_the_component_and_the_way_out():
    assert note([2]) == (
        "The curve of subject 'b', visit '1' is far outside the others, and holds 40% of the "
        "variance of subject component 1. If that is an artefact, leave it out with "
        'curves.without(subject="b", visit="1") or --exclude subject=b,visit=1.'
    )
    whole = note([4, 5], index=1, scale=9.6)
    assert whole.startswith("The curves of subject 'c' are about 10 times as large")
    assert "what would be subject component 2, which was not kept" in whole and "them out" in whole
    assert note([5]).endswith("check row 5, counted from 0.")
    assert "**{'the id': 'a'}" in note([0], table=pd.DataFrame({"the id": list("ab")}))
    assert """**{'id': 'a"'}""" in note([0], table=pd.DataFrame({"id": ['a"', "b"]}))


def test_five_outliers_get_a_note_each_and_the_rest_share_one(monkeypatch):
    found = [Outlier(np.arange(9) == k, "one", 0, 0.3) for k in range(7)]
    monkeypatch.setattr(diagnostics, "find_outliers", lambda *_: found)
    rows = np.ones((9, n))
    rows[:7, :3] = 1e3  # The outliers must not pass for a difference of scale.
    level = diagnostics.FittedLevel("one", AXES[:1], AXES, np.arange(9))
    geometry, table = steps.Geometry([np.arange(3.0)] * 2), pd.DataFrame({"id": list("abcdefghi")})
    notes = diagnostics.diagnose(rows, table, [level], geometry, ["u", "v"])
    assert len(notes) == 6 and notes[-1] == "These are far outside the others too: id 'f'; id 'g'."


@pytest.mark.parametrize(("size", "kept", "searched"), [(8, 0, 1), (8, 5, 6), (8, 7, 6), (3, 3, 3)])
def test_the_search_covers_the_next_eigenvector_too_up_to_six(size, kept, searched):
    level = diagnostics.FittedLevel("", np.eye(size)[:kept], np.diag(9.0 - np.arange(size)), None)
    found = diagnostics._directions(level, steps.Geometry([np.arange(float(size))]))
    assert abs(found.vectors) == approx(np.eye(size)[:searched])


@pytest.mark.parametrize(
    ("sds", "sizes", "words"),
    [
        ([1, 3.1], [2, 2], "'b' varies 3 times as much as 'a' (in SD) and holds 91%"),
        ([1, 2.9], [2, 2], None),
        ([4, 1], [3, 8], "holds 86%"),
        ([4, 1], [3, 9], None),
        ([30, 31, 1], [2, 2, 1], "'b' varies 31 times as much as 'c'"),
        ([28, 29, 1], [2, 2, 1], None),
        ([0, 5, 4], [2, 2, 2], None),
        ([0, 5], [2, 2], None),
    ],
)
def test_unlike_scales_are_noted_at_thirty_times_or_at_three_times_and_85_percent(
    sds, sizes, words
):
    rows = np.tile(0.1 * np.repeat(sds, sizes), (3, 1))
    rows[0, 0] = np.nan
    notes = list(diagnostics._scale_notes(rows, sizes, "abc"))
    assert [words in each for each in notes] == [True] * bool(words)


@pytest.mark.parametrize(("sizes", "index"), [([0, 100], 1), ([7, 100], 0), ([3, 100], 1)])
def test_the_note_names_an_early_component_unless_a_later_one_is_far_more_affected(sizes, index):
    rows = np.pad(
        np.c_[np.tile([1.0, -1], 20), np.tile([0.1, 0.1, -0.1, -0.1], 10)], ((1, 0), (0, 6))
    )
    rows[0, :2] = sizes
    (found,) = find_outliers(rows, [Directions("curve", np.eye(8)[:2], np.arange(41))])
    assert found.index == index and found.scale > 3


def test_a_second_gross_curve_is_tested_along_its_own_shape_after_the_first_is_out():
    rows = alternating(100, [1e4, 5])
    rows[1, 1] = 100
    assert found_in(rows) == [[0], [1]]


def test_a_missing_label_is_not_used_for_curves_that_differ_in_it():
    table = pd.DataFrame({"ward": ["x", None, "x", "y"], "subject": list("aabb")})
    assert note([0, 1], table=table).startswith("The curves of subject 'a' are")


def test_the_scales_of_the_variates_are_compared_by_integrals():
    geometry = steps.Geometry([np.array([0, 1, 20.0]), np.array([0, 10, 20.0])])
    rows, table = np.tile([9.0, 1, 1, 0.1, 0.1, 0.1], (4, 1)), pd.DataFrame({"id": list("abcd")})
    level = diagnostics.FittedLevel("one", AXES[:1], AXES, np.arange(4))
    (found,) = diagnostics.diagnose(rows, table, [level], geometry, "uv")
    ratio = np.sqrt(np.average([81, 1, 1], weights=geometry.weights[:3]) / 0.01)
    assert f"'u' varies {ratio:.0f} times" in found
