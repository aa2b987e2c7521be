"""Test a solver, an estimator or a whole port in any language, with one process for each case."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .._base.arrays import Array
from ._case import Case
from ._design import AnyDesign
from ._exchange import judge_file, write_cases
from ._judge import Limits
from ._moment_files import read_estimates, write_designs
from ._pipeline_cases import PipelineCase
from ._pipeline_files import read_stages, write_pipeline_cases
from ._process import check_timeout, crashed, kill_group, last_output, quoted, timed_out
from ._report import Outcome, Unusable

# The exit status by which a program declines a case. Automake and Meson use it for a skipped test.
NOT_IMPLEMENTED = 77


@dataclass(frozen=True)
class Program:
    """A command that reads a folder of cases and writes a folder of answers."""

    command: Sequence[str]
    timeout: float
    folder: Path

    def judge(self, case: Case, limits: Limits) -> Outcome:
        """The verdict on its answer to one problem."""
        write_cases([case], self._emptied())
        try:
            return judge_file(case, self._run(f"{case.name}.csv"), limits)
        except Unusable as error:
            return error.outcome

    def estimate(self, design: AnyDesign, data_sets: Array) -> Array:
        """Its `(data sets, levels, n, n)` covariances."""
        write_designs({"moments": design}, self._emptied())
        return read_estimates(self._run("moments.csv"), design, data_sets)

    def fit(self, case: PipelineCase) -> dict[str, Array]:
        """Its stages of one whole fit."""
        write_pipeline_cases([case], self._emptied())
        (self.folder / "answers" / case.name).mkdir()
        return read_stages(self._run(case.name))

    def _emptied(self) -> Path:
        shutil.rmtree(self.folder, ignore_errors=True)
        (self.folder / "answers").mkdir(parents=True)
        return self.folder / "cases"

    def _run(self, name: str) -> Path:
        cases, answers, log = (self.folder / part for part in ("cases", "answers", "output"))
        words = [
            word.replace("{cases}", str(cases)).replace("{answers}", str(answers))
            for word in self.command
        ]
        if words == list(self.command):
            words += [str(cases), str(answers)]
        with log.open("wb") as output:
            process = subprocess.Popen(
                words,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
            try:
                status = process.wait(self.timeout)
            except subprocess.TimeoutExpired:
                status = None
            finally:
                # Without groups, the number of a process that has ended may be another's by now.
                if hasattr(os, "killpg") or process.returncode is None:
                    kill_group(process.pid)
                process.kill()
                process.wait()

        printed, answer = last_output(log), answers / name
        if status is None:
            raise timed_out(self.timeout, printed)
        if status == NOT_IMPLEMENTED:
            raise Unusable("unsupported", f"It declined the case.{quoted(printed)}", "skipped")
        if not 0 <= status <= 128:  # A shell reports signal k as the status 128 + k.
            raise crashed(status, printed)
        if status:
            raise Unusable("refusal", f"It ended with status {status}.{quoted(printed)}")
        if not answer.exists():
            raise Unusable("missing", f"It did not write ANSWERS/{answer.name}.{quoted(printed)}")
        return answer


@contextmanager
def program(command: Sequence[str], timeout: float) -> Iterator[Program]:
    """`command` with a temporary folder to work in."""
    check_timeout(timeout)
    if shutil.which(command[0]) is None:
        raise ValueError(f"Cannot run {command[0]!r}: there is no such executable program.")
    with tempfile.TemporaryDirectory(prefix="lvpca-oracle-") as folder:
        yield Program(command, timeout, Path(folder) / "case")
