"""Maps of the head, seen from above with the nose up. They need no MNE."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from scipy.interpolate import RBFInterpolator

from .._data.grid import block_slices
from ..eeg import electrode_positions
from ._effects import factors_with_means, means_by
from ._lookup import check_fitted, find_label
from ._style import DIVERGING, own_axes, plain

if TYPE_CHECKING:
    from .._model.estimator import LVPCA

MOST_NAMED = 32  # The names of more electrodes would overlap.
_PIXELS = 64


def draw_head(ax: Axes, labels: Sequence[str]) -> pd.DataFrame:
    """Draw the head, list the labels that are not electrodes, and return the others' positions."""
    places = electrode_positions(labels)
    if places.empty:
        raise ValueError(
            f"None of {', '.join(map(repr, labels[:6]))} is an electrode of the 10-20 system, "
            "such as Fp1 or T7, so there is no scalp map. plot_means and plot_associations take "
            "any replicates."
        )
    ax.add_patch(Circle((0, 0), 1, fill=False, linewidth=1.2))
    ear = np.linspace(-np.pi / 2, np.pi / 2, 15)
    ax.plot([-0.13, 0, 0.13], [0.99, 1.13, 0.99], color="black", linewidth=1.2)
    for side in (-1, 1):
        ax.plot(side * (0.99 + 0.08 * np.cos(ear)), 0.16 * np.sin(ear), color="black", lw=1.2)
    absent = [plain(label) for label in labels if label not in places.index]
    if absent:
        names = ", ".join(absent[:3]) + (f" and {len(absent) - 3} more" if absent[3:] else "")
        ax.text(0, -1.08, f"not on the map: {names}", ha="center", va="top", size="x-small")
    ax.set(xlim=(-1.12, 1.12), ylim=(-1.16, 1.16), aspect="equal", xticks=[], yticks=[])
    ax.set_axis_off()
    return places


def plot_scalp(
    values: Mapping[str, float] | pd.Series, *, label: str = "", ax: Axes | None = None
) -> Axes:
    """Draw a map of one signed value for each electrode, interpolated between them.

    Parameters
    ----------
    values : dict or Series
        By the electrode's name, as `lvpca_ref.eeg.electrode_positions` reads it. NaN is left out.
    label : str
        For the colour bar.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    series = pd.Series(values, dtype=float).dropna().rename(index=str)
    ax = own_axes(ax, (4.0, 3.4))
    places = draw_head(ax, series.index.tolist())
    known = series[places.index]
    limit = known.abs().max() or 1.0
    # Two names can share a place, such as T3 and T7, and an interpolant takes only one value there.
    points = places.assign(value=known).groupby(["x", "y"])["value"].mean().reset_index()
    spline = RBFInterpolator(points[["x", "y"]], points["value"], kernel="linear")
    axis = (np.arange(_PIXELS) + 0.5) * 2 / _PIXELS - 1
    pixels = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    image = ax.imshow(
        spline(pixels).reshape(_PIXELS, _PIXELS),
        extent=(-1, 1, -1, 1),
        origin="lower",
        cmap=DIVERGING,
        vmin=-limit,
        vmax=limit,
        interpolation="bilinear",
    )
    image.set_clip_path(Circle((0, 0), 1, transform=ax.transData))
    ax.plot(places["x"], places["y"], "o", color="black", ms=2.5, mec="white", mew=0.4)
    if len(places) <= MOST_NAMED:
        for name, (x, y) in places.iterrows():
            ink = "white" if abs(known[name]) > 0.7 * limit else "black"
            ax.text(x, y + 0.04, plain(name), ha="center", va="bottom", size="x-small", color=ink)
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label=plain(label))
    return ax


def plot_fixed_effects(model: LVPCA, variate: object = None, *, ax: Axes | None = None) -> Axes:
    """Map how each electrode's mean differs from the overall mean, averaged over time.

    Parameters
    ----------
    model : LVPCA
        One whose replicates are electrodes.
    variate : label, optional
        By default the first.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    check_fitted(model)
    m = find_label(model.variates_, variate, "variate")
    block = block_slices([len(grid) for grid in model.times_])[m]
    column, weights = model.roles_.get("replicate"), model.weights_[block]
    if column in factors_with_means(model):
        effects = (means_by(model, column) - model.mean_).iloc[:, block] @ weights / weights.sum()
    elif model._settings.levels is None and column not in model._fixed.terms.columns:
        effects = pd.Series(0.0, list(model.replicates_))
    else:
        raise ValueError(
            "The model has no mean for each electrode to map. Under levels, name the replicate "
            "column in mean; otherwise keep replicate_means=True."
        )
    ax = plot_scalp(effects, label=model.value_unit_ or "fixed effect", ax=ax)
    ax.set_title("" if model.variates_ == ("1",) else plain(model.variates_[m]), fontsize="medium")
    return ax
