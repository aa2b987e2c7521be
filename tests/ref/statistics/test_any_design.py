"""Fits under a formula of levels, and the designs that are refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, Curves, estimate_covariances, simulate

PLAIN = {"n_components": 1, "gamma": 0, "alpha": 0, "lam": 0}
pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


def test_a_group_difference_is_tested_against_subjects_and_its_intervals_cover():
    rng, covered = np.random.default_rng(4), []
    subject = np.repeat(np.arange(30), rng.integers(3, 30, 30))
    table = pd.DataFrame({"s": subject, "group": np.where(subject % 2, "b", "a")})
    for _ in range(15):
        y = rng.normal(size=(30, 40))[subject] + rng.normal(size=(len(subject), 40))
        curves = Curves.from_rows((y + 0.7 * (subject % 2)[:, None])[:, None], table)
        effect = (
            LVPCA(**PLAIN, levels="s", mean="group")
            .fit(curves)
            .effects_.query("term == 'group[b]'")
        )
        covered.append(np.abs(effect["estimate"] - 0.7) < 1.96 * effect["std_error"])
    assert 0.91 < np.mean(covered) < 0.97


@pytest.mark.parametrize("gaps", [0, 0.05])
def test_the_two_level_model_is_one_case_of_levels(gaps):
    Y = simulate(40, 4, 16, random_state=5).Y
    Y[np.random.default_rng(5).random(Y.shape) < gaps] = np.nan
    a = LVPCA(2).fit(Y)
    b = LVPCA(2, levels="subject", mean="replicate", rho="estimate").fit(Y)
    for name, level in a.levels_.items():
        assert_allclose(b.levels_[name].components, level.components, atol=1e-6)
        assert_allclose(b.levels_[name].scores, level.scores.reshape(-1, 2), atol=1e-6)
        assert_allclose(b.levels_[name].score_errors, level.score_errors.reshape(-1, 2), atol=1e-6)
    pd.testing.assert_frame_equal(a.effects_, b.effects_)


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("a/b/c", "a a:b a:b:c"),
        ("a * b + c", "a b c a:b"),
        ("(a + b)/c", "a b a:b:c"),
        ("1 + a:b + b:a + `odd name`", "a:b odd name"),
    ],
)
def test_formulas_expand_as_in_the_usual_notation(formula, terms):
    table = pd.DataFrame(list(np.ndindex(2, 3, 4, 2)), columns=["a", "b", "c", "odd name"])
    curves = Curves.from_rows(np.random.default_rng(0).normal(size=(48, 1, 2)), table)
    assert " ".join(estimate_covariances(curves, levels=formula).levels) == terms + " replicate"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"levels": "a + twin"}, "'a' and 'twin' cannot be told apart"),
        ({"levels": "a/b/replicate"}, "cannot be told apart: they have one curve"),
        ({"levels": "a + site"}, "'site' has only one unit"),
        ({"levels": "a", "mean": "twin"}, "'a' cannot be told apart from the fixed effects"),
        ({"levels": "a", "mean": "x + double"}, "'double' .* collinear with x"),
        ({"levels": "a", "mean": "site"}, "'site' of mean is constant"),
        ({"levels": "a", "mean": "age"}, "'age' is missing"),
        ({"levels": "a/mouse"}, "unknown column 'mouse'"),
        ({"levels": "a", "mean": "log(x)"}, "column names"),
        ({"levels": "a", "mean": "x - 1"}, "column names"),
        ({"levels": "__import__('os')"}, "column names"),
        ({"levels": "a/"}, "ends too early"),
        ({"levels": ["a"]}, "must be a formula"),
        ({"levels": "a", "rho": "estimate"}, "each replicate once"),
        ({"levels": "a", "n_components": {"subject": 1}}, "the levels are"),
        ({}, "levels="),
    ],
)
def test_a_bad_design_is_refused_with_its_cause(options, cause):
    table = pd.DataFrame(list(np.ndindex(4, 3, 3)), columns=["a", "b", "replicate"])
    table["x"] = np.random.default_rng(1).normal(size=36)
    age = np.where(table.index == 3, np.nan, table["x"] ** 2)
    table = table.assign(
        twin=table["a"].astype(str), site="one", double=2 * table["x"] + 1, age=age
    )
    curves = Curves.from_rows(np.random.default_rng(0).normal(size=(len(table), 1, 6)), table)
    with pytest.raises(ValueError, match=cause):
        LVPCA(**PLAIN | options).fit(curves)
