"""The truths are what they say, and the measures of a fit against them have their closed forms."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lvpca_ref.study._accuracy import against_curves
from lvpca_ref.study._measures import measure
from validation.real import agreement, moved_support
from validation.study import Estimate, truth_tables, truths


@pytest.mark.parametrize("name", truths.TRUTHS)
def test_a_truth_holds_the_eigenfunctions_and_scores_of_its_curves(name):
    truth = truths.TRUTHS[name](0, N=5)
    for level in ("subject", "replicate"):
        phi = getattr(truth, f"{level}_components")
        assert_allclose(phi @ phi.T / phi.shape[1], np.eye(len(phi)), atol=1e-7)
        projected = getattr(truth, f"{level}_curves") @ phi.T / phi.shape[1]
        assert_allclose(projected, getattr(truth, f"{level}_scores"), atol=1e-7)
    seen = ~np.isnan(truth.Y)
    assert (truth.Y[seen] == truth.complete[seen]).all()
    assert seen.all() == ("gaps" not in name)


def test_brownian_motion_has_its_known_spectrum():
    truth = truths.long_spectrum(0, sizes=[1], P=200, N=1)
    # Twice those of min(s, t), whose mean variance is a half.
    assert_allclose(truth.subject_eigenvalues[:3], 2 / (np.pi * np.r_[0.5:3]) ** 2, rtol=0.01)


def test_the_noise_and_the_replicates_have_the_moments_that_the_truth_states():
    truth = truths.rising_noise(
        0, P=10, N=3000, autocorrelation=0.7, replicate_sizes=[0.6, 1, 1, 2.5]
    )
    noise = truth.Y.reshape(3000, 4, -1) - truth.subject_curves[:, None] - truth.replicate_curves
    assert_allclose(noise.var(axis=(0, 1)), truth.noise_variances, rtol=0.05)
    assert truth.noise_variances[9] / truth.noise_variances[0] == pytest.approx(100)
    assert np.corrcoef(noise[:, 0, 3:5].T)[0, 1] == pytest.approx(0.7, abs=0.03)
    assert_allclose(np.corrcoef(truth.replicate_scores[..., 0].T), truth.rho, atol=0.05)
    assert_allclose(truth.replicate_scores.var(axis=(0, 1)), truth.replicate_eigenvalues, rtol=0.07)


def test_contamination_touches_only_the_unit_that_the_truth_names():
    clean = truths.local(3).Y
    blink, scaled = truths.blink(3), truths.rescaled_subject(3)
    assert np.argwhere((clean != blink.Y).any(axis=(2, 3))).tolist() == [[*blink.contaminated]]
    assert np.flatnonzero((clean != scaled.Y).any(axis=(1, 2, 3))) == [scaled.contaminated[0]]


def test_the_mass_set_to_zero_is_that_of_the_truth():
    truth = truths.long_spectrum(0, sizes=[1, 1], N=2)
    halved = truth.subject_components[:5] * np.repeat([1, 0], 32)
    found = measure(Estimate(halved, truth.replicate_components[:2]), truth)
    assert [found[f"zeroed_{name}"] for name in ("z1", "w1", "w3")] == pytest.approx([0.5, 0, 1])
    assert (found["count_z"], found["count_w"]) == (5, 2) and "error_z4" not in found


def test_a_model_with_known_misses_gets_their_measures():
    truth = replace(truths.with_stretches(0, N=20), contaminated=(6, None))
    scores = truth.subject_scores - truth.subject_scores.mean(axis=0)
    sd = scores.std(axis=0)
    level = SimpleNamespace(
        components=truth.subject_components,
        scores=scores + 0.5 * sd,
        score_errors=np.tile([0.25, 0.26, 0.26] * sd, (20, 1)),  # 0.5 / 1.96 is 0.255.
    )
    model = SimpleNamespace(
        levels_={"subject": level},
        noise_variances_=np.repeat([0.7, 1.1, 1.3], 30),
        impute=lambda Y: truth.complete + 2,
        subjects_=tuple(str(i + 1) for i in range(20)),
        notes_=("Subject '7' drives subject component 1.",),
    )
    expected = {
        "score_error_z": 0.5,
        "coverage_z": 2 / 3,
        "noise_within": 1 / 3,
        "noise_low": 0.7,
        "impute_error": 2,
        "rightly_named": True,
        "wrongly_named": False,
    }
    found = dict(against_curves(model, truth))
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    found = dict(against_curves(model, replace(truth, contaminated=(7, None))))
    assert found["wrongly_named"] and not found["rightly_named"]


def test_the_right_count_depends_on_the_truth():
    counts = {"count_z": [2, 3, 0, 2], "count_w": [3, 4, 0, 2], "estimator": "recommended"}
    runs = pd.DataFrame({"setting": ["local"] * 2 + ["pure noise"] * 2, **counts})
    assert truth_tables.counts(runs)["both right"].tolist() == ["50%", "50%"]


def test_halves_that_turn_within_their_span_agree_in_the_span_alone():
    plain, turned = np.eye(4)[:2], np.array([[0.6, 0.8, 0, 0], [-0.8, 0.6, 0, 0]])
    assert agreement(plain, turned) == pytest.approx((0.6, 1))
    assert agreement(plain, plain[:1]) == pytest.approx((1, np.sqrt(0.5)))
    assert moved_support(plain, turned) == 0.25
