"""`lvpca score` repeats the scores of a fit's own subjects, and scores new ones."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, Curves

from .commands import GOLDEN, fit, lvpca, summary

pytestmark = pytest.mark.usefixtures("no_drawing")
PLAIN = "--components 1 --gamma 0 --alpha 0 --lam 0 --rho independent"


def study(own_times, n_subjects=30, seed=0):
    """Three visits of 24 points. `truth` is the subject's multiple of a sine."""
    rng = np.random.default_rng(seed)
    i, j, p = np.indices((n_subjects, 3, 24)).reshape(3, -1)
    t = (p + (rng.random(p.size) if own_times else 0.5)) / 24
    truth = rng.normal(0, 20, n_subjects)[i]
    y = 100 * t + truth * np.sin(np.pi * t) + rng.normal(0, 1, p.size)
    y += rng.normal(0, 5, (n_subjects, 3))[i, j] * np.cos(np.pi * t)
    stamp = pd.Timestamp("2024-01-01") + pd.to_timedelta(
        np.round(86400 * (7 * i + j + t) - 0.5), "s"
    )
    frame = pd.DataFrame({"id": i, "visit": j, "t": t, "stamp": stamp, "y": y, "truth": truth})
    return frame[rng.random(p.size) > 0.1]


def score(frame):
    frame.to_csv("new.csv", index=False)
    result = lvpca("score out new.csv --out new_scores.csv")
    assert result.exit_code == 0, result.output
    return pd.read_csv("new_scores.csv")


def assert_same_scores(found, subject=None):
    expected = pd.read_csv("out/scores.csv")
    if subject is not None:
        expected = expected[expected["subject"] == subject].reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("own_times", "flags"),
    [
        (False, "--bin 7 --standardize --exclude visit=2"),
        (True, "--bin 8 --standardize"),
        (True, "--points 12 --bin 6"),
        (True, "--points 12 --sampling sparse"),
        (True, "--time stamp --days --bin 8 --periodic"),
    ],
)
def test_a_subject_alone_gets_the_scores_that_it_has_in_the_fit(own_times, flags):
    frame = study(own_times)
    frame.to_csv("data.csv", index=False)
    fit(f"data.csv {flags} {PLAIN}")
    assert_same_scores(score(frame[frame["id"] == 4]), subject=4)


@pytest.mark.parametrize("flags", ["--bin 7 --standardize", "--points 13 --bin 5"])
def test_a_folder_that_records_only_its_flags_scores_its_data_again(flags):
    frame = study(own_times="--points" in flags)
    frame.to_csv("data.csv", index=False)
    fit(f"data.csv {flags} {PLAIN}")
    Path("out/preparation.json").unlink()
    assert_same_scores(score(frame))


def test_a_folder_of_the_first_release_scores_its_data_again():
    released = GOLDEN / "released_7b8045e"
    model = LVPCA.load(released / "results/model.npz")
    values = np.load(released / "answers.npz")["values"]
    Curves(values, None, model.replicates_, None, model.times_).to_frame().to_csv("a.csv")
    shutil.copytree(released / "results", "out")
    assert_same_scores(score(pd.read_csv("a.csv", index_col=0)))


def test_new_subjects_on_their_own_times_get_their_true_scores():
    study(own_times=False, n_subjects=60).to_csv("data.csv", index=False)
    fit(f"data.csv {PLAIN}")
    new = study(own_times=True, n_subjects=15, seed=1)
    found = score(new).query("level == 'subject'")["score"]
    phi = LVPCA.load("out/model.npz").subject_.components[0]
    projection = np.mean(phi * np.sin(np.pi * (np.arange(24) + 0.5) / 24))
    truth = projection * new.groupby("id")["truth"].first().to_numpy()
    assert_allclose(found - found.mean(), truth - truth.mean(), atol=0.1 * truth.std())


def test_a_new_subject_may_have_more_days_than_any_in_the_fit():
    frame = study(own_times=True)
    frame.to_csv("data.csv", index=False)
    fit(f"data.csv --time stamp --days --bin 8 {PLAIN}")
    found = score(frame[frame["id"] < 2].assign(id="new"))
    assert found["replicate"].dropna().tolist() == [1, 2, 3, 4, 5, 6]


def test_a_fit_with_levels_scores_its_data_again():
    frame = study(own_times=False).assign(site=lambda x: x["id"] % 6, age=lambda x: x["id"] ** 2)
    frame.assign(y=frame["y"] + 20 * frame["site"]).to_csv("data.csv", index=False)
    fit(f"data.csv --levels site/id --mean age --bin 6 --standardize {PLAIN}")
    assert_same_scores(score(pd.read_csv("data.csv")))


def test_a_sparse_model_scores_curves_at_the_nearest_points_of_its_grid():
    frame = study(own_times=True).sample(frac=0.3, random_state=0)
    roles = {"subject": "id", "replicate": "visit", "variate": None, "time": "t", "value": "y"}
    curves = Curves.from_frame(frame, **roles, n_points=12, align="nearest")
    model = LVPCA(1, gamma=0, alpha=0, lam=0, rho="independent", sampling="sparse").fit(curves)
    alone = Curves.from_frame(frame[frame["id"] == 4], **roles)
    assert_allclose(model.transform(alone)[0], model.transform(curves)[4])


def test_an_array_of_another_number_of_subjects_needs_no_shape():
    rows = np.random.default_rng(0).normal(size=(20, 1, 6)).repeat(2, axis=1).reshape(40, 6)
    rows += np.random.default_rng(1).normal(0, 0.3, rows.shape)
    np.savetxt("data.txt", rows)
    np.savetxt("new.txt", rows[:2])
    fit(f"data.txt --shape 20,2,1,6 {PLAIN}")
    assert lvpca("score out new.txt --out new.csv").exit_code == 0
    assert_same_scores(pd.read_csv("new.csv"), subject=1)


def test_what_cannot_be_scored_is_refused_and_nothing_is_written():
    frame = study(own_times=False)
    frame.to_csv("data.csv", index=False)
    frame.assign(t=1000 * frame["t"]).to_csv("ms.csv", index=False)
    fit(f"data.csv {PLAIN}")
    for arguments, cause in [
        ("out ms.csv --out s.csv", "same unit"),
        ("absent data.csv --out s.csv", "no model.npz"),
        ("out data.csv --out out/scores.csv", "would replace"),
    ]:
        result = lvpca(f"score {arguments}")
        assert result.exit_code == 2 and cause in result.stderr
    assert not Path("s.csv").exists()


def test_later_days_are_added_to_a_subjects_days_in_the_fit():
    frame = study(own_times=False)
    is_later = (frame["id"] == 0) & (frame["visit"] == 2)
    frame[~is_later].to_csv("data.csv", index=False)
    fit(f"data.csv --time stamp --days --bin 8 --levels id {PLAIN}")
    later, whole = score(frame[is_later]), score(frame[frame["id"] == 0])
    assert later["day"].dropna().tolist() == [3]
    assert_allclose(later["score"], whole["score"].iloc[[0, -1]])


def test_a_new_file_is_typed_as_the_fits_was():
    frame = study(own_times=False).assign(age=lambda x: x["id"] + 0.5)
    frame["litter"] = "1." + (frame["id"] // 3 + 1).astype(str)  # From 1.1 to 1.10.
    frame.to_csv("data.csv", index=False)
    fit(f"data.csv --levels litter/id --mean age --bin 6 {PLAIN}")
    assert summary()["levels"]["litter"]["n_units"] == 10
    new = frame[frame["id"] == 29].astype({"id": float, "visit": float, "age": str})
    new.to_parquet("new.parquet")
    new.to_csv("new.csv", index=False)
    expected = pd.read_csv("out/scores.csv", dtype=str).query("litter == '1.10'").fillna("")
    expected = expected[expected["id"].isin(["", "29"])]
    for name in ("new.csv", "new.parquet"):
        assert lvpca(f"score out {name} --out s.csv").exit_code == 0
        found = pd.read_csv("s.csv", dtype=str).fillna("")
        assert found.iloc[:, :-1].to_numpy().tolist() == expected.iloc[:, :-1].to_numpy().tolist()
        assert_allclose(found["score"].astype(float), expected["score"].astype(float), rtol=1e-6)
    new.assign(id="029").to_csv("new.csv", index=False)
    assert "'029' is not the fit's '29'" in lvpca("score out new.csv --out s.csv").stderr
