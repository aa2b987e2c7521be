"""`lvpca oracle`: test a solver or a covariance estimator that is written in any language."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from .._base.progress import progress_display
from ._options import together

if TYPE_CHECKING:
    from ..testing import Report

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_NEW_FOLDER = click.Path(file_okay=False, path_type=Path)


def _features(ctx: click.Context, option: click.Parameter, given: str | None) -> list[str] | None:
    if given is None:
        return None
    return [name.replace("-", "_") for name in re.findall(r"[^,\s]+", given) if name != "none"]


def _counts(ctx: click.Context, option: click.Parameter, given: str | None) -> Any:
    if given is None:
        return None
    if not re.fullmatch(r"\d+(\s*[,:-]\s*\d+)*[,:-]?", given):
        raise click.BadParameter("give whole numbers between commas, as in 2,50.")
    numbers = [int(text) if text else None for text in re.split(r"\s*[,:-]\s*", given)]
    return tuple(numbers if option.name == "sizes" else filter(None, numbers))


_case_options = together(
    click.option(
        "--features",
        callback=_features,
        metavar="A,B",
        help="What the solver handles, out of lam, alpha, deflate, unequal_blocks, extreme_scales "
        "and rank; or none.  [default: all but rank]",
    ),
    click.option(
        "--sizes",
        callback=_counts,
        metavar="MIN,MAX",
        help="The range of n that the solver handles, such as 2,50. '2,' has no upper limit.",
    ),
    click.option("--seed", default=0, type=click.IntRange(min=0), help="Chooses the random cases."),
    click.option("--weighted", is_flag=True, help="Give variates and points uneven weights."),
)
_tolerance_options = together(
    click.option(
        "--tol", default=1e-6, show_default=True, help="Largest relative gap, 1e-8 to 1e-2."
    ),
    click.option(
        "--feasibility-tol", type=float, help="Largest constraint violation.  [default: --tol]"
    ),
    click.option("--zeros", is_flag=True, help="Demand exact zeros where the optimum has them."),
    click.option(
        "--junit",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Also write the result to this file as JUnit XML.",
    ),
)


@click.group("oracle")
def command() -> None:
    """Test a solver written in any language.

    \b
    lvpca oracle run --features lam -- Rscript solver.R

    \b
    Or in steps:
    lvpca oracle cases --out cases
    (your solver reads cases/ and writes answers/NAME.csv)
    lvpca oracle check cases answers
    """


@command.command()
@click.option("--out", required=True, type=_NEW_FOLDER, help="The folder. Its cases are replaced.")
@_case_options
@click.option(
    "--matrix", multiple=True, type=_FILE, help="Write your own matrix as a case instead."
)
@click.option(
    "--blocks", callback=_counts, metavar="P,Q", help="With --matrix: the points of each variate."
)
@click.option("--alpha", default=0.0, help="With --matrix: the block penalty.")
@click.option("--lam", default=0.0, help="With --matrix: the entrywise penalty.")
@click.option(
    "--deflate", type=_FILE, help="With --matrix: earlier components, as orthonormal rows."
)
@click.option("--rank", default=1, help="With --matrix: the trace of H.")
def cases(out: Path, matrix: tuple[Path, ...], **options: Any) -> None:
    """Write problems and their certified bounds as CSV files."""
    from lvpca_solvers import FantopeProblem

    from ..testing import Case, write_cases
    from ..testing._catalogue import choose_cases
    from ..testing._numbers import read_numbers

    if not matrix:
        _refuse("needs --matrix", "blocks", "alpha", "lam", "deflate", "rank")
    V = read_numbers(options["deflate"]) if options["deflate"] else None
    own = []
    for path in matrix:
        S, stated = read_numbers(path), {key: options[key] for key in ("alpha", "lam", "rank")}
        problem = FantopeProblem(S, options["blocks"] or [len(S)], deflate=V, **stated)
        own.append(Case(re.sub(r"[^\w.-]", "_", path.stem, flags=re.ASCII), problem))
    choices = {key: options[key] for key in ("features", "sizes", "seed", "weighted")}
    chosen = choose_cases(own or None, **choices, penalty=None)[0]
    write_cases(chosen, out)
    count = f"{len(chosen)} case{'s' * (len(chosen) > 1)}"
    click.echo(f"Wrote {count} to {out}. {out / 'FORMAT.txt'} describes the files.")


@command.command()
@click.argument("folder", metavar="CASES", type=_FOLDER)
@click.argument("answers", required=False, type=_NEW_FOLDER)
@_tolerance_options
def check(folder: Path, answers: Path | None, junit: Path | None, **limits: Any) -> None:
    """Judge a folder of answers to the cases in CASES.

    ANSWERS, by default CASES/answers, holds one NAME.csv for each case: the matrix H, or only the
    components. The exit status is 0 if the check passes, 1 if an answer is wrong, missing or
    malformed, and 2 if the cases cannot be read.
    """
    from ..testing._exchange import check_answers
    from ..testing._judge import Limits

    _finish(check_answers(folder, answers or folder / "answers", Limits.of(**limits)), junit)


@command.command(context_settings={"allow_interspersed_args": False})
@click.argument("words", metavar="-- COMMAND", nargs=-1, required=True)
@_case_options
@click.option("--cases", "folder", type=_FOLDER, help="Use the cases in this folder instead.")
@click.option("--timeout", default=60.0, show_default=True, help="Seconds for each case.")
@_tolerance_options
@click.option("--shrink/--no-shrink", default=True, help="Simplify the smallest failures.")
@click.option("--failures", type=_NEW_FOLDER, help="Write the failed cases to this folder.")
@click.option("--moments", is_flag=True, help="Test a covariance estimator; --tol is then 1e-7.")
@click.option(
    "--means",
    default="replicate",
    type=click.Choice(["replicate", "common", "zero"]),
    help="With --moments: the fixed effects that the estimator removes.",
)
@click.option("--independent", is_flag=True, help="The estimator assumes independent replicates.")
@click.option("--unbalanced", is_flag=True, help="The estimator handles absent curves.")
@click.option("--gaps", is_flag=True, help="The estimator handles missing points.")
@click.option("--factors", is_flag=True, help="The estimator handles nested and crossed designs.")
def run(words: tuple[str, ...], timeout: float, moments: bool, **options: Any) -> None:
    """Run COMMAND once for each case, and judge its answers.

    COMMAND gets two more arguments, or gets them in place of {cases} and {answers}: a folder with
    one case, laid out as by `lvpca oracle cases`, and the folder for its NAME.csv. It may exit with
    77 to skip the case. Any other error, a crash or a hang fails the case, with what it printed.

    The exit status is 0 if the check passes, 1 if not, and 2 if COMMAND cannot be started.
    """
    from ..testing._program import program

    with program(words, timeout) as tested:
        report = (_run_estimator if moments else _run_solver)(tested, **options)
    _finish(report, options["junit"])


def _run_solver(tested: Any, **o: Any) -> Report:
    from ..testing import Case, read_cases, write_cases
    from ..testing._catalogue import choose_cases
    from ..testing._judge import Limits
    from ..testing._solver_check import run_cases

    _refuse("needs --moments", "means", "independent", "unbalanced", "gaps", "factors")
    if o["folder"] and o["failures"] and o["folder"].resolve() == o["failures"].resolve():
        raise click.UsageError("--failures would replace the list in --cases. Name another folder.")
    limits = Limits.of(o["tol"], o["feasibility_tol"], o["zeros"])
    given = read_cases(o["folder"]) if o["folder"] else None
    chosen, scope = choose_cases(given, o["features"], o["sizes"], o["seed"], o["weighted"], None)
    with progress_display("Checking", shown=sys.stderr.isatty()) as progress:

        def attempt(case: Case) -> Any:
            if case in chosen:  # The others come from shrinking.
                progress((chosen.index(case) + 1) / len(chosen), case.name)
            return tested.judge(case, limits)

        report = run_cases(chosen, attempt, scope if o["shrink"] else None)
    if o["failures"] and report.failures:
        write_cases([Case(f.name, f.problem) for f in report.failures if f.problem], o["failures"])
    return report


def _run_estimator(tested: Any, **o: Any) -> Report:
    from ..testing._moment_check import default_designs, run_designs

    for_solvers = "features", "sizes", "weighted", "folder", "feasibility_tol", "zeros", "failures"
    _refuse("does not go with --moments", *for_solvers)
    kinds = o["unbalanced"], o["gaps"], o["factors"]
    designs = default_designs(o["seed"], o["means"], not o["independent"], *kinds)
    return run_designs(tested.estimate, designs, o["tol"] if _given("tol") else 1e-7, o["shrink"])


def _given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT


def _refuse(why: str, *names: str) -> None:
    for option in click.get_current_context().command.params:
        if option.name in names and _given(option.name):
            raise click.UsageError(f"{option.opts[0]} {why}.")


def _finish(report: Report, junit: Path | None) -> None:
    from ..testing import _formats

    click.echo(_formats.text(report))
    if junit is not None:
        junit.parent.mkdir(parents=True, exist_ok=True)
        junit.write_bytes(_formats.junit(report))
    if not report.passed:
        raise SystemExit(1)
