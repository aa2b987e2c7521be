"""Scores, rho and noise on truths like real data, and on real data."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, LVPCAWarning, estimate_covariances, simulate, steps
from lvpca_ref.study._accuracy import against_curves
from validation import real
from validation.study import truths

PLAIN = {"gamma": 0, "alpha": 0, "lam": 0}
QUIET = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


@QUIET
@pytest.mark.parametrize("name", ["shared shapes", "Brownian", "local, with gaps"])
def test_scores_beat_the_projection_and_their_intervals_cover(name):
    samples = [truths.TRUTHS[name](seed) for seed in range(6000, 6006)]
    rows = [dict(against_curves(LVPCA(3).fit(truth.Y), truth)) for truth in samples]
    found = {key: np.mean([row[key] for row in rows]) for key in rows[0]}
    assert found["score_error_z"] <= found["projection_error_z"]
    assert 0.92 <= found["coverage_z"] <= 0.98 and 0.92 <= found["coverage_w"] <= 0.98
    assert found.get("impute_error", 0) < 0.9 * found.get("mean_error", 1)


@QUIET
def test_scores_do_not_depend_on_how_many_other_components_are_kept():
    Y = truths.shared_shapes(6000).Y
    few, many = (LVPCA({"subject": 2, "replicate": R}, **PLAIN).fit(Y).subject_ for R in (1, 15))
    assert_allclose(few.scores, many.scores, atol=0.02 * few.scores.std())
    assert_allclose(few.score_variances, few.scores.var(axis=0, ddof=1))
    assert (few.score_variances < 1.05 * few.eigenvalues).all()


def test_the_papers_scores_warn_where_they_mislead_and_only_there(tmp_path):
    Y = truths.shared_shapes(6000).Y
    with pytest.warns(LVPCAWarning, match="kept components for the whole signal"):
        model = LVPCA(3, gamma=20, alpha=0, lam=0, recipe="paper").fit(Y)
    model.save(tmp_path / "model.npz")
    for use in (lambda: model.transform(Y), lambda: LVPCA.load(tmp_path / "model.npz")):
        with pytest.warns(LVPCAWarning, match="kept components for the whole signal"):
            use()
    data = simulate(n_points=40, random_state=6000)
    assert not LVPCA(3, gamma=20, alpha=0, lam=0, rho=data.rho, recipe="paper").fit(data.Y).notes_


@QUIET
def test_smooth_curves_without_noise_are_not_extrapolated_wildly():
    truth = truths.with_stretches(6000, truths.long_spectrum, kernel="gaussian", noise_sd=0, N=30)
    filled = LVPCA(3, **PLAIN).fit(truth.Y).impute(truth.Y)
    gaps = np.isnan(truth.Y)
    assert np.abs(filled).max() < 1.2 * np.abs(truth.complete).max()
    assert np.std((filled - truth.complete)[gaps]) < 0.7 * np.std(truth.complete[gaps])


def test_rho_and_the_scales_of_unequal_replicates_are_found():
    truth, sizes = truths.unequal_replicates(6000, N=1000), np.geomspace(0.6, 2.5, 4)
    found = steps.projected_correlation(steps.centre(truth.Y))
    assert_allclose(found.rho, truth.rho, atol=0.06)
    assert_allclose(found.scales, sizes / np.sqrt(np.mean(sizes**2)), rtol=0.05)
    K, phi = estimate_covariances(truth.Y), truth.replicate_components[0] / 90
    assert phi @ K.replicate @ phi == pytest.approx(np.mean(sizes**2), rel=0.08)
    assert abs(phi @ K.subject @ phi) < 0.1


def test_independent_replicates_are_not_given_a_correlation():
    samples = [simulate(n_points=20, rho="independent", random_state=s).Y for s in range(12)]
    assert np.mean([estimate_covariances(Y).c for Y in samples]) > 0.95


def test_rho_gives_way_where_no_pair_is_uncorrelated():
    """Against their own average, the least alike replicates are negatively correlated."""
    data = simulate(60, 8, 20, subject_eigenvalues=[0.2, 0, 0], noise_variance=0, random_state=1)
    Y = data.Y - (data.replicate_scores.mean(axis=1) @ data.replicate_components).reshape(
        60, 1, 3, 20
    )
    Y += np.random.default_rng(1).normal(0, 0.3, Y.shape)
    with pytest.warns(LVPCAWarning, match="contradict the estimate of rho.*lowered"):
        model = LVPCA(1, **PLAIN).fit(Y)
    assert np.linalg.eigvalsh(model.rho_)[0] > -1e-9
    total = sum(level.total_variance for level in model.levels_.values()) + model.noise_variance_
    assert total == pytest.approx(Y.var(axis=0, ddof=1).mean(), rel=0.02)
    with pytest.warns(LVPCAWarning) as caught:
        assert_allclose(LVPCA(1, **PLAIN, rho=data.rho).fit(Y).rho_, data.rho)
    assert any("The data contradict rho" in str(one.message) for one in caught)


@pytest.mark.parametrize("over", ["time", "variates"])
@pytest.mark.parametrize("gaps", [0, 0.03])
def test_uneven_noise_is_found_at_each_point(over, gaps):
    truth = truths.rising_noise(6000, over, N=200)
    truth.Y[np.random.default_rng(0).random(truth.Y.shape) < gaps] = np.nan
    model = LVPCA(3, **PLAIN).fit(truth.Y)
    assert_allclose(model.noise_variances_, truth.noise_variances, rtol=0.2)
    assert model.noise_variance_ == pytest.approx(model.noise_variances_.mean())
    noise = truth.noise_variance
    assert model.variance_shares_["noise"] == pytest.approx(noise / (noise + 3.5), rel=0.15)


def test_even_noise_stays_even():
    assert np.ptp(LVPCA(1, **PLAIN).fit(truths.local(6000).Y).noise_variances_) == 0


def test_the_nuggets_of_correlated_replicates_are_taken_out_of_both_levels():
    """With c = 0.52 the subject level has about -0.9 of the noise on its diagonal."""
    rho = 0.9 ** np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    data = simulate(400, 20, 12, rho=rho, noise_variance=4.0, random_state=6000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LVPCAWarning)
        model = LVPCA(1, **PLAIN, rho=rho).fit(data.Y)
    assert_allclose([level.total_variance for level in model.levels_.values()], 1.75, rtol=0.15)


@QUIET
def test_the_erp_averages_get_a_rho_and_levels_that_fit_the_data(data_dir):
    curves, model = real.erp(data_dir)
    model.fit(curves)
    j, k = (curves.replicates.index(name) for name in ("FP1", "FP2"))
    assert model.rho_[j, k] > 0.8 and model.subject_.fve[0] < 0.9
    total = sum(level.total_variance for level in model.levels_.values())
    assert total <= 1.001 * curves.values.var(axis=0, ddof=1).mean()
    assert any("contradict" in note for note in model.notes_)


@QUIET
def test_partial_glucose_days_are_filled_within_the_range_of_the_data(data_dir):
    curves, model = real.glucose(data_dir)
    filled = model.fit(curves).impute(curves).values
    assert np.nanmin(curves.values) <= filled.min() and filled.max() <= np.nanmax(curves.values)


def test_a_constant_variate_does_not_lower_the_noise_of_the_others():
    Y = simulate(60, 4, 20, random_state=6000).Y
    Y[:, :, 1] = 3.0
    noise = LVPCA(1, **PLAIN).fit(Y).noise_variances_.reshape(3, 20)
    assert_allclose(noise.mean(axis=1), [1, 0, 1], atol=0.1)
