"""Moments, effects and scores of nested and crossed designs, against dense formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, Curves, estimate_covariances, simulate, steps

from .any_design import make_study, studies

PLAIN = {"n_components": 1, "gamma": 0, "alpha": 0, "lam": 0}
pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


def centred_of(study, values):
    return steps.centre(study.curves(values), levels=study.levels, mean=study.mean)


@settings(max_examples=12)
@given(studies())
def test_moments_are_exactly_unbiased(study):
    rng, (C, n), G = np.random.default_rng(0), study.seen.shape, study.G()
    K = {name: np.cov(rng.normal(size=(n, 5))) for name in G}
    spectrum, vectors = np.linalg.eigh(sum(np.kron(G[name], K[name]) for name in G))
    effects = 5 + (study.mean or "").count("x") * 3 * study.table[["x"]].to_numpy()
    effects = (
        effects + 2 * ("group" in (study.mean or "")) * (study.table[["group"]] == "ill").to_numpy()
    )
    # The estimator is quadratic, so its expectation is its sum over the columns of a root.
    found = [
        list(study.quietly(estimate_covariances, column.reshape(C, n) + effects).levels.values())
        for column in (vectors * np.sqrt(spectrum.clip(0))).T
    ]
    assert_allclose(np.sum(found, axis=0), list(K.values()), atol=1e-8)


def mean_squares(y):
    """Of a balanced two-way layout with replicates, shape (a, b, r, n), by the textbook."""
    (a, b, r, n), cell = y.shape, y.mean(axis=2)
    A, B, grand = cell.mean(axis=1), cell.mean(axis=0), cell.mean(axis=(0, 1))

    def square(x, weight, df):
        return weight * x.reshape(-1, n).T @ x.reshape(-1, n) / df

    return {
        "A": square(A - grand, b * r, a - 1),
        "B": square(B - grand, a * r, b - 1),
        "AB": square(cell - A[:, None] - B + grand, r, (a - 1) * (b - 1)),
        "B(A)": square(cell - A[:, None], r, a * (b - 1)),
        "E": square(y - cell[:, :, None], 1, a * b * (r - 1)),
    }


def test_balanced_designs_give_the_anova_estimators():
    y = np.random.default_rng(1).normal(size=(5, 4, 3, 2))
    table = pd.DataFrame(list(np.ndindex(5, 4, 3)), columns=["a", "b", "r"])
    curves, MS = Curves.from_rows(y.reshape(60, 1, 2), table), mean_squares(y)
    expected = {
        "a/b": [(MS["A"] - MS["B(A)"]) / 12, (MS["B(A)"] - MS["E"]) / 3, MS["E"]],
        "a*b": [
            (MS["A"] - MS["AB"]) / 12,
            (MS["B"] - MS["AB"]) / 15,
            (MS["AB"] - MS["E"]) / 3,
            MS["E"],
        ],
    }
    for levels, matrices in expected.items():
        found = estimate_covariances(curves, levels=levels).levels
        assert_allclose(list(found.values()), matrices, atol=1e-12)


@settings(max_examples=15)
@given(studies(n=6))
def test_effects_and_their_errors_equal_the_dense_sandwich(study):
    rng, G = np.random.default_rng(3), study.G()
    y = sum(study.Z(g) @ rng.normal(size=(study.Z(g).shape[1], 6)) for g in G)
    model = study.quietly(lambda curves, **options: LVPCA(**PLAIN, **options).fit(curves), y)
    X, effects = centred_of(study, y).regressors, model.effects_.query("time == 0")
    nuggets = {"replicate": 1 / model.c_}
    if (groups := centred_of(study, y).design.level_of_groups) is not None:
        nuggets[groups] = 1 - 1 / model.c_
    noise = model.noise_variances_[0]
    V = noise * np.eye(len(y)) + sum(
        max(level.covariance[0, 0] - nuggets.get(g, 0) * noise, 0) * G[g]
        for g, level in model.levels_.items()
    )
    gain = np.linalg.pinv(X * study.seen[:, :1])
    assert_allclose(effects["estimate"], gain @ y[:, 0], atol=1e-9)
    assert_allclose(effects["std_error"] ** 2, np.diag(gain @ V @ gain.T), rtol=1e-7)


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
        ("1 + a:b + b:a + `odd name`", "odd name a:b"),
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
    table = make_study(0, "a/b").table
    age = np.where(table.index == 3, np.nan, table["x"] ** 2)
    table = table.assign(
        twin=table["a"].astype(str), site="one", double=2 * table["x"] + 1, age=age
    )
    curves = Curves.from_rows(np.random.default_rng(0).normal(size=(len(table), 1, 6)), table)
    with pytest.raises(ValueError, match=cause):
        LVPCA(**PLAIN | options).fit(curves)
