"""Effects, errors, bands and tests against closed forms. validation/effects.py has their rates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lvpca_ref import LVPCA, Curves

from .studies import fit, of_units, rows_of, said, table_of, values_of

NUMBERS = ["estimate", "std_error", "df", "lower", "upper"]


def test_a_balanced_design_gives_the_t_tests_of_the_subjects_means():
    table = table_of([6] * 10)
    Y = values_of(table)
    model, by_day = fit(Y, table, "group + day"), Y.reshape(10, 2, 3, -1).mean(axis=1)
    a, b = by_day[::2].mean(axis=1), by_day[1::2].mean(axis=1)
    for rows, expected in (
        (rows_of(model, "group[b]"), stats.ttest_ind(b, a)),
        (rows_of(model, "day[Sat]"), stats.ttest_rel(by_day[:, 1], by_day[:, 0])),
        (
            model.contrast({"day[Sat]": 1, "day[Sun]": -1}),
            stats.ttest_rel(by_day[:, 1], by_day[:, 2]),
        ),
    ):
        assert_allclose(rows["estimate"] / rows["std_error"], expected.statistic)
        assert_allclose(rows["df"], expected.df)


def test_a_group_of_one_takes_its_error_from_the_others():
    table = table_of([3] * 9).assign(group=lambda x: np.where(x.subject == 0, "b", "a"))
    Y = values_of(table)
    rows, means = rows_of(fit(Y, table, "group"), "group[b]"), Y.reshape(9, 3, -1).mean(axis=1)
    assert_allclose(rows["std_error"], means[1:].std(axis=0, ddof=1) * np.sqrt(1 + 1 / 8))
    assert_allclose(rows["df"], 7)


@pytest.mark.parametrize(("n", "copies"), [(1, 6), (12, 1)])
def test_the_band_is_pointwise_for_copies_of_a_point_and_sidaks_for_independent_points(n, copies):
    table, rng = table_of([1] * 60), np.random.default_rng(0)
    Y = rng.normal(size=(60, n)).repeat(copies, axis=1) + 1e-4 * rng.normal(size=(60, n * copies))
    rows = rows_of(fit(Y, table, "group", levels=None), "group[b]")
    expected = stats.t.isf((1 - 0.95 ** (1 / n)) / 2, 58)
    assert_allclose((rows["upper"] - rows["estimate"]) / rows["std_error"], expected, rtol=0.03)


def test_the_test_of_copies_of_one_point_is_its_t_test():
    table, rng = table_of([1] * 12), np.random.default_rng(0)
    y = rng.normal(size=12) + 0.8 * (table["group"] == "b").to_numpy()
    model = fit(y[:, None] + 1e-5 * rng.normal(size=(12, 6)), table, "group", levels=None)
    expected = stats.ttest_ind(y[1::2], y[::2]).pvalue
    assert model.effect_tests_["p_value"].item() == pytest.approx(expected, rel=0.2)


def test_the_tests_find_a_brief_effect_and_a_lasting_one_but_no_other():
    table = table_of([6] * 12)
    Y = values_of(table, n=30, noise=1.0) + 0.2 * table[["dose"]].to_numpy()
    Y[table["day"] == "Sun", 7] += 2.5
    tests = fit(Y, table, "dose + day + group").effect_tests_
    assert tests["term"].tolist() == ["dose", "day", "group"]
    assert (tests["p_value"] < 0.01).tolist() == [True, True, False]


def test_errors_hold_when_slopes_vary():
    table, rng = table_of([60] * 12), np.random.default_rng(1)
    table["dose"] = rng.normal(size=len(table))
    Y = values_of(table) + table[["dose"]].to_numpy() * of_units(rng, table["subject"], 8, 1)
    slopes = [
        np.polyfit(x, y, 1)[0]
        for x, y in zip(np.split(table["dose"].to_numpy(), 12), np.split(Y, 12), strict=True)
    ]
    errors = rows_of(fit(Y, table, "dose"), "dose")["std_error"]
    assert_allclose(errors, stats.sem(slopes), rtol=0.2)


@pytest.mark.parametrize("spread", [0, 1])
def test_a_crossed_design_warns_of_slopes_that_its_clusters_cannot_see(spread):
    table, rng = table_of([12] * 8, seed=1), np.random.default_rng(2)
    Y = values_of(table) + of_units(rng, table["trial"], 8, 3)
    Y += spread * table[["dose"]].to_numpy() * of_units(rng, table["trial"], 8, 1)
    model = fit(Y, table, "dose", levels="subject + trial")
    assert said(model, "(1 | subject) + (1 + dose | trial)") == bool(spread)


def test_dropout_after_a_high_first_curve_causes_no_effect():
    table = table_of([2] * 300)
    Y = values_of(table) + 2 * np.random.default_rng(5).normal(size=(300, 1)).repeat(2, axis=0)
    kept = (table["trial"] == 0) | (Y[::2, 3].repeat(2) < 0)
    assert Y[kept & (table["trial"] == 1)].mean() - Y[::2].mean() < -1
    rows = rows_of(fit(Y[kept], table[kept], "day"), "day[Sat]")
    assert abs(rows["estimate"][3]) < 2 * rows["std_error"][3] < 0.2


def test_long_curves_are_smoothed_but_a_sharp_peak_is_kept():
    table, t = table_of([6] * 20), np.linspace(0, 1, 400)
    peak = 3 * np.exp(-(((t - 0.5) / 0.004) ** 2))
    Y = values_of(table, n=400, noise=1.0) + np.outer(table["dose"], peak)
    model = fit(Y, table, "dose + day")
    raw = Y[table["day"] == "Sat"].mean(axis=0) - Y[table["day"] == "Mon"].mean(axis=0)
    # Noise can pass for a sharp feature at a few points, which are then left as they are.
    steps = np.abs(np.diff([rows_of(model, "day[Sat]")["estimate"], raw]))
    assert np.quantile(steps[0], 0.9) < 0.1 * np.quantile(steps[1], 0.9)
    assert rows_of(model, "dose")["estimate"].max() == pytest.approx(peak.max(), rel=0.1)


def test_sparse_curves_show_a_late_effect_and_none_where_a_group_has_no_data():
    table, t, rng = table_of([1] * 1000), np.linspace(0, 1, 21), np.random.default_rng(0)
    effect, second = 0.6 * (t > 0.5), (table["group"] == "b").to_numpy()
    Y = 0.3 * values_of(table, n=21) + np.outer(second, effect)
    Y[(rng.random(Y.shape) > 0.25) | np.outer(second, t > 0.81)] = np.nan
    rows = rows_of(fit(Y, table, "group", levels=None, sampling="sparse"), "group[b]")
    assert_allclose(rows["estimate"][[4, 15]], [0, 0.6], atol=0.1)
    assert rows[NUMBERS][t > 0.81].isna().all(axis=None)
    assert rows[NUMBERS][t < 0.81].notna().all(axis=None)


@pytest.mark.parametrize("levels", ["subject", "subject + trial"])
def test_the_order_of_the_rows_and_the_unit_do_not_matter(levels):
    table = table_of([3, 5, 6, 4, 6, 6, 5, 6] * (40 if levels == "subject" else 1))
    Y, order = values_of(table), np.random.default_rng(0).permutation(len(table))
    first = fit(Y, table, "dose + day", levels)
    second = fit(1e6 * Y[order], table.iloc[order], "dose + day", levels)
    assert_allclose(
        second.effects_[NUMBERS] / [1e6, 1e6, 1, 1e6, 1e6], first.effects_[NUMBERS], 1e-4
    )
    assert_allclose(second.effect_tests_["p_value"], first.effect_tests_["p_value"], atol=1e-3)


def test_a_contrast_is_the_effect_under_another_reference():
    table = table_of([3, 5, 6, 4, 6, 6, 5, 6])
    Y, days = values_of(table, n=60), pd.Categorical(table["day"], ["Sun", "Sat", "Mon"])
    first, second = fit(Y, table, "day"), fit(Y, table.assign(day=days), "day")
    found = first.contrast({"day[Sat]": 1, "day[Sun]": -1})
    assert found["term"][0] == "day[Sat] - day[Sun]"
    assert_allclose(found[NUMBERS[:2]], rows_of(second, "day[Sat]")[NUMBERS[:2]], atol=1e-9)
    assert_allclose(found["df"], rows_of(second, "day[Sat]")["df"], rtol=0.05)
    with_reference = first.contrast({"day[Sat]": 1, "day[Mon]": -1})
    assert_allclose(with_reference[NUMBERS], rows_of(first, "day[Sat]")[NUMBERS])


def test_standardized_curves_give_effects_in_their_own_units_also_after_saving(tmp_path):
    table = table_of([4] * 8)
    Y = np.stack([values_of(table), 50 * values_of(table, seed=1)], axis=1)
    curves = Curves.from_rows(Y, table)
    plain, model = fit(curves, None, "group"), fit(curves.standardize(), None, "group")
    assert_allclose(model.effects_[NUMBERS], plain.effects_[NUMBERS], rtol=1e-6)
    model.save(tmp_path / "model.npz")
    loaded = LVPCA.load(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(loaded.effects_, model.effects_)
    pd.testing.assert_frame_equal(loaded.effect_tests_, model.effect_tests_)
