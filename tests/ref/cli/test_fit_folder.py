"""`lvpca fit` replaces its own earlier results completely or not at all, and nothing else."""

from pathlib import Path

import pandas as pd
import pytest

from lvpca_ref import LVPCA

from .commands import FIXED, contents, fit, lvpca

pytestmark = pytest.mark.usefixtures("curves")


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
        monkeypatch.setattr("lvpca_ref._report._page.page_and_summary", fail)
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
