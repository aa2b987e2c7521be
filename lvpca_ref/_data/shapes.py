"""The true components and eigenvalues of a simulation: the defaults, and checks of the user's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import check_count, real_array
from .._base.notices import notify
from .grid import check_grid, quadrature_weights

Components = ArrayLike | Callable[[Array], ArrayLike]


def _b_spline(b: float, t: Array) -> Array:
    """The b-th cubic B-spline on 16 equal intervals, counted from 1."""
    from scipy.interpolate import BSpline

    spline = BSpline.basis_element((b + np.arange(-4, 1)) / 16, extrapolate=False)
    inside = (t > (b - 4) / 16 + 1e-12) & (t < b / 16 - 1e-12)
    return np.where(inside, spline(t), 0.0)


def intermediate_components(index: int, t: Array) -> Array:
    """A B-spline in each of three variates, for the `index`-th level between the paper's two."""
    shapes = np.zeros((3, 3, t.size))
    for r, place in enumerate((9, 13, 5)):
        shapes[r, (r + index) % 3] = _b_spline(4 + (place - 4 + 3 * index) % 13, t)
    return shapes


def paper_components(level: str, t: Array) -> Array:
    """The paper's three components of a level at times in [0, 1], unscaled. Shape (3, 3, P)."""
    shapes = np.zeros((3, 3, t.size))
    if level == "subject":
        shapes[0, 0], shapes[1, 1], shapes[2, 2] = (
            _b_spline(4, t),
            _b_spline(7, t),
            np.sin(2 * np.pi * t),
        )
    else:
        shapes[0, 1], shapes[1, 2] = _b_spline(9, t), _b_spline(12, t)
        shapes[2, :] = np.cos(np.pi * (t - 0.75)) * np.maximum(t - 0.75, 0)
    return shapes


def time_grid(n_points: int | None, times: ArrayLike | None, components: list[Any]) -> Array:
    if times is not None:
        grid = check_grid(times)
        if n_points not in (None, grid.size):
            raise ValueError(f"n_points is {n_points}, but times has {grid.size} points.")
        return grid
    if n_points is None:
        arrays = [real_array(c, "components") for c in components if not (c is None or callable(c))]
        n_points = next((array.shape[2] for array in arrays if array.ndim == 3), 100)
    return check_grid(np.linspace(0, 1, check_count(n_points, "n_points")))


def true_components(level: str, given: Components, grid: Array) -> Array:
    name, P = f"{level}_components", grid.size
    phi = real_array(given(grid) if callable(given) else given, name)
    if phi.ndim == 3 and phi.shape[2] == P:
        phi = phi.reshape(len(phi), phi.shape[1] * P)
    if phi.ndim != 2 or phi.shape[1] % P or phi.shape[1] == 0:
        raise ValueError(
            f"{name} must have shape (R, M, {P}) or (R, M * {P}) for n_points={P}, "
            f"got shape {phi.shape}."
        )
    weights = quadrature_weights([grid] * (phi.shape[1] // P)) / phi.shape[1]
    norms = np.sqrt(phi**2 @ weights)
    if (norms == 0).any():
        raise ValueError(
            f"Component {np.argmin(norms) + 1} of {name} is zero at all {P} times. "
            "Use more points, or other components."
        )
    phi /= norms[:, None]
    overlap = np.abs((phi * weights) @ phi.T - np.eye(len(phi))).max(initial=0)
    if overlap > 0.05:
        notify(
            f"The {name} are not orthogonal (cosine {overlap:.2f}), so they are not the "
            "principal components of the simulated curves."
        )
    return phi


def true_eigenvalues(level: str, given: ArrayLike | None, count: int) -> Array:
    name = f"{level}_eigenvalues"
    theta = 0.5 ** np.arange(count) if given is None else np.atleast_1d(real_array(given, name))
    if theta.shape != (count,) or (theta < 0).any():
        raise ValueError(
            f"{name} must be {count} numbers of at least 0, one for each component, got {given!r}."
        )
    return np.asarray(theta, dtype=float)
