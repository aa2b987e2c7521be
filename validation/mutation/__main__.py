"""python -m validation.mutation"""

import hashlib
import json
import os
import random
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any

import click
import pandas as pd

from lvpca_ref._base.progress import progress_display

from ..pages import ROOT, write_atomically
from .mutants import MODULES, Mutant, all_mutants
from .report import KILLED, publish, summary
from .selection import Selection
from .trial import first_failure

TESTS = ("tests/solvers", "tests/ref")


@click.command()
@click.option("--sample", default=200, type=click.IntRange(1), help="How many mutants to draw.")
@click.option("--seed", default=0, type=click.IntRange(0), help="Of the draw.")
@click.option("--only", multiple=True, metavar="PATH", help="Mutate this file or folder alone.")
@click.option("--tests", multiple=True, metavar="PATH", help="Run these tests alone.")
@click.option("--seconds", default=60.0, help="CPU time for each of the three batches of tests.")
@click.option("--jobs", default=1, type=click.IntRange(1), help="Mutants to try at once.")
@click.option("--publish", "keep", is_flag=True, help="Refresh the results and the docs.")
def main(
    sample: int,
    seed: int,
    only: tuple[str, ...],
    tests: tuple[str, ...],
    seconds: float,
    jobs: int,
    keep: bool,
) -> None:
    """Try the tests on a random sample of mutants, and print those that survive.

    It works on copies of the checkout. Run it again to continue after an interruption.
    """
    if missing := [path for path in (*only, *tests) if not (ROOT / path).exists()]:
        raise click.UsageError(f"{missing[0]} does not exist. Give a path within the checkout.")
    if keep and (only or tests):
        raise click.UsageError("--publish needs all modules and tests. Drop --only and --tests.")
    root = _snapshot(tests)
    os.environ["PYTHONPATH"] = os.pathsep.join([str(root), str(root / "solvers")])
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    population = list(all_mutants(root, only or MODULES))
    drawn = random.Random(seed).sample(population, min(sample, len(population)))
    try:
        selection = Selection(root, tests or TESTS, root.parent, jobs)
        table = pd.DataFrame(_try_all(drawn, selection, seconds, jobs))
    except RuntimeError as error:
        raise click.ClickException(str(error)) from error
    table = table.sort_values(["file", "line"])
    for row in table[~table.outcome.isin(KILLED)].itertuples():
        print(f"{row.file}:{row.line} {row.outcome}\n  - {row.before}\n  + {row.after}")
    print(summary(table, len(population)))
    if keep:
        publish(table, len(population), f"python -m validation.mutation --seed {seed} --publish")


def _snapshot(tests: tuple[str, ...]) -> Path:
    """A copy of the checkout under runs/, in a folder named for its code and tests."""
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    listed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    names = sorted(name for name in listed.split("\0") if (ROOT / name).is_file())
    digest = hashlib.sha256(repr(tests).encode())
    for name in names:
        if name.startswith(("lvpca_ref/", "solvers/", "tests/")):
            digest.update(name.encode() + (ROOT / name).read_bytes())
    root = ROOT / "runs" / "mutation" / digest.hexdigest()[:12] / "checkout"
    if not (root.parent / "times.xml").exists():
        for name in names:
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(ROOT / name, root / name)
    return root


def _try_all(
    mutants: list[Mutant], selection: Selection, seconds: float, jobs: int
) -> list[dict[str, Any]]:
    root = selection.root
    free: SimpleQueue[Path] = SimpleQueue()

    def outcome(mutant: Mutant, source: str, batches: list[list[str]], path: Path) -> None:
        copy = free.get()
        try:
            timed = [{test: selection.seconds[test] for test in batch} for batch in batches]
            write_atomically(path, json.dumps(_try(copy, mutant.file, source, timed, seconds)))
        finally:
            free.put(copy)

    paths = {
        x: root.parent / x.file / f"{x.operator}-{x.occurrence}-{seconds:g}.json" for x in mutants
    }
    with TemporaryDirectory() as folder, progress_display("Mutants") as show:
        for job in range(jobs):
            free.put(shutil.copytree(root, Path(folder, str(job))))
        pool = ThreadPoolExecutor(jobs)
        try:
            started = [
                pool.submit(outcome, x, x.source(root), selection.batches(x.file, x.line), path)
                for x, path in paths.items()
                if not path.exists()
            ]
            for count, future in enumerate(started, start=1):
                future.result()
                show(count / len(started), f"{count} of {len(started)}")
        finally:
            pool.shutdown(cancel_futures=True)
    return [
        {"file": x.file, "line": x.line}
        | dict(zip(("before", "after"), x.change(root), strict=True))
        | json.loads(path.read_text())
        for x, path in paths.items()
    ]


def _try(
    copy: Path, file: str, source: str, batches: list[dict[str, float]], seconds: float
) -> dict[str, str]:
    path = copy / file
    original = path.read_bytes()
    for compiled in path.parent.glob(f"__pycache__/{path.stem}.*"):
        compiled.unlink()
    path.write_text(source, encoding="utf-8")
    try:
        failure = next(filter(None, (first_failure(copy, x, seconds) for x in batches)), None)
    finally:
        path.write_bytes(original)
    if failure is None:
        return {"outcome": "survived" if batches else "not executed", "test": ""}
    # A test that also fails on the unchanged code proves nothing.
    usual = next(batch[failure.test] for batch in batches if failure.test in batch)
    if first_failure(copy, {failure.test: usual}, float("inf")):
        raise RuntimeError(f"{failure.test} fails by itself on the unchanged code. Mend it first.")
    return {"outcome": "timed out" if failure.timed_out else "killed", "test": failure.test}


if __name__ == "__main__":
    main()
