"""Associations for models with `levels`."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lvpca_ref import LVPCA, Curves, LVPCAWarning, associate

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")

MICE = [f"m{i}" for i in range(24)]


def fitted(levels, change=lambda design: design, **roles):
    """Mice in 4 sites, 2 conditions and 3 electrodes; one curve is absent and the rows shuffled."""
    rng = np.random.default_rng(0)
    labels = {"mouse": MICE, "condition": ["rest", "task"], "electrode": ["F3", "F7", "O1"]}
    design = pd.MultiIndex.from_product(labels.values(), names=list(labels)).to_frame(index=False)
    design = change(design.assign(site=np.repeat(list("abcd"), 36), dose=rng.random(144)))
    scores = [np.repeat(rng.standard_normal(144 // size), size) for size in (36, 6, 3, 1)]
    shapes = np.cos(np.outer(np.arange(4), np.linspace(0, np.pi, 10)))
    rows = np.transpose(scores) @ shapes + 0.05 * rng.standard_normal((144, 10))
    order = rng.permutation(np.arange(1, 144))
    curves = Curves.from_rows(rows[order, None], design.iloc[order], **roles)
    with warnings.catch_warnings(action="ignore"):  # Four sites are few.
        model = LVPCA(n_components=1, levels=levels, gamma=0, alpha=0, lam=0).fit(curves)
    return model, pd.DataFrame({"mouse": MICE, "y": rng.standard_normal(24)})[::-1]


def slope(model, sheet, name, **labels):
    level = model.levels_[name]
    data = level.units.astype(object).assign(score=level.scores[:, 0])
    for column, label in labels.items():
        data = data[data[column] == label]
    data = data.merge(sheet)
    return pytest.approx(stats.linregress(data["score"], data["y"]).slope), len(data)


def test_each_lower_level_is_tested_under_each_label_with_one_value_for_a_subject():
    model, sheet = fitted("mouse/condition")
    table = associate(model, sheet, "y").set_index(["level", "replicate"])
    found = {name: (row["estimate"], row["n"]) for name, row in table.iterrows()}
    expected = {("mouse", ""): slope(model, sheet, "mouse")}
    for state in ("rest", "task"):
        name = "mouse:condition"
        expected[name, state] = slope(model, sheet, name, condition=state)
        for at in ("F3", "F7", "O1"):
            line = slope(model, sheet, "replicate", condition=state, electrode=at)
            expected["replicate", f"{state}:{at}"] = line
    assert found == expected
    assert found["replicate", "rest:F3"][1] == 23 and set(table["component"]) == {1}


def test_group_bh_groups_the_labels_by_their_replicate():
    model, sheet = fitted("mouse/condition", subject="mouse", replicate="electrode")
    with pytest.warns(LVPCAWarning, match="Group BH"):
        groups = associate(model, sheet, "y", correction="group-bh").attrs["groups"]
    assert groups["rest:F3"] == groups["task:F7"] != groups["task:O1"]


@pytest.mark.parametrize(("roles", "level"), [({"subject": "mouse"}, None), ({}, "site:mouse")])
def test_a_level_above_the_subjects_is_not_tested_but_pointed_to(roles, level):
    model, sheet = fitted("site/mouse", **roles)
    with pytest.warns(LVPCAWarning) as caught:
        table = associate(model, sheet, "y", level=level)
    assert "site level are not tested" in str(caught[0].message)
    assert "adjust for 'site'" in str(caught[1].message)
    assert (table["estimate"][0], 24) == slope(model, sheet, "site:mouse")
    assert table.attrs["id_column"] == "mouse"


def test_clusters_are_adjusted_for_only_as_categories_or_as_two_numbers():
    model, sheet = fitted("site/mouse", subject="mouse")
    for labels, adjusted in (([*"abcd"], True), ([1, 2], True), ([1, 2, 3], False)):
        with pytest.warns(LVPCAWarning):
            table = associate(
                model, sheet.assign(site=np.resize(labels, 24)), "y", adjust_for="site"
            )
        assert any("adjust for 'site'" in note for note in table.attrs["notes"]) != adjusted


def test_units_named_by_two_columns_are_matched_on_both():
    model, _ = fitted("site/mouse", lambda d: d.assign(mouse=np.tile(np.repeat(MICE[:6], 6), 4)))
    sheet = model.levels_["site:mouse"].units.astype(object).assign(y=np.sqrt(np.arange(24)))[::-1]
    with pytest.warns(LVPCAWarning):
        table = associate(model, sheet, "y", level="site:mouse")
    assert (table["estimate"][0], 24) == slope(model, sheet, "site:mouse")


def test_sessions_that_no_two_subjects_share_are_not_tested():
    model, sheet = fitted("mouse/condition", lambda d: d.assign(condition=np.arange(144) // 3))
    with pytest.warns(LVPCAWarning, match="level are not tested"):
        assert associate(model, sheet, "y")["level"].tolist() == ["mouse"]
