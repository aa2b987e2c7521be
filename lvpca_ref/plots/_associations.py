"""Plots of the table that `associate` returns."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import NullLocator

from ._scalp import MOST_NAMED, draw_head
from ._style import (
    BLUE,
    GREY,
    SEQUENTIAL,
    VERMILION,
    label_ticks,
    legend_below,
    own_axes,
    plain,
)

_SMALLEST = 1e-6  # A logarithmic axis has no place for an adjusted value of 0.
_SMALLEST_ON_MAPS = 1e-3


def plot_associations(
    associations: pd.DataFrame, term: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw one term's p-values, before and after adjustment, for all scores by component.

    Values under 1e-6 are drawn at 1e-6.

    Parameters
    ----------
    associations : DataFrame
        From `lvpca_ref.associate`.
    term : str, optional
        By default the interaction if there is one, and else ``"score"``.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    rows = _rows_of(associations, term)
    components = rows.groupby(["level", "component"], sort=False)
    within = (components.cumcount() + 0.5) / components["term"].transform("size")
    x = components.ngroup() + 0.8 * (within - 0.5)
    raw, adjusted = (rows[name].clip(lower=_SMALLEST) for name in ("p_value", "p_adjusted"))
    hit = rows["significant"].to_numpy(bool)
    ax = own_axes(ax)
    ax.plot(x, raw, "o", ms=3.5, mfc="none", mec=GREY, mew=0.7, label="unadjusted")
    ax.plot(x[~hit], adjusted[~hit], "o", ms=3.5, color=BLUE, label="adjusted")
    if hit.any():
        ax.plot(x[hit], adjusted[hit], "^", ms=6, color=VERMILION, label="adjusted, significant")
    alpha = associations.attrs.get("alpha", 0.05)
    ax.axhline(alpha, color="black", linestyle="--", linewidth=0.8, label=f"p = {alpha:g}")
    ax.set_yscale("log")
    lowest = np.floor(np.log10(min(raw.min(), adjusted.min(), alpha)))
    ticks = 10 ** np.arange(0, lowest - 1, -1)
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set(ylim=(1.3, 10**lowest / 1.5), xlim=(-0.5, components.ngroups - 0.5), ylabel="p-value")
    for k in range(1, components.ngroups):
        ax.axvline(k - 0.5, color="#dddddd", linewidth=0.8, zorder=0)
    keys = rows[["level", "component"]].drop_duplicates().to_numpy()
    levels = rows["level"].unique().tolist()
    letters = {level: level[0].upper() for level in levels}
    if len(set(letters.values())) < len(levels):
        letters = {level: chr(ord("A") + k) for k, level in enumerate(levels)}
    label_ticks(ax.xaxis, [f"{letters[level]}{number}" for level, number in keys])
    key = ", ".join(f"{letter}: {plain(level)}" for level, letter in letters.items())
    ax.set_xlabel(f"component ({key})")
    ax.set_title(plain(rows["term"].iloc[0]), loc="left", fontsize="medium")
    legend_below(ax, columns=4)
    return ax


def plot_p_values(
    associations: pd.DataFrame,
    component: int = 1,
    term: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Map the adjusted p-values of one replicate-level component; significant ones get a ring.

    Parameters
    ----------
    associations : DataFrame
        From `lvpca_ref.associate`, for a model whose replicates are electrodes.
    component : int
        Counted from 1.
    term : str, optional
        By default the interaction if there is one, and else ``"score"``.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    rows = _rows_of(associations, term)
    rows = rows[(rows["level"] == "replicate") & (rows["component"] == component)]
    if rows.empty:
        raise ValueError(f"The table has no replicate-level component {component!r}.")
    title = f"{plain(rows['term'].iloc[0])}\ncomponent {component}"
    ax = own_axes(ax, (4.0, 3.4))
    places = draw_head(ax, rows["replicate"].tolist())
    rows = rows.set_index("replicate").loc[places.index]
    p, hit = rows["p_adjusted"].clip(lower=_SMALLEST_ON_MAPS), rows["significant"].to_numpy(bool)
    named = len(places) <= MOST_NAMED
    width = ax.get_window_extent().width / ax.figure.dpi  # In inches, with the colour bar.
    size = 42 * width**2 * min(1, 19 / len(places))
    # Discs, since a p-value between two electrodes would mean nothing.
    discs = ax.scatter(
        places["x"],
        places["y"],
        size,
        p,
        cmap=f"{SEQUENTIAL}_r",
        norm=LogNorm(_SMALLEST_ON_MAPS, 1),
    )
    rings = places[hit]
    ax.scatter(rings["x"], rings["y"], 1.3 * size, facecolors="none", edgecolors=VERMILION, lw=2.2)
    for name, (x, y) in places.iterrows():
        if named or rows["significant"][name]:
            ink = "white" if p[name] > 0.03 else "black"
            ax.text(x, y, plain(name), ha="center", va="center", size="xx-small", color=ink)
    bar = ax.figure.colorbar(discs, ax=ax, shrink=0.7, label="adjusted p-value")
    bar.set_ticks([0.001, 0.01, 0.05, 0.2, 1], labels=["≤ 0.001", "0.01", "0.05", "0.2", "1"])
    bar.minorticks_off()
    ax.set_title(title, fontsize="medium")
    return ax


def _rows_of(associations: pd.DataFrame, term: str | None) -> pd.DataFrame:
    needed = {"level", "component", "replicate", "effect", "term", "p_value", "p_adjusted"}
    if not needed <= set(getattr(associations, "columns", ())) or associations.empty:
        raise ValueError("associations must be the table that lvpca_ref.associate returns.")
    terms = associations["term"].unique().tolist()
    interactions = associations.loc[associations["effect"] == "interaction", "term"].tolist()
    term = term or (interactions or terms)[0]
    if term not in terms:
        raise ValueError(f"term must be one of {', '.join(map(repr, terms))}; got {term!r}.")
    return associations[associations["term"] == term]
