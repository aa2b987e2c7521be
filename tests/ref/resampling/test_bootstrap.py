"""Every kind of model, the workers, failures and bad input."""

import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from lvpca_ref import LVPCA, Curves, LVPCAWarning, bootstrap
from lvpca_ref.steps import RECOMMENDED
from lvpca_ref.study.truths import local, pure_noise, with_stretches

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")

Y = local(1000, N=40, P=12, variances=(1, 0.2, 0.05), noise_sd=0.3).Y
SUBJECT = np.arange(160) // 4
TABLE = pd.DataFrame({"subject": SUBJECT, "replicate": np.arange(160) % 4, "site": SUBJECT % 3})
ROWS = Curves.from_rows(Y.reshape(160, 3, 12), TABLE.assign(group=np.where(SUBJECT < 4, "a", "b")))
FIXED = {"gamma": 1, "alpha": 0.05, "lam": 0.1}


def hidden(shape, share):
    return np.where(np.random.default_rng(0).random(shape) < share, np.nan, Y)


def run(model, curves=Y, n_resamples=4, **options):
    return bootstrap(model, curves, n_resamples, verbose=False, **options)


def numbers(sure):
    return [{name: vars(level) for name, level in sure.levels.items()}, sure.variance_shares]


@pytest.fixture(scope="module")
def model():
    return LVPCA(1).fit(Y)


@pytest.mark.parametrize(
    ("curves", "options"),
    [
        (Y, {}),
        (Y[:, :1], {}),
        (Y, {"recipe": "paper", "alpha": 0.05, "lam": 0.1}),
        (Y, {"resolution": 6}),
        (with_stretches(1000, N=40, P=12, variances=(1, 0.2, 0.05)).Y, {}),
        (hidden((40, 4, 1, 1), 0.2), {"replicate_means": False, "rho": "independent"}),
        (hidden(Y.shape, 0.5), {"sampling": "sparse", **FIXED}),
        (Curves(Y, times=np.linspace(1, 2, 12) ** 3), {}),
        (ROWS, {"mean": "group"}),
        (ROWS, {"levels": "subject", "mean": "group + replicate", "rho": "estimate"}),
    ],
)
def test_the_intervals_hold_the_fit(curves, options):
    model = LVPCA(1, **options).fit(curves)
    sure = run(model, curves)
    assert (sure.n_resamples, sure.n_failed) == (4, 0) and list(sure.levels) == list(model.levels_)
    for name, level in model.levels_.items():
        found = sure.levels[name]
        assert ((found.lower <= level.components) & (level.components <= found.upper)).all()
        assert (found.lower < found.upper).all()
        assert found.eigenvalues[0, 0] < level.eigenvalues[0] < found.eigenvalues[0, 1]
        assert found.fve[0, 0] < level.fve[0] <= found.fve[0, 1]
        assert found.selected[0, np.abs(level.components[0]).argmax()] >= 0.5
        assert found.variates_selected.shape == (1, 3) and 0 < found.agreement[0] < 1
    for name, (low, high) in sure.variance_shares.items():
        assert low < model.variance_shares_[name] < high


def test_levels_without_components_still_get_their_shares():
    noise = pure_noise(1000, N=40, P=10).Y
    sure = run(LVPCA().fit(noise), noise)
    assert sure.levels["subject"].lower.shape == (0, 30)
    low, high = sure.variance_shares["subject"]
    assert low == 0 < high < 0.2


def test_a_level_of_three_units_gets_no_interval_and_the_others_do():
    model = LVPCA(1, levels="site/subject", **FIXED).fit(ROWS)
    with pytest.warns(LVPCAWarning, match="3 units of 'site'.*NaN"):
        sure = run(model, ROWS)
    assert np.isnan(sure.levels["site"].lower).all() and "balanced by site" in sure.resampled
    assert np.isfinite(sure.levels["site:subject"].lower).all()


def test_failures_are_counted_and_other_warnings_held_back():
    def moments(centred, rho):
        warnings.warn("from the recipe", stacklevel=1)
        if len(subjects := centred.curves.subjects) < 40 and "1" in subjects:
            raise RuntimeError("no room")
        return RECOMMENDED.moments(centred, rho)

    with pytest.warns(UserWarning, match="from the recipe"):
        model = LVPCA(1, recipe=replace(RECOMMENDED, moments=moments), **FIXED).fit(Y)
    with warnings.catch_warnings(record=True, action="always") as caught:
        before = list(warnings.filters)
        with joblib.parallel_config(backend="threading"):
            sure = run(model, n_resamples=6, n_jobs=3)
        assert warnings.filters == before
    assert sure.n_failed == 3 and [str(each.message) for each in caught] == [sure.notes[0]]
    assert "3 of the 6" in sure.notes[0] and "RuntimeError: no room" in sure.notes[0]


def test_processes_and_a_cluster_give_the_same_result(model):
    expected = numbers(run(model))
    np.testing.assert_equal(numbers(run(model, n_jobs=2)), expected)
    assert run(model, random_state=1).variance_shares != expected[1]
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, protocol="tcp", **local
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        np.testing.assert_equal(numbers(run(model)), expected)
        assert cluster.scheduler.n_tasks > 0


def test_a_loaded_model_gives_the_same_result_and_progress_is_shown(model, tmp_path, capsys):
    model.save(tmp_path / "model.npz")
    sure = bootstrap(LVPCA.load(tmp_path / "model.npz"), Y, 3)
    assert "4 of 4 halves" in capsys.readouterr().err
    np.testing.assert_equal(numbers(sure), numbers(run(model)))


def test_models_of_the_last_release_are_resampled():
    folder = Path(__file__).parents[2] / "golden" / "released_7b8045e"
    objects = pickle.loads((folder / "objects.pickle").read_bytes())
    sure = run(LVPCA.load(folder / "results" / "model.npz"), objects["curves"], 2)
    assert sure.n_failed == 0 and "earlier release" in sure.notes[0]
    assert run(objects["paper"], objects["curves"], 2).n_failed == 0


def test_a_recipe_that_the_file_lacks_is_asked_for(tmp_path):
    recipe = replace(RECOMMENDED, fve=0.5)
    LVPCA(recipe=recipe, **FIXED).fit(Y).save(tmp_path / "model.npz")
    loaded = LVPCA.load(tmp_path / "model.npz")
    with pytest.raises(ValueError, match=r"set_params\(recipe="):
        run(loaded)
    assert run(loaded.set_params(recipe=recipe)).n_failed == 0


@pytest.mark.parametrize(
    "other",
    [
        Y[1:],
        Y[..., :-1],
        2 * Y,
        Y + 0.01,
        Curves(Y, variates=["x", "y", "z"]),
        np.stack([np.roll(Y[:, j], j, axis=0) for j in range(4)], axis=1),
    ],
)
def test_other_curves_are_refused(model, other):
    with pytest.raises(ValueError, match="not the curves that the model was fitted on"):
        run(model, other)


def test_bad_arguments_are_named(model):
    for name, value in [
        ("n_resamples", 1),
        ("confidence", 95),
        ("n_jobs", 0),
        ("random_state", -1),
    ]:
        with pytest.raises(ValueError, match=name):
            run(model, **{name: value})
    with pytest.raises(ValueError, match="fitted LVPCA"):
        run(LVPCA())
    with pytest.raises(ValueError, match="too little to resample in the 3 units"):
        run(LVPCA(1, **FIXED).fit(Y[:3]), Y[:3])
