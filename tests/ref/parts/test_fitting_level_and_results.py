"""How a fit passes its settings on, and what it reports."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

from lvpca_ref import LVPCA, Curves
from lvpca_ref._data.design import Design
from lvpca_ref._model import fitting, results
from lvpca_ref._model.fitting import count_workers, find_components, shared_seed, thread_pools
from lvpca_ref._model.results import _certificate_notes, _max_directions, variance_shares
from lvpca_ref.steps import PAPER, RECOMMENDED

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")

PLAIN = {"gamma": 0, "alpha": 0, "lam": 0, "rho": "independent"}
TIMES = np.array([0.0, 1, 2, 4, 6, 7, 8, 9])
WEIGHTS = np.gradient(TIMES) / np.gradient(TIMES).mean()


def curves(*missing, N=12, J=2):
    rng = np.random.default_rng(0)
    Y = 3 * rng.normal(size=(N, 1, 1, 1)) + rng.normal(size=(N, J, 1, 1)) * (TIMES - 4) / 2
    Y = Y + 0.3 * rng.normal(size=Y.shape)
    for at in missing:
        Y[at] = np.nan
    return Curves(Y, times=TIMES)


def test_unpenalized_results_are_the_eigenpairs_of_the_covariance_operator():
    model = LVPCA(1, recipe="paper", **PLAIN).fit(curves())
    for level in model.levels_.values():
        operator, phi = level.covariance * WEIGHTS / 8, level.components[0]
        spectrum = np.sort(np.linalg.eigvals(operator).real)
        assert_allclose(operator @ phi, spectrum[-1] * phi, atol=1e-6)
        assert (level.eigenvalues[0], phi**2 @ WEIGHTS) == pytest.approx((spectrum[-1], 8))
        assert level.total_variance == pytest.approx(spectrum.clip(0).sum())
        assert level.sought_covariance is level.covariance


def test_what_is_missing_is_counted_and_left_out_of_the_scores_variances():
    model = LVPCA(1, **PLAIN).fit(curves((0,), (1, 1), (2, 0, 0, slice(3))))
    assert model.missing_ == pytest.approx({"replicates": 3 / 24, "points": 3 / (21 * 8)})
    assert_array_equal(model.subject_.observed, np.arange(12) > 0)
    assert_array_equal(np.argwhere(~model.replicate_.observed), [[0, 0], [0, 1], [1, 1]])
    assert_array_equal(model.observed_, model.replicate_.observed)
    assert model.subject_.score_variances == pytest.approx(model.subject_.scores[1:].var(ddof=1))
    assert model.replicate_.scores.shape == model.replicate_.score_errors.shape == (12, 2, 1)


def test_the_shares_of_variance_are_those_of_the_diagonals_less_the_noise():
    rho = np.array([[1, 0.2], [0.2, 1]])
    model = LVPCA(1, **PLAIN | {"rho": rho}).fit(curves())
    noise = model.noise_variances_ @ WEIGHTS
    z, w = (np.diag(level.covariance) @ WEIGHTS for level in model.levels_.values())
    expected = np.array([z + noise / 4, w - noise / 0.8, noise]) / (z + w)
    assert_allclose(list(model.variance_shares_.values()), expected)


def test_a_level_with_a_negative_variance_has_no_share():
    signal = {"a": np.array([-3.0, 0.5]), "b": np.array([0.1, 0.3])}
    shares = variance_shares(signal, np.array([0.3, 0.1]), np.array([0.5, 1.5]))
    assert shares == pytest.approx({"a": 0, "b": 5 / 8, "noise": 3 / 8})


def test_one_replicate_gives_one_level_and_settings_for_the_other_are_ignored():
    model = LVPCA({"subject": 1, "replicate": 5}, **PLAIN).fit(curves(J=1))
    assert model.replicate_ is None and list(model.levels_) == ["subject"]
    assert repr(model.subject_).startswith("<Level 'subject': 1 components explain")


def test_the_recipes_noise_gets_the_first_gamma_of_the_lowest_level():
    recipe = replace(RECOMMENDED, noise=lambda measured, K, gamma, geometry: gamma)
    gamma = {"subject": [0.1, 0.2], "replicate": [0.3, 0.4]}
    model = LVPCA(recipe=recipe, **PLAIN | {"gamma": gamma}).fit(curves())
    assert_allclose(model.noise_variances_, 0.3)
    assert model.replicate_.gamma.tolist() == [0.3, 0.4]


@pytest.mark.parametrize(("n_jobs", "share"), [(None, 1), (3, 1), (4, 2)])
def test_levels_share_the_workers_and_blas_has_one_thread(n_jobs, share):
    seen = []

    def choose(task):
        blas = thread_pools().select(user_api="blas").info()
        seen.append((task.data.n_jobs, task.data.tol, {x["num_threads"] for x in blas}))
        return PAPER.choose(task)

    with threadpool_limits(2):
        LVPCA(1, recipe=replace(PAPER, choose=choose), n_jobs=n_jobs, tol=1e-4, **PLAIN).fit(
            curves()
        )
    assert seen == [(share, 1e-4, {1})] * 2


def test_progress_is_the_mean_over_the_levels():
    calls = []
    LVPCA(1, **PLAIN).fit(curves(), progress=lambda *call: calls.append(call))
    assert calls[0] == (0, "covariances") and calls[-1] == (1, "replicate level done")
    assert (0.5, "subject level done") in calls


def test_counts_can_be_overruled_and_a_level_skipped():
    model = LVPCA(1, **PLAIN)
    found = find_components(model, curves(), lambda *_: None, {"subject": 0, "replicate": 2})[2]
    assert [part.vectors.shape for part in found.values()] == [(0, 8), (2, 8)]


@pytest.mark.parametrize(
    "setting",
    [{"tol": 0}, {"tol": 1}, {"tol": "small"}, {"n_folds": 1}, {"n_jobs": 0}, {"n_jobs": 1.5}],
)
def test_a_setting_at_or_beyond_its_limit_is_refused(setting):
    with pytest.raises(ValueError, match=f"{next(iter(setting))} must"):
        LVPCA(1, **PLAIN, **setting).fit(curves())


def test_only_the_two_level_model_needs_a_subject_with_values_for_each_fold():
    settings = {**PLAIN, "gamma": None, "recipe": "paper"}
    assert len(LVPCA(1, n_folds=2, **settings).fit(curves(N=2)).subject_.tuning) == 1
    with pytest.raises(ValueError, match="4 subjects are too few"):
        LVPCA(1, **settings).fit(curves((0,), N=5))
    assert LVPCA(1, levels="subject", **settings).fit(curves(N=4)).subject_.tuning


def test_seeds_and_workers_are_read_as_in_scikit_learn():
    assert (count_workers(None), count_workers(1), count_workers(3)) == (1, 1, 3)
    assert shared_seed(np.random.RandomState(4)) == np.random.RandomState(4).randint(2**31)
    assert shared_seed(4).random() == np.random.default_rng(4).random()


def zeros(n):
    return Curves(np.zeros((1, 1, 1, n)))


@pytest.mark.parametrize(
    ("n", "settings", "message"),
    [
        (200_001, {}, "200,001"),
        (700, {"max_points": 699}, "700"),
        (6_001, {"resolution": "full"}, "Or estimate the components on bins"),
        (6_001, {"sampling": "sparse"}, "Without sampling='sparse'"),
        (6_001, {"penalty": print}, "Without a penalty of your own"),
        (6_001, {"roughness": 1}, "Without a roughness matrix"),
        (6_001, {"resolution": "full", "max_points": 6_000}, "^(?!.*Or estimate)"),
        (6_000, {"resolution": "full", "solver": "cvxpy"}, "^(?!.*Or estimate)"),
    ],
)
def test_curves_that_are_too_long_are_refused_with_the_way_out(n, settings, message):
    with pytest.raises(ValueError, match=message):
        fitting._initial_grid(LVPCA(**settings), zeros(n), RECOMMENDED)


@pytest.mark.parametrize(
    ("n", "recipe", "points"), [(200_000, RECOMMENDED, 100), (6_000, PAPER, 6_000)]
)
def test_curves_at_the_limit_are_accepted(n, recipe, points):
    assert fitting._initial_grid(LVPCA(), zeros(n), recipe).points == (points,)


@pytest.mark.parametrize(
    ("settings", "counts", "limit"),
    [
        ({"n_components": {"subject": 3}}, [3, 8], 6_000),
        ({"fve": 0.9, "max_points": 700}, [8, 8], 700),
        ({"fve": 0.91}, [20, 20], 6_000),
    ],
)
def test_bins_are_refined_for_more_components_the_more_variance_is_asked(
    monkeypatch, settings, counts, limit
):
    def refined_grid(grid, centred, counts, point_weights, limit):
        raise StopIteration(counts, limit)

    monkeypatch.setattr(fitting, "refined_grid", refined_grid)
    with pytest.raises(StopIteration) as stop:
        LVPCA(**settings).fit(np.random.default_rng(0).normal(size=(3, 2, 1, 513)))
    assert stop.value.args == (counts, limit)


def test_the_notes_name_components_that_did_not_converge_or_are_not_tight():
    outcomes = [(True, 1), (False, 1), (True, 2)]
    solutions = [SimpleNamespace(converged=ok, rank=rank, gap=0.5) for ok, rank in outcomes]
    first, second = _certificate_notes({"a": SimpleNamespace(solutions=solutions)})
    assert "a component 2 did not converge" in first
    assert "a component 3 the relaxation is not tight (rank 2)" in second


@pytest.mark.parametrize(
    ("formula", "partial_curves", "expected"),
    [("a/b", 0, 5477), ("a/b", 3, 3162), ("a + b", 3, 1000), ("a + b", 300, 316), ("a", 10**7, 6)],
)
def test_the_scores_equations_are_kept_to_30_million_numbers(formula, partial_curves, expected):
    table = pd.DataFrame({"a": np.arange(60) % 5, "b": np.arange(60) % 6})
    design = Design.of_formula(Curves.from_rows(np.zeros((60, 1, 1)), table), formula)
    assert _max_directions(design, partial_curves) == expected


@pytest.mark.parametrize("resolution", ["full", 4])
def test_there_are_no_more_components_than_points_or_bins(resolution):
    n = 8 if resolution == "full" else 4
    with pytest.raises(ValueError, match=f"only {n} points"):
        LVPCA(n + 1, resolution=resolution, **PLAIN).fit(curves())


def test_three_levels_are_reported_from_the_top_down_and_a_curve_is_named_by_them(monkeypatch):
    named = []
    monkeypatch.setattr(fitting, "diagnose", lambda rows, table, *_: named.extend(table) or [])
    table = pd.DataFrame({"note": 0, "replicate": np.arange(24) % 2})
    table = table.assign(b=np.arange(24) // 2, a=np.arange(24) // 4)
    data = Curves.from_rows(curves().rows, table, times=TIMES)
    model = LVPCA(1, levels="a + b", **PLAIN).fit(data)
    assert (model.subject_.name, model.replicate_.name) == ("a", "replicate")
    assert [level.scores.shape for level in model.levels_.values()] == [(6, 1), (12, 1), (24, 1)]
    assert named == ["a", "b", "replicate", "note"]
    with pytest.raises(ValueError, match="has the key 'subject'"):
        LVPCA({"subject": 1}, levels="a + b").fit(data)


def test_tol_is_checked_before_any_work():
    with pytest.raises(ValueError, match="tol must"):
        LVPCA(tol=0).fit(curves(), progress=lambda *_: pytest.fail("The fit has started."))


def test_rho_is_shrunk_for_the_scores_by_the_number_of_subjects(monkeypatch):
    counts = []

    def covariance_for_scores(correlation, n_groups):
        counts.append(n_groups)
        return correlation.rho

    monkeypatch.setattr(results, "covariance_for_scores", covariance_for_scores)
    LVPCA(1, **PLAIN).fit(curves())
    assert counts == [12]
