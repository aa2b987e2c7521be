"""Plots of the components."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from .._base.arrays import Array
from ._lookup import check_bootstrap, check_fitted, find_component, find_level
from ._strips import Strips
from ._style import BLUE, GREY, ORANGE, VERMILION, legend_below, level_title, own_axes, own_panels

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._inference.resampling import Bootstrap
    from .._model.estimator import LVPCA

# A zero is stable if at least this share of the refits have it too.
STABLE = 0.9
# Each shade: the least share of refits with the zero, and the colour, width and label of its bar.
_SHADES = (
    (0.0, "#F7D98F", 3.0, "zero in under 50% of refits"),
    (0.5, ORANGE, 4.5, "50% or more"),
    (STABLE, "#7A3B00", 6.0, f"{STABLE:.0%} or more"),
)


def plot_components(
    model: LVPCA,
    level: str | None = None,
    components: int | Iterable[int] | None = None,
    *,
    bootstrap: Bootstrap | None = None,
    ax: Axes | Iterable[Axes] | None = None,
) -> NDArray[Any]:
    """Draw each component in a panel, with the stretches where it is exactly zero marked.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    level : str, optional
        A name in `model.levels_`. By default all levels.
    components : int or list of int, optional
        Counted from 1. By default all.
    bootstrap : result of `bootstrap`, optional
        Adds each component's band, and shades a zero by the share of refits that have it.
    ax : Axes, or an array of one Axes for each panel, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    ndarray of Axes, of shape (panels,)

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from lvpca_ref import LVPCA, simulate
    >>> model = LVPCA(n_components=1).fit(simulate(n_points=10, random_state=0).Y)
    >>> axes = plot_components(model, ax=Figure().subplots(2))
    >>> axes[1].get_title(loc="left").split(",")[0]
    'Replicate component 1'
    """
    check_fitted(model)
    check_bootstrap(model, bootstrap)
    levels = [find_level(model, name) for name in ([level] if level else model.levels_)]
    asked = None if components is None else np.atleast_1d(np.array(components)).tolist()
    if asked is not None and not level:
        levels = [one for one in levels if len(one.components)]
    shown = [
        (one, find_component(one, number))
        for one in levels
        for number in (range(1, len(one.components) + 1) if asked is None else asked)
    ]
    if not shown:
        raise ValueError(f"The {f'{level} level' if level else 'model'} has no component to draw.")
    axes = own_panels(ax, len(shown), "components")
    for panel, (one, r) in zip(axes, shown, strict=True):
        values = one.components[r]
        title = f"{level_title(one.name)} component {r + 1}, FVE {one.fve[r]:.1%}"
        # A level with too few units to halve has no band.
        if bootstrap is None or np.isnan(bootstrap.levels[one.name].lower[r]).all():
            draw_component(model, values, title, panel)
            continue
        strips, found = _loadings(model, values, panel), bootstrap.levels[one.name]
        label = f"{100 * bootstrap.confidence:g}% band"
        strips.band(found.lower[r], found.upper[r], color=BLUE, label=label)
        _shade_zeros(strips, values, found.selected[r])
        strips.title(title + " ({:.0%} to {:.0%})".format(*found.fve[r]))
    return axes


def draw_component(model: LVPCA, values: Array, title: str, ax: Axes) -> None:
    """Draw loadings on the model's points, with a bar where they are exactly zero."""
    strips = _loadings(model, values, own_axes(ax))
    strips.bar(values == 0, color=ORANGE, label="exactly zero")
    if (values == 0).any():
        strips.legend_by_title(ax.lines[-1:])
    strips.title(title)


def _loadings(model: LVPCA, values: Array, ax: Axes) -> Strips:
    strips = Strips(model, ax)
    ax.axhline(0, color=GREY, linewidth=0.5)
    ax.set_ylabel("loading")
    strips.plot(values, color=BLUE, linewidth=1.4, label="component")
    return strips


def stable_zeros(components: Array, selected: Array, least: float = STABLE) -> NDArray[np.bool_]:
    """The zeros that at least the share `least` of the refits have too."""
    return np.asarray((components == 0) & (1 - selected >= least - 1e-9))


def _shade_zeros(strips: Strips, values: Array, selected: Array) -> None:
    for least, colour, width, label in _SHADES:
        strips.bar(stable_zeros(values, selected, least), width, color=colour, label=label)
    shades = strips.ax.lines[-len(_SHADES) :] if (values == 0).any() else []
    handles = [*strips.ax.collections[:1], *shades]
    legend_below(strips.ax, 4, handles=handles, handlelength=1.2, columnspacing=1)


def plot_mode(
    model: LVPCA,
    level: str | None = None,
    component: int = 1,
    *,
    multiple: float = 2.0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean, plus and minus `multiple` standard deviations of one component.

    Parameters
    ----------
    model : LVPCA
        A fitted model.
    level : str, optional
        A name in `model.levels_`. By default the first.
    component : int
        Counted from 1.
    multiple : float
        The number of standard deviations. One is the square root of the eigenvalue.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    """
    one = find_level(model, level)
    r = find_component(one, component)
    shift = multiple * np.sqrt(max(one.eigenvalues[r], 0.0)) * one.components[r]
    strips = Strips(model, ax := own_axes(ax))
    strips.plot(model.mean_ + shift, color=VERMILION, linestyle="--", label=f"+ {multiple:g} SD")
    strips.plot(model.mean_ - shift, color=BLUE, linestyle=":", label=f"− {multiple:g} SD")
    strips.plot(model.mean_, color="black", linewidth=1.2, label="mean")
    strips.title(f"{level_title(one.name)} component {component}, about the mean")
    strips.label_values()
    legend_below(ax)
    return ax
