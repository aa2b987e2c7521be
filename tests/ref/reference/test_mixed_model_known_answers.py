"""The plain mixed model itself, against closed forms, statsmodels and its own assumptions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from lvpca_ref.reference import mixed_model as mm

from .mixed_designs import make_study, root_of


def with_a_slope(study):
    """The truth with a slope for each subject, whose curve is correlated with the intercept's."""
    n, Z = study.Y.shape[1], study.design.Z
    slope = {"slope": Z["subject"] * study.table[["x"]].to_numpy()}
    design = replace(study.design, Z=slope | Z, pairs=[("subject", "slope")])
    joint = np.cov(np.random.default_rng(0).normal(size=(2 * n, 2 * n + 2)))
    K = {"subject": joint[:n, :n], "slope": joint[n:, n:]}
    K |= {("subject", "slope"): joint[:n, n:], ("slope", "subject"): joint[n:, :n]}
    return mm.Model(design, study.truth.K | K, np.linspace(0.2, 0.6, n))


def assert_unbiased(model, seen):
    """The moments are quadratic, so their expectation is their sum over the columns of a root."""
    design, effects = model.design, 3 * model.design.X.sum(axis=1, keepdims=True)
    expectation = dict.fromkeys(model.K, 0)
    for column in root_of(mm.covariance(model)).T:
        K = mm.moments(design, np.where(seen, effects + column.reshape(seen.shape), np.nan))
        expectation = {term: expectation[term] + K[term] for term in K}
    for term, multiple in mm.nuggets(design, seen).items():
        assert_allclose(
            expectation[term], model.K[term] + np.diag(multiple * model.noise), atol=1e-8
        )


@pytest.mark.parametrize(
    ("levels", "mean"), [(None, "replicate"), ("subject/b", "age"), ("subject + b", "group * x")]
)
def test_the_moments_are_exactly_unbiased(levels, mean):
    study = make_study(0, levels, mean, absent=0.6, gaps=0.3, correlated=True, n=2, N=4)
    assert_unbiased(study.truth, ~np.isnan(study.Y))


def test_so_are_those_of_a_slope_and_of_its_covariance_with_the_intercept():
    study = make_study(1, "subject", "x", absent=0.2, gaps=0.3, correlated=True, n=2, N=6)
    assert_unbiased(with_a_slope(study), ~np.isnan(study.Y))


def test_balanced_designs_give_the_anova_estimators():
    y = np.random.default_rng(1).normal(size=(5, 4, 3, 2))
    cell = y.mean(axis=2)
    A, B, grand = cell.mean(axis=1), cell.mean(axis=0), cell.mean(axis=(0, 1))

    def square(x, weight, df):
        return weight * x.reshape(-1, 2).T @ x.reshape(-1, 2) / df

    MS_a, MS_b = square(A - grand, 12, 4), square(B - grand, 15, 3)
    MS_ab, MS_within_a = (
        square(cell - A[:, None] - B + grand, 3, 12),
        square(cell - A[:, None], 3, 15),
    )
    MS_e = square(y - cell[:, :, None], 1, 40)
    a, b, _ = np.indices((5, 4, 3)).reshape(3, -1)
    nested = [(a, (MS_a - MS_within_a) / 12), (4 * a + b, (MS_within_a - MS_e) / 3)]
    crossed = [(a, (MS_a - MS_ab) / 12), (b, (MS_b - MS_ab) / 15), (4 * a + b, (MS_ab - MS_e) / 3)]
    for levels in (nested, crossed):
        labels, expected = zip(*levels, (range(60), MS_e), strict=True)
        design = mm.Design(
            np.ones((60, 1)), {str(k): mm.indicators(x) for k, x in enumerate(labels)}
        )
        assert_allclose(list(mm.moments(design, y.reshape(60, 2)).values()), expected, atol=1e-12)


def test_the_nuggets_of_complete_curves_are_the_papers():
    study = make_study(2, None, "replicate", correlated=True)
    c = np.mean(1 - study.rho[~np.eye(3, dtype=bool)])
    found = mm.nuggets(study.design, ~np.isnan(study.Y))
    assert_allclose([found["subject"], found["replicate"]], [[1 - 1 / c] * 3, [1 / c] * 3])


def test_at_one_point_a_random_slope_has_the_effects_and_scores_of_statsmodels():
    rng = np.random.default_rng(3)
    unit = np.repeat(range(15), rng.integers(3, 9, 15))
    x, (u, v) = rng.normal(size=len(unit)), rng.normal(size=(2, 15))
    y = 1 + u[unit] + (2 + u + v)[unit] * x + 0.5 * rng.normal(size=len(unit))
    fit = smf.mixedlm("y ~ x", pd.DataFrame({"x": x, "y": y}), groups=unit, re_formula="~x").fit()

    Z, S, Y = mm.indicators(unit), fit.cov_re.to_numpy()[..., None, None], y[:, None]
    levels = {"u": Z, "v": Z * x[:, None], "replicate": np.eye(len(y))}
    design = mm.Design(np.column_stack([np.ones(len(y)), x]), levels, pairs=[("u", "v")])
    K = {
        "u": S[0, 0],
        "v": S[1, 1],
        ("u", "v"): S[0, 1],
        ("v", "u"): S[1, 0],
        "replicate": 0 * S[0, 0],
    }
    model = mm.Model(design, K, np.array([fit.scale]))
    effects = mm.generalized_least_squares(model, Y)
    assert_allclose(effects.values[:, 0], fit.fe_params)
    assert_allclose(effects.errors[:, 0], fit.bse_fe, rtol=0.02)  # Theirs allow for estimating K.
    for k, level in enumerate("uv"):
        found = mm.scores(model, Y, level, np.ones((1, 1)), effects.values)
        assert_allclose(found.values[:, 0], [fit.random_effects[i].iloc[k] for i in range(15)])
        variances = [fit.random_effects_cov[i].iloc[k, k] for i in range(15)]
        assert_allclose(found.errors[:, 0] ** 2, variances)


@pytest.mark.parametrize("known", [True, False], ids=["known effects", "estimated effects"])
def test_the_stated_errors_are_the_exact_errors_and_predictions_cannot_be_improved(known):
    """All is linear in independent normals, so a mean square is a sum over their unit vectors."""
    study = make_study(4, "subject", "x", gaps=0.4, correlated=True, n=2, N=6)
    model, gaps = with_a_slope(study), np.isnan(study.Y)
    K, Z, F, (C, n) = model.K, model.design.Z, np.array([[1.0, -2]]), gaps.shape
    B = np.array([[3.0, 4], [-1, 2]])
    both = np.block([[K["subject"], K["subject", "slope"]], [K["slope", "subject"], K["slope"]]])
    results = []
    for z in np.eye(6 * 2 * n + 2 * C * n):
        top, lowest, noise = np.split(z, [6 * 2 * n, 6 * 2 * n + C * n])
        U, V = np.hsplit(top.reshape(6, -1) @ root_of(both).T, 2)
        W = root_of(model.design.rho) @ lowest.reshape(C, n) @ root_of(K["replicate"]).T
        random = Z["subject"] @ U + Z["slope"] @ V + W + noise.reshape(C, n) * np.sqrt(model.noise)
        whole = model.design.X @ B + random
        Y, given_B = np.where(gaps, np.nan, whole), B if known else None
        pairs = [
            (mm.scores(model, Y, "slope", F, given_B), V @ F.T),
            (mm.scores(model, Y, "replicate", F, given_B), W @ F.T),
            (mm.filled(model, Y, given_B), whole),
            (mm.least_squares(model, Y), B),
            (mm.generalized_least_squares(model, Y), B),
        ]
        residuals = random if known else whole - model.design.X @ pairs[3][0].values
        results.append([residuals[~gaps], *((x.values - truth).ravel() for x, truth in pairs)])
    residuals, *errors = map(np.array, zip(*results, strict=True))
    for error, (estimate, _) in zip(errors, pairs, strict=True):
        assert_allclose(np.sum(error**2, axis=0), estimate.errors.ravel() ** 2, atol=1e-10)
    # An unbiased predictor is the best if its error is uncorrelated with every residual.
    assert gaps.any() and np.abs(residuals.T @ np.hstack(errors[:3])).max() < 1e-10
