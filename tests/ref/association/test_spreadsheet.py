"""From a spreadsheet and a model's scores to the columns of the regressions."""

import warnings

import numpy as np
import pytest

from lvpca_ref import LVPCAWarning, associate

from .study import study

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")


def test_a_column_of_numbers_with_a_stray_word_is_refused_but_na_is_missing():
    model, sheet = study()
    age = sheet["age"].astype(str)
    with pytest.raises(ValueError, match="but also 'old'"):
        associate(model, sheet.assign(age=age.mask(age.index == 3, "old")), "y", adjust_for="age")
    with warnings.catch_warnings(action="ignore"):
        found = associate(model, sheet.assign(age=age.mask(age.index == 3, "NA")), "y", "age")
        expected = associate(model, sheet.drop(index=3), "y", "age")
    np.testing.assert_allclose(found["estimate"], expected["estimate"])


def test_na_beside_two_words_is_a_missing_outcome():
    model, sheet = study()
    with warnings.catch_warnings(action="ignore"):
        table = associate(model, sheet.assign(y=["case", "control"] * 19 + ["NA"] * 2), "y")
    assert table.attrs["formula"] == "logit P(y = case) ~ score"


def test_a_regression_needs_more_subjects_than_coefficients():
    with pytest.raises(ValueError, match="5 subjects are too few for a regression with 5"):
        associate(*study(5), "y", "sex", adjust_for="age")


def test_each_group_of_a_moderator_needs_two_subjects():
    model, sheet = study()
    with pytest.raises(ValueError, match="Only one subject"):
        associate(model, sheet.assign(sex=["M"] + ["F"] * 39), "y", "sex")


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1, 2, 2, 1], {"transform": "log", "family": "logistic"}, "takes no transform"),
        ([1, 2, 3, 1], {"family": "logistic"}, "has 3"),
        ([1, 2, -3, 1], {"transform": "log"}, "= -3"),
    ],
)
def test_an_outcome_must_suit_its_transform_and_family(y, options, message):
    model, sheet = study()
    with pytest.raises(ValueError, match=message):
        associate(model, sheet.assign(y=y * 10), "y", **options)


def test_an_exact_column_name_is_preferred_to_one_in_another_case():
    model, sheet = study()
    sheet["Age"] = sheet["age"] ** 2
    assert associate(model, sheet, "Y", adjust_for="age").attrs["formula"] == "y ~ score + age"
    with pytest.raises(ValueError, match="more than one"):
        associate(model, sheet, "y", adjust_for="AGE")


def test_a_row_without_an_id_is_listed_by_number():
    model, sheet = study()
    sheet.loc[1, "code"] = None
    with warnings.catch_warnings(action="ignore"):
        assert "(row 2, no ID)" in str(associate(model, sheet, "y").attrs)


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


def test_a_model_without_components_is_refused():
    model, sheet = study()
    for level in model.levels_.values():
        level.scores = level.scores[..., :0]
    with pytest.raises(ValueError, match="has no components"):
        associate(model, sheet, "y")
