"""Plots of how the variance divides among the levels, the components and the noise."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ._lookup import check_bootstrap, check_fitted
from ._strips import Strips
from ._style import BLUE, GREY, MARKERS, PALETTE, label_ticks, legend_below, own_axes, plain

if TYPE_CHECKING:
    from .._inference.resampling import Bootstrap
    from .._model.estimator import LVPCA

_HATCHES = ("", "///", "...", "\\\\\\", "xxx")


def plot_shares(
    model: LVPCA, *, bootstrap: Bootstrap | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the share of all variance at each level and in the noise.

    The solid part of a level's bar is what its components explain.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    bootstrap : result of `bootstrap`, optional
        Adds an interval for each share.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    check_fitted(model)
    check_bootstrap(model, bootstrap)
    names, shares = list(model.variance_shares_), np.array([*model.variance_shares_.values()])
    explained = [min(level.fve.sum(), 1.0) for level in model.levels_.values()]
    y, ends = np.arange(len(names)), shares
    ax = own_axes(ax, (6.0, 1.8 + 0.35 * len(names)))
    ax.barh(y, shares, 0.6, color="#cccccc", label="the rest")
    ax.barh(y[:-1], shares[:-1] * explained, 0.6, color=BLUE, label="in components")
    if bootstrap is not None:
        low, high = np.transpose([bootstrap.variance_shares[name] for name in names])
        ax.hlines(y, low, high, "black", label=f"{100 * bootstrap.confidence:g}% interval")
        ends = np.fmax(high, shares)
    for k, (share, end) in enumerate(zip(shares, ends, strict=True)):
        ax.annotate(f"{share:.1%}", (end, k), (4, 0), textcoords="offset points", va="center")
    label_ticks(ax.yaxis, names)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlim=(0, 1.2 * ends.max()), ylim=(len(names) - 0.5, -0.5))
    ax.set_xlabel("share of all variance")
    ax.set_title("Variance by level", loc="left", fontsize="medium")
    legend_below(ax, columnspacing=1, handlelength=1.2)
    return ax


def plot_variance(
    model: LVPCA, *, bootstrap: Bootstrap | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the fraction of each level's variance that its components explain, and its running sum.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    bootstrap : result of `bootstrap`, optional
        Adds an interval for each fraction.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    check_fitted(model)
    check_bootstrap(model, bootstrap)
    ax = own_axes(ax)
    levels = [level for level in model.levels_.values() if len(level.fve)]
    step, handles = 0.72 / max(len(levels), 2), []
    for k, level in enumerate(levels):
        x = np.arange(1, len(level.fve) + 1) + step * (k - (len(levels) - 1) / 2)
        colour, name = PALETTE[k % len(PALETTE)], plain(level.name)
        look: dict[str, Any] = {"hatch": _HATCHES[k % 5], "edgecolor": "white", "linewidth": 0}
        handles.append(ax.bar(x, level.fve, 0.94 * step, color=colour, **look))
        look = {"marker": MARKERS[k % len(MARKERS)], "markeredgecolor": "white"}
        ax.plot(x, np.cumsum(level.fve), color=colour, label=f"{name}, cumulative", **look)
        if bootstrap is not None:
            ax.vlines(x, *bootstrap.levels[level.name].fve.T, color="black", linewidth=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlim(0.4, max((len(level.fve) for level in levels), default=1) + 0.6)
    ax.set_ylim(0, max(1.0, ax.get_ylim()[1]))
    ax.set(xlabel="component", ylabel="share of the level's variance")
    ax.set_title("Explained variance: each, and cumulative", loc="left", fontsize="medium")
    if levels:
        legend_below(ax, handles=handles, labels=[plain(level.name) for level in levels])
    return ax


def plot_noise(model: LVPCA, *, ax: Axes | None = None) -> Axes:
    """Draw the variance of the noise at each point.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    check_fitted(model)
    strips = Strips(model, ax := own_axes(ax))
    strips.plot(model.noise_variances_, color=BLUE, linewidth=1.4, label="at each point")
    ax.axhline(model.noise_variance_, color=GREY, linestyle="--", linewidth=1, label="mean")
    ax.set_ylim(0, 1.1 * model.noise_variances_.max() or 1)
    ax.set_ylabel(f"variance ({strips.value_unit})²" if strips.value_unit else "variance")
    strips.title("Noise")
    legend_below(ax)
    return ax
