"""Time one case in a process of its own, so that the peak memory is that of the case alone."""

import json
import os
import subprocess
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np

from lvpca_ref import LVPCA, LVPCAWarning, simulate
from lvpca_solvers import Solution, _solve

from ..pages import ROOT
from .cases import CASES

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def time_case(name: str, limit: float) -> dict[str, Any]:
    """The figures of one case. If it is stopped at `limit` seconds, its time is a lower bound."""
    command = [sys.executable, "-m", "validation.benchmark.timing", name]
    environment = os.environ | dict.fromkeys(_THREADS, "1")
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, cwd=ROOT, env=environment
    ) as child:
        assert child.stdout is not None
        try:
            ready = child.stdout.readline()
            child.wait(limit)
        except subprocess.TimeoutExpired:
            start = json.loads(ready)
            return {"unit": start["unit"], "seconds": limit / start["jobs"], "stopped": True}
        finally:
            child.kill()
        if child.returncode:
            raise RuntimeError(f"The case {name!r} ended with status {child.returncode}.")
        return json.loads(child.stdout.read()) | {"stopped": False}


@contextmanager
def counted_routes() -> Iterator[Counter[str]]:
    """Count the fast solver's answers by `Solution.method`.

    A counting function given as `solver=` would be a user's solver, whose every answer is graded
    again. So the solver registered as "fast" is patched instead.
    """
    routes: Counter[str] = Counter()
    fast = _solve._SOLVERS["fast"]

    def counting(*arguments: Any, **options: Any) -> Solution:
        solution = fast(*arguments, **options)
        routes[solution.method] += 1
        return solution

    with patch.dict(_solve._SOLVERS, fast=counting):
        yield routes


def _unit_times() -> list[float]:
    X = np.random.default_rng(0).standard_normal((300, 300))
    S, times = X + X.T, []
    for _ in range(21):
        start = time.process_time()
        np.linalg.eigh(S)
        times.append(time.process_time() - start)
    return times


def _peak_bytes() -> float:
    # On Linux getrusage would report the parent's peak, if that was higher.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * float(status.read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return float("nan")


def _run_here(name: str) -> None:
    warnings.simplefilter("ignore", LVPCAWarning)
    LVPCA(1).fit(simulate(20, n_points=17, random_state=0).Y)  # Imports are not part of a fit.
    start_mebibytes = _peak_bytes() / 2**20
    jobs, units = CASES[name].prepare(), _unit_times()
    print(json.dumps({"unit": np.median(units), "jobs": len(jobs)}), flush=True)
    seconds, certified = [], []
    with counted_routes() as routes:
        for job in jobs:
            start = CASES[name].clock()
            certified.append(job())
            seconds.append(CASES[name].clock() - start)
    figures: dict[str, Any] = {
        "unit": np.median(units + _unit_times()),
        "seconds": np.median(seconds),
        "slowest": max(seconds),
        "jobs": len(jobs),
        "certified": None if None in certified else all(certified),
        "solves": routes.total(),
        "fallbacks": routes["fast matrix"],
        "start_mebibytes": start_mebibytes,
        "mebibytes": _peak_bytes() / 2**20,
    }
    if saved := CASES[name].saved:
        with TemporaryDirectory() as folder:
            saved().save(path := Path(folder, "model.npz"))
            figures["file_megabytes"] = path.stat().st_size / 1e6
    print(json.dumps(figures))


if __name__ == "__main__":
    _run_here(sys.argv[1])
