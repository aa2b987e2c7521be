"""The moments under gaps against sums over the available pairs, and what they refuse."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from lvpca_ref import steps
from lvpca_ref._covariance.covariances import checked_rho, nugget_factors

from .inputs import centred, equicorrelation, two_levels, white, with_gaps
from .test_mean_squares_and_folds import nested

RHO = 0.6 ** abs(np.subtract.outer(range(3), range(3)))


@pytest.mark.parametrize(("absent", "gaps"), [(0, 0), (1, 0), (1, 0.15)])
def test_the_papers_moments_are_means_over_the_available_pairs(absent, gaps):
    values, scales = with_gaps(two_levels(9, 3, 4), gaps), np.array([0.6, 1, 1.3])
    values[:absent, 0] = values[4 : 4 + absent, 2] = np.nan
    data = replace(centred(values), replicate_scales=scales)
    y, S = data.residuals, RHO * np.outer(scales, scales)
    within, unshared = [], []
    for subject, (j, k) in product(y, permutations(range(3), 2)):
        within.append(np.outer(*[subject[j] - subject[k]] * 2))
        unshared.append(0 * within[-1] + S[j, j] + S[k, k] - 2 * S[j, k])
    K_w = np.nansum(within, axis=0) / np.nansum(unshared, axis=0)
    squares = np.nanmean([np.outer(x, x) for x in data.rows], axis=0)
    across = [np.outer(a, b) for i, h in permutations(range(9), 2) for a, b in product(y[i], y[h])]
    found = steps.paper_moments(data, RHO)
    assert_allclose(
        [found.replicate, found.subject], [K_w, squares - np.nanmean(across, axis=0) - K_w]
    )
    assert found.c == approx(np.nanmean(np.diagonal(unshared, axis1=1, axis2=2)) / 2)


def test_the_papers_sums_are_twice_the_mean_squares():
    Y = white(4, 3, 2)
    F_z, F_w = steps.paper_sums(Y)
    within = np.mean([np.cov(subject.T) for subject in Y], axis=0)
    assert_allclose([F_w / 2, F_z / 2], [within, np.cov(Y.mean(axis=1).T) + 2 / 3 * within])
    assert steps.paper_sums(Y[:2, :2, :1])[0].shape == (1, 1)
    for bad in (Y[:1], Y[:, :1], Y[0]):
        with pytest.raises(ValueError, match="at least 2"):
            steps.paper_sums(bad)


@pytest.mark.parametrize("estimator", [steps.paper_moments, steps.unbiased_moments])
def test_one_level_has_c_of_one_and_no_replicate_matrix(estimator):
    found = estimator(centred(white(5, 1, 2)), np.eye(1))
    assert (found.c, found.replicate, list(found.levels)) == (approx(1), None, ["subject"])
    assert not found.smoothed


@pytest.mark.parametrize("estimator", [steps.paper_moments, steps.unbiased_moments])
def test_each_part_of_the_curves_has_moments_of_its_own(estimator):
    data = centred(white(6, 2, 2), replicate_means=False)
    for subjects in ([0, 1], [2, 3, 4], [5]):
        part = data.part(np.isin(np.arange(12) // 2, subjects))
        d = np.diff(data.residuals[subjects], axis=1)[:, 0]
        assert_allclose(estimator(part, np.eye(2)).replicate, d.T @ d / (2 * len(d)))


def test_a_perfect_prediction_undoes_the_gaps():
    values = two_levels(12, 3, 4)
    whole, data = centred(values), centred(with_gaps(values, 0.15))
    found = steps.unbiased_moments(replace(data, guide=whole.residuals), RHO)
    expected = steps.unbiased_moments(whole, RHO)
    assert_allclose([found.subject, found.replicate], [expected.subject, expected.replicate])


@pytest.mark.parametrize("estimator", [steps.paper_moments, steps.unbiased_moments])
def test_an_entry_without_data_is_named_with_its_share(estimator):
    values = white(8, 1, 4)
    values[:4, :, 1] = values[4:, :, 3] = np.nan
    with pytest.raises(
        ValueError, match=r"0.333.* and .*both in the same curve \(12.50%"
    ) as caught:
        estimator(centred(values), np.eye(1))
    assert "fewer subjects" not in str(caught.value)

    values = white(8, 2, 4)
    values[:4, 0, [1, 2]] = values[4:, 1, [1, 2]] = np.nan
    for means in (True, False):
        with pytest.raises(ValueError, match="have it in the same two replicates") as caught:
            estimator(centred(values, replicate_means=means), np.eye(2))
        message = str(caught.value)
        assert (
            "0.333" in message and "0.66" not in message and ("fewer subjects" in message) == means
        )


def test_levels_keep_their_names_and_order():
    matrices = {name: np.eye(1) * k for k, name in enumerate(["a", "b", "a:b", "replicate"])}
    found = steps.Covariances.of(matrices, np.eye(1), 1.0)
    assert list(found.levels.items()) == list(matrices.items()) and list(found.between) == [
        "b",
        "a:b",
    ]
    assert nugget_factors(list(matrices), "a:b", 0.4) == {
        "a": 0,
        "b": 0,
        "a:b": -1.5,
        "replicate": 2.5,
    }


def test_only_the_pairs_that_were_seen_decide_whether_rho_is_perfect():
    values, rho = white(6, 3, 2), np.array([[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]])
    values[1:, 2] = values[0, 1] = np.nan
    assert (checked_rho(centred(values, replicate_means=False), rho) == rho).all()
    values[0, 0] = np.nan
    with pytest.raises(ValueError, match="perfectly correlated"):
        checked_rho(centred(values, replicate_means=False), rho)
    with pytest.raises(ValueError, match="perfectly correlated"):
        checked_rho(centred(white(50, 3, 2)), equicorrelation(3, 1 - 1e-9))
    assert checked_rho(centred(white(50, 3, 2)), equicorrelation(3, 1 - 1e-7))[0, 1] < 1


def test_one_subject_with_two_replicates_is_the_least_for_two_levels():
    values = white(6, 2, 2)
    values[1::2, 0] = values[2::2, 1] = np.nan
    data = centred(values, replicate_means=False)
    assert checked_rho(data, np.eye(2)).shape == (2, 2)
    alone = replace(data, residuals=data.residuals.copy())
    alone.residuals[0, 0] = np.nan
    with pytest.raises(ValueError, match="No subject has two replicates"):
        checked_rho(alone, np.eye(2))


def test_a_level_that_the_fixed_effects_use_up_is_named():
    with pytest.raises(ValueError, match="level 'a' cannot be told apart"):
        steps.unbiased_moments(nested(2, 3, 2, mean="group"), np.eye(1))
