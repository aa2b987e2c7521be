"""The statistics behind max-t, and the checks around each regression."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from lvpca_ref._inference.association.permutation import _Statistic, max_t, restrict
from lvpca_ref._inference.association.regressions import (
    Predictors,
    _robust_df,
    is_heteroscedastic,
    regress,
    unit_columns,
)

N = 30
SCORE, MODERATOR, AGE, NOISE = np.random.default_rng(0).normal(size=(4, N))
DESIGN = np.column_stack([SCORE, MODERATOR, SCORE * MODERATOR, AGE, np.ones(N)])
Y = 0.4 * SCORE + MODERATOR + NOISE


def predictors(y=Y, event=None):
    return Predictors(y, MODERATOR[:, None], ("v",), AGE[:, None], event)


def wallace(t, df):
    return np.sqrt(df * np.log(1 + t**2 / df)) * (8 * df + 1) / (8 * df + 3)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("column", [0, 2])
def test_the_statistic_is_the_normal_equivalent_of_t_from_a_refit(robust, column):
    fit, rng = regress(SCORE, predictors(), robust, 0.05), np.random.default_rng(1)
    null = sm.OLS(Y, np.delete(DESIGN, column, axis=1)).fit()
    draw = rng.choice([-1, 1], N) if robust else rng.permutation(N)
    y = null.fittedvalues + (null.resid * draw if robust else null.resid[draw])
    t = sm.OLS(y, DESIGN).fit(cov_type="HC2" if robust else "nonrobust").tvalues[column]
    (z,) = _Statistic(fit, column)(draw[None])
    assert z == pytest.approx(wallace(t, fit.df[column]))
    assert stats.norm.sf(z) == pytest.approx(stats.t.sf(abs(t), fit.df[column]), rel=0.02)


def test_for_a_yes_no_outcome_the_statistic_is_the_studentized_score_test():
    y = (Y > 0).astype(float)
    fit = regress(SCORE, predictors(y, "1"), False, 0.05)
    null = sm.GLM(y, DESIGN[:, 1:], sm.families.Binomial()).fit(tol=1e-12)
    share = null.score_test(exog_extra=DESIGN[:, :1])[0].item() / null.pearson_chi2
    t = np.sqrt((N - 5) * share / (1 - share))
    assert _Statistic(fit, 0)(np.arange(N)[None]) == pytest.approx([wallace(t, N - 5)], rel=1e-5)


@pytest.mark.parametrize("n_permutations", [1, 1000, 2001])
def test_max_t_counts_the_observed_order_and_each_permutation_once(n_permutations):
    orthogonal = sm.OLS(Y, DESIGN).fit().resid
    tests = [(regress(SCORE, predictors(orthogonal + b * SCORE), False, 0.05), 0) for b in (0, 99)]
    assert max_t(tests, n_permutations, 0).tolist() == [1, 1 / (n_permutations + 1)]


def test_a_restricted_permutation_follows_its_cycle_to_the_next_subject_in_use():
    used = np.array([True, False, True, True])
    assert restrict(np.array([[1, 3, 0, 2], [0, 1, 2, 3]]), used).tolist() == [[2, 0, 1], [0, 1, 2]]


def test_robust_degrees_of_freedom_are_satterthwaites_from_the_full_matrices():
    M = np.eye(N) - DESIGN @ np.linalg.pinv(DESIGN)
    spectra = [
        np.linalg.eigvalsh(M * (row**2 / M.diagonal()) @ M) for row in np.linalg.pinv(DESIGN)
    ]
    assert_allclose(_robust_df(DESIGN), [x.sum() ** 2 / (x @ x) for x in spectra])


def test_a_subject_of_leverage_one_has_no_robust_error():
    alone = np.eye(N)[0]
    shared = Predictors(Y, np.empty((N, 0)), (), alone[:, None])
    assert regress(SCORE, shared, True, 0.05) is None and regress(SCORE, shared, False, 0.05)


def test_a_constant_outcome_has_no_regression():
    assert regress(SCORE, predictors(np.ones(N)), False, 0.05) is None


def test_columns_must_be_fewer_than_the_rows_and_not_collinear():
    scaled, lengths = unit_columns(np.array([[3, 0], [4, 0], [0, 1e-20]]))
    assert_allclose(scaled, [[0.6, 0], [0.8, 0], [0, 1]])
    assert lengths.tolist() == [5, 1e-20]
    assert unit_columns(np.array([[1, 1], [0, 1e-8], [0, 0]])) is not None
    for design in (np.eye(2), [[1, 0], [1, 0], [1, 0]], [[1, 1], [0, 1e-10], [0, 0]]):
        assert unit_columns(np.array(design)) is None


def test_unequal_variances_are_found_where_koenkers_test_rejects_at_five_percent():
    verdicts = set()
    for slope in np.linspace(0, 1, 15):
        shared = predictors(MODERATOR + NOISE * np.exp(slope * MODERATOR))
        squares = sm.OLS(shared.outcome, DESIGN).fit().resid ** 2
        rejects = stats.chi2.sf(N * np.corrcoef(squares, MODERATOR)[0, 1] ** 2, 1) < 0.05
        assert is_heteroscedastic(regress(SCORE, shared, False, 0.05), shared) == rejects
        verdicts.add(rejects)
    assert verdicts == {False, True}
