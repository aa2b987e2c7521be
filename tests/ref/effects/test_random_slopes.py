"""A random slope is a level like any other."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, Curves, estimate_covariances, simulate, steps
from lvpca_ref.reference import mixed_model as mm
from lvpca_ref.testing import FactorDesign, check_moments

from .studies import fit, of_units, rows_of, said, table_of, values_of

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
SLOPE = "(1 + dose | subject)"
TABLE = table_of([5, 7, 6, 4] * 10, seed=1)


def with_slopes(table, n=8, seed=2):
    """The slopes are correlated with the intercepts."""
    rng, dose = np.random.default_rng(seed), table[["dose"]].to_numpy()
    shared, own = (of_units(rng, table["subject"], n, k) for k in (3, 2))
    return values_of(table, n, seed + 1) + shared + dose * 0.5 * (shared + own)


def plain_design(table, correlated=True):
    Z = mm.indicators(table["subject"])
    levels = {"subject": Z, "dose|subject": Z * table[["dose"]].to_numpy()}
    X = np.column_stack([np.ones(len(table)), table["dose"]])
    pairs = [("subject", "dose|subject")] * correlated
    return mm.Design(X, levels | {"replicate": np.eye(len(table))}, pairs=pairs)


@pytest.mark.parametrize(
    "design",
    [
        FactorDesign("(1 + x | a)", (5,), 4, "x", n_points=2, noise_variance=0.5, gaps=True),
        FactorDesign("(x || a) + (1 | a:b)", (4, 2), 3, "x + age", n_points=2, absent=True),
        FactorDesign("(1 + x | a) + (1 + x | b)", (5, 5), 1, "x", n_points=2, unbalanced=True),
    ],
    ids=lambda design: design.levels,
)
def test_the_moments_are_exactly_unbiased(design):
    assert check_moments(estimate_covariances, [design]).passed


def test_the_oracle_sees_an_estimator_that_ignores_the_correlation():
    def independent(curves, levels, mean):
        return estimate_covariances(curves, levels=levels.replace("|", "||"), mean=mean)

    design = FactorDesign("(1 + x | a)", (4,), 4, "x", n_points=2)
    assert not check_moments(independent, [design], shrink=False).passed


@pytest.mark.parametrize("bar", ["|", "||"])
def test_the_moments_are_those_of_the_plain_version(bar):
    table = TABLE[:44]
    Y = np.where(np.random.default_rng(0).random((44, 4)) < 0.15, np.nan, with_slopes(table, 4))
    curves = Curves.from_rows(Y[:, None], table)
    found = estimate_covariances(curves, levels=f"(1 + dose {bar} subject)", mean="dose")
    expected = mm.moments(plain_design(table, bar == "|"), Y)
    assert {*found.levels, *found.cross} == set(expected)
    for name, K in {**found.levels, **found.cross}.items():
        assert_allclose(K, expected[name], atol=1e-9)


def test_the_folds_of_a_balanced_design_average_to_the_whole():
    table = table_of([4] * 8).assign(dose=lambda x: x.trial)
    centred = steps.centre(
        Curves.from_rows(with_slopes(table)[:, None], table), levels=SLOPE, mean="dose"
    )
    (parts,) = steps.fold_moments(centred, np.eye(1), steps.unbiased_moments, [np.arange(16)])
    for name, K in steps.unbiased_moments(centred, np.eye(1)).levels.items():
        assert_allclose((parts[0].levels[name] + parts[1].levels[name]) / 2, K, atol=1e-9)


def test_the_papers_scores_are_those_of_the_plain_version():
    Y = with_slopes(TABLE[:44])
    model = fit(Y, TABLE[:44], "dose", SLOPE, recipe="paper")
    K = {g: x.components.T * x.eigenvalues @ x.components for g, x in model.levels_.items()}
    plain = mm.Model(plain_design(TABLE[:44], False), K, model.noise_variances_)
    for name, level in model.levels_.items():
        expected = mm.scores(
            plain, Y, name, level.components / 8, mm.least_squares(plain, Y).values
        )
        assert_allclose(level.scores, expected.values, atol=1e-7)
        assert_allclose(level.score_errors, expected.errors, atol=1e-7)


def true_model(table, n):
    """That of `with_slopes`."""
    waves = {k: np.linspace(0, np.pi * k, n) for k in (1, 2, 3)}
    C = {
        k: np.outer(np.sin(t), np.sin(t)) + 0.49 * np.outer(np.cos(t), np.cos(t))
        for k, t in waves.items()
    }
    K = {"subject": C[1] + C[3], "dose|subject": (C[3] + C[2]) / 4, "replicate": 0.36 * C[2]}
    K |= dict.fromkeys([("subject", "dose|subject"), ("dose|subject", "subject")], C[3] / 2)
    return mm.Model(plain_design(table), K, np.full(n, 0.16))


@pytest.mark.parametrize(("gaps", "options"), [(0, {}), (0.1, {}), (0, {"resolution": 8})])
def test_default_scores_and_filled_curves_are_close_to_the_best_predictors(gaps, options):
    Y, hidden = with_slopes(TABLE, 10), np.arange(len(TABLE)) % 11 == 0
    seen = (np.random.default_rng(0).random(Y.shape) >= gaps) & ~hidden[:, None]
    curves, truth = (
        Curves.from_rows(np.where(seen, Y, np.nan)[:, None], TABLE),
        true_model(TABLE, 10),
    )
    model = fit(curves, None, "dose", SLOPE, **options)
    B = mm.least_squares(truth, curves.rows).values
    for name in ("subject", "dose|subject"):
        level = model.levels_[name]
        best = mm.scores(truth, curves.rows, name, level.components / 10, B)
        # The best predictor's error is independent of how another predictor differs from it.
        actual = np.hypot(np.std(level.scores - best.values), best.errors.mean())
        assert actual < 1.4 * best.errors.mean()
        assert level.score_errors.mean() == pytest.approx(actual, rel=0.25)
    errors = (
        x[hidden] - Y[hidden]
        for x in (model.impute(curves).rows, mm.filled(truth, curves.rows, B).values)
    )
    ours, best = map(np.std, errors)
    assert ours < 1.1 * best


def test_a_default_fit_recovers_what_was_simulated_and_saves_it(tmp_path):
    table = table_of([8] * 60, seed=1)
    truth = simulate(n_points=15, design=table, levels=SLOPE, random_state=0)
    model = LVPCA(1, levels=SLOPE, mean="dose").fit(truth.curves)
    assert list(model.levels_) == list(truth.levels) == ["subject", "dose|subject", "replicate"]
    level = model.levels_["dose|subject"]
    assert abs(level.components[0] @ truth.levels["dose|subject"].components[0]) / 45 > 0.97
    assert level.solutions[0].converged
    assert (level.components == 0).mean() > 0.3
    model.save(tmp_path / "model.npz")
    scores = LVPCA.load(tmp_path / "model.npz").transform(truth.curves)
    assert_allclose(scores[::8, 1], level.scores[:, 0])


def test_the_origin_and_the_unit_of_the_covariate_change_only_what_they_must():
    Y = with_slopes(TABLE)
    first = fit(Y, TABLE, "dose", SLOPE)
    second = fit(Y, TABLE.assign(dose=(TABLE["dose"] + 20) / 1000), "dose", SLOPE)
    a, b = (model.levels_["dose|subject"] for model in (first, second))
    assert_allclose(b.covariance / 1e6, a.covariance, atol=1e-7)
    assert np.std(b.scores / 1000 - a.scores) < 0.4 * a.score_errors.mean()
    assert second.variance_shares_ == pytest.approx(first.variance_shares_)
    assert_allclose(rows_of(second, "dose")["lower"] / 1000, rows_of(first, "dose")["lower"], 1e-3)
    assert said(second, "Subtract that mean from dose")


def test_a_reconstructed_curve_has_its_units_slope_times_its_covariate():
    Y = with_slopes(TABLE)
    model, curves = fit(Y, TABLE, "dose", SLOPE), Curves.from_rows(Y[:, None], TABLE)
    z, s, w = (x.scores @ x.components for x in model.levels_.values())
    dose, subject = TABLE[["dose"]].to_numpy(), TABLE["subject"]
    slope, intercept = np.polyfit(dose[:, 0], Y, 1)
    expected = intercept + z[subject] + dose * (slope + s[subject]) + w
    assert_allclose(model.reconstruct(curves).rows, expected, atol=1e-9)
    at_mean = intercept + z[subject] + dose.mean() * (slope + s[subject]) + w
    assert_allclose(model.inverse_transform(model.transform(curves))[:, 0], at_mean, atol=1e-9)


def test_a_factor_gets_a_slope_for_each_label_but_its_reference():
    Y = with_slopes(TABLE)
    model = fit(Y, TABLE, "day", "(1 + day | subject)")
    assert list(model.levels_) == ["subject", "day[Sat]|subject", "day[Sun]|subject", "replicate"]
    sunday = (TABLE["day"] == "Sun").to_numpy()
    scores = model.transform(Curves.from_rows(Y[sunday, None], TABLE[sunday]))
    assert_allclose(
        scores[:, 2], model.levels_["day[Sun]|subject"].scores[TABLE["subject"][sunday], 0]
    )


def test_lme4s_notation_without_slopes_is_ours():
    Y = values_of(TABLE)
    ours, theirs = (
        fit(Y, TABLE, "dose", x) for x in ("subject/day", "(1|subject) + (1|subject:day)")
    )
    pd.testing.assert_frame_equal(ours.effects_, theirs.effects_)


@pytest.mark.parametrize(
    ("levels", "options", "cause"),
    [
        ("(1 + group | subject)", {}, "'group' is constant within each subject"),
        ("(1 + weight | subject)", {}, "unknown column 'weight'"),
        ("(1 + dose * day | subject)", {}, "cannot be read"),
        ("(dose | subject) + (day | subject)", {}, "in one term"),
        (SLOPE, {"sampling": "sparse"}, "need sampling='dense'"),
        (SLOPE, {"rho": "estimate"}, "rho cannot be combined"),
    ],
)
def test_a_slope_that_cannot_be_fitted_names_the_cause(levels, options, cause):
    with pytest.raises(ValueError, match=cause):
        fit(values_of(TABLE), TABLE, "dose", levels, **options)


def test_two_curves_a_unit_cannot_tell_a_slope_from_the_lowest_level():
    table = table_of([2] * 20).assign(dose=lambda x: x.trial)
    with pytest.raises(ValueError, match="needs more curves than it has intercepts and slopes"):
        fit(values_of(table), table, "dose", SLOPE)
