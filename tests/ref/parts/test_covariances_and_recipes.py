"""What a tuning rule is given for each level, against the analysis of variance by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import Curves, LVPCAWarning, estimate_covariances
from lvpca_ref._model.covariances import Estimates, LazyFolds, find_correlation
from lvpca_ref._model.recipes import find_recipe
from lvpca_ref.steps import (
    PAPER,
    RECOMMENDED,
    Correlation,
    Covariances,
    Geometry,
    centre,
    paper_noise,
    unbiased_moments,
)

pytestmark = pytest.mark.filterwarnings("error")

TIMES, WEIGHTS = np.array([0.0, 1, 4, 5]), np.array([1, 2, 2, 1]) / 1.5
RHO = 0.8 * np.eye(3) + 0.2


def curves(N=6, J=3):
    rng = np.random.default_rng(0)
    return Curves(3 * rng.normal(size=(N, 1, 1, 4)) + rng.normal(size=(N, J, 1, 4)), times=TIMES)


def estimates(centred, rho, scales=None, prepare=lambda centred: centred):
    return Estimates.of(centred, Correlation(rho, scales=scales), prepare, unbiased_moments)


def level(found, name, n_folds=2):
    return found.level(name, Geometry([TIMES]), n_folds, 0)


def weighted(K):
    return K * np.sqrt(np.outer(WEIGHTS, WEIGHTS))


def test_each_level_gets_its_weighted_moments_and_its_share_of_the_noise():
    centred = centre(curves())
    found, Y = estimates(centred, RHO), centred.residuals
    within, means = Y - Y.mean(axis=1, keepdims=True), Y.mean(axis=1)
    Kw = np.einsum("ija,ijb->ab", within, within) / (5 * 2 * 0.8)
    subject, replicate = level(found, "subject"), level(found, "replicate")
    assert_allclose(replicate.covariance, weighted(Kw))
    assert_allclose(subject.interference, weighted(Kw) * RHO.mean())
    assert_allclose(subject.covariance + subject.interference, weighted(np.cov(means.T)))
    assert_allclose(replicate.nugget, found.noise * WEIGHTS / 0.8)
    assert_allclose(subject.nugget + replicate.nugget, found.noise * WEIGHTS)
    assert (subject.n_curves, replicate.n_curves) == pytest.approx((5, 10))
    assert replicate.interference is None and subject.detail == 0
    assert subject.floor / np.mean(Y**2) == pytest.approx(4e-12, abs=1e-20)


def test_the_sample_of_each_of_three_levels_adds_up_to_its_covariance():
    table = pd.DataFrame({"a": np.arange(24) // 6, "b": np.arange(24) // 2})
    data = Curves.from_rows(curves(12, 2).rows, table, times=TIMES)
    found = estimates(centre(data, levels="a/b"), np.eye(1))
    for name, units in (("a", 4), ("a:b", 4), ("replicate", 4)):
        sample = level(found, name).sample
        assert_allclose(sample.rows.T * sample.weights @ sample.rows, level(found, name).covariance)
        assert set(sample.units) == set(range(units))


def test_the_sample_has_predictions_in_gaps_and_sparse_curves_have_none():
    whole, values = centre(curves(6, 1)), curves(6, 1).values.copy()
    values[0, 0, 1] = np.nan
    data = whole.curves.with_values(values[:, :, None])

    def predict(centred):
        return replace(centred, guide=np.full(values.shape, 7.0))

    rows = level(estimates(centre(data), np.eye(1), prepare=predict), "subject").sample.rows
    expected = np.nan_to_num(centre(data).rows, nan=7)
    assert_allclose(rows, (expected - expected.mean(axis=0)) * np.sqrt(WEIGHTS))
    assert level(estimates(centre(data, sampling="sparse"), np.eye(1)), "subject").sample is None


@pytest.mark.parametrize(
    ("levels", "rho", "units"),
    [(None, np.eye(4), 5), ("subject", np.eye(4), 20), ("subject", 0.9 * np.eye(4) + 0.1, 5)],
)
def test_replicates_are_held_out_together_in_an_array_or_if_correlated(levels, rho, units):
    found = estimates(centre(curves(5, 4), levels=levels), rho)
    assert len(level(found, "replicate", 99).folds) == units


def test_folds_are_computed_once_when_read_and_shared_between_levels():
    calls = []

    def moments(centred, rho):
        calls.append(len(centred.residuals))
        return Covariances(*(k * len(centred.residuals) * np.eye(4) for k in (1, 10)), rho, 1.0)

    found = Estimates.of(centre(curves()), Correlation(np.eye(3)), lambda x: x, moments)
    subject, replicate = (level(found, name, 3).folds[0] for name in ("subject", "replicate"))
    assert calls == [6, 4, 2]
    assert_allclose([subject.train, replicate.held_out], [np.diag(k * WEIGHTS) for k in (4, 20)])
    folds = LazyFolds(lambda k: [k], 3)
    assert folds[1:] == [[1], [2]] and folds[-1] is folds[2]


def test_moments_for_other_levels_than_the_designs_are_refused():
    def one_level(centred, rho):
        return Covariances(np.eye(4), None, rho, 1.0)

    with pytest.raises(ValueError, match="design has the levels"):
        Estimates.of(centre(curves()), Correlation(np.eye(3)), lambda x: x, one_level)


def test_a_given_rho_that_the_data_contradict_is_pointed_out():
    rng = np.random.default_rng(1)
    Y = rng.normal(size=(80, 3, 1, 1)) * np.arange(1.0, 9) + 0.1 * rng.normal(size=(80, 3, 1, 8))
    centred, high = centre(Y - Y.mean(axis=1, keepdims=True)), 0.2 * np.eye(3) + 0.8
    with pytest.warns(LVPCAWarning, match="contradict rho.* The subject level"):
        estimates(centred, high)
    estimates(centred, high, scales=np.ones(3)), estimates(centred, np.eye(3))


@pytest.mark.parametrize(
    ("levels", "rho", "source"),
    [
        (None, None, 0.3),
        ("subject", None, "independent"),
        ("subject", "estimate", 0.3),
        (None, RHO, "given"),
    ],
)
def test_rho_is_estimated_by_default_only_in_the_two_level_model(levels, rho, source):
    def estimator(centred, delta):
        return Correlation(RHO, source=delta)

    assert find_correlation(centre(curves(), levels=levels), rho, 0.3, estimator).source == source
    with pytest.raises(ValueError, match="delta must be below 1"):
        find_correlation(None, rho, 1, estimator)


def test_without_a_replicate_column_rho_can_only_be_independent():
    data = Curves.from_rows(curves().rows, pd.DataFrame({"a": np.arange(18) // 3}), times=TIMES)
    assert_array_equal(estimate_covariances(data, levels="a").rho, [[1]])
    with pytest.raises(ValueError, match="no column has that role"):
        estimate_covariances(data, [[1.0]], levels="a")


def test_estimate_covariances_removes_the_replicates_means_by_default():
    Y = curves().to_array()
    shifted = Y + np.arange(3.0)[:, None, None]
    assert_allclose(*(estimate_covariances(x, RHO).replicate for x in (Y, shifted)))


def test_only_the_papers_recipe_replaces_the_measured_noise_and_it_says_when_that_is_near_zero():
    K, geometry = estimate_covariances(curves(), RHO), Geometry([TIMES])
    noise = paper_noise(K, 0.5, geometry.plain_roughness, WEIGHTS)
    assert PAPER.noise(999 * noise, K, 0.5, geometry) == pytest.approx(noise)
    with pytest.warns(LVPCAWarning, match="noise estimate is about 0"):
        PAPER.noise(1001 * noise, K, 0.5, geometry)
    assert PAPER.noise(7, replace(K, smoothed=True), 0.5, geometry) == 7
    assert RECOMMENDED.noise(7, K, 0.5, geometry) == 7


def test_an_unknown_recipe_or_option_is_refused():
    for wrong in ("best", ["paper"]):
        with pytest.raises(ValueError, match="recipe must be"):
            find_recipe(wrong)
    for option in ("scores", "resolution"):
        with pytest.raises(ValueError, match=f"{option} must be"):
            replace(PAPER, **{option: "other"})
