"""Bands, intervals, ties and halves on examples small enough to work by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lvpca_ref import Curves
from lvpca_ref._data.design import Design
from lvpca_ref._inference.resampling.halves import find_halvings, take
from lvpca_ref._inference.resampling.intervals import (
    level_uncertainty,
    nan_uncertainty,
    t_quantile,
    ties_with_next,
)
from lvpca_ref._inference.resampling.matching import Matched, cosines, match
from lvpca_ref._inference.resampling.refit import LevelRefit


def fit(components=((1.0, 1, 1, 1),), **fields):
    components = np.array(components, dtype=float)
    ones = np.ones(len(components))
    values = {"eigenvalues": ones, "fve": ones / 4, "nuggets": 0 * ones, "dense": components}
    values |= {"dense_eigenvalues": ones, "next_eigenvalue": 0.0}
    return Matched(components, **{k: np.array(fields.get(k, x), float) for k, x in values.items()})


def uncertainty(whole, *halves):
    """With a quantile of 2, for two variates of one and three points."""
    pairs = [halves[k : k + 2] for k in range(0, len(halves), 2)]
    return level_uncertainty(whole, whole, pairs, 2.0, np.ones(4), [1, 3])


def test_the_degrees_of_freedom_combine_the_pairs_and_the_units():
    assert t_quantile(0.9, 6, 13) == pytest.approx(stats.t.ppf(0.95, 4))


def test_a_band_is_the_quantile_times_the_root_mean_square_deviation():
    whole = fit()
    level = uncertainty(whole, *(fit([[1, 1, 1, x]], dense=whole.dense) for x in (1.1, 0.3)))
    assert_allclose([level.lower, level.upper], [[[1, 1, 1, 0]], [[1, 1, 1, 2]]], atol=1e-12)


def test_an_outlying_half_counts_as_three_times_the_median_deviation():
    whole = fit()
    halves = [fit([[1 + x, 1, 1, 1]], dense=whole.dense) for x in (0.1, -0.1, 0.1, 50)]
    assert uncertainty(whole, *halves).upper[0, 0] == pytest.approx(1 + 2 * np.sqrt(0.12 / 4))


def test_the_unpenalized_band_counts_in_full_at_a_zero_and_is_capped_on_the_support():
    phi, dense = np.array([[0, 1.0, 1, 1]]), np.array([[0.1, 1, 1, 0.9]])
    halves = [
        fit(
            phi + sign * np.array([0, 0.1, 0.1, 0.1]),
            dense=dense + sign * np.array([1, 1, 0.12, 0]),
        )
        for sign in (1, -1)
    ]
    level = uncertainty(fit(phi, dense=dense), *halves)
    assert_allclose(level.lower, [[-1.9, 0.7, 0.76, 0.8]])
    assert_allclose(level.upper, [[2.1, 1.3, 1.24, 1.2]])


@pytest.mark.parametrize(
    ("nugget", "error", "expected"),
    [
        (1, 0.5, [2, 4 * np.exp(1 / 4)]),
        (-1, 0.5, [3, 5 * np.exp(1 / 5)]),
        (0, 3, [0, 4 * np.exp(6 / 4)]),
        (0, 1e6, [0, 4 * np.exp(30)]),
    ],
)
def test_an_eigenvalues_interval_includes_the_nugget_and_is_logarithmic_above(
    nugget, error, expected
):
    halves = [fit(eigenvalues=[4 + sign * error]) for sign in (1, -1)]
    assert_allclose(
        uncertainty(fit(eigenvalues=[4], nuggets=[nugget]), *halves).eigenvalues, [expected]
    )


@pytest.mark.parametrize(("fve", "expected"), [(0.1, [0, 0.3]), (0.9, [0.7, 1]), (1.1, [0.9, 1.1])])
def test_the_fve_interval_stays_within_0_and_1_but_holds_the_estimate(fve, expected):
    assert_allclose(uncertainty(fit(fve=[fve]), fit(fve=[fve + 0.1])).fve, [expected])


def test_selection_is_the_share_of_halves_and_agreement_the_median_cosine_of_whole_pairs():
    first, second, both = fit([[2, 0, 0, 0]]), fit([[0, 2, 0, 0]]), fit([[1.2, 0, 1.6, 0]])
    level = uncertainty(first, first, first, first, second, first, both, second)
    assert_allclose(7 * level.selected, [[5, 2, 1, 0]])
    assert_allclose(7 * level.variates_selected, [[5, 3]])
    assert_allclose(level.agreement, [0.6])
    assert np.isnan(uncertainty(first, second).agreement).all()


def test_tied_components_that_turn_within_their_span_agree_as_a_span():
    axes, values = 2 * np.eye(4)[:3], np.array([2, 9, 2.1])
    turned = np.array([[0.6, 0, 0.8], [0, 0.5, 0], [-0.8, 0, 0.6]]) @ axes
    halves = fit(axes, eigenvalues=values + [0.2, 0, 0]), fit(turned, eigenvalues=values)
    level = uncertainty(fit(axes, eigenvalues=values), *halves)
    assert level.ties == ((0, 2),)
    assert_allclose([level.agreement, level.span_agreement], [[0.6, 0.5, 0.6], [1, 0.5, 1]])


@pytest.mark.parametrize(("errors", "tied"), [(1.9, True), (2.1, False)])
def test_eigenvalues_tie_within_two_standard_errors_of_their_log_ratio(errors, tied):
    large, small = 5 * np.exp(0.1 * errors), 5.0
    fits = [
        fit(np.eye(4)[:2], eigenvalues=x, dense_eigenvalues=[0, x[0]], next_eigenvalue=x[1])
        for x in ([large, small], [1.3 * large, 1.2 * small], [large, 1.1 * small])
    ]
    assert uncertainty(*fits).ties == ((0, 1),) * tied
    assert ties_with_next(fits[0], fits[1:]) == [1] * tied


def test_small_eigenvalues_can_tie_with_the_next_unless_there_is_none():
    halves = [fit(dense_eigenvalues=[0.9], next_eigenvalue=0.1)]
    assert ties_with_next(fit(dense_eigenvalues=[0.5], next_eigenvalue=0.4), halves) == [0]
    assert ties_with_next(fit(dense_eigenvalues=[0.5]), halves) == []


def test_a_level_that_cannot_be_halved_has_nan_of_the_usual_shapes():
    empty, usual = vars(nan_uncertainty(1, [1, 3])), vars(uncertainty(fit(), fit(), fit()))
    for name, value in empty.items():
        assert np.shape(value) == np.shape(usual[name]) and np.isnan(value).all()


def test_cosines_use_the_quadrature_weights():
    assert cosines(np.array([[1.0, 1]]), np.array([[1.0, -1]]), np.array([1.5, 0.5])) == 0.5


def test_matching_maximizes_the_squared_cosines_and_keeps_the_eigenvalue_left_over():
    # The squares favour the diagonal, 0.49 against 0.32; the absolute cosines would not.
    found, values = np.array([[-0.7, 0.4], [0.4, 0], [0, 0]]) * 2**0.5, np.array([3, 2, 0.5])
    refit = LevelRefit(found[:2], values[:2], values[:2] / 10, values[:2] / 100, found, values)
    matched = match(refit, np.eye(2) * 2**0.5, np.ones(2))
    assert_allclose(matched.components, found[:2] * [[-1], [1]])
    assert_allclose([matched.fve, matched.nuggets], [[0.3, 0.2], [0.03, 0.02]])
    assert (matched.dense_eigenvalues.tolist(), matched.next_eigenvalue) == ([3, 2], 0.5)


def halvings(table, levels, covariates=(), keep_groups=False, **roles):
    curves = Curves.from_rows(np.zeros((len(table), 1, 3)), table, **roles)
    design = Design.of_formula(curves, levels)
    return find_halvings(design, np.ones(len(table), dtype=bool), covariates, keep_groups)


def test_a_level_is_halved_by_the_units_above_if_there_are_four():
    for sites, expected in ((4, ["site"]), (3, ["site", "site:mouse"])):
        mouse = np.arange(4 * sites) // 2
        found = halvings(pd.DataFrame({"site": mouse // 2, "mouse": mouse}), "site/mouse")
        assert [each.unit.name for each in found][: len(expected)] == expected
        assert (len(found) == 1) == (sites == 4)


def test_halves_are_balanced_on_covariates_that_are_constant_in_a_unit_and_repeat():
    mouse = np.arange(16) // 2
    table = pd.DataFrame({"mouse": mouse, "litter": mouse // 2, "sex": mouse // 4, "same": 0})
    table = table.assign(cage=np.minimum(mouse, 4), trial=(np.arange(16) + 1) // 8 % 2)
    (halving,) = halvings(table, "mouse", list(table)[1:])
    assert halving.describe() == "the 8 units of 'mouse', balanced by litter and sex"
    draws = [halving.draw(np.random.default_rng(seed))[0] for seed in range(6)]
    assert all(rows.reshape(4, 4).sum(axis=1).tolist() == [2] * 4 for rows in draws)
    assert len({rows.tobytes() for rows in draws}) > 1


@pytest.mark.parametrize(
    ("N", "holders", "balanced"),
    [(10, 1, False), (10, 2, True), (10, 4, True), (10, 5, False), (40, 15, True), (40, 16, False)],
)
def test_halves_are_balanced_on_a_replicate_that_few_units_have(N, holders, balanced):
    table = pd.DataFrame({"mouse": [*range(N), *range(N), *range(holders)]})
    table["visit"] = np.repeat([1, 2, 3], [N, N, holders])
    (halving,) = halvings(table, "mouse", subject="mouse", replicate="visit")
    assert [sorted(labels) for labels in halving.strata] == balanced * [
        [0] * (N - holders) + [1] * holders
    ]


def test_a_half_of_an_array_keeps_whole_subjects_under_their_names():
    curves = Curves(np.arange(18.0).reshape(3, 2, 1, 3), subjects=["a", "b", "c"])
    half = take(curves, np.repeat([True, False, True], 2))
    assert half.subjects == ("a", "c") and list(half.design.columns) == list(curves.design.columns)
    np.testing.assert_array_equal(half.values, curves.values[[0, 2]])


def test_ties_are_listed_from_the_largest_eigenvalues_down():
    values = np.array([9, 8.9, 2, 1.99])
    halves = [fit(np.eye(4), eigenvalues=values * [1.1, 1, 1.1, 1])]
    assert uncertainty(fit(np.eye(4), eigenvalues=values), *halves).ties == ((0, 1), (2, 3))
