"""One Axes with the variates side by side, as in the paper."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from .._base.arrays import Array, Mask
from ._style import MOST_VECTOR_POINTS, plain

if TYPE_CHECKING:
    from .._model.estimator import LVPCA

_MARGIN = 0.05  # Of a variate's strip, on either side.
_MOST_TIME_AXES = 6


def time_label(unit: str | None) -> str:
    """A unit may be a phrase, such as "day of the year"."""
    if not unit:
        return "time"
    return plain(unit) if " " in unit else f"time ({plain(unit)})"


class Strips:
    """An Axes cut into a strip for each variate, each with its own time axis."""

    def __init__(self, model: LVPCA, ax: Axes) -> None:
        self.ax, self.value_unit = ax, plain(model.value_unit_ or "")
        count = len(model.times_)
        self.places = [_place(m, grid, grid) for m, grid in enumerate(model.times_)]
        self.x = self._apart(np.concatenate(self.places))
        names = [plain(name) for name in model.variates_]
        if names == [str(m + 1) for m in range(count)] and count <= _MOST_TIME_AXES:
            names = [f"variate {name}" if count > 1 else "" for name in names]
        crowded = count > _MOST_TIME_AXES or max(map(len, names)) * count > 56
        self.title_pad = 16.0 if any(names) and not crowded else 6.0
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
            inside = _round_times(grid, 6 if count == 1 else 3)
            ticks += _place(m, inside, grid).tolist()
            labels += [f"{time:g}" for time in inside]
            above = ax.get_xaxis_transform()
            ax.text(
                m + 0.5, 1.01, names[m], transform=above, ha="center", va="bottom", size="small"
            )
        ax.set_xticks(ticks, labels, fontsize="small")
        ax.set_xlabel(time_label(model.time_unit_))

    def _apart(self, values: Array) -> Array:
        """Put NaN between the variates, so that no line joins them."""
        return np.insert(values, np.cumsum([len(place) for place in self.places])[:-1], np.nan)

    def plot(self, values: Array, **style: Any) -> None:
        """Draw (n,) values. A point without neighbours has no line, so it gets a marker."""
        y = self._apart(values)
        style.setdefault("rasterized", len(y) > MOST_VECTOR_POINTS)
        if style.get("linestyle") != "none":
            there = np.pad(np.isfinite(y), 1)
            if (alone := there[1:-1] & ~there[:-2] & ~there[2:]).any():
                style = {"marker": "o", "markersize": 3, "markevery": alone, **style}
        self.ax.plot(self.x, y, **style)

    def band(self, lower: Array, upper: Array, **style: Any) -> None:
        """Shade between two sets of (n,) values."""
        low, high = self._apart(lower), self._apart(upper)
        many = len(low) > MOST_VECTOR_POINTS
        self.ax.fill_between(self.x, low, high, alpha=0.22, lw=0, rasterized=many, **style)
        single = [len(place) == 1 for place in self.places]
        if (at := np.isin(np.floor(self.x), np.flatnonzero(single))).any():
            self.ax.vlines(self.x[at], low[at], high[at], style["color"], alpha=0.22, lw=6)

    def bar(self, where: Mask, width: float = 4, **style: Any) -> None:
        """Lay a bar along the zero line, or a tick where a point stands alone."""
        ticks = {"marker": "|", "markersize": width, "markeredgewidth": 1.5}
        zeros = np.where(where, 0.0, np.nan)
        self.plot(zeros, linewidth=width, solid_capstyle="butt", **ticks, **style)

    def cells(self, values: Array, **style: Any) -> Any:
        """Draw (rows, n) values as colours, with row k at the height k."""
        rows = np.arange(len(values) + 1) - 0.5
        starts = np.cumsum([0, *map(len, self.places)])
        for m, place in enumerate(self.places):
            edges = np.concatenate([[m + _MARGIN / 2], (place[1:] + place[:-1]) / 2])
            edges = np.append(edges, m + 1 - _MARGIN / 2)
            block = values[:, starts[m] : starts[m + 1]]
            mesh = self.ax.pcolormesh(edges, rows, block, rasterized=True, **style)
        return mesh

    def title(self, text: str) -> None:
        """Write a title above the variates' names."""
        self.ax.set_title(text, loc="left", fontsize="medium", pad=self.title_pad)

    def label_values(self, what: str = "value") -> None:
        """Name the vertical axis, which has the unit of the data."""
        self.ax.set_ylabel(f"{what} ({self.value_unit})" if self.value_unit else what)

    def legend_by_title(self, handles: list[Any]) -> None:
        """Put a short legend on the line of the title."""
        rise = ScaledTranslation(0, (self.title_pad - 2) / 72, self.ax.figure.dpi_scale_trans)
        self.ax.legend(
            handles=handles,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            bbox_transform=self.ax.transAxes + rise,
            borderaxespad=0,
            borderpad=0,
            frameon=False,
            fontsize="small",
        )


def _place(m: int, times: Array, grid: Array) -> Array:
    share = (times - grid[0]) / np.ptp(grid) if len(grid) > 1 else np.full(len(times), 0.5)
    return m + _MARGIN + (1 - 2 * _MARGIN) * share


def _round_times(grid: Array, count: int) -> Array:
    """Choose ticks, but none so late that it would run into the next strip's first."""
    if len(grid) == 1:
        return grid
    times = np.asarray(MaxNLocator(count, steps=[1, 2, 4, 5]).tick_values(grid[0], grid[-1]))
    last = grid[-1] - (0.1 * np.ptp(grid) if count <= 3 else 0)
    return times[(times >= grid[0]) & (times <= last)]
