"""Predictions across gaps: the conditional mean, and only where it biases the moments little."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import steps
from lvpca_ref._covariance import bridging

from .inputs import ABOVE, BELOW, bump, centred, tracy_widom_limit, white, with_gaps


def conditional(y, seen, signal, noise):
    """The mean of the signal given some values of a curve, and its variance at each point."""
    gain = signal[:, seen] @ np.linalg.inv(signal[seen][:, seen] + noise * np.eye(seen.sum()))
    return gain @ y[seen], np.diag(signal - gain @ signal[seen])


def test_predictions_are_conditional_means_for_every_curve():
    phi, rows = white(2, 5), with_gaps(white(4100, 5), 0.3)
    seen = ~np.isnan(rows)
    predictions, excess = bridging._predict(np.nan_to_num(rows), seen, phi, 1.7)
    least = conditional(np.zeros(5), np.ones(5, dtype=bool), phi.T @ phi, 1.7)[1]
    for k in (0, 1, 1999, 2000, 2001, 4099):
        mean, variance = conditional(rows[k], seen[k], phi.T @ phi, 1.7)
        assert_allclose([predictions[k], excess[k]], [mean, variance - least], atol=1e-10)


def bridged(monkeypatch, Z, W, sd):
    """Bridge under known moments, which are in units of the noise."""
    data = centred(with_gaps(3 * white(20, 2, len(sd)), 0.4))
    data.once("noise", lambda: sd**2)
    moments = {"subject": Z * np.outer(sd, sd), "replicate": W * np.outer(sd, sd)}
    monkeypatch.setattr(bridging, "pilot_moments", lambda _: moments)
    return steps.bridge_gaps(data)


@pytest.mark.parametrize("rest", [0.9, 1.5])
def test_a_value_is_predicted_if_the_lost_variance_is_within_five_percent(rest, monkeypatch):
    z, w, sd = bump(12, 0, 7), bump(12, 7, 12), np.linspace(0.5, 2, 12)
    W = 15 * np.outer(w, w) + rest * np.eye(12)
    data = bridged(monkeypatch, 40 * np.outer(z, z), W, sd)
    signal = (39 + rest) * np.outer(z, z) + (14 + rest) * np.outer(w, w)
    noise, seen = max((2 + 10 * rest) / 12, 1), ~np.isnan(data.rows)
    least = conditional(sd, np.ones(12, dtype=bool), signal, noise)[1]
    for y, has, found in zip(data.rows, seen, data.predicted_residuals, strict=True):
        mean, variance = conditional(y / sd, has, signal, noise)
        lost = (variance - least) * (1 - seen.mean(axis=0))
        small = lost <= 0.05 * np.minimum(np.diag(signal), np.diag(W))
        assert_allclose(found, np.where(has | small, mean * sd, np.nan), atol=1e-9)
    assert 0.1 < np.isnan(data.predicted_residuals[~seen]).mean() < 0.9


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
@pytest.mark.parametrize(("lowest", "limit"), [(1, tracy_widom_limit(40, 12) / 40), (-4, 6)])
def test_nothing_is_predicted_without_a_direction_above_the_noise(
    factor, lowest, limit, monkeypatch
):
    W = np.diag([factor * limit, *[1] * 10, lowest])
    assert (bridged(monkeypatch, 0 * W, W, np.ones(12)).guide is None) == (factor < 1)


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


@pytest.mark.parametrize(("N", "passes"), [(2499, 2), (2500, 1)])
def test_under_5000_curves_the_prediction_is_repeated_from_its_own_moments(N, passes, monkeypatch):
    data, guides = centred(with_gaps(white(N, 2, 3), 0.01)), []
    data.once("noise", lambda: np.ones(3))
    moments = {"subject": np.ones((3, 3)), "replicate": np.eye(3)}
    monkeypatch.setattr(bridging, "pilot_moments", lambda x: guides.append(x.guide) or moments)
    steps.bridge_gaps(data)
    assert [guide is None for guide in guides] == [True, False][:passes]
