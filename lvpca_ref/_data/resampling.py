"""Move one variate's curves, each with its own times, onto a common grid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Indices, Mask
from .._base.checks import check_count
from .._base.notices import notify
from .splines import difference_penalty, spline_basis

_ALIGNMENTS = ("average", "nearest", "smooth")
# A smoothed value is kept up to this many mean spacings from its nearest observation.
_MAX_DISTANCE = 3.0
_MAX_SPLINES = 60


@dataclass(frozen=True)
class Resampling:
    """How the values of one variate are moved onto a grid.

    Attributes
    ----------
    align : {"average", "nearest", "smooth"}
        As in `Curves.from_frame`.
    grid : (K,) array
        The new times.
    mean : array or None
        After smoothing, the spline coefficients of the mean curve.
    strength : float or None
        After smoothing, the smoothing parameter of the deviations from the mean.
    """

    align: str
    grid: Array
    mean: Array | None = None
    strength: float | None = None


def check_alignment(n_points: int | None, align: str) -> None:
    if align not in _ALIGNMENTS:
        raise ValueError(f"align must be one of {list(_ALIGNMENTS)}, got {align!r}.")
    if n_points is not None:
        check_count(n_points, "n_points", minimum=2)
    elif align != "smooth":
        raise ValueError(f"align={align!r} needs n_points, the size of the common grid.")


def even_grid(
    variate: str, t: Array, n_points: int, align: str, span: tuple[float, float] | None = None
) -> Resampling:
    """Steps from the first time to the last; for bins or a `span`, the centres of equal parts."""
    if t.size == 0 or np.ptp(t) == 0:
        raise ValueError(
            f"Variate {variate!r} has values at fewer than two times, so it cannot be put on a "
            f"grid of {n_points} points."
        )
    if span is None and align != "average":
        return Resampling(align, np.linspace(t.min(), t.max(), n_points))
    start, stop = span or (t.min(), t.max())
    return Resampling(align, start + (np.arange(n_points) + 0.5) * (stop - start) / n_points)


def within_range(variate: str, times: Array, grid: Array, covered: Array | None = None) -> Mask:
    """Which times lie within half a step of the grid, or within `covered`. Warns of the others."""
    steps = np.diff(grid) if grid.size > 1 else np.array([1e-6 * abs(grid[0])])
    ends = [grid[0] - 0.500001 * steps[0], grid[-1] + 0.500001 * steps[-1]]
    ends += [] if covered is None else [covered[0], covered[-1]]
    inside = (times >= min(ends)) & (times <= max(ends))
    if not inside.all():
        message = (
            f"Variate {variate!r} has times from {times.min():g} to {times.max():g}, but the "
            f"model's times run from {grid[0]:g} to {grid[-1]:g}."
        )
        if not inside.any():
            raise ValueError(f"{message} Give them in the same unit and from the same origin.")
        notify(f"{message} The {(~inside).sum():,} outside that range are left out.")
    return inside


def resample(
    variate: str, plan: Resampling, curve: Indices, t: Array, y: Array, n_curves: int
) -> tuple[Array, Resampling]:
    """Return values of shape (curves, K), and `plan` with any parameters that were estimated.

    The rows must be sorted by curve, then time. The pooled mean is smoothed first and each
    curve's deviation from it second, so that features which all curves share are not flattened.
    """
    grid = plan.grid
    if not (inside := within_range(variate, t, grid)).all():
        curve, t, y = curve[inside], t[inside], y[inside]
    edges = (grid[:-1] + grid[1:]) / 2
    if plan.align == "average":
        edges -= 1e-9 * np.diff(grid)  # A time on an edge starts a bin.
    cell = curve * grid.size + np.searchsorted(edges, t)
    counts = np.bincount(cell, minlength=n_curves * grid.size)
    sums = np.bincount(cell, y, minlength=n_curves * grid.size)
    values = (sums / np.where(counts > 0, counts, np.nan)).reshape(n_curves, grid.size)

    present, starts, counts = np.unique(curve, return_index=True, return_counts=True)
    runs = [slice(a, a + size) for a, size in zip(starts, counts, strict=True) if size > 1]
    if plan.align != "smooth" or not runs:  # A curve with a single value is not smoothed either.
        return values, plan
    n_splines = min(grid.size + 2, _MAX_SPLINES)
    design = spline_basis(t, grid[0], grid[-1], n_splines)
    mean = (
        _fit_splines(design, y, [slice(0, y.size)], None)[0][0] if plan.mean is None else plan.mean
    )
    deviations, strength = _fit_splines(design, y - design @ mean, runs, plan.strength)
    smooth = (spline_basis(grid, grid[0], grid[-1], n_splines) @ (mean + deviations).T).T
    near = np.array([_near_observations(t[run], grid) for run in runs])
    values[present[counts > 1]] = np.where(near, smooth, np.nan)
    return values, replace(plan, mean=mean, strength=strength)


def _fit_splines(
    design: sparse.csr_array, y: Array, runs: list[slice], strength: float | None
) -> tuple[Array, float]:
    """Coefficients for each run of rows, with one smoothing parameter, by default from GCV."""
    from scipy.linalg import eigh

    penalty = difference_penalty(design.shape[1])
    penalty += 1e-10 * np.eye(len(penalty))  # Definite even where a curve's times nearly coincide.
    bases, eigenvalues, projections = [], [], []
    for run in runs:
        B = design[run]
        gram = (B.T @ B).toarray()
        # In this basis both quadratic forms are diagonal, so every trial costs a division.
        values, basis = eigh(gram, gram + penalty)
        bases.append(basis)
        eigenvalues.append(values.clip(0, 1))
        projections.append(basis.T @ (B.T @ y[run]))
    s, z = np.array(eigenvalues), np.array(projections)
    n_rows = sum(run.stop - run.start for run in runs)
    total = sum(y[run] @ y[run] for run in runs)

    def gcv(strength: float) -> float:
        inverse = 1 / (s + strength * (1 - s))
        residual = max(total - np.sum(z**2 * inverse * (2 - s * inverse)), 1e-12 * total)
        return float(residual / max(n_rows - np.sum(s * inverse), 1e-6) ** 2)

    if strength is None:
        strength = float(min(np.logspace(-4, 7, 45), key=gcv))
    return np.einsum("cab,cb->ca", np.array(bases), z / (s + strength * (1 - s))), strength


def _near_observations(t: Array, grid: Array) -> Mask:
    nearest = t[np.searchsorted((t[:-1] + t[1:]) / 2, grid)]
    return np.abs(grid - nearest) <= max(_MAX_DISTANCE * np.diff(t).mean(), (grid[1] - grid[0]) / 2)
