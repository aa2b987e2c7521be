"""Users choose how a column is taken and are told, and bad input names its cause."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from lvpca_ref import Curves, associate
from lvpca_ref._cli import main
from lvpca_ref.io import read_curves

from .studies import fit, rows_of, said, table_of, values_of

TABLE = table_of([6] * 12)
Y = values_of(TABLE)


@pytest.mark.parametrize("mean", ["factor(code)", "C(code)"])
def test_numbers_can_be_taken_as_labels(mean):
    model = fit(Y, TABLE.assign(code=TABLE["trial"] % 3 + 1), mean)
    expected = Y[TABLE["day"] == "Sun"].mean(axis=0) - Y[TABLE["day"] == "Mon"].mean(axis=0)
    assert_allclose(rows_of(model, "code[3]")["estimate"], expected)


@pytest.mark.parametrize("mean", ["log(dose)", "factor(dose + 1)", "factor(", "(1 | subject)"])
def test_nothing_else_is_a_function(mean):
    with pytest.raises(ValueError, match=r"cannot be read|ends too early|Put that in levels"):
        fit(Y, TABLE, mean)


def test_the_command_takes_a_reference_and_says_what_it_fitted(tmp_path):
    wide = TABLE.join(pd.DataFrame(Y, columns=[f"y_{k}" for k in range(8)]))
    wide.to_csv(tmp_path / "in.csv", index=False)
    command = ["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path / "out"), "-q"]
    command += ["--levels", "subject", "--mean", "day + dose", "--components", "1", "--reference"]
    result = CliRunner().invoke(main, [*command, "day=Sun"])
    tests = pd.read_csv(tmp_path / "out" / "effect_tests.csv").set_index("term")["p_value"]
    for text in (result.output, (tmp_path / "out" / "report.html").read_text()):
        assert "dose is a number" in text
        assert "day is a factor, with Mon, Sat against Sun" in text
        assert f"day, p = {tests['day']:.2g}" in text
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["effects"] == ["intercept", "day[Mon]", "day[Sat]", "dose"]
    assert "no label 'Fri'" in CliRunner().invoke(main, [*command, "day=Fri"]).output


@pytest.mark.parametrize("day", ["Mon", "Sun"])
def test_an_empty_cell_is_named(day):
    kept = (TABLE["group"] != "a") | (TABLE["day"] != day)
    model = fit(Y[kept], TABLE[kept], "group * day")
    assert said(model, f"group 'a' with day {day!r}", "changes the meaning")


def test_a_code_for_missing_is_named_but_a_plausible_value_is_not():
    coded = TABLE.assign(dose=TABLE["dose"].where(TABLE.index > 2, -999))
    assert said(fit(Y, coded, "dose"), "'dose' is -999 for 3")
    plausible = TABLE.assign(dose=(300 * TABLE["dose"]).where(TABLE.index > 2, -999))
    assert not said(fit(Y, plausible, "dose"), "999")


def test_ids_that_restart_in_each_group_are_named_but_a_factor_within_subjects_is_not():
    assert said(fit(Y, TABLE.assign(subject=TABLE["subject"] // 2), "group"), "group:subject")
    assert not said(fit(Y, TABLE, "day"), "numbers its own")


def test_associate_refuses_an_outcome_that_was_a_fixed_effect():
    with pytest.raises(ValueError, match="'group' is a fixed effect"):
        associate(fit(Y, TABLE, "group"), TABLE[["subject", "group"]], outcome="group")


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ({"day[Fri]": 1}, "no effect 'day.Fri.'"),
        ({"day[Sat]": np.nan}, "finite number"),
        ({"day[Mon]": 1}, "0 by definition"),
        ("day[Sat]", "must be a dict"),
    ],
)
def test_a_bad_contrast_names_its_cause(weights, cause):
    with pytest.raises(ValueError, match=cause):
        fit(Y, TABLE, "day").contrast(weights)


@pytest.mark.parametrize("settings", [{}, {"levels": None, "replicate_means": False}])
def test_a_columns_name_does_not_decide_between_number_and_factor(settings, tmp_path):
    table = TABLE[["subject"]].assign(visit=TABLE["trial"] + 0.5)
    table.join(pd.DataFrame(Y).add_prefix("y_")).to_csv(tmp_path / "in.csv", index=False)
    curves = read_curves(tmp_path / "in.csv", factors=["subject", "visit"])
    assert curves.roles["replicate"] == "visit"
    slope = rows_of(fit(curves, None, "visit", **settings), "visit")["estimate"]
    assert_allclose(slope, np.polyfit(table["visit"], Y, 1)[0])
    assert fit(curves, None, "factor(visit)", **settings).effects_["term"].nunique() == 6


def test_replicates_with_their_own_means_keep_the_order_of_their_categories():
    table = TABLE[TABLE["trial"] < 3].assign(
        day=lambda x: pd.Categorical(x.day, ["Sun", "Mon", "Sat"])
    )
    values = Y[TABLE["trial"] < 3]
    model = fit(Curves.from_rows(values[:, None], table, replicate="day"), None, "day", None)
    means = values.reshape(12, 3, -1).mean(axis=0)
    assert_allclose(rows_of(model, "day[Mon]")["estimate"], means[0] - means[2])
    assert_allclose(model.mean_ + model.replicate_effects_, means)
