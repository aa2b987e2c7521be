"""Check that the tables of the two fixed recipes still describe the code, in about a minute.

    python -m validation.study.spot_check

It repeats the first two data sets of the studies "paper" and "authors", and compares them with
validation/results/first_runs.csv, which holds those runs as they went into the tables.
"""

import sys

import pandas as pd

from lvpca_ref.study._harness import run_study

from ..pages import ROOT
from . import estimators, settings  # noqa: F401  (they register functions)
from .registry import ESTIMATORS, SETTINGS

STORED = ROOT / "validation" / "results" / "first_runs.csv"
# Solves stop at a gap of 1e-6, so two solvers' components differ a little. Tables have 2 decimals.
TOLERANCE = 0.005


def differences(stored: pd.DataFrame, runs: pd.DataFrame) -> pd.Series:
    """The largest difference in each stored run. It is infinite if a figure is gone."""
    before, now = (table.set_index(["estimator", "seed"]) for table in (stored, runs))
    return (now.reindex_like(before) - before).abs().fillna(float("inf")).max(axis=1)


def main() -> int:
    stored = pd.read_csv(STORED)
    methods = ESTIMATORS["paper"] | ESTIMATORS["authors"]
    runs = run_study(methods, SETTINGS["paper"], stored.seed.unique(), folder=ROOT / "runs")
    found = differences(stored, runs)
    print(found.to_string(float_format="{:.1e}".format))
    same = found.max() <= TOLERANCE
    print("The tables still hold." if same else "Run `python -m validation.study paper authors`.")
    return int(not same)


if __name__ == "__main__":
    sys.exit(main())
