"""How much two replicates differ, against sums that are written out subject by subject."""

from itertools import combinations, permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from lvpca_ref import Curves, steps
from lvpca_ref._covariance.dissimilarity import projected_variances, summed_dissimilarity
from lvpca_ref._covariance.noise import noise_of_residuals

from .inputs import ABOVE, BELOW, centred, tracy_widom_limit, two_levels, white, with_gaps

N, J, n = 24, 3, 9


def sample(kind, means):
    values = two_levels(N, J, n, noise=0.5)
    if kind != "whole":
        values[[1, 5], [0, 2]] = np.nan
    return centred(with_gaps(values, 0.2 * (kind == "gaps")), replicate_means=means)


def coordinates(y, v):
    """For each curve: its share of v, the least-squares weights u, and its coordinate."""
    seen = ~np.isnan(y)
    share = (seen * v**2).sum(axis=2)
    u = seen * v / np.where(share > 0, share, 1)[..., None]
    return share, u, np.nansum(u * y, axis=2)


def noise_limit(data, values):
    df = np.mean(np.maximum(data.seen.sum(axis=1) - 1, 0).sum(axis=0))
    df -= J - 1 if data.replicate_means else 0
    return max(tracy_widom_limit(df, n) / df, 2 - values[0] if data.has_gaps else 0)


@pytest.mark.parametrize("means", [True, False])
@pytest.mark.parametrize("kind", ["whole", "absent", "gaps"])
def test_the_projected_variances_are_their_formulas(kind, means):
    data = sample(kind, means)
    sd = np.sqrt(noise_of_residuals(data))
    Z, W = (K / np.outer(sd, sd) for K in steps.unbiased_moments(data, np.eye(J)).levels.values())
    values, vectors = np.linalg.eigh(W)
    limit, W = noise_limit(data, values), W - np.eye(n)
    signal, V = values[values > limit] - 1, vectors.T[values > limit]
    reliability, present = (1 - limit / (signal + 1)) ** 2, data.seen.any(axis=2)
    assert len(V) >= 2

    top, bottom, squares, expected = np.zeros((J, J)), np.eye(J), 0, 0
    for v, weight, variance in zip(V, reliability, signal, strict=True):
        share, u, x = coordinates(data.residuals / sd, v)
        for j, k in permutations(range(J), 2):
            w, d = share[:, j] * share[:, k], x[:, j] - x[:, k]
            mean_square = np.cov(d, aweights=w) if means else np.average(d**2, weights=w)
            top[j, k] += weight * w.sum() * mean_square
            for a, b, both in zip(u[:, j], u[:, k], w, strict=True):
                top[j, k] -= weight * both * ((a - b) @ (Z + W) @ (a - b) + a @ a + b @ b)
                bottom[j, k] += weight * both * a @ W @ b
        own = np.einsum("ija,ab,ijb->ij", u, Z + W + np.eye(n), u)
        squares += weight * (x**2 - own) * (share > 0.5)
        expected += weight * variance * (share > 0.5)

    found, unit = projected_variances(data), signal @ V**2 @ sd**2 / n
    assert_allclose(found.differences, unit * top / bottom, atol=1e-12)

    parts = reliability * signal / (reliability @ signal)
    together = np.mean(
        [np.sum(present[:, j] & present[:, k]) for j, k in combinations(range(J), 2)]
    )
    assert found.df == approx(together / (parts @ parts))

    fitted = expected * (squares.sum(axis=1) / np.maximum(expected.sum(axis=1), 1e-9))[:, None]
    deviations = (squares - fitted).sum(axis=0) / expected.sum(axis=0)
    deviations -= deviations.mean()
    error = (
        4 * parts**2 @ (np.diag(V @ Z @ V.T).clip(0) / signal) * np.sum(1 / (expected > 0).sum(0))
    )
    assert 0 < error < deviations @ deviations
    assert_allclose(found.variances, unit * deviations * (1 - error / (deviations @ deviations)))


def with_moments(data, Z, W):
    data.once("noise", lambda: np.ones(len(W)))
    data.once("pilot", lambda: {"subject": np.diag(Z), "replicate": np.diag(W)})
    return data


@pytest.mark.parametrize(("kind", "lowest"), [("whole", -3), ("gaps", 1), ("gaps", -3)])
@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_a_direction_is_used_above_the_limit_of_the_noise(kind, lowest, factor):
    data = sample(kind, True)
    W = [factor * noise_limit(data, [lowest]), *[1.0] * (n - 2), lowest]
    assert (projected_variances(with_moments(data, np.zeros(n), W)) is None) == (factor < 1)


def test_variances_count_as_equal_when_the_subjects_swamp_their_differences():
    data = with_moments(sample("whole", True), np.full(n, 1e6), [50.0, *[1] * (n - 1)])
    assert not projected_variances(data).variances.any()


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_the_summed_dissimilarity_is_a_weighted_mean_over_pairs_of_points(gaps):
    times, values = np.array([0, 1, 3, 7.0]), with_gaps(white(8, 2, 1, 4), gaps)
    data = steps.centre(Curves(values, times=[times]), replicate_means=False)
    weights, d = steps.quadrature_weights([times]), data.residuals[:, 0] - data.residuals[:, 1]
    terms = [
        (x[a] * x[b], weights[a] * weights[b]) for x in d for a, b in permutations(range(4), 2)
    ]
    products, cells = np.array([term for term in terms if not np.isnan(term[0])]).T
    assert_allclose(
        summed_dissimilarity(data), np.average(products, weights=cells) * (1 - np.eye(2))
    )


def test_one_point_has_no_pairs_and_replicates_without_common_points_are_named():
    assert not summed_dissimilarity(centred(white(5, 3, 1))).any()
    values = two_levels(N, J, n, noise=0.1)
    values[:, 0, 4:] = values[:, 2, :4] = np.nan
    for estimator in (summed_dissimilarity, projected_variances):
        data = with_moments(centred(values), np.zeros(n), [50.0, *[1] * (n - 1)])
        with pytest.raises(ValueError, match="too few points in common"):
            estimator(data)


def test_at_most_ten_directions_are_used():
    data = with_moments(centred(white(N, J, 12)), np.zeros(12), np.full(12, 50.0))
    assert projected_variances(data).df == approx(10 * N)
