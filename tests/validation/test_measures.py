from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from lvpca_ref import simulate
from lvpca_ref.study._intervals import Interval, bootstrap, error_ratio, median_interval
from lvpca_ref.study._measures import measure
from validation.study import Estimate, Split, summarize
from validation.study.claims import verdict

TRUTH = simulate(n_subjects=10, random_state=0)


def test_the_truth_has_no_error_at_any_scale_or_sign():
    found = measure(
        Estimate(
            -3 * TRUTH.subject_components.round(14),  # sin(2 pi) is not quite 0.
            TRUTH.replicate_components / 7,
            subject_eigenvalues=TRUTH.subject_eigenvalues + 0.25,
            subject_scores=-TRUTH.subject_scores,
            replicate_scores=TRUTH.replicate_scores + 0.5,
            rho=np.eye(5),
        ),
        TRUTH,
    )
    for r in "123":
        assert [found[f"error_z{r}"], found[f"error_w{r}"]] == pytest.approx([0, 0], abs=1e-12)
        assert found[f"specificity_z{r}"] == found[f"sensitivity_w{r}"] == 1
        assert [found[f"scores_z{r}"], found[f"scores_w{r}"]] == pytest.approx([0, 0.5])
        assert found[f"bias_z{r}"] == 0.25
        assert f"bias_w{r}" not in found
    assert found["rho_error"] == 0.5


def test_a_rotation_has_the_error_of_its_chord():
    z, angle = TRUTH.subject_components, 0.3
    turned = np.cos(angle) * z[:1] + np.sin(angle) * z[1:2]
    found = measure(Estimate(turned, TRUTH.replicate_components), TRUTH)
    assert found["error_z1"] == pytest.approx(2 * np.sqrt(300) * np.sin(angle / 2))
    # The first component has 24 nonzero points, and the second brings 25 more.
    assert (found["sensitivity_z1"], found["specificity_z1"]) == (1, pytest.approx(251 / 276))
    assert found["error_z2"] == np.sqrt(600), "a missing component counts as orthogonal"


def test_held_out_variance_is_that_in_the_span_after_the_training_means():
    subject, replicate = np.array([3.0, 4, 0, 0]), np.array([0.0, 0, 1, 2])
    means = np.arange(8.0).reshape(1, 2, 1, 4)
    held_out = means + np.array([subject + replicate, subject - replicate]).reshape(1, 2, 1, 4)
    slanted = np.array([[1.0, 0, 0, 0], [1, 0, 1, 0]])
    found = measure(Estimate(slanted, slanted), Split(np.vstack([means + 1, means - 1]), held_out))
    assert [found["explained_z"], found["explained_w"]] == pytest.approx([9 / 25, 1 / 5])


def test_components_that_cannot_be_measured_are_refused():
    good = Estimate(TRUTH.subject_components, TRUTH.replicate_components)
    for bad in (np.ones((3, 299)), np.zeros((3, 300)), np.full((3, 300), np.nan)):
        with pytest.raises(ValueError, match="subject_components"):
            measure(replace(good, subject_components=bad), TRUTH)


@pytest.mark.parametrize("size", [6, 20, 41, 200])
def test_the_interval_of_a_median_is_the_shortest_that_covers_95_percent(size):
    found = median_interval(np.arange(1.0, size + 1))

    def coverage(low, high):
        return binom.cdf(high - 1, size, 0.5) - binom.cdf(low - 1, size, 0.5)

    assert coverage(found.low, found.high) >= 0.95 > coverage(found.low + 1, found.high - 1)
    assert found.low + found.high == 2 * found.value


def test_the_bootstrap_keeps_pairs_together():
    errors = np.random.default_rng(0).lognormal(size=(30, 2))
    found = bootstrap(error_ratio, errors * [2, 8], errors)
    assert [found.low, found.value, found.high] == pytest.approx([4, 4, 4])


def test_the_summary_has_the_median_and_the_plain_mad():
    runs = pd.DataFrame({"setting": "s", "estimator": "e", "seed": range(5), "x": [1, 2, 4, 7, 50]})
    row = summarize(runs).iloc[0]
    assert (row["runs"], row["median"], row["mad"], row["high"]) == (5, 4, 3, np.inf)


def test_a_claim_holds_only_if_every_interval_supports_it():
    below, across, above = Interval(0.5, 0.4, 0.9), Interval(0.9, 0.8, 1.1), Interval(2, 1.1, 3)
    found = [verdict([below, other], high=1) for other in (below, across, above)]
    assert found == ["holds", "undecided", "**fails**"]
