"""Plots of the correlation between replicates, and of scores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ._lookup import check_fitted, find_component, find_level, unit_name
from ._style import (
    BLUE,
    DIVERGING,
    GREY,
    MOST_VECTOR_POINTS,
    VERMILION,
    label_ticks,
    legend_below,
    level_title,
    own_axes,
    plain,
)

if TYPE_CHECKING:
    from .._model.estimator import LVPCA


def plot_correlation(model: LVPCA, *, ax: Axes | None = None) -> Axes:
    """Draw the (J, J) correlation between replicates that the model used.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    check_fitted(model)
    if not model.replicates_:
        raise ValueError("This model has no replicate column, and so no correlation to draw.")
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
    """Draw the sorted dissimilarities F of the pairs of replicates, and the cutoff set by delta.

    The pairs beyond the cut were taken to be uncorrelated. They should lie on a plateau.

    Parameters
    ----------
    model : LVPCA
        One that estimated `rho`.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    check_fitted(model)
    found = model.correlation_
    if found.dissimilarity is None or found.uncorrelated is None:
        raise ValueError(
            "This model did not estimate rho, so it has no dissimilarities. "
            "Fit three or more replicates with rho='estimate'."
        )
    pairs = np.triu_indices(len(found.rho), 1)
    F, chosen = found.dissimilarity[pairs], found.uncorrelated[pairs]
    order = np.argsort(F)[: np.isfinite(F).sum()]  # A pair never seen together is NaN, and last.
    F, chosen, rank = F[order], chosen[order], np.arange(1, len(order) + 1)
    ax = own_axes(ax)
    many = len(F) > MOST_VECTOR_POINTS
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
    level: str | None = None,
    components: int | Sequence[int] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the scores of two components against each other, or the histogram of one.

    The three most extreme points are labelled. Units without data are left out.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    level : str, optional
        A name in `model.levels_`. By default the first.
    components : int or pair of int, optional
        Counted from 1. By default the first two.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    one = find_level(model, level)
    default = [1, 2] if len(one.components) > 1 else [1]
    numbers = default if components is None else np.atleast_1d(np.array(components)).tolist()
    if len(numbers) not in (1, 2):
        raise ValueError(f"components must be one number or two; got {components!r}.")
    scores = one.scores[..., [find_component(one, number) for number in numbers]]
    scores, units = scores[one.observed], one.units[one.observed.ravel()]
    ax = own_axes(ax, (4.8, 4.0))
    ax.set_title(f"{level_title(one.name)} scores", loc="left", fontsize="medium")
    ax.set_xlabel(f"component {numbers[0]}")
    if len(numbers) == 1:
        ax.hist(scores[:, 0], bins="sturges", color=BLUE, edgecolor="white")
        ax.set_ylabel("count")
        return ax
    ax.axhline(0, color=GREY, linewidth=0.5)
    ax.axvline(0, color=GREY, linewidth=0.5)
    many = len(scores) > MOST_VECTOR_POINTS
    size = 4.5 if len(scores) <= 200 else 2.5
    ax.plot(*scores.T, "o", color=BLUE, ms=size, mew=0, alpha=0.7, rasterized=many)
    spread = np.where(scores.std(axis=0) > 0, scores.std(axis=0), 1.0)
    farthest = np.argsort(-np.linalg.norm(scores / spread, axis=1))[:3]
    # The lower of two neighbours has its name below it, so that the names do not overlap.
    for k, rise in zip(farthest[np.argsort(-scores[farthest, 1])], (3, -9, 3), strict=False):
        right = scores[k, 0] > (scores[:, 0].min() + scores[:, 0].max()) / 2
        ax.annotate(
            plain(unit_name(model, units.iloc[[k]], model.roles_, short=True)),
            scores[k],
            xytext=(-4 if right else 4, rise),
            textcoords="offset points",
            ha="right" if right else "left",
            size="x-small",
        )
    ax.set_ylabel(f"component {numbers[1]}")
    return ax
