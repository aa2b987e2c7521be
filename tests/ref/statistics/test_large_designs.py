"""Large designs are solved by iteration and random probes. They agree with the exact formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, Curves, estimate_covariances, simulate
from lvpca_ref._scores import crossed

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
ROW = np.arange(1600)


def study(links, levels="a + b", missing=0.0):
    rng = np.random.default_rng(0)
    b = {
        "random": rng.integers(200, size=len(ROW)),
        "chain": (ROW // 8 + rng.integers(6, size=len(ROW))) % 200,
        "islands": ROW // 80 * 10 + rng.integers(10, size=len(ROW)),
    }[links]
    table = pd.DataFrame({"site": ROW // 80, "a": ROW // 8, "b": b, "dose": rng.random(len(ROW))})
    table["label"] = rng.integers(60, size=len(ROW)).astype(str)
    Y = simulate(design=table, levels=levels, n_points=7, random_state=1).Y[:, 1:2]
    return Curves.from_rows(np.where(rng.random(Y.shape) < missing, np.nan, Y), table)


@pytest.mark.parametrize(
    ("links", "levels", "mean", "missing"),
    [
        ("random", "a + b", None, 0.02),
        ("random", "a + b", "dose", 0.15),
        ("chain", "a + b", None, 0.15),
        ("islands", "site + a + b", None, 0.02),
        ("random", "a", "label + dose", 0.15),
    ],
)
def test_the_moments_are_far_closer_to_the_exact_ones_than_their_sampling_error(
    links, levels, mean, missing
):
    curves = study(links, levels, missing)
    # The paper's recipe has no sums of its own under `levels`, and computes every trace.
    found, exact = (
        estimate_covariances(curves, recipe=recipe, levels=levels, mean=mean).levels
        for recipe in ("recommended", "paper")
    )
    for name, K in exact.items():
        sampling_error = np.sqrt(2 / len(ROW)) * np.abs(exact["replicate"]).max()
        assert np.abs(found[name] - K).max() < 0.15 * sampling_error + 1e-3 * np.abs(K).max()
    assert (found["replicate"] != exact["replicate"]).any()


def test_neither_the_order_of_the_rows_nor_a_mean_changes_them():
    curves, order = study("random", missing=0.15), np.random.default_rng(2).permutation(len(ROW))
    shifted = curves.to_array() + 100 * curves.design.dose.to_numpy()[:, None, None]
    other = Curves.from_rows(shifted[order], curves.design.iloc[order])
    first, second = (estimate_covariances(x, levels="a + b", mean="dose") for x in (curves, other))
    for name, K in first.levels.items():
        assert_allclose(second.levels[name], K, atol=1e-8)


def test_a_level_that_the_mean_takes_whole_is_refused():
    curves = study("random", "site", 0.15)
    curves = Curves.from_rows(curves.to_array(), curves.design.assign(ward=(ROW // 20).astype(str)))
    with pytest.raises(ValueError, match="'site' cannot be told apart"):
        estimate_covariances(curves, levels="site", mean="ward + dose")


@pytest.mark.parametrize(
    ("links", "levels", "missing"),
    [("random", "a + b", 0.15), ("chain", "a + b", 0.0), ("islands", "site + a + b", 0.0)],
)
def test_the_scores_are_exact_and_their_errors_close(links, levels, missing, monkeypatch):
    curves = study(links, levels, missing)
    model = LVPCA(1, levels=levels).fit(curves)
    monkeypatch.setattr(crossed, "_ALWAYS_EXACT", 0)
    monkeypatch.setattr(crossed, "_MOST_EXACT", 0)
    found, filled = model.predict_levels(curves), model.impute(curves).values
    monkeypatch.setattr(crossed, "_ALWAYS_EXACT", np.inf)
    assert_allclose(filled, model.impute(curves).values, atol=1e-8)
    differences = []
    for name, exact in model.predict_levels(curves).items():
        # The scores are centred in proportion to their reliability, which rests on the errors.
        assert np.abs((found[name].scores - exact.scores) / exact.errors).max() < 0.01
        differences.append(np.sqrt(np.mean((found[name].errors / exact.errors - 1) ** 2)))
    assert 0 < max(differences) < 0.03
