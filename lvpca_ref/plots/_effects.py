"""Plots of the fixed effects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy.special import stdtrit

from .._base.arrays import Array
from .._mean.terms import FixedTerms
from ._lookup import check_fitted, find_label
from ._strips import Strips
from ._style import (
    BLUE,
    DIVERGING,
    GREY,
    MOST_VECTOR_POINTS,
    PALETTE,
    VERMILION,
    label_ticks,
    legend_below,
    own_axes,
    own_panels,
    plain,
)

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._model.estimator import LVPCA

MOST_EFFECTS = 12
_LARGEST_RATIO = 6


def plot_effects(
    model: LVPCA,
    terms: str | Iterable[str] | pd.DataFrame | None = None,
    *,
    multiple: float | None = None,
    ax: Axes | Iterable[Axes] | None = None,
) -> NDArray[Any]:
    """Draw each fixed effect in a panel, with its bands, and mark where it differs from zero.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    terms : str, list of str or DataFrame, optional
        As in `model.effects_`, such as "group[b]". By default all, if there are 12 or fewer, and
        else those of the numeric covariates and of the factors with the fewest labels. A table
        from `model.contrast` is drawn as it is.
    multiple : float, optional
        Draw so many standard errors on either side, in place of the 95% bands.
    ax : Axes, or an array of one Axes for each panel, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    ndarray of Axes, of shape (panels,)
    """
    check_fitted(model)
    table = model.effects_
    if isinstance(terms, pd.DataFrame):
        table, terms = terms, terms["term"].unique()
    names = table["term"].unique().tolist()
    asked = main_terms(model) if terms is None else [terms] if isinstance(terms, str) else terms
    chosen = [names[find_label(names, term, "term")] for term in asked]
    axes = own_panels(ax, len(chosen), "effects")
    for panel, name in zip(axes, chosen, strict=True):
        strips, rows = Strips(model, panel), table[table["term"] == name]
        strips.value_unit = plain(model._fixed.unit or model.value_unit_ or "")
        is_difference = name != "intercept"
        if is_difference:
            panel.axhline(0, color=GREY, linewidth=0.8)
        strips.plot(rows["estimate"].to_numpy(), color=BLUE, linewidth=1.4, label="estimate")
        _draw_bands(strips, rows, multiple, is_difference)
        strips.title(_title(model, name))
        strips.label_values("effect" if is_difference else "value")
    return axes


def _draw_bands(strips: Strips, rows: pd.DataFrame, multiple: float | None, mark: bool) -> None:
    estimate, errors, df, lower, upper = (
        rows[["estimate", "std_error", "df", "lower", "upper"]].to_numpy().T
    )
    if not np.isfinite(errors).any():
        return
    if multiple is not None or np.isnan(df).all():  # An earlier release saved no bands.
        multiple = 2.0 if multiple is None else multiple
        margin = multiple * errors
        strips.band(estimate - margin, estimate + margin, color=BLUE, label=f"± {multiple:g} SE")
        strips.legend_by_title(strips.ax.collections[:1])
        return
    margin = stdtrit(df, 0.975) * errors
    strips.band(lower, upper, color=BLUE)
    strips.band(estimate - margin, estimate + margin, color=BLUE)
    # Where very few units have data, the band would dwarf the curve.
    reach = 3 * np.nanmedian(upper - lower)
    low, high = strips.ax.get_ylim()
    if reach > 0:
        low, high = max(low, np.nanmin(estimate) - reach), min(high, np.nanmax(estimate) + reach)
        strips.ax.set_ylim(low, high)
    if mark:
        strips.bar((lower > 0) | (upper < 0), width=3, color=VERMILION)
    shades = {"95%, whole curve": 0.22, "95%, each point": 0.39}
    strips.legend_by_title([Patch(fc=BLUE, alpha=x, label=text) for text, x in shades.items()])


def _title(model: LVPCA, name: str) -> str:
    """The effect, with its reference and with the test of its term."""
    terms, title = model._fixed.terms, plain(name, 44)
    p_values = model.effect_tests_.set_index("term")["p_value"].dropna()
    for term, rows in terms.by_term.items():
        if name in [terms.names[row] for row in rows]:
            if term in terms.labels:
                title += f" vs {plain(terms.labels[term][0], 16)}"
            if term in p_values:
                subject = f"{plain(term, 16)}: " * (len(rows) > 1)
                title += f" ({subject}{p_text(p_values[term])})"
    return title


def p_text(p: float | None) -> str:
    """The smallest p-values are only bounds."""
    if p is None:
        return "no test"
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def plot_effect_ratios(model: LVPCA, *, ax: Axes | None = None) -> Axes:
    """Draw all fixed effects but the intercept in one picture, as estimate over standard error.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    check_fitted(model)
    names, estimates, errors = (part[1:] for part in _effects(model))
    if not np.isfinite(errors).any():
        raise ValueError(
            "The model has no effect with a standard error besides the intercept. Fit it with "
            "mean=, or again if an earlier release saved it."
        )
    strips = Strips(model, ax := own_axes(ax, (8.0, ratios_height(len(names)))))
    ratios = estimates / np.where(np.greater(errors, 0), errors, np.nan)
    mesh = strips.cells(ratios, cmap=DIVERGING, vmin=-_LARGEST_RATIO, vmax=_LARGEST_RATIO)
    ax.figure.colorbar(mesh, ax=ax, label="estimate / standard error", extend="both", shrink=0.7)
    label_ticks(ax.yaxis, list(names), most=70, longest=44)
    ax.set_ylim(len(names) - 0.5, -0.5)
    strips.title("Fixed effects")
    return ax


def plot_means(model: LVPCA, by: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the overall mean over time, and the mean for each label of a factor.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    by : str, optional
        By default the replicates, if they have means of their own. Under `levels`, any factor of
        `mean`; the other covariates are then averaged over the curves.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    check_fitted(model)
    factors, replicate = factors_with_means(model), model.roles_.get("replicate")
    if by is not None and by not in factors:
        raise ValueError(f"by must be one of the factors with means, {factors}; got {by!r}.")
    by = by or (replicate if replicate in factors else None)
    strips = Strips(model, ax := own_axes(ax))
    means = pd.DataFrame() if by is None else means_by(model, by)
    many = means.size > 5 * MOST_VECTOR_POINTS
    for j, (label, mean) in enumerate(zip(means.index, means.to_numpy(), strict=True)):
        if len(means) < len(PALETTE):
            style = {"color": PALETTE[j], "linestyle": ("-", "--", ":")[j % 3], "linewidth": 1.1}
            strips.plot(mean, label=f"{plain(by).lstrip('_')} {plain(label)}", **style)
        else:
            label = "" if j else f"each {plain(by)}"
            strips.plot(mean, color=BLUE, linewidth=0.6, alpha=0.7, label=label, rasterized=many)
    strips.plot(model.mean_, color="black", linewidth=1.8, label="overall mean")
    strips.title(f"Mean curves by {plain(by)}" if by else "Mean curve")
    strips.label_values()
    legend_below(ax, columns=4)
    return ax


def main_terms(model: LVPCA) -> list[str]:
    """The effects that get a panel by default. A term's effects are drawn all or none."""
    terms = model._fixed.terms
    columns = [tuple(name for name, _ in parts) for parts in terms.regressors]
    sizes, kept, room = Counter(columns), set(), MOST_EFFECTS
    for term in sorted(sizes, key=lambda term: (sizes[term], len(term))):
        if sizes[term] <= room:
            kept.add(term)
            room -= sizes[term]
    return [name for name, term in zip(terms.names, columns, strict=True) if term in kept]


def ratios_height(n_effects: int) -> float:
    """The height of `plot_effect_ratios`, in inches."""
    return 1.6 + 0.135 * min(n_effects, 70)


def factors_with_means(model: LVPCA) -> list[str]:
    """The factors that `means_by` takes. Without `levels`, a model keeps no covariates."""
    if model._settings.levels is not None:
        return list(model._fixed.terms.labels)
    column = model.roles_["replicate"]
    return [column] if model.replicate_effects_.any() or _has_only(model, column) else []


def _has_only(model: LVPCA, column: str) -> bool:
    return model._fixed.terms.columns == [column] and column in model._fixed.terms.labels


def means_by(model: LVPCA, factor: str) -> pd.DataFrame:
    """One row for each label: the mean that the curves would have if all had that label."""
    if model._settings.levels is None and model.replicate_effects_.any():
        return pd.DataFrame(model.mean_ + model.replicate_effects_, list(model.replicates_))
    terms, lowest = model._fixed.terms, list(model.levels_.values())[-1]
    others = tuple(tuple(p for p in parts if p[0] != factor) for parts in terms.regressors)
    average = FixedTerms(others, terms.labels).matrix(lowest.units[lowest.observed.ravel()]).mean(0)
    needed = [dict(parts).get(factor) for parts in terms.regressors]
    applies = np.array([[x in (None, label) for x in needed] for label in terms.labels[factor]])
    weights, effects = applies * average, model._fixed.estimates
    unknown = (weights != 0) @ np.isnan(effects)
    means = np.where(unknown, np.nan, weights @ np.nan_to_num(effects))
    return pd.DataFrame(means, list(terms.labels[factor]))


def _effects(model: LVPCA) -> tuple[list[str], Array, Array]:
    table, n = model.effects_, len(model.mean_)
    estimates, errors = (table[key].to_numpy().reshape(-1, n) for key in ("estimate", "std_error"))
    return table["term"].iloc[::n].tolist(), estimates, errors
