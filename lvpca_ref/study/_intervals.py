"""Medians over data sets, with 95% Monte Carlo intervals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import binom

from .._base.arrays import Array

KEYS = ["setting", "estimator"]


@dataclass(frozen=True)
class Interval:
    value: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        return f"{self.value:{spec}} [{self.low:{spec}}, {self.high:{spec}}]"


def median_interval(values: Array) -> Interval:
    """Between two order statistics, so it holds for any distribution. It needs 6 values."""
    ordered = np.sort(values)
    outside = int(binom.ppf(0.025, len(ordered), 0.5))
    ends = (ordered[outside - 1], ordered[-outside]) if outside else (-np.inf, np.inf)
    return Interval(float(np.median(ordered)), *map(float, ends))


def median_deviation(values: Array) -> Array:
    """The plain MAD of each column, without the factor for a normal distribution."""
    return np.median(np.abs(values - np.median(values, axis=0)), axis=0)


def bootstrap(statistic: Callable[..., float], *samples: Array) -> Interval:
    """The percentile interval. Row i of every sample is from data set i, and they stay together."""
    rng, size = np.random.default_rng(0), len(samples[0])
    draws = [
        statistic(*(sample[rows] for sample in samples))
        for rows in rng.integers(size, size=(1000, size))
    ]
    return Interval(float(statistic(*samples)), *np.quantile(draws, [0.025, 0.975]))


def error_ratio(ours: Array, theirs: Array) -> float:
    """The geometric mean, over the columns, of the ratio of the medians."""
    return float(np.exp(np.mean(np.log(np.median(ours, axis=0) / np.median(theirs, axis=0)))))


def summarize(runs: pd.DataFrame) -> pd.DataFrame:
    """From the result of `run_study`, a row for each setting, estimator and measure.

    Parameters
    ----------
    runs : DataFrame
        From `run_study`.

    Returns
    -------
    DataFrame
        The columns are `runs`, `median`, the ends `low` and `high` of its 95% interval, and `mad`.
    """
    rows = []
    for (setting, estimator), cell in runs.groupby(KEYS, sort=False):
        for name, column in cell.drop(columns=[*KEYS, "seed"]).items():
            if (values := column.dropna().to_numpy()).size:
                middle, mad = median_interval(values), float(median_deviation(values))
                figures = (values.size, middle.value, middle.low, middle.high, mad)
                rows.append((setting, estimator, name, *figures))
    return pd.DataFrame(rows, columns=[*KEYS, "measure", "runs", "median", "low", "high", "mad"])
