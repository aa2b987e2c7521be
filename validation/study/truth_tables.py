"""Tables with a row for each truth."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from lvpca_ref.study._intervals import bootstrap, error_ratio

from .estimators import SMOOTHING
from .tables import by_component, of

Column = Callable[[pd.DataFrame], str]

# Their sines and cosines are exactly zero at a few grid points, but are not localized.
_ONLY_ZERO_CROSSINGS = ("Di et al., case 1", "Di et al., case 2", "Chen and Lei, not localized")


def _table(runs: pd.DataFrame, columns: Mapping[str, Column]) -> pd.DataFrame:
    cells = of(runs, "recommended").groupby("setting", sort=False)
    rows = [[truth, *(column(cell) for column in columns.values())] for truth, cell in cells]
    return pd.DataFrame(rows, columns=["truth", *columns])


def _mean(measure: str, spec: str = ".2f") -> Column:
    def column(cell: pd.DataFrame) -> str:
        known = cell.reindex(columns=[measure])[measure].dropna()
        return format(known.mean(), spec) if len(known) else ""

    return column


def _medians(*measures: str) -> Column:
    def column(cell: pd.DataFrame) -> str:
        known = cell.reindex(columns=measures).dropna(axis=1, how="all")
        return " / ".join(f"{median:.2f}" for median in known.median())

    return column


def _levels_not_localized(cell: pd.DataFrame) -> str:
    """The share of levels whose components find under 75% of their true zeros on average."""
    if cell.setting.iloc[0] in _ONLY_ZERO_CROSSINGS:
        return ""
    levels = [cell.filter(regex=f"^specificity_{letter}").mean(axis=1) for letter in "zw"]
    found = pd.concat(levels).dropna()
    return f"{(found < 0.75).mean():.0%}" if len(found) else ""


def components(runs: pd.DataFrame) -> pd.DataFrame:
    def errors(cell: pd.DataFrame) -> list[np.ndarray]:
        smooth = of(runs[runs.setting == cell.setting.iloc[0]], SMOOTHING)
        return [by_component(part, "error") for part in (cell, smooth)]

    def ratio_of_means(cell: pd.DataFrame) -> str:
        ours, smooth = errors(cell)
        return f"{ours.mean() / smooth.mean():.2f}"

    return _table(
        runs,
        {
            "error ratio": lambda cell: f"{bootstrap(error_ratio, *errors(cell)):.2f}",
            "ratio of mean errors": ratio_of_means,
            "levels not localized": _levels_not_localized,
            "mass set to zero": lambda cell: f"{by_component(cell, 'zeroed').mean():.1%}",
            "largest error of ρ": _mean("rho_error"),
            "noise within 20%": _mean("noise_within", spec=".0%"),
            "false outlier warnings": _mean("wrongly_named", spec=".0%"),
        },
    )


def scores(runs: pd.DataFrame) -> pd.DataFrame:
    return _table(
        runs,
        {
            "subject error": _medians("score_error_z", "projection_error_z"),
            "replicate error": _medians("score_error_w", "projection_error_w"),
            "subject coverage": _mean("coverage_z"),
            "replicate coverage": _mean("coverage_w"),
            "imputed values": _medians("impute_error", "mean_error"),
        },
    )


def counts(runs: pd.DataFrame) -> pd.DataFrame:
    def span(measure: str) -> Column:
        return lambda cell: "{:g} ({:g} to {:g})".format(*cell[measure].quantile([0.5, 0, 1]))

    def right(cell: pd.DataFrame) -> str:
        # Two of the three true components explain 86%, so a count of 2 or 3 is right.
        truth = cell.setting.iloc[0]
        allowed = {"pure noise": [0], "Matérn": []}.get(truth, [2, 3])
        found = cell[["count_z", "count_w"]].isin(allowed).all(axis=1)
        return f"{found.mean():.0%}" if allowed else ""

    return _table(
        runs,
        {
            "subject components": span("count_z"),
            "replicate components": span("count_w"),
            "both right": right,
            "outlier reported": _mean("rightly_named", spec=".0%"),
            "other subject reported": _mean("wrongly_named", spec=".0%"),
        },
    )


def stability(runs: pd.DataFrame) -> pd.DataFrame:
    return _table(
        runs,
        {
            "median change": lambda cell: f"{np.median(cell.score_change):.2f}",
            "largest change": lambda cell: f"{cell.score_change.max():.2f}",
        },
    )
