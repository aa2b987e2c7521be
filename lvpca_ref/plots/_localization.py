"""What zeros cost, as the rule of `select="rfve"` is given more or less room."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .._base.settings import check_fraction
from .._inference.localized import localize
from ._lookup import check_fitted, find_level
from ._style import GREY, MARKERS, PALETTE, legend_below, own_axes, plain

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._data.curves import Curves
    from .._model.estimator import LVPCA


def plot_localization(
    model: LVPCA,
    curves: ArrayLike | Curves,
    rfve: Iterable[float] = (0.95, 0.9, 0.8, 0.7, 0.6, 0.5),
    level: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the share of zeros against `variance_kept`, as `rfve` varies.

    Each point is a new fit with `select="rfve"`, and with as many components as the model has.

    Parameters
    ----------
    model : LVPCA
        A fitted model, with either value of `select`.
    curves : Curves, or array of shape (N, J, M, P)
        The data that it was fitted on.
    rfve : list of float
        The values to try. Each is written beside its point.
    level : str, optional
        A name in `model.levels_`. By default all that have components.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lvpca_ref import LVPCA, simulate
    >>> Y = simulate(n_points=10, random_state=0).Y
    >>> ax = plot_localization(LVPCA(1).fit(Y), Y, [0.9, 0.7], ax=Figure().subplots())
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('variance kept', 'zeros')
    """
    check_fitted(model)
    levels = [find_level(model, name) for name in ([level] if level else model.levels_)]
    counts = {one.name: len(one.components) for one in levels if len(one.components)}
    if not counts:
        raise ValueError(f"The {f'{level} level' if level else 'model'} has no component to draw.")
    values = sorted({check_fraction(value, "Each rfve") for value in rfve}, reverse=True)
    fits = {value: localize(model, curves, counts, rfve=value) for value in values}

    ax = own_axes(ax, (5.2, 3.8))
    ax.axvline(1, color=GREY, linewidth=0.5)
    for name, colour, marker in zip(counts, cycle(PALETTE), cycle(MARKERS)):
        points = {
            value: (fit[name].variance_kept, fit[name].share_of_zeros)
            for value, fit in fits.items()
            if name in fit
        }
        ax.plot(*zip(*points.values(), strict=True), marker=marker, color=colour, label=plain(name))
        # Several values can give the same components, and then share a label.
        labels: dict[tuple[float, float], list[str]] = {}
        for value, (kept, zeros) in points.items():
            labels.setdefault((round(kept, 3), round(zeros, 2)), []).append(f"{value:g}")
        for point, texts in labels.items():
            text = " to ".join(dict.fromkeys([texts[0], texts[-1]]))
            ax.annotate(text, point, (4, 4), textcoords="offset points", size="small", color=colour)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlabel="variance kept", ylabel="zeros")
    ax.set_title("The price of zeros, at each rfve", loc="left", fontsize="medium")
    legend_below(ax)
    return ax
