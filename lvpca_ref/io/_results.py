"""The files that hold a fit's results."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.labels import label_text
from .._report._summary import has_rho
from ._folder import staged
from ._formats import FilePath
from ._tables import write_table

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._data.curves import Curves
    from .._inference.resampling import Bootstrap
    from .._model.estimator import LVPCA
    from .._model.level import Level, LevelScores


def write_results(
    model: LVPCA, curves: Curves | None, folder: FilePath, *, bootstrap: Bootstrap | None = None
) -> None:
    """Write the tables, summary, model, plot and report that `lvpca fit` writes.

    An earlier fit's files in the folder are replaced, but only once all the new ones are
    complete. Other files are never touched.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    curves : Curves or None
        The data, which the report compares with the fit.
    folder : str or path
        Created if need be.
    bootstrap : result of `bootstrap`, optional
        Adds `bands.csv`, and intervals to the summary, the plot and the report.

    Examples
    --------
    >>> from lvpca_ref import LVPCA, simulate
    >>> Y = simulate(n_replicates=1, n_points=10, random_state=0).Y
    >>> write_results(LVPCA(n_components=1).fit(Y), None, "results")
    >>> list(pd.read_csv("results/components.csv"))
    ['level', 'component', 'variate', 'time', 'loading']
    """
    with staged(folder) as draft:
        write_files(model, curves, draft, bootstrap=bootstrap)


def write_files(
    model: LVPCA,
    curves: Curves | None,
    folder: Path,
    origin: Mapping[str, Any] | None = None,
    bootstrap: Bootstrap | None = None,
) -> dict[str, Any]:
    """Fill a staged folder and return the summary. `origin` says where the curves came from."""
    from .._report._page import page_and_summary
    from ..plots._lookup import check_bootstrap

    check_bootstrap(model, bootstrap)
    model.save(folder / "model.npz")
    loadings = {name: level.components for name, level in model.levels_.items()}
    _write(_by_point(model, loading=loadings), folder / "components.csv")
    if bootstrap is not None:
        bands = {
            key: {name: getattr(bootstrap.levels[name], key) for name in model.levels_}
            for key in ("lower", "upper", "selected")
        }
        _write(_by_point(model, **bands), folder / "bands.csv")
    _write(model.effects_, folder / "effects.csv")
    if len(tests := model.effect_tests_):
        _write(tests, folder / "effect_tests.csv")
        _save_effects_plot(model, folder / "effects.png")
    _write(_points(model).assign(variance=model.noise_variances_), folder / "noise.csv")
    scores = scores_table(model.levels_)
    _write(scores.drop(columns="standard_error"), folder / "scores.csv")
    _write(scores.drop(columns="score"), folder / "score_errors.csv")
    if has_rho(model):
        rho = pd.DataFrame(model.rho_, columns=model.replicates_)
        rho.insert(0, "replicate", model.replicates_, allow_duplicates=True)
        _write(rho, folder / "rho.csv")
    # Where rho fell back to independence, no pairs were chosen, and the table would mean nothing.
    if model.correlation_.uncorrelated is not None:
        _write(_dissimilarity(model), folder / "dissimilarity.csv")
    if any(level.solutions for level in model.levels_.values()):
        _save_components_plot(model, bootstrap, folder / "components.png")
    page, summary = page_and_summary(model, curves, None, bootstrap, origin)
    (folder / "report.html").write_text(page, encoding="utf-8")

    summary["files"] = sorted([*(file.name for file in folder.iterdir()), "summary.json"])
    text = json.dumps(summary, indent=2, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
    return summary


def _write(table: pd.DataFrame, path: Path) -> None:
    """Write a table. Labels become categories, so that each distinct one is escaped only once."""
    table = table.copy(deep=False)
    for k, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            table.isetitem(k, pd.Categorical(table.iloc[:, k]))
    write_table(table, path)


def scores_table(levels: Mapping[str, Level] | Mapping[str, LevelScores]) -> pd.DataFrame:
    """One row for each component of each unit that has data.

    The columns are `level`, the factors, `component`, `score` and `standard_error`. A factor is
    empty at a level whose units it does not name. The two-level model has the factors `subject`
    and `replicate`, whatever the data called them.
    """
    lowest = levels.get("replicate")
    if lowest is None or lowest.scores.ndim == 3:
        factors = ["subject", "replicate"]
        names = {name: factors[: level.units.shape[1]] for name, level in levels.items()}
    else:
        renamed = _free_names([column for level in levels.values() for column in level.units])
        factors = list(renamed.values())
        names = {name: [renamed[c] for c in level.units] for name, level in levels.items()}
    parts = []
    for name, level in levels.items():
        seen, R = level.observed.ravel(), level.scores.shape[-1]
        errors = level.errors if hasattr(level, "errors") else level.score_errors
        labels = {
            factor: _texts(level.units[column])[seen].repeat(R)
            for factor, column in zip(names[name], level.units, strict=True)
        }
        columns = {
            "level": name,
            **dict.fromkeys(factors, ""),
            **labels,
            "component": np.tile(np.arange(1, R + 1), seen.sum()),
            "score": level.scores[level.observed].ravel(),
            "standard_error": errors[level.observed].ravel(),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _free_names(factors: list[str]) -> dict[str, str]:
    """A factor that is named like one of the table's own columns gets "_label" added."""
    names = {factor: factor for factor in factors}
    for factor in ("level", "component", "score", "standard_error"):
        while factor in names and (names[factor] == factor or names[factor] in factors):
            names[factor] += "_label"
    return names


def _texts(column: pd.Series) -> NDArray[np.object_]:
    codes, distinct = column.factorize()
    return np.array([*map(label_text, distinct), ""], dtype=object)[codes]


def _points(model: LVPCA) -> pd.DataFrame:
    variate = np.repeat(model.variates_, [len(grid) for grid in model.times_])
    return pd.DataFrame({"variate": variate, "time": np.concatenate(model.times_)})


def _by_point(model: LVPCA, **columns: Mapping[str, Array]) -> pd.DataFrame:
    """One row for each point of each component. A column has an (R, n) array for each level."""
    counts = {name: len(rows) for name, rows in next(iter(columns.values())).items()}
    components = pd.DataFrame(
        [(name, r + 1) for name, count in counts.items() for r in range(count)],
        columns=["level", "component"],
    )
    # Adding zero turns -0.0 into 0.0.
    values = {key: np.vstack(list(rows.values())).ravel() + 0.0 for key, rows in columns.items()}
    return components.merge(_points(model), how="cross").assign(**values)


def _dissimilarity(model: LVPCA) -> pd.DataFrame:
    """Pairs of replicates, the least alike first. A good delta lies before the values drop."""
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


def _save_components_plot(model: LVPCA, bootstrap: Bootstrap | None, path: Path) -> None:
    from matplotlib.figure import Figure

    from ..plots import plot_components

    counts = [len(level.components) for level in model.levels_.values()]
    columns = min(max(counts), 3)
    rows = [-(-count // columns) for count in counts]
    figure = Figure(
        figsize=(5 * columns, (2.6 if bootstrap is None else 3.0) * sum(rows)), layout="constrained"
    )
    grid = figure.add_gridspec(sum(rows), columns)
    # Each level starts a row of its own.
    places = [columns * sum(rows[:k]) + r for k, count in enumerate(counts) for r in range(count)]
    axes = [figure.add_subplot(grid[place]) for place in places]
    plot_components(model, bootstrap=bootstrap, ax=axes)
    figure.savefig(path, dpi=110)


def _save_effects_plot(model: LVPCA, path: Path) -> None:
    from matplotlib.figure import Figure

    from ..plots._effects import main_terms, plot_effects
    from ..plots._style import panels

    figure, terms = Figure(layout="constrained"), main_terms(model)
    plot_effects(model, terms, ax=panels(figure, len(terms), 2, (6.4, 2.8)))
    figure.savefig(path, dpi=150)
