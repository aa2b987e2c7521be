from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings

from lvpca_ref import estimate_covariances
from lvpca_ref.testing import FactorDesign, check_moments, datasets, designs
from validation.planted_moments import factor_moments


def test_data_have_the_covariance_of_the_model():
    design = FactorDesign("a/b + c", (2, 2, 2), 2, n_points=2, correlation=0.5, noise_variance=0.3)
    mean, K = design.data(np.zeros(32)), design.covariances
    deviations = np.array([(design.data(draws) - mean)[:, 0] for draws in np.eye(32)])
    expected = {  # Between the first curve and another; the replicate varies fastest, then c.
        0: K["a"] + K["a:b"] + K["c"] + K["replicate"] + 0.3 * np.eye(2),
        1: K["a"] + K["a:b"] + K["c"] + K["replicate"] / 2,
        2: K["a"] + K["a:b"],
        4: K["a"] + K["c"],
        8: K["c"],
        10: np.zeros((2, 2)),
    }
    for row, covariance in expected.items():
        np.testing.assert_allclose(deviations[:, 0].T @ deviations[:, row], covariance, atol=1e-12)


def nested_anova(curves, levels, mean, subjects=4):
    Y = curves.rows.reshape(4, 2, 3, -1)
    cells, tops = Y.mean(axis=2, keepdims=True), Y.mean(axis=(1, 2), keepdims=True)
    parts = [part.reshape(-1, 4) for part in (tops - tops.mean(axis=0), cells - tops, Y - cells)]
    top, cell, error = (X.T @ X for X in parts)
    top, cell, error = 6 * top / (subjects - 1), 3 * cell / 4, error / 16
    return {"a": (top - cell) / 6, "b:a": (cell - error) / 3, "replicate": error}


def test_the_textbook_estimator_passes_and_a_wrong_divisor_is_traced():
    design = FactorDesign("a/b", (4, 2), 3, noise_variance=1.0)
    assert check_moments(nested_anova, [design]).passed
    (failure,) = check_moments(partial(nested_anova, subjects=5), [design], shrink=False).failures
    # A quarter is lost of the variance of a's means, K_a + K_ab / 2 + (K + noise) / 6.
    lost = {"K[a]": 1 / 4, "K[a:b]": 1 / 8, "K[replicate]": 1 / 24, "noise": 1 / 24}
    assert failure.bias.terms == pytest.approx({name: -share for name, share in lost.items()})


def test_each_kind_of_missing_data_occurs():
    design = FactorDesign("a*b", (4, 3), 2, "x", unbalanced=True, absent=True, gaps=True)
    points = design.observed.sum(axis=1)
    assert len(points) < 24 and (points == 0).any() and ((points > 0) & (points < 4)).any()


@settings(max_examples=6)
@given(designs(factors=True, unbalanced=True, gaps=True))
def test_an_unbiased_estimator_passes_on_any_design(design):
    assert check_moments(factor_moments, [design], shrink=False).passed


@pytest.mark.parametrize(
    "design",
    [
        FactorDesign("a/b", (4, 2), 2, "group + x", noise_variance=0.5, absent=True, gaps=True),
        FactorDesign("a + b", (4, 3), 1, "age", noise_variance=0.5, unbalanced=True, gaps=True),
        FactorDesign("a/b", (3, 2), 3, "replicate", correlation=0.5, unbalanced=True),
    ],
    ids=lambda design: design.name,
)
def test_our_estimator_is_unbiased(design):
    report = check_moments(estimate_covariances, [replace(design, n_points=3)], shrink=False)
    assert report.passed, report


@settings(max_examples=15)
@given(datasets(factors=True, unbalanced=True, gaps=True))
def test_a_data_set_comes_with_its_factors(data):
    assert (np.isnan(data.curves.rows) == ~data.design.observed).all()
    assert data.curves.design["a"].nunique() == data.design.counts[0]


def test_a_failure_is_shrunk_to_its_cause():
    design = FactorDesign("a + b", (3, 3), 1, "x", n_points=2, noise_variance=1.0, gaps=True)
    fn = partial(factor_moments, fault="covariates left in")
    pasted = {}
    exec(check_moments(fn, [design]).failures[0].code, pasted)
    assert pasted["design"] == FactorDesign("a + b", (3, 3), 1, "x", n_points=2)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({"n_replicates": 1}, "told apart"),
        ({"mean": "a"}, "told apart"),
        ({"mean": "dose"}, "mean may name"),
        ({"levels": "a/(b + c)"}, "names joined"),
        ({"counts": (3,)}, "counts must"),
    ],
)
def test_bad_designs_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        FactorDesign(**arguments)
