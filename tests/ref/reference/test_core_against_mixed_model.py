"""The fast core against the dense formulas, on generated designs with gaps, covariates and rho."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, estimate_covariances, steps
from lvpca_ref.reference import mixed_model as mm

from .mixed_designs import LEVELS, design_of, make_study, studies

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
FORMULAS = [levels for levels in LEVELS if levels is not None]


def fit(study, **options):
    options = {"n_components": 2, "gamma": 0, "alpha": 0, "lam": 0, "rho": study.rho} | options
    return LVPCA(**options, **study.options).fit(study.curves)


def least_squares_effects(study):
    return mm.least_squares(study.truth, study.Y).values


@given(studies(n=[2, 4]))
def test_the_moments_are_hendersons(study):
    found = estimate_covariances(study.curves, study.rho, **study.options).levels
    expected = mm.moments(study.design, study.Y)
    assert list(found) == list(expected)
    assert_allclose(list(found.values()), list(expected.values()), atol=1e-8)


@pytest.mark.parametrize(("mean", "correlated"), [("group * x", True), ("replicate", False)])
@pytest.mark.parametrize("levels", [None, "subject/b", "subject + b"])
def test_they_are_also_when_every_point_has_its_own_gaps(levels, mean, correlated):
    study = make_study(0, levels, mean, 0.2, 0.3, correlated, n=12, N=7)
    found = estimate_covariances(study.curves, study.rho, **study.options).levels
    expected = mm.moments(study.design, study.Y)
    assert_allclose(list(found.values()), list(expected.values()), atol=1e-8)


def moments_of_part(design, Y, part):
    """Henderson's equations for the sum over some curves, of the residuals of all curves."""
    n, G, y = Y.shape[1], mm.relationships(design).values(), np.nan_to_num(Y)
    R = []
    for g in design.Z:
        removed = [design.X, *(Z for h, Z in design.Z.items() if not mm.lies_within(design, h, g))]
        R.append([mm.residual_maker(np.hstack(removed), seen) for seen in ~np.isnan(Y.T)])
    K = np.zeros((len(R), n, n))
    for a, b in np.ndindex(n, n):
        forms = [R_g[a] * part @ R_g[b] for R_g in R]
        A = [[np.sum(Q * G_h) for G_h in G] for Q in forms]
        K[:, a, b] = np.linalg.solve(A, [y[:, a] @ Q @ y[:, b] for Q in forms])
    return K


@settings(max_examples=15)
@given(studies(levels=FORMULAS, N=6))
def test_both_parts_of_a_fold_have_the_moments_of_their_curves(study):
    held_out = study.table["subject"].isin([0, 2]).to_numpy()
    centred, folds = steps.centre(study.curves, **study.options), [np.flatnonzero(held_out)]
    (both,) = steps.fold_moments(centred, study.rho, steps.unbiased_moments, folds)
    for found, part in zip(both, (~held_out, held_out), strict=True):
        expected = moments_of_part(study.design, study.Y, part)
        assert_allclose(list(found.levels.values()), expected, atol=1e-8)


@given(studies(gaps=0.0))
def test_without_gaps_the_lowest_level_holds_the_noise_over_c(study):
    c = estimate_covariances(study.curves, study.rho, **study.options).c
    assert_allclose(mm.nuggets(study.design, ~np.isnan(study.Y))["replicate"], 1 / c)


@given(studies())
def test_the_residuals_are_those_of_least_squares(study):
    expected = study.Y - study.design.X @ least_squares_effects(study)
    assert_allclose(steps.centre(study.curves, **study.options).rows, expected, atol=1e-9)


@settings(max_examples=15)
@given(studies(n=8, correlated=False))
def test_the_effects_are_generalized_least_squares_under_the_fitted_variances(study):
    # Subjects with unequal numbers of curves have their variances moved towards lme4's.
    counts = study.table[~np.isnan(study.Y).all(axis=1)].groupby("subject").size()
    assume(counts.nunique() == 1 or "+" in (study.levels or ""))
    model = fit(study, recipe=replace(steps.RECOMMENDED, prepare=steps.PAPER.prepare))
    noise = model.noise_variances_
    K = {
        name: np.diag((level.covariance.diagonal() - noise * (name == "replicate")).clip(0))
        for name, level in model.levels_.items()
    }
    K["replicate"] = np.diag(model.replicate_.covariance.diagonal() - noise)
    expected = mm.generalized_least_squares(mm.Model(study.design, K, noise), study.Y)
    # Points whose variances are nearly in proportion share their weights.
    found = model.effects_["estimate"].to_numpy().reshape(expected.values.shape)
    assert_allclose((found - expected.values) / expected.errors, 0, atol=0.03)


def truncated(design, levels, noise):
    """The paper's model, in which a level is no more than its components and eigenvalues."""
    K = {name: (phi.T * theta.clip(0)) @ phi for name, (phi, theta) in levels.items()}
    return mm.Model(design, K, noise)


def assert_scores(found, errors, model, Y, level, components, B):
    expected = mm.scores(model, Y, level, np.linalg.pinv(components).T, B)
    assert_allclose(found.ravel(), expected.values.ravel(), atol=1e-7)
    assert_allclose(errors.ravel() ** 2, expected.errors.ravel() ** 2, atol=1e-7)


@given(
    studies(levels=None, n=5, gaps=[0.0, 0.3, 0.8]),
    st.tuples(st.integers(0, 3), st.integers(0, 3)),
    st.booleans(),
    st.integers(1, 3),
)
def test_predict_scores_is_the_predictor_under_any_components(study, ranks, perfect, J):
    rng, rho = np.random.default_rng(0), np.ones((J, J)) if perfect else study.rho[:J, :J]
    rows = np.arange(len(study.Y)) % 3 < J
    study = replace(study, table=study.table[rows], Y=study.Y[rows])
    z, w = ((rng.normal(size=(R, 5)), rng.random(R)) for R in ranks)
    found = steps.predict_scores(study.Y.reshape(-1, J, 5), *z, *w, rho, 0.3)
    design = design_of(study.table, None, None, rho)
    model, B = truncated(design, {"subject": z, "replicate": w}, np.full(5, 0.3)), np.zeros((1, 5))
    assert_scores(found.subject, found.subject_errors, model, study.Y, "subject", z[0], B)
    assert_scores(found.replicate, found.replicate_errors, model, study.Y, "replicate", w[0], B)


def fit_as_in_paper(study):
    model = fit(study, recipe="paper", gamma=0.3)
    levels = {name: (x.components, x.eigenvalues) for name, x in model.levels_.items()}
    return model, truncated(study.design, levels, model.noise_variances_)


@settings(max_examples=30)
@given(studies(n=6))
def test_the_papers_scores_and_errors_are_those_under_its_components(study):
    (model, plain), B = fit_as_in_paper(study), least_squares_effects(study)
    again = model.predict_levels(study.curves)
    for name, level in model.levels_.items():
        for found in ((level.scores, level.score_errors), (again[name].scores, again[name].errors)):
            assert_scores(*found, plain, study.Y, name, level.components, B)


@settings(max_examples=20)
@given(studies(levels=FORMULAS, n=6, gaps=0.25))
def test_under_levels_the_paper_fills_gaps_from_its_components(study):
    model, plain = fit_as_in_paper(study)
    expected = mm.filled(plain, study.Y, least_squares_effects(study))
    assert_allclose(model.impute(study.curves).rows, expected.values, atol=1e-7)


def test_with_two_levels_it_fills_them_from_further_eigenpairs_less_their_nuggets():
    study = make_study(0, None, "replicate", correlated=True, n=8, N=30)
    model = fit(study, recipe=replace(steps.PAPER, noise=lambda *_: 0.5), n_components=1)
    Y = np.where(np.random.default_rng(0).random(study.Y.shape) < 0.3, np.nan, study.Y)
    found, B = model.impute(replace(study, Y=Y).curves).rows, least_squares_effects(study)
    spectra = {
        name: np.linalg.eigh(model.levels_[name].covariance - 0.5 * np.diag(multiple))
        for name, multiple in mm.nuggets(study.design, ~np.isnan(study.Y)).items()
    }

    def distance(ranks):
        kept = {
            g: (V.T[-r:], x[-r:]) for (g, (x, V)), r in zip(spectra.items(), ranks, strict=True)
        }
        plain = truncated(study.design, kept, np.full(8, 0.5))
        return np.abs(found - mm.filled(plain, Y, B).values).max()

    # The truth has rank 2. The replicates' sampling error can add their two to the subjects'.
    assert min(distance((rank, 2)) for rank in (2, 3, 4)) < 1e-7
