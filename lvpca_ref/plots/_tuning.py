"""Plots of the searches for gamma and for the penalties."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from .._base.arrays import Array
from ._lookup import find_level
from ._style import BLUE, GREY, SEQUENTIAL, VERMILION, level_title, own_axes

if TYPE_CHECKING:
    from .._model.estimator import LVPCA

_CRITERIA = {"cv": "cross-validated score", "rfve": "relative FVE", "risk": "minus estimated error"}
_RING: dict[str, Any] = {"ms": 12, "mfc": "none", "mec": VERMILION, "mew": 2, "label": "chosen"}


def plot_tuning(
    model: LVPCA,
    level: str | None = None,
    parameter: str | None = None,
    component: int | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the criterion at each point that a search tried, with a ring round the one chosen.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    level : str, optional
        A name in `model.levels_`. By default the first.
    parameter : {"gamma", "penalties"}, optional
        Which search to draw: that for gamma, or that for alpha and lam.
    component : int, optional
        Counted from 1; 0 is a search that the whole level shares. Of the level's searches that
        fit `parameter` and `component`, the first is drawn.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    one = find_level(model, level)
    searches = one.tuning
    found = [
        search
        for search in searches
        if parameter in (None, search.parameter) and component in (None, search.component)
    ]
    if not found:
        there = ", ".join(f"({search.parameter!r}, {search.component})" for search in searches)
        raise ValueError(
            f"The {one.name} level has no such search. "
            + (f"As (parameter, component) it has {there}." if there else "Nothing was tuned.")
        )
    search = found[0]
    ax = own_axes(ax, (4.8, 3.6))
    tried = {"γ": search.gamma, "α": search.alpha, "λ": search.lam}
    varied = [name for name, values in tried.items() if np.ptp(values) > 0]
    shown = varied[-2:] or ["γ" if search.parameter == "gamma" else "λ"]
    x, score = np.asarray(tried[shown[0]]), np.asarray(search.score)
    criterion = _CRITERIA.get(search.criterion, search.criterion)
    if len(shown) == 1:
        order = np.argsort(x)
        ax.plot(x[order], score[order], "o-", color=BLUE, ms=3.5, linewidth=1)
        ax.plot(x[search.chosen], score[search.chosen], "o", **_RING)
        ax.set_ylabel(criterion)
    else:
        y, scored = np.asarray(tried[shown[1]]), np.isfinite(score)
        dots = ax.scatter(x[scored], y[scored], c=score[scored], cmap=SEQUENTIAL, s=36)
        ax.plot(x[~scored], y[~scored], "x", color=GREY, ms=4)
        ax.plot(x[search.chosen], y[search.chosen], "o", **_RING)
        ax.figure.colorbar(dots, ax=ax, label=criterion)
        ax.set_ylabel(shown[1])
        _spread(ax, "y", y)
    ax.set_xlabel(shown[0])
    _spread(ax, "x", x)
    ax.margins(0.08)
    whose = f"component {search.component}" if search.component else "level"
    ax.set_title(f"{level_title(one.name)} {whose}: {', '.join(shown)}", loc="left", size="medium")
    return ax


def _spread(ax: Axes, name: str, values: Array) -> None:
    """Use a logarithmic axis, which still has a place for 0, if the grid spans decades."""
    axis, set_scale = (ax.xaxis, ax.set_xscale) if name == "x" else (ax.yaxis, ax.set_yscale)
    positive = values[values > 0]
    if len(positive) < 2 or positive.max() < 100 * positive.min():
        axis.set_major_locator(MaxNLocator(4))
        return
    set_scale("symlog", linthresh=positive.min(), linscale=0.5)
    low, high = np.ceil(np.log10(positive.min())), np.log10(positive.max())
    ticks = [0.0] * bool((values == 0).any()) + [
        10**power for power in np.arange(low, high + 1e-9, max(1, np.ceil((high - low) / 3)))
    ]
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_minor_locator(NullLocator())
