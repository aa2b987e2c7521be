"""What all plots share: colours, new axes, and the escaping of labels."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

if TYPE_CHECKING:
    from numpy.typing import NDArray

# The palette of Okabe and Ito, which readers with any common colour blindness can tell apart.
# Wherever colour carries meaning, a marker or a line style carries it too.
BLUE, ORANGE, VERMILION, GREY = "#0072B2", "#E69F00", "#D55E00", "#777777"
PALETTE = (BLUE, VERMILION, "#009E73", "#CC79A7", ORANGE, "#56B4E9", "#000000")
MARKERS = "os^DvPX"
DIVERGING, SEQUENTIAL = "RdBu_r", "cividis"
MOST_VECTOR_POINTS = 3000  # More are drawn as one image, or a page would take long to open.


def plain(label: object, longest: int = 28) -> str:
    """Make a label safe to draw: short, printable, with no dollar sign that starts a formula."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(label))
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def level_title(name: str) -> str:
    """A level's name at the start of a title. A column's name keeps its spelling."""
    return name.capitalize() if name in ("subject", "replicate") else plain(name)


def panels(figure: Figure, count: int, columns: int, size: tuple[float, float]) -> NDArray[Any]:
    """Size a figure for `count` panels of `size` inches, and add them row by row."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure.set_size_inches(size[0] * columns, size[1] * rows)
    grid = figure.add_gridspec(rows, columns)
    return np.array([figure.add_subplot(grid[k]) for k in range(count)], dtype=object)


def new_panels(count: int, columns: int, size: tuple[float, float]) -> NDArray[Any]:
    """Open a pyplot figure, which a notebook shows by itself."""
    import matplotlib.pyplot as plt

    return panels(plt.figure(layout="constrained"), count, columns, size)


def own_axes(ax: Axes | None, size: tuple[float, float] = (6.0, 3.6)) -> Axes:
    """Take the caller's axes or new ones, and hide the top and right spines."""
    axes = new_panels(1, 1, size)[0] if ax is None else ax
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def own_panels(ax: Axes | Iterable[Axes] | None, count: int, what: str) -> NDArray[Any]:
    """Take the caller's axes or new ones, one for each of `count` things to draw."""
    if ax is None:
        ax = new_panels(count, 3 if count % 3 == 0 else 2, (5.0, 2.8))
    axes = np.array(ax, dtype=object).ravel()
    if len(axes) != count:
        raise ValueError(f"There are {count} {what} to draw, but {len(axes)} axes.")
    return np.array([own_axes(one) for one in axes], dtype=object)


def label_ticks(
    axis: Axis, labels: Sequence[str], most: int = 24, longest: int = 28, **style: Any
) -> None:
    """Name the positions 0, 1, 2, ..., or as many of them as stay readable."""
    shown = range(0, len(labels), math.ceil(len(labels) / most))
    axis.set_ticks(
        list(shown), [plain(labels[k], longest) for k in shown], fontsize="small", **style
    )


def legend_below(ax: Axes, columns: int = 3, **style: Any) -> None:
    """Put the legend where it hides no data."""
    slanted = [len(label.get_text()) for label in ax.get_xticklabels() if label.get_rotation()]
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=max([4.0, *(2 + 0.42 * letters for letters in slanted)]),
        ncols=columns,
        frameon=False,
        fontsize="small",
        **style,
    )
