"""The default fit against the truth, on curves with the traits that real ones have."""

import numpy as np
import pandas as pd
import pytest

from lvpca_ref import LVPCA, Curves, estimate_covariances

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


def sines(P):
    return np.sqrt(2) * np.sin(np.pi * np.outer([1, 2, 3, 4], (np.arange(P) + 0.5) / P))


def two_levels(subjects, P, rng):
    """The signal of each curve. Each level has a variance of 1.25."""
    shapes, spread = sines(P), [1, 0.5]
    upper = rng.normal(size=(subjects.max() + 1, 2)) * spread @ shapes[::2]
    return upper[subjects] + rng.normal(size=(len(subjects), 2)) * spread @ shapes[1::2]


def as_curves(values, subjects, **columns):
    table = pd.DataFrame({"subject": subjects, **columns})
    return Curves.from_rows(values, table, times=[np.arange(values.shape[1])])


def subtract_baseline(Y):
    return Y - Y[:, :8].mean(axis=1, keepdims=True)


def subtract_first_point(Y):
    return Y - Y[:, :1]


def zeros_at_night(Y):
    return Y * (np.arange(Y.shape[1]) >= 0.6 * Y.shape[1])


def detrend(Y):
    line = np.linalg.qr(np.vander(np.arange(Y.shape[1]), 2)).Q
    return Y - Y @ line @ line.T


@pytest.mark.parametrize("missing", [0, 0.4])
@pytest.mark.parametrize(
    "prepare", [subtract_baseline, subtract_first_point, zeros_at_night, detrend]
)
def test_ordinary_preparation_leaves_the_noise_as_it_is(prepare, missing):
    rng, subjects = np.random.default_rng(1), np.arange(300) // 5
    Y = prepare(two_levels(subjects, 30, rng) + 0.5 * rng.normal(size=(300, 30)))
    varying = Y.any(axis=0)
    Y[rng.random(Y.shape) < missing] = np.nan
    model = LVPCA(1, levels="subject").fit(as_curves(Y, subjects))
    assert model.noise_variances_[varying] == pytest.approx(0.25, rel=0.25)
    assert not model.noise_variances_[~varying].any()


def test_many_fixed_effects_do_not_add_to_the_noise_of_curves_with_gaps():
    rng, subjects = np.random.default_rng(2), np.arange(360) // 6
    Y = two_levels(subjects, 24, rng) + 0.5 * rng.normal(size=(360, 24))
    Y[rng.random(Y.shape) < 0.6] = np.nan
    curves = as_curves(Y, subjects, site=(subjects // 2).astype(str))
    model = LVPCA(1, levels="subject", mean="site").fit(curves)
    assert model.noise_variances_ == pytest.approx(0.25, rel=0.25)


@pytest.mark.parametrize("night_noise", [0, 1e-4])
def test_bins_fill_the_gaps_of_days_with_quiet_nights_as_all_points_do(night_noise):
    rng, subjects = np.random.default_rng(3), np.arange(200) // 4
    signal = np.hstack([np.zeros((200, 200)), two_levels(subjects, 560, rng)])
    Y = signal + np.repeat([night_noise, 0.5], [200, 560]) * rng.normal(size=signal.shape)
    gaps = (np.arange(760) - rng.integers(760, size=(200, 1))) % 760 < 190
    curves = as_curves(np.where(gaps, np.nan, Y), subjects)
    model = LVPCA(2, levels="subject").fit(curves)
    assert model.resolution_.reduced
    assert np.sqrt(np.mean((model.impute(curves).rows - signal)[gaps] ** 2)) < 0.25
    assert np.abs(model.replicate_.scores / np.sqrt(model.replicate_.eigenvalues)).max() < 4.5


def test_scattered_gaps_are_not_taken_for_detail():
    rng, subjects = np.random.default_rng(4), np.arange(240) // 4
    Y = two_levels(subjects, 700, rng) + 0.5 * rng.normal(size=(240, 700))
    whole = LVPCA(2, levels="subject").fit(as_curves(Y, subjects))
    Y[rng.random(Y.shape) < 0.8] = np.nan
    model = LVPCA(2, levels="subject").fit(as_curves(Y, subjects))
    assert model.resolution_.points[0] < 1.2 * whole.resolution_.points[0]
    assert model.replicate_.eigenvalues == pytest.approx(whole.replicate_.eigenvalues, rel=0.15)


@pytest.mark.parametrize("labelled", ["subjects", "curves"])
def test_score_intervals_allow_for_a_factor_with_many_labels(labelled):
    subjects, shapes, covered = np.arange(240) // 4, sines(24), []
    site = (subjects if labelled == "subjects" else np.arange(240)) % 30
    for rng in map(np.random.default_rng, range(8)):
        own = rng.normal(size=(240, 1)) * shapes[1]
        Y = own + rng.normal(size=(60, 1))[subjects] * shapes[0] + 0.5 * rng.normal(size=own.shape)
        curves = as_curves(Y, subjects, site=site.astype(str))
        level = LVPCA(1, levels="subject", mean="site").fit(curves).replicate_
        truth = (own - own.mean(axis=0)) @ level.components.T / 24
        covered.append(np.abs(level.scores - truth) < 1.96 * level.score_errors)
    assert 0.92 <= np.mean(covered) <= 0.98


def test_levels_of_low_rank_that_overlap_are_scored_nearly_as_well_as_by_the_plain_predictor():
    subjects, t, errors = np.arange(240) // 6, np.linspace(0, 1, 40), []
    bumps = 2 * np.exp(-(((t - np.array([[0.25], [0.7], [0.35], [0.8]])) / 0.12) ** 2))
    for rng in map(np.random.default_rng, range(5)):
        own = rng.normal(size=(240, 2)) * [1, 0.6] @ bumps[2:]
        Y = own + (rng.normal(size=(40, 2)) * [1, 0.6] @ bumps[:2])[subjects]
        Y += 0.7 * rng.normal(size=Y.shape)
        model = LVPCA(2, levels="subject").fit(as_curves(Y, subjects))
        upper, lower = model.subject_, model.replicate_
        # A subject's six curves end to end, under the fitted components.
        Z = np.hstack([np.tile(upper.components.T, (6, 1)), np.kron(np.eye(6), lower.components.T)])
        prior = np.concatenate([upper.eigenvalues, np.tile(lower.eigenvalues, 6)])
        normal = Z.T @ Z + np.diag(model.noise_variance_ / prior)
        plain = np.linalg.solve(normal, Z.T @ (Y - Y.mean(axis=0)).reshape(40, -1).T)[2:]
        truth = (own - own.mean(axis=0)) @ lower.components.T / 40
        errors.append([np.std(x - truth) for x in (lower.scores, plain.T.reshape(-1, 2))])
    default, plain = np.mean(errors, axis=0)
    assert default < 1.4 * plain


def test_a_few_large_subjects_do_not_hide_the_subject_level_of_sparse_curves():
    subjects, shares = np.repeat(np.arange(90), [100, 90, *[2] * 88]), []
    for rng in map(np.random.default_rng, range(7)):
        Y = two_levels(subjects, 24, rng) + 0.5 * rng.normal(size=(len(subjects), 24))
        Y[rng.random(Y.shape) > 0.3] = np.nan
        model = LVPCA(1, levels="subject", sampling="sparse").fit(as_curves(Y, subjects))
        shares.append(model.variance_shares_["subject"])
    assert np.median(shares) == pytest.approx(1.25 / 2.75, rel=0.2)


def test_a_fit_goes_on_when_lapack_fails_on_some_of_the_eigenvalues(monkeypatch):
    rng, subjects = np.random.default_rng(5), np.arange(100) // 4
    curves = as_curves(two_levels(subjects, 20, rng) + rng.normal(size=(100, 20)), subjects)
    expected = LVPCA(2, levels="subject").fit(curves).subject_.components

    def fail(*arguments, **keywords):
        raise np.linalg.LinAlgError("Internal Error.")

    monkeypatch.setattr("lvpca_ref._base.eigen.eigh", fail)
    monkeypatch.setattr("lvpca_solvers._fast.unpenalized.eigh", fail)
    found = LVPCA(2, levels="subject").fit(curves).subject_.components
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_fit_says_that_three_values_to_a_curve_give_only_a_rough_noise():
    rng, subjects = np.random.default_rng(6), np.arange(400) // 4
    Y = two_levels(subjects, 20, rng) + 0.5 * rng.normal(size=(400, 20))
    order = rng.random(Y.shape).argsort(axis=1)
    for count, expected in ((3, True), (8, False)):
        curves = as_curves(np.where(order < count, Y, np.nan), subjects)
        notes = LVPCA(1, levels="subject", sampling="sparse").fit(curves).notes_
        assert any("noise is hard to tell from signal" in note for note in notes) == expected


def test_the_noise_does_not_vanish_at_late_times_that_few_curves_reach():
    rng, subjects = np.random.default_rng(7), np.arange(200) // 2
    Y = two_levels(subjects, 30, rng) + 0.5 * rng.normal(size=(200, 30))
    Y[3:][rng.random((197, 30)) > np.geomspace(5, 0.003, 30)] = np.nan
    model = LVPCA(1, levels="subject", sampling="sparse").fit(as_curves(Y, subjects))
    assert model.noise_variances_.min() > 0.25 / 2


def test_a_component_beyond_the_rank_of_its_level_has_honest_errors():
    subjects, shapes, covered = np.arange(240) // 3, sines(12), []
    for rng in map(np.random.default_rng, range(6)):
        own = rng.normal(size=(240, 2)) * [1, 0.15] @ shapes[1::2]
        Y = own + rng.normal(size=(80, 1))[subjects] * shapes[0] + 0.7 * rng.normal(size=own.shape)
        level = LVPCA(2, levels="subject").fit(as_curves(Y, subjects)).replicate_
        truth = (own - own.mean(axis=0)) @ level.components[1] / 12
        covered.append(np.abs(level.scores[:, 1] - truth) < 1.96 * level.score_errors[:, 1])
    assert np.mean(covered) > 0.8


def test_independent_replicates_that_share_the_subjects_shapes_get_a_small_rho():
    shapes, found = sines(20)[:2], []
    for rng in map(np.random.default_rng, range(12)):
        scores = rng.normal(size=(50, 8, 2)) + 0.5 * rng.normal(size=(50, 1, 2))
        Y = scores * [1, 0.5] @ shapes + 0.5 * rng.normal(size=(50, 8, 20))
        found.append(1 - estimate_covariances(Y[:, :, None]).c)
    assert abs(np.mean(found)) < 0.05
