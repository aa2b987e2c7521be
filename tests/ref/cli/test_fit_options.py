"""The options of `lvpca fit` do what the arguments of `LVPCA` and the manual say."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, Grid
from lvpca_ref.io import write_results

from .commands import FIXED, contents, fit, loadings, lvpca, summary

pytestmark = pytest.mark.usefixtures("curves")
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


def test_unbalanced_visits_get_one_mean_but_a_rare_electrode_is_refused(curves, no_drawing):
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
        ("data.csv --folds 21 --recipe paper", "folds"),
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
