"""A table that compares estimators on the same data sets."""

import numpy as np
import pandas as pd

from .._base.arrays import Array
from ._intervals import bootstrap, error_ratio, median_interval


def comparison(runs: pd.DataFrame) -> pd.DataFrame:
    """Errors, their ratio to those of the first estimator on the same data, supports and time.

    The error ratio is the geometric mean, over the components, of the ratio of the median errors.
    The support is the mean of the median specificities and sensitivities. Brackets hold 95%
    intervals.

    Parameters
    ----------
    runs : DataFrame
        From `run_study`, on simulated data.

    Returns
    -------
    DataFrame
        Texts, in a row for each setting and estimator.
    """
    rows = []
    for setting, cells in runs.groupby("setting", sort=False):
        first = by_component(of(cells, cells.estimator.iloc[0]), "error")
        for index, (label, cell) in enumerate(cells.groupby("estimator", sort=False)):
            row = {"setting": setting, "estimator": label}
            for name, column in cell.filter(regex="^error_").dropna(axis=1, how="all").items():
                row[name.removeprefix("error_")] = median_text(column)
            ratio = bootstrap(error_ratio, by_component(cell, "error"), first) if index else None
            supports = (by_component(cell, name) for name in ("specificity", "sensitivity"))
            row["error ratio"] = f"{ratio:.2f}" if ratio else "1"
            row["support"] = f"{bootstrap(support_score, *supports):.3f}"
            row["CPU s"] = f"{cell.seconds.median():.1f}"
            rows.append(row)
    return without_lone_setting(pd.DataFrame(rows))


def by_component(runs: pd.DataFrame, measure: str) -> Array:
    """Shape (seeds, components) for the runs of one estimator on one setting."""
    columns = runs.sort_values("seed").filter(regex=f"^{measure}_[zw][0-9]+$")
    return columns.dropna(axis=1, how="all").to_numpy()


def of(runs: pd.DataFrame, estimator: str) -> pd.DataFrame:
    return runs[runs.estimator == estimator]


def median_text(values: pd.Series | Array, spec: str = ".2f") -> str:
    known = np.asarray(values, dtype=float)
    known = known[~np.isnan(known)]
    return format(median_interval(known), spec) if known.size else ""


def support_score(specificity: Array, sensitivity: Array) -> float:
    """The mean of all the medians of Table 3 in one row."""
    return float(np.mean(np.median(np.hstack([specificity, sensitivity]), axis=0)))


def without_lone_setting(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns="setting") if table.setting.nunique() == 1 else table
