"""The expected mean square of each level, and its degrees of freedom."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._data.design import Grouping, is_identity
from .._mean.centred import Centred
from .projection import Projection, unit_means


@dataclass(frozen=True, eq=False)
class MeanSquare:
    """A level's row in the table of the analysis of variance, ignoring gaps within curves.

    Attributes
    ----------
    level : Grouping
    df : float
    effective_df : float
        Fewer, if the units differ in size or are correlated.
    shares : dict
        A unit's mean curve has its level's covariance, plus these multiples of the lower ones.
    noise_share : float
        The multiple of the noise variance in it.
    """

    level: Grouping
    df: float
    effective_df: float
    shares: dict[str, float]
    noise_share: float
    _project: Callable[[Array], Array]
    _count: float

    def rows(self, values: Array, present: Mask) -> tuple[Array, Array, Indices]:
        """The units' mean residuals, their weights in the mean square, and a curve of each."""
        means, counts = unit_means(self._project(values), self.level.codes, present, self.level.z)
        first = np.unique(self.level.codes, return_index=True)[1]
        used = slice(None) if counts.all() else counts > 0
        return means[used], counts[used] / self._count, first[used]

    def from_lower_levels(self, covariances: Mapping[str, Array]) -> Array | None:
        """The part of the mean square that comes from the levels below."""
        parts = [share * covariances[name] for name, share in self.shares.items()]
        return sum(parts[1:], parts[0]) if parts else None


def mean_squares(centred: Centred, rho: Array) -> dict[str, MeanSquare]:
    """One for each level, by name."""
    design, present = centred.design, centred.present[:, None]
    covariance = centred.replicate_covariance(rho)
    levels, table = design.correlated(covariance), {}
    for level, plain in zip(levels, design.levels, strict=True):
        others = design.not_within(plain)
        before = Projection(present, centred.regression, others)
        count = max(before.traces(level).item(), 1e-12)
        df = before.df
        sizes, shares = np.bincount(level.codes, centred.present), {}
        if level is not levels[-1]:
            after = Projection(present, centred.regression, [*others, plain])
            df -= after.df
            for lower in levels:
                if lower is not level and lower.is_within(level):
                    share = (before.traces(lower) - after.traces(lower)).item() / count
                    shares[lower.name] = max(share, 0.0)
        efficiency = sizes.sum() ** 2 / (np.count_nonzero(sizes) * np.sum(sizes**2))
        if level is levels[-1]:
            efficiency = _efficiency(covariance)
        df = max(df, 1.0)
        effective = max(df * efficiency, 1.0)
        table[level.name] = MeanSquare(level, df, effective, shares, df / count, before, count)
    return table


def _efficiency(covariance: Array) -> float:
    """Satterthwaite's degrees of freedom of the differences within a group, over their number."""
    if is_identity(covariance):
        return 1.0
    means = covariance.mean(axis=0)
    inner = covariance - means - means[:, None] + means.mean()
    return float(np.trace(inner) ** 2 / np.sum(inner**2) / (len(inner) - 1))
