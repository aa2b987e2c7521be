from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings

from lvpca_ref import estimate_covariances
from lvpca_ref.testing import Design, check_moments, designs
from validation.planted_moments import moments

DESIGN = Design(n_subjects=5, n_replicates=3, correlation=0.5)


def biases(fn, design=DESIGN):
    return [outcome.bias for outcome in check_moments(fn, [design], shrink=False).outcomes]


@settings(max_examples=8)
@given(designs())
def test_the_analysis_of_variance_is_unbiased_on_any_design(design):
    assert check_moments(moments, [design]).passed


def test_our_estimator_is_unbiased_and_the_papers_is_short_by_one_subject():
    assert check_moments(estimate_covariances, [DESIGN]).passed
    _, replicate = biases(partial(estimate_covariances, recipe="paper"))
    assert replicate.factor == pytest.approx(4 / 5)


def test_dividing_by_n_is_reported_as_that_factor():
    _, replicate = biases(partial(moments, fault="N for N - 1"))
    assert replicate.factor == pytest.approx(4 / 5)
    assert replicate.size == pytest.approx(1 / 5)
    assert "0.8 times" in str(replicate)


def test_a_missing_c_is_reported_as_leakage_between_the_levels():
    # rho has 1/2, 1/2 and 1/4 off the diagonal, so 1 - c = 5/12.
    subject, replicate = biases(partial(moments, fault="factor c missing"))
    assert subject.terms == pytest.approx({"K_w": 5 / 12})
    assert replicate.terms == pytest.approx({"K_w": -5 / 12})
    assert subject.factor is None


def test_a_bias_that_comes_from_the_means_is_traced_to_them():
    fn = partial(moments, fault="replicate means left in")
    assert "replicate means" in biases(fn)[1].terms


def test_a_bias_of_no_known_shape_is_located():
    def fn(Y, rho):
        subject, replicate = moments(Y, rho)
        subject[2, 2] *= 1.0001
        return subject, replicate

    subject, replicate = biases(fn)
    assert "largest at [2, 2]" in str(subject) and replicate.size < 1e-12


def test_the_exact_expectation_agrees_with_sampling():
    design = Design(4, 3, 1, 2, correlation=0.5, noise_variance=1.0)
    fn, rng = partial(moments, fault="factor c missing"), np.random.default_rng(0)
    draws = [fn(design.data(rng.normal(size=design.shape)), design.rho)[1] for _ in range(4000)]
    exact = biases(fn, design)[1].matrix + design.replicate + np.eye(2) / (7 / 12)
    np.testing.assert_allclose(np.mean(draws, axis=0), exact, atol=0.04)


def test_a_failure_is_shrunk_and_can_be_pasted():
    fn = partial(moments, fault="factor c missing")
    failure = check_moments(fn, [Design(6, 4, correlation=0.5, noise_variance=1.0)]).failures[0]
    pasted = {}
    exec(failure.code, pasted)
    assert pasted["design"] == Design(3, 2, correlation=0.5, means="zero")
    assert check_moments(fn, [pasted["design"]]).failures[0].amount == failure.amount


def test_an_estimator_without_rho_is_tried_on_independent_replicates():
    def fn(Y, verbose=False):
        assert verbose is False
        subject, replicate = moments(Y, np.eye(Y.shape[1]))
        return SimpleNamespace(subject=subject, replicate=replicate)

    assert check_moments(fn).passed


def test_filling_absent_replicates_with_the_mean_is_caught():
    def fn(Y, rho):
        return moments(np.where(np.isnan(Y), np.nanmean(Y, axis=0), Y), rho)

    report = check_moments(fn, unbalanced=True, shrink=False)
    assert report.failures and all("unbalanced" in failure.name for failure in report.failures)


def centre_in_place(Y, rho):
    Y -= Y.mean(axis=0)
    return moments(Y, rho)


@pytest.mark.parametrize(
    "broken, fn",
    [
        ("exception", lambda Y, rho: 1 / 0),
        ("type", lambda Y, rho: moments(Y, rho)[0]),
        ("shape", lambda Y, rho: (np.eye(2), np.eye(2))),
        ("finite", lambda Y, rho: [K * np.nan for K in moments(Y, rho)]),
        ("input", centre_in_place),
        ("quadratic", lambda Y, rho: [np.abs(K) for K in moments(Y, rho)]),
    ],
)
def test_misbehaviour_is_a_failure_and_not_a_crash(broken, fn):
    assert {failure.property for failure in check_moments(fn, [DESIGN]).failures} == {broken}


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda: check_moments(moments, []), "one or more"),
        (lambda: check_moments(moments, means="none"), "means must"),
        (lambda: check_moments(moments, [Design(5, noise_variance=1, unbalanced=True)]), "nugget"),
        (lambda: Design(n_replicates=1), "n_replicates"),
        (lambda: Design(correlation=1), "correlation"),
    ],
)
def test_bad_arguments_are_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
