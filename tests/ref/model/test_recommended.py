"""The default tuning: its algebra against dense formulas, and its accuracy against the truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space

from lvpca_ref import LVPCA, simulate, steps
from lvpca_ref._components import refit
from lvpca_ref._components.modes import Modes

from .compare import components, errors, second_differences


def test_a_refit_is_the_penalized_generalized_least_squares_fit(small, monkeypatch):
    tasks = []
    spy = replace(steps.RECOMMENDED, choose=lambda t: tasks.append(t) or steps.choose_and_refit(t))
    LVPCA(2, recipe=spy).fit(small.Y)
    task, support = tasks[1], np.arange(48) % 16 < 11
    K = task.data.covariance
    pilot = np.linalg.eigh(task.deflated(K))[1][:, -1]
    monkeypatch.setattr(refit, "EXPOSED", -1.0)
    regression = refit.Regression(task, Modes(task.data.geometry.roughness), pilot, 1.0)

    R, weights = regression.rivals.directions, regression.rivals.weights
    assert len(R) >= 2
    metric, variance = np.eye(48) - R.T * (1 - weights) @ R, pilot @ K @ pilot
    B = null_space(np.vstack([task.deflate, np.eye(48)[~support]]))
    system = B.T @ (metric + 7 / variance * second_differences(3, 16)) @ B
    expected = B @ np.linalg.solve(system, B.T @ metric @ K @ pilot)
    found = regression.refit(support, np.array([7.0])).vectors[0]
    np.testing.assert_allclose(found, expected / np.linalg.norm(expected), atol=1e-9)


def test_it_beats_the_papers_best_row_in_the_papers_setting():
    rows = []
    for seed in range(5100, 5105):
        data = simulate(random_state=seed)
        truth = np.vstack([data.subject_components, data.replicate_components])
        rows.append(errors(components(LVPCA(3, delta=0.3).fit(data.Y)), truth))
    ratios = np.median(rows, axis=0) / [0.49, 0.91, 2.18, 0.34, 0.41, 0.66]
    assert np.exp(np.log(ratios).mean()) < 0.75


def test_dense_components_are_neither_thinned_nor_turned():
    def shapes(t):
        waves = [np.cos(np.pi * k * t) / (1 + k) for k in range(6)]
        mixes = np.random.default_rng(1).normal(size=(3, 2, 6)) @ waves
        return np.linalg.qr(mixes.reshape(3, -1).T)[0].T

    ours, plain = [], []
    for seed in range(5200, 5208):
        both = {"subject_components": shapes, "replicate_components": shapes}
        data = simulate(200, 1, 40, noise_variance=0.3, random_state=seed, **both)
        ours.append(errors(LVPCA(2).fit(data.Y).subject_.components, data.subject_components[:2]))
        pca = np.linalg.eigh(np.cov(data.Y.reshape(200, -1).T))[1].T[:-3:-1] * np.sqrt(80)
        plain.append(errors(pca, data.subject_components[:2]))
    assert np.mean(ours) < 1.05 * np.mean(plain)


@pytest.mark.parametrize("noise", [0.0, 1e-4])
def test_without_noise_it_finds_the_true_components(noise):
    data = simulate(200, 5, 30, noise_variance=noise, random_state=5300)
    found = LVPCA(2, delta=0.3).fit(data.Y).replicate_.components
    assert errors(found, data.replicate_components[:2]).max() < 0.02
