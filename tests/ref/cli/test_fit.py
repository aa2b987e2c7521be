"""`lvpca fit` and `lvpca demo`, from the arguments to the files."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import LVPCA, Curves, Grid, simulate
from lvpca_ref._cli import main
from lvpca_ref.io import read_table, write_results

GOLDEN = Path(__file__).parents[2] / "golden"
FIXED = "--components 1 --gamma 1 --alpha 0.01 --lam 0.02"


def lvpca(arguments):
    return CliRunner().invoke(main, shlex.split(arguments), catch_exceptions=False)


def fit(arguments, out="out"):
    result = lvpca(f"fit {arguments} --out {out}")
    assert result.exit_code == 0, result.output
    return result


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text(), parse_constant=pytest.fail)


def loadings(level, folder="out"):
    table = pd.read_csv(Path(folder, "components.csv"), converters={"loading": float})
    groups = table[table["level"] == level].groupby("component")
    return np.array([rows["loading"] for _, rows in groups])


def contents(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.fixture(autouse=True)
def curves(tmp_path, monkeypatch):
    """Work in an empty folder that holds data.csv."""
    monkeypatch.chdir(tmp_path)
    Y = simulate(n_subjects=20, n_replicates=3, n_points=10, random_state=1).Y
    curves = Curves(Y, replicates=["Cz", "Fz", "Pz"], variates=["a", "b", "c"])
    curves.to_frame().to_csv("data.csv", index=False)
    return curves


@pytest.fixture
def no_drawing(monkeypatch):
    """Drawing takes most of the time of a small fit."""
    monkeypatch.setattr("lvpca_ref._report.render_report", lambda *_: "page")
    monkeypatch.setattr("lvpca_ref.io._results._save_components_plot", lambda *_: None)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "lvpca_ref", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "fit" in result.stdout and "demo" in result.stdout
    assert "click" in result.stderr and "numpy" not in result.stderr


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


RHO = np.array([[1, 0.5, 0.1], [0.5, 1, 0.3], [0.1, 0.3, 1]])
ROUGHNESS = np.diag(np.arange(30) / 10)


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--gamma 2 --alpha 0 --lam 0.1,0.05", {"gamma": 2, "alpha": 0, "lam": [0.1, 0.05]}),
        (
            "--components subject=1,replicate=2 --gamma grid:0,3 --alpha 0 --folds 3 --seed 4 "
            "--lam subject=0.1 --lam replicate=grid:0,0.1,0.2 --select rfve --rfve 0.9",
            {
                "n_components": {"subject": 1, "replicate": 2},
                "gamma": Grid([0, 3]),
                "alpha": 0,
                "lam": {"subject": 0.1, "replicate": Grid([0, 0.1, 0.2])},
                "select": "rfve",
                "rfve": 0.9,
                "n_folds": 3,
                "random_state": 4,
            },
        ),
        (
            "--fve 0.5 --gamma 1 --alpha 0.02 --lam 0.05 --rho rho.csv --no-replicate-means "
            "--variate-weights c=3,a=0.5 --point-weights w.txt --roughness D.npy --solver admm",
            {
                "fve": 0.5,
                "gamma": 1,
                "alpha": 0.02,
                "lam": 0.05,
                "rho": RHO,
                "replicate_means": False,
                "variate_weights": [0.5, 1, 3],
                "point_weights": np.linspace(0.5, 2, 30),
                "roughness": ROUGHNESS,
                "solver": "admm",
            },
        ),
    ],
)
def test_flags_mean_what_the_arguments_of_lvpca_mean(curves, no_drawing, flags, arguments):
    labelled = pd.DataFrame(RHO, curves.replicates, curves.replicates)
    labelled.iloc[::-1, ::-1].to_csv("rho.csv")
    np.savetxt("w.txt", np.linspace(0.5, 2, 30))
    np.save("D.npy", ROUGHNESS)
    fit(f"data.csv {flags}")
    model = LVPCA(**arguments).fit(curves)
    write_results(model, curves, "python")
    for name in ("components.csv", "scores.csv", "score_errors.csv"):
        assert Path("out", name).read_bytes() == Path("python", name).read_bytes()
    assert summary()["settings"] == summary("python")["settings"]


def test_standardizing_undoes_the_units_of_a_variate(curves, no_drawing):
    frame = curves.to_frame()
    frame.loc[frame["variate"] == "b", "value"] *= 1000
    frame.to_csv("scaled.csv", index=False)
    fit(f"data.csv --standardize --bin 5 {FIXED}")
    fit(f"scaled.csv --standardize --bin 5 {FIXED}", "scaled")
    assert loadings("subject").shape == (1, 15)
    assert_allclose(loadings("subject", "scaled"), loadings("subject"), atol=1e-6)
    divisors = [summary(out)["input"]["divided_by"]["b"] for out in ("out", "scaled")]
    assert divisors[1] / divisors[0] == pytest.approx(1000)
    assert f"b by {divisors[0]:.6g}" in " ".join(LVPCA.load("out/model.npz").notes_)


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


def test_missing_data_and_warnings_are_reported_and_labels_stay_text(curves, no_drawing):
    frame = curves.to_frame().replace({"subject": {"1": "=1+1", "7": "007", "3": "Zoë"}})
    frame = frame[(frame["subject"] != "007") | (frame["replicate"] != "Fz")]
    frame.iloc[3:].to_csv("gaps.csv", index=False, encoding="cp1252")
    result = fit(f"gaps.csv {FIXED} --quiet")
    assert summary()["missing"] == {
        "replicates": pytest.approx(1 / 60),
        "points": pytest.approx(3 / (59 * 30)),
        "assumption": "missing at random",
    }
    assert "missing at random" in result.stdout
    assert result.stderr.startswith("Warning: gaps.csv is not UTF-8")
    assert "not UTF-8" in summary()["notes"][0]
    scores, errors = read_table("out/scores.csv"), read_table("out/score_errors.csv")
    assert len(scores) == 20 + 59
    assert scores.loc[scores["subject"] == "007", "replicate"].dropna().tolist() == ["Cz", "Pz"]
    assert "=1+1" in set(scores["subject"]) and ",'=1+1," in Path("out/scores.csv").read_text(
        "utf8"
    )
    by_subject = errors[errors["level"] == "subject"].set_index("subject")["standard_error"]
    assert by_subject.idxmax() == "007"


def test_unbalanced_visits_get_one_mean_but_a_stray_electrode_is_refused(curves, no_drawing):
    frame = curves.to_frame()
    frame = frame[(frame["replicate"] != "Pz") | (frame["subject"] == "1")]
    frame.to_csv("electrodes.csv", index=False)
    assert "replicate 'Pz'" in lvpca(f"fit electrodes.csv {FIXED} --out out").stderr
    assert not Path("out").exists()
    frame.replace({"replicate": {"Cz": "V1", "Fz": "V2", "Pz": "V3"}}).to_csv("v.csv", index=False)
    result = fit(f"v.csv {FIXED}")
    assert "taken as visits" in result.stderr and "taken as visits" in result.stdout
    fit(f"v.csv {FIXED} --rho independent --no-replicate-means", "told")
    assert Path("out/scores.csv").read_bytes() == Path("told/scores.csv").read_bytes()
    assert lvpca(f"fit v.csv {FIXED} --rho estimate --out other").exit_code == 2


def test_the_table_says_what_is_certified_and_why_each_level_stopped(curves, no_drawing):
    frame = curves.to_frame()
    pd.concat([frame.assign(day=1), frame.assign(day=2, value=frame["value"][::-1].values)]).to_csv(
        "days.csv", index=False
    )
    printed = fit("days.csv --levels subject/day --components subject:day=2,replicate=1").stdout
    levels = LVPCA.load("out/model.npz").levels_
    assert [len(level.fve) for level in levels.values()][1:] == [2, 1]
    assert all(level.stopped in printed for level in levels.values())
    assert "support that a heuristic chose" in printed and 'recipe="paper"' in printed
    printed = fit(f"data.csv {FIXED} --recipe paper").stdout
    assert "for the penalized problem" in printed and "heuristic" not in printed


def test_a_lower_resolution_is_told_everywhere_and_the_files_keep_the_grid(monkeypatch):
    monkeypatch.setattr("lvpca_ref._report._figures.draw", lambda *_: None)
    printed = fit(f"data.csv {FIXED} --resolution 5").stdout
    assert loadings("subject").shape == (1, 30)
    assert summary()["resolution"]["points"] == {"a": 5, "b": 5, "c": 5}
    for text in (printed, Path("out/report.html").read_text(encoding="utf-8")):
        assert "15 bins" in text and "problem on the bins" in text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.csv", "absent.csv"),
        ("data.csv --value power", "no column is called 'power'"),
        ("twice.csv", "lines 2 and 1,802"),
        ("flat.csv", "constant"),
        ("data.csv --components 31", "only 30 points"),
        ("data.csv --components many", "--components"),
        ("data.csv --lam -1", "non-negative"),
        ("data.csv --lam visit=1", "the levels are"),
        ("data.csv --lam subject=1 --lam subject=2", "each level once"),
        ("data.csv --gamma grid:", "not a number"),
        ("data.csv --folds 21", "folds"),
        ("data.csv --resolution fine", "auto, full or a whole number"),
        ("data.csv --bootstrap 1", "--bootstrap"),
        ("data.csv --solver best", "'best'"),
        ("data.csv --recipe mine", "'mine'"),
        ("data.csv --rho independant", "'independent' or a file"),
        ("data.csv --rho rho.csv", "correlation matrix"),
        ("data.csv --variate-weights d=1", "the variates are"),
        ("data.csv --max-points 20", "--bin"),
        ("data.csv --shape 1,2,3", "--shape"),
    ],
)
def test_bad_input_gets_status_2_and_its_cause_and_leaves_nothing(curves, arguments, cause):
    frame = curves.to_frame()
    pd.concat([frame, frame[:1]]).to_csv("twice.csv", index=False)
    frame.assign(value=1.0).to_csv("flat.csv", index=False)
    Path("rho.csv").write_text("1,2,0\n2,1,0\n0,0,1\n")
    before = contents()
    result = lvpca(f"fit {arguments} --out new/out")
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr and result.stderr.count("Error: ") == 1
    assert contents() == before


@pytest.mark.parametrize("out", ["data.csv", "data.csv/out", "mine", "x" * 300])
def test_an_unusable_folder_is_refused_before_the_fit(monkeypatch, out):
    Path("mine").mkdir()
    Path("mine/scores.csv").write_text("my own")
    monkeypatch.setattr(LVPCA, "fit", lambda *_, **__: pytest.fail("it was fitted"))
    before = contents()
    result = lvpca(f"fit data.csv --out {out}")
    assert result.exit_code == 2 and out in result.stderr
    assert contents() == before


@pytest.mark.parametrize("error", [OSError(28, "No space left"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing_move", [None, 1, 12])
def test_a_failed_run_keeps_the_earlier_results(monkeypatch, no_drawing, error, failing_move):
    fit(f"data.csv {FIXED}")
    Path("out/notes.txt").write_text("my own")
    before, moves, rename = contents(), [], Path.rename

    def fail(*_):
        raise error

    def move(source, target):
        moves.append(source)
        return fail() if len(moves) == failing_move else rename(source, target)

    monkeypatch.setattr(Path, "rename", move)
    if failing_move is None:
        monkeypatch.setattr("lvpca_ref._report.render_report", fail)
    assert lvpca(f"fit data.csv {FIXED} --bin 5 --out out").exit_code != 0
    assert contents() == before


def test_a_new_fit_replaces_all_of_the_old_one_and_nothing_else(curves, no_drawing):
    fit(f"data.csv {FIXED}")
    Path("out/associations.csv").write_text("kept")
    curves.to_frame().query("replicate == 'Cz'").to_csv("one.csv", index=False)
    assert "from an earlier fit" in fit(f"one.csv {FIXED}").stderr
    assert set(pd.read_csv("out/scores.csv")["level"]) == {"subject"}
    assert not Path("out/rho.csv").exists() and not Path("out/dissimilarity.csv").exists()
    assert Path("out/associations.csv").read_text() == "kept"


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
