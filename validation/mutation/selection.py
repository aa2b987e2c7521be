"""Find the tests that execute a line, from one run of the unchanged code under coverage."""

import ast
import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

from coverage import CoverageData

PLAIN_VERSIONS = "tests/ref/reference/"
SNAPSHOTS = "tests/ref/model/test_snapshots.py"


class Selection:
    """Runs `tests` in the checkout `root`, unless `folder` has that run already."""

    def __init__(self, root: Path, tests: tuple[str, ...], folder: Path, jobs: int) -> None:
        self.root = root
        if not (folder / "times.xml").exists():
            _measure(root, tests, folder, jobs)
        self._data = CoverageData(str(folder / "coverage"))
        self._data.read()
        self.seconds = {
            f"{case.attrib['classname'].replace('.', '/')}.py::{case.attrib['name']}": float(
                case.attrib["time"]
            )
            for case in ElementTree.parse(folder / "times.xml").iter("testcase")
        }

    def batches(self, file: str, line: int) -> list[list[str]]:
        """The tests in three batches, each with the quickest first.

        The first has the comparisons with the plain versions, and the files that are named for the
        module. The snapshots come last: they show that a number changed, not that it is wrong.
        """
        stem = Path(file).stem.strip("_")
        batches: list[list[str]] = [[], [], []]
        for test in sorted(self._covering(file, line), key=lambda x: (self.seconds[x], x)):
            path = test.partition("::")[0]
            is_close = path.startswith(PLAIN_VERSIONS) or stem in Path(path).stem
            batches[2 if path == SNAPSHOTS else 0 if is_close else 1].append(test)
        return [batch for batch in batches if batch]

    def _covering(self, file: str, line: int) -> set[str]:
        by_line = defaultdict(list, self._data.contexts_by_lineno(str(self.root / file)))
        contexts = {x for number in _statement(self.root / file, line) for x in by_line[number]}
        if (
            "" in contexts
        ):  # Run on import, like a constant or a default: any user may depend on it.
            contexts = {x for found in by_line.values() for x in found if x}
            contexts = contexts or {f"{test}|run" for test in self.seconds}
        pairs = [context.rsplit("|", 1) for context in contexts]
        # A shared fixture is recorded for its first test only.
        files = {test.partition("::")[0] for test, phase in pairs if phase == "setup"}
        tests = {test for test, _ in pairs}
        return {x for x in self.seconds if x in tests or x.partition("::")[0] in files}


def _statement(path: Path, line: int) -> range:
    """The lines of the innermost statement around a line, without the body of a block."""
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    around = [x for x in nodes if isinstance(x, ast.stmt) and line in _lines(x)]
    inner = min(around, key=lambda node: len(_lines(node)))
    body = getattr(inner, "body", None)
    return range(inner.lineno, max(body[0].lineno, line + 1)) if body else _lines(inner)


def _lines(node: ast.stmt) -> range:
    return range(node.lineno, (node.end_lineno or node.lineno) + 1)


def _measure(root: Path, tests: tuple[str, ...], folder: Path, jobs: int) -> None:
    options = ["--cov=lvpca_ref", "--cov=solvers", "--cov-context=test", "--cov-report="]
    options += ["-q", f"--numprocesses={jobs if jobs > 1 else 0}", f"--junitxml={folder}/new.xml"]
    environment = os.environ | {"COVERAGE_FILE": str(folder / "coverage")}
    command = [sys.executable, "-m", "pytest", *options, *tests]
    done = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"The tests must pass on the unchanged code.\n{done.stdout[-3000:]}")
    (folder / "new.xml").rename(folder / "times.xml")
