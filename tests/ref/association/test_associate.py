import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.stats.multitest import multipletests

from lvpca_ref import LVPCAWarning, associate

from .study import score_of, study

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")


@pytest.mark.parametrize(
    ("options", "formula", "terms"),
    [
        ({}, "y ~ score", 1),
        ({"moderator": "sex"}, "y ~ score * sex", 3),
        ({"moderator": "age", "transform": "log"}, "np.log(y) ~ score * age", 3),
        ({"moderator": "site", "adjust_for": "age"}, "y ~ score * site + age", 5),
        (
            {"moderator": "sex", "adjust_for": ["age", "site"], "transform": "sqrt"},
            "np.sqrt(y) ~ score * sex + age + site",
            3,
        ),
    ],
)
def test_every_row_equals_the_regression_written_as_a_formula(options, formula, terms):
    model, sheet = study()
    table = associate(model, sheet, "y", **options)
    assert len(table) == (2 + 4 * 2) * terms
    for _, rows in table.groupby(["level", "component", "replicate"]):
        fit = smf.ols(formula, sheet.assign(score=score_of(model, rows.iloc[0]))).fit()
        expected = pd.concat(
            [fit.params, fit.bse, fit.conf_int(), fit.tvalues, fit.pvalues], axis=1
        )
        assert_allclose(rows.loc[:, "estimate":"p_value"], expected.loc[rows["term"]], rtol=1e-7)


def test_the_default_is_benjamini_hochberg_within_each_effect_and_finds_the_planted_one():
    table = associate(*study(), "y", "sex")
    for _, family in table.groupby("effect"):
        assert_allclose(family["p_adjusted"], multipletests(family["p_value"], method="fdr_bh")[1])
    found = table[table["significant"]][["level", "component", "term"]]
    assert found.to_numpy().tolist() == [["subject", 1, "score:sex[T.M]"]]


@pytest.mark.parametrize("correction", ["bh", "max-t"])
def test_row_order_an_index_of_ids_and_the_units_change_no_p_value(correction):
    model, sheet = study()
    options = {"correction": correction, "n_permutations": 99}
    expected = associate(model, sheet, "y", "sex", **options)
    shuffled = sheet.sample(frac=1, random_state=0)
    for other in (
        shuffled,
        shuffled.set_index("code"),
        shuffled.set_index(shuffled["code"].to_numpy()),
    ):
        assert_frame_equal(associate(model, other, "y", "sex", **options), expected)
    model.replicate_.scores *= 1e-14
    tiny = associate(model, sheet, "y", "sex", **options)
    assert_allclose(tiny[["p_value", "p_adjusted"]], expected[["p_value", "p_adjusted"]], rtol=1e-7)


def test_the_callers_table_is_not_changed():
    model, sheet = study()
    before = sheet.copy()
    associate(model, sheet, "y", "sex", adjust_for="age")
    assert_frame_equal(sheet, before)


def test_unmatched_and_incomplete_subjects_are_listed_and_left_out():
    model, sheet = study()
    damaged = sheet.drop(index=0).astype({"y": object})
    damaged.loc[1, "code"], damaged.loc[2, "y"], damaged.loc[3, "sex"] = "X", "n/a", None
    with pytest.warns(LVPCAWarning) as caught:
        table = associate(model, damaged, "y", "sex")
    assert [str(w.message).split(": ")[1] for w in caught] == ["S00, S01.", "X.", "S02, S03."]
    assert table.attrs["incomplete"] == ["S02", "S03"]
    fit = smf.ols("y ~ score * sex", sheet.assign(score=model.subject_.scores[:, 0])[4:]).fit()
    assert (table["estimate"][0], table["n"][0]) == (pytest.approx(fit.params["score"]), 36)


def test_numbered_subjects_are_never_matched_to_row_numbers():
    model, sheet = study(subjects=[str(i) for i in range(1, 41)])
    counted = sheet.drop(columns="code").assign(row=np.arange(1, 41))
    for table in (counted, counted.set_index(np.arange(1, 41))):
        with pytest.raises(ValueError, match="never matched by position"):
            associate(model, table, "y")
    expected = associate(model, sheet, "y")
    assert_frame_equal(associate(model, counted, "y", id_column="row"), expected)
    as_floats = counted.assign(Participant_ID=np.arange(1.0, 41))[::-1]
    assert_frame_equal(associate(model, as_floats, "y"), expected)


def test_leading_zeros_are_part_of_an_id():
    model, sheet = study(subjects=[f"{i:03}" for i in range(40)])
    with pytest.raises(ValueError, match=r"\('0', '1'.*\('000', '001'"):
        associate(model, sheet.assign(code=range(40)), "y")


def test_a_subjects_repeated_rows_count_once_if_they_agree():
    model, sheet = study()
    assert_frame_equal(
        associate(model, pd.concat([sheet, sheet[:5]]), "y"), associate(model, sheet, "y")
    )
    with pytest.raises(ValueError, match="'S00' has several rows with different values of 'y'"):
        associate(model, pd.concat([sheet, sheet[:1].assign(y=1.0)]), "y")


def test_the_prediction_for_an_absent_replicate_is_not_regressed_on():
    model, sheet = study()
    model.observed_[:10, 0] = model.observed_[2:, 1] = False
    with pytest.warns(LVPCAWarning, match="No regression for replicate component 1 at F7"):
        table = associate(model, sheet, "y", correction="max-t", n_permutations=99)
    first = table[table["component"] == 1].set_index("replicate")
    fit = smf.ols("y ~ score", sheet.assign(score=model.replicate_.scores[:, 0, 0])[10:]).fit()
    assert first["p_value"]["F3"] == pytest.approx(fit.pvalues["score"])
    assert first["n"].tolist() == [40, 30, 2, 40, 40]
    assert first["p_adjusted"].isna().tolist() == [False, False, True, False, False]


def test_a_subject_without_any_data_is_left_out():
    model, sheet = study()
    model.observed_[:2], model.subject_.scores[:2] = False, 0
    with pytest.warns(LVPCAWarning, match="2 with no data in the model: S00, S01"):
        table = associate(model, sheet, "y")
    fit = smf.ols("y ~ score", sheet.assign(score=model.subject_.scores[:, 0])[2:]).fit()
    assert table["p_value"][0] == pytest.approx(fit.pvalues["score"])
    assert (set(table["n"]), table.attrs["without_data"]) == ({38}, ["S00", "S01"])


def test_a_categorical_of_numbers_is_a_factor():
    model, sheet = study()
    sheet["site"] = pd.Categorical(np.arange(40) % 3 + 1, categories=[3, 1, 2, 9])
    table = associate(model, sheet, "y", adjust_for="site")
    data = sheet.assign(score=model.subject_.scores[:, 0]).astype({"site": int})
    assert table["p_value"][0] == pytest.approx(
        smf.ols("y ~ score + C(site)", data).fit().pvalues["score"]
    )


def test_groups_of_unequal_spread_are_pointed_to_robust_errors():
    model, sheet = study(N=100)
    sheet["y"] = np.random.default_rng(1).standard_normal(100) * np.where(sheet["sex"] == "M", 3, 1)
    with pytest.warns(LVPCAWarning, match="spread of 'y' seems to depend on 'sex'.*--robust"):
        associate(model, sheet, "y", "sex")
    assert associate(model, sheet, "y", "sex", robust=True).attrs["notes"] == []


def test_a_robust_test_of_two_groups_is_welchs_with_the_closed_form_degrees_of_freedom():
    model, sheet = study()
    model.subject_.scores[:, 0] = np.arange(40) < 8
    row = associate(model, sheet, "y", robust=True).iloc[0]
    t = stats.ttest_ind(sheet["y"][:8], sheet["y"][8:], equal_var=False).statistic
    df = (1 / 8 + 1 / 32) ** 2 / (1 / (8**2 * 7) + 1 / (32**2 * 31))  # Welch's, at equal variances
    assert_allclose([row["t"], row["p_value"]], [t, 2 * stats.t.sf(abs(t), df)])
    assert row["ci_high"] == pytest.approx(row["estimate"] * (1 + stats.t.ppf(0.975, df) / t))


def test_codes_and_the_label_na_are_categories():
    model, sheet = study()
    for labels in (["01", "02", "10"], ["AS", "EU", "NA"]):
        table = associate(model, sheet.assign(site=np.resize(labels, 40)), "y", "site")
        assert table["term"][1:3].tolist() == [f"site[T.{label}]" for label in labels[1:]]


def test_a_categorical_column_sets_the_reference():
    model, sheet = study()
    table = associate(model, sheet.astype({"sex": pd.CategoricalDtype(["M", "F"])}), "y", "sex")
    assert table.attrs["reference"] == "sex = M"
    assert table["estimate"][0] == pytest.approx(3, abs=0.6)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"outcome": "Z"}, "outcome 'Z' is not a column.*'code', 'y'"),
        ({}, {"outcome": "site"}, "must be numbers or two categories"),
        ({}, {"outcome": "sex", "transform": "log"}, "takes no transform"),
        ({}, {"family": "logistic"}, "'y' has 40"),
        ({}, {"family": "poisson"}, "family must be"),
        ({}, {"level": "site"}, r"level must be one of \['subject'\]"),
        ({}, {"moderator": "y"}, "only one of"),
        ({}, {"transform": "exp"}, "transform must be"),
        ({}, {"correction": "holm"}, "correction must be"),
        ({}, {"alpha": 5}, "alpha must"),
        ({}, {"correction": "max-t", "n_permutations": 18}, "at least 19"),
        ({}, {"correction": "max-t", "n_permutations": 1e4}, "n_permutations must be a whole"),
        ({}, {"correction": "group-bh", "groups": {"F3": "a"}}, "no group for.*'F7'"),
        ({}, {"correction": "group-bh", "groups": ["a"]}, "each of the 4 replicates"),
        ({"y": np.arange(40)}, {"transform": "log"}, "'S00' has 'y' = 0"),
        ({"y": np.arange(40) - 1}, {"transform": "sqrt"}, "no sqrt"),
        ({"y": 1}, {}, "same for every"),
        ({"y": [np.inf, *range(39)]}, {}, "'S00' has an infinite"),
        ({"y": [1, 2, *[None] * 38]}, {}, "Only 2 subjects"),
        ({"age": ["2O", *range(39)]}, {"adjust_for": "age"}, "numbers, but also '2O'"),
        ({"age": lambda s: 2 * s["y"]}, {"adjust_for": "age"}, "follows exactly"),
        ({"site": lambda s: s["sex"]}, {"adjust_for": ["sex", "site"]}, "from the others"),
        ({"sex": ["M", *"F" * 39]}, {"moderator": "sex"}, "Only one subject has 'sex' = 'M'"),
        ({"twin": lambda s: s["code"][::-1].to_numpy()}, {}, "'code', 'twin' could each"),
        ({"code": lambda s: s["code"] + "_2"}, {}, "--subject-pattern"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, options, message):
    model, sheet = study()
    with pytest.raises(ValueError, match=message), warnings.catch_warnings(action="ignore"):
        associate(model, sheet.assign(**changes), **{"outcome": "y", **options})


def test_robust_errors_are_hc2_with_satterthwaites_degrees_of_freedom():
    model, sheet = study()
    row = associate(model, sheet, "y", adjust_for="age", robust=True).iloc[0]
    X = np.column_stack([model.subject_.scores[:, 0], sheet["age"], np.ones(40)])
    weights, M = np.linalg.pinv(X)[0], np.eye(40) - X @ np.linalg.pinv(X)
    A = M * (weights**2 / M.diagonal()) @ M  # The variance estimate is y' A y.
    t = weights @ sheet["y"] / np.sqrt(sheet["y"] @ A @ sheet["y"])
    df = np.trace(A) ** 2 / np.sum(A**2)
    assert row["p_value"] == pytest.approx(2 * stats.t.sf(abs(t), df))
