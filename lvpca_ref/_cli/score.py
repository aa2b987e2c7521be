"""`lvpca score`: the scores of new curves under an earlier fit."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ._input import PREPARATION, READING, formula_columns, reading_options

if TYPE_CHECKING:
    from .._base.arrays import Array
    from .._data.curves import Curves
    from .._data.preparation import Preparation
    from .._model.estimator import LVPCA

# These options apply to one file only, so they are not taken over from the fit.
_OF_ONE_FILE = ("exclude", "encoding", "decimal")


@click.command("score", short_help="Score new curves with an earlier fit.")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.argument("data", type=click.Path(path_type=Path))
@click.option(
    "--out", required=True, metavar="CSV", type=click.Path(path_type=Path), help="The scores."
)
@reading_options
def command(folder: Path, data: Path, out: Path, **options: Any) -> None:
    """Score the curves in DATA with the fit in DIR, laid out as its scores.csv.

    DATA is read with the fit's flags, unless others are given here. Its curves may have other times
    than the fit's. They are cut into days, put on the grid, binned and standardized as the fit's
    were. What the fit excluded is left out again, except for subjects and other units of a level.
    """
    from .._model.estimator import LVPCA
    from ..io import write_table
    from ..io._folder import FIT_FILES
    from ..io._results import scores_table

    if not (folder / "model.npz").is_file():
        raise ValueError(f"{folder} has no model.npz. Name a folder that `lvpca fit` wrote.")
    if out.resolve() in (data.resolve(), *((folder / name).resolve() for name in FIT_FILES)):
        raise ValueError(f"--out would replace {out}, the data or a file of the fit. Name another.")
    model = LVPCA.load(folder / "model.npz")
    curves = _load_like_fit(folder, model, data, options)
    write_table(scores_table(model.predict_levels(curves)).drop(columns="standard_error"), out)
    click.echo(f"The scores of {int(curves.observed.sum()):,} curves are written to {out}")


def _load_like_fit(folder: Path, model: LVPCA, data: Path, options: dict[str, Any]) -> Curves:
    """Read `data`, and prepare it in the same way as the curves of the fit in `folder`."""
    import numpy as np

    from .._base.notices import notify
    from .._data import preparation, variates
    from ..io._account import Account, describe
    from ..io._curves import load_curves
    from ..io._reading import Reading

    origin, done = _recorded(folder, model)
    given = {name: value for name, value in options.items() if value not in (None, ())}
    kept = {*READING, "align", "factors"} - set(_OF_ONE_FILE)
    if Path(origin.get("file", "")).suffix.lower() != data.suffix.lower():
        kept -= {"sheet", "shape", "axes"}
    if {"shape", "axes"} & set(given):
        kept -= {"shape", "axes", "subject", "replicate", "variate", "time", "value"}
    reading = {name: value for name, value in origin.items() if name in kept} | given
    reading["count_subjects"] = "shape" not in given
    if "factors" not in reading and (formulas := formula_columns(vars(model._settings))):
        reading["factors"] = formulas
    units = set(formula_columns({"levels": model._settings.levels}))
    before = [labels for labels in origin.get("exclude", ()) if not units & set(labels)]
    reading |= _kinds(model, done, reading.get("factors") or ())
    days_are_known = bool(done.numbered)
    account = Account()
    curves = load_curves(data, Reading(**reading, excluded_before=before), done, account)
    click.echo(describe(data.name, curves, account))
    if reading.get("days") and model.levels and not days_are_known:
        notify(
            f"{folder} does not record the dates of its days. So the days in {data} count from 1, "
            "and replace the fit's days of the same subject and number. Give each known subject's "
            "whole series, or fit again."
        )

    names = (*curves.variates, *model.variates_)
    if len(names) == 2 and "1" in names:
        curves = curves._replace(variates=model.variates_)  # A lone variate needs no name.
    unit = model.time_unit_
    if unit and curves.time_unit and unit != curves.time_unit:
        raise ValueError(f"{data}: the times are in {curves.time_unit}, but the fit's in {unit}.")
    if "bin" in origin and not (folder / PREPARATION).exists():
        binnings = variates.find_binnings(curves._by_variate(), origin["bin"])
        grids = dict(zip(model.variates_, model.times_, strict=True))
        done.binnings = {
            name: one
            for name, one in binnings.items()
            if one.grid.size == len(grids.get(name, ())) and np.allclose(one.grid, grids[name])
        }
    curves = curves._binned(done.binnings)._divided(done.divisors)
    return preparation.onto_grids(curves, model.variates_, model.times_, model.mean_)


def _kinds(model: LVPCA, done: Preparation, factors: Sequence[str]) -> dict[str, list[str]]:
    """Which factors the fit had as labels, and which as numbers."""
    from .._base.labels import label_text

    if done.labels:
        numbers = [name for name in factors if name not in done.labels]
        return {"labels": [name for name in factors if name in done.labels], "numbers": numbers}
    # A folder from Python or from an earlier release has no such record, but its model shows most.
    done.labels = {"subject": list(model.subjects_), "replicate": list(model.replicates_)}
    labels = set(re.findall(r"([^:]+?)\[.*?\]", ":".join(model.effects_["term"].unique())))
    for level in model.levels_.values():
        for name, column in level.units.items():
            done.labels[name] = list(map(label_text, column.unique()))
            labels |= set() if column.dtype.kind in "iuf" else {name}
    numbers = [name for name in factors if name not in {*labels, *done.labels}]
    return {"labels": [name for name in factors if name in labels], "numbers": numbers}


def _recorded(folder: Path, model: LVPCA) -> tuple[dict[str, Any], Preparation]:
    """The flags and the preparation of a fit. Version 0.1.0 recorded only the flags."""
    from .._data.preparation import Preparation
    from .._data.resampling import Resampling

    try:
        origin = json.loads((folder / "summary.json").read_bytes())["input"] or {}
        if (folder / PREPARATION).exists():
            return origin, Preparation.from_json((folder / PREPARATION).read_text())
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{folder}: summary.json or {PREPARATION} is damaged ({error}). Fit again."
        ) from error
    done = Preparation(divisors=origin.get("divided_by", {}))
    if "n_points" in origin:
        for name, grid in zip(model.variates_, model.times_, strict=True):
            if 1 < grid.size < origin["n_points"]:
                grid = _before_binning(grid, origin["n_points"])
            done.resamplings[name] = Resampling(origin.get("align", "smooth"), grid)
    return origin, done


def _before_binning(grid: Array, size: int) -> Array:
    """The evenly spaced grid of `size` points that binning turns into `grid`."""
    import numpy as np

    starts = np.arange(grid.size + 1) * size // grid.size
    centres = (starts[:-1] + starts[1:] - 1) / 2
    return np.polyval(np.polyfit(centres, grid, 1), np.arange(size)).astype(float)
