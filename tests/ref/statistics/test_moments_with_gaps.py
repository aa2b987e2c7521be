"""The moments under gaps against sums over the available pairs, and what they refuse."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from lvpca_ref import LVPCA, Curves, LVPCAWarning, estimate_covariances, steps

from ..inputs import bump, centred, two_levels, white, with_gaps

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


@pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
def test_only_the_pairs_that_were_seen_decide_whether_rho_is_perfect():
    values, rho = white(6, 3, 1, 2), np.array([[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]])
    values[1:, 2] = values[0, 1] = np.nan
    assert estimate_covariances(values, rho, replicate_means=False).c > 0
    values[0, 0] = np.nan
    with pytest.raises(ValueError, match="perfectly correlated"):
        estimate_covariances(values, rho, replicate_means=False)


@pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
def test_a_given_rho_that_the_data_contradict_is_pointed_out():
    Y = white(80, 3, 1, 1) * np.arange(1.0, 9) + 0.1 * white(80, 3, 1, 8, seed=1)
    with pytest.warns(LVPCAWarning, match="contradict rho.* The subject level"):
        LVPCA(1, rho=0.2 * np.eye(3) + 0.8).fit(Y - Y.mean(axis=1, keepdims=True))


def test_without_a_replicate_column_rho_can_only_be_independent():
    data = Curves.from_rows(white(18, 1, 4), pd.DataFrame({"a": np.arange(18) // 3}))
    assert_array_equal(estimate_covariances(data, levels="a").rho, [[1]])
    with pytest.raises(ValueError, match="no column has that role"):
        estimate_covariances(data, [[1.0]], levels="a")


def test_long_gaps_in_very_noisy_curves_do_not_lower_the_eigenvalues():
    rng, n = np.random.default_rng(0), 200
    shapes = np.array([bump(n, 20, 50), bump(n, 120, 150)]) * np.sqrt(n)
    values = rng.normal(size=(200, 1, 1)) * shapes[0] + rng.normal(size=(200, 4, 1)) * shapes[1]
    values += 8 * rng.normal(size=values.shape)
    offsets = np.arange(n) - rng.integers(0, n // 2, (200, 4, 1))
    values[(offsets >= 0) & (offsets < n // 2) & (rng.random((200, 4, 1)) < 0.6)] = np.nan

    def eigenvalues(data):
        K = steps.unbiased_moments(data, np.eye(4))
        return shapes[0] @ K.subject @ shapes[0], shapes[1] @ K.replicate @ shapes[1] - 64 * n

    data = centred(values)  # Without bridging the moments are exactly unbiased.
    assert_allclose(eigenvalues(steps.bridge_gaps(data)), eigenvalues(data), rtol=0.06)


def test_a_variate_needs_two_times_in_some_curve_unless_it_has_only_one():
    values = np.where(np.eye(2)[np.arange(12) % 2][:, None], white(12, 2, 2), np.nan)
    with pytest.raises(ValueError, match="at two times in one curve"):
        steps.smoothed_moments(centred(values, sampling="sparse"), np.eye(2))
    single = centred(white(12, 2, 2), 2, sampling="sparse")
    assert np.isfinite(steps.smoothed_moments(single, np.eye(2)).subject).all()


@pytest.mark.parametrize(
    ("missing", "between"), [(slice(3, 12), "2 and 12"), (slice(8), "0 and 8")]
)
def test_a_long_stretch_of_sparse_curves_without_any_value_is_pointed_out(missing, between):
    values = white(8, 2, 1, 21)
    values[..., missing] = np.nan
    curves = Curves(values, times=[np.arange(21.0)])
    with pytest.warns(LVPCAWarning, match=f"between the times {between}"):
        estimate_covariances(curves, "independent", sampling="sparse")
