"""Plots of explained variance, of the correlation between replicates, and of scores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ._lookup import check_fitted, find_component, find_level
from ._style import (
    BLUE,
    DIVERGING,
    GREY,
    MARKERS,
    PALETTE,
    VERMILION,
    label_ticks,
    legend_below,
    own_axes,
    plain,
)

if TYPE_CHECKING:
    from .._model.estimator import LVPCA

_MOST_VECTOR_POINTS = 3000  # More are drawn as one image, or a page would take long to open.


def plot_variance(model: LVPCA, *, ax: Axes | None = None) -> Axes:
    """Draw the fraction of each level's variance that its components explain, and its running sum.

    Parameters
    ----------
    model : LVPCA
    ax : Axes, optional
    """
    check_fitted(model)
    ax = own_axes(ax)
    levels = [level for level in model.levels_.values() if len(level.fve)]
    for k, level in enumerate(levels):
        x = np.arange(1, len(level.fve) + 1) + 0.36 * (k - (len(levels) - 1) / 2)
        look: dict[str, Any] = {"color": PALETTE[k % 7], "label": f"{level.name}, each"}
        ax.bar(x, level.fve, 0.34, hatch="///" * k, edgecolor="white", linewidth=0, **look)
        look["label"] = f"{level.name}, cumulative"
        ax.plot(x, np.cumsum(level.fve), marker=MARKERS[k % 7], markeredgecolor="white", **look)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlim(0.4, max((len(level.fve) for level in levels), default=1) + 0.6)
    ax.set_ylim(top=max(1.0, ax.get_ylim()[1]))
    ax.set(xlabel="component", ylabel="share of the level's variance")
    ax.set_title("Explained variance", loc="left", fontsize="medium")
    if levels:
        legend_below(ax, columns=2)
    return ax


def plot_correlation(model: LVPCA, *, ax: Axes | None = None) -> Axes:
    """Draw the (J, J) correlation between replicates that the model used.

    Parameters
    ----------
    model : LVPCA
    ax : Axes, optional
    """
    check_fitted(model)
    ax = own_axes(ax, (5.2, 4.4))
    rho, labels = model.rho_, model.replicates_
    limit = max(1.0, np.abs(rho).max())  # The paper's estimate can leave [-1, 1].
    image = ax.imshow(rho, cmap=DIVERGING, vmin=-limit, vmax=limit, interpolation="none")
    ax.figure.colorbar(image, ax=ax, label="ρ", shrink=0.85, ticks=[-1, -0.5, 0, 0.5, 1])
    label_ticks(ax.xaxis, labels, rotation=90 if max(map(len, labels)) > 1 else 0)
    label_ticks(ax.yaxis, labels)
    if len(rho) <= 8:
        for (j, k), value in np.ndenumerate(rho):
            ink = "white" if abs(value) > 0.6 * limit else "black"
            ax.text(k, j, f"{value:.2f}", ha="center", va="center", color=ink, size="small")
    ax.set_title("Correlation between replicates", loc="left", fontsize="medium")
    return ax


def plot_dissimilarity(model: LVPCA, *, ax: Axes | None = None) -> Axes:
    """Draw the sorted dissimilarities F of the pairs of replicates, with the cut that delta makes.

    The pairs beyond the cut were taken to be uncorrelated. They should lie on a plateau.

    Parameters
    ----------
    model : LVPCA
        One that estimated `rho`.
    ax : Axes, optional
    """
    check_fitted(model)
    found = model.correlation_
    if found.dissimilarity is None or found.uncorrelated is None:
        raise ValueError(
            "This model did not estimate rho, so it has no dissimilarities. "
            "Fit three or more replicates with rho=None."
        )
    pairs = np.triu_indices(len(found.rho), 1)
    F, chosen = found.dissimilarity[pairs], found.uncorrelated[pairs]
    order = np.argsort(F)[: np.isfinite(F).sum()]  # A pair never seen together is NaN, and last.
    F, chosen, rank = F[order], chosen[order], np.arange(1, len(order) + 1)
    ax = own_axes(ax)
    many = len(F) > _MOST_VECTOR_POINTS
    ax.plot(
        rank[~chosen], F[~chosen], "o", color=BLUE, ms=3.5, rasterized=many, label="other pairs"
    )
    if chosen.any():
        look: dict[str, Any] = {"color": VERMILION, "ms": 4.5, "label": "taken as uncorrelated"}
        ax.plot(rank[chosen], F[chosen], "^", rasterized=many, **look)
        cut = rank[chosen].min() - 0.5
        ax.axvline(cut, color=GREY, linestyle="--", linewidth=1, label=f"cut, δ = {model.delta:g}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="pairs of replicates, sorted", ylabel="estimated F")
    ax.set_title("Dissimilarity of replicates", loc="left", fontsize="medium")
    legend_below(ax)
    return ax


def plot_scores(
    model: LVPCA,
    level: str = "subject",
    components: int | Sequence[int] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the scores of two components against each other, or the histogram of one.

    The three points farthest out are named. Replicates that were not observed are left out.

    Parameters
    ----------
    model : LVPCA
    level : {"subject", "replicate"}
    components : int or pair of int, optional
        Counted from 1. By default the first two.
    ax : Axes, optional
    """
    one = find_level(model, level)
    default = [1, 2] if len(one.components) > 1 else [1]
    numbers = default if components is None else np.atleast_1d(np.array(components)).tolist()
    if len(numbers) not in (1, 2):
        raise ValueError(f"components must be one number or two; got {components!r}.")
    scores = one.scores[..., [find_component(one, number) for number in numbers]]
    scores, units = scores[one.observed], one.units[one.observed.ravel()]
    ax = own_axes(ax, (4.8, 4.0))
    ax.set_title(f"{level.capitalize()} scores", loc="left", fontsize="medium")
    ax.set_xlabel(f"component {numbers[0]}")
    if len(numbers) == 1:
        ax.hist(scores[:, 0], bins="sturges", color=BLUE, edgecolor="white")
        ax.set_ylabel("count")
        return ax
    ax.axhline(0, color=GREY, linewidth=0.5)
    ax.axvline(0, color=GREY, linewidth=0.5)
    many = len(scores) > _MOST_VECTOR_POINTS
    size = 4.5 if len(scores) <= 200 else 2.5
    ax.plot(*scores.T, "o", color=BLUE, ms=size, mew=0, alpha=0.7, rasterized=many)
    spread = np.where(scores.std(axis=0) > 0, scores.std(axis=0), 1.0)
    for k in np.argsort(-np.linalg.norm(scores / spread, axis=1))[:3]:
        right = scores[k, 0] > (scores[:, 0].min() + scores[:, 0].max()) / 2
        ax.annotate(
            plain(", ".join(map(str, units.iloc[k]))),
            scores[k],
            xytext=(-4 if right else 4, 2),
            textcoords="offset points",
            ha="right" if right else "left",
            size="x-small",
        )
    ax.set_ylabel(f"component {numbers[1]}")
    return ax
