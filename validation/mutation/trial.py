"""Run some tests in a fresh process, and report the first that fails.

The process is forked from one that has imported the libraries but not our packages, so a trial
costs little more than its tests. This module must therefore not import our packages.
"""

import multiprocessing
import os
import resource
import signal
import sys
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from time import process_time
from typing import Any

import pytest

_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    [__name__, "cvxpy", "hypothesis", "matplotlib.pyplot", "sklearn.base", "statsmodels.api"]
)
_MEMORY = 8 * 2**30


@dataclass(frozen=True)
class Failure:
    test: str
    timed_out: bool = False


def first_failure(root: Path, tests: dict[str, float], budget: float) -> Failure | None:
    """Run `tests` in order. Each comes with its usual seconds; none starts after `budget`."""
    receiver, sender = _PROCESSES.Pipe(duplex=False)
    process = _PROCESSES.Process(target=_run, args=(root, tests, budget, sender))
    process.start()
    sender.close()
    last = next(iter(tests))  # If the import fails, so does this test.
    try:
        while True:
            last = receiver.recv()
    except EOFError:
        process.join()
    return Failure(last, process.exitcode == -signal.SIGPROF) if process.exitcode else None


class _Plugin:
    def __init__(self, tests: dict[str, float], budget: float, sender: Connection) -> None:
        self.tests, self.budget, self.sender = tests, budget, sender

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        found = {item.nodeid: item for item in items}
        items[:] = [found[test] for test in self.tests if test in found]

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        if process_time() > self.budget:
            pytest.exit("The budget is spent.", returncode=0)
        self.sender.send(nodeid)
        # Ends an endless loop. It counts CPU time, so a busy machine does not set it off.
        signal.setitimer(signal.ITIMER_PROF, 20 + 10 * self.tests[nodeid])


def _run(root: Path, tests: dict[str, float], budget: float, sender: Connection) -> None:
    os.chdir(root)
    for name in [name for name in sys.modules if name.partition(".")[0] == "validation"]:
        del sys.modules[name]
    sys.path[:0] = [str(root), str(root / "solvers")]
    sys.dont_write_bytecode = True
    os.environ["PYTHONPATH"] = os.pathsep.join(sys.path[:2])
    os.environ["PYTHONDONTWRITEBYTECODE"] = os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    os.environ["HYPOTHESIS_PROFILE"] = "mutation"  # It does not shrink a failing example.
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
    signal.setitimer(signal.ITIMER_PROF, 60)
    files = dict.fromkeys(test.partition("::")[0] for test in tests)
    options = ["-x", "--tb=no", "-p", "no:cacheprovider"]
    os._exit(pytest.main([*options, *files], plugins=[_Plugin(tests, budget, sender)]))
