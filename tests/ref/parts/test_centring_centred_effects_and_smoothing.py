"""The fixed effects, their standard errors, and the residuals that the later steps are given."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import Curves, LVPCAWarning
from lvpca_ref._mean import kernel, regression
from lvpca_ref._mean.centring import centre, check_variation
from lvpca_ref._mean.effects import FittedMean, _similar_points
from lvpca_ref._mean.kernel import smooth_mean
from lvpca_ref._mean.regression import Regression

pytestmark = pytest.mark.filterwarnings("error")

ALL = slice(None)


def data(*missing, shape=(6, 3, 1, 4)):
    Y = 2 + np.random.default_rng(0).normal(size=shape)
    for at in missing:
        Y[at] = np.nan
    return Y


def with_factors(Y):
    N, J = Y.shape[:2]
    i, j = np.divmod(np.arange(N * J), J)
    table = pd.DataFrame({"subject": i, "replicate": j.astype(str), "dose": i**2.0})
    return Curves.from_rows(Y.reshape(N * J, *Y.shape[2:]), table)


def test_the_mean_is_the_average_of_the_replicates_means():
    Y = data((0, 1), (2, 0, 0, 3))
    centred, means = centre(Y), np.nanmean(Y[:, :, 0], axis=0)
    assert_allclose(centred.mean, means.mean(axis=0))
    assert_allclose(centred.replicate_effects, means - means.mean(axis=0))
    assert_allclose(centred.residuals, Y[:, :, 0] - means)
    assert centred.variance == pytest.approx(np.nanmean((Y[:, :, 0] - means) ** 2))


@pytest.mark.parametrize("options", [{"replicate_means": False}, {"levels": "subject"}])
def test_one_mean_for_all_is_that_of_the_observed_values(options):
    Y = data((0, 1), (2, 0, 0, 3))
    centred = centre(Y, **options)
    assert_allclose(centred.mean, np.nanmean(Y, axis=(0, 1, 2)))
    assert_array_equal(centred.replicate_effects, np.zeros((3, 4)))
    assert not (centred.replicate_means or centred.has_replicate_means)


@pytest.mark.parametrize("J", [1, 2])
def test_a_single_replicate_has_its_own_mean_whatever_is_asked(J):
    centred = centre(data(shape=(4, J, 1, 3)), replicate_means=False)
    assert centred.replicate_means == centred.has_replicate_means == (J == 1)
    assert centred.replicate_effects.shape == (J, 3)
    assert centre(data(shape=(4, J, 1, 3))).regressors.shape == (4 * J, J)


def test_with_a_covariate_the_means_are_those_at_its_average():
    curves = with_factors(data((5, 2)))
    dose, j, present = curves.design.dose, np.arange(18) % 3, np.arange(18) < 17
    X = np.column_stack([np.eye(3)[j], dose - dose[present].mean()])
    means = np.linalg.lstsq(X[present], curves.rows[present])[0][:3]
    centred = centre(curves, mean="dose")
    assert_allclose(centred.mean + centred.replicate_effects, means)


def test_a_replicate_without_values_at_a_point_has_no_effect_there():
    Y = data((ALL, 2, 0, 1))
    with pytest.warns(LVPCAWarning, match="replicate '3', variate '1' at time 0.333333. A"):
        centred = centre(Y)
    assert centred.mean[1] == pytest.approx(Y[:, :2, 0, 1].mean())
    assert centred.replicate_effects[2, 1] == 0


@pytest.mark.parametrize(
    ("missing", "message"),
    [
        ([(0,)], "No value was observed for subject '1', whose"),
        ([(slice(4), 1)], r"Fewer than half of the subjects have replicate '2' \(2 of 6\)\."),
        ([(slice(5), 1, 0, slice(2))], "replicate '2', variate '1' at time 0 and 1 more"),
    ],
)
def test_thin_data_are_pointed_out(missing, message):
    with pytest.warns(LVPCAWarning, match=message):
        centre(data(*missing))


@pytest.mark.parametrize(
    ("missing", "options"),
    [
        ([(slice(3), 1)], {}),
        ([(slice(4), ALL, 0, 0)], {}),
        ([(slice(5), 1)], {"replicate_means": False}),
    ],
)
def test_half_the_subjects_for_a_replicate_and_two_for_a_point_are_enough(missing, options):
    assert np.isfinite(centre(data(*missing), **options).mean).all()


@pytest.mark.parametrize(
    ("Y", "options", "message"),
    [
        (data((slice(5),)), {}, "at least 2 subjects with values, but there are 1"),
        (data((slice(5), 1)), {}, r"replicate '2' \(1 of 6\): fewer than 2"),
        (data((ALL, ALL, 0, 0)), {}, "No subject has a value for variate '1' at time 0,"),
        (data((slice(5), ALL, 0, 3)), {}, "Only one subject has a value for variate '1' at time 1"),
        (data((ALL,)), {"levels": "subject"}, "No curve has any value"),
        (data((slice(5), ALL, 1), shape=(6, 3, 2, 4)), {"sampling": "sparse"}, "variate '2'"),
        (data(), {"sampling": "thin"}, "sampling must be"),
        (data(), {"replicate_means": "no"}, "replicate_means must be"),
    ],
)
def test_a_mean_that_cannot_be_estimated_is_refused(Y, options, message):
    with pytest.raises(ValueError, match=message):
        centre(Y, **options)


@pytest.mark.parametrize("sampling", ["dense", "sparse"])
def test_two_subjects_are_enough(sampling):
    assert np.isfinite(centre(data((0, 0, 0, 0))[:2], False, sampling).mean).all()


def test_sparse_means_are_the_smoothed_overall_mean_plus_smoothed_deviations():
    Y = data((ALL, 2, 0, 1), (0, 0, 0, 2))
    curves, (i, j) = with_factors(Y), np.divmod(np.arange(18), 3)
    overall = smooth_mean(curves.rows, curves.times, i, 0 * i)[0]
    deviations = smooth_mean(curves.rows - overall, curves.times, i, j)[0]
    centred = centre(Y, sampling="sparse")
    assert_allclose(centred.mean + centred.replicate_effects, overall + deviations)
    assert_allclose(centre(Y, False, "sparse").mean, overall[0])
    for options, X in (
        ({"levels": "subject"}, np.column_stack([np.ones(18), i**2])),
        ({}, np.column_stack([np.eye(3)[j], i**2])),
    ):
        effects = Regression(X).smooth(curves.rows - overall, curves.times, i)[0]
        centred = centre(curves, sampling="sparse", mean="dose", **options)
        assert_allclose(centred.rows, curves.rows - overall - X @ effects, atol=1e-9)


@pytest.mark.parametrize(
    ("offset", "spread", "message"),
    [(0, 0, "constant"), (1e6, 1e-8, "constant"), (0, 1e-71, "unit"), (0, 1e71, "unit")],
)
def test_variation_within_rounding_or_beyond_floating_point_is_refused(offset, spread, message):
    pattern = np.array([1.0, 1, -2])[:, None, None, None] * np.ones((3, 2, 1, 2))
    with pytest.raises(ValueError, match=message):
        check_variation(centre(offset + spread * pattern))
    check_variation(centre(offset + 1e-5 * pattern))


def test_variation_is_the_largest_residual_of_either_sign_beside_the_largest_mean():
    centred = centre(data())
    for sign in (1, -1):
        check_variation(replace(centred, residuals=sign * np.abs(centred.residuals).clip(1) - sign))
    with pytest.raises(ValueError, match="constant"):
        check_variation(replace(centred, mean=np.full(4, 1e14), replicate_effects=np.full(4, 1e14)))


def test_absent_curves_are_told_from_gaps():
    whole, absent, gap = (centre(Y) for Y in (data(), data((1, 2)), data((1, 2, 0, 3))))
    assert [x.complete for x in (whole, absent, gap)] == [True, False, False]
    assert [x.has_gaps for x in (whole, absent, gap)] == [False, False, True]
    assert_array_equal(absent.present, np.arange(18) != 5)
    assert_array_equal(absent.observed_weights, absent.present.reshape(6, 3, 1))
    assert_array_equal(gap.attendance, ~np.isnan(gap.residuals))
    assert_array_equal(gap.zero_filled, np.nan_to_num(gap.residuals))
    assert whole.predicted_residuals is None
    assert_array_equal(replace(gap, guide=whole.residuals).predicted_residuals, whole.rows)


def test_the_covariance_of_replicates_is_their_correlation_times_their_scales():
    centred, rho = centre(data(shape=(4, 2, 1, 3))), np.array([[1, 0.5], [0.5, 1]])
    assert_array_equal(centred.replicate_covariance(rho), rho)
    scaled = replace(centred, replicate_scales=np.array([2.0, 3.0]))
    assert_allclose(scaled.replicate_covariance(rho), [[4, 3], [3, 9]])


def test_a_cached_result_is_not_reused_for_other_residuals():
    centred = centre(data())
    assert [centred.once("x", lambda: 1), centred.once("x", lambda: 2)] == [1, 1]
    assert replace(centred, residuals=2 * centred.residuals).once("x", lambda: 3) == 3


@pytest.mark.parametrize(("replicate_means", "p"), [(True, 3), (False, 1)])
def test_residuals_replaced_by_fewer_subjects_get_their_own_design(replicate_means, p):
    centred = centre(data(), replicate_means)
    fewer = replace(centred, residuals=centred.residuals[:4], curves=Curves(data()[:4]))
    assert_array_equal(fewer.design.levels[0].codes, np.arange(4).repeat(3))
    assert_array_equal(fewer.regressors, np.eye(p)[np.arange(12) % p])


@pytest.mark.parametrize(("levels", "J"), [(None, 3), (None, 1), ("subject", 3)])
def test_a_part_keeps_the_residuals_and_regressors_of_its_curves(levels, J):
    centred = centre(with_factors(data(shape=(6, J, 1, 4))), levels=levels, mean="dose")
    rows = np.isin(np.arange(6 * J) // J, [1, 4])
    part = centred.part(rows)
    assert_array_equal(part.rows, centred.rows[rows])
    assert_array_equal(part.regressors[:, -1], np.repeat([1, 16], J))
    assert part.curves.subjects == ("1", "4")
    assert part.origin[0] is centred and centred.origin == (centred, None)
    assert replace(part).origin[1] is None


@pytest.mark.parametrize(("mean", "own_means"), [("replicate", True), ("dose", False)])
def test_rows_are_arranged_as_groups_by_replicates(mean, own_means):
    curves = with_factors(data()).without(subject=1, replicate="2")
    centred = centre(curves, levels="subject", mean=mean)
    centred.once("noise", lambda: "measured")
    grouped = centred.by_group()
    assert_array_equal(grouped.rows, np.insert(centred.rows, 5, np.nan, axis=0))
    assert grouped.replicate_means == own_means and grouped.by_group() is grouped
    assert grouped.once("noise", lambda: "anew") == "measured"


def test_curves_without_a_replicate_column_have_no_replicate_means():
    curves = Curves.from_rows(data()[:, 0], pd.DataFrame({"a": list("xxyyzz")}))
    centred = centre(curves, levels="a")
    assert not centred.has_replicate_means and centred.replicate_effects.shape == (1, 4)


SIGNAL = {"subject": np.array([0.5, 2, -1, 3]), "replicate": np.array([1, 0.25, 2, 1])}
NOISE = np.array([1, 2, 3, 4.0])


@pytest.mark.parametrize("long", [False, True])
def test_the_error_of_the_mean_has_the_variance_of_every_level(long):
    Y, rho = data((0, ALL, 0, 1)), 0.7 * np.eye(3) + 0.3
    fitted = FittedMean.of(centre(Y, False), rho, SIGNAL, NOISE, long)
    variance = [0.5, 2, 0, 3] + SIGNAL["replicate"] * rho.mean() + NOISE / 3
    assert_allclose(fitted.errors[0] ** 2, variance / [6, 5, 6, 6])


def test_on_long_curves_nearly_equal_points_share_an_error_scaled_by_their_counts():
    Y = data((0, 0, 0, 1), shape=(60, 2, 1, 4))
    arguments = centre(Y, False), np.eye(2), SIGNAL, NOISE
    whole = (np.array([0.5, 2, 0, 3]) + (SIGNAL["replicate"] + NOISE) / 2) / 60
    assert_allclose(FittedMean.of(*arguments, True).errors[0] ** 2, whole * [1, 120 / 119, 1, 1])
    exact = (2 * (59 * 4 + 1) + 2.25 * 119) / 119**2
    assert FittedMean.of(*arguments).errors[0, 1] ** 2 == pytest.approx(exact)


def test_a_run_of_points_ends_where_a_count_has_changed_by_over_two_percent():
    counts = np.array([102, 101, 100, 99, 100, 102])
    seen = np.vstack([np.arange(102)[:, None] < counts, np.ones((50, 6), dtype=bool)])
    first, pattern, scale = _similar_points(seen, np.repeat([0, 1], [102, 50]))
    assert (first.tolist(), pattern.tolist()) == ([0, 3, 5], [0, 0, 0, 1, 1, 2])
    assert_allclose(scale**2, np.array([152, 152, 152, 149, 149, 152]) / (counts + 50))


@pytest.mark.parametrize(
    "options", [{"replicate_means": False}, {}, {"levels": "subject", "mean": "dose"}]
)
def test_smoothed_effects_have_the_errors_of_their_weighted_sums(options, monkeypatch):
    """At fixed bandwidths the estimates are linear in the data, so differences give the weights."""
    monkeypatch.setattr(kernel, "candidate_bandwidths", lambda times: np.array([0.2]))
    monkeypatch.setattr(regression, "candidate_bandwidths", lambda times: np.array([0.5]))
    Y = data((0, 0, 0, slice(2)), (2, 1, 1, 2), (1, 0), shape=(3, 2, 2, 3))

    def fit(Y):
        return centre(with_factors(Y), sampling="sparse", **options)

    centred, steps = fit(Y), np.eye(Y.size).reshape(-1, *Y.shape)
    L = np.stack([fit(Y + step)._effects.values - centred._effects.values for step in steps], -1)
    z, w, noise = np.random.default_rng(1).uniform(0.1, 2, (3, 6))
    rho = np.array([[1, 0.4], [0.4, 1]])
    V = np.kron(np.kron(np.eye(3), np.ones((2, 2))), np.sqrt(np.outer(z, z)))
    V += np.kron(np.kron(np.eye(3), rho), np.sqrt(np.outer(w, w))) + np.diag(np.tile(noise, 6))
    fitted = FittedMean.of(centred, rho, {"subject": z, "replicate": w}, noise)
    assert_allclose(fitted.errors**2, np.sum(L @ V * L, axis=-1))


def test_a_smoothed_effect_has_no_error_where_its_replicate_lacks_the_variate():
    centred = centre(data((ALL, 1, 1), shape=(6, 2, 2, 2)), sampling="sparse")
    errors = FittedMean.of(centred, np.eye(2), SIGNAL, NOISE).errors
    assert_array_equal(np.isnan(errors), [[False] * 4, [False, False, True, True]])


def test_the_table_hides_an_estimate_without_an_error_unless_none_has_one():
    terms, values = centre(data(shape=(4, 2, 1, 3)))._effects.terms, np.arange(6.0).reshape(2, 3)
    labels = ["a", "b"], [np.array([0.0, 1]), np.array([5.0])]
    table = FittedMean(terms, values, np.where(values == 4, np.nan, 1)).table(*labels)
    assert table.term.tolist() == ["intercept"] * 3 + ["replicate[2]"] * 3
    assert (table.variate.tolist(), table.time.tolist()) == (list("aabaab"), [0, 1, 5] * 2)
    assert_array_equal(table.estimate, [0, 1, 2, 3, np.nan, 5])
    assert_array_equal(FittedMean(terms, values, values * np.nan).table(*labels).estimate, range(6))
