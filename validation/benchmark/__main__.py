"""python -m validation.benchmark"""

import os
import platform
import sys
from pathlib import Path

import click
import numpy as np
import pandas as pd

from lvpca_ref.study._fingerprint import LOADED

from ..pages import ROOT, refresh_page, save_figure, write_atomically
from .cases import CASES, data_file
from .report import blocks, solvers_figure
from .timing import time_case

COLUMNS = ["unit", "seconds", "slowest", "jobs", "stopped", "certified", "solves", "fallbacks"]
COLUMNS += ["start_mebibytes", "mebibytes", "file_megabytes", "machine", "code"]


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)), metavar="[CASES]...")
@click.option("--save/--no-save", default=True, help="Refresh the results and the docs, or print.")
@click.option("--redraw", is_flag=True, help="Measure nothing; use the committed results.")
@click.option("--limit", type=click.FloatRange(0, min_open=True), help="Seconds allowed to a case.")
@click.option(
    "--root",
    default=ROOT,
    type=click.Path(file_okay=False, path_type=Path),
    help="The checkout whose results to refresh.",
)
def main(names: tuple[str, ...], save: bool, redraw: bool, limit: float | None, root: Path) -> None:
    """Time the named cases, or all. Run it on a machine that is doing nothing else.

    The cases are named in validation/results/speed.md; a solver goes with a size, such as
    admm-150. Those that are left out keep their saved figures.
    """
    path, rows = root / "validation" / "results" / "speed.csv", {}
    if path.exists() and (redraw or (save and names)):
        rows = pd.read_csv(path, index_col="case", dtype={"code": str}).to_dict("index")
    for name in () if redraw else names or CASES:
        case = CASES[name]
        if case.needs and data_file(case.needs) is None:
            print(f"Skipping {name}: $LVPCA_DATA/{case.needs} is missing.", file=sys.stderr)
            continue
        print(f"{name} ...", end=" ", file=sys.stderr, flush=True)
        rows[name] = time_case(name, limit or case.limit) | {"machine": _machine(), "code": LOADED}
        print(f"{rows[name]['seconds']:.3g} s", file=sys.stderr)
    if not rows:
        raise click.UsageError("There are no results. Measure at least one case.")

    ordered = {name: rows[name] for name in CASES if name in rows}
    results = pd.DataFrame.from_dict(ordered, orient="index").reindex(columns=COLUMNS)
    tables = blocks(results)
    print(*tables.values(), sep="\n\n")
    if save:
        write_atomically(path, results.to_csv(index_label="case"))
        refresh_page(path.with_suffix(".md"), tables)
        save_figure(solvers_figure(results), root, "speed.png")


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = models[0] if models else platform.processor() or platform.machine()
    versions = f"Python {platform.python_version()}, numpy {np.__version__}"
    return f"{processor} ({os.cpu_count()} cores, one used), {versions}"


if __name__ == "__main__":
    main()
