"""Bins of the points that vary, with the linear maps onto them and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Indices, Mask
from .._base.eigen import row_space
from .._components.geometry import Geometry
from .._data.grid import block_slices, quadrature_weights, roughness_with_joins


@dataclass(frozen=True, eq=False, repr=False)
class Resolution:
    """The grid on which the components were estimated: m bins of the data's n points.

    Attributes
    ----------
    reduced : bool
        False if every point of the data is a bin of its own.
    points, data_points : tuples of M ints
        The bins of each variate, and its points.
    times, data_times : tuples of M arrays
        The mean time of each bin, and the times of the data.
    starts : (m,) array of int
        The first point of each bin, with the variates end to end. Constant points do not count.
    periodic : bool
        Whether each variate's first bin follows its last.
    varying : (n,) array of bool, or None
        False at the constant points, which are in no bin. None if there are none.
    description : str
        The resolution in words, and which problem the certificates are for.
    """

    data_times: tuple[Array, ...]
    starts: Indices
    periodic: bool = False
    varying: Mask | None = None

    @classmethod
    def full(
        cls, times: Sequence[Array], periodic: bool = False, varying: Mask | None = None
    ) -> Resolution:
        """Every point as a bin of its own.

        Parameters
        ----------
        times : sequence of M arrays
            The grid of each variate.
        periodic, varying
            As the attributes.
        """
        count = sum(map(len, times)) if varying is None else np.count_nonzero(varying)
        return cls(tuple(times), np.arange(count), periodic, varying)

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
        return cls.full(times, periodic)._even(points)

    def _even(self, points: int) -> Resolution:
        starts, skipped = [], np.diff(np.flatnonzero(self._kept), prepend=-1) - 1
        for block in block_slices([len(grid) for grid in self._point_times]):
            w = self._weights[block]
            index = np.floor((np.cumsum(w) - w / 2) / w.sum() * points + 1e-7)
            # A bin does not reach across a longer stretch of constant points.
            index += np.cumsum(skipped[block] * points >= len(w))
            first = np.arange(len(w)) if len(w) <= points else np.unique(index, True)[1]
            starts.append(block.start + first)
        return replace(self, starts=np.concatenate(starts))

    def __repr__(self) -> str:
        return f"<Resolution {self.points} of {self.data_points} points>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.data_times, self.starts, self.periodic, self.varying)

    @property
    def data_points(self) -> tuple[int, ...]:
        """The number of points of each variate."""
        return tuple(len(grid) for grid in self.data_times)

    @property
    def points(self) -> tuple[int, ...]:
        """The number of bins of each variate."""
        ends = np.searchsorted(self.starts, np.cumsum(self._kept)[np.cumsum(self.data_points) - 1])
        return tuple(np.diff(ends, prepend=0).tolist())

    @property
    def reduced(self) -> bool:
        """Whether there are fewer bins than points."""
        return len(self.starts) < sum(self.data_points)

    @property
    def times(self) -> tuple[Array, ...]:
        """The mean time of each bin, by variate."""
        centres = self._average @ np.concatenate(self._point_times)
        return tuple(centres[block] for block in block_slices(self.points))

    @property
    def description(self) -> str:
        """The resolution in words, and which problem the certificates are for."""
        n, sizes = len(self._weights), self._sizes
        points, rest = f"all {n:,} points", ""
        if self.varying is not None:
            points = f"the {n:,} points that vary"
            rest = (
                f" They are 0 at the other {len(self.varying) - n:,}, where all curves are equal."
            )
        if not self._binned:
            return f"The components were estimated, and are certified, on {points}.{rest}"
        widths = f"{sizes.min()} to " * bool(np.ptp(sizes)) + f"{sizes.max():,}"
        return (
            f"The components were estimated on {len(sizes):,} bins of {widths} points, and "
            f"interpolated to {points}.{rest} The certificates are for the problem on the bins."
        )

    # The rest is about the points that vary, and the variates that have any.

    @property
    def _binned(self) -> bool:
        return len(self.starts) < len(self._weights)

    @cached_property
    def _kept(self) -> Mask:
        return np.ones(sum(self.data_points), dtype=bool) if self.varying is None else self.varying

    @cached_property
    def _point_times(self) -> tuple[Array, ...]:
        parts = zip(self.data_times, block_slices(self.data_points), strict=True)
        return tuple(times[self._kept[at]] for times, at in parts if self._kept[at].any())

    @property
    def _bin_times(self) -> tuple[Array, ...]:
        if not self._binned:
            return self._point_times
        return tuple(times for times in self.times if len(times))

    @property
    def _waits(self) -> list[float]:
        """For each variate, the time that the constant points at its two ends take."""
        whole = (times for times, count in zip(self.data_times, self.points, strict=True) if count)
        return [np.ptp(a) - np.ptp(b) for a, b in zip(whole, self._point_times, strict=True)]

    @cached_property
    def _coverage(self) -> float:
        """Their share of all the time."""
        return float(np.average(self._kept, weights=quadrature_weights(self.data_times)))

    @cached_property
    def _weights(self) -> Array:
        """Their quadrature weights, with mean 1."""
        return quadrature_weights(self.data_times)[self._kept] * (
            self._kept.mean() / self._coverage
        )

    @cached_property
    def _sizes(self) -> Indices:
        return np.diff(self.starts, append=len(self._weights))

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
        points = block_slices([len(times) for times in self._point_times])
        bins = block_slices([count for count in self.points if count])
        blocks = [
            _parabolas(times, self._weights[at], self._sizes[own], self.periodic, wait)
            for times, at, own, wait in zip(
                self._point_times, points, bins, self._waits, strict=True
            )
        ]
        return sparse.csr_array(sparse.block_diag(blocks))

    def _padded(self, values: Array) -> Array:
        """Put zeros for the constant points into the last axis."""
        whole = np.zeros((*values.shape[:-1], len(self._kept)))
        whole[..., self._kept] = values
        return whole

    def _geometry(
        self, roughness: Any, variate_weights: Any, point_weights: Any, penalty: Any = None
    ) -> Geometry:
        """From those of the data, weights and penalties that only scale the objective."""
        given = roughness, variate_weights, point_weights, penalty, self.periodic
        whole = Geometry(self.data_times, *given)
        if not self.reduced:
            return whole
        times, kept, m, n = self._bin_times, self._kept, len(self.starts), len(self._weights)
        if roughness is not None:
            D = whole.plain_roughness[kept][:, kept]
        elif (D := roughness_with_joins(times, self._waits if self.periodic else None)).nnz:
            D *= (_cell(self.data_times) / _cell(times)) ** 3
        D *= (m / (whole.n * self._coverage)) ** 2
        if variate_weights is not None:
            variate_weights = np.asarray(variate_weights)[np.flatnonzero(self.points)]
        if point_weights is not None:
            point_weights = self._average @ np.asarray(point_weights, float)[kept]
        widths = self._widths * (m / n)
        return Geometry(times, D, variate_weights, point_weights, None, self.periodic, widths, n)


def _cell(times: Sequence[Array]) -> float:
    return float(np.concatenate([np.gradient(t) for t in times if len(t) > 1]).mean())


def lift(grid: Resolution, vectors: Array) -> Array:
    """Interpolate (R, m) orthonormal vectors to the points, keeping zeros and orthonormality."""
    if not grid._binned:
        return vectors
    lifted = (vectors / np.sqrt(grid._widths)) @ grid._interpolation.T * np.sqrt(grid._weights)
    lifted = np.ascontiguousarray(lifted)
    for r, v in enumerate(lifted):
        support = (vectors[r] != 0).repeat(grid._sizes)
        earlier, inside = row_space(lifted[:r, support]), v[support]
        v[:] = 0
        v[support] = inside - earlier.T @ (earlier @ inside)
        v[support] /= np.linalg.norm(v) * np.sign(v[np.abs(v).argmax()])
    return lifted


def _parabolas(
    times: Array, weights: Array, sizes: Indices, periodic: bool, wait: float
) -> sparse.csr_array:
    """A parabola in each bin, with the bin's mean and a value at each edge.

    That value is the one of the cubic which has the means of the four nearest bins. This is the
    piecewise parabolic method of Colella and Woodward (1984), without its limiter. In periodic
    time, the first point follows the last after a further `wait`.
    """
    m, P = len(sizes), len(times)
    if m == P:
        return sparse.eye_array(P, format="csr")
    t, code = (times - times[0]) / np.ptp(times), np.arange(m).repeat(sizes)

    def mean(values: Array) -> Array:
        return np.bincount(code, weights * values) / np.bincount(code, weights)

    beyond = periodic * wait / np.ptp(times)
    centres, padded = mean(t), np.concatenate([[-t[1] - beyond], t, [2 - t[-2] + beyond]])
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
