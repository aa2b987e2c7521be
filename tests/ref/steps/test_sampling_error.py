"""The error of K v and its nuisance directions, on covariances with known eigenvectors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from lvpca_ref import steps
from lvpca_ref._components.sampling_error import sampling_error

from .inputs import ABOVE, BELOW, level, orthonormal, positive, white

n = 12
Q = orthonormal(n, n)


def rotated(*leading, rest=2.0):
    return Q.T * np.pad(leading, (0, n - len(leading)), constant_values=rest) @ Q


def test_the_nuisance_directions_are_the_other_spikes_of_the_units_mean_curves():
    data = level(rotated(90, 50, 20, rest=0), interference=rotated(2, 10, 2, 40), n_curves=64)
    error = sampling_error(data, Q[:1], Q[1], 50)
    assert_allclose(abs(error.directions @ Q.T), np.eye(n)[[3, 2]], atol=1e-9)
    assert_allclose(error.variances, [40, 22])
    assert (error.noise, error.scale) == approx((2, 60 / (64 - 4)))
    assert_allclose(error.residual, (2 + 50e-6) * np.eye(n), atol=1e-9)


def test_the_residual_keeps_the_covariance_of_the_weak_directions():
    T, v = 1 + positive(n) / 9 + np.eye(n), Q[0]
    error = sampling_error(level(T, n_curves=3), Q[:0], v, 1e3)
    removed = np.vstack([v, error.directions])
    rest = np.eye(n) - removed.T @ removed
    expected = rest @ T @ rest + error.noise * (np.eye(n) - rest) + 1e-3 * np.eye(n)
    assert_allclose(error.residual, expected, atol=1e-9)


def test_few_curves_keep_half_of_their_degrees_of_freedom():
    assert sampling_error(level(rotated(9), n_curves=5), Q[1:4], Q[0], 11).scale == approx(11 / 2.5)


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_a_nuisance_direction_is_over_twice_the_marchenko_pastur_edge(factor):
    edge = 2.2 * 2 * (1 + np.sqrt((n - 1) / 44)) ** 2
    error = sampling_error(level(rotated(90, factor * edge), n_curves=44), Q[:0], Q[0], 90)
    assert len(error.directions) == (factor > 1)
    assert error.noise == approx(2 if factor > 1 else (factor * edge + 20) / 11)


@pytest.mark.parametrize(("size", "count"), [(2, 0), (3, 1), (8, 3), (40, 12)])
def test_at_most_twelve_directions_and_half_of_those_left_are_used(size, count):
    spectrum = np.maximum(4.0 ** -np.arange(size), 1e-9)
    data = level(spectrum, n_curves=1e6, geometry=None) if size > 8 else level(spectrum**3)
    error = sampling_error(data, np.eye(size)[:0], np.eye(size)[0], 1e-30)
    assert len(error.directions) == len(error.variances) == count
    assert count or error.noise == approx(spectrum[1] ** 3)


def sample_lacking(T, lacking):
    rows = np.vstack([np.diag(np.sqrt(np.diag(T) - lacking)) / 2, np.ones(n)])
    return steps.Sample(rows, np.append(np.full(n, 4), -1.0), np.arange(n + 1))


def test_the_error_grows_at_points_with_gaps_by_a_factor_of_two_at_most():
    T, lacking = np.diag([90.0, *[2] * 11]), np.pad([30, 0.5, -1], (0, 9))
    error = sampling_error(level(T, sample=sample_lacking(T, lacking)), Q[:0], np.eye(n)[0], 1e-9)
    factors = np.pad([2, 1.25], (0, 10), constant_values=1)
    assert_allclose(error.residual, np.diag(2 * factors**2), atol=1e-9)
    assert error.noise == approx(2 * np.mean(factors**2))


@pytest.mark.parametrize(("lacking", "count"), [(0, 1), (0.1, 0)])
def test_with_gaps_a_direction_must_also_exceed_the_mirror_image_of_the_lowest(lacking, count):
    T = rotated(900, 14, -9, rest=3)
    data = level(T, sample=sample_lacking(T, lacking * (np.diag(T) > 1)))
    assert len(sampling_error(data, Q[:0], Q[0], 900).directions) == count


@pytest.mark.parametrize("n_folds", [2, 5])
def test_a_smoothed_covariance_adds_the_variance_of_the_mean_over_the_folds(n_folds):
    held_out = 9 * white(n_folds, n, n)
    folds = [steps.Fold(K, K) for K in held_out]
    error = sampling_error(level(rotated(90), folds=folds), Q[:0], Q[0], 90)
    between = np.cov(held_out @ Q[0] @ Q[1:].T @ Q[1:], rowvar=False) / n_folds
    assert_allclose(error.residual, (2 + 9e-5) * np.eye(n) + between / error.scale, atol=1e-9)
    assert error.noise == approx(np.trace(error.residual) / n)
