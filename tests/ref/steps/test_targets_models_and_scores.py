"""The model behind each score, and the warning about the paper's, on known covariances."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import sqrtm

from lvpca_ref import steps
from lvpca_ref._scores.models import FittedLevel, projected_model, truncation_warning
from lvpca_ref._scores.posterior import Gaussian
from lvpca_ref._scores.targets import Marginalization, positive_roots, target_of

from .inputs import ABOVE, BELOW, orthonormal, positive, tracy_widom_limit, white


def levels_of(Z, W, shapes=((), ()), eigenvalues=((), ()), nuggets=(0.0, 0.0), fixed_df=0.0):
    """50 subjects with 4 independent replicates."""
    phi = [np.reshape(x, (-1, len(Z))) for x in shapes]
    theta = [np.array(x, dtype=float) for x in eigenvalues]
    return {
        "subject": FittedLevel(
            phi[0], theta[0], Z, nuggets[0], 50, fixed_df, {"replicate": 0.25}, 0.25
        ),
        "replicate": FittedLevel(phi[1], theta[1], W, nuggets[1], 150, 0, {}, 1),
    }


def matrices(levels):
    return {name: level.covariance for name, level in levels.items()}


def projector(rows):
    return np.linalg.pinv(np.array(rows)) @ np.array(rows)


def test_a_covariance_is_made_positive_in_the_metric_of_its_error():
    levels = levels_of(positive(4) - 0.6 * np.eye(4), positive(4, 1) - 0.3 * np.eye(4))
    roots, ratios = positive_roots(matrices(levels), levels)
    error = np.eye(4)
    for name in ("replicate", "subject"):
        half = sqrtm(error)
        values, vectors = np.linalg.eigh(
            np.linalg.solve(half, np.linalg.solve(half, levels[name].covariance).T)
        )
        expected = half @ (vectors * values.clip(0)) @ vectors.T @ half
        assert_allclose(roots[name] @ roots[name].T, expected, atol=1e-10)
        assert_allclose(ratios[name], values[values > 0])
        error = (expected + np.eye(4)) / 4
    assert 0 < len(ratios["subject"]) < 4


def test_a_score_is_predicted_along_its_component_and_its_image_under_the_lower_levels():
    levels, (f, shape) = levels_of(positive(6), positive(6, 1)), white(2, 6)
    for name, span in (("subject", [f, shape, positive(6, 1) @ f]), ("replicate", [f, shape])):
        target = target_of(name, 1e-9 * f, shape, matrices(levels), levels)
        S, prior = target.directions, target.priors[name]
        assert_allclose(S.T @ S, projector(span), atol=1e-9)
        assert_allclose(prior.root @ prior.root.T, S @ levels[name].covariance @ S.T, atol=1e-10)
        assert_allclose(prior.root @ prior.readout[0], 1e-9 * S @ levels[name].covariance @ f)
        assert target.offsets.tolist() == [0]


def test_the_extra_variance_is_the_empirical_bayes_risk_plus_the_fixed_effects_share():
    levels, f = levels_of(np.diag([3.0, 1]), np.diag([7.0, 2]), fixed_df=10), np.array([0.5, 0])
    error = (7 + 1) / 4  # Of a subject's mean curve.
    risk = 2 * 3 / 50 * error**2 / (error + 3)
    extra = {
        name: target_of(name, f, f, matrices(levels), levels).extra_variance for name in levels
    }
    assert extra == approx({"subject": (risk + 3 * 10 / 60) / 4, "replicate": risk / 4})


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_a_higher_level_is_left_out_within_a_third_of_a_standard_error_of_zero(factor):
    levels, f = (
        levels_of(np.eye(1) * factor * 0.35 * np.sqrt(2 / 50) * 2, 7 * np.eye(1)),
        np.ones(1),
    )
    ranks = [
        target_of(name, f, f, matrices(levels), levels).priors["subject"].root.size
        for name in levels
    ]
    assert ranks == [1, factor > 1]


def test_the_projections_of_a_partial_curve_keep_their_posterior():
    total, S, Q = positive(4), orthonormal(2, 4), orthonormal(4, 7)
    seen = np.array([[1] * 7, [0] * 7, [1, 1, 0, 1, 0, 1, 1]])
    kind, y = np.array([2, 0, 1, 2]), white(4, 7)
    data = Gaussian((y * seen[kind]) @ Q.T, (Q * seen[:, None]) @ Q.T, kind)
    found = Marginalization(data, total).onto(S)
    # The projections of the whole curve, noise included, are what is predicted.
    curve, own = Q.T @ total @ Q + np.eye(7), S @ total @ S.T
    for row, has, information, precision in zip(
        y, seen[kind] > 0, found.vectors, found.matrices[kind], strict=True
    ):
        gain = (S @ Q @ curve)[:, has] @ np.linalg.inv(curve[has][:, has])
        explained = gain @ (curve @ Q.T @ S.T)[has]
        regression = own @ np.linalg.inv(own + np.eye(2))
        V = np.linalg.inv(np.linalg.inv(own) + precision)
        assert_allclose(V @ information, regression @ gain @ row[has], atol=1e-10)
        assert_allclose(V, own - regression @ explained @ regression.T, atol=1e-10)


LIMIT = tracy_widom_limit(200, 8) / 200


@pytest.mark.parametrize(
    ("spectrum", "gaps", "most", "count", "leftover"),
    [
        ([9, ABOVE * LIMIT] + [1] * 6, False, 40, 2, 0),
        ([9, BELOW * LIMIT] + [1] * 6, False, 40, 1, (BELOW * LIMIT - 1) / 7),
        ([9, 6, 4] + [1] * 5, False, 2, 2, 4 - LIMIT),
        ([9, 2] + [1] * 5 + [-0.1], True, 40, 1, 2 - LIMIT),
        ([9, 2] + [1] * 5 + [-0.1], False, 40, 2, 0),
        ([9, 2] + [1] * 5 + [0.1], True, 40, 2, 0),
        (np.arange(9, 1, -1), False, 40, 8, 0),
    ],
)
def test_the_basis_has_the_directions_above_the_noise(spectrum, gaps, most, count, leftover):
    noise, Q = np.linspace(1, 3, 8), orthonormal(8, 8)
    K = Q.T * spectrum @ Q * np.sqrt(np.outer(noise, noise))
    model = projected_model(levels_of(K / 4, 3 * K / 4), noise, np.eye(4), np.ones(8), gaps, most)
    assert_allclose(model.basis.T @ model.basis, projector(Q[:count]), atol=1e-9)
    assert model.leftover == approx(leftover, abs=1e-12)


def test_the_priors_are_the_levels_without_their_nuggets_in_units_of_the_noise():
    noise, weights, phi = np.linspace(1, 3, 4), np.array([0.5, 1, 1, 1.5]), white(2, 4)
    Z, W = 9 * positive(4) + 5 * np.eye(4), 9 * positive(4, 1)
    levels = levels_of(Z - np.diag(noise) / 2, W + 1.5 * np.diag(noise), phi, nuggets=(-0.5, 1.5))
    model = projected_model(levels, noise, np.eye(4), weights, False)
    for name, K, component in zip(levels, (Z, W), phi, strict=True):
        root = np.sqrt(noise)[:, None] * model.basis.T @ model.priors[name].root
        assert_allclose(root @ root.T, K)
        f, readout = component * weights / 4, model.targets[name][0].priors[name].readout
        assert np.sum(readout**2) == approx(f @ K @ f)


def test_the_noise_counts_as_a_ten_millionth_of_the_variance_at_least():
    model = projected_model(
        levels_of(np.eye(2), 3 * np.eye(2)), np.zeros(2), np.eye(4), np.ones(2), False
    )
    assert_allclose(model.noise_sd**2, 4e-7)


def warning_of(omitted=0.0, ratio=1.0, **changes):
    """One subject component, and replicate variance along it that the paper's model omits."""
    noise, phi = np.full(2, 0.5), np.sqrt(2) * np.eye(2)
    levels = levels_of(
        np.diag([8.0, 0]), np.diag([omitted, 6]) + np.diag(noise), phi, [[4], [3]], (0, 1)
    )
    levels["subject"] = replace(levels["subject"], **changes)
    variances = {"subject": np.array([4.0]), "replicate": np.array([3 * ratio])}
    return truncation_warning(levels, variances, 2 * noise, noise, np.ones(2))


def test_the_papers_scores_are_warned_of_at_half_as_much_variance_again():
    assert warning_of(ratio=1.49) is None
    assert "replicate component 1 have 1.5 times" in warning_of(ratio=1.51)
    assert truncation_warning(levels_of(np.eye(2), np.eye(2)), {}, *np.ones((3, 2))) is None
    assert "replicate" in warning_of(ratio=2, components=np.zeros((0, 2)), eigenvalues=np.zeros(0))


@pytest.mark.parametrize("times", [2 * BELOW, 2 * ABOVE, 9])
def test_the_papers_errors_are_warned_of_at_twice_the_claimed_variance(times):
    # In units of the score, a subject's mean has the assumed noise 1/8 and the measured 1/16.
    gain = 4 / (4 + 1 / 8)
    claimed, real = 4 * (1 - gain), 4 * (1 - gain) ** 2 + gain**2 / 16
    found = warning_of((times * claimed + 3 * 4 / 50 - real) / gain**2 * 8)
    assert found is None if times < 2 else "subject component 1 are less accurate" in found
    assert times < 9 or "factor of about 3," in found


@pytest.mark.parametrize("noise", [0, -1, np.inf])
def test_the_papers_predictor_needs_a_positive_noise(noise):
    with pytest.raises(ValueError, match="must be positive"):
        steps.predict_scores(white(3, 2, 4), white(1, 4), [1], [], [], np.eye(2), noise)


def test_the_papers_predictor_takes_a_negative_eigenvalue_for_zero():
    found = steps.predict_scores(
        np.ones((2, 2, 4)), np.ones((1, 4)), [2], white(1, 4), [-1], np.eye(2), 0.5
    )
    assert_allclose(found.subject, 2 / (2 + 0.5 / 8))
    assert not found.replicate.any()


def test_the_basis_has_at_most_forty_directions():
    levels = levels_of(np.zeros((45, 45)), np.diag(np.arange(50.0, 95)))
    assert len(projected_model(levels, np.ones(45), np.eye(4), np.ones(45), False, 99).basis) == 40
