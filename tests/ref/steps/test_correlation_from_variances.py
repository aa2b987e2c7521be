"""From the replicates' covariances to rho, on covariances without sampling error."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from lvpca_ref import LVPCAWarning, steps
from lvpca_ref._covariance import correlation
from lvpca_ref._covariance.correlation import covariance_for_scores, nearest_correlation
from lvpca_ref._covariance.dissimilarity import ReplicateVariances

from .inputs import centred, two_levels, white

PAIRS = ~np.eye(4, dtype=bool)
UPPER = np.triu_indices(4, 1)


def symmetric(upper):
    rho = np.zeros((4, 4))
    rho[UPPER] = upper
    return rho + rho.T + np.eye(4)


def variances_of(covariance, df):
    own = np.diag(covariance)
    return ReplicateVariances(own[:, None] + own - 2 * covariance, own - own.mean(), df)


def estimate(covariance, df=1e18, delta=0.1, limit=None, eligible=PAIRS):
    return correlation._from_variances(variances_of(covariance, df), eligible, delta, limit)


def test_rho_and_the_scales_are_recovered_exactly():
    rho, scales = symmetric([0.5, 0.3, 0, 0.4, 0.2, 0.6]), np.array([0.3, 1, 2, 1.5])
    found = estimate(rho * np.outer(scales, scales))
    assert_allclose(found.rho, rho, atol=1e-12)
    assert_allclose(found.scales, scales / np.sqrt(np.mean(scales**2)))
    assert_allclose(found.covariance, rho * np.outer(scales, scales) / np.mean(scales**2))
    assert (found.uncorrelated == (rho == 0)).all() and found.source == "estimated"


def test_with_equal_replicates_the_dissimilarity_is_the_variance_of_their_difference():
    rho = symmetric([0.5, 0.3, 0, 0.4, 0.2, 0.6])
    assert_allclose(estimate(3 * rho, df=50).dissimilarity, 6 * (1 - rho), atol=1e-12)


@pytest.mark.parametrize(("second", "shared"), [(0.19, 0.095), (0.21, 0)])
def test_pairs_within_two_standard_errors_of_the_lowest_are_pooled(second, shared):
    rho = symmetric([0.5, 0.45, 0, 0.4, second, 0.6])  # The standard error is 0.1.
    expected = np.where(rho == 0, 0, (rho - shared) / (1 - shared))
    assert_allclose(estimate(rho, df=100).rho, expected)


def test_pooled_pairs_are_weighted_by_their_precision():
    covariance = symmetric([0, 0.7, 0.8, 0.9, 0.8, 0.1]) + np.diag([0, 0, 3, 3])
    shared = np.average([0, 0.1], weights=[1, 1 / 16])
    found = estimate(covariance, df=400)
    own = np.diag(covariance) - shared
    assert_allclose(found.scales**2, own / own.mean())


@pytest.mark.parametrize(("lower", "chosen"), [(-0.14, (0, 1)), (-0.16, (2, 3))])
def test_large_replicates_must_be_lower_by_their_extra_standard_error(lower, chosen):
    # The two pairs have standard errors of about 0.05 and 0.2.
    covariance = symmetric([0, 0.5, 0.5, 0.5, 0.5, lower]) + np.diag([0, 0, 3, 3])
    assert tuple(np.argwhere(estimate(covariance, df=400).uncorrelated)[0]) == chosen


@pytest.mark.parametrize(("shift", "used"), [(0.029, 1), (-0.029, 1), (0.031, 0), (-0.031, 0)])
def test_the_mean_from_the_subjects_is_used_within_three_standard_errors(shift, used):
    rho = symmetric([0.5, 0.3, 0, 0.4, 0.2, 0.6])  # The standard error is 0.01.
    shifted = np.where(rho == 0, 0, (rho - shift) / (1 - shift))
    found = estimate(rho, df=1e4, limit=shifted[PAIRS].mean())
    assert_allclose(found.rho, shifted if used else rho, atol=1e-12)


def test_a_mean_that_the_free_pairs_cannot_reach_is_ignored():
    rho = symmetric([0.5, 0.3, 0, 0.4, 0.2, 0.6])
    for limit in (5 / 6, 0.9):
        assert_allclose(estimate(rho, df=1e4, limit=limit).rho, rho, atol=1e-12)


def test_a_replicate_without_variance_of_its_own_gets_a_hundredth_of_the_mean():
    covariance = np.diag([0.0, 4, 4, 4])
    assert_allclose(estimate(covariance).scales ** 2, np.array([0.03, 4, 4, 4]) / (12.03 / 4))


def test_a_rarely_seen_pair_is_not_taken_as_uncorrelated():
    rho = symmetric([0.5, 0.3, -0.2, 0.4, 0, 0.3])
    assert_allclose(estimate(rho, eligible=PAIRS & (rho >= 0)).rho, rho, atol=1e-12)


@pytest.mark.parametrize(("delta", "count"), [(0.01, 1), (0.3, 2), (0.5, 3), (0.7, 4)])
def test_delta_is_the_share_of_pairs(delta, count):
    F = symmetric([1, 2, 3, 4, 5, 6]) * PAIRS
    assert (correlation._most_dissimilar(F, PAIRS, delta) == (6 - count < F)).all()


def test_dissimilarities_that_are_not_positive_count_only_if_all_are_so():
    F = symmetric([-1, 0, 0, 0.4, 0.5, 0.6]) * PAIRS
    assert (correlation._most_dissimilar(F, PAIRS, 0.34) == (F == 0.6)).all()
    assert (correlation._most_dissimilar(F - 1, PAIRS, 0.34) == (F >= 0.5)).all()


@pytest.mark.parametrize(
    ("N", "together", "rare"), [(30, 9, 1), (30, 10, 0), (12, 5, 1), (12, 6, 0)]
)
def test_a_pair_is_rare_below_ten_subjects_and_half_of_the_most(N, together, rare):
    values = white(N, 4, 2)
    values[together::2, 0] = values[together + 1 :: 2, 1] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        eligible = correlation._well_observed_pairs(centred(values))
    assert (eligible == PAIRS & (symmetric([rare, 0, 0, 0, 0, 0]) == 0)).all()
    assert ["'1' and '2': fewer" in str(x.message) for x in caught] == [True] * rare


def test_one_subject_with_both_replicates_is_enough_only_without_their_means():
    values = white(30, 4, 2)
    values[1::2, 0] = values[2::2, 1] = np.nan
    with pytest.raises(ValueError, match="in one subject only"):
        correlation._well_observed_pairs(centred(values))
    with pytest.warns(LVPCAWarning, match="reliably"):
        correlation._well_observed_pairs(centred(values, replicate_means=False))
    values[0, 0] = np.nan
    with pytest.raises(ValueError, match="never seen together"):
        correlation._well_observed_pairs(centred(values, replicate_means=False))


def test_a_lowered_rho_has_the_feasible_variance_of_the_mean_and_the_same_differences(monkeypatch):
    data, rho = centred(two_levels(20, 4, 8)), symmetric([0.5, 0.3, 0, 0.4, 0.2, 0.6])
    monkeypatch.setattr(correlation, "projected_variances", lambda _: variances_of(rho / 9, 1e18))
    monkeypatch.setattr(correlation, "feasible_share", lambda *_: (0.6, True))
    with pytest.warns(LVPCAWarning, match="from a mean of 0.33 to") as caught:
        found = steps.projected_correlation(data, 0.1)
    assert f"to {found.rho[PAIRS].mean():.2f}." in str(caught[0].message)
    # The trace is 4 again, after 0.4 of the mean's variance of 2 has gone.
    covariance, differences = found.covariance * (4 - 0.4 * 2) / 4, np.diff(np.eye(4), axis=0)
    assert covariance.mean() == approx(0.6 * rho.mean())
    assert_allclose(differences @ covariance @ differences.T, differences @ rho @ differences.T)
    assert (np.diag(found.rho) == 1).all()


def test_a_feasible_rho_is_left_alone_and_none_is_found_without_differences(monkeypatch):
    data, rho = centred(two_levels(20, 4, 8)), symmetric([0.5, 0.3, 0, 0.4, 0.2, 0.6])
    monkeypatch.setattr(correlation, "feasible_share", lambda *_: (1.0, False))
    monkeypatch.setattr(correlation, "projected_variances", lambda _: variances_of(rho / 9, 1e18))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(steps.projected_correlation(data, 0.1).rho, rho, atol=1e-12)
    for none in (0 * rho, symmetric([0.9, 2, 2, 2, 2, 2])):
        found = variances_of(none, 1e18)
        monkeypatch.setattr(correlation, "projected_variances", lambda _, found=found: found)
        monkeypatch.setattr(correlation, "summed_dissimilarity", lambda _, F=found.differences: F)
        for estimator in (steps.projected_correlation, steps.paper_correlation):
            with pytest.warns(LVPCAWarning, match="cannot be estimated"):
                assumed = estimator(data)
            assert assumed.source == "assumed" and (assumed.rho == np.eye(4)).all()


@pytest.mark.parametrize("estimator", [steps.paper_correlation, steps.projected_correlation])
def test_by_default_a_fifth_of_the_pairs_are_uncorrelated(estimator):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LVPCAWarning)
        found = estimator(centred(1e-8 * (two_levels(30, 6, 8) + 3 * white(30, 6, 1))))
    assert found.uncorrelated.sum() == 30 / 5


def test_the_papers_estimate_warns_only_if_it_is_indefinite(monkeypatch):
    data, valid = centred(white(20, 4, 3)), symmetric([0.5, 0.3, 0, 0.4, 0.2, 0.6])
    monkeypatch.setattr(correlation, "summed_dissimilarity", lambda _: 0.01 * (1 - valid))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(steps.paper_correlation(data, 0.1).rho, valid, atol=1e-12)
    invalid = symmetric([0.9, 0.9, 0.1, 0, 0.1, 0.1])
    monkeypatch.setattr(correlation, "summed_dissimilarity", lambda _: 1 - invalid)
    with pytest.warns(LVPCAWarning, match=f"eigenvalue {np.linalg.eigvalsh(invalid)[0]:.2g}"):
        steps.paper_correlation(data, 0.1)


@pytest.mark.parametrize("estimator", [steps.paper_correlation, steps.projected_correlation])
def test_a_single_replicate_is_independent(estimator):
    found = estimator(centred(white(5, 1, 3)))
    assert found.rho.tolist() == [[1]] and found.source == "independent"


def test_the_scores_get_an_estimated_rho_shrunk_by_J_over_J_plus_N():
    rho, scales = symmetric([0.5, 0.3, 0, 0.4, 0.2, 0.6]), np.array([0.5, 1, 1.2, 1.1])
    products = np.outer(scales, scales)
    mean = (rho * products)[PAIRS].sum() / products[PAIRS].sum()
    found = covariance_for_scores(steps.Correlation(rho, source="estimated", scales=scales), 12)
    assert_allclose(found, (0.75 * rho + 0.25 * symmetric([mean] * 6)) * products)
    assert_allclose(
        covariance_for_scores(steps.Correlation(rho, scales=scales), 12), rho * products
    )
    assert_allclose(covariance_for_scores(steps.Correlation(rho, source="estimated"), 12), rho)


def test_the_shrinkage_target_is_a_correlation_matrix_even_for_opposed_replicates():
    rho, scales = symmetric([-0.9, 0, 0, 0, 0, 0]), np.array([5, 5, 0.1, 0.1])
    found = covariance_for_scores(steps.Correlation(rho, source="estimated", scales=scales), 4)
    assert_allclose(found / np.outer(scales, scales), (rho + symmetric([-1 / 3] * 6)) / 2)


@pytest.mark.parametrize("r", [0.71, 0.95])
def test_the_repair_is_the_nearest_matrix_with_eigenvalues_above_the_margin(r):
    matrix, X = symmetric([r, r, 0, 0, 0.1, -0.1]), cp.Variable((4, 4), symmetric=True)
    margin = min(-np.linalg.eigvalsh(matrix)[0], 0.01)
    constraints = [X >> margin * np.eye(4), cp.diag(X) == 1]
    cp.Problem(cp.Minimize(cp.sum_squares(X - matrix)), constraints).solve("SCS", eps=1e-10)
    assert_allclose(nearest_correlation(matrix), X.value, atol=1e-6)
