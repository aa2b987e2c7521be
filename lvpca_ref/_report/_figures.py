"""Which plots the page shows for a given model."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import plots
from .._data.curves import Curves, as_curves
from ..eeg._electrodes import is_montage
from ..io._summary import has_rho
from ._images import Image, Panel, draw

if TYPE_CHECKING:
    from .._model.estimator import LVPCA

# Every fit writes the page, and a panel takes about a tenth of a second. The page says where these
# limits left something out.
LIMITS = {"components": 12, "modes": 2, "tuning": 4, "maps": 8}


def model_figures(model: LVPCA, curves: Curves | None) -> dict[str, Image | None]:
    """Draw the figures of a fit, by name. One that does not apply to this model is None."""
    levels = [level for level in model.levels_.values() if len(level.components)]
    figures = {}
    for level in levels:
        numbers = range(1, len(level.components) + 1)[: LIMITS["components"]]
        shapes = [partial(plots.plot_components, model, level.name, r) for r in numbers]
        figures[level.name] = draw(f"Components of the {level.name} level", shapes, 2, (5.2, 2.3))
    modes = [
        partial(plots.plot_mode, model, level.name, r + 1)
        for level in levels
        for r in range(len(level.components))[: LIMITS["modes"]]
    ]
    searches = [
        partial(plots.plot_tuning, model, level.name, search.parameter, search.component)
        for level in model.levels_.values()
        for search in level.tuning[: LIMITS["tuning"]]
    ]
    scores = [partial(plots.plot_scores, model, level.name) for level in levels]
    variance = [partial(plots.plot_variance, model)] if levels else []
    return figures | {
        "modes": draw("The mean, plus and minus a component", modes, 2, (5.2, 3.0)),
        "variance": draw("Explained variance by level", variance, 1, (6.0, 3.3)),
        "correlation": draw("Correlation between replicates", _correlation(model), 2, (5.2, 4.0)),
        "tuning": draw("Tuning curves", searches, 2, (5.2, 2.3)),
        "scores": draw("Scores", scores, 2, (5.2, 3.6)),
        "fits": draw("Fitted against observed curves", _fits(model, curves), 3, (3.47, 2.9)),
        "means": draw("Mean curves", [partial(plots.plot_means, model)], 1, (10.4, 3.2)),
        "maps": draw("Scalp maps of the fixed effects", _fixed_effects(model), 4, (2.6, 2.2)),
    }


def association_figures(table: pd.DataFrame) -> list[Image | None]:
    """Draw the p-values of each term that involves a score, and map them if there is a scalp."""
    terms = table.loc[table["effect"] != "moderator", "term"].unique()
    overview = [partial(plots.plot_associations, table, term) for term in terms]
    figures = [draw("P-values of all scores", overview, 2, (5.2, 3.2))]
    lower = table[table["level"] == "replicate"]
    if is_montage(lower["replicate"].unique()):
        for term in terms:
            numbers = lower["component"].unique()[: LIMITS["maps"]]
            maps = [partial(plots.plot_p_values, table, r, term) for r in numbers]
            figures.append(draw(f"Scalp maps of adjusted p-values: {term}", maps, 3, (3.47, 2.9)))
    return figures


def _correlation(model: LVPCA) -> list[Panel]:
    if not has_rho(model):
        return []
    found = model.correlation_
    estimated = found.dissimilarity is not None and found.uncorrelated is not None
    wanted = [plots.plot_correlation, *([plots.plot_dissimilarity] if estimated else [])]
    return [partial(plot, model) for plot in wanted]


def _fixed_effects(model: LVPCA) -> list[Panel]:
    if not (is_montage(model.replicates_) and model.replicate_effects_.any()):
        return []
    variates = model.variates_[: LIMITS["maps"]]
    return [partial(plots.plot_fixed_effects, model, variate) for variate in variates]


def _fits(model: LVPCA, curves: Curves | None) -> list[Panel]:
    """Pick the curves with the smallest, the median and the largest mean squared residual."""
    if curves is None or curves.values.ndim == 2:
        return []
    squares = (curves.values - as_curves(model.reconstruct(curves)).values) ** 2
    pairs = np.argwhere(curves.observed)
    ranked = pairs[np.argsort(np.nanmean(squares[curves.observed], axis=1), kind="stable")]
    return [
        partial(plots.plot_fit, model, curves, curves.subjects[i], curves.replicates[j])
        for i, j in ranked[[0, len(ranked) // 2, -1]]
    ]
