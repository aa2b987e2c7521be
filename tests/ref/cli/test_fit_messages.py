"""What `lvpca fit` says about the data and about the certificates."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lvpca_ref import LVPCA
from lvpca_ref.io import read_table

from .commands import FIXED, fit, loadings, summary

pytestmark = pytest.mark.usefixtures("curves")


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
    assert by_subject.drop("=1+1").idxmax() == "007"  # That one lacks three points.


def test_the_table_says_what_is_certified_and_why_each_level_stopped(curves, no_drawing):
    frame = curves.to_frame()
    pd.concat([frame.assign(day=1), frame.assign(day=2, value=frame["value"][::-1].values)]).to_csv(
        "days.csv", index=False
    )
    printed = fit("days.csv --levels subject/day --components subject:day=2,replicate=1").stdout
    levels = LVPCA.load("out/model.npz").levels_
    assert [len(level.fve) for level in levels.values()][1:] == [2, 1]
    assert levels["subject"].stopped in printed and printed.count("that many were asked for") == 1
    assert "The subject:day and replicate levels have no more components" in printed
    (line,) = (line for line in printed.splitlines() if "support that a heuristic chose" in line)
    assert len(line) <= 100 and printed.index("FVE") < printed.index("gamma") < printed.index(line)
    assert "alpha and lam only served to propose the support" in summary()["certificates_cover"]
    printed = fit(f"data.csv {FIXED} --recipe paper").stdout
    assert "for the penalized problem" in printed and "heuristic" not in printed


def test_a_lower_resolution_is_reported_and_the_files_keep_the_grid(monkeypatch):
    monkeypatch.setattr("lvpca_ref._report._figures.draw", lambda *_: None)
    printed = fit(f"data.csv {FIXED} --resolution 5").stdout
    assert loadings("subject").shape == (1, 30)
    assert summary()["resolution"]["points"] == {"a": 5, "b": 5, "c": 5}
    for text in (printed, Path("out/report.html").read_text(encoding="utf-8")):
        assert "15 bins" in text and "problem on the bins" in text


def test_a_fit_without_components_says_why_and_mentions_no_certificate(no_drawing):
    np.save("noise.npy", np.random.default_rng(0).normal(size=(30, 2, 1, 12)))
    printed = fit("noise.npy").stdout.partition("Notes:")[0]
    levels = LVPCA.load("out/model.npz").levels_.values()
    assert all(level.stopped and level.stopped in printed for level in levels)
    assert "certif" not in printed
