"""`lvpca oracle run`, with small shell commands and with the examples."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lvpca_ref.testing import FEATURES, catalogue, read_cases, write_cases

from .test_other_languages import needs_r, oracle

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
EXAMPLES = Path(__file__).parents[3] / "examples"
COPY = 'for d in "$1"/*/; do cp "$d/reference.csv" "$2/$(basename "$d").csv"; done'


def shell(script, *options):
    return oracle("run", *options, "--", "sh", "-c", script, "sh")


def some(folder, *names):
    write_cases([catalogue(FEATURES)[name] for name in names], folder)
    return "--cases", folder


def test_a_right_program_passes_on_cases_made_to_fit():
    result = shell(COPY, "--features", "lam,rank", "--sizes", "17,17")
    assert result.exit_code == 0 and " 0 wrong, 0 undecided" in result.stdout, result.output


@pytest.mark.parametrize(
    "script, property, status",
    [
        ("kill -SEGV $$", "crash", 1),
        ("sleep 600", "timeout", 1),
        ("exit 3", "refusal", 1),
        ("exit 0", "missing", 1),
        ("exit 77", "unsupported", 0),
    ],
)
def test_the_verdict_gives_a_programs_exit_status_and_output(tmp_path, script, property, status):
    script = f'if [ -d "$1/diagonal" ]; then echo "my own words" >&2; {script}; fi; {COPY}'
    options = some(tmp_path, "diagonal", "pair_cut")
    result = shell(script, *options, "--timeout", 2, "--no-shrink", "--junit", tmp_path / "j.xml")
    assert result.exit_code == status and "1 right" in result.stdout
    assert f"diagonal [{property}]" in result.stdout and "| my own words" in result.stdout
    assert "my own words" in (tmp_path / "j.xml").read_text()


def test_a_failure_is_shrunk_without_turning_into_another_and_is_kept(tmp_path):
    script = """n=$(cat "$1"/*/matrix.csv | wc -l)
        if [ $n -lt 3 ]; then echo "too small"; else echo "index $n out of range"; fi; exit 1"""
    result = shell(script, *some(tmp_path / "in", "many_blocks"), "--failures", tmp_path / "out")
    (case,) = read_cases(tmp_path / "out")
    assert (case.problem.n, len(case.problem.deflate)) == (3, 0)
    assert "index 3 out of range" in result.stdout


def test_the_folders_can_stand_anywhere_in_the_command(tmp_path):
    words = "cp", "{cases}/pair_cut/component.csv", "{answers}/pair_cut.csv"
    assert oracle("run", *some(tmp_path, "pair_cut"), "--zeros", "--", *words).exit_code == 0


@pytest.mark.parametrize(
    "arguments, words",
    [
        (["--", "no-such-program"], "Cannot run"),
        (["--features", "l1", "--", "true"], "features can be"),
        (["--sizes", "9,3", "--", "true"], "sizes must"),
        (["--timeout", "0", "--", "true"], "timeout must"),
        (["--gaps", "--", "true"], "needs --moments"),
        (["--pipeline", "--moments", "--", "true"], "does not go with"),
        (["--pipeline", "--features", "lam", "--", "true"], "does not go with"),
        (["--moments", "--zeros", "--", "true"], "does not go with"),
    ],
)
def test_bad_options_are_a_usage_error_and_not_a_failure(arguments, words):
    result = oracle("run", *arguments)
    assert result.exit_code == 2 and words in result.stderr


def test_a_matrix_of_ones_own_becomes_a_case(tmp_path):
    np.savetxt(tmp_path / "mine.csv", np.diag([1, 3, 2]), delimiter=",")
    options = "--matrix", tmp_path / "mine.csv", "--blocks", "1,2", "--lam", 0.5, "--rank", 2
    assert oracle("cases", "--out", tmp_path / "cases", *options).exit_code == 0
    (case,) = read_cases(tmp_path / "cases")
    assert (case.name, case.problem.block_sizes) == ("mine", (1, 2))
    assert case.reference.objective == pytest.approx(4)
    assert (tmp_path / "cases" / "cases.csv").read_text().splitlines()[1].startswith("2,mine,")


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_the_octave_solver_passes_and_declines_what_it_lacks(tmp_path):
    options = some(tmp_path, "pair_shrunk", "three_sparse", "not_tight")
    result = oracle("run", *options, "--", "octave-cli", EXAMPLES / "solver.m")
    assert result.exit_code == 0, result.output
    assert "2 right" in result.stdout and "no block penalty" in result.stdout


@needs_r
def test_the_r_estimator_passes_and_declines_gaps():
    options = "--moments", "--factors", "--gaps"
    result = oracle("run", *options, "--", "Rscript", EXAMPLES / "moments.R")
    assert result.exit_code == 0 and "2 not implemented" in result.stdout, result.output


@needs_r
def test_a_fault_in_the_r_estimator_is_measured(tmp_path):
    slip = (EXAMPLES / "moments.R").read_text().replace(" * rho[label, label]", " * diag(nrow(R))")
    (tmp_path / "slip.R").write_text(slip)
    result = oracle("run", "--moments", "--no-shrink", "--", "Rscript", tmp_path / "slip.R")
    # With three replicates rho has 0.6, 0.6 and 0.36 off the diagonal, on average 0.52.
    assert result.exit_code == 1 and "+0.52 * K_w" in result.stdout


@needs_r
def test_an_estimator_can_be_checked_in_steps_or_from_the_files_alone(tmp_path):
    assert oracle("cases", "--moments", "--independent", "--out", tmp_path).exit_code == 0
    subprocess.run(["Rscript", EXAMPLES / "moments.R", ".", "answers"], cwd=tmp_path, check=True)
    assert "PASSED: 10 right" in oracle("check", "--moments", tmp_path).stdout

    row, answer = pd.read_csv(tmp_path / "cases.csv").iloc[1], tmp_path / "answers" / "design_2.csv"
    estimates = np.loadtxt(answer, delimiter=",")
    right = np.loadtxt(tmp_path / "design_2" / "expected.csv", delimiter=",")
    assert np.abs(estimates.reshape(-1, *right.shape).mean(axis=0) - right).max() < row.tolerance
    np.savetxt(answer, 1.01 * estimates)
    assert "8 right, 2 wrong" in oracle("check", tmp_path).stdout
