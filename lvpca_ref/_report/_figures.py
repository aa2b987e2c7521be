"""Which plots the page shows for a given model."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import plots
from .._data.curves import Curves
from ..eeg._electrodes import is_montage
from ..plots._components import draw_component
from ..plots._effects import factors_with_means, main_terms, ratios_height
from ..plots._fit import draw_fit, related_rows, take_rows
from ._images import Image, Panel, draw
from ._summary import has_rho
from ._zeros import Localized

if TYPE_CHECKING:
    from .._inference.resampling import Bootstrap
    from .._model.estimator import LVPCA

# Every fit writes the page, and a panel takes about a tenth of a second. The page says where these
# limits left something out.
LIMITS = {"components": 12, "modes": 2, "tuning": 2, "maps": 8, "means": 4}
LIMITS["values"] = 1_000_000  # The most values to reconstruct for the plot of fitted curves.


def component_figures(model: LVPCA, bootstrap: Bootstrap | None) -> dict[str, Image | None]:
    """Draw each level's components. A level without any has None."""
    size, figures = (5.2, 2.3 if bootstrap is None else 2.7), {}
    for name, level in model.levels_.items():
        numbers = range(1, len(level.components) + 1)[: LIMITS["components"]]
        shapes = [
            partial(plots.plot_components, model, name, r, bootstrap=bootstrap) for r in numbers
        ]
        figures[name] = draw(f"Components of the {name} level", shapes, 2, size)
    return figures


def localized_figures(model: LVPCA, localized: Localized | None) -> dict[str, Image | None]:
    """Draw the localized components of each level that has them."""
    figures = {}
    for name, level in (localized.levels if localized else {}).items():
        shapes = [
            partial(draw_component, model, values, f"Localized component {r}, FVE {fve:.1%}")
            for r, (values, fve) in enumerate(zip(level.components, level.fve, strict=True), 1)
        ]
        figures[name] = draw(f"Localized components of the {name} level", shapes, 2, (5.2, 2.3))
    return figures


def model_figures(
    model: LVPCA, curves: Curves | None, bootstrap: Bootstrap | None, uneven_noise: bool
) -> dict[str, Image | None]:
    """Draw the other figures of a fit, by name. One that does not apply to this model is None."""
    levels = [level for level in model.levels_.values() if len(level.components)]
    modes = [
        partial(plots.plot_mode, model, level.name, r + 1)
        for level in levels
        for r in range(len(level.components))[: LIMITS["modes"]]
    ]
    searches = [
        partial(plots.plot_tuning, model, level.name, search.parameter, search.component)
        for level in model.levels_.values()
        for search in [each for each in level.tuning if len(each.score) > 2][: LIMITS["tuning"]]
    ]
    scores = [partial(plots.plot_scores, model, level.name) for level in levels]
    variance = [
        partial(plot, model, bootstrap=bootstrap)
        for plot in (plots.plot_shares, plots.plot_variance)[: 2 if levels else 1]
    ]
    noise = [partial(plots.plot_noise, model)] if uneven_noise else []
    return _effect_figures(model) | {
        "modes": draw("The mean, plus and minus a component", modes, 2, (5.2, 2.8)),
        "variance": draw("Variance by level", variance, 2, (5.2, 3.0 + 0.1 * len(model.levels_))),
        "noise": draw("Noise variance by point", noise, 1, (10.4, 2.6)),
        "correlation": draw("Correlation between replicates", _correlation(model), 2, (5.2, 4.0)),
        "tuning": draw("Tuning curves", searches, 2, (5.2, 2.3)),
        "scores": draw("Scores", scores, 3 if len(scores) > 2 else 2, _third_or_half(len(scores))),
        "fits": draw("Fitted against observed curves", _fits(model, curves), 3, (3.47, 2.9)),
    }


def _third_or_half(count: int) -> tuple[float, float]:
    return (3.47, 3.0) if count > 2 else (5.2, 3.6)


def _effect_figures(model: LVPCA) -> dict[str, Image | None]:
    factors = factors_with_means(model)
    means = [partial(plots.plot_means, model, by) for by in factors[: LIMITS["means"]]]
    means = means or [partial(plots.plot_means, model)]
    terms = main_terms(model) if model._settings.mean is not None else []
    effects = [partial(plots.plot_effects, model, term) for term in terms]
    count = len(model._fixed.values)
    ratios = [partial(plots.plot_effect_ratios, model)] if 0 < len(terms) < count else []
    maps = []
    if is_montage(model.replicates_) and model.roles_["replicate"] in factors:
        variates = model.variates_[: LIMITS["maps"]]
        maps = [partial(plots.plot_fixed_effects, model, variate) for variate in variates]
    return {
        "means": draw("Mean curves", means, 2, (5.2 if len(means) > 1 else 10.4, 3.2)),
        "effects": draw("Fixed effects with their intervals", effects, 2, (5.2, 2.3)),
        "ratios": draw("All fixed effects", ratios, 1, (10.4, ratios_height(count))),
        "maps": draw("Scalp maps of the fixed effects", maps, 4, (2.6, 2.2)),
    }


def association_figures(table: pd.DataFrame) -> list[Image | None]:
    """Draw the p-values of each term that involves a score, with scalp maps for electrodes."""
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
    if not has_rho(model) or model.correlation_.source == "independent":
        return []
    found = model.correlation_
    estimated = found.dissimilarity is not None and found.uncorrelated is not None
    wanted = [plots.plot_correlation, *([plots.plot_dissimilarity] if estimated else [])]
    return [partial(plot, model) for plot in wanted]


def _fits(model: LVPCA, curves: Curves | None) -> list[Panel]:
    """Pick the curves with the smallest, the median and the largest mean squared residual."""
    if curves is None:
        return []
    if curves.values.size > LIMITS["values"]:
        curves = _sample(model, curves)
    fitted, present = model.reconstruct(curves).rows, np.flatnonzero(curves.observed)
    squares = np.nanmean((curves.rows - fitted)[present] ** 2, axis=1)
    ranked = present[np.argsort(squares, kind="stable")]
    return [partial(draw_fit, model, curves, fitted, k) for k in ranked[[0, len(ranked) // 2, -1]]]


def _sample(model: LVPCA, curves: Curves) -> Curves:
    """Take evenly spaced curves. Without `levels`, add their subjects' other curves.

    Under `levels` that is not needed, since the model has the effects of the upper levels.
    """
    present, count = np.flatnonzero(curves.observed), LIMITS["values"] // curves.values.shape[-1]
    if model._settings.levels is None:
        count //= len(model.replicates_)
    rows = np.unique(present[np.linspace(0, len(present) - 1, max(count, 3)).astype(int)])
    return take_rows(curves, rows if model._settings.levels else related_rows(model, curves, rows))
