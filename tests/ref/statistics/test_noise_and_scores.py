"""The noise variance and the paper's scores, against the truth and the authors' package."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import simulate
from lvpca_ref.io import read_curves
from lvpca_ref.steps import (
    centre,
    estimate_noise,
    paper_moments,
    paper_noise,
    predict_scores,
    roughness_matrix,
    smoothed_moments,
    unbiased_moments,
)

from .designs import keep_a_handful, remove_at_random

GOLDEN = Path(__file__).parents[2] / "golden"


def noise_of(Y, sampling="dense"):
    centred = centre(Y, sampling=sampling)
    moments = smoothed_moments if sampling == "sparse" else unbiased_moments
    return estimate_noise(centred, moments(centred, np.eye(centred.residuals.shape[1])))


def rough(n_variates, n_points):
    shapes = np.random.default_rng(0).normal(size=(2, n_variates * n_points, 3))
    z, w = np.linalg.qr(shapes)[0].mT
    return {"n_points": n_points, "subject_components": z, "replicate_components": w}


@pytest.mark.parametrize(
    ("setting", "gaps"),
    [
        ({}, 0),
        ({"n_points": 6}, 0),
        ({"n_points": 10, "n_replicates": 1}, 0),
        ({"n_subjects": 3, "n_replicates": 2}, 0),
        ({"noise_variance": 1e-4}, 0),
        ({"noise_variance": 100.0}, 0),
        ({"n_subjects": 400, **rough(1, 5)}, 0),
        (rough(3, 30), 0),
        ({"noise_variance": 0.01}, 0.1),
        (rough(3, 30), 0.1),
        (rough(3, 30), 0.5),
        ({"n_points": 10}, 0.5),
    ],
)
def test_the_noise_is_found_to_a_tenth(setting, gaps):
    samples = [simulate(**setting, random_state=seed) for seed in range(3)]
    found = [noise_of(remove_at_random(data.Y, 0, gaps, 10)) for data in samples]
    assert np.mean(found) == pytest.approx(samples[0].noise_variance, rel=0.1)


@pytest.mark.parametrize("n_points", [20, 60])
def test_the_noise_of_sparse_curves_is_found(n_points):
    Y = keep_a_handful(simulate(300, 4, n_points, random_state=1).Y, 5, 2)
    assert noise_of(Y, "sparse") == pytest.approx(1, rel=0.2)


def test_noise_added_to_real_eeg_is_measured(data_dir):
    curves = read_curves(data_dir / "eegmat" / "band_power.csv")
    added = np.random.default_rng(3).normal(0, np.sqrt(0.1), curves.values.shape)
    rise = noise_of(curves.with_values(curves.values + added)) - noise_of(curves)
    assert rise == pytest.approx(0.1, rel=0.2)


def test_without_noise_both_estimates_stop_at_a_floor_that_follows_the_unit():
    Y = simulate(20, 3, 20, noise_variance=0, random_state=4).Y

    def papers(Y):
        centred = centre(Y)
        K = paper_moments(centred, np.eye(3))
        return paper_noise(K, 0.0, roughness_matrix(centred.curves.times))

    for estimate in (noise_of, papers):
        assert 0 < estimate(Y) < 1e-6
        assert estimate(1e-6 * Y) / estimate(Y) / 1e-12 == pytest.approx(1)


def test_the_papers_steps_reproduce_the_authors_package():
    known = json.loads((GOLDEN / "small_a.json").read_text())
    z, w = known["subject"], known["replicate"]
    centred = centre(np.loadtxt(GOLDEN / "small_a.csv", delimiter=",").reshape(known["shape"]))
    K = paper_moments(centred, known["rho"])
    noise = paper_noise(K, w["gamma"], roughness_matrix(centred.curves.times))
    bases = [level[key] for level in (z, w) for key in ("components", "eigenvalues")]
    scores = predict_scores(centred.residuals, *bases, K.rho, noise)
    assert_allclose([K.subject, K.replicate], [z["covariance"], w["covariance"]], atol=1e-9)
    assert_allclose([K.c, noise], [known["c"], known["noise_variance"]])
    assert_allclose(scores.subject, z["scores"], atol=1e-9)
    assert_allclose(scores.replicate.reshape(150, -1), w["scores"], atol=1e-9)


def test_standard_errors_are_the_size_of_the_actual_errors():
    data = simulate(1500, 4, 12, noise_variance=4.0, random_state=5)
    y = remove_at_random(data.Y, 0.3, 0.3, 6).reshape(1500, 4, -1)
    found = predict_scores(
        y,
        data.subject_components,
        data.subject_eigenvalues,
        data.replicate_components,
        data.replicate_eigenvalues,
        data.rho,
        4.0,
    )
    z = (found.subject - data.subject_scores) / found.subject_errors
    w = (found.replicate - data.replicate_scores) / found.replicate_errors
    assert_allclose([z.std(axis=0), w.std(axis=(0, 1))], 1, atol=0.07)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"residuals": np.ones((2, 4))}, "shape"),
        ({"subject_eigenvalues": [1.0, 2.0]}, "subject_eigenvalues"),
        ({"rho": np.eye(3)}, "rho"),
        ({"noise_variance": 0.0}, "positive"),
    ],
)
def test_scores_refuse_parts_that_do_not_fit(change, cause):
    parts = {"residuals": np.ones((2, 2, 4)), "rho": np.eye(2), "noise_variance": 1.0}
    for level in ("subject", "replicate"):
        parts |= {f"{level}_components": np.ones((1, 4)), f"{level}_eigenvalues": [1.0]}
    with pytest.raises(ValueError, match=cause):
        predict_scores(**parts | change)


def test_a_negative_eigenvalue_counts_as_zero():
    ones, ramp = np.ones((1, 4)), np.arange(4.0)[None]
    found = predict_scores(np.ones((2, 2, 4)), ones, [2], ramp, [-1], np.eye(2), 0.5)
    assert_allclose(found.subject, 2 / (2 + 0.5 / 8))
    assert not found.replicate.any()
