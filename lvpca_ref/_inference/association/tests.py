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
from .regressions import Predictors, ScoreRegression, regress
from .scores import ScoreName

_NONE = (np.nan,) * 5


@dataclass(frozen=True)
class Tests:
    """The unadjusted table, with the regression and the design column behind each of its rows."""

    table: pd.DataFrame
    sources: list[tuple[ScoreRegression | None, int]]


def run_tests(
    scores: Mapping[ScoreName, Array], predictors: Predictors, alpha: float, robust: bool
) -> Tests:
    """Regress on each score. One that cannot be fitted keeps its rows, with NaN."""
    records, sources, failed, separated = [], [], [], []
    for name, score in scores.items():
        fit = regress(score, predictors, robust, alpha)
        if fit is None:
            failed.append(name)
        elif fit.logistic and fit.logistic.separated:
            separated.append(name)
        for k, term in enumerate(predictors.terms()):
            numbers = (
                (fit.estimates[k], fit.errors[k], *fit.intervals[k], fit.p_values[k])
                if fit
                else _NONE
            )
            records.append((*name, *term, np.isfinite(score).sum(), *numbers))
            sources.append((fit, k))
    cause = "too few subjects have the score (in some group), or it or their outcome is constant"
    if len(failed) == len(scores):
        raise ValueError(f"No regression can be fitted: {cause}.")
    if failed:
        notify(f"No regression for {_listed(failed)}: {cause}.")
    if separated:
        notify(
            f"With {_listed(separated)}, the regression separates the two outcomes, or nearly "
            "does, so maximum likelihood gives no usable odds ratio. These rows have Firth's "
            "penalized estimates, with tests and intervals from the penalized likelihood."
        )
    columns = "level component replicate effect term n estimate std_error ci_low ci_high p_value"
    table = pd.DataFrame(records, columns=columns.split())
    table["t"] = table["estimate"] / table["std_error"]
    table["p_value"] = table.pop("p_value")
    return Tests(table, sources)


def _listed(names: list[ScoreName], most: int = 12) -> str:
    texts = [f"{level} component {r}" + (f" at {at}" if at else "") for level, r, at in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if texts[most:] else "")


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
            if fitted[0][0].logistic:  # The score test can be more liberal than the table's.
                adjusted[family.index] = np.maximum(adjusted[family.index], family["p_value"])
    return adjusted
