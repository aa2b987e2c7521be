import pickle
import tracemalloc
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from lvpca_ref import LVPCA, Curves, LVPCAWarning, estimate_covariances, simulate
from lvpca_ref._verify.model import check_model

P = 600
T = np.linspace(0, 1, P)
PLAIN = {"rho": "independent", "gamma": 0, "alpha": 0, "lam": 0}


def bump(centre, half_width, t=T):
    shape = np.where(abs(t - centre) < half_width, np.cos(np.pi * (t - centre) / half_width / 2), 0)
    return shape**2 / np.sqrt(np.mean(shape**4))


def curves_of(subject, replicate, N=60, noise=1.0, seed=0):
    """The array, and the true scores of the subjects."""
    rng, subject, replicate = np.random.default_rng(seed), np.array(subject), np.array(replicate)
    z = rng.standard_normal((N, len(subject))) * 0.6 ** np.arange(len(subject))
    w = rng.standard_normal((N, 3, len(replicate))) * 0.6 ** np.arange(len(replicate))
    Y = (z @ subject)[:, None] + w @ replicate
    return (Y + noise * rng.standard_normal(Y.shape))[:, :, None], z


def distance(a, b):
    return min(np.sqrt(np.mean((a - sign * b) ** 2)) for sign in (1, -1))


@cache
def smooth():
    noise = np.linspace(0.5, 1.5, P)
    Y, z = curves_of([bump(0.2, 0.15), bump(0.55, 0.15)], [bump(0.85, 0.12)], noise=noise)
    return Y, z, LVPCA({"subject": 2, "replicate": 1}, rho="independent").fit(Y)


def test_components_come_back_on_the_points_with_zeros_and_orthogonal():
    model = smooth()[2]
    phi = model.subject_.components
    assert model.resolution_.reduced and model.resolution_.points[0] < P / 3
    assert "certificates are for the problem on the bins" in model.resolution_.description
    assert model.subject_.problems[0].n == model.resolution_.points[0]
    assert phi.shape == (2, P) and (phi[0, abs(T - 0.7) < 0.2] == 0).all()
    assert distance(phi[0], bump(0.2, 0.15)) < 0.25
    dense = LVPCA(3, **PLAIN).fit(smooth()[0]).subject_.components
    for each in (phi, dense):
        assert np.abs(each @ each.T / P - np.eye(len(each))).max() < 1e-12


def test_eigenvalues_totals_and_noise_are_those_of_all_points():
    Y, _, model = smooth()
    exact = estimate_covariances(Y, "independent").levels
    noise = np.linspace(0.5, 1.5, P) ** 2
    assert np.abs(model.noise_variances_ / noise - 1).max() < 0.2
    for name, level in model.levels_.items():
        phi, nugget = level.components, model.noise_variances_ * (name == "replicate")
        for K in (exact[name], level.covariance):
            assert np.allclose(level.eigenvalues, np.diag(phi @ K @ phi.T) / P**2, rtol=1e-9)
        assert np.linalg.norm(level.covariance - exact[name]) < 0.25 * np.linalg.norm(exact[name])
        along = level.eigenvalues - phi**2 @ nugget / P**2
        total = level.total_variance
        if (trace := np.mean(np.diag(exact[name]) - nugget)) > along.sum():
            assert total == pytest.approx(trace, rel=1e-6)
        assert np.allclose(level.fve, along / total, rtol=1e-6)


def test_the_total_includes_the_variance_within_bins():
    Y = smooth()[0]
    Y = Y + np.random.default_rng(0).standard_normal((60, 1, 1, 1)) * (-1) ** np.arange(P)
    level = LVPCA(1, resolution=100, **PLAIN).fit(Y).subject_
    trace = np.trace(estimate_covariances(Y, "independent").subject) / P
    assert level.total_variance == pytest.approx(trace) and level.fve[0] < 0.6


def test_the_shortcuts_of_bins_under_gaps_cost_little_accuracy():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 120)
    Y = curves_of([bump(0.3, 0.3, t)], [bump(0.7, 0.3, t)], N=400)[0]
    Y[(np.arange(120) - rng.integers(120, size=(400, 3, 1, 1))) % 120 < 20] = np.nan
    quick, exact = (LVPCA(1, resolution=r, **PLAIN).fit(Y) for r in (20, "full"))
    assert quick.replicate_.eigenvalues == pytest.approx(exact.replicate_.eigenvalues, rel=0.02)
    assert np.allclose(quick.effects_.std_error, exact.effects_.std_error, rtol=0.03)


def test_scores_are_as_good_as_their_errors_say():
    Y, z, model = smooth()
    level, X = model.subject_, (z - z.mean(axis=0)) @ [bump(0.2, 0.15), bump(0.55, 0.15)]
    errors = (level.scores - X @ level.components.T / P) / level.score_errors
    assert 0.6 < errors.std() < 1.3 and level.score_errors.max() < 0.06
    assert np.allclose(model.transform(Y)[:, :2], level.scores)


@pytest.mark.parametrize("shape", ["peak", "edge", "burst"])
def test_detail_is_not_smoothed_away(shape):
    truth = {
        "peak": bump(0.4017, 0.004),
        "edge": 1.0 * ((T > 0.3042) & (T < 0.4571)),
        "burst": bump(0.3, 0.08) * np.cos(np.pi * np.arange(P)),  # Any bin averages it to 0.
    }[shape]
    truth = truth / np.sqrt(np.mean(truth**2))
    Y = curves_of([truth], [bump(0.8, 0.15)], noise=0.1)[0]
    exact = np.linalg.eigh(estimate_covariances(Y, "independent").subject)[1][:, -1] * np.sqrt(P)
    auto, even = (LVPCA(1, resolution=r, **PLAIN).fit(Y) for r in ("auto", 100))
    assert auto.resolution_.points[0] < P / 2
    assert distance(auto.subject_.components[0], exact) < 0.01
    assert distance(even.subject_.components[0], exact) > 0.1


@pytest.mark.parametrize("periodic", [False, True])
def test_penalties_keep_their_meaning(periodic):
    t = np.linspace(0, 1, 160)
    shapes = [np.append(bump(c, 0.2, t), 0.3 * bump(0.9, 0.3, t)) for c in (0.1, 0.6)]
    Y = curves_of(shapes[:1], shapes[1:], noise=0.2)[0].reshape(60, 3, 2, 160)
    settings = {"gamma": 3e5, "alpha": 0.02, "lam": 0.3, "rho": "independent", "periodic": periodic}
    settings |= {"variate_weights": [1, 1.5], "point_weights": np.tile(0.5 + t, 2)}
    full, coarse = (LVPCA(1, resolution=r, **settings).fit(Y).subject_ for r in ("full", 64))
    assert distance(full.components[0], shapes[0] / np.sqrt(np.mean(shapes[0] ** 2))) > 0.1
    assert distance(full.components[0], coarse.components[0]) < 0.02
    ratio = coarse.solutions[0].objective / full.solutions[0].objective
    assert ratio == pytest.approx(64 / 160, rel=0.01)


def test_a_parabola_comes_back_from_uneven_bins():
    t = np.linspace(0, 1, 200) ** 1.3
    Y = np.random.default_rng(0).standard_normal((30, 1, 1, 1)) * (1 + t**2)
    model = LVPCA(1, resolution=20, **PLAIN).fit(Curves(Y, times=t))
    assert model.resolution_.points == (20,)
    assert np.ptp(model.subject_.components[0] / (1 + t**2)) < 1e-8


@pytest.mark.parametrize("kind", ["stretches", "scattered"])
def test_gaps_leave_the_estimates_near_those_of_whole_curves(kind):
    Y, _, whole = smooth()
    rng = np.random.default_rng(1)
    gaps = rng.random(Y.shape) < 0.2
    if kind == "stretches":
        gaps = (np.arange(P) - rng.integers(P, size=(60, 3, 1, 1))) % P < 60
    holed = np.where(gaps, np.nan, Y)
    model = LVPCA({"subject": 2, "replicate": 1}, rho="independent").fit(holed)
    assert model.resolution_.reduced
    assert model.noise_variance_ == pytest.approx(whole.noise_variance_, rel=0.05)
    for level, other in zip(model.levels_.values(), whole.levels_.values(), strict=True):
        assert np.allclose(level.eigenvalues, other.eigenvalues, rtol=0.06)
        assert level.total_variance == pytest.approx(other.total_variance, rel=0.06)
        assert abs(np.corrcoef(level.scores[..., 0].flat, other.scores[..., 0].flat)[0, 1]) > 0.97
    assert np.mean((model.impute(holed) - Y)[gaps] ** 2) < 1.25 * whole.noise_variance_


def test_a_nested_design_in_any_order_and_unit():
    Y = curves_of([bump(0.2, 0.01)], [bump(0.7, 0.2)], N=40)[0].reshape(120, 1, P)
    design = pd.DataFrame({"mouse": np.arange(120) // 6, "session": np.arange(120) // 3 % 2})
    order = np.random.default_rng(0).permutation(120)
    first, second = (
        LVPCA(1, levels="mouse/session", gamma=0, alpha=0, lam=0).fit(Curves.from_rows(*data))
        for data in ((Y, design), (1e3 * Y[order], design.iloc[order]))
    )
    assert 100 < first.resolution_.points[0] < 200
    found = first.levels_["mouse:session"].components[0]
    assert distance(found * (T < 0.4), bump(0.2, 0.01)) < 0.1
    for a, b in zip(first.levels_.values(), second.levels_.values(), strict=True):
        assert np.allclose(a.components, b.components, atol=1e-7)


def test_no_square_matrix_is_made_or_stored(tmp_path):
    t = np.linspace(0, 1, 7000)
    Y = curves_of([bump(0.3, 0.2, t)], [bump(0.7, 0.2, t)], N=15)[0]
    tracemalloc.start()
    model = LVPCA(1, **PLAIN).fit(Y)
    model.save(tmp_path / "model.npz")
    loaded = LVPCA.load(tmp_path / "model.npz")
    assert np.array_equal(loaded.impute(Y), Y) and len(pickle.dumps(loaded)) < 1e7
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 7000**2 * 8 / 8 and Y.flags.writeable
    assert np.array_equal(loaded.transform(Y), model.transform(Y))


def test_verification_holds_and_catches_a_changed_point():
    model = pickle.loads(pickle.dumps(smooth()[2]))
    assert not any(each.faults for each in check_model(model, 1e-6))
    changed = model.subject_.components.copy()
    changed[0, 120:122] += [1e-4, -1e-4]  # The mean of the bin stays the same.
    model.subject_ = replace(model.subject_, components=changed)
    vars(model.subject_)["covariance"] = vars(smooth()[2].subject_)["covariance"]
    assert "differs from the certified vector" in next(check_model(model, 1e-6)).faults[0]


def test_short_curves_the_paper_and_own_matrices_keep_every_point():
    short = simulate(10, n_points=100, random_state=0).Y
    assert not LVPCA(1, **PLAIN).fit(short).resolution_.reduced
    Y = smooth()[0][:10]
    assert not LVPCA(1, roughness=np.eye(P), **PLAIN).fit(Y).resolution_.reduced
    with pytest.warns(LVPCAWarning):  # Of its noise estimate.
        assert not LVPCA(1, recipe="paper", **PLAIN).fit(Y).resolution_.reduced
    with pytest.warns(LVPCAWarning, match="resolution = 20 is not used"):
        LVPCA(1, roughness=np.eye(300), resolution=20, **PLAIN).fit(short)


def test_the_papers_recipe_takes_a_number():
    settings = PLAIN | {"gamma": 1e5, "recipe": "paper", "resolution": 50}
    model = LVPCA({"subject": 2, "replicate": 1}, **settings).fit(smooth()[0])
    assert abs(np.corrcoef(model.subject_.scores[:, 0], smooth()[1][:, 0])[0, 1]) > 0.95


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        ((1, 50), {"resolution": "fine"}, "resolution must be"),
        ((1, 50), {"resolution": 2.5}, "resolution must be"),
        ((1, 50), {"resolution": True}, "resolution must be"),
        ((1, 7000), {"resolution": "full"}, "limit of 6,000.*resolution=100"),
        ((1, 7000), {"max_points": 1000}, "limit of 1,000"),
        ((1, 200_001), {}, "limit of 200,000"),
        ((400, 20), {}, "limit of 6,000"),
    ],
)
def test_refusals_come_before_any_work(shape, settings, message):
    with pytest.raises(ValueError, match=message):
        LVPCA(**settings).fit(np.zeros((2, 1, *shape)))


def test_a_step_is_found_whatever_the_order_of_the_curves():
    step = 1.0 * (np.arange(P) >= 203)
    Y = curves_of([step], [bump(0.15, 0.1)], noise=0.02)[0]
    first, second = (LVPCA(1, **PLAIN).fit(x).subject_.components[0] for x in (Y, Y[::-1]))
    assert np.allclose(first, second, atol=1e-8)
    assert np.ptp(first[203:]) < 0.05 * first[203] and abs(first[202]) < 0.05 * first[203]


def test_the_noise_of_very_many_curves_is_that_of_all_of_them():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 40)
    sd = rng.uniform(0.5, 1.5, (10_000, 1, 1, 1))
    Y = rng.standard_normal((10_000, 1, 1, 1)) * np.sin(np.pi * t)
    Y = Y + (noise := sd * rng.standard_normal((10_000, 4, 1, 40)))
    with warnings.catch_warnings(action="ignore"):
        model = LVPCA(1, resolution=10, rho="independent").fit(Y)
    assert model.noise_variance_ == pytest.approx(noise.var(), rel=0.01)
