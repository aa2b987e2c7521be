"""`lvpca oracle`: test a solver, a covariance estimator or a whole port, in any language."""

from __future__ import annotations

import re
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._base.progress import Progress, progress_display
from ._oracle_options import (
    MATRIX,
    MOMENTS,
    case_options,
    chosen_kind,
    counts,
    kind_options,
    moment_options,
    refuse,
    tolerance_options,
)

if TYPE_CHECKING:
    from ..testing import Case, Report

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_NEW_FOLDER = click.Path(file_okay=False, path_type=Path)
_TOL = {"solver": 1e-6, "moments": 1e-7, "pipeline": 2e-3}


@click.group("oracle")
def command() -> None:
    """Test a solver, a covariance estimator or a whole port, written in any language.

    \b
    lvpca oracle run --features lam -- Rscript solver.R
    lvpca oracle run --moments -- Rscript moments.R
    lvpca oracle run --pipeline -- Rscript port.R

    \b
    Or in steps:
    lvpca oracle cases --out cases
    (your solver reads cases/ and writes answers/NAME.csv)
    lvpca oracle check cases answers
    """


@command.command()
@click.option("--out", required=True, type=_NEW_FOLDER, help="The folder. Its cases are replaced.")
@kind_options
@case_options
@moment_options
@click.option(
    "--matrix", multiple=True, type=_FILE, help="Write your own matrix as a case instead."
)
@click.option(
    "--blocks", callback=counts, metavar="P,Q", help="With --matrix: the points of each variate."
)
@click.option("--alpha", default=0.0, help="With --matrix: the block penalty.")
@click.option("--lam", default=0.0, help="With --matrix: the entrywise penalty.")
@click.option(
    "--deflate", type=_FILE, help="With --matrix: earlier components, as orthonormal rows."
)
@click.option("--rank", default=1, help="With --matrix: the trace of H.")
def cases(out: Path, **options: Any) -> None:
    """Write cases and their right answers as CSV files."""
    from ..testing import pipeline_cases, write_cases
    from ..testing._moment_files import write_designs
    from ..testing._pipeline_files import write_pipeline_cases

    kind = chosen_kind(options)
    chosen: Any
    if kind == "pipeline":
        write_pipeline_cases(chosen := pipeline_cases(options["seed"]), out)
    elif kind == "moments":
        chosen = {f"design_{i}": design for i, design in enumerate(_designs(options), start=1)}
        write_designs(chosen, out)
    else:
        write_cases(chosen := _problems(options), out)
    count = f"{len(chosen)} case{'s' * (len(chosen) > 1)}"
    click.echo(f"Wrote {count} to {out}. {out / 'FORMAT.txt'} describes the files.")


def _designs(o: dict[str, Any]) -> list[Any]:
    from ..testing._moment_check import default_designs

    kinds = o["unbalanced"], o["gaps"], o["factors"]
    return default_designs(o["seed"], o["means"], not o["independent"], *kinds)


def _problems(options: dict[str, Any]) -> list[Case]:
    from lvpca_solvers import FantopeProblem

    from ..testing import Case
    from ..testing._catalogue import choose_cases
    from ..testing._numbers import read_numbers

    if not options["matrix"]:
        refuse("needs --matrix", *MATRIX)
    V = read_numbers(options["deflate"]) if options["deflate"] else None
    own = []
    for path in options["matrix"]:
        S, stated = read_numbers(path), {key: options[key] for key in ("alpha", "lam", "rank")}
        problem = FantopeProblem(S, options["blocks"] or [len(S)], deflate=V, **stated)
        own.append(Case(re.sub(r"[^\w.-]", "_", path.stem, flags=re.ASCII), problem))
    choices = {key: options[key] for key in ("features", "sizes", "seed", "weighted")}
    return choose_cases(own or None, **choices, penalty=None)[0]


@command.command()
@click.argument("folder", metavar="CASES", type=_FOLDER)
@click.argument("answers", required=False, type=_NEW_FOLDER)
@kind_options
@tolerance_options
def check(folder: Path, answers: Path | None, **options: Any) -> None:
    """Judge a folder of answers to the cases in CASES.

    ANSWERS, by default CASES/answers, holds one NAME.csv for each case: the matrix H, or only the
    components. With --pipeline it holds NAME/STAGE.csv. The exit status is 0 if the check passes,
    1 if an answer is wrong, missing or malformed, and 2 if the cases cannot be read.
    """
    from ..testing._exchange import check_answers
    from ..testing._index import kind_of
    from ..testing._judge import Limits
    from ..testing._moment_files import check_estimates
    from ..testing._pipeline_check import run_pipeline
    from ..testing._pipeline_files import read_pipeline_cases, read_stages

    kind, given = chosen_kind(options, kind_of(folder)), answers or folder / "answers"
    tol = _TOL[kind] if options["tol"] is None else options["tol"]
    report: Report
    if kind == "pipeline":
        stored = read_pipeline_cases(folder)
        report = run_pipeline(lambda case: read_stages(given / case.name), stored, tol)
    elif kind == "moments":
        report = check_estimates(folder, given, tol)
    else:
        limits = Limits.of(tol, options["feasibility_tol"], options["zeros"])
        report = check_answers(folder, given, limits)
    _finish(report, options["junit"])


@command.command(context_settings={"allow_interspersed_args": False})
@click.argument("words", metavar="-- COMMAND", nargs=-1, required=True)
@kind_options
@case_options
@moment_options
@click.option("--cases", "folder", type=_FOLDER, help="Use the cases in this folder instead.")
@click.option(
    "--timeout", type=float, help="Seconds for each case.  [default: 60; 600 with --pipeline]"
)
@tolerance_options
@click.option("--shrink/--no-shrink", default=True, help="Simplify the smallest failures.")
@click.option("--failures", type=_NEW_FOLDER, help="Write the failed cases to this folder.")
def run(words: tuple[str, ...], timeout: float | None, **options: Any) -> None:
    """Run COMMAND once for each case, and judge its answers.

    COMMAND gets two more arguments, or gets them in place of {cases} and {answers}: a folder with
    one case, laid out as by `lvpca oracle cases`, and the folder for its answer. It may exit with
    77 to skip the case. Any other error, a crash or a hang fails the case, with what it printed.

    The exit status is 0 if the check passes, 1 if not, and 2 if COMMAND cannot be started.
    """
    from ..testing._index import kind_of
    from ..testing._program import program

    kind = chosen_kind(options, kind_of(options["folder"]) if options["folder"] else "solver")
    if options["tol"] is None:
        options["tol"] = _TOL[kind]
    if timeout is None:
        timeout = 600 if kind == "pipeline" else 60
    runner = {"solver": _run_solver, "moments": _run_estimator, "pipeline": _run_port}[kind]
    shown = sys.stderr.isatty() and find_spec("tqdm") is not None
    with program(words, timeout) as tested, progress_display("Checking", shown) as progress:
        report = runner(tested, progress, **options)
    _finish(report, options["junit"])


def _run_solver(tested: Any, progress: Progress, **o: Any) -> Report:
    from ..testing import Case, read_cases, write_cases
    from ..testing._catalogue import choose_cases
    from ..testing._judge import Limits
    from ..testing._solver_check import run_cases

    if o["folder"] and o["failures"] and o["folder"].resolve() == o["failures"].resolve():
        raise click.UsageError("--failures would replace the list in --cases. Name another folder.")
    limits = Limits.of(o["tol"], o["feasibility_tol"], o["zeros"])
    given = read_cases(o["folder"]) if o["folder"] else None
    chosen, scope = choose_cases(given, o["features"], o["sizes"], o["seed"], o["weighted"], None)

    def attempt(case: Case) -> Any:
        if case in chosen:  # The others come from shrinking.
            progress((chosen.index(case) + 1) / len(chosen), case.name)
        return tested.judge(case, limits)

    report = run_cases(chosen, attempt, scope if o["shrink"] else None)
    if o["failures"] and report.failures:
        write_cases([Case(f.name, f.problem) for f in report.failures if f.problem], o["failures"])
    return report


def _run_estimator(tested: Any, progress: Progress, **o: Any) -> Report:
    from ..testing._moment_check import run_designs
    from ..testing._moment_files import read_designs

    if o["folder"]:
        refuse("does not go with --cases", "seed", *MOMENTS)
    designs = list(read_designs(o["folder"]).values()) if o["folder"] else _designs(o)

    def estimate(design: Any, data_sets: Any) -> Any:
        if design in designs:
            progress((designs.index(design) + 1) / len(designs), design.name)
        return tested.estimate(design, data_sets)

    return run_designs(estimate, designs, o["tol"], o["shrink"])


def _run_port(tested: Any, progress: Progress, **o: Any) -> Report:
    from ..testing import PipelineCase, pipeline_cases
    from ..testing._pipeline_check import run_pipeline
    from ..testing._pipeline_files import read_pipeline_cases

    chosen = read_pipeline_cases(o["folder"]) if o["folder"] else pipeline_cases(o["seed"])

    def fit(case: PipelineCase) -> Any:
        progress(chosen.index(case) / len(chosen), case.name)
        return tested.fit(case)

    return run_pipeline(fit, chosen, o["tol"])


def _finish(report: Report, junit: Path | None) -> None:
    from ..testing import _formats

    click.echo(_formats.text(report))
    if junit is not None:
        junit.parent.mkdir(parents=True, exist_ok=True)
        junit.write_bytes(_formats.junit(report))
    if not report.passed:
        raise SystemExit(1)
