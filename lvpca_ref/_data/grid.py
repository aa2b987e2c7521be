"""Quadrature weights and the roughness matrix, for evenly or unevenly spaced times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base.arrays import Array

# Spacings that differ by less than this fraction count as equal.
_EQUAL_SPACING = 1e-6


def check_grid(times: ArrayLike, name: str = "times") -> Array:
    """Return a read-only copy of one variate's times, which must be finite and increasing."""
    try:
        grid = np.array(times, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers: {error}") from error
    if grid.ndim != 1 or grid.size == 0:
        raise ValueError(f"{name} must be a list of at least one time, got shape {grid.shape}.")
    if not np.isfinite(grid).all() or (np.diff(grid) <= 0).any():
        raise ValueError(f"{name} must be finite and strictly increasing.")
    grid.flags.writeable = False
    return grid


def block_slices(block_sizes: Sequence[int]) -> list[slice]:
    """Where each variate lies among the n points."""
    ends = np.cumsum(block_sizes).tolist()
    return [slice(end - size, end) for size, end in zip(block_sizes, ends, strict=True)]


def quadrature_weights(times: Sequence[ArrayLike]) -> Array:
    """Weights for integrals over time: the width of the interval around each point.

    Parameters
    ----------
    times : sequence of M increasing arrays
        The grid of each variate, all in one unit of time.

    Returns
    -------
    ndarray of shape (n,)
        Cell widths scaled to mean 1: exactly ones when all spacings are equal.

    Examples
    --------
    >>> quadrature_weights([[0, 1, 4]]).tolist()
    [0.5, 1.0, 1.5]
    """
    return np.concatenate([_cell_widths(steps) for steps in _relative_spacings(times)])


def roughness_matrix(times: Sequence[ArrayLike], periodic: bool = False) -> sparse.csr_array:
    """Build D, for which ``f @ D @ f`` is the integral of the squared second derivative.

    Parameters
    ----------
    times : sequence of M increasing arrays
        The grid of each variate. Time is measured in units of the mean cell width.
    periodic : bool
        Let each variate's first point follow its last, after the mean of the two end steps.

    Returns
    -------
    sparse array of shape (n, n)
        Block diagonal, acting on plain values. With equal spacings it is the paper's D.

    Examples
    --------
    >>> f = np.array([0, 1, 4, 9])  # Two second differences of 2.
    >>> float(f @ roughness_matrix([range(4)]) @ f)
    8.0
    """
    return roughness_with_joins(times, [0.0] * len(times) if periodic else None)


def roughness_with_joins(times: Sequence[Any], waits: Sequence[float] | None) -> sparse.csr_array:
    """With `waits`, each variate is periodic, and its join is longer by so much time."""
    blocks = []
    for m, steps in enumerate(_relative_spacings(times)):
        size = steps.size + 1
        if size < 3:
            blocks.append(sparse.csr_array((size, size)))
            continue
        if waits is not None:
            join = (steps[:1] + steps[-1:]) / 2 + waits[m] * steps.sum() / np.ptp(times[m])
            steps = np.concatenate([steps, join, steps[:1]])
        left, right = steps[:-1], steps[1:]
        cell = (left + right) / 2
        stencil = np.array([1 / left, -1 / left - 1 / right, 1 / right]) / np.sqrt(cell)
        offset, row = np.indices(stencil.shape).reshape(2, -1)
        Q = sparse.csr_array((stencil.ravel(), (row, (row + offset) % size)), (len(cell), size))
        blocks.append(Q.T @ Q)
    return sparse.csr_array(sparse.block_diag(blocks))


def _relative_spacings(times: Sequence[ArrayLike]) -> list[Array]:
    """The steps between neighbouring times, in units of the mean cell width."""
    spacings = [np.diff(check_grid(grid, "Each variate's times")) for grid in times]
    pooled = np.concatenate(spacings)
    if pooled.size == 0 or np.ptp(pooled) <= _EQUAL_SPACING * pooled.max():
        return [np.ones_like(steps) for steps in spacings]
    unit = np.concatenate([_cell_widths(steps) for steps in spacings if steps.size]).mean()
    return [steps / unit for steps in spacings]


def _cell_widths(steps: Array) -> Array:
    if steps.size == 0:
        return np.ones(1)  # A variate of one point has no spacing: it counts as an average point.
    # An end cell reaches as far outwards as inwards, so that an even grid has equal weights.
    padded = np.concatenate([steps[:1], steps, steps[-1:]])
    return (padded[:-1] + padded[1:]) / 2
