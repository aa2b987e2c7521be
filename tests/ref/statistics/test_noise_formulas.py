"""The estimates of the noise where they have a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from lvpca_ref import LVPCAWarning, steps

from ..inputs import centred, two_levels, white, with_gaps


def covariances(subject, replicate, c=1.0):
    return steps.Covariances(np.diag(subject), np.diag(replicate), np.eye(2), c)


def test_a_single_point_has_no_noise_and_says_so():
    with pytest.warns(LVPCAWarning, match="one point"):
        assert steps.estimate_noise(centred(white(4, 2, 1)), covariances([1.0], [1.0])) < 1e-6


def test_the_papers_noise_is_what_the_penalty_takes_from_the_weighted_trace():
    K, D = covariances([1.0, 1, 1], [4.0, 2, 1], c=0.6), np.diag([0.0, 1, 5])
    # A point of weight w loses gamma D / w, but no more than it has.
    found = steps.paper_noise(K, 0.4, D, np.array([1, 0.5, 1.5]))
    assert found == approx(0.6 * (0.4 / 0.5 + 0.4 * 5 / 1.5) / 3)
    assert steps.paper_noise(K, 1.0, D) == approx(0.6 * (1 + 1) / 3)
    for gamma, matrix, weights in (
        (-0.1, D, None),
        (np.inf, D, None),
        (1, D[1:], None),
        (1, D, [1]),
    ):
        with pytest.raises(ValueError, match="3 x 3 roughness"):
            steps.paper_noise(K, gamma, matrix, weights)


def noise_of(data):
    K = steps.unbiased_moments(data, np.eye(len(data.curves.replicates)))
    return steps.estimate_noise_variances(data, K)


def test_white_noise_gets_the_mean_square_of_the_two_way_residuals():
    values = white(30, 3, 33)
    residuals = values - values.mean(0) - values.mean(1, keepdims=True) + values.mean((0, 1))
    assert_allclose(noise_of(centred(values)), np.sum(residuals**2) / (58 * 33), rtol=0.02)


@pytest.mark.parametrize(
    "variances",
    [np.linspace(0.2, 1, 40) ** 2, np.geomspace(0.1, 2, 40), np.repeat([0.2, 1], 20)],
    ids=["linear SD", "exponential", "two variates"],
)
def test_with_many_curves_the_noise_is_right_at_each_point(variances):
    values = two_levels(1500, 3, 40, noise=np.sqrt(variances))
    assert_allclose(noise_of(centred(values, 2)), variances, rtol=0.1)


@pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_estimates_follow_the_unit_of_the_data_also_beside_a_constant_variate(unit):
    values = with_gaps(two_levels(40, 3, 32, noise=0.3), 0.02)
    values[..., 16:] *= 0

    def results(unit):
        data = centred(unit * values, 2)
        rho, guide = steps.projected_correlation(data).rho, steps.bridge_gaps(data).guide
        return noise_of(data) / unit**2, rho, guide[..., :16] / unit

    for found, expected in zip(results(unit), results(1), strict=True):
        assert_allclose(found, expected, rtol=1e-5)
