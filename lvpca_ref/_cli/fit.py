"""`lvpca fit`: a file of curves in, a folder of results out."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import _values
from ._options import file_options, together
from ._terminal import held_warnings, print_summary, progress_bar

if TYPE_CHECKING:
    from .._data.curves import Curves

option = click.option

# The arguments of read_curves.
_READING = (
    *("subject", "replicate", "variate", "time", "value", "variates", "shape", "n_points"),
    *("sheet", "encoding", "decimal"),
)
_input_options = together(
    option("--subject", metavar="COLUMN", help="The column of subjects."),
    option("--replicate", metavar="COLUMN", help="The column of electrodes or visits, or none."),
    option("--variate", metavar="COLUMN", help="The column of bands or tracts, or none."),
    option("--time", metavar="COLUMN", help="A long table's column of times."),
    option(
        "--value",
        metavar="COLUMN",
        multiple=True,
        help="A long table's column of values. Repeat it if each variate has its own.",
    ),
    option("--variates", metavar="A,B", callback=_values.names, help="Use only these variates."),
    option(
        "--shape",
        metavar="N,J,M,P",
        callback=_values.shape,
        help="Subjects, replicates, variates and points of a file that holds only numbers.",
    ),
    file_options,
    option(
        "--points",
        "n_points",
        metavar="COUNT",
        type=click.IntRange(min=2),
        help="Put curves with their own times on a common grid of this many points.",
    ),
    option(
        "--bin",
        "n_bins",
        metavar="COUNT",
        type=click.IntRange(min=1),
        help="Average neighbouring points, down to this many for each variate.",
    ),
    option("--standardize", is_flag=True, help="Scale the variates to equal variance."),
)


def _per_level(*names: str, metavar: str = "VALUES", help: str) -> Any:
    return option(*names, metavar=metavar, multiple=True, callback=_values.per_level, help=help)


# No defaults here: what is not given is left to LVPCA.
_model_options = together(
    _per_level(
        "--components", "n_components", metavar="COUNT", help="For each level.  [default: by --fve]"
    ),
    option("--fve", type=float, help="The share of variance to explain.  [default: 0.75]"),
    _per_level("--gamma", help="The roughness penalty.  [default: tuned]"),
    _per_level("--alpha", help="The penalty that drops whole variates.  [default: tuned]"),
    _per_level("--lam", "--lambda", help="The penalty that drops points.  [default: tuned]"),
    option("--select", metavar="cv|rfve", help="How alpha and lam are tuned.  [default: cv]"),
    option("--rfve", type=float, help="The share of FVE that rfve keeps.  [default: 0.7]"),
    option("--folds", "n_folds", type=int, help="Cross-validation folds.  [default: 5]"),
    option(
        "--rho",
        metavar="independent|FILE",
        help="The correlation between replicates.  [default: estimated]",
    ),
    option("--delta", type=float, help="The share of pairs that are uncorrelated.  [default: 0.2]"),
    option(
        "--replicate-means/--no-replicate-means",
        default=None,
        help="A mean for each replicate (the default), or one for all, as suits visits.",
    ),
    option(
        "--sampling",
        metavar="dense|sparse",
        help="Use sparse, with --points, for a handful of times a curve.  [default: dense]",
    ),
    option(
        "--variate-weights",
        metavar="A=1,B=2",
        callback=_values.named_numbers,
        help="Multiply alpha's penalty on these variates.",
    ),
    option("--point-weights", metavar="FILE", help="Multiply lam's penalty point by point."),
    option("--roughness", metavar="FILE", help="Your own roughness matrix."),
    option("--tol", type=float, help="The duality gap that certifies.  [default: 1e-6]"),
    option("--max-points", type=int, help="Raise the limit on the points of all variates."),
)
run_options = together(
    option("--recipe", metavar="recommended|paper", help="The method.  [default: recommended]"),
    option("--solver", metavar="fast|admm|cvxpy", help="Affects speed only.  [default: fast]"),
    option("--jobs", "--n-jobs", "n_jobs", type=int, help="Parallel workers; -1 for all cores."),
    option("--quiet", "-q", is_flag=True, help="Show no progress."),
)


@click.command("fit", short_help="Fit the curves in a file.")
@click.argument("data", type=click.Path(path_type=Path))
@option("--out", required=True, metavar="DIR", help="The folder for the results.")
@_input_options
@_model_options
@option("--seed", "--random-state", "random_state", type=int, help="Of the folds.  [default: 0]")
@run_options
def command(
    data: Path, out: str, n_bins: int | None, standardize: bool, quiet: bool, **options: Any
) -> None:
    """Fit the curves in DATA, and write components, scores and a report.

    DATA is a long or wide table (csv, tsv, txt, xlsx, RData) or an array (npy, npz, mat).
    Columns with usual names are found without flags.

    \b
    --components, --gamma, --alpha and --lam take:
      0.5                  one value
      0.5,0.2,0.1          a penalty for each component
      grid:0,0.1,1         a penalty's candidates for tuning
      subject=0.5          any of these for one level, or replicate=
    """
    from .._model.estimator import LVPCA
    from ..io import read_curves
    from ..io._folder import check_folder, staged
    from ..io._results import write_files

    check_folder(out)
    given = {name: value for name, value in options.items() if value not in (None, ())}
    reading = {name: given.pop(name) for name in _READING if name in given}
    if "n_points" in reading and given.get("sampling") == "sparse":
        reading["align"] = "nearest"

    with held_warnings() as notes:
        curves = read_curves(data, **reading)
        origin: dict[str, Any] = {"file": data.name, **reading}
        if n_bins is not None:
            curves, origin["bin"] = curves.bin(n_bins), n_bins
        if standardize:
            raw, curves = curves, curves.standardize()
            origin["divided_by"] = _divisors(raw, curves)
        model = LVPCA(**{**given, **_arrays_for(curves, given)})

    with progress_bar(quiet) as progress:
        model.fit(curves, progress=progress)
    if n_bins is not None:
        notes.append(f"Neighbouring points were averaged, down to {n_bins} for each variate.")
    if standardize:
        divisors = ", ".join(f"{name} by {by:.6g}" for name, by in origin["divided_by"].items())
        notes.append(f"To give the variates equal variance, they were divided: {divisors}.")
    model.notes_ = (*notes, *model.notes_)  # So that the report and the saved model carry them.
    with staged(out) as draft:
        summary = write_files(model, curves, draft, origin)
    print_summary(summary)
    click.echo(f"\nThe results are written. Start with {Path(out, 'report.html')}")


def _arrays_for(curves: Curves, given: dict[str, Any]) -> dict[str, Any]:
    """The arguments that come from a file or by name, in the order of the curves."""
    from ..io._matrices import read_matrix, read_vector

    arrays: dict[str, Any] = {}
    if (rho := given.get("rho", "independent")) != "independent":
        if not Path(rho).exists():
            raise ValueError(f"--rho must be 'independent' or a file, and there is no file {rho}.")
        arrays["rho"] = read_matrix(rho, curves.replicates)
    if "roughness" in given:
        arrays["roughness"] = read_matrix(given["roughness"], sum(curves.block_sizes))
    if "point_weights" in given:
        arrays["point_weights"] = read_vector(given["point_weights"], sum(curves.block_sizes))
    if weights := given.get("variate_weights"):
        if unknown := sorted(set(weights) - set(curves.variates)):
            raise ValueError(
                f"--variate-weights names {unknown}, but the variates are {list(curves.variates)}."
            )
        arrays["variate_weights"] = [weights.get(name, 1.0) for name in curves.variates]
    return arrays


def _divisors(raw: Curves, scaled: Curves) -> dict[str, float]:
    """New data must be divided by the same numbers before the saved model can score it."""
    import numpy as np

    from .._data.grid import block_slices

    def size(curves: Curves, block: slice) -> float:
        return float(np.nanmax(np.abs(curves.values[..., block])))

    blocks = zip(raw.variates, block_slices(raw.block_sizes), strict=True)
    return {name: size(raw, block) / size(scaled, block) for name, block in blocks}
