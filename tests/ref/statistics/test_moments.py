"""The moment estimators against their expectations and the paper's literal sums."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import stats

from lvpca_ref import simulate
from lvpca_ref.steps import (
    bridge_gaps,
    centre,
    fold_moments,
    paper_moments,
    paper_sums,
    unbiased_moments,
)

from .designs import designs, make_design, remove_at_random, true_covariances


def both(K):
    return K.subject, K.replicate


def assert_unbiased(design, estimate):
    K_z, K_w = design.expectation(lambda centred: both(estimate(centred)))
    z, w = design.nuggets().values()
    assert_allclose(K_w, design.K_w + np.diag(design.noise * w), atol=1e-8)
    assert_allclose(K_z, design.K_z + np.diag(design.noise * z), atol=1e-8)
    if design.replicate_means:
        assert_allclose(z + w, 1)


@given(designs(gaps=(0.0, 0.3), J=(1,)))
def test_one_level_is_exactly_unbiased(design):
    K = design.expectation(lambda centred: unbiased_moments(centred, np.eye(1)).subject)
    assert_allclose(K, design.K_z + design.K_w + design.noise * np.eye(len(K)), atol=1e-8)


@pytest.mark.parametrize("gaps", [0.0, 0.2])
def test_the_exact_check_detects_an_ignored_rho(gaps):
    design = make_design(1, gaps=gaps)
    with pytest.raises(AssertionError):
        assert_unbiased(design, lambda centred: unbiased_moments(centred, np.eye(3)))


def test_the_papers_replicate_covariance_is_short_by_one_subject():
    design = make_design(2, N=5)
    with pytest.raises(AssertionError):
        assert_unbiased(design, lambda centred: paper_moments(centred, design.rho))
    K_w = design.expectation(lambda centred: paper_moments(centred, design.rho).replicate)
    assert_allclose(
        K_w, 4 / 5 * (design.K_w + design.noise * np.diag(design.nuggets()["replicate"]))
    )


@given(designs(gaps=(0.0, 0.2), replicate_means=(True,)))
def test_the_papers_bias_is_within_its_documented_bound(design):
    design.noise = 0.0
    K_w = design.expectation(lambda centred: paper_moments(centred, design.rho).replicate)
    fewest, least_c = design.seen.sum(axis=0).min(), np.min((1 - design.rho)[design.rho < 1 - 1e-9])
    bound = 4 * (np.abs(design.K_z) + np.abs(design.K_w)) / (least_c * fewest)
    assert (np.abs(K_w - design.K_w) <= bound + 1e-9).all()


@given(designs(absent=(0.0,)))
def test_paper_moments_equal_the_papers_sums(design):
    centred = design.centre(np.random.default_rng(1).normal(size=design.seen.shape))
    (F_z, F_w), J = paper_sums(centred.residuals), len(design.rho)
    c = (J - design.rho.sum() / J) / (J - 1)
    K = paper_moments(centred, design.rho)
    assert_allclose(both(K), (F_z / 2 - F_w / (2 * c), F_w / (2 * c)), atol=1e-10)
    assert K.c == pytest.approx(c)


@pytest.mark.parametrize("estimator", [paper_moments, unbiased_moments])
def test_one_replicate_gives_the_sample_covariance(estimator):
    Y = np.random.default_rng(2).normal(size=(7, 1, 2, 3))
    K = estimator(centre(Y), np.eye(1))
    assert_allclose(K.subject, np.cov(Y.reshape(7, 6).T))
    assert K.replicate is None and K.c == 1


@pytest.mark.parametrize("replicate_means", [True, False])
@pytest.mark.parametrize("estimator", [paper_moments, unbiased_moments])
def test_a_gap_elsewhere_changes_no_entry(estimator, replicate_means):
    """So the shortcut for complete data is the general formula."""
    data = simulate(8, 4, 10, random_state=3)
    holed = data.Y.copy()
    holed[0, 0, 0, 0] = np.nan
    a, b = (both(estimator(centre(Y, replicate_means), data.rho)) for Y in (data.Y, holed))
    assert_allclose(np.array(a)[:, 1:, 1:], np.array(b)[:, 1:, 1:], atol=1e-10)


def monte_carlo_p_value(estimate, absent=0.0, gaps=0.0, runs=400):
    """Bonferroni over 12 t-tests: each level's variance along the six true components."""
    errors = []
    for seed in range(runs):
        data = simulate(8, 4, 10, random_state=seed, mean=2.0, replicate_effects=np.arange(4.0))
        Y = remove_at_random(data.Y, absent, gaps, seed=99)
        Y[:2] = data.Y[:2]
        phi = np.vstack([data.subject_components, data.replicate_components])
        error = np.array(both(estimate(centre(Y), data.rho))) - true_covariances(data)
        error[:, np.eye(30, dtype=bool)] = 0  # The nugget is left to the exact tests.
        errors.append(np.einsum("ra,lab,rb->lr", phi, error, phi).ravel())
    return 12 * stats.ttest_1samp(errors, 0).pvalue.min()


FALSE_ALARM_RATE = 0.001


@pytest.mark.parametrize(("absent", "gaps"), [(0.0, 0.0), (0.2, 0.1)])
def test_monte_carlo_finds_no_bias(absent, gaps):
    assert monte_carlo_p_value(unbiased_moments, absent, gaps) > FALSE_ALARM_RATE


def test_monte_carlo_detects_an_ignored_rho_and_the_papers_factor():
    assert monte_carlo_p_value(lambda c, _: unbiased_moments(c, np.eye(4))) < FALSE_ALARM_RATE
    assert monte_carlo_p_value(paper_moments) < FALSE_ALARM_RATE


@pytest.mark.parametrize("replicate_means", [True, False])
@pytest.mark.parametrize("fold", [[0], [1, 3]])
@pytest.mark.parametrize("part", [0, 1])
def test_both_parts_of_a_fold_are_unbiased(part, fold, replicate_means):
    design = make_design(4, N=6, gaps=0.15, replicate_means=replicate_means, noise=0.0)
    design.seen[fold[0]] = True
    assert_unbiased(
        design, lambda c: next(fold_moments(c, design.rho, unbiased_moments, [fold]))[part]
    )


def test_a_fold_uses_the_subjects_that_it_names():
    data = simulate(9, 3, 10, random_state=5)
    centred, fold = centre(data.Y), np.array([1, 4, 7])
    shared = next(fold_moments(centred, data.rho, paper_moments, [fold]))
    separate = next(fold_moments(centred, data.rho, lambda *a: paper_moments(*a), [fold]))
    assert_allclose([both(K) for K in shared], [both(K) for K in separate], atol=1e-10)
    r = centred.residuals[fold] - centred.residuals[fold].mean(axis=1, keepdims=True)
    assert_allclose(shared[1].replicate * shared[1].c, np.einsum("ija,ijb->ab", r, r) / 6)


@pytest.mark.filterwarnings("error")
def test_what_only_a_fold_lacks_is_zero_and_no_error():
    data = simulate(8, 3, 10, random_state=6)
    data.Y[0, 1:] = np.nan
    train, held = next(fold_moments(centre(data.Y), data.rho, unbiased_moments, [[0]]))
    assert not held.replicate.any() and np.isfinite([*both(train), held.subject]).all()


@pytest.mark.parametrize("fold", [[], [0, 0], [9], [-1], [0.5], [0, 1, 2, 3]])
def test_a_bad_fold_is_refused(fold):
    centred = centre(simulate(4, 2, 10, random_state=0).Y)
    with pytest.raises(ValueError, match="A fold must"):
        fold_moments(centred, np.eye(2), unbiased_moments, [fold])


def test_bridging_removes_most_of_the_damage_of_gaps_and_adds_no_bias():
    data = simulate(60, 4, 50, random_state=7)
    full = np.array(both(unbiased_moments(centre(data.Y), data.rho)))
    phi = np.array([data.subject_components[0], data.replicate_components[0]])
    plain, bridged = [], []
    for seed in range(6):
        centred = centre(remove_at_random(data.Y, 0, 0.1, seed))
        for errors, given_ in ((plain, centred), (bridged, bridge_gaps(centred))):
            change = np.array(both(unbiased_moments(given_, data.rho))) - full
            errors.append(np.einsum("lab,lb->la", change, phi) * (phi != 0) / 150)
    assert (np.var(bridged, axis=(0, 2)) < 0.5 * np.var(plain, axis=(0, 2))).all()
    assert np.abs(np.mean(np.array(bridged) * phi, axis=(0, 2))).max() < 0.02  # Of eigenvalues 1.


def test_bridging_leaves_whole_curves_alone():
    centred = centre(remove_at_random(simulate(30, 3, 10, random_state=8).Y, 0.2, 0, 1))
    assert bridge_gaps(centred) is centred


def test_bridging_leaves_a_gap_open_that_nothing_predicts():
    shapes = np.eye(2)[:, :, None] * np.ones(12)
    data = simulate(100, 3, subject_components=shapes, replicate_components=shapes, random_state=9)
    data.Y[:40, 0, 1] = np.nan  # The variates are independent, so the first says nothing of it.
    guide = bridge_gaps(centre(data.Y)).guide
    assert np.isnan(guide[:40, 0, 12:]).all() and np.isfinite(guide[40:]).all()
