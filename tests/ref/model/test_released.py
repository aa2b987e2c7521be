"""What a released commit wrote still opens, and predicts what it did then."""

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
