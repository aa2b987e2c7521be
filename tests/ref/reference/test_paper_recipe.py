"""`LVPCA(recipe="paper")` gives what the plain version gives, stage by stage."""

import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from lvpca_ref import LVPCA, LVPCAWarning, simulate, steps
from lvpca_ref.reference import paper

LEVELS = ("subject", "replicate")
# Solving takes time, so the tests that do it get fewer examples.
half, few = (settings(max_examples=settings().max_examples // k) for k in (2, 8))


@st.composite
def studies(draw, least_subjects=4, most_points=8):
    """Two bumps at each level, with any correlation, noise, means and units."""
    N, J = draw(st.integers(least_subjects, 20)), draw(st.integers(2, 6))
    M, P = draw(st.integers(1, 3)), draw(st.integers(3, most_points))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rho = draw(st.floats(-0.3, 0.8)) ** np.abs(np.subtract.outer(range(J), range(J)))
    centres, heights = rng.random((4, M, 1)), rng.uniform(-0.5, 2, (4, M, 1))
    shapes = heights * np.exp(-(((np.linspace(0, 1, P) - centres) / 0.3) ** 2))
    subject = np.tensordot(rng.normal(size=(N, 1, 2)) * [2, 1], shapes[:2], 1)
    scores = np.linalg.cholesky(rho) @ rng.normal(size=(N, J, 2)) * [2, 1]
    noise = draw(st.floats(0.1, 1)) * rng.normal(size=(N, J, M, P))
    Y = rng.normal(size=(J, M, P)) + subject + np.tensordot(scores, shapes[2:], 1) + noise
    assume(paper.section_4_4_dissimilarity(paper.section_3_residuals(Y)).mean() > 0)
    return Y * draw(st.sampled_from([1, 1e-4, 1e3]))


def product(Y, n_components, **arguments):
    """The product stops at a component without variance, where the plain version goes on."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LVPCAWarning)
        model = LVPCA(n_components, recipe="paper", tol=1e-8, **arguments).fit(Y)
    assume(all(len(level.components) == n_components for level in model.levels_.values()))
    return model


def both(Y, n_components, **arguments):
    return product(Y, n_components, **arguments), paper.fit(Y, n_components, **arguments)


def default_folds(N, count):
    return np.random.default_rng(0).permutation(N).argsort() % count


def same(found, plain, tol=1e-9):
    np.testing.assert_allclose(found, plain, rtol=0, atol=tol * np.abs(plain).max())


@pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
@given(studies(), st.floats(0.05, 0.95), st.integers(0, 99))
def test_rho_and_the_moments_of_the_sample_and_of_its_folds_agree(Y, delta, seed):
    centred, residuals = steps.centre(Y), paper.section_3_residuals(Y)
    same(centred.residuals, residuals)
    rho = paper.section_4_4_rho(paper.section_4_4_dissimilarity(residuals), delta)
    same(steps.paper_correlation(centred, delta).rho, rho)

    K, c = steps.paper_moments(centred, rho), paper.section_4_1_c(rho)
    same(K.c, c)
    same([K.subject, K.replicate], paper.section_4_1_covariances(residuals, c))

    labels = np.random.default_rng(seed).permutation(len(Y)) % 2
    held_out = [np.flatnonzero(labels == k) for k in (0, 1)]
    folds = list(steps.fold_moments(centred, rho, steps.paper_moments, held_out))
    for name, plain in zip(LEVELS, paper.section_4_5_folds(residuals, c, labels), strict=True):
        same([[getattr(part, name) for part in fold] for fold in folds], plain)


@half
@given(studies(), st.integers(1, 2), st.floats(0.05, 2), st.floats(0, 0.1), st.floats(0, 0.2))
def test_at_fixed_penalties_every_later_stage_agrees(Y, R, gamma, alpha, lam):
    unit = Y.var(axis=0).mean()
    lams = {"subject": [lam * unit, 0.0][:R], "replicate": lam * unit / 2}
    model, plain = both(Y, R, gamma=gamma * unit, alpha=alpha * unit, lam=lams)
    same(model.rho_, plain.rho)
    same(model.noise_variance_, plain.noise_variance, 1e-6)
    for name in LEVELS:
        ours, theirs = model.levels_[name], getattr(plain, name)
        same(ours.covariance, theirs.covariance)
        for field in ("components", "eigenvalues", "fve"):
            same(getattr(ours, field), getattr(theirs, field), 1e-4)
        if np.linalg.eigvalsh(plain.rho)[0] > 0:  # Otherwise the product repairs rho for these.
            same(ours.scores, theirs.scores, 1e-3)


@half
@given(studies(least_subjects=10))
def test_gamma_has_the_same_grid_and_the_same_choice(Y):
    model, plain = both(Y, 1, alpha=0, lam=0)
    for name in LEVELS:
        ours, theirs = model.levels_[name], getattr(plain, name)
        same(ours.tuning[0].gamma, theirs.gamma_grid)
        same(ours.gamma, theirs.gamma)


@pytest.mark.parametrize("select", ["cv", "rfve"])
@few
@given(Y=studies(least_subjects=10, most_points=5), b=st.floats(0.7, 0.95))
def test_a_search_keeps_to_the_grid_and_takes_the_best_pair_that_it_tried(select, Y, b):
    (N, _, M, P), gamma = Y.shape, 0.1 * Y.var(axis=0).mean()
    level = product(Y, 2, gamma=gamma, select=select, rfve=b, n_folds=2).replicate_
    K, V, search = level.covariance, level.components[:1] / np.sqrt(M * P), level.tuning[1]
    pairs, grid = np.c_[search.alpha, search.lam], paper.section_4_5_penalty_grid(K, V)
    same(pairs, grid[np.abs(pairs[..., None] - grid).argmin(axis=-1)])

    pairs = [tuple(pair) for pair in pairs]
    component = partial(paper.section_4_2_2_component, gamma=gamma, P=P, V=V)
    if select == "cv":
        residuals, labels = paper.section_3_residuals(Y), default_folds(N, 2)
        rho = paper.section_4_4_rho(paper.section_4_4_dissimilarity(residuals), 0.2)
        folds = paper.section_4_5_folds(residuals, paper.section_4_1_c(rho), labels)[1]
        best, criterion = paper.section_4_5_cross_validation(pairs, component, folds)
        same(criterion[pairs[search.chosen]], criterion[best], 1e-3)
    else:
        best, criterion = paper.section_4_5_rfve(pairs, component, K, b)
        assert pairs[search.chosen] == best
    same(search.score, list(criterion.values()), 0.02)  # The product solves these to 1e-5 only.


@pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
@pytest.mark.parametrize("rule", [{"select": "rfve"}, {"select": "cv", "alpha": 0.05}])
def test_on_the_papers_simulation_the_full_search_ends_where_the_product_does(rule):
    Y = simulate(n_subjects=40, n_points=12, random_state=0).Y
    model, plain = LVPCA(2, recipe="paper", tol=1e-8, **rule).fit(Y), paper.fit(Y, 2, **rule)
    for name in LEVELS:
        for field in ("gamma", "alpha", "lam", "components", "scores"):
            same(getattr(model.levels_[name], field), getattr(getattr(plain, name), field), 1e-4)
