"""Tables that any study can have. Each takes the runs and returns a data frame of texts."""

from pathlib import Path

import numpy as np
import pandas as pd

from lvpca_ref.study._comparison import by_component as by_component
from lvpca_ref.study._comparison import comparison as comparison
from lvpca_ref.study._comparison import median_text as median_text
from lvpca_ref.study._comparison import of as of
from lvpca_ref.study._comparison import support_score as support_score
from lvpca_ref.study._comparison import without_lone_setting as without_lone_setting
from lvpca_ref.study._intervals import (
    KEYS,
    bootstrap,
    error_ratio,
    median_deviation,
    median_interval,
)

from .published import COMPONENTS, PROPOSED, PUBLISHED

# A cell that is further than this from the published one is set in bold.
FAR = 0.25


def medians(runs: pd.DataFrame, columns: dict[str, str], spec: str = ".2f") -> pd.DataFrame:
    """The median of each measure, under the heading that `columns` gives it."""
    rows = []
    for labels, cell in runs.groupby(KEYS, sort=False):
        figures = {head: median_text(cell[name], spec) for name, head in columns.items()}
        rows.append(dict(zip(KEYS, labels, strict=True)) | figures)
    return without_lone_setting(pd.DataFrame(rows))


def component_medians(runs: pd.DataFrame, measure: str, spec: str = ".2f") -> pd.DataFrame:
    names = runs.filter(regex=f"^{measure}_[zw][0-9]+$").columns
    return medians(runs, {name: name.removeprefix(f"{measure}_") for name in names}, spec)


def beside_published(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Each of our figures above the paper's. Other estimators have only ours."""
    rows = []
    for (setting, label), cell in runs.groupby(KEYS, sort=False):
        row = {"setting": setting, "estimator": label}
        for component in COMPONENTS:
            values = cell[f"{'error' if measure == 'mad' else measure}_{component}"].to_numpy()
            ours = median_interval(values)
            if measure == "mad":
                ours = bootstrap(lambda sample: float(median_deviation(sample)), values)
            row[component] = f"{ours:.2f}"
            if label in PUBLISHED[measure].index and setting == runs.setting.iloc[0]:
                theirs = PUBLISHED[measure].loc[label, component]
                mark = "**" if abs(round(ours.value, 2) - theirs) > FAR * theirs else ""
                row[component] = f"{mark}{ours:.2f}{mark}<br>*{theirs:.2f}*"
        rows.append(row)
    return without_lone_setting(pd.DataFrame(rows))


def error_ratios(runs: pd.DataFrame) -> pd.DataFrame:
    """The last columns of `comparison`, without the estimator that the others are compared with."""
    table = comparison(runs)
    kept = [name for name in ("setting", "estimator", "error ratio", "support") if name in table]
    table = table.loc[table["error ratio"] != "1", kept]
    return table.drop(columns="estimator") if table.estimator.nunique() == 1 else table


def mean_errors(runs: pd.DataFrame) -> pd.DataFrame:
    """The geometric mean of the median errors, with a column for each estimator."""
    cells = runs.groupby(KEYS, sort=False)[runs.columns].apply(
        lambda cell: f"{error_ratio(by_component(cell, 'error'), np.ones((1, 1))):.2f}"
    )
    return cells.unstack(sort=False).reset_index()


def against_best_row(runs: pd.DataFrame) -> pd.DataFrame:
    """As `comparison`, but the ratio is to the first row of the paper's Table 2."""
    best = {name: table.loc[[PROPOSED]].to_numpy() for name, table in PUBLISHED.items()}
    table = comparison(runs)
    table["error ratio"] = [
        f"{bootstrap(lambda e: error_ratio(e, best['error']), by_component(cell, 'error')):.2f}"
        for _, cell in runs.groupby(KEYS, sort=False)
    ]
    first = {name: f"{value:.2f}" for name, value in zip(COMPONENTS, best["error"][0], strict=True)}
    support = support_score(best["specificity"], best["sensitivity"])
    first |= {"estimator": "*published*", "error ratio": "1", "support": f"{support:.3f}"}
    return pd.concat([pd.DataFrame([first]), table])[table.columns]


def cost_of_gaps(runs: pd.DataFrame) -> pd.DataFrame:
    """The second setting against the first, data set by data set."""
    (_, whole), (_, gaps) = runs.groupby("setting", sort=False)
    table = {"figure": ["error ratio", "median change of the eigenvalue", "changes over 10%"]}
    for name in COMPONENTS:
        errors = [part[[f"error_{name}"]].to_numpy() for part in (gaps, whole)]
        after, before = (part[f"eigenvalue_{name}"].to_numpy() for part in (gaps, whole))
        change = np.abs(after / before - 1)
        ratio, typical = error_ratio(*errors), np.nanmedian(change)
        table[name] = [f"{ratio:.2f}", f"{typical:.1%}", f"{np.mean(~(change <= 0.1)):.0%}"]
    return pd.DataFrame(table)


def three_recipes(results: Path) -> pd.DataFrame:
    """The published row above each recipe's median errors, from the summaries in `results`."""
    theirs = PUBLISHED["error"].loc[PROPOSED]
    rows = [["*published*", *(f"{value:.2f}" for value in theirs), "1"]]
    for study, label in (("paper", PROPOSED), ("authors",) * 2, ("recommended",) * 2):
        if (path := results / f"{study}.csv").exists():
            found = of(pd.read_csv(path), label).set_index("measure")["median"]
            ours = found[[f"error_{name}" for name in COMPONENTS]].to_numpy()
            marks = np.where(ours > (1 + FAR) * theirs, "**", "")
            cells = [f"{mark}{value:.2f}{mark}" for mark, value in zip(marks, ours, strict=True)]
            ratio = error_ratio(ours[None], theirs.to_numpy()[None])
            rows.append([f'`"{study}"`', *cells, f"{ratio:.2f}"])
    return pd.DataFrame(rows, columns=["recipe", *COMPONENTS, "error ratio"])
