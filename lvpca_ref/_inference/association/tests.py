"""The table of tests for a set of scores, and its adjustment by families."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ..._base.arrays import Array
from ..._base.notices import notify
from .corrections import split_group_bh
from .permutation import max_t
from .regressions import Predictors, Regression, regress

ScoreName = tuple[str, int, str]  # Level, component, and the replicate or "".
_NONE = (np.nan,) * 4


@dataclass(frozen=True)
class Tests:
    """The unadjusted table, with the regression and the design column behind each of its rows."""

    table: pd.DataFrame
    sources: list[tuple[Regression | None, int]]


def run_tests(
    scores: Mapping[ScoreName, Array], predictors: Predictors, alpha: float, robust: bool
) -> Tests:
    """Regress on each score. One that cannot be fitted keeps its rows, with NaN."""
    records, sources, failed = [], [], []
    for name, score in scores.items():
        fit = regress(score, predictors, robust)
        if fit is None:
            failed.append(f"{name[0]} component {name[1]}" + (f" at {name[2]}" if name[2] else ""))
        for k, term in enumerate(predictors.terms()):
            numbers = (
                (fit.estimates[k], fit.errors[k], fit.p_values[k], fit.df[k]) if fit else _NONE
            )
            records.append((*name, *term, np.isfinite(score).sum(), *numbers))
            sources.append((fit, k))
    cause = "too few subjects have the score (in some group), or it or their outcome is constant"
    if len(failed) == len(scores):
        raise ValueError(f"No regression can be fitted: {cause}.")
    if failed:
        notify(f"No regression for {', '.join(failed)}: {cause}.")
    columns = "level component replicate effect term n estimate std_error p_value df"
    table = pd.DataFrame(records, columns=columns.split())
    half = stats.t.isf(alpha / 2, table.pop("df")) * table["std_error"]
    table["ci_low"], table["ci_high"] = table["estimate"] - half, table["estimate"] + half
    table["t"] = table["estimate"] / table["std_error"]
    table["p_value"] = table.pop("p_value")
    return Tests(table, sources)


def adjust(
    tests: Tests,
    correction: str,
    groups: Mapping[str, str],
    alpha: float,
    n_permutations: int,
    random_state: int | None,
) -> Array:
    """Adjust the p-values of each effect as one family."""
    adjusted = np.full(len(tests.table), np.nan)
    for _, family in tests.table.dropna(subset="p_value").groupby("effect"):
        if correction == "bh":
            adjusted[family.index] = stats.false_discovery_control(family["p_value"])
        elif correction == "group-bh":
            adjusted[family.index] = split_group_bh(family, groups, alpha)
        else:
            sources = [tests.sources[row] for row in family.index]
            fitted = [(fit, column) for fit, column in sources if fit is not None]
            adjusted[family.index] = max_t(fitted, n_permutations, random_state)
    return adjusted
