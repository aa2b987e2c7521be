import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from lvpca_ref._cli import main
from lvpca_ref.testing import FEATURES, Case, catalogue, default_cases, read_cases, write_cases
from lvpca_solvers import solve

R_SOLVER = Path(__file__).parents[3] / "examples" / "solver.R"
RELEASED = Path(__file__).parents[2] / "golden" / "released_7b8045e" / "cases"
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs Rscript (r-base-core)")


def oracle(*arguments):
    return CliRunner().invoke(main, ["oracle", *map(str, arguments)])


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    assert oracle("cases", "--out", folder).exit_code == 0
    return folder


def subset(written, folder, names):
    """A few of the cases, with our own H as the answer to each."""
    (folder / "answers").mkdir()
    header, *rows = (written / "cases.csv").read_text().splitlines(keepends=True)
    kept = [row for row in rows if row.split(",")[1] in names]
    (folder / "cases.csv").write_text(header + "".join(kept))
    for name in names:
        shutil.copytree(written / name, folder / name)
        shutil.copy(written / name / "reference.csv", folder / "answers" / f"{name}.csv")
    return folder


@pytest.fixture
def cases(written, tmp_path):
    return subset(written, tmp_path, ["pair_shrunk", "second_component", "not_tight"])


def test_the_files_lose_no_digit(written):
    exact = {"alpha": float, "lam": float}
    index = pd.read_csv(written / "cases.csv", index_col="name", converters=exact)
    for case in default_cases():
        row, problem = index.loc[case.name], case.problem
        assert (row.alpha, row.lam, row.deflated) == (
            problem.alpha,
            problem.lam,
            len(problem.deflate),
        )
        for name in ("matrix", "deflate") if row.deflated else ("matrix",):
            stored = np.loadtxt(written / case.name / f"{name}.csv", delimiter=",", ndmin=2)
            np.testing.assert_array_equal(stored, getattr(problem, name))
    assert index.loc["pair_cut", "lower_bound"] == pytest.approx(1.8)
    assert index.loc[["pair_cut", "tied_blocks", "not_tight"], "unique"].tolist() == [1, 0, 0]


@needs_r
def test_the_r_solver_passes(tmp_path):
    weighted = [Case(f"{c.name}_w", c.problem) for c in default_cases(weighted=True)[10:30:2]]
    cases = [*catalogue(FEATURES).values(), *weighted]
    write_cases(cases, tmp_path / "cases")
    subprocess.run(["Rscript", R_SOLVER, "cases", "answers"], cwd=tmp_path, check=True)
    result = oracle("check", tmp_path / "cases", tmp_path / "answers")
    assert result.exit_code == 0, result.output
    assert f"{len(cases)} right" in result.stdout


def test_released_case_files_still_judge_answers(tmp_path):
    for case in read_cases(RELEASED):
        np.savetxt(tmp_path / f"{case.name}.csv", solve(case.problem).H, delimiter=",")
    assert "PASSED: 5 right" in oracle("check", RELEASED, tmp_path).stdout
    (tmp_path / "pair_shrunk.csv").write_text("1,0\n0,0\n")
    assert "4 right, 1 wrong" in oracle("check", RELEASED, tmp_path).stdout


@pytest.mark.parametrize("names", [["../up"], ["a", "A"], ["cases.csv"], [""]])
def test_a_case_needs_a_name_that_can_be_its_folder(tmp_path, names):
    with pytest.raises(ValueError, match="Cannot name"):
        write_cases(dict.fromkeys(names, catalogue()["pair_cut"].problem), tmp_path / "cases")
    assert not list(tmp_path.iterdir())


@needs_r
def test_a_fault_in_the_r_solver_is_caught(written, tmp_path):
    cases = subset(written, tmp_path, ["plain_pca", "unequal_blocks"])
    (cases / "slip.R").write_text(R_SOLVER.read_text().replace("sqrt(sizes)", "sizes"))
    subprocess.run(["Rscript", "slip.R", ".", "answers"], cwd=cases, check=True)
    result = oracle("check", cases)
    assert result.exit_code == 1
    assert "unequal_blocks [gap]" in result.stdout and "1 right, 1 wrong" in result.stdout


@pytest.mark.parametrize(
    "text, broken, words",
    [
        (None, "missing", "There is no"),
        (b"", "malformed", "is empty"),
        (b'"","V1","V2"\n"1",1,0\n"2",0,0\n', "malformed", "line 1"),
        (b"1,0\n0\n", "malformed", "line 2"),
        (b"0,9;0,1\n", "malformed", "not a number"),
        (b"1,NA\n0,0\n", "malformed", "'NA'"),
        (b"\x00\x01\xfe\x1b", "malformed", "not a number"),
        (b"NaN,0\n0,0\n", "finite", "NaN"),
        (b"1,0,0\n", "shape", "(3,)"),
        (b"0,0\n0,1\n", "gap", "relative gap"),
        (b"0.9436,0.331\n", "length", "few digits"),
    ],
)
def test_a_bad_answer_is_named_and_fails(cases, text, broken, words):
    path = cases / "answers" / "pair_shrunk.csv"
    path.unlink() if text is None else path.write_bytes(text)
    result = oracle("check", cases, "--junit", cases / "reports" / "junit.xml")
    assert result.exit_code == 1
    assert f"pair_shrunk [{broken}]" in result.stdout and words in result.stdout
    suite = ElementTree.parse(cases / "reports" / "junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("3", "1")
    assert suite.find("testcase[@name='pair_shrunk']/failure").get("type") == broken


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("between", [",", "\t", "   ", "\r\n"])
def test_a_vector_is_read_as_a_row_or_a_column(cases, between, encoding):
    text = between.join(f"{-x:.15e}" for x in catalogue()["pair_shrunk"].vector)
    (cases / "answers" / "pair_shrunk.csv").write_bytes(f" {text}\r\n\r\n".encode(encoding))
    assert oracle("check", cases).exit_code == 0


def test_answers_that_decide_nothing_do_not_pass(written, tmp_path):
    cases = subset(written, tmp_path, ["not_tight"])
    (cases / "answers" / "not_tight.csv").write_text("1,0,0,0\n")
    result = oracle("check", cases, "--junit", cases / "junit.xml")
    assert result.exit_code == 1 and "nothing was judged" in result.stdout
    assert ElementTree.parse(cases / "junit.xml").getroot().get("failures") == "1"


@pytest.mark.parametrize(
    "name, edit, words",
    [
        ("cases.csv", lambda text: text.replace("\n1,", "\n2,"), "format '2'"),
        ("cases.csv", lambda text: text.splitlines()[0], "no cases"),
        ("cases.csv", lambda text: text[:-30], "a row without"),
        ("pair_shrunk/matrix.csv", lambda text: text.replace("3", "4"), "damaged"),
        ("pair_shrunk/dual.csv", lambda text: "9,-9\n-9,9\n", "damaged"),
        ("second_component/deflate.csv", lambda text: "", "damaged"),
    ],
)
def test_damaged_cases_are_an_input_error_and_not_a_failure(cases, name, edit, words):
    (cases / name).write_text(edit((cases / name).read_text()))
    result = oracle("check", cases)
    assert result.exit_code == 2 and words in result.stderr


def test_someone_elses_cases_file_is_left_alone(tmp_path):
    (tmp_path / "cases.csv").write_text("patient,diagnosis\n")
    assert oracle("cases", "--out", tmp_path).exit_code == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["patient,diagnosis\n"]


def test_only_the_strategies_need_the_testing_extra(cases):
    script = f"""
import sys
sys.modules["hypothesis"] = sys.modules["pytest"] = None
from lvpca_ref._cli import main
main(["oracle", "check", {str(cases)!r}], standalone_mode=False)
main(["oracle", "cases", "--out", {str(cases)!r}, "--features", "none"], standalone_mode=False)
from lvpca_ref.testing import problems
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "PASSED" in result.stdout and "Wrote" in result.stdout
    assert "'testing' extra" in result.stderr.splitlines()[-1]
