"""Bins of neighbouring points, with the linear maps onto them and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Indices
from .._base.eigen import row_space
from .._components.geometry import Geometry
from .._data.grid import block_slices, quadrature_weights, roughness_matrix


@dataclass(frozen=True, eq=False, repr=False)
class Resolution:
    """The grid on which the components were estimated: m bins of the data's n points.

    Attributes
    ----------
    reduced : bool
        False if every point is a bin of its own.
    points, data_points : tuples of M ints
        The bins of each variate, and its points.
    times, data_times : tuples of M arrays
        The mean time of each bin, and the times of the data.
    starts : (m,) array of int
        The first point of each bin, with the variates end to end.
    periodic : bool
        Whether each variate's first bin follows its last.
    description : str
        The resolution in words, and which problem the certificates are for.
    """

    data_times: tuple[Array, ...]
    starts: Indices
    periodic: bool = False

    @classmethod
    def full(cls, times: Sequence[Array]) -> Resolution:
        """Every point as a bin of its own.

        Parameters
        ----------
        times : sequence of M arrays
            The grid of each variate.
        """
        return cls(tuple(times), np.arange(sum(map(len, times))))

    @classmethod
    def even(cls, times: Sequence[Array], points: int, periodic: bool) -> Resolution:
        """Bins that are as equal in duration as the points allow.

        Parameters
        ----------
        times : sequence of M arrays
            The grid of each variate.
        points : int
            The largest number of bins of a variate.
        periodic : bool
            Whether each variate's first point follows its last.
        """
        weights, starts = quadrature_weights(times), []
        for block in block_slices([len(grid) for grid in times]):
            w = weights[block]
            index = np.floor((np.cumsum(w) - w / 2) / w.sum() * points + 1e-7)
            first = np.arange(len(w)) if len(w) <= points else np.unique(index, True)[1]
            starts.append(block.start + first)
        return cls(tuple(times), np.concatenate(starts), periodic)

    def __repr__(self) -> str:
        return f"<Resolution {self.points} of {self.data_points} points>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.data_times, self.starts, self.periodic)

    @property
    def data_points(self) -> tuple[int, ...]:
        """The number of points of each variate."""
        return tuple(len(grid) for grid in self.data_times)

    @property
    def points(self) -> tuple[int, ...]:
        """The number of bins of each variate."""
        ends = np.searchsorted(self.starts, np.cumsum(self.data_points))
        return tuple(np.diff(ends, prepend=0).tolist())

    @property
    def reduced(self) -> bool:
        """Whether some bin has more than one point."""
        return len(self.starts) < sum(self.data_points)

    @property
    def times(self) -> tuple[Array, ...]:
        """The mean time of each bin, by variate."""
        centres = self._average @ np.concatenate(self.data_times)
        return tuple(centres[block] for block in block_slices(self.points))

    @property
    def description(self) -> str:
        """The resolution in words, and which problem the certificates are for."""
        n, sizes = sum(self.data_points), self._sizes
        if not self.reduced:
            return f"The components were estimated, and are certified, on all {n:,} points."
        widths = f"{sizes.min()} to " * bool(np.ptp(sizes)) + f"{sizes.max():,}"
        return (
            f"The components were estimated on {len(sizes):,} bins of {widths} points, and "
            f"interpolated to all {n:,} points. The certificates are for the problem on the bins."
        )

    @cached_property
    def _weights(self) -> Array:
        return quadrature_weights(self.data_times)

    @cached_property
    def _sizes(self) -> Indices:
        return np.diff(self.starts, append=sum(self.data_points))

    @cached_property
    def _widths(self) -> Array:
        return np.add.reduceat(self._weights, self.starts)

    @cached_property
    def _average(self) -> sparse.csr_array:
        """Shape (m, n): the mean of each bin."""
        shares, n = self._weights / self._widths.repeat(self._sizes), len(self._weights)
        return sparse.csr_array((shares, np.arange(n), np.append(self.starts, n)))

    @cached_property
    def _interpolation(self) -> sparse.csr_array:
        """Shape (n, m): a continuous curve that has the given mean in each bin."""
        parts = zip(
            self.data_times, block_slices(self.data_points), block_slices(self.points), strict=True
        )
        blocks = [
            _parabolas(times, self._weights[points], self._sizes[bins], self.periodic)
            for times, points, bins in parts
        ]
        return sparse.csr_array(sparse.block_diag(blocks))


def bin_geometry(
    grid: Resolution, variate_weights: Any = None, point_weights: Any = None
) -> Geometry:
    """Weights and penalties that make the objective on the bins m / n times that on the points."""

    def cell(times: Sequence[Array]) -> float:
        return float(np.concatenate([np.gradient(t) for t in times if len(t) > 1]).mean())

    share, times = len(grid.starts) / len(grid._weights), grid.times
    D = roughness_matrix(times, grid.periodic)
    if D.nnz:
        D *= (cell(grid.data_times) / cell(times)) ** 3 * share**2
    points = None if point_weights is None else grid._average @ np.asarray(point_weights, float)
    widths, n = grid._widths * share, len(grid._weights)
    return Geometry(times, D, variate_weights, points, None, grid.periodic, widths, n)


def lift(grid: Resolution, vectors: Array) -> Array:
    """Interpolate (R, m) orthonormal vectors to the points, keeping zeros and orthonormality."""
    lifted = (vectors / np.sqrt(grid._widths)) @ grid._interpolation.T * np.sqrt(grid._weights)
    lifted = np.ascontiguousarray(lifted)
    for r, v in enumerate(lifted):
        support = (vectors[r] != 0).repeat(grid._sizes)
        earlier, inside = row_space(lifted[:r, support]), v[support]
        v[:] = 0
        v[support] = inside - earlier.T @ (earlier @ inside)
        v[support] /= np.linalg.norm(v) * np.sign(v[np.abs(v).argmax()])
    return lifted


def _parabolas(times: Array, weights: Array, sizes: Indices, periodic: bool) -> sparse.csr_array:
    """A parabola in each bin, with the bin's mean and a value at each edge.

    That value is the one of the cubic which has the means of the four nearest bins. This is the
    piecewise parabolic method of Colella and Woodward (1984), without its limiter.
    """
    m, P = len(sizes), len(times)
    if m == P:
        return sparse.eye_array(P, format="csr")
    t, code = (times - times[0]) / np.ptp(times), np.arange(m).repeat(sizes)

    def mean(values: Array) -> Array:
        return np.bincount(code, weights * values) / np.bincount(code, weights)

    centres, padded = mean(t), np.concatenate([[-t[1]], t, [2 - t[-2]]])
    x = t - centres[code]
    second_moment, third_moment = mean(x**2), mean(x**3)
    edges = ((padded[:-1] + padded[1:]) / 2)[np.append(0, np.cumsum(sizes))]

    k, edge = min(m, 4), np.arange(m + 1)
    first = edge - k // 2 if periodic else (edge - k // 2).clip(0, m - k)
    periods, near = np.divmod(first[:, None] + np.arange(k), m)
    d = centres[near] + periods * np.ptp(edges) - edges[:, None]
    powers = [
        d**0,
        d,
        d**2 + second_moment[near],
        d**3 + 3 * d * second_moment[near] + third_moment[near],
    ]
    moments = np.stack(powers[:k], axis=1)
    moments /= np.abs(moments).max(axis=2, keepdims=True).clip(1e-300)
    stencils = np.linalg.inv(moments)[:, :, 0]
    at_edges = sparse.csr_array((stencils.ravel(), (edge.repeat(k), near.ravel())), (m + 1, m))

    left, right, v = (edges[:-1] - centres)[code], (edges[1:] - centres)[code], second_moment[code]
    scale = (sizes[code] > 1) / ((right - left) * (left * right + v))
    to_left = ((right**2 - v) * x - right * (x**2 - v)) * scale
    to_right = (left * (x**2 - v) - (left**2 - v) * x) * scale
    return sparse.csr_array(
        sparse.eye_array(m, format="csr")[code] * (1 - to_left - to_right)[:, None]
        + at_edges[code] * to_left[:, None]
        + at_edges[code + 1] * to_right[:, None]
    )
