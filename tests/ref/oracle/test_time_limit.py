import ctypes
import multiprocessing
import os
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from lvpca_ref.testing import Design, _process, catalogue, check_moments, check_solver
from lvpca_solvers import solve

from .test_penalties import ElasticNet

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="calls the C library of Linux")
CASES = [catalogue()[name] for name in ("pair_cut", "diagonal", "plain_pca")]


def verdicts(misbehave, timeout=60):
    """It misbehaves on the second case alone."""
    report = check_solver(
        lambda p: misbehave() if p.n == 3 else solve(p, "admm"),
        CASES,
        timeout=timeout,
        shrink=False,
    )
    assert not multiprocessing.active_children()
    first, second, third = report.outcomes
    assert first.status == third.status == "passed"
    return second


def test_a_hang_in_compiled_code_is_stopped():
    libc = ctypes.PyDLL(None)  # It keeps the interpreter's lock, and cannot be pickled.
    outcome = verdicts(lambda: (print("iteration 7"), libc.pause()), timeout=2)
    assert outcome.property == "timeout" and "iteration 7" in outcome.message


def segfault():
    os.write(2, b"last words\n")
    ctypes.string_at(0)


def decline():
    raise NotImplementedError("too odd")


@pytest.mark.parametrize(
    "misbehave, property, words",
    [
        (segfault, "crash", "last words"),
        (lambda: os._exit(0), "crash", "status 0"),
        (lambda: 1 / 0, "exception", "ZeroDivisionError"),
        (decline, "unsupported", "too odd"),
        (lambda: (x for x in "ab"), "type", "generator"),
    ],
)
def test_the_verdict_says_how_the_solver_ended(misbehave, property, words):
    outcome = verdicts(misbehave)
    assert outcome.property == property and words in outcome.message


def test_it_works_where_a_process_cannot_fork(monkeypatch):
    monkeypatch.setattr(_process, "FORK", False)
    answer = CASES[0].reference.H
    report = check_solver(
        lambda p: answer if p.n == 2 else os._exit(3), CASES[:2], timeout=60, shrink=False
    )
    assert [outcome.property for outcome in report.outcomes] == ["gap", "crash"]


def test_a_solver_that_cannot_be_sent_to_a_new_process_is_refused(monkeypatch):
    monkeypatch.setattr(_process, "FORK", False)
    libc = ctypes.CDLL(None)
    with pytest.raises(ValueError, match="leave out timeout"):
        check_solver(lambda p: libc.abs(1), CASES, timeout=60)


def test_without_process_groups_what_the_solver_started_is_stopped_too(monkeypatch, tmp_path):
    def launch():
        child = subprocess.Popen(["sleep", "60"])
        (tmp_path / "pid").write_text(str(child.pid))
        child.wait()

    monkeypatch.delattr(os, "killpg")
    assert verdicts(launch, timeout=2).property == "timeout"
    with suppress(psutil.NoSuchProcess):
        child = psutil.Process(int((tmp_path / "pid").read_text()))
        psutil.wait_procs([child], timeout=0.5)
        assert child.status() == psutil.STATUS_ZOMBIE


def test_a_crash_is_shrunk():
    report = check_solver(lambda p: segfault(), [catalogue()["many_blocks"]], timeout=60)
    assert report.failures[0].problem.n == 1


def test_a_local_penalty_class_reaches_the_other_process():
    class Local(ElasticNet):
        pass

    assert check_solver("admm", CASES[:1], penalty=Local, timeout=60).passed


def test_an_estimator_can_have_a_time_limit_too():
    (failure,) = check_moments(lambda Y: segfault(), [Design()], timeout=60, shrink=False).failures
    assert failure.property == "crash"
