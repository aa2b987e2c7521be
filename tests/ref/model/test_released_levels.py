"""A model file of a design with levels and a mean, as commit 7c97916 wrote it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, Curves
from lvpca_solvers import certify

RELEASED = Path(__file__).parents[2] / "golden" / "released_7c97916"


@pytest.fixture(scope="module", params=["as written", "saved again"])
def model(request, tmp_path_factory):
    path = RELEASED / "model.npz"
    if request.param == "saved again":
        LVPCA.load(path).save(path := tmp_path_factory.mktemp("again") / "model.npz")
    return LVPCA.load(path)


@pytest.fixture(scope="module")
def answers():
    with np.load(RELEASED / "answers.npz") as file:
        return dict(file)


def test_the_file_opens_with_every_estimate_and_certificate(model, answers):
    assert (model.levels, model.mean) == ("mouse/session", "group + dose")
    units = {name: len(level.units) for name, level in model.levels_.items()}
    assert units == {"mouse": 8, "mouse:session": 16, "replicate": 48}
    assert list(model.effects_.term.unique()) == ["intercept", "group[treated]", "dose"]
    assert_allclose(model.effects_[["estimate", "std_error"]], answers["effects"])
    assert_allclose(list(model.variance_shares_.values()), answers["variance shares"])
    for name, level in model.levels_.items():
        key = name.replace(":", "_")
        for part in ("components", "eigenvalues", "scores", "score_errors"):
            assert_allclose(getattr(level, part), answers[f"{key} {part}"])
        assert_allclose(level.covariance.sum(axis=1), answers[f"{key} covariance"])
        assert certify(level.problems[0], level.solutions[0].H, level.solutions[0].dual).ok


def test_it_predicts_known_and_new_units_as_it_did(model, answers):
    new = Curves.from_rows(answers["values"], pd.read_csv(RELEASED / "new.csv"))
    assert_allclose(model.transform(new), answers["transform"], atol=1e-8)
    for method in ("impute", "reconstruct"):
        assert_allclose(getattr(model, method)(new).values, answers[method], atol=1e-8)
