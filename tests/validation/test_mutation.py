"""The mutation study on a toy package, whose right outcomes are plain to see."""

import pandas as pd
import pytest

from validation.mutation import report
from validation.mutation.__main__ import _try, _try_all
from validation.mutation.mutants import MODULES, all_mutants
from validation.mutation.selection import PLAIN_VERSIONS, SNAPSHOTS, Selection
from validation.pages import ROOT

SOURCE = """\
def tested(a: int | None, b) -> int | None:
    if a is None:
        raise ValueError(f"{b + 1}")
    return a + b


def run_but_not_checked(a, b):
    return a * b


def never_run(a, b):
    return a - b
"""
TESTS = """\
import sys

from lvpca_ref.toy import run_but_not_checked, tested as add


def test_sum():
    assert add(5, 2) == 7


def test_nothing():
    sys.ran = run_but_not_checked(5, 2)


def test_that_needs_the_one_before():
    assert sys.ran
"""


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    root = tmp_path_factory.mktemp("mutation") / "checkout"
    files = {"lvpca_ref/__init__.py": "", "lvpca_ref/toy.py": SOURCE, "tests/test_toy.py": TESTS}
    for name, text in (files | {"pytest.ini": ""}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def test_each_mutant_gets_its_outcome_and_the_code_is_left_as_it_was(toy):
    mutants = list(all_mutants(toy, ("lvpca_ref",)))
    selection = Selection(toy, ("tests",), toy.parent, jobs=1)
    found = {row["after"]: row["outcome"] for row in _try_all(mutants, selection, 60, jobs=1)}
    assert found == {
        "if a is not None:": "killed",
        "return a - b": "killed",
        "return a / b": "survived",
        "return a + b": "not executed",
    }
    assert (toy / "lvpca_ref/toy.py").read_text() == SOURCE


def test_a_tuning_constant_is_left_alone_but_a_number_of_a_formula_is_not(tmp_path):
    source = "LIMIT: float = (\n    2 * 0.1\n)\nhalf = 0.5\n\ndef f(x):\n    N = 3\n"
    (tmp_path / "toy.py").write_text(source)
    assert {mutant.line for mutant in all_mutants(tmp_path, ("toy.py",))} == {4, 7}


def test_a_test_that_also_fails_without_the_change_kills_nothing(toy):
    batch = {"tests/test_toy.py::test_that_needs_the_one_before": 0.0}
    with pytest.raises(RuntimeError, match="fails by itself"):
        _try(toy, "lvpca_ref/toy.py", SOURCE, [batch], 60)


def test_only_a_survivor_with_a_reason_counts_as_harmless(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "HARMLESS", tmp_path / "harmless.csv")
    report.HARMLESS.write_text("file,before,after,harmless\nf,a,b,same value\nf,a,c,same value\n")
    outcomes = ["killed", "survived", "timed out", "not executed"]
    table = pd.DataFrame({"file": "f", "before": "a", "after": list("bcde"), "outcome": outcomes})
    text = report.summary(table.assign(test=[f"{SNAPSHOTS}::test", "", "other", ""]), 9)
    assert "kill 2, and 1 more are harmless: together 75.0%" in text
    assert "1 fail only a stored snapshot" in text


def test_the_listed_modules_exist():
    assert [
        name for name in (*MODULES, PLAIN_VERSIONS, SNAPSHOTS) if not (ROOT / name).exists()
    ] == []
