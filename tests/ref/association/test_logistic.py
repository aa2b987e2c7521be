import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from lvpca_ref import LVPCAWarning, associate
from lvpca_ref._inference.association.logistic import _maximize, fit_logistic
from validation.error_rates import Scenario, error_rates

from .study import score_of, study

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")


def cases(N=120):
    model, sheet = study(N)
    risk = special.expit(1.5 * model.subject_.scores[:, 0])
    return model, sheet.assign(y=(np.random.default_rng(1).random(N) < risk).astype(int))


def test_a_yes_no_outcome_gets_the_logistic_regression_of_statsmodels():
    model, sheet = cases()
    table = associate(model, sheet, "y", "sex", adjust_for="age")
    assert table.attrs["formula"] == "logit P(y = 1) ~ score * sex + age"
    for _, rows in table.groupby(["level", "component", "replicate"]):
        data = sheet.assign(score=score_of(model, rows.iloc[0]))
        fit = smf.logit("y ~ score * sex + age", data).fit(disp=False)
        expected = pd.concat(
            [fit.params, fit.bse, fit.conf_int(), fit.tvalues, fit.pvalues], axis=1
        )
        assert_allclose(rows.loc[:, "estimate":"p_value"], expected.loc[rows["term"]], rtol=1e-6)


@pytest.mark.parametrize(
    "pair", [(False, True), (1, 2), ("no", "yes"), ("control", "case"), ("a", "b")]
)
def test_any_two_values_are_a_yes_no_outcome(pair):
    model, sheet = cases()
    table = associate(model, sheet.assign(y=np.take(pair, sheet["y"])), "y")
    assert table.attrs["formula"] == f"logit P(y = {pair[1]}) ~ score"
    assert_allclose(table["estimate"], associate(model, sheet, "y")["estimate"])


def test_least_squares_can_still_be_had():
    model, sheet = cases()
    slope = stats.linregress(model.subject_.scores[:, 0], sheet["y"]).slope
    assert associate(model, sheet, "y", family="linear")["estimate"][0] == pytest.approx(slope)


@pytest.mark.parametrize("correction", ["bh", "group-bh", "max-t"])
def test_every_correction_finds_the_planted_effect(correction):
    groups = ["all"] * 4 if correction == "group-bh" else None
    table = associate(*cases(), "y", None, groups, correction, n_permutations=499)
    assert table["significant"].tolist() == [True] + [False] * 9


def test_separated_groups_get_firths_estimate_which_adds_a_half_to_each_cell():
    model, sheet = study()
    x = model.subject_.scores[:, 0] = np.arange(40) < 15
    with pytest.warns(LVPCAWarning, match="With subject component 1, the regression separates"):
        row = associate(model, sheet.assign(y=x), "y").iloc[0]
    assert row["estimate"] == pytest.approx(np.log(15.5 * 25.5 / 0.5**2))

    def profile(slope):
        def loss(a):
            yes, no = special.log_expit([a + slope, a]), special.log_expit([-a - slope, -a])
            return -(yes @ [15.5, 0.5] + no @ [0.5, 25.5])

        return 2 * optimize.minimize_scalar(loss).fun

    ratios = [profile(b) - profile(row["estimate"]) for b in (0, row["ci_low"], row["ci_high"])]
    assert_allclose(stats.chi2.sf(ratios, 1), [row["p_value"], 0.05, 0.05], rtol=1e-4)


def test_a_score_that_nearly_separates_the_groups_is_not_lost_to_walds_test():
    model, sheet = study()
    order = np.argsort(model.subject_.scores[:, 0])
    y = np.zeros(40)
    y[order[[19, *range(21, 40)]]] = 1
    data = sheet.assign(y=y, score=model.subject_.scores[:, 0])
    assert smf.logit("y ~ score", data).fit(disp=False).pvalues["score"] > 0.05
    with pytest.warns(LVPCAWarning, match="or nearly"):
        assert associate(model, data, "y")["p_adjusted"][0] < 1e-6


def test_few_cases_are_warned_of():
    model, sheet = study()
    with pytest.warns(LVPCAWarning, match="Only 4 subjects have the rarer value"):
        associate(model, sheet.assign(y=np.arange(40) < 4), "y")


def test_under_the_null_the_corrections_hold_their_level():
    rates = error_rates(Scenario(reach=0.7, risks=(0.35, 0.65)), runs=20, seed=1).mean()
    assert max(rates["bh"], rates["max-t"]) < 0.2  # Three standard errors above 0.05.


def penalized_likelihood(X, y, beta):
    p = special.expit(X @ beta)
    information = (X.T * p * (1 - p)) @ X
    return stats.bernoulli.logpmf(y, p).sum() + np.log(np.linalg.det(information)) / 2


def test_firths_fit_maximizes_the_likelihood_with_jeffreys_prior():
    X = np.column_stack([*np.random.default_rng(0).normal(size=(2, 14)), np.ones(14)])
    y = (X[:, 0] > 0.2).astype(float)

    def maximum(fixed=None, value=0.0):
        def full(free):
            return free if fixed is None else np.insert(free, fixed, value)

        start = np.zeros(3 if fixed is None else 2)
        best = optimize.minimize(lambda free: -penalized_likelihood(X, y, full(free)), start)
        return full(best.x), -best.fun

    fit, (beta, top) = fit_logistic(X, y, 2, 0.1), maximum()
    p = special.expit(X @ beta)
    assert fit.separated and fit.estimates == pytest.approx(beta[:2], rel=1e-4)
    assert fit.errors**2 == pytest.approx(np.diag(np.linalg.inv(X.T * p * (1 - p) @ X))[:2], 1e-3)
    for k in (0, 1):
        ratios = [2 * (top - maximum(k, value)[1]) for value in (0, *fit.intervals[k])]
        assert_allclose(stats.chi2.sf(ratios, 1), [fit.p_values[k], 0.1, 0.1], rtol=1e-4)
        assert fit.intervals[k, 0] < beta[k] < fit.intervals[k, 1]
        assert_allclose(fit.null_probabilities[k], special.expit(X @ maximum(k)[0]), atol=1e-4)


@pytest.mark.parametrize("agreeing", [5, 20, 40, 45, 60])
def test_walds_test_is_dropped_where_the_likelihood_ratio_is_three_times_as_large(agreeing):
    # A 2 x 2 table with one subject in each cell off the diagonal.
    table = np.array([[agreeing, 1], [1, agreeing]])
    x, y = (np.repeat(cells, table.ravel()) for cells in ([0.0, 0, 1, 1], [0.0, 1, 0, 1]))
    wald = (2 * np.log(agreeing)) ** 2 / np.sum(1 / table)
    ratio = stats.chi2_contingency(table, False, "log-likelihood").statistic
    fit = fit_logistic(np.column_stack([x, np.ones_like(x)]), y, 1, 0.05)
    assert fit.separated == (ratio > 3 * wald)


def test_collinear_columns_give_no_fit():
    assert fit_logistic(np.ones((4, 2)), np.array([0.0, 1, 0, 1]), 1, 0.05) is None


def test_max_t_is_never_below_the_unadjusted_p_value_and_robust_is_not_used():
    model, sheet = cases(N=30)
    model.subject_.scores, model.replicate_ = model.subject_.scores[:, :1], None
    with pytest.warns(LVPCAWarning, match="robust is not used"):
        table = associate(model, sheet, "y", correction="max-t", robust=True, n_permutations=999)
    assert table["p_adjusted"][0] == table["p_value"][0] and not table.attrs["robust"]


@pytest.mark.parametrize("start", [2.2, 8.0])
def test_step_halving_keeps_newtons_method_from_diverging(start):
    # From beyond 2.177, full steps on this likelihood swing ever further.
    found = _maximize(np.ones((2, 1)), np.array([0.0, 1]), False, start=np.array([start]))
    assert (found.beta[0], found.likelihood) == pytest.approx((0, np.log(1 / 4)), abs=1e-12)


def test_fitted_probabilities_of_0_and_1_leave_the_pearson_residuals_finite():
    model, sheet = study()
    sheet = sheet.assign(
        y=np.arange(40) % 5 > 1, age=np.r_[-1e4, np.arange(1, 40) % 5 + np.arange(1, 40) % 3]
    )
    sheet.loc[4, "age"] = 1e4
    with warnings.catch_warnings(action="ignore"):
        table = associate(
            model, sheet, "y", adjust_for="age", correction="max-t", n_permutations=99
        )
    assert (table["p_adjusted"] > 0.05).all()
