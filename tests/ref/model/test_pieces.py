"""Large data are worked through in pieces. The size of the pieces changes no number."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA

from ..reference.mixed_designs import make_study

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


def use_tiny_pieces(monkeypatch):
    sizes = [
        (module, name)
        for key, module in list(sys.modules.items())
        for name in ("_BATCH", "_VALUES_PER_CHUNK")
        if key.startswith("lvpca_ref.") and name in vars(module)
    ]
    assert sizes
    for module, name in sizes:
        monkeypatch.setattr(module, name, 7)


@pytest.mark.parametrize(
    ("levels", "gaps", "resolution"),
    [(None, 0.2, "full"), ("subject/b", 0, 6), ("subject/b", 0.1, 6), ("subject + b", 0.2, "full")],
)
def test_a_fit_and_its_predictions_are_the_same_in_tiny_pieces(
    levels, gaps, resolution, monkeypatch
):
    study = make_study(0, levels, "x", 0.2, gaps, correlated=True, n=12, N=10)

    def numbers():
        model = LVPCA(
            1, gamma=0, alpha=0, lam=0, rho=study.rho, resolution=resolution, **study.options
        )
        parts = [model.fit(study.curves).impute(study.curves).rows, model.noise_variances_]
        parts += [study.curves.bin(4).rows, study.curves.standardize().rows]
        parts += [model.effects_["estimate"], model.effects_["std_error"]]
        for level in model.levels_.values():
            parts += [level.covariance, level.scores, level.score_errors]
        return np.concatenate([np.ravel(part) for part in parts])

    at_once = numbers()
    use_tiny_pieces(monkeypatch)
    assert_allclose(numbers(), at_once, atol=1e-7)
