"""The limit on rho, for levels whose moments are given exactly."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from lvpca_ref import Curves, steps
from lvpca_ref._covariance.rho_limit import (
    feasible_share,
    mean_correlation_at_limit,
    shrink_mean_variance,
)

from .inputs import (
    ABOVE,
    BELOW,
    centred,
    equicorrelation,
    positive,
    tracy_widom_limit,
    white,
    with_gaps,
)

N, J, n, NOISE = 40, 4, 6, 0.5


def given(above, lowest, data=None):
    """Diagonal moments under independent replicates; `lowest` is without the noise."""
    data = data or centred(white(N, J, n))
    above, lowest = (np.diag(np.pad(x, (0, n - len(x))).astype(float)) for x in (above, lowest))
    data.once("noise", lambda: np.full(n, NOISE))
    moments = {data.design.level_of_groups: above, "replicate": lowest + NOISE * np.eye(n)}
    data.once("pilot", lambda: moments)
    return data


def implied(r, lowest):
    """The variance of a subject's mean under the correlation r, if it has none of its own."""
    return equicorrelation(J, r).mean() * lowest / (1 - r)


def test_without_subject_variance_the_limit_is_the_true_correlation():
    K_w = np.array([100, 40])
    assert mean_correlation_at_limit(given([*0.3 * K_w, 70], 0.7 * K_w)) == approx(0.3)


@pytest.mark.parametrize(("second", "expected"), [(9.9, 25 / 125), (10.1, 75 / 185.1)])
def test_directions_under_a_tenth_of_the_first_do_not_count(second, expected):
    assert mean_correlation_at_limit(given([25, 50], [100, second])) == approx(expected)


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_a_direction_must_be_three_times_the_limit_of_the_noise(factor):
    limit = 3 * NOISE * tracy_widom_limit(N * (J - 1), n) / (N * (J - 1))
    data = given([-50], [factor * limit])
    assert (mean_correlation_at_limit(data) is None) == (factor < 1)
    assert (feasible_share(data, equicorrelation(J, 0.5)) == (1, False)) == (factor < 1)
    gappy = given([1], [factor * 3 * 7, -7], centred(with_gaps(white(N, J, n), 0.1)))
    assert (mean_correlation_at_limit(gappy) is None) == (factor < 1)


def test_a_lowest_level_with_a_negative_total_sets_no_limit():
    assert mean_correlation_at_limit(given([5], [50, -50.1])) is None
    assert mean_correlation_at_limit(given([5], [50, -49.9])) is not None


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
@pytest.mark.parametrize("parents", [1, 10])
def test_a_shortfall_along_one_direction_is_judged_by_an_f_test_at_one_percent(factor, parents):
    data = None
    if parents > 1:
        rows = product(range(parents), range(N // parents), range(J))
        table = pd.DataFrame(rows, columns=["a", "b", "replicate"])
        data = steps.centre(Curves.from_rows(white(N * J, 1, n), table), levels="a/b")
    # One direction and the total are tested.
    critical = stats.f.ppf(0.01 / 2, N - parents, N * (J - 1) / 2)
    observed = factor * critical * (implied(0.5, 8) + NOISE / J) - NOISE / J
    found = feasible_share(given([observed - 8 / J, 500], [8], data), equicorrelation(J, 0.5))
    assert found == ((approx(observed / implied(0.5, 8)), True) if factor < 1 else (1, False))


def test_a_negative_total_lowers_the_share_without_a_test():
    found = feasible_share(given([95, -5], [100]), equicorrelation(J, 0.5))
    assert found == (approx((90 + 25) / implied(0.5, 100)), False)


def test_the_share_is_at_least_a_hundredth_and_negative_correlations_always_fit():
    assert feasible_share(given([-30], [100]), equicorrelation(J, 0.5)) == (0.01, True)
    assert feasible_share(given([-30], [100]), equicorrelation(J, -0.34)) == (1, False)
    assert feasible_share(given([-30], [100]), equicorrelation(J, -0.3)) == (0.01, True)


@pytest.mark.parametrize(("second", "counts"), [(9.9, True), (10.1, False)])
def test_a_weak_direction_counts_if_it_cancels_half_of_the_later_components(second, counts):
    # Under rho = 0.5 the subject level has the eigenvalues 300, `second` and -5.
    data = given([100, 0, 300, second], [100, 5])
    expected = (approx(5 / 4 / implied(0.5, 5)), True) if counts else (1, False)
    assert feasible_share(data, equicorrelation(J, 0.5)) == expected


def test_pairs_are_weighted_as_in_the_moments_when_replicates_are_absent():
    values, covariance = white(N, J, n), positive(J) + 1
    values[:20, 2:] = values[20] = np.nan
    # A subject with m replicates gives each of its pairs the weight 1 / m.
    small, pairs = covariance[:2, :2], 20 * 2 / 2 + 19 * 12 / 4
    shared = (
        20 * (small.sum() - np.trace(small)) / 2 + 19 * (covariance.sum() - covariance.trace()) / 4
    )
    own = 20 * np.trace(small) / 2 + 19 * 3 * np.trace(covariance) / 4
    ratio, size = (shared / pairs) / ((own - shared) / pairs), (20 * 2 + 19 * 4) / 39
    found = feasible_share(given([2], [100], centred(values)), covariance)[0]
    assert found == approx((2 + 100 / size) / (100 * ratio + 100 / size))


def test_shrinking_scales_the_variance_of_the_mean_and_keeps_the_differences():
    before, D = positive(5), np.diff(np.eye(5), axis=0)
    after = shrink_mean_variance(before, 0.3)
    assert after.mean() == approx(0.3 * before.mean())
    assert_allclose(D @ after @ D.T, D @ before @ D.T)
