"""Data sets as plain files, for covariance estimators in other languages."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from .._base.arrays import Array
from ._design import AnyDesign, Design
from ._factor_design import FactorDesign
from ._index import damaged, read_answer, read_index, start_folder, write_index
from ._judge import as_array
from ._moment_check import data_sets_of, run_designs
from ._numbers import read_numbers, write_numbers
from ._report import Outcome, Report

COLUMNS = ["format", "name", "data_sets", "curves", "n", "variates", "levels", "mean", "tolerance"]
DESCRIPTION = """\
lvpca-ref oracle cases for a covariance estimator

Each row of cases.csv is one design, with the formulas `levels` and `mean`. The folder
of each name holds:

    design.csv    a header, and the factors and covariates of each curve
    rho.csv       the true correlation between replicates
    data.csv      all data sets, one below the other; NaN where a value is missing
    expected.csv  what the estimates must average: an n x n matrix for each term of
                  `levels`, and then the replicate level's, one below the other
    model.json    the model that the data sets are from

The first half of the data sets has exactly the model's mean and covariance, and so has
the second half. In each half, an unbiased estimator averages expected.csv to within
`tolerance` at every entry.

Compare them yourself, or write the matrices of all data sets, one below the other, to
ANSWERS/NAME.csv and run: lvpca oracle check --moments THIS_FOLDER ANSWERS
"""
MOMENT_TOL = 1e-7


def write_designs(designs: Mapping[str, AnyDesign], folder: Path) -> None:
    start_folder(folder, DESCRIPTION)
    rows = []
    for name, design in designs.items():
        data, expected = data_sets_of(design), np.vstack(list(design.targets.values()))
        arrays = {"data": data.reshape(-1, design.n), "rho": design.rho, "expected": expected}
        write_numbers(arrays, folder / name)
        design.table.to_csv(folder / name / "design.csv", index=False)
        (folder / name / "model.json").write_text(json.dumps(asdict(design), default=int) + "\n")
        if isinstance(design, FactorDesign):
            mean = design.mean or "1"
        else:
            mean = {"zero": "0", "common": "1", "replicate": "replicate"}[design.means]
        sizes = [len(data), len(design.table), design.n, design.n_variates]
        levels = " + ".join(list(design.covariances)[:-1])
        rows.append([1, name, *sizes, levels, mean, MOMENT_TOL * np.abs(expected).max()])
    write_index(folder, COLUMNS, rows)


def read_designs(folder: Path) -> dict[str, AnyDesign]:
    """The designs by name. Their data sets are made again, which detects damaged files."""
    designs = {}
    for name in (row["name"] for row in read_index(folder, "moments", COLUMNS)):
        try:
            fields = json.loads((folder / name / "model.json").read_text())
            design: AnyDesign = (
                FactorDesign(**fields | {"counts": tuple(fields["counts"])})
                if "counts" in fields
                else Design(**fields)
            )
            made, stored = data_sets_of(design), read_numbers(folder / name / "data.csv")
            if not np.allclose(stored.reshape(made.shape), made, 0, 1e-10, equal_nan=True):
                raise ValueError("data.csv does not hold the data sets of model.json")
        except (OSError, TypeError, ValueError) as error:
            raise damaged(folder, name, error) from error
        designs[name] = design
    return designs


def read_estimates(path: Path, design: AnyDesign, data_sets: Array) -> Array:
    """The `(data sets, levels, n, n)` covariances in an answer's file."""
    shape = len(data_sets), len(design.covariances), design.n, design.n
    rows = int(np.prod(shape[:3])), design.n
    return as_array("The answer", read_answer(path), rows).reshape(shape)


def check_estimates(folder: Path, answers: Path, tol: float) -> Report:
    """Judge `answers/NAME.csv` for every design in `folder`."""
    outcomes: list[Outcome] = []
    for name, design in read_designs(folder).items():
        estimates = partial(read_estimates, answers / f"{name}.csv")
        report = run_designs(estimates, [design], tol, shrink=False)
        outcomes += [replace(one, name=f"{name}: {one.name}") for one in report.outcomes]
    return Report(tuple(outcomes))
