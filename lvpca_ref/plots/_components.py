"""Plots of curves over time, with the variates side by side as in the paper."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from .._base.arrays import Array
from .._data.curves import Curves, as_curves
from ._lookup import check_fitted, find_component, find_label, find_level
from ._style import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    VERMILION,
    legend_below,
    new_panels,
    own_axes,
    plain,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from .._model.estimator import LVPCA

_MARGIN = 0.05  # Of a variate's strip, on either side.
_MOST_TIME_AXES = 6


def plot_components(
    model: LVPCA,
    level: str | None = None,
    components: int | Iterable[int] | None = None,
    *,
    ax: Axes | Iterable[Axes] | None = None,
) -> NDArray[Any]:
    """Draw each component in a panel, with the stretches where it is exactly zero marked.

    Parameters
    ----------
    model : LVPCA
    level : {"subject", "replicate"}, optional
        By default both.
    components : int or list of int, optional
        Counted from 1. By default all.
    ax : Axes, or an array of one Axes for each panel, optional

    Returns
    -------
    ndarray of Axes, of shape (panels,)
    """
    check_fitted(model)
    levels = [find_level(model, name) for name in ([level] if level else model.levels_)]
    asked = None if components is None else np.atleast_1d(np.array(components)).tolist()
    shown = [
        (one, find_component(one, number))
        for one in levels
        for number in (range(1, len(one.components) + 1) if asked is None else asked)
    ]
    if not shown:
        raise ValueError(f"The {f'{level} level' if level else 'model'} has no component to draw.")
    if ax is None:
        axes = new_panels(len(shown), 3 if len(shown) % 3 == 0 else 2, (5.0, 2.6))
    else:
        axes = np.array(ax, dtype=object).ravel()
    if len(axes) != len(shown):
        raise ValueError(f"There are {len(shown)} components to draw, but {len(axes)} axes.")
    for panel, (one, r) in zip(axes, shown, strict=True):
        strips = _Strips(model, own_axes(panel))
        values = one.components[r]
        panel.axhline(0, color=GREY, linewidth=0.5)
        strips.plot(values, color=BLUE, linewidth=1.4, label="component")
        strips.mark_zeros(values)
        panel.set_title(
            f"{one.name.capitalize()} component {r + 1}, FVE {one.fve[r]:.1%}",
            loc="left",
            fontsize="medium",
            pad=strips.headroom,
        )
        panel.set_ylabel("loading")
    return axes


def plot_mode(
    model: LVPCA,
    level: str = "subject",
    component: int = 1,
    *,
    multiple: float = 2.0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean, plus and minus `multiple` standard deviations of one component.

    Parameters
    ----------
    model : LVPCA
    level : {"subject", "replicate"}
    component : int
        Counted from 1.
    multiple : float
        Of the square root of the component's eigenvalue.
    ax : Axes, optional
    """
    one = find_level(model, level)
    r = find_component(one, component)
    shift = multiple * np.sqrt(max(one.eigenvalues[r], 0.0)) * one.components[r]
    strips = _Strips(model, ax := own_axes(ax))
    strips.plot(model.mean_ + shift, color=VERMILION, linestyle="--", label=f"+ {multiple:g} SD")
    strips.plot(model.mean_ - shift, color=BLUE, linestyle=":", label=f"− {multiple:g} SD")
    strips.plot(model.mean_, color="black", linewidth=1.2, label="mean")
    strips.title(f"Mean ± {level} component {component}")
    legend_below(ax)
    return ax


def plot_means(model: LVPCA, *, ax: Axes | None = None) -> Axes:
    """Draw the fixed effects over time: the overall mean, and the mean of each replicate.

    Parameters
    ----------
    model : LVPCA
    ax : Axes, optional
    """
    check_fitted(model)
    strips = _Strips(model, ax := own_axes(ax))
    effects = list(model.replicate_effects_) if model.replicate_effects_.any() else []
    for j, effect in enumerate(effects):
        if len(effects) <= len(PALETTE):
            label = f"replicate {plain(model.replicates_[j])}"
            style = {"color": PALETTE[j], "linestyle": ("-", "--", ":")[j % 3], "label": label}
        else:
            style = {"color": BLUE, "label": "" if j else "each replicate"}
        strips.plot(model.mean_ + effect, linewidth=0.7, alpha=0.8, **style)
    strips.plot(model.mean_, color="black", linewidth=1.8, label="overall mean")
    strips.title("Mean curves")
    legend_below(ax, columns=4)
    return ax


def plot_fit(
    model: LVPCA,
    curves: ArrayLike | Curves,
    subject: object = None,
    replicate: object = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw one replicate of one subject: what was observed, and what the model makes of it.

    Parameters
    ----------
    model : LVPCA
    curves : Curves, or array of shape (N, J, M, P)
        The training data, or other subjects.
    subject, replicate : labels, optional
        By default the first subject, and the first replicate that it has. The subjects of an
        array are labelled 1 to N.
    ax : Axes, optional
    """
    check_fitted(model)
    data = curves if isinstance(curves, Curves) else _labelled_like(model, curves)
    i = find_label(data.subjects, subject, "subject")
    own = Curves(data.values[[i]], [data.subjects[i]], data.replicates, data.variates, data.times)
    name = own.replicates[own.observed[0].argmax()] if replicate is None else replicate
    j = find_label(own.replicates, name, "replicate")
    fitted = as_curves(model.reconstruct(own))
    # The model may have put the variates or the replicates in another order than the data's.
    strips = _Strips(model, ax := own_axes(ax))
    points = {"linestyle": "none", "marker": "o", "markersize": 2.2, "color": GREY}
    strips.plot(_row(own, own.replicates[j], model), label="observed", **points)
    strips.plot(_row(fitted, own.replicates[j], model), color=BLUE, label="fitted")
    where = f", replicate {plain(own.replicates[j])}" if len(model.replicates_) > 1 else ""
    who = plain(own.subjects[0])
    strips.title(f"{who if who.lower().startswith('sub') else f'Subject {who}'}{where}")
    legend_below(ax)
    return ax


def _labelled_like(model: LVPCA, values: ArrayLike) -> Curves:
    return Curves(values, None, model.replicates_, model.variates_, model.times_)


def _row(curves: Curves, replicate: str, model: LVPCA) -> Array:
    """Take the first subject's values of a replicate, with the variates in the model's order."""
    values = curves.values[0, curves.replicates.index(replicate)]
    blocks = np.split(values, np.cumsum(curves.block_sizes)[:-1])
    return np.concatenate([blocks[curves.variates.index(name)] for name in model.variates_])


class _Strips:
    """One Axes cut into a strip for each variate, each with its own time axis."""

    def __init__(self, model: LVPCA, ax: Axes) -> None:
        self.ax = ax
        count = len(model.times_)
        self.places = [self._place(m, grid, grid) for m, grid in enumerate(model.times_)]
        names = [plain(name) for name in model.variates_]
        if names == [str(m + 1) for m in range(count)] and count <= _MOST_TIME_AXES:
            names = [f"variate {name}" if count > 1 else "" for name in names]
        crowded = count > _MOST_TIME_AXES or max(map(len, names)) * count > 56
        self.headroom = 16.0 if any(names) and not crowded else 6.0
        ax.set_xlim(0, count)
        for m in range(1, count):
            ax.axvline(m, color="#cccccc", linewidth=0.8, zorder=0)
        if crowded:
            shown = range(0, count, -(-count // 30))
            ticks, labels = [m + 0.5 for m in shown], [names[m] for m in shown]
            ax.set_xticks(ticks, labels, rotation=45, ha="right", fontsize="small")
            return
        ticks, labels = [], []
        for m, grid in enumerate(model.times_):
            inside = self._round_times(grid, 6 if count == 1 else 3)
            ticks += self._place(m, inside, grid).tolist()
            labels += [f"{time:g}" for time in inside]
            above = ax.get_xaxis_transform()
            ax.text(
                m + 0.5, 1.01, names[m], transform=above, ha="center", va="bottom", size="small"
            )
        ax.set_xticks(ticks, labels, fontsize="small")
        ax.set_xlabel("time")

    @staticmethod
    def _place(m: int, times: Array, grid: Array) -> Array:
        share = (times - grid[0]) / np.ptp(grid) if len(grid) > 1 else np.full(len(times), 0.5)
        return m + _MARGIN + (1 - 2 * _MARGIN) * share

    @staticmethod
    def _round_times(grid: Array, count: int) -> Array:
        """Choose ticks, but none so late that it would run into the next strip's first."""
        if len(grid) == 1:
            return grid
        times = np.asarray(MaxNLocator(count, steps=[1, 2, 4, 5]).tick_values(grid[0], grid[-1]))
        last = grid[-1] - (0.1 * np.ptp(grid) if count <= 3 else 0)
        return times[(times >= grid[0]) & (times <= last)]

    def _apart(self, values: Array) -> Array:
        """Put NaN between the variates, so that no line joins them."""
        return np.insert(values, np.cumsum([len(place) for place in self.places])[:-1], np.nan)

    def plot(self, values: Array, **style: Any) -> None:
        """Draw (n,) values. A variate of one point has no line, so it gets a marker."""
        x = self._apart(np.concatenate(self.places))
        if "marker" not in style and min(map(len, self.places)) == 1:
            style = {**style, "marker": "o", "markersize": 3}
        self.ax.plot(x, self._apart(values), **style)

    def mark_zeros(self, values: Array) -> None:
        """Lay a thick bar over each run of exact zeros, and a tick on one that stands alone."""
        zeros = np.where(values == 0, 0.0, np.nan)
        style = {"color": ORANGE, "linewidth": 4, "solid_capstyle": "butt", "label": "exactly zero"}
        self.plot(zeros, marker="|", markersize=4, **style)
        if (values == 0).any():
            rise, inches = (self.headroom - 2) / 72, self.ax.figure.dpi_scale_trans
            self.ax.legend(  # On the line of the title.
                handles=self.ax.lines[-1:],
                loc="lower right",
                bbox_to_anchor=(1, 1),
                bbox_transform=self.ax.transAxes + ScaledTranslation(0, rise, inches),
                borderaxespad=0,
                borderpad=0,
                frameon=False,
                fontsize="small",
            )

    def title(self, text: str) -> None:
        """Write a title above the variates' names."""
        self.ax.set_title(text, loc="left", fontsize="medium", pad=self.headroom)
