"""From a spreadsheet and a model's scores to the columns of the regressions."""

import warnings

import numpy as np
import pandas as pd
import pytest

from lvpca_ref import LVPCAWarning, associate
from lvpca_ref._inference.association.scores import _labels_within
from lvpca_ref._inference.association.subjects import find_column, match_subjects, with_key_column
from lvpca_ref._inference.association.variables import build_predictors, tidy_column, tidy_outcome

from .study import study

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")


def test_a_column_is_refused_only_if_most_but_not_all_of_it_is_numbers():
    assert tidy_column(pd.Series(["1", "2", "a", "b"])).dtype == "category"
    assert tidy_column(pd.Series([True, False])).dtype == "category"
    np.testing.assert_array_equal(tidy_column(pd.Series(["1", "NA", None])), [1, np.nan, np.nan])
    with pytest.raises(ValueError, match="but also 'a'"):
        tidy_column(pd.Series(["1", "2", "3", "a", "b"]))


@pytest.mark.parametrize(
    ("values", "categories"),
    [
        (["case", "control", "NA"], ["control", "case"]),
        (["EU", "NA"], ["EU", "NA"]),
        (["AS", "EU", "NA", "OC"], ["AS", "EU", "NA", "OC"]),
        (pd.Categorical(["case", "control"]), ["case", "control"]),
    ],
)
def test_na_beside_two_words_is_a_missing_outcome_and_control_comes_first(values, categories):
    assert tidy_outcome(pd.Series(values)).cat.categories.tolist() == categories


def build(y, moderator=None, transform=None, family="auto", **covariates):
    rows = pd.DataFrame({"y": y, **covariates} | ({} if moderator is None else {"v": moderator}))
    name = None if moderator is None else "v"
    return build_predictors(rows, "y", name, list(covariates), transform, family)


def test_a_regression_needs_one_subject_more_than_its_coefficients():
    y, v, age = np.random.default_rng(0).normal(size=(3, 6))
    assert len(build(y[:3]).outcome) == 3 and len(build(y, v, age=age).outcome) == 6
    with pytest.raises(ValueError, match="5 subjects are too few for a regression with 5"):
        build(y[:5], v[:5], age=age[:5])


def test_each_group_of_a_moderator_needs_two_subjects():
    y = np.sqrt(np.arange(9))
    assert build(y, pd.Categorical([*"aabbccccc"], [*"abcd"])).moderator.shape == (9, 2)
    for lonely in (pd.Categorical([*"abbbccccc"]), np.eye(9)[0]):
        with pytest.raises(ValueError, match="Only one subject"):
            build(y, lonely)


@pytest.mark.parametrize("event", [True, False])
def test_logistic_regression_asks_for_five_of_the_rarer_outcome_for_each_slope(event):
    age = np.arange(30.0) % 7
    build((np.arange(30) < 10) == event, age=age)
    with pytest.warns(LVPCAWarning, match="Only 9 subjects"):
        build((np.arange(30) < 9) == event, age=age)


def test_transforms_take_their_whole_domain_and_make_two_numbers_a_linear_outcome():
    shared = build([0, 0.25, 0.25], transform="sqrt")
    assert (shared.outcome.tolist(), shared.event) == ([0, 0.5, 0.5], None)
    assert build([0.5, 1, 2], transform="log").outcome == pytest.approx(np.log(2) * np.r_[-1:2])
    assert build([0, 1] * 5, family="logistic").event == "1"
    for y, options, message in [
        ([1, 2, 2], {"transform": "log", "family": "logistic"}, "takes no transform"),
        ([1, 2, 3], {"family": "logistic"}, "has 3"),
        ([1, 2, -3], {"transform": "log"}, "= -3"),
    ]:
        with pytest.raises(ValueError, match=message):
            build(y, **options)


def test_an_exact_column_name_is_preferred_to_one_in_another_case():
    frame = pd.DataFrame(columns=["Age", "age", " Body mass"])
    assert [find_column(frame, name, "") for name in ("age", "bodymass")] == ["age", " Body mass"]
    with pytest.raises(ValueError, match="more than one"):
        find_column(frame, "AGE", "covariate")


def test_ids_of_several_columns_are_joined_unless_a_part_is_missing():
    frame = pd.DataFrame({"site": ["a", None], "mouse": [1.0, 2.0]})
    joined, name = with_key_column(frame, ["site", "mouse"])
    assert joined[name][0] == "a:1" and pd.isna(joined[name][1])
    assert [with_key_column(frame, key)[1] for key in (["site"], ["cage"], [])] == [
        "site",
        None,
        None,
    ]


def test_a_row_without_an_id_is_listed_by_number_unless_it_is_empty():
    frame = pd.DataFrame(
        {"id": ["a", None, None, "z"], "y": [1, 2, None, 3], "v": [1, None, None, 3]}
    )
    matched = match_subjects(frame.assign(copy=frame["id"]), ["a"], ["y", "v"], None)
    assert (matched.id_column, matched.without_scores) == ("id", ["z", "(row 2, no ID)"])


@pytest.mark.parametrize(("subjects", "shown"), [("abc", "'c'"), ("abcd", "'c', ...")])
def test_an_error_shows_three_of_the_subjects(subjects, shown):
    with pytest.raises(ValueError) as caught:
        match_subjects(pd.DataFrame({"id": ["z"], "y": [1]}), list(subjects), ["y"], None)
    assert f"model ('a', 'b', {shown})." in str(caught.value)


def test_a_label_must_be_unique_within_a_subject_and_shared_by_three():
    units = pd.DataFrame({"mouse": [*"aabbcc"], "side": [*"LRLRLR"], "cage": [*"xxxxyy"]})
    assert _labels_within(units, ["mouse"], ["cage", "side"]).tolist() == [*"LRLRLR"]
    assert _labels_within(units[:4:2], ["mouse"], []).tolist() == ["", ""]
    assert _labels_within(units[:4], ["mouse"], []) is None
    assert _labels_within(pd.concat([units, units]), ["mouse"], []) is None
    assert _labels_within(units, ["litter"], []) is None


def test_the_attributes_state_the_model():
    attrs = associate(*study(), "y", "age", adjust_for="site", transform="log").attrs
    assert attrs["formula"] == "log(y) ~ score * age + site"
    assert (attrs["reference"], attrs["family"], attrs["groups"]) == ("age = 0", "linear", {})
    assert associate(*study(), "y").attrs["reference"] is None


def test_a_p_value_equal_to_alpha_is_significant_and_the_default_is_9999_permutations():
    model, sheet = study()
    model.replicate_, sheet["y"] = None, sheet["y"] + 9 * model.subject_.scores[:, 0]
    assert associate(model, sheet, "y", correction="max-t", n_permutations=19)["significant"][0]
    table = associate(model, sheet, "y", correction="Max_T")
    assert table["p_adjusted"][0] == 1e-4
    assert table.equals(associate(model, sheet, "y", correction="max-t", random_state=0))


def test_groups_that_are_not_used_are_warned_of():
    with pytest.warns(LVPCAWarning, match="groups are not used"):
        associate(*study(), "y", groups=list("aabb"))


@pytest.mark.parametrize(("count", "ending"), [(12, "component 13: "), (14, "13 and 2 more: ")])
def test_at_most_twelve_scores_without_a_regression_are_named(count, ending):
    model, sheet = study()
    model.replicate_ = None
    model.subject_.scores = np.column_stack([model.subject_.scores[:, 0], np.ones((40, count))])
    with warnings.catch_warnings(action="ignore"):
        table = associate(model, sheet, "y")
    assert ending in table.attrs["notes"][0] and table["estimate"][1:].isna().all()
    model.subject_.scores[:] = 1
    with pytest.raises(ValueError, match="No regression can be fitted"):
        associate(model, sheet, "y")


def test_if_no_column_matches_the_first_with_an_ids_name_is_reported():
    frame = pd.DataFrame({"subject": ["x"], "id": ["z"], "y": [1]})
    with pytest.raises(ValueError, match="No ID in column 'subject'"):
        match_subjects(frame, ["a"], ["y"], None)


def test_a_model_without_components_is_refused():
    model, sheet = study()
    for level in model.levels_.values():
        level.scores = level.scores[..., :0]
    with pytest.raises(ValueError, match="has no components"):
        associate(model, sheet, "y")
