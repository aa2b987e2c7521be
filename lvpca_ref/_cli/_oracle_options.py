"""The options of `lvpca oracle`, and which of them go with each kind of check."""

import re
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ._options import together

MATRIX = ("blocks", "alpha", "lam", "deflate", "rank")
MOMENTS = ("means", "independent", "unbalanced", "gaps", "factors")
_SOLVER = (
    "features",
    "sizes",
    "weighted",
    "feasibility_tol",
    "zeros",
    "failures",
    "matrix",
    *MATRIX,
)


def _features(ctx: click.Context, option: click.Parameter, given: str | None) -> list[str] | None:
    if given is None:
        return None
    return [name.replace("-", "_") for name in re.findall(r"[^,\s]+", given) if name != "none"]


def counts(ctx: click.Context, option: click.Parameter, given: str | None) -> Any:
    if given is None:
        return None
    if not re.fullmatch(r"\d+(\s*[,:-]\s*\d+)*[,:-]?", given):
        raise click.BadParameter("give whole numbers between commas, as in 2,50.")
    numbers = [int(text) if text else None for text in re.split(r"\s*[,:-]\s*", given)]
    return tuple(numbers if option.name == "sizes" else filter(None, numbers))


case_options = together(
    click.option(
        "--features",
        callback=_features,
        metavar="A,B",
        help="What the solver handles, out of lam, alpha, deflate, unequal_blocks, "
        "one_point_variates, extreme_scales and rank; or none.  [default: all but rank]",
    ),
    click.option(
        "--sizes",
        callback=counts,
        metavar="MIN,MAX",
        help="The range of n that the solver handles, such as 2,50. '2,' has no upper limit.",
    ),
    click.option("--seed", default=0, type=click.IntRange(min=0), help="Chooses the random cases."),
    click.option("--weighted", is_flag=True, help="Give variates and points uneven weights."),
)
tolerance_options = together(
    click.option(
        "--tol",
        type=float,
        help="Largest relative gap of a solver [1e-6], bias under --moments [1e-7], or error "
        "of a solved stage under --pipeline [2e-3].",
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
kind_options = together(
    click.option("--pipeline", is_flag=True, help="Test a port of the whole method, by stages."),
    click.option("--moments", is_flag=True, help="Test a covariance estimator."),
)
moment_options = together(
    click.option(
        "--means",
        default="replicate",
        type=click.Choice(["replicate", "common", "zero"]),
        help="With --moments: the fixed effects that the estimator removes.",
    ),
    click.option(
        "--independent", is_flag=True, help="The estimator assumes independent replicates."
    ),
    click.option("--unbalanced", is_flag=True, help="The estimator handles absent curves."),
    click.option("--gaps", is_flag=True, help="The estimator handles missing points."),
    click.option(
        "--factors", is_flag=True, help="The estimator handles nested and crossed designs."
    ),
)


def chosen_kind(options: dict[str, Any], default: str = "solver") -> str:
    """Which kind of check the flags ask for. Refuses the options of another kind."""
    if options["pipeline"]:
        refuse("does not go with --pipeline", "moments")
    kind = "pipeline" if options["pipeline"] else "moments" if options["moments"] else default
    if kind != "solver":
        refuse(f"does not go with --{kind}", *_SOLVER)
    if kind != "moments":
        refuse("needs --moments", *MOMENTS)
    return kind


def refuse(why: str, *names: str) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if option.name in names and source is not ParameterSource.DEFAULT:
            raise click.UsageError(f"{option.opts[0]} {why}.")
