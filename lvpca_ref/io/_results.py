"""The files that hold a fit's results."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._folder import staged
from ._formats import FilePath
from ._summary import summarize
from ._tables import write_table

if TYPE_CHECKING:
    from .._data.curves import Curves
    from .._model.estimator import LVPCA


def write_results(model: LVPCA, curves: Curves | None, folder: FilePath) -> None:
    """Write the tables, summary, model, plot and report that `lvpca fit` writes.

    An earlier fit's files in the folder are replaced, but only once all the new ones are
    complete. Other files are never touched.

    Parameters
    ----------
    model : fitted LVPCA
    curves : Curves or None
        The data, which the report compares with the fit.
    folder : str or path
        Created if need be.
    """
    with staged(folder) as draft:
        write_files(model, curves, draft)


def write_files(
    model: LVPCA,
    curves: Curves | None,
    folder: Path,
    origin: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Fill a staged folder and return the summary. `origin` says where the curves came from."""
    from .._report import render_report

    model.save(folder / "model.npz")
    write_table(_components(model), folder / "components.csv")
    scores = _scores(model)
    write_table(scores.drop(columns="standard_error"), folder / "scores.csv")
    write_table(scores.drop(columns="score"), folder / "score_errors.csv")
    if len(model.replicates_) > 1:
        rho = pd.DataFrame(model.rho_, columns=model.replicates_)
        rho.insert(0, "replicate", model.replicates_, allow_duplicates=True)
        write_table(rho, folder / "rho.csv")
    # Where rho fell back to independence, no pairs were chosen, and the table would mean nothing.
    if model.correlation_.uncorrelated is not None:
        write_table(_dissimilarity(model), folder / "dissimilarity.csv")
    if any(level.solutions for level in model.levels_.values()):
        _save_components_plot(model, folder / "components.png")
    (folder / "report.html").write_text(render_report(model, curves), encoding="utf-8")

    summary = summarize(model, origin)
    summary["files"] = sorted([*(file.name for file in folder.iterdir()), "summary.json"])
    text = json.dumps(summary, indent=2, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
    return summary


def _components(model: LVPCA) -> pd.DataFrame:
    variate = np.repeat(model.variates_, [len(grid) for grid in model.times_])
    time = np.concatenate(model.times_)
    rows = [
        (name, r, *point)
        for name, level in model.levels_.items()
        for r, component in enumerate(level.components + 0.0, 1)  # Adding zero turns -0.0 into 0.0.
        for point in zip(variate, time, component, strict=True)
    ]
    return pd.DataFrame(rows, columns=["level", "component", "variate", "time", "loading"])


def _scores(model: LVPCA) -> pd.DataFrame:
    """Scores with their errors, for the subjects and replicates that have data."""
    rows = []
    for name, level in model.levels_.items():
        seen = model.observed_ if level.scores.ndim == 3 else model.observed_.any(axis=1)
        for unit in map(tuple, np.argwhere(seen)):
            who = model.subjects_[unit[0]], model.replicates_[unit[1]] if unit[1:] else ""
            pairs = zip(level.scores[unit], level.score_errors[unit], strict=True)
            rows += [(name, *who, r, *pair) for r, pair in enumerate(pairs, 1)]
    columns = ["level", "subject", "replicate", "component", "score", "standard_error"]
    return pd.DataFrame(rows, columns=columns)


def _dissimilarity(model: LVPCA) -> pd.DataFrame:
    """Pairs of replicates, the least alike first: where the values drop is the place for delta."""
    found = model.correlation_
    assert found.dissimilarity is not None and found.uncorrelated is not None
    labels = np.array(model.replicates_)
    j, k = np.triu_indices(len(labels), 1)
    table = pd.DataFrame(
        {
            "replicate": labels[j],
            "other": labels[k],
            "dissimilarity": found.dissimilarity[j, k],
            "uncorrelated": found.uncorrelated[j, k],
            "rho": model.rho_[j, k],
        }
    ).sort_values("dissimilarity", ascending=False, kind="stable")
    table.insert(3, "share_of_pairs", np.arange(1, len(table) + 1) / len(table))
    return table


def _save_components_plot(model: LVPCA, path: Path) -> None:
    from matplotlib.figure import Figure

    from ..plots import plot_components

    counts = [len(level.components) for level in model.levels_.values()]
    columns = min(max(counts), 3)
    rows = [-(-count // columns) for count in counts]
    figure = Figure(figsize=(5 * columns, 2.6 * sum(rows)), layout="constrained")
    grid = figure.add_gridspec(sum(rows), columns)
    # Each level starts a row of its own.
    places = [columns * sum(rows[:k]) + r for k, count in enumerate(counts) for r in range(count)]
    plot_components(model, ax=[figure.add_subplot(grid[place]) for place in places])
    figure.savefig(path, dpi=110)
