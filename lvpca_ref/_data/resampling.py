"""Moving one variate's curves onto another grid: binning, pre-smoothing and snapping."""

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Indices, Mask
from .grid import quadrature_weights
from .splines import difference_penalty, spline_basis

# A smoothed value is kept up to this many of the curve's mean gaps from its nearest observation.
_REACH = 3.0
_MOST_SPLINES = 60


def bin_variate(values: Array, times: Array, n_points: int) -> tuple[Array, Array]:
    """Average `values` (..., P) over `n_points` runs of neighbours; return them and the times."""
    if times.size <= n_points:
        return values, times
    starts = np.arange(n_points) * times.size // n_points
    cells = quadrature_weights([times])
    seen = ~np.isnan(values)

    def average(x: Array, weights: Array) -> Array:
        total = np.add.reduceat(weights, starts, axis=-1)
        return np.add.reduceat(x * weights, starts, axis=-1) / np.where(total > 0, total, np.nan)

    # Averaging deviations keeps a steep mean curve from turning a gap into a signal.
    curves = tuple(range(values.ndim - 1))
    counts = seen.sum(axis=curves)
    mean = np.nansum(values, axis=curves) / np.maximum(counts, 1)
    deviations = average(np.where(seen, values - mean, 0.0), seen * cells)
    return deviations + average(mean, cells * (counts > 0)), average(times, cells)


def snap_to_grid(curve: Indices, t: Array, y: Array, n_curves: int, grid: Array) -> Array:
    """Put each value on its nearest grid point, averaging those that meet. Shape (curves, K)."""
    cell = curve * grid.size + np.searchsorted((grid[:-1] + grid[1:]) / 2, t)
    counts = np.bincount(cell, minlength=n_curves * grid.size)
    sums = np.bincount(cell, y, minlength=n_curves * grid.size)
    return (sums / np.where(counts > 0, counts, np.nan)).reshape(n_curves, grid.size)


def smooth_onto_grid(curve: Indices, t: Array, y: Array, n_curves: int, grid: Array) -> Array:
    """Evaluate a penalized spline through each curve on `grid`. Shape (curves, K).

    The rows must be sorted by curve, then time. The pooled mean is smoothed first and each
    curve's deviation from it second, so that features which all curves share are not flattened.
    """
    n_splines = min(grid.size + 2, _MOST_SPLINES)
    design = spline_basis(t, grid[0], grid[-1], n_splines)
    mean = _fit_splines(design, y, [slice(0, y.size)])[0]

    present, starts, counts = np.unique(curve, return_index=True, return_counts=True)
    values = snap_to_grid(curve, t, y, n_curves, grid)  # Stands for a curve with a single value.
    runs = [slice(a, a + size) for a, size in zip(starts, counts, strict=True) if size > 1]
    if runs:
        coefficients = mean + _fit_splines(design, y - design @ mean, runs)
        smooth = (spline_basis(grid, grid[0], grid[-1], n_splines) @ coefficients.T).T
        near = np.array([_within_reach(t[run], grid) for run in runs])
        values[present[counts > 1]] = np.where(near, smooth, np.nan)
    return values


def _fit_splines(design: sparse.csr_array, y: Array, runs: list[slice]) -> Array:
    """Coefficients for each run of rows, with one smoothing parameter chosen by pooled GCV."""
    from scipy.linalg import eigh

    penalty = difference_penalty(design.shape[1])
    penalty += 1e-10 * np.eye(len(penalty))  # Definite even where a curve's times nearly coincide.
    bases, shares, loads = [], [], []
    for run in runs:
        B = design[run]
        gram = (B.T @ B).toarray()
        # In this basis both quadratic forms are diagonal, so every trial costs a division.
        share, basis = eigh(gram, gram + penalty)
        bases.append(basis)
        shares.append(share.clip(0, 1))
        loads.append(basis.T @ (B.T @ y[run]))
    s, z = np.array(shares), np.array(loads)
    n_rows = sum(run.stop - run.start for run in runs)
    total = sum(y[run] @ y[run] for run in runs)

    def gcv(strength: float) -> float:
        gain = 1 / (s + strength * (1 - s))
        residual = max(total - np.sum(z**2 * gain * (2 - s * gain)), 1e-12 * total)
        return float(residual / max(n_rows - np.sum(s * gain), 1e-6) ** 2)

    strength = min(np.logspace(-4, 7, 45), key=gcv)
    return np.einsum("cab,cb->ca", np.array(bases), z / (s + strength * (1 - s)))


def _within_reach(t: Array, grid: Array) -> Mask:
    nearest = t[np.searchsorted((t[:-1] + t[1:]) / 2, grid)]
    return np.abs(grid - nearest) <= max(_REACH * np.diff(t).mean(), (grid[1] - grid[0]) / 2)


ALIGNMENTS = {"smooth": smooth_onto_grid, "nearest": snap_to_grid}
