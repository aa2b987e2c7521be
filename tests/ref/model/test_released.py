"""What a released commit wrote still opens, and predicts what it did then."""

import gzip
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from lvpca_ref import LVPCA, steps
from lvpca_ref._cli import main
from lvpca_solvers import certify

from .test_storage import assert_same

RELEASED = Path(__file__).parents[2] / "golden" / "released_7b8045e"
pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


@pytest.fixture(scope="module")
def objects():
    return pickle.loads((RELEASED / "objects.pickle").read_bytes())


def assert_predicts_as_released(model, curves, name):
    with np.load(RELEASED / "answers.npz") as answers:
        np.testing.assert_array_equal(curves.values, answers["values"])
        np.testing.assert_allclose(model.transform(curves), answers[f"{name} transform"], atol=1e-8)
        for method in ("impute", "reconstruct"):
            found = getattr(model, method)(curves).values
            np.testing.assert_allclose(found, answers[f"{name} {method}"], atol=1e-8)
    for level in model.levels_.values():
        assert certify(level.problems[1], level.solutions[1].H, level.solutions[1].dual).ok


@pytest.mark.parametrize("name", ["recommended", "paper"])
def test_a_pickled_model_predicts_as_it_did(objects, name):
    assert_predicts_as_released(objects[name], objects["curves"], name)


def test_a_saved_model_predicts_as_it_did_also_when_saved_again(objects, tmp_path):
    model = LVPCA.load(RELEASED / "results" / "model.npz")
    assert_predicts_as_released(model, objects["curves"], "recommended")
    model.save(tmp_path / "again.npz")
    assert_predicts_as_released(
        LVPCA.load(tmp_path / "again.npz"), objects["curves"], "recommended"
    )


@pytest.mark.parametrize("recipe", ["paper", steps.PAPER])
def test_the_papers_recipe_keeps_its_numbers(objects, recipe):
    then = objects["paper"]
    now = LVPCA(**{**then.get_params(), "recipe": recipe}).fit(objects["curves"])
    np.testing.assert_allclose(now.rho_, then.rho_, atol=1e-10)
    np.testing.assert_allclose(now.noise_variance_, then.noise_variance_, rtol=1e-8)
    for name, level in then.levels_.items():
        for part in ("covariance", "components", "eigenvalues", "fve", "scores", "score_errors"):
            np.testing.assert_allclose(
                getattr(now.levels_[name], part), getattr(level, part), atol=1e-5
            )
    assert_predicts_as_released(now, objects["curves"], "paper")


def test_a_result_folder_takes_new_regressions(tmp_path):
    folder = shutil.copytree(RELEASED / "results", tmp_path / "results")
    outcome = np.random.default_rng(0).normal(size=24)
    pd.DataFrame({"subject": range(1, 25), "y": outcome}).to_csv(tmp_path / "y.csv", index=False)
    arguments = ["associate", str(folder), str(tmp_path / "y.csv"), "--outcome", "y"]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    assert len(pd.read_csv(folder / "associations.csv")) == 2 + 4 * 2


def test_the_geometry_still_gives_its_typical_rates():
    geometry = steps.Geometry([np.arange(5.0)] * 3, None, [0, 1, 3], np.full(15, 2.0))
    assert geometry.typical_rates() == [(5 * 1 + 5 * 9) / 2, 4]


LATER = RELEASED.with_name("released_18d8e81")
MODELS = ["recommended", "paper", "sparse", "bins", "crossed"]


@pytest.fixture(scope="module")
def later_objects():
    return pickle.loads(gzip.decompress((LATER / "objects.pickle.gz").read_bytes()))


def saved_again(model, folder):
    model.save(folder / "again.npz")
    return LVPCA.load(folder / "again.npz")


@pytest.mark.parametrize("name", ["recommended", "paper"])
def test_a_pickled_model_can_be_saved(objects, name, tmp_path):
    assert_predicts_as_released(saved_again(objects[name], tmp_path), objects["curves"], name)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("source", ["file", "pickle"])
def test_a_model_of_18d8e81_predicts_as_it_did(later_objects, name, source, tmp_path):
    pickled, curves = later_objects["models"][name]
    first = pickled if source == "pickle" else LVPCA.load(LATER / f"{name}.npz")
    for model in (first, saved_again(first, tmp_path), pickle.loads(pickle.dumps(first))):
        found = {
            "transform": model.transform(curves),
            "impute": model.impute(curves).values,
            "reconstruct": model.reconstruct(curves).values,
            "effects": model.effects_[["estimate", "std_error"]].to_numpy(),
        }
        with np.load(LATER / "answers.npz") as answers:
            for key, values in found.items():
                np.testing.assert_allclose(values, answers[f"{name} {key}"], atol=1e-8)


FILES = [path for path in sorted(RELEASED.parent.rglob("*.npz")) if path.name != "answers.npz"]


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(RELEASED.parent)))
def test_every_released_file_comes_through_load_save_and_load(path, tmp_path):
    model = LVPCA.load(path)
    assert_same(vars(model), vars(saved_again(model, tmp_path)))


def test_the_other_pickles_of_18d8e81_can_be_used(later_objects):
    model, curves = later_objects["models"]["recommended"]
    rows = later_objects["models"]["crossed"][1]
    for old, new in (
        (later_objects["centred"], steps.centre(curves)),
        (later_objects["centred rows"], steps.centre(rows, levels="subject + word", mean="dose")),
    ):
        rho = np.eye(len(new.curves.replicates))
        for name, K in steps.unbiased_moments(new, rho).levels.items():
            np.testing.assert_allclose(steps.unbiased_moments(old, rho).levels[name], K, atol=1e-9)
    assert list(later_objects["covariances"].levels) == ["subject", "replicate"]
    rates = steps.Geometry(curves.times).typical_rates()
    assert later_objects["geometry"].typical_rates() == pytest.approx(rates)
    np.testing.assert_allclose(later_objects["scores"]["subject"].scores, model.subject_.scores)
    assert later_objects["simulation"].curves.values.shape == (4, 2, 24)
    assert later_objects["bootstrap"].n_failed == 0 and repr(later_objects["bootstrap"])


@pytest.mark.parametrize("release", [RELEASED, LATER])
def test_a_result_folder_is_verified(release):
    result = CliRunner().invoke(main, ["verify", str(release / "results")])
    assert result.exit_code == 0 and "VERIFIED" in result.output, result.output
