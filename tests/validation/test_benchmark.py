import shutil
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from lvpca_solvers import FantopeProblem, _fast, solve
from validation.benchmark.__main__ import COLUMNS, main
from validation.benchmark.data import trials, wearable, write_wearable
from validation.benchmark.report import targets_table
from validation.benchmark.timing import counted_routes, time_case
from validation.pages import ROOT

PAGE = "validation/results/speed.md"


def test_counting_tells_the_routes_apart_and_changes_no_answer():
    X = np.random.default_rng(0).standard_normal((12, 12))
    problems = [FantopeProblem(X @ X.T, [6, 6], alpha=alpha, lam=0.1) for alpha in (0, 0.01, 30)]
    plain = [solve(problem) for problem in problems]
    with patch.object(_fast, "solve_matrix", wraps=_fast.solve_matrix) as matrix:
        with counted_routes() as routes:
            counted = [solve(problem) for problem in problems]
        assert 0 < routes["fast matrix"] == matrix.call_count < routes.total() == 3
    for one, other in zip(plain, counted, strict=True):
        assert np.array_equal(one.H, other.H)


def test_a_target_is_met_only_in_time_within_memory_and_certified():
    good = {"unit": 0.01, "seconds": 1, "slowest": 1, "stopped": False, "certified": True}
    good |= {
        "solves": 8,
        "fallbacks": 2,
        "start_mebibytes": 60,
        "mebibytes": 200,
        "file_megabytes": 1,
    }
    changes = {
        "default": {"seconds": 0.3},
        "paper": {"seconds": 21},
        "eeg": {"certified": False},
        "cold-paper": {"seconds": 0.03, "stopped": True},
        "cold-default": {"seconds": 0.03},
        "subjects": {"seconds": 0.7},
        "full-1200": {"seconds": 24},
        "points-3000": {"mebibytes": 4100},
        "days-2000": {"seconds": 0.9},
        "days-gaps": {"seconds": 2.6},
        "days-12000": {"mebibytes": 1100},
    }
    rows = {name: good | change for name, change in changes.items()}
    table = targets_table(pd.DataFrame.from_dict(rows, orient="index").reindex(columns=COLUMNS))
    assert [text == "yes" for text in table.met[:11]] == [1, 0, 0, 0, 1, 0, 1, 0, 1, 1, 0]
    assert table.units[0] == "30"
    assert table["fell back"][0] == "25.0% of 8"


def test_the_data_are_as_the_page_says(tmp_path):
    assert np.isnan(wearable(100, 300, 0.2)).mean() == pytest.approx(0.2, abs=0.01)
    write_wearable(tmp_path / "days.npy", 4, 50)
    assert np.array_equal(np.load(tmp_path / "days.npy"), wearable(4, 50))
    counts = np.isfinite(trials(200, unequal=True, as_rows=False)).all(axis=(2, 3)).sum(axis=1)
    assert (counts.min(), counts.max()) == (130, 200)


def test_a_case_past_its_limit_is_stopped_and_says_so():
    assert time_case("admm-30", limit=1e-9)["stopped"]


def test_the_command_measures_a_case_and_refreshes_the_page(tmp_path):
    (tmp_path / PAGE).parent.mkdir(parents=True)
    page = shutil.copy(ROOT / PAGE, tmp_path / PAGE)
    assert CliRunner().invoke(main, ["fast-30", "--root", tmp_path]).exit_code == 0
    case = pd.read_csv(tmp_path / "validation/results/speed.csv").iloc[0]
    assert (case["case"], case["certified"], case["solves"]) == ("fast-30", True, 5)
    measured = (tmp_path / PAGE).read_text()
    assert f"({case['mebibytes']:,.0f} MiB)" in measured
    assert (tmp_path / "docs/figures/speed.png").exists()

    shutil.copy(ROOT / PAGE, page)
    assert CliRunner().invoke(main, ["--redraw", "--root", tmp_path]).exit_code == 0
    assert (tmp_path / PAGE).read_text() == measured
