"""Runs of neighbouring points, in which the signal has a low rank and the rest is noise."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.spikes import count_spikes
from .._data.grid import block_slices
from .._mean.centred import Centred
from .noise_factors import factor_variances
from .projection import Projection

# A curve has about this many values in a window: more than the signal takes, even a rough one.
_VALUES = 32
# A variate with fewer points shares its windows with its neighbours.
_SHORTEST_SEPARATE_VARIATE = 16
# Fewer values of a variate in a curve have no dimension to spare for a shift.
_FEWEST_SHIFTED = 6
# With fewer whole curves, the signal may span all their dimensions.
_FEWEST_CURVES = 12
# A variance counts as at least this share of the values' own; less is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class WholeWindow:
    """The sum of products of `df` independent curves without gaps, and their (w, k) `shifts`."""

    scatter: Array
    df: float
    shifts: Array

    @property
    def width(self) -> int:
        return len(self.scatter)

    def start(self) -> tuple[Array, Array]:
        """Each point's variance given the others, and its degrees of freedom."""
        squares = np.diag(self.scatter)
        if self.df < self.width + _FEWEST_CURVES:
            return squares / self.df, np.full(self.width, self.df)
        spectrum, vectors = self._spectrum(squares)
        spectrum = np.maximum(spectrum, spectrum[self._most_constraints])
        df = self.df - len(spectrum) + 1
        return squares / (vectors**2 @ (1 / spectrum)) / df, np.full(self.width, df)

    def update(self, variances: Array) -> tuple[Array, Array]:
        """Each point's variance in the directions that hold only noise of about `variances`.

        Those are the longest run of eigenvalues that white noise could give.
        """
        spectrum, vectors = self._spectrum(variances)
        options = [
            (count_spikes(spectrum[low:][::-1], self.df), low)
            for low in range(self._most_constraints + 1)
        ]
        rank, low = min(options, key=sum)
        noise = slice(low, len(spectrum) - rank)
        loadings = vectors[:, noise] ** 2 + 1e-12
        df = loadings.sum(axis=1) * (self.df - rank)
        return variances * (loadings @ spectrum[noise]) / df, df

    @property
    def _most_constraints(self) -> int:
        """Preparation such as detrending leaves a few directions with less than the noise."""
        return self.width // 12 if self.df > self.width else 0

    def _spectrum(self, variances: Array) -> tuple[Array, Array]:
        """Increasing eigenvalues and their vectors, in units of the noise, without the shifts."""
        sd = np.sqrt(variances)[:, None]
        rest = np.linalg.qr(self.shifts / sd, mode="complete")[0][:, self.shifts.shape[1] :]
        spectrum, vectors = np.linalg.eigh(rest.T @ (self.scatter / sd / sd.T) @ rest)
        return np.maximum(spectrum, _ROUNDING / 10 * spectrum[-1]), rest @ vectors


@dataclass(frozen=True, eq=False)
class PartialWindow:
    """The result of `factor_variances`, which allows for uneven noise by itself."""

    variances: Array
    df: Array

    @property
    def width(self) -> int:
        return len(self.df)

    def start(self) -> tuple[Array, Array]:
        return self.variances, self.df

    def update(self, variances: Array) -> tuple[Array, Array]:
        return self.start()


Window = WholeWindow | PartialWindow


def noise_windows(centred: Centred, points: Indices, sizes: Sequence[int]) -> Iterator[Window]:
    """Windows that cover these `points`, of which the variates have `sizes`."""
    seen, values = centred.flat(centred.seen), centred._matrix
    whole: Projection | None = None
    for at in _runs(values.counts / np.count_nonzero(centred.present), points, sizes):
        variate = np.searchsorted(np.cumsum(centred.curves.block_sizes), at, side="right")
        has = seen[:, at].all(axis=1) if centred.has_gaps else centred.present
        needed = min(3 * len(at) + 10, np.count_nonzero(centred.present) / 2)
        if np.count_nonzero(has) >= needed:
            if whole is None or centred.has_gaps:
                whole = _projection(centred, has[:, None], True)
            if whole.df >= _FEWEST_CURVES:
                rows = values.block(points=at)
                rows = rows * has[:, None] if centred.has_gaps else rows
                floor = _ROUNDING * values.point_squares[at] + np.finfo(float).tiny
                shifts = _shifts(variate, np.ones(len(at)))
                yield WholeWindow(whole.scatter(rows) + np.diag(floor), whole.df, shifts)
                continue
        yield _partial_window(centred, at, variate)


def _shifts(variate: Indices, shares: Array) -> Array:
    """A column for each variate of a window, which shifts all its points by the same amount.

    Such a shift never counts as noise. So a subtracted baseline changes nothing, although it
    leaves a direction without any variance. `shares` are those of the curves that have each point.
    """
    columns = (variate[:, None] == np.unique(variate)).astype(float)
    return columns[:, shares @ columns >= _FEWEST_SHIFTED]


def _runs(shares: Array, points: Indices, sizes: Sequence[int]) -> Iterator[Indices]:
    """Equal widths within a variate, so that the last is not tiny.

    `shares` are those of the curves that have each point.
    """
    for block in block_slices(sizes if min(sizes) >= _SHORTEST_SEPARATE_VARIATE else [sum(sizes)]):
        at = points[block]
        per_curve = shares[at].sum()
        yield from np.array_split(at, int(np.ceil(per_curve / _VALUES)))


def _partial_window(centred: Centred, at: Indices, variate: Indices) -> PartialWindow:
    seen, curves, project = centred.flat(centred.seen)[:, at], centred.curves, None
    rows = np.where(seen, centred._matrix.block(points=at), np.nan)
    if centred.sampling == "dense":
        project = _projection(centred, seen, seen.sum() < 16 * seen.any(axis=1).sum())
    times = np.split(np.concatenate(curves.times)[at], np.flatnonzero(np.diff(variate)) + 1)
    floor = _ROUNDING * np.nanmean(rows**2)
    shifts = _shifts(variate, seen[centred.present].mean(axis=0))
    variances, df = factor_variances(rows, times, shifts, project, floor)
    return PartialWindow(np.maximum(variances, floor), df)


def _projection(centred: Centred, seen: Mask, levels: bool) -> Projection:
    """Refit the fixed effects on these values, and with `levels` the finest upper level.

    Without that level the signal takes up fewer of the window's dimensions.
    """
    upper = sorted(centred.design.levels[:-1], key=lambda level: -level.size)[: int(levels)]
    project = Projection(seen, centred.regression, upper)
    if upper and project.df < 0.4 * seen.sum(axis=0).mean():
        project = Projection(seen, centred.regression, [])
    return project
