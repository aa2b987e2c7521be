"""Data sets as plain files, for covariance estimators in other languages."""

from pathlib import Path

import pandas as pd

from .._base.arrays import Array
from ._design import AnyDesign
from ._factor_design import FactorDesign
from ._numbers import write_numbers

NAME = "moments"


def write_data_sets(design: AnyDesign, data_sets: Array, folder: Path) -> None:
    """All data sets of one design, one below the other. docs/oracle.md describes the files."""
    write_numbers({"data": data_sets.reshape(-1, design.n), "rho": design.rho}, folder / NAME)
    design.table.to_csv(folder / NAME / "design.csv", index=False)
    if isinstance(design, FactorDesign):
        mean = design.mean or "1"
    else:
        mean = {"zero": "0", "common": "1", "replicate": "replicate"}[design.means]
    row = {
        "format": 1,
        "name": NAME,
        "data_sets": len(data_sets),
        "curves": len(design.table),
        "n": design.n,
        "variates": design.n_variates,
        "levels": " + ".join(list(design.covariances)[:-1]),
        "mean": mean,
    }
    pd.DataFrame([row]).to_csv(folder / "cases.csv", index=False)
