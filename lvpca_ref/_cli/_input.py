"""The options that say how a file of curves is read and prepared, and what they do."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import _values
from ._options import file_options, together

if TYPE_CHECKING:
    from .._data.curves import Curves

option = click.option

# The arguments of read_curves.
_READING = (
    *("subject", "replicate", "variate", "time", "value", "variates", "shape", "n_points"),
    *("sheet", "encoding", "decimal", "exclude"),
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
    option("--replicate", metavar="COLUMN", help="The column of electrodes or visits, or none."),
    option("--variate", metavar="COLUMN", help="The column of bands or tracts, or none."),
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
    file_options,
    option(
        "--exclude",
        metavar="COLUMN=LABEL",
        multiple=True,
        callback=_exclusions,
        help="Leave out curves: S07, channel=X or subject=S07,trial=2. Can be repeated.",
    ),
)
preparation_options = together(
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
        help="Put curves with their own times on a common grid of this many points.",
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
    notes: list[str]
    arguments: dict[str, Any]


def load_input(data: Path, options: dict[str, Any]) -> Input:
    """Read and prepare `data`. The options that are not about that go on to the model."""
    from ..io import read_curves

    given = {name: value for name, value in options.items() if value not in (None, ())}
    reading = {name: given.pop(name) for name in _READING if name in given}
    if "n_points" in reading and given.get("sampling") == "sparse":
        reading["align"] = "nearest"
    if formulas := [given[name] for name in ("levels", "mean") if name in given]:
        reading["factors"] = list(dict.fromkeys(x for text in formulas for x in _columns(text)))

    curves = read_curves(data, **reading)
    origin: dict[str, Any] = {"file": data.name, **reading}
    notes = []
    if left_out := reading.get("exclude"):
        listed = (", ".join(f"{key} {label!r}" for key, label in one.items()) for one in left_out)
        notes.append(f"Left out on request: {'; '.join(listed)}.")
    if n_bins := given.pop("n_bins", None):
        curves, origin["bin"] = curves.bin(n_bins), n_bins
        notes.append(f"Neighbouring points were averaged, down to {n_bins} for each variate.")
    if given.pop("standardize", False):
        raw, curves = curves, curves.standardize()
        origin["divided_by"] = _divisors(raw, curves)
        divisors = ", ".join(f"{name} by {by:.6g}" for name, by in origin["divided_by"].items())
        notes.append(f"To give the variates equal variance, they were divided: {divisors}.")
    return Input(curves, origin, notes, {**given, **_arrays_for(curves, given)})


def _columns(formula: str) -> list[str]:
    names = (a or b.strip() for a, b in re.findall(r"`([^`]+)`|([^+/:*()`]+)", formula))
    return [name for name in names if name not in ("", "1")]


def _arrays_for(curves: Curves, given: dict[str, Any]) -> dict[str, Any]:
    """The arguments that come from a file or by name, in the order of the curves."""
    from ..io._matrices import read_matrix, read_vector

    arrays: dict[str, Any] = {}
    if (rho := given.get("rho", "estimate")) not in ("independent", "estimate"):
        if not Path(rho).exists():
            raise ValueError(
                f"--rho must be 'estimate', 'independent' or a file, and there is no file {rho}."
            )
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
