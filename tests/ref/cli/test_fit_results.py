"""The numbers that `lvpca fit` and `lvpca demo` write, against known answers."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import LVPCA, simulate

from .commands import FIXED, GOLDEN, fit, loadings, lvpca, summary


def test_the_files_hold_the_answers_of_the_authors_package():
    known = json.loads((GOLDEN / "small_a.json").read_text())
    penalties = " ".join(
        f"--{name} {level}={','.join(map(str, np.atleast_1d(known[level][name])))}"
        for name in ("gamma", "alpha", "lam")
        for level in ("subject", "replicate")
    )
    data = shlex.quote(str(GOLDEN / "small_a.csv"))
    result = fit(f"{data} --shape 30,5,3,10 --recipe paper --delta 0.3 --tol 1e-9 {penalties}")

    scores, found = pd.read_csv("out/scores.csv"), summary()
    assert list(scores) == ["level", "subject", "replicate", "component", "score"]
    assert (
        Path("out/components.csv").read_text().startswith("level,component,variate,time,loading\n")
    )
    for level, keys in (("subject", ["subject"]), ("replicate", ["subject", "replicate"])):
        expected = np.array(known[level]["components"])
        signs = np.sign(np.sum(expected * loadings(level), axis=1))
        assert_allclose(loadings(level) * signs[:, None], expected, atol=1e-3)
        table = scores[scores["level"] == level].pivot(
            index=keys, columns="component", values="score"
        )
        assert_allclose(table * signs, known[level]["scores"], atol=1e-3)
        listed = pd.DataFrame(found["levels"][level]["components"])
        assert_allclose(listed["eigenvalue"], known[level]["eigenvalues"], atol=1e-3)
        assert_allclose(listed["fve"], known[level]["fve"], atol=1e-3)
        assert_allclose(listed["share_of_zeros"], np.mean(loadings(level) == 0, axis=1))
        assert all(one["gap"] <= 1e-9 for one in listed["certificate"])
    assert_allclose(pd.read_csv("out/rho.csv", index_col=0), known["rho"], atol=1e-6)
    pairs = pd.read_csv("out/dissimilarity.csv")
    assert pairs["dissimilarity"].is_monotonic_decreasing
    assert pairs["uncorrelated"].tolist() == [True] * 3 + [False] * 7
    assert_allclose(
        pairs["rho"], np.array(known["rho"])[pairs["replicate"] - 1, pairs["other"] - 1]
    )

    assert found["all_certified"] and found["missing"]["assumption"] is None
    assert sorted(path.name for path in Path("out").iterdir()) == found["files"]
    assert Path("out/components.png").read_bytes().startswith(b"\x89PNG")
    assert "</html>" in Path("out/report.html").read_text(encoding="utf-8")
    assert_array_equal(LVPCA.load("out/model.npz").subject_.components, loadings("subject"))
    assert "eigenvalue" in result.stdout and "Fitting" not in result.stdout
    assert "100%" in result.stderr and "eigenvalue" not in result.stderr


@pytest.mark.parametrize(("sampling", "per_curve"), [("dense", 25), ("sparse", 5)])
def test_curves_with_their_own_times_give_the_true_component(no_drawing, sampling, per_curve):
    rng = np.random.default_rng(0)
    i, j, _ = np.indices((150, 2, per_curve)).reshape(3, -1)
    t = rng.random(i.size)
    y = 2 * rng.normal(size=150)[i] * np.sin(np.pi * t) + rng.normal(0, 0.2, i.size)
    y += rng.normal(size=(150, 2))[i, j] * np.cos(np.pi * t)
    pd.DataFrame({"id": i, "visit": j, "t": t, "y": y}).to_csv("own.csv", index=False)
    fit(f"own.csv --points 15 --sampling {sampling} --rho independent {FIXED}")
    grid = np.linspace(0, np.pi, 15)
    assert abs(np.corrcoef(loadings("subject")[0], np.sin(grid))[0, 1]) > 0.9
    assert abs(np.corrcoef(loadings("replicate")[0], np.cos(grid))[0, 1]) > 0.9
    assert (summary()["missing"]["points"] > 0.5) == (sampling == "sparse")


def test_the_demo_measures_its_fit_against_the_truth(no_drawing):
    result = lvpca("demo --out out --points 20 --seed 3")
    assert result.exit_code == 0 and "specificity" in result.stdout
    truth, table = simulate(n_points=20, random_state=3), pd.read_csv("out/comparison.csv")
    true = np.vstack([truth.subject_components, truth.replicate_components])
    found = np.vstack([loadings("subject"), loadings("replicate")])
    errors = np.min([np.linalg.norm(found + sign * true, axis=1) for sign in (1, -1)], axis=0)
    assert_allclose(table["error"], errors)
    both_zero = np.sum((true == 0) & (found == 0), axis=1)
    assert_allclose(table["specificity"], both_zero / np.sum(true == 0, axis=1))
    assert (table["cosine"][[0, 3]] > 0.9).all()
    assert Path("out/comparison.png").read_bytes().startswith(b"\x89PNG")


def test_real_eeg_gives_certified_sparse_orthogonal_components(data_dir, no_drawing):
    fit(
        f"{shlex.quote(str(data_dir / 'eegmat/band_power.csv'))} --subject subject "
        "--replicate electrode --variate band --time time --value log_power "
        "--components 3 --select rfve"
    )
    for level in ("subject", "replicate"):
        components = loadings(level)
        assert_allclose(components @ components.T / 200, np.eye(3), atol=1e-10)
        # rfve bounds the variance given up. It does not promise zeros in every later component.
        assert (components[0].reshape(4, 50) == 0).all(axis=1).any()
        listed = summary()["levels"][level]["components"]
        assert max(one["certificate"]["gap"] for one in listed) <= 1e-6
    scores = pd.read_csv("out/scores.csv")
    assert len(scores) == 36 * 3 + 36 * 19 * 3 and np.isfinite(scores["score"]).all()


def test_every_dti_subject_and_scan_gets_a_score(data_dir, no_drawing):
    data = shlex.quote(str(data_dir / "dti.csv"))
    fit(f"{data} --components 1 --gamma 0 --alpha 0 --lam 0")
    scans = pd.read_csv(data_dir / "dti.csv")[["ID", "visit"]]
    scores = dict(list(pd.read_csv("out/scores.csv").dropna(subset="score").groupby("level")))
    assert sorted(scores["subject"]["subject"]) == sorted(set(scans["ID"]))
    scored = scores["replicate"][["subject", "replicate"]].to_numpy().tolist()
    assert sorted(scored) == sorted(scans.to_numpy().tolist())
    assert summary()["missing"]["points"] == pytest.approx(774 / (382 * 148))
