import json
import linecache
import os
import signal
import subprocess
import sys
from dataclasses import replace
from importlib import import_module
from uuid import uuid4

import numpy as np
import pandas as pd
import pytest

from lvpca_ref import LVPCA, simulate, study
from validation.pages import ROOT, write_atomically
from validation.study import Estimate, fingerprint, harness, run_study

pytestmark = pytest.mark.filterwarnings("error:The runs of")


def small(seed):
    return simulate(n_subjects=12, n_points=17, random_state=seed)


def pca(Y):
    rows = np.linalg.svd(Y.reshape(-1, 51), full_matrices=False)[2]
    return Estimate(rows[:3], rows[3:6])


def fitted(Y):
    return LVPCA(1).fit(Y)


def numbers(runs):
    return runs.drop(columns="seconds")


def cell(source, **names):
    """Definitions as a notebook has them: in __main__, with their source only in linecache."""
    name = f"/cells/{uuid4().hex}.py"
    linecache.cache[name] = (len(source), None, source.splitlines(keepends=True), name)
    space = {"__name__": "__main__", "np": np, "Estimate": Estimate, "simulate": simulate, **names}
    exec(compile(source, name, "exec"), space)
    return space


NOTEBOOK = """
from dataclasses import dataclass

SIZE = 12

@dataclass(frozen=True)
class Threshold:
    level: float = 0.05

    def __call__(self, rows):
        return np.where(abs(rows) > self.level, rows, 0)

cut = Threshold()

def mine(Y):
    rows = cut(np.linalg.svd(Y.reshape(-1, 51), full_matrices=False)[2])
    return Estimate(rows[:3], rows[3:6])

def own(seed):
    return simulate(SIZE, n_points=17, random_state=seed)
"""


def test_a_run_depends_on_its_own_seed_alone(tmp_path):
    together = run_study([pca], [small], 4, folder=tmp_path / "a")
    alone = run_study([pca], [small], [3], folder=tmp_path / "b")
    pd.testing.assert_frame_equal(numbers(together[3:]).reset_index(drop=True), numbers(alone))
    assert together.error_z1.nunique() == 4


def test_a_killed_study_resumes_with_nothing_lost_or_repeated(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(f"""
import os, signal, sys
from tests.validation.test_harness import pca, small
from validation.study import run_study

def logged(Y):
    with open({str(tmp_path / "calls")!r}, "a+") as log:
        log.write("x")
        if log.tell() == 4:
            log.flush()
            os.kill(os.getpid(), signal.SIGKILL)
    return pca(Y)

run_study([logged], [small], 6, folder=sys.argv[1]).to_pickle(sys.argv[2])
""")
    command = [sys.executable, script, tmp_path / "runs", tmp_path / "out"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path])}
    assert subprocess.run(command, env=environment).returncode == -signal.SIGKILL
    assert len(list(tmp_path.glob("runs/*/*.json"))) == 3
    again = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
    assert "3 of 6 runs are already done" in again.stderr
    assert "6 of 6 runs" in again.stderr
    assert (tmp_path / "calls").read_text() == "x" * 7
    unbroken = run_study({"logged": pca}, [small], 6, folder=tmp_path / "fresh")
    pd.testing.assert_frame_equal(numbers(pd.read_pickle(tmp_path / "out")), numbers(unbroken))


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    write_atomically(tmp_path / "0.json", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        write_atomically(tmp_path / "0.json", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("0.json", "old")]


def test_a_damaged_run_is_done_again_and_a_sound_one_is_not(tmp_path):
    first = run_study([pca], [small], 2, folder=tmp_path)
    damaged, sound = sorted(tmp_path.glob("*/*.json"))
    damaged.write_text(damaged.read_text()[:20])
    sound.write_text(json.dumps({"error_z1": -1}))
    assert run_study([pca], [small], 2, folder=tmp_path).error_z1.tolist() == [
        first.error_z1[0],
        -1,
    ]


@pytest.mark.parametrize(
    "change",
    [("SIZE = 12", "SIZE = 13"), ("0.05", "0.1"), ("> self", "< 9 * self"), ("3:6", "4:7")],
)
def test_an_edited_notebook_never_gets_the_old_results(tmp_path, change):
    def run(source, folder):
        space = cell(source)
        return numbers(run_study([space["mine"]], [space["own"]], 2, folder=tmp_path / folder))

    old, new = run(NOTEBOOK, "used"), run(NOTEBOOK.replace(*change), "used")
    assert not new.equals(old)
    pd.testing.assert_frame_equal(new, run(NOTEBOOK.replace(*change), "fresh"))


def test_the_runs_of_a_function_without_source_are_never_reused(tmp_path):
    space = {"__name__": "__main__", "pca": pca}
    exec("def typed(Y): return pca(Y)", space)
    for _ in range(2):
        with pytest.warns(UserWarning, match="cannot be reused"):
            run_study([space["typed"]], [small], 1, folder=tmp_path)
    assert len(list(tmp_path.glob("*/0.json"))) == 2


def test_data_from_a_changed_file_never_get_the_old_results(tmp_path):
    def from_file(seed):
        return replace(small(seed), Y=np.load(tmp_path / "Y.npy"))

    errors = []
    for seed in (1, 2):
        np.save(tmp_path / "Y.npy", small(seed).Y)
        errors.append(run_study([pca], [from_file], 1, folder=tmp_path).error_z1[0])
    assert errors[0] != errors[1]


def test_changed_library_code_never_gets_the_old_results(tmp_path, monkeypatch):
    run_study([pca], [small], 1, folder=tmp_path)
    monkeypatch.setattr(fingerprint, "library_digest", lambda: "edited")
    with pytest.raises(RuntimeError, match="Restart"):
        run_study([pca], [small], 1, folder=tmp_path)
    monkeypatch.setattr(fingerprint, "LOADED", "edited")
    run_study([pca], [small], 1, folder=tmp_path)
    assert len(list(tmp_path.glob("*/0.json"))) == 2


def test_joblib_and_dask_give_the_same_numbers_as_one_process(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")

    def run(folder, **how):
        space = cell(NOTEBOOK + "def borrowed(Y): return pca(Y)", pca=pca)
        methods = [fitted, space["mine"], space["borrowed"]]
        return numbers(run_study(methods, [space["own"]], 2, folder=tmp_path / folder, **how))

    expected = run("serial")
    pd.testing.assert_frame_equal(run("joblib", n_jobs=2), expected, check_exact=True)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **local) as cluster:
        monkeypatch.setattr(harness, "_on_joblib", None)
        found = run("dask", scheduler=cluster.scheduler_address)
        pd.testing.assert_frame_equal(found, expected, check_exact=True)

        # The workers now hold other code than this process believes in.
        monkeypatch.setattr(fingerprint, "LOADED", "edited")
        monkeypatch.setattr(fingerprint, "library_digest", lambda: "edited")
        with pytest.raises(RuntimeError, match="worker has other code"):
            run("stale", scheduler=cluster.scheduler_address)
        assert not (tmp_path / "stale").exists()


def test_a_failure_names_its_run_and_keeps_the_finished_ones(tmp_path):
    def fussy(seed):
        return small(seed) if seed < 2 else simulate(n_subjects=0)

    with pytest.raises(ValueError, match="'pca' on 'fussy', seed 2"):
        run_study([pca], [fussy], 3, folder=tmp_path)
    assert len(list(tmp_path.glob("*/*.json"))) == 2


@pytest.mark.parametrize(
    ("estimators", "settings", "seeds", "message"),
    [
        ([pca, pca], [small], 1, "distinct names"),
        ([], [small], 1, "one or more functions"),
        ([pca], [small], [], "seeds is empty"),
        ([pca], [small], [-1], "seed"),
        ([pca], [lambda seed: small(None)], 1, "two data sets for one seed"),
        ([pca], [lambda seed: small(seed).Y], 1, "must return a Simulation"),
        ([lambda Y: Y], [small], 1, "must return a fitted LVPCA"),
    ],
)
def test_a_mistake_is_named(tmp_path, estimators, settings, seeds, message):
    with pytest.raises(ValueError, match=message):
        run_study(estimators, settings, seeds, folder=tmp_path)


def test_the_installed_harness_is_also_found_under_validation():
    assert run_study is study.run_study
    assert import_module("validation.study.truths").TRUTHS is study.TRUTHS
    assert import_module("validation.study.measures").Split is study.Split
    assert import_module("validation.study.tables").comparison is study.comparison
