"""Define and apply the options for reading and preparing a file of curves."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import _values
from ._options import file_options, together

if TYPE_CHECKING:
    from .._data.curves import Curves
    from .._data.preparation import Preparation

option = click.option
PREPARATION = "preparation.json"

# The arguments of read_curves.
READING = (
    *("subject", "replicate", "variate", "time", "value", "variates", "shape", "n_points"),
    *("sheet", "encoding", "decimal", "exclude", "average", "days", "axes", "date_format"),
    *("missing", "nonwear", "min_wear", "day_start", "time_zone", "rate", "first_time"),
)


def _exclusions(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
    """Read `S07` or `subject=S07,trial=2`."""
    found = []
    for text in given:
        parts = re.split(r",(?=[^,=]+=)", text if "=" in text else f"subject={text}")
        pairs = [part.partition("=") for part in parts]
        labels = {column.strip(): label.strip() for column, _, label in pairs}
        if len(labels) < len(pairs) or not all([*labels, *labels.values()]):
            raise click.BadParameter(
                f"cannot use {text!r}. Name each column once, as in subject=S07,trial=2, and "
                "repeat --exclude for further curves."
            )
        found.append(labels)
    return tuple(found)


reading_options = together(
    option("--subject", metavar="COLUMN", help="The column of subjects."),
    option("--replicate", metavar="COLUMN", help="The column of electrodes or visits, or 'none'."),
    option("--variate", metavar="COLUMN", help="The column of bands or tracts, or 'none'."),
    option("--time", metavar="COLUMN", help="A long table's column of times."),
    option(
        "--value",
        metavar="COLUMN",
        multiple=True,
        help="A long table's column of values. Repeat it if each variate has its own.",
    ),
    option(
        "--shape",
        metavar="N,J,M,P",
        callback=_values.shape,
        help="Subjects, replicates, variates and points of a file that holds only numbers.",
    ),
    option(
        "--axes",
        metavar="A,B,C",
        callback=_values.names,
        help="An array's axes in order, as in time,subject,variate.",
    ),
    file_options,
    option("--date-format", metavar="%d/%m/%Y", help="The format of ambiguous dates."),
    option("--time-zone", metavar="NAME", help="Put time stamps on this clock: Europe/Paris."),
    option("--rate", metavar="RATE", help="Times for numbered points: 250 (Hz), 1/min or 1/30s."),
    option("--first-time", metavar="TIME", help="With --rate, the first point's: -200ms or 04:00."),
    option(
        "--missing",
        metavar="CODE",
        multiple=True,
        help="A value that means missing, such as -999. Can be repeated.",
    ),
    option("--nonwear", metavar="90min", help="Runs of zeros at least this long are missing."),
    option("--min-wear", metavar="10h", help="Leave out curves or days with less data than this."),
    option("--average", is_flag=True, default=None, help="Average rows with the same labels."),
    option(
        "--exclude",
        metavar="COLUMN=LABEL",
        multiple=True,
        callback=_exclusions,
        help="Leave out curves: S07, channel=X or subject=S07,trial=2. Can be repeated.",
    ),
)
preparation_options = together(
    option("--days", is_flag=True, default=None, help="Cut each series of time stamps into days."),
    option("--day-start", metavar="HOUR", help="With --days, when a day begins.  [default: 0]"),
    option(
        "--variates",
        metavar="A,B",
        callback=_values.names,
        help="Use only these variates, in this order.",
    ),
    option(
        "--points",
        "n_points",
        metavar="COUNT",
        type=click.IntRange(min=2),
        help="Put curves observed at different times on a common grid of this many points.",
    ),
    option(
        "--bin",
        "n_bins",
        metavar="COUNT",
        type=click.IntRange(min=1),
        help="Average neighbouring points, down to this many for each variate.",
    ),
    option("--standardize", is_flag=True, default=None, help="Give the variates equal variance."),
)


@dataclass(frozen=True)
class Input:
    """Curves that are ready to fit, how they were made, and the arguments for `LVPCA`."""

    curves: Curves
    origin: dict[str, Any]
    preparation: Preparation
    description: str  # What was read.
    notes: list[str]
    arguments: dict[str, Any]


def load_input(data: Path, options: dict[str, Any]) -> Input:
    """Read and prepare `data`. The remaining options become arguments of `LVPCA`."""
    from .._data import preparation, variates
    from ..io._account import Account, describe
    from ..io._curves import load_curves
    from ..io._reading import Reading

    given = {name: value for name, value in options.items() if value not in (None, ())}
    reading = {name: given.pop(name) for name in READING if name in given}
    if "n_points" in reading and given.get("sampling") == "sparse":
        reading["align"] = "nearest"
    if "levels" in given or "mean" in given:
        reading["factors"] = formula_columns(given)
    if reading.get("days") and "levels" not in given:
        # Days are numbered within each subject, so a mean or a correlation by day has no meaning.
        given = {"rho": "independent", "replicate_means": False} | given

    done, n_bins = preparation.Preparation(), given.pop("n_bins", None)
    how = Reading(**reading, labels=_label_columns(given), n_bins=n_bins)
    curves = load_curves(data, how, done, account := Account())
    description, notes = describe(data.name, curves, account), account.notes
    done.labels = _labels(curves)
    origin: dict[str, Any] = {"file": data.name, **reading}
    if references := given.pop("reference", None):
        curves, origin["reference"] = _with_references(curves, references, given), references
    if left_out := reading.get("exclude"):
        listed = (", ".join(f"{key} {label!r}" for key, label in one.items()) for one in left_out)
        notes.append(f"Left out on request: {'; '.join(listed)}.")
    if reading.get("average"):
        notes.append("Rows with the same labels and time were averaged.")
    if reading.get("days"):
        start = f"hour {how.start_hour:g}" if how.start_hour else "midnight"
        notes.append(f"Each series was cut into days at {start}. Time is the hour of the day.")
    if n_bins:
        done.binnings, origin["bin"] = variates.find_binnings(curves._by_variate(), n_bins), n_bins
        curves = curves._binned(done.binnings)
        notes.append(f"Neighbouring points were averaged, down to {n_bins} for each variate.")
    if given.pop("standardize", False):
        done.divisors = origin["divided_by"] = variates.standard_deviations(curves._by_variate())
        curves = curves._divided(done.divisors)
        divisors = ", ".join(f"{name} by {by:.6g}" for name, by in origin["divided_by"].items())
        notes.append(f"To give the variates equal variance, they were divided: {divisors}.")
    return Input(curves, origin, done, description, notes, {**given, **_arrays_for(curves, given)})


def _label_columns(arguments: dict[str, Any]) -> list[str]:
    """The columns that the formulas take only as labels: to group curves, or in factor()."""
    from .._data.formula import parse

    others: set[str] = set()
    if arguments.get("mean") is not None:
        mean = parse(arguments["mean"], "mean")
        others = {name for term in mean.terms for name in term} - mean.factors
    if arguments.get("levels") is not None:
        slopes = parse(arguments["levels"], "levels").slopes
        others |= {name for each in slopes for name in each.covariates}
    return [name for name in formula_columns(arguments) if name not in others]


def _labels(curves: Curves) -> dict[str, list[str]]:
    """The labels of each column that is text, under its role if it has one."""
    from .._base.labels import coded_labels

    role_of, design = {column: role for role, column in curves.roles.items()}, curves.design
    columns = [name for name in design if design[name].dtype.kind not in "iuf"]
    return {role_of.get(name, name): coded_labels(design[name])[1] for name in columns}


def formula_columns(arguments: dict[str, Any]) -> list[str]:
    """The columns that `levels` and `mean` name."""
    from .._data.formula import columns_of

    given = [name for name in ("levels", "mean") if arguments.get(name) is not None]
    return list(dict.fromkeys(x for name in given for x in columns_of(arguments[name], name)))


def _with_references(curves: Curves, references: Sequence[str], given: dict[str, Any]) -> Curves:
    """Make each named column a categorical with its reference first."""
    import pandas as pd

    from .._base.labels import label_text
    from .._data.covariates import labels_of

    table, named = curves.design, formula_columns({"mean": given.get("mean")})
    for name, _, label in (map(str.strip, text.partition("=")) for text in references):
        if name not in named or not label:
            raise ValueError(
                f"--reference takes a column of --mean with a label, as in group=control. It got "
                f"{name!r}, and --mean has the columns {named}."
            )
        if (column := name if name in table else curves.roles.get(name)) is None:
            continue  # The fit refuses the unknown column.
        labels = labels_of(table[column], as_labels=True)
        if label not in labels:
            raise ValueError(
                f"--reference: {name} has no label {label!r}, but {list(labels)[:12]}."
            )
        order = [label, *(other for other in labels if other != label)]
        table[column] = pd.Categorical(table[column].map(label_text), order)
    return curves._replace(_table=table)


def _arrays_for(curves: Curves, given: dict[str, Any]) -> dict[str, Any]:
    """Read the matrices and weights that the options name, in the order of the curves' labels."""
    from ..io._matrices import read_matrix, read_vector

    arrays: dict[str, Any] = {}
    if (rho := given.get("rho", "estimate")) not in ("independent", "estimate"):
        if not Path(rho).exists():
            raise ValueError(
                f"--rho must be 'estimate', 'independent' or a file, and there is no file {rho}."
            )
        arrays["rho"] = read_matrix(rho, curves.replicates)
    if "roughness" in given:
        arrays["roughness"] = read_matrix(given["roughness"], curves)
    if "point_weights" in given:
        arrays["point_weights"] = read_vector(given["point_weights"], curves)
    if weights := given.get("variate_weights"):
        if unknown := sorted(set(weights) - set(curves.variates)):
            raise ValueError(
                f"--variate-weights names {unknown}, but the variates are {list(curves.variates)}."
            )
        arrays["variate_weights"] = [weights.get(name, 1.0) for name in curves.variates]
    return arrays
