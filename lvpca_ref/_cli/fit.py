"""`lvpca fit`: fit the curves in a file, and write a folder of results."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import _values
from ._input import PREPARATION, load_input, preparation_options, reading_options
from ._options import together
from ._terminal import held_warnings, print_summary, progress_bar

if TYPE_CHECKING:
    from .._data.curves import Curves
    from .._inference.resampling import Bootstrap
    from .._model.estimator import LVPCA

option = click.option


def _per_level(*names: str, metavar: str = "VALUES", help: str) -> Any:
    return option(*names, metavar=metavar, multiple=True, callback=_values.per_level, help=help)


def _resolution(ctx: click.Context, option: click.Parameter, given: str | None) -> int | str | None:
    if given is None or given in ("auto", "full"):
        return given
    if not given.isdecimal():
        raise click.BadParameter(f"{given!r} is not auto, full or a whole number.")
    return int(given)


# These options have no defaults of their own, so that those of LVPCA apply.
_model_options = together(
    option(
        "--levels",
        metavar="FORMULA",
        help='Random terms: "subject/session", "a + b", "(1 + dose | subject)".',
    ),
    option(
        "--mean",
        metavar="FORMULA",
        help='Fixed terms: "group * electrode + age". factor(x) takes numbers as labels.',
    ),
    option(
        "--reference",
        metavar="COLUMN=LABEL",
        multiple=True,
        help="The label that a factor's others are compared with. Can be repeated.",
    ),
    option("--periodic", is_flag=True, default=None, help="Time wraps around, as in a day."),
    _per_level(
        "--components",
        "n_components",
        metavar="COUNT",
        help="The number of components for each level.  [default: chosen by --fve]",
    ),
    option(
        "--fve",
        type=float,
        help="The share of each level's variance to explain.  [default: up to 0.75, with only "
        "the components that are expected to reproduce in other subjects; 0.75 with --recipe "
        "paper or authors]",
    ),
    _per_level("--gamma", help="The roughness penalty.  [default: tuned]"),
    _per_level("--alpha", help="The penalty that drops whole variates.  [default: tuned]"),
    _per_level("--lam", "--lambda", help="The penalty that drops points.  [default: tuned]"),
    option(
        "--select",
        metavar="cv|rfve",
        help="cv estimates the eigenfunctions: by cross-validation with --recipe paper or "
        "authors, while the default recipe cross-validates nothing. rfve finds localized "
        "components, with the large penalties that --rfve allows.  [default: cv]",
    ),
    option(
        "--rfve",
        type=float,
        help="With --select rfve, the share of its unpenalized variance that a component must "
        "keep.  [default: 0.7]",
    ),
    option("--folds", "n_folds", type=int, help="Folds, if tuning cross-validates.  [default: 5]"),
    option(
        "--rho",
        metavar="estimate|independent|FILE",
        help="The correlation between replicates.  [default: estimate; independent with --levels, "
        "--days or very unbalanced visits]",
    ),
    option(
        "--delta",
        type=float,
        help="The share of pairs of replicates that are assumed uncorrelated.  [default: 0.2]",
    ),
    option(
        "--replicate-means/--no-replicate-means",
        default=None,
        help="A mean for each replicate (the default), or one for all, as suits visits.",
    ),
    option(
        "--sampling",
        metavar="dense|sparse",
        help="Use sparse, with --points, if each curve has only a few times.  [default: dense]",
    ),
    option(
        "--variate-weights",
        metavar="A=1,B=2",
        callback=_values.named_numbers,
        help="Multiply alpha's penalty on these variates.",
    ),
    option("--point-weights", metavar="FILE", help="Multiply lam's penalty point by point."),
    option("--roughness", metavar="FILE", help="Your own roughness matrix."),
    option(
        "--resolution",
        metavar="auto|full|COUNT",
        callback=_resolution,
        help="The grid on which the components are estimated: a count is the bins for each "
        "variate. They are always written on the data's own grid.  [default: auto]",
    ),
    option("--tol", type=float, help="The relative duality gap to reach.  [default: 1e-6]"),
    option("--max-points", type=int, help="The largest total number of points to accept."),
)
run_options = together(
    option(
        "--recipe",
        metavar="recommended|paper|authors",
        help="recommended departs from the paper, and refits on a support that a heuristic chose. "
        "paper is the published method, and the reference. authors is paper with the grids and "
        "rules of the authors' package.  [default: recommended]",
    ),
    option("--solver", metavar="fast|admm|cvxpy", help="Affects speed only.  [default: fast]"),
    option("--jobs", "--n-jobs", "n_jobs", type=int, help="Parallel workers; -1 for all cores."),
    option("--quiet", "-q", is_flag=True, help="Show no progress."),
)


@click.command("fit", short_help="Fit the curves in a file.")
@click.argument("data", type=click.Path(path_type=Path))
@option("--out", metavar="DIR", help="The folder for the results.  [required]")
@option("--dry-run", is_flag=True, help="Show what was read, and stop. It needs no --out.")
@reading_options
@preparation_options
@_model_options
@option(
    "--bootstrap",
    "n_resamples",
    metavar="COUNT",
    type=click.IntRange(min=2),
    help="Refit on this many random halves of the data, such as 200, for bands and intervals.",
)
@option("--seed", "--random-state", "random_state", type=int, help="The random seed.  [default: 0]")
@run_options
def command(
    data: Path, out: str | None, dry_run: bool, quiet: bool, n_resamples: int | None, **options: Any
) -> None:
    """Fit the curves in DATA, and write components, scores and a report.

    DATA is a long or wide table or an array: csv, txt, xlsx, ods, Parquet, RData, rds, mat, dta,
    sav, sas7bdat, npy, npz. Columns with usual names are found without flags.

    \b
    --components, --gamma, --alpha and --lam take:
      0.5                  one value
      0.5,0.2,0.1          a penalty for each component
      grid:0,0.1,1         a penalty's candidates for tuning
      subject=0.5          any of these for one level, named as in the results
    """
    from .._model.estimator import LVPCA
    from ..io._folder import check_folder, staged
    from ..io._results import write_files

    if out is not None:
        check_folder(out)
    elif not dry_run:
        raise click.UsageError("Missing option '--out'.")
    with held_warnings() as notes:
        loaded = load_input(data, options)
        curves = loaded.curves
        model = LVPCA(**loaded.arguments, **_for_visits(curves, loaded.arguments))
    if dry_run or not quiet:  # Standard output stays empty unless there is a result.
        click.echo(loaded.description, err=not dry_run)
    if dry_run or out is None:
        return

    with progress_bar(quiet) as progress:
        model.fit(curves, progress=progress)
    # The report and the saved model then include the notes from reading.
    model.notes_ = (*notes, *loaded.notes, *model.notes_)
    bands = None if n_resamples is None else _resample(model, curves, n_resamples, quiet)
    with staged(out) as draft:
        (draft / PREPARATION).write_text(loaded.preparation.to_json())
        summary = write_files(model, curves, draft, loaded.origin, bands)
    if quiet:
        click.echo(loaded.description)
    print_summary(summary)
    click.echo(f"\nThe results are written. Start with {Path(out, 'report.html')}")


def _for_visits(curves: Curves, given: dict[str, Any]) -> dict[str, Any]:
    """Choose one mean and independence if the replicates are visits too unbalanced for more.

    Visits are recognized by numbered labels of which many are absent. Electrodes never count as
    visits, so that a rare or misspelt one still raises an error.
    """
    from .._base.notices import notify
    from .._data.arrangement import as_array
    from ..eeg._electrodes import is_montage

    if {"rho", "delta", "replicate_means", "levels"} & set(given):
        return {}
    curves = as_array(curves)
    seen, labels = curves.observed[curves.observed.any(axis=1)].astype(float), curves.replicates
    numbered = sum(any(map(str.isdigit, label)) for label in labels) >= len(labels) / 2
    if len(seen) < 2 or seen.mean() > 0.8 or not numbered or is_montage(labels):
        return {}
    if (seen.T @ seen).min() >= 2:
        return {}
    counts = seen.sum(axis=0)
    notify(
        "The replicates are taken as visits, with one mean for all and no correlation. Subjects "
        f"have {seen.sum(axis=1).min():.0f} to {seen.sum(axis=1).max():.0f} of them, and replicate "
        f"{labels[counts.argmin()]!r} occurs in only {counts.min():.0f}, so a mean for each and "
        "rho cannot be estimated. Give --rho independent --no-replicate-means for the same fit "
        "without this warning."
    )
    return {"rho": "independent", "replicate_means": False}


def _resample(model: LVPCA, curves: Curves, count: int, quiet: bool) -> Bootstrap:
    from .._inference.resampling import bootstrap

    shared = {"n_jobs": model.n_jobs, "random_state": model.random_state}
    with progress_bar(quiet, "Resampling") as progress:
        return bootstrap(model, curves, count, progress=progress, verbose=False, **shared)
