"""What a tuning rule is given for each level, against the analysis of variance by hand."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from threadpoolctl import threadpool_info, threadpool_limits

from lvpca_ref import LVPCA, Curves, steps
from lvpca_ref.steps import PAPER, RECOMMENDED

from ..inputs import white

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


TIMES, WEIGHTS = np.array([0.0, 1, 4, 5]), np.array([1, 2, 2, 1]) / 1.5
RHO = 0.8 * np.eye(3) + 0.2


def curves(N=6, J=3):
    return Curves(3 * white(N, 1, 1, 4) + white(N, J, 1, 4, seed=1), times=TIMES)


def given_to_the_rule(data, **settings):
    """The `LevelData` of each level, from the top down, and the model."""
    levels = {}

    def choose(task):
        levels[task.data.name] = task.data
        return steps.Choice(task.problem(0), 0, 0, 0)

    model = LVPCA(1, recipe=replace(RECOMMENDED, choose=choose), **settings).fit(data)
    return [levels[name] for name in model.levels_], model


def nested(a, b, c):
    table = pd.DataFrame(product(range(a), range(b), range(c)), columns=["a", "b", "trial"])
    table["group"] = np.where(table.a % 2, "ill", "well")
    values = sum(3 * white(a * b * c // k, 1, 4, seed=k).repeat(k, axis=0) for k in (1, c, b * c))
    return Curves.from_rows(values, table)


def weighted(K):
    return K * np.sqrt(np.outer(WEIGHTS, WEIGHTS))


def test_each_level_gets_its_weighted_moments_and_its_share_of_the_noise():
    (subject, replicate), model = given_to_the_rule(curves(), rho=RHO)
    Y = curves().values - curves().values.mean(axis=0)
    within, means = Y - Y.mean(axis=1, keepdims=True), Y.mean(axis=1)
    Kw = np.einsum("ija,ijb->ab", within, within) / (5 * 2 * 0.8)
    assert_allclose(replicate.covariance, weighted(Kw))
    assert_allclose(subject.interference, weighted(Kw) * RHO.mean())
    assert_allclose(subject.covariance + subject.interference, weighted(np.cov(means.T)))
    assert_allclose(replicate.nugget, model.noise_variances_ * WEIGHTS / 0.8)
    assert_allclose(subject.nugget + replicate.nugget, model.noise_variances_ * WEIGHTS)
    assert (subject.n_curves, replicate.n_curves) == approx((5, 10))
    assert replicate.interference is None


@pytest.mark.parametrize(("mean", "taken"), [(None, 0), ("group", 1)])
def test_a_balanced_nested_design_has_the_textbooks_expected_mean_squares(mean, taken):
    top, middle, lowest = given_to_the_rule(nested(6, 3, 4), levels="a/b", mean=mean)[0]
    assert [x.n_curves for x in (top, middle, lowest)] == approx([5 - taken, 12, 54])
    assert_allclose(top.interference, middle.covariance / 3 + lowest.covariance / 12)
    assert_allclose(middle.interference, lowest.covariance / 4)


def test_unequal_groups_have_the_n0_of_the_one_way_analysis_of_variance():
    sizes, values = np.array([1, 2, 3, 4, 4]), curves(5, 4).to_array()
    values[np.arange(4) >= sizes[:, None]] = np.nan
    subject, replicate = given_to_the_rule(values, rho="independent", replicate_means=False)[0]
    n0 = (14 - sizes @ sizes / 14) / 4
    assert_allclose(subject.interference, replicate.covariance / n0)


def test_correlated_replicates_have_satterthwaites_degrees_of_freedom():
    rho, centring = 0.8 ** abs(np.subtract.outer(range(4), range(4))), np.eye(4) - 1 / 4
    replicate = given_to_the_rule(curves(11, 4), rho=rho)[0][1]
    spectrum = np.linalg.eigvalsh(centring @ rho @ centring)
    assert replicate.n_curves == approx(10 * spectrum.sum() ** 2 / np.sum(spectrum**2))


def test_the_sample_of_each_of_three_levels_adds_up_to_its_covariance():
    for data in given_to_the_rule(nested(4, 3, 2), levels="a/b")[0]:
        sample = data.sample
        assert_allclose(sample.rows.T * sample.weights @ sample.rows, data.covariance)


@pytest.mark.parametrize(("rho", "units"), [(np.eye(4), 20), (0.9 * np.eye(4) + 0.1, 5)])
def test_correlated_replicates_of_few_subjects_are_held_out_together(rho, units):
    replicate = given_to_the_rule(curves(5, 4), levels="subject", rho=rho, n_folds=99)[0][1]
    assert len(replicate.folds) == units


def test_moments_for_other_levels_than_the_designs_are_refused():
    recipe = replace(PAPER, moments=lambda _, rho: steps.Covariances(np.eye(4), None, rho, 1.0))
    with pytest.raises(ValueError, match="design has the levels"):
        LVPCA(1, recipe=recipe, rho=RHO).fit(curves())


def test_a_rule_runs_with_one_blas_thread():
    threads = set()

    def choose(task):
        threads.update(x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas")
        return steps.Choice(task.problem(0), 0, 0, 0)

    with threadpool_limits(2):
        LVPCA(1, recipe=replace(PAPER, choose=choose), rho=RHO).fit(curves())
    assert threads == {1}
