"""The table of the analysis of variance against the textbook's, and the units of the folds."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from lvpca_ref import Curves, steps
from lvpca_ref._covariance.folds import assign_folds, independent_units
from lvpca_ref._covariance.mean_squares import mean_squares

from .inputs import centred, equicorrelation, white


def nested(a, b, c, mean=None):
    table = pd.DataFrame(product(range(a), range(b), range(c)), columns=["a", "b", "trial"])
    table["group"] = np.where(table.a % 2, "ill", "well")
    curves = Curves.from_rows(white(len(table), 1, 2), table)
    return steps.centre(curves, levels="a/b", mean=mean)


@pytest.mark.parametrize(("mean", "taken"), [(None, 0), ("group", 1)])
def test_a_balanced_nested_design_has_the_textbooks_expected_mean_squares(mean, taken):
    top, middle, lowest = mean_squares(nested(6, 3, 4, mean), np.eye(1)).values()
    assert [x.df for x in (top, middle, lowest)] == [5 - taken, 12, 54]
    assert [x.effective_df for x in (top, middle, lowest)] == approx([5 - taken, 12, 54])
    assert [x.fixed_df for x in (top, middle, lowest)] == [taken, 0, 0]
    assert [x.noise_share for x in (top, middle, lowest)] == approx([1 / 12, 1 / 4, 1])
    assert top.shares == approx({"a:b": 1 / 3, "replicate": 1 / 12})
    assert middle.shares == approx({"replicate": 1 / 4}) and lowest.shares == {}
    K = {"a": np.array([[7.0]]), "a:b": np.array([[6.0]]), "replicate": np.array([[36.0]])}
    assert top.from_lower_levels(K).item() == approx(2 + 3) and lowest.from_lower_levels(K) is None


def test_unequal_groups_have_the_one_way_n0_and_fewer_effective_df():
    sizes, values = np.array([1, 2, 0, 4, 4]), white(5, 4, 2)
    values[np.arange(4) >= sizes[:, None]] = np.nan
    data = centred(values, replicate_means=False)
    subject = mean_squares(data, np.eye(4))["subject"]
    n0 = (11 - sizes @ sizes / 11) / 3
    assert (subject.df, subject.noise_share) == approx((3, 1 / n0))
    assert subject.effective_df == approx(3 * 11**2 / (4 * sizes @ sizes))

    rows, weights, curves = subject.rows(data.flat(data.zero_filled), data.present)
    means = np.nanmean(values[sizes > 0], axis=1) - np.nanmean(values, axis=(0, 1))
    assert_allclose(rows, means)
    assert_allclose(weights, sizes[sizes > 0] / 3 / n0)
    assert curves.tolist() == [0, 4, 12, 16]


def test_correlated_replicates_add_to_the_means_and_lose_degrees_of_freedom():
    rho = 0.8 ** abs(np.subtract.outer(range(4), range(4)))
    subject, replicate = mean_squares(centred(white(11, 4, 2)), rho).values()
    assert subject.shares == approx({"replicate": rho.mean()})
    spectrum = np.linalg.eigvalsh((np.eye(4) - 1 / 4) @ rho @ (np.eye(4) - 1 / 4))
    assert replicate.effective_df == approx(10 * spectrum.sum() ** 2 / np.sum(spectrum**2))
    assert replicate.noise_share == approx(3 / spectrum.sum())
    assert (replicate.df, replicate.fixed_df) == (30, 0)
    equal = mean_squares(centred(white(11, 4, 2)), equicorrelation(4, 0.5))["replicate"]
    assert equal.effective_df == approx(30)


def test_two_subjects_have_one_degree_of_freedom():
    subject = mean_squares(centred(white(2, 3, 2)), np.eye(3))["subject"]
    assert (subject.df, subject.effective_df) == (1, 1)


@pytest.mark.parametrize(
    ("shape", "keep_groups", "units"),
    [
        ((10, 4, 4), False, [10, 10, 10]),
        ((9, 4, 4), False, [9, 36, 36]),
        ((9, 3, 4), False, [9, 9, 9]),
        ((2, 4, 4), False, [2, 8, 32]),
        ((2, 4, 3), False, [2, 8, 8]),
        ((2, 4, 4), True, [2, 8, 8]),
    ],
)
def test_folds_take_the_level_above_if_it_has_ten_units_or_small_ones(shape, keep_groups, units):
    design = nested(*shape).design
    assert [independent_units(design, x, keep_groups).max() + 1 for x in design.levels] == units


@pytest.mark.parametrize(("n_folds", "sizes"), [(3, [4, 4, 2]), (9, [2] * 5)])
def test_folds_divide_the_units_that_have_data_evenly(n_folds, sizes):
    units, seed = np.arange(12) // 2, np.random.default_rng(3)
    folds = np.array(assign_folds(units, units != 1, n_folds, seed))
    assert folds.sum(axis=1).tolist() == sizes and (folds.sum(axis=0) == (units != 1)).all()
    assert (folds[:, ::2] == folds[:, 1::2]).all()
    assert (assign_folds(units, units != 1, n_folds, seed) == folds).all()


def test_a_fold_may_be_the_first_subject_or_all_but_it_and_no_more():
    data = centred(white(4, 2, 2))
    (a, b), (c, d) = steps.fold_moments(data, np.eye(2), steps.unbiased_moments, [[0], [1, 2, 3]])
    assert_allclose([a.subject, b.subject], [d.subject, c.subject])
    for fold in ([-1], [4], [0, 1, 2, 3], [1, 1], np.zeros(0, dtype=int), [[1]]):
        with pytest.raises(ValueError, match="subjects 0 to 3"):
            steps.fold_moments(data, np.eye(2), steps.unbiased_moments, [fold])


@pytest.mark.parametrize(("mean", "taken"), [(None, 0), ("replicate", 0), ("x", 1)])
def test_under_three_levels_rho_and_covariates_cost_the_lowest_its_degrees_of_freedom(mean, taken):
    table = pd.DataFrame(product(range(4), range(3), "pqr"), columns=["a", "b", "replicate"])
    curves = Curves.from_rows(white(36, 1, 2), table.assign(x=white(36)))
    rho = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    _, middle, lowest = mean_squares(steps.centre(curves, levels="a/b", mean=mean), rho).values()
    # The two contrasts have the variances 1/2 and 7/6.
    assert lowest.effective_df / lowest.df == approx((5 / 3) ** 2 / (1 / 4 + 49 / 36) / 2)
    assert lowest.fixed_df == taken and middle.effective_df == approx(middle.df)


def test_correlated_replicates_of_few_subjects_stay_together():
    design = centred(white(4, 5, 2)).design
    units = [independent_units(design, design.levels[1], keep).max() + 1 for keep in (True, False)]
    assert units == [4, 20]
