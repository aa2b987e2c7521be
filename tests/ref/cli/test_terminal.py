"""What reaches a terminal or a log."""

import io
import subprocess
import sys

import numpy as np
from click.testing import CliRunner

from lvpca_ref import Curves, simulate
from lvpca_ref._base.progress import progress_display
from lvpca_ref._cli import main

FIXED = "--out out -q --components 1 --gamma 1 --alpha 0 --lam 0"


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "lvpca_ref", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "fit" in result.stdout and "demo" in result.stdout
    assert "click" in result.stderr and "numpy" not in result.stderr


def test_a_console_that_lacks_a_character_shows_its_escape():
    Y = simulate(n_subjects=12, n_points=6, random_state=0).Y[:, :1, :2]
    Curves(Y, variates=["θ", "é"]).to_frame().to_csv("c.csv", index=False)
    result = CliRunner(charset="cp1252").invoke(main, f"fit c.csv {FIXED}")
    assert result.exit_code == 0, result.output
    assert r"\u03b8 (6)" in result.stdout and "é (6)" in result.stdout


def test_the_papers_recipe_writes_its_results_when_rho_cannot_be_estimated():
    Y = simulate(n_subjects=12, n_replicates=4, n_points=6, random_state=0).Y
    Curves(Y - Y.mean(axis=(2, 3), keepdims=True)).to_frame().to_csv("c.csv", index=False)
    result = CliRunner().invoke(main, f"fit c.csv --recipe paper {FIXED}")
    assert result.exit_code == 0, result.output
    rho = np.loadtxt("out/rho.csv", delimiter=",", skiprows=1)[:, 1:]
    assert (rho == np.eye(4)).all()


def test_a_log_gets_a_line_for_every_tenth(capsys):
    with progress_display("Work") as show:
        for step in range(101):
            show(step / 100, f"step {step}")
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 11
    assert lines[-1] == "Work 100%  step 100"


def test_a_terminal_gets_one_line_that_is_redrawn(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with progress_display(shown=False) as show:
        show(0.5, "hidden")
    assert terminal.getvalue() == ""
    with progress_display() as show:
        show(0.5, "half")
        show(1.0, "done")
    last = terminal.getvalue().split("\r")[-1]
    assert terminal.getvalue().count("\n") == 1 and "100%" in last and "done" in last
