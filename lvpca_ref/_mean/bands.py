"""Bands that hold for a whole curve at once, and the test of a whole term."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.stats import rankdata

from .._base.arrays import Array, Mask
from .influence import Influence, degrees_of_freedom
from .rotations import Rotations

_MISSES = 0.05  # The share of bands that may miss the true curve.


@dataclass(frozen=True, eq=False)
class EffectCurves:
    """The reported effects.

    Attributes
    ----------
    estimates : (p, n) array
        NaN where the data do not determine an effect.
    shares : (clusters, p, n) array
        The sum of their products over the clusters is the covariance of the estimates.
    df : (p, n) array
        The degrees of freedom of the standard errors; NaN where there are none.
    typical : tuple of Influence
        At the best observed point, for each level of clusters.
    """

    estimates: Array
    shares: Array
    df: Array
    typical: tuple[Influence, ...]

    def contrast(self, weights: Array) -> Contrast:
        """The sum of the effects with these p weights."""
        used = np.flatnonzero(weights)
        df = self.df[used[0]]
        if len(used) > 1:
            # A point with gaps loses as much as the worst of the effects does.
            kept = np.min(self.df[used] / self._typical_df[used, None], axis=0)
            df = np.maximum(degrees_of_freedom(self.typical, weights[None]) * kept, 1)
        estimate = weights[used] @ self.estimates[used]
        shares = weights[used] @ self.shares[:, used]
        return Contrast(estimate, shares, np.where(np.isnan(estimate), np.nan, df))

    def p_value(self, contrasts: Array) -> float:
        """Test whether all rows of `contrasts` are zero at all points.

        The largest t statistic finds a brief effect, and their mean square a lasting one. The test
        takes the more extreme of the two, and allows for that choice.
        """
        smallest, squares, count = [], [], 0
        for contrast in map(self.contrast, contrasts):
            if (used := contrast.varies).any():
                t, df = contrast.estimate[used] / contrast.errors[used], contrast.df[used]
                p = 2 * special.stdtr(df, -np.abs(t))
                rotations = Rotations.of(contrast.shares[:, used], df, np.copysign(p, t))
                smallest.append(np.append(p.min(), rotations.smallest_p_values()))
                squares.append(rotations.mean_squares())
                count += len(p)
        if not count:
            return np.nan
        brief, lasting = np.min(smallest, axis=0), -np.sum(squares, axis=0)
        ranks = np.minimum(rankdata(brief, "max"), rankdata(lasting, "max"))
        # Far in the tail, Bonferroni's bound says more than the simulation can.
        simulated = np.mean(ranks <= ranks[0])
        return float(min(simulated, 2 * count * brief[0]) if ranks[0] < 5 else simulated)

    @cached_property
    def _typical_df(self) -> Array:
        return degrees_of_freedom(self.typical, np.eye(len(self.estimates)))


@dataclass(frozen=True, eq=False)
class Contrast:
    """One curve of n points, with (clusters, n) shares."""

    estimate: Array
    shares: Array
    df: Array

    @cached_property
    def errors(self) -> Array:
        return np.where(np.isnan(self.df), np.nan, np.linalg.norm(self.shares, axis=0))

    @property
    def varies(self) -> Mask:
        return self.errors > 0

    def columns(self) -> dict[str, Array]:
        """As in `LVPCA.effects_`. The band has the same p-value at its edge at every point."""
        margin, used = self.errors, self.varies
        if used.any():
            smallest = Rotations.of(self.shares[:, used], self.df[used]).smallest_p_values()
            level = np.clip(np.quantile(smallest, _MISSES), _MISSES / used.sum(), _MISSES)
            margin = -special.stdtrit(self.df, level / 2) * self.errors
        band = {"lower": self.estimate - margin, "upper": self.estimate + margin}
        return {"estimate": self.estimate, "std_error": self.errors, "df": self.df, **band}
