"""Whole fits of designs that are unbalanced, holed, uneven or sparse."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, Curves, LVPCAWarning, estimate_covariances, simulate
from lvpca_ref._cli import main
from lvpca_ref.io import read_curves
from lvpca_ref.steps import centre, fold_moments, smoothed_moments, unbiased_moments
from validation import dti

from .designs import distances, keep_a_handful, remove_at_random, true_covariances

PLAIN = {"n_components": 1, "gamma": 0, "alpha": 0, "lam": 0}
QUIET = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


def wave(frequency):
    return lambda t: np.array([[np.sin(np.pi * k * t)] for k in frequency])


def test_a_fit_with_gaps_scores_everyone_and_fills_in_the_truth():
    data = simulate(60, 4, 40, noise_variance=0.25, random_state=0)
    Y = remove_at_random(data.Y, 0.2, 0.1, 1)
    model = LVPCA(n_components=3).fit(Y)
    assert distances(model.subject_.components, data.subject_components).max() < 0.2
    assert distances(model.replicate_.components, data.replicate_components).max() < 0.2
    gaps = np.isnan(Y) & model.observed_[..., None, None]
    assert np.mean((model.impute(Y) - data.Y)[gaps] ** 2) < 0.25 * 1.5  # The mean would give 3.75.
    errors = model.replicate_.score_errors
    assert errors[~model.observed_].min() > errors[model.observed_].max() / 2
    assert np.isfinite(model.replicate_.scores).all()


@pytest.mark.parametrize(("penalties", "rank"), [(PLAIN, 2), ({"n_components": 1}, 1)])
def test_sampling_one_stretch_more_densely_leaves_the_component(penalties, rank):
    """Tuned, the truth has rank 1: whether chance mixing is pruned is a close call on any grid."""
    fine = np.linspace(0, 1, 157)
    # Unweighted, the second component would win on the dense stretch.
    shapes = np.array([[np.sin(np.pi * fine) ** 2 * (fine > 0.3)], [np.maximum(0.3 - fine, 0)]])
    data = simulate(
        80,
        3,
        times=fine,
        subject_components=shapes[:rank],
        replicate_components=wave([2]),
        noise_variance=0.01,
        random_state=2,
    )
    even = np.arange(0, 157, 4)
    fits = [
        LVPCA(**penalties, rho=data.rho).fit(Curves(data.Y[..., points], times=fine[points]))
        for points in (even, np.union1d(even, np.arange(40)))
    ]
    for level in ("subject", "replicate"):
        a, b = (fit.components_at(fine[even], level)[:, 0] for fit in fits)
        assert distances(a, b) < 0.05
        assert_allclose(*(fit.levels_[level].eigenvalues for fit in fits), rtol=0.03)


def test_variates_on_their_own_grids_count_by_time_and_not_by_points():
    t = np.linspace(0, 1, 121)
    shape = np.array([[np.sin(np.pi * t), 2 * np.sin(2 * np.pi * t)]])
    data = simulate(
        50, 2, subject_components=shape, replicate_components=shape[:, ::-1], noise_variance=1e-4,
        random_state=3,
    )  # fmt: skip
    own = Curves(np.dstack([data.Y[:, :, 0], data.Y[:, :, 1, ::4]]), times=[t, t[::4]])
    a, b = (LVPCA(**PLAIN, rho=data.rho).fit(Y).subject_ for Y in (data.Y, own))
    assert distances(a.components[:, np.r_[:121, 121:242:4]], b.components) < 0.03
    assert_allclose(a.eigenvalues, b.eigenvalues, rtol=0.03)


def test_curves_on_their_own_times_are_fitted_after_presmoothing():
    shapes = {"subject_components": wave([1]), "replicate_components": wave([4])}
    data = simulate(60, 3, 400, **shapes, noise_variance=0.1, random_state=4)
    frame = Curves(keep_a_handful(data.Y, 40, 5)).to_frame().dropna()
    model = LVPCA(n_components=1, rho=data.rho).fit(Curves.from_frame(frame, n_points=30))
    for level, shape in zip(model.levels_.values(), shapes.values(), strict=True):
        assert distances(level.components, np.sqrt(2) * shape(model.times_[0])[:, 0]) < 0.15


def test_smoothed_covariances_approach_the_truth_and_beat_interpolation():
    def error(N, interpolate=False):
        data = simulate(N, 4, 25, mean=3 * np.sin(np.linspace(0, 5, 25)), random_state=7)
        Y, t = keep_a_handful(data.Y, 5, 8), data.times[0]
        if interpolate:
            rows = [np.interp(t, t[~np.isnan(y)], y[~np.isnan(y)]) for y in Y.reshape(-1, 25)]
            Y = np.reshape(rows, Y.shape)
        K = estimate_covariances(Y, data.rho, sampling="dense" if interpolate else "sparse")
        truth = np.array(true_covariances(data))
        nuggets = np.multiply.outer([1 - 1 / K.c, 1 / K.c], np.eye(75))
        misfit = np.array([K.subject, K.replicate]) - nuggets - truth
        return np.linalg.norm(misfit, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))

    large = error(2000)
    assert (large < 0.6 * error(125)).all() and (large < 0.6 * error(2000, True)).all()


def test_sparse_curves_on_random_times_are_fitted_from_the_command_line(tmp_path):
    shapes = {"subject_components": wave([1]), "replicate_components": wave([2])}
    data = simulate(
        150, 3, 500, **shapes, noise_variance=0.25, mean=np.linspace(0, 9, 500), random_state=9
    )
    Curves(keep_a_handful(data.Y, 5, 10)).to_frame().dropna().to_csv(
        tmp_path / "a.csv", index=False
    )
    flags = ["--points", "25", "--sampling", "sparse", "--components", "1"]
    result = CliRunner().invoke(
        main, ["fit", str(tmp_path / "a.csv"), "--out", str(tmp_path / "b"), *flags]
    )
    assert result.exit_code == 0, result.output
    model = LVPCA.load(tmp_path / "b" / "model.npz")
    for level, shape in zip(model.levels_.values(), shapes.values(), strict=True):
        assert distances(level.components, np.sqrt(2) * shape(model.times_[0])[:, 0]) < 0.3
        assert level.solutions[0].converged
    assert abs(np.corrcoef(model.subject_.scores[:, 0], data.subject_scores[:, 0])[0, 1]) > 0.9
    assert model.noise_variance_ == pytest.approx(0.25, rel=0.3)


def test_sparse_moments_ignore_units_and_order_and_serve_a_fold_of_one():
    Y = keep_a_handful(simulate(40, 3, 15, random_state=11).Y, 5, 12)
    centred = centre(Y, sampling="sparse")
    K = smoothed_moments(centred, np.eye(3))
    other = smoothed_moments(centre(1e-6 * Y[::-1] + 1e-5, sampling="sparse"), np.eye(3))
    assert_allclose(other.subject * 1e12, K.subject, atol=1e-5)
    train, held = next(fold_moments(centred, np.eye(3), smoothed_moments, [[0]]))
    assert np.isfinite(held.subject).all()
    assert 0 < np.linalg.norm(train.subject - K.subject) < 0.5 * np.linalg.norm(K.subject)


def cut(*places):
    Y = simulate(12, 3, 11, random_state=13).Y
    for place in places:
        Y[place] = np.nan
    return Y


S = np.s_


@QUIET
@pytest.mark.parametrize("recipe", ["recommended", "paper"])
@pytest.mark.parametrize(
    ("Y", "message"),
    [
        (cut(S[:, :, 1, 3]), "No subject has a value for variate '2' at time 0.3"),
        (cut(S[1:, :, 1, 3]), "Only one subject has a value for variate '2' at time 0.3"),
        (cut(S[:6, 0], S[6:, 2]), "'1' and '3' are never seen together.*--rho independent"),
        (cut(S[:4, 1:], S[4:8, ::2], S[8:, :2]), "No subject has two replicates"),
        (cut(S[1:, 2]), "replicate '3' .1 of 12.*--no-replicate-means"),
        (cut(S[:6, :, 0, 0], S[6:, :, 2, 5]), "time 0 and variate '3' at time 0.5.*sparse"),
        (cut(S[1:]), "at least 2 subjects"),
        (np.full((6, 3, 1, 4), 0.1), "constant"),
        (np.broadcast_to(cut()[0], (6, 3, 3, 11)), "constant"),
        (cut() * 1e200, "Change their unit"),
    ],
)
def test_what_cannot_be_estimated_is_named(Y, message, recipe):
    with pytest.raises(ValueError, match=message):
        LVPCA(**PLAIN, recipe=recipe).fit(Y)


def test_the_suggested_flags_help():
    apart = LVPCA(**PLAIN, rho="independent").fit(cut(S[:6, 0], S[6:, 2]))
    rare = LVPCA(**PLAIN, rho="independent", replicate_means=False).fit(cut(S[1:, 2]))
    assert np.all(apart.subject_.scores != 0) and rare.replicate_.scores[0, 2, 0] != 0


def test_perfect_correlation_is_refused():
    with pytest.raises(ValueError, match="c = 0"):
        estimate_covariances(cut(), np.ones((3, 3)))


def test_variates_never_seen_together_are_named_under_sparse_sampling():
    with pytest.raises(ValueError, match="variate '1' and variate '2' in one curve"):
        estimate_covariances(cut(S[:6, :, 0], S[6:, :, 1]), "independent", sampling="sparse")


def test_a_subject_without_values_is_kept_and_named():
    with pytest.warns(LVPCAWarning, match="subject '4'"):
        model = LVPCA(**PLAIN).fit(cut(S[3]))
    assert model.subject_.scores[3] == 0
    signal = model.subject_.fve * model.subject_.total_variance
    assert model.subject_.score_errors[3] ** 2 == pytest.approx(signal, rel=0.01)


def fit_file(path, out, flags):
    fixed = ["--components", "2", "--gamma", "0.01", "--alpha", "0", "--lam", "1e-5", "--quiet"]
    return CliRunner().invoke(main, ["fit", str(path), "--out", str(out), *fixed, *flags.split()])


def test_dti_fits_wide_and_long_and_every_scan_gets_a_score(data_dir, tmp_path):
    wide = pd.read_csv(data_dir / "dti.csv")
    long = wide.melt(["ID", "visit"], list(wide.filter(regex=r"_\d+$")), var_name="column").dropna()
    long[["tract", "time"]] = long.pop("column").str.split("_", expand=True)
    long.to_csv(tmp_path / "long.csv", index=False)
    names = " --subject ID --replicate visit --variate tract --time time --value value"
    tables = []
    for path, extra in ((data_dir / "dti.csv", ""), (tmp_path / "long.csv", names)):
        out = tmp_path / path.stem
        result = fit_file(path, out, "--rho independent --no-replicate-means" + extra)
        assert result.exit_code == 0, result.output
        assert "missing at random" in result.output
        assert "missing at random" in (out / "report.html").read_text()
        assert "at random" in json.dumps(json.loads((out / "summary.json").read_text()))
        tables.append(pd.read_csv(out / "scores.csv"))
    pd.testing.assert_frame_equal(*tables)
    scored = tables[0][np.isfinite(tables[0]["score"])]
    assert set(scored.query("level == 'subject'")["subject"]) == set(wide["ID"])
    scans = scored.query("level == 'replicate'")[["subject", "replicate"]]
    assert set(map(tuple, scans.to_numpy())) >= set(map(tuple, wide[["ID", "visit"]].to_numpy()))


def test_dti_with_only_one_of_the_flags_says_which_other_helps(data_dir, tmp_path):
    result = fit_file(data_dir / "dti.csv", tmp_path / "a", "--rho independent")
    assert result.exit_code == 2 and not (tmp_path / "a").exists()
    assert "replicate '8'" in result.output and "--no-replicate-means" in result.output
    result = fit_file(data_dir / "dti.csv", tmp_path / "b", "--no-replicate-means")
    assert "rho cannot be estimated" in result.output and "--rho independent" in result.output


def test_dti_scores_separate_the_cases_and_gaps_are_filled_better_than_by_the_mean(data_dir):
    curves = read_curves(data_dir / "dti.csv")
    model = LVPCA(n_components=5, gamma=0.01, alpha=0, lam=0, **dti.DESIGN)
    held_out = dti.held_out_errors(curves, model, dti.scattered_points)
    assert held_out["model"] < 0.7 * held_out["mean"]
    assert dti.against_case(model.fit(curves), data_dir / "dti.csv")["p"].iloc[0] < 1e-4


def test_a_second_rho_gets_its_own_moments():
    Y = simulate(30, 4, 8, random_state=0).Y
    Y[:12, [0, 2]] = np.nan
    # Their entries are the same numbers in other places.
    first, second = (np.eye(4) + 0.8 * np.eye(4)[order] for order in ([2, 3, 0, 1], [3, 2, 1, 0]))
    used = centre(Y)
    unbiased_moments(used, first)
    found, fresh = (unbiased_moments(each, second) for each in (used, centre(Y)))
    np.testing.assert_allclose(found.subject, fresh.subject, atol=1e-12)
