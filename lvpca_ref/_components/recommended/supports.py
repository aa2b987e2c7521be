"""The support of a component: an initial one from the penalties, plus significant stretches."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from ..._base.arrays import Array, Indices, Mask
from ..._base.eigen import row_space
from ..._data.grid import block_slices
from ..geometry import Geometry
from .constants import (
    ALPHA_SHARE,
    FALSE_STRETCH_RATE,
    LAM_SHARE,
    LEADING_SHARE,
    LEAST_ZEROS,
    MOST_LEFT_OUT,
    POWER_STEPS,
    SHORTEST_GAP,
    TAIL,
)
from .refit import ComponentRegression, SupportFit


@dataclass(frozen=True, eq=False)
class InitialSupport:
    """The points that are not zero under the large penalties `alpha` and `lam`."""

    points: Mask
    alpha: float
    lam: float


def initial_support(regression: ComponentRegression, dense: SupportFit) -> InitialSupport:
    """Solve the paper's problem among vectors, on the strong directions of the smoothed covariance.

    This is the power method with the penalty's shrinkage after each step. It needs no certificate,
    since it only gives `find_support` a start.
    """
    geometry, v = regression.data.geometry, dense.vector
    sizes, points, variates = geometry.block_sizes, geometry.point_costs, geometry.variate_costs
    starts = np.cumsum((0, *sizes[:-1]))

    def norms(x: Array) -> Array:
        return np.sqrt(np.add.reduceat(x * x, starts))

    alpha, lam = (
        float(share * regression.variance / cost**2) if cost > 1e-12 else 0.0
        for share, cost in ((ALPHA_SHARE, variates @ norms(v)), (LAM_SHARE, points @ abs(v)))
    )
    Q = np.vstack([regression.target, regression.error.directions])
    K, Q = Q @ regression.K @ Q.T, regression.smooth(Q, dense.gamma)
    for _ in range(POWER_STEPS):
        x = (K @ (Q @ v)) @ Q
        cut = lam * (points @ abs(v)) * points
        x -= np.clip(x, -cut, cut)
        lengths = norms(x)
        kept = np.maximum(lengths - alpha * (variates @ norms(v)) * variates, 0)
        if not kept.any():
            break
        v = x * np.repeat(kept / np.where(kept > 0, lengths, 1), sizes) / np.linalg.norm(kept)
    return InitialSupport(abs(v) > 1e-9, alpha, lam)


def find_support(
    regression: ComponentRegression, initial: InitialSupport, gamma: float, remove: bool
) -> Mask | None:
    """Grow the support until no stretch outside it differs significantly from zero.

    With `remove`, what the nuisance directions can account for does not count. None means that the
    component should stay dense. `gamma` is that of the dense estimate.
    """
    geometry, support = regression.data.geometry, initial.points.copy()
    windows = _windows(geometry.block_sizes, geometry.periodic)
    errors = np.sqrt(regression.scale * windows.variances(regression.error.residual))
    threshold = -ndtri(FALSE_STRETCH_RATE / 2 / geometry.data_points)

    def estimate() -> tuple[Array, float]:
        return regression.without_nuisance(support) if remove else (regression.target, 1.0)

    while True:
        values, inflation = estimate()
        z = abs(windows.sums(values)) / errors / np.sqrt(inflation) * (windows.sums(support) == 0)
        if not z.max() >= threshold:
            break
        support |= windows.union(z >= max(threshold, LEADING_SHARE * z.max()))

    support = _with_tails(support, geometry)
    if support.all() or len(row_space(regression.deflate[:, support])) >= support.sum():
        return None
    mass = regression.smooth(estimate()[0][None], gamma)[0] ** 2
    return support if mass[~support].sum() < MOST_LEFT_OUT * mass.sum() else None


def _with_tails(support: Mask, geometry: Geometry) -> Mask:
    result = support.copy()
    for block in block_slices(geometry.block_sizes):
        inside, size = result[block], block.stop - block.start
        shares = geometry.weights[block] / geometry.weights[block].sum()
        for start, stop in stretches(inside, geometry.periodic):
            tail, steps = TAIL * shares[np.arange(start, stop) % size].sum(), np.arange(size)
            before, after = (
                1 + np.searchsorted(np.cumsum(shares[beyond % size]), tail * (1 - 1e-9))
                for beyond in (start - 1 - steps, stop + steps)
            )
            at = np.arange(start - before, stop + after)
            inside[at % size if geometry.periodic else at.clip(0, size - 1)] = True
        for start, stop in stretches(~inside, geometry.periodic):
            between = geometry.periodic or (start > 0 and stop < size)
            if between and shares[at := np.arange(start, stop) % size].sum() < SHORTEST_GAP - 1e-9:
                inside[at] = True
        inside |= shares[~inside].sum() < LEAST_ZEROS - 1e-9
    return result


def stretches(mask: Mask, periodic: bool) -> Indices:
    """The start and stop of each run of True. One that wraps around stops beyond the end."""
    shift = int(np.argmin(mask)) if periodic else 0
    edges = np.flatnonzero(np.diff(np.roll(mask, -shift), prepend=False, append=False))
    return edges.reshape(-1, 2) + shift


@dataclass(frozen=True, eq=False)
class _Windows:
    """Stretches of 1, 2, 4, ... points within each variate. Window k is `points[start:stop]`."""

    points: Indices  # Each variate's points, twice over if windows wrap around.
    starts: Indices
    stops: Indices
    blocks: list[slice]  # Where each variate lies in `points`.

    def sums(self, values: Array | Mask) -> Array:
        running = np.append(0, np.cumsum(values[self.points]))
        return running[self.stops] - running[self.starts]

    def variances(self, covariance: Array) -> Array:
        """Of the sums."""
        result = np.empty(len(self.starts))
        for block in self.blocks:
            at, own = self.points[block], (block.start <= self.starts) & (self.starts < block.stop)
            running = np.zeros((len(at) + 1, len(at) + 1))
            running[1:, 1:] = covariance[at][:, at].cumsum(axis=0).cumsum(axis=1)
            a, b = self.starts[own] - block.start, self.stops[own] - block.start
            result[own] = running[b, b] - 2 * running[a, b] + running[a, a]
        # An estimated covariance can be indefinite.
        return np.maximum(result, 1e-3 * np.abs(result).mean())

    def union(self, chosen: Mask) -> Mask:
        size = len(self.points) + 1
        opened, closed = (np.bincount(at[chosen], None, size) for at in (self.starts, self.stops))
        covered = np.zeros(self.points[-1] + 1, dtype=bool)
        covered[self.points[np.cumsum(opened - closed)[:-1] > 0]] = True
        return covered


@lru_cache(maxsize=4)
def _windows(block_sizes: tuple[int, ...], periodic: bool) -> _Windows:
    turns = 1 + periodic
    blocks, starts, stops = block_slices([turns * size for size in block_sizes]), [], []
    for block, size in zip(blocks, block_sizes, strict=True):
        for length in np.unique(np.minimum(2 ** np.arange(size.bit_length() + 1), size)):
            starts.append(block.start + np.arange(size if periodic else size - length + 1))
            stops.append(starts[-1] + length)
    points = [np.tile(np.arange(at.start, at.stop), turns) for at in block_slices(block_sizes)]
    return _Windows(np.concatenate(points), np.concatenate(starts), np.concatenate(stops), blocks)
