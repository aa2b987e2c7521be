"""The residual curves as means over bins, and moments at full resolution to go with them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._covariance.anova import Anova
from .._covariance.slope_moments import SlopeEquations
from .._mean.centred import Centred
from .bins import Resolution

# A bin that has less than this share of its usual number of values is missing.
_MIN_OBSERVED_FRACTION = 0.25
# With gaps, allowing for the degrees of freedom of the fixed effects takes most of the time. They
# are ignored if they are at most this share of each level's units, which also bounds the bias.
_NEGLIGIBLE_DF_FRACTION = 0.005


def bin_residuals(centred: Centred, grid: Resolution, noise: Array) -> Centred:
    """The mean of the observed residuals in each bin. The `noise` falls with their number."""
    seen, means = centred.flat(centred.seen), np.empty((len(centred.present), len(grid.starts)))
    shares = np.empty(means.shape if centred.has_gaps else 0)
    for rows, block in centred._matrix.by_rows():
        means[rows] = _bin_means(block, grid)
        if centred.has_gaps:
            shares[rows] = _bin_means(seen[rows].astype(float), grid)
    noise = grid._average**2 @ noise
    if centred.has_gaps:
        kept = shares >= _MIN_OBSERVED_FRACTION * shares.sum(axis=0) / np.count_nonzero(
            shares, axis=0
        )
        kept |= (shares > 0) & ~kept.any(axis=1, keepdims=True)
        shares[~kept] = np.nan
        means /= shares
        noise *= np.nanmean(1 / shares, axis=0)
    else:
        means[~centred.present] = np.nan
    residuals, B = means.reshape(*centred.seen.shape[:-1], -1), grid._average.T
    assert (effects := centred._effects) is not None
    units = min(len(np.unique(level.codes[centred.present])) for level in centred.design.levels)
    few_effects = effects.X.shape[1] - 1 <= _NEGLIGIBLE_DF_FRACTION * units
    binned = replace(
        centred,
        residuals=residuals,
        mean=centred.mean @ B,
        replicate_effects=centred.replicate_effects @ B,
        curves=centred.curves._replace(values=residuals.view(), times=grid._bin_times),
        _effects=replace(effects, values=effects.values @ B),
        _noise=noise,
        _known={},
    )
    return replace(binned, _exact_df=False) if few_effects and binned.has_gaps else binned


def _bin_means(rows: Array, grid: Resolution) -> Array:
    weighted = rows if (grid._weights == 1).all() else rows * grid._weights
    return np.add.reduceat(weighted, grid.starts, axis=1) / grid._widths


class CompleteCurveMoments:
    """The moment equations of curves without gaps, which hold for any linear map of them."""

    def __init__(self, centred: Centred, covariance: Array) -> None:
        equations = SlopeEquations if centred.design.has_slopes else Anova
        self._anova = equations(centred.design, centred.regression, centred.present[:, None])
        self._levels = centred.design.correlated(covariance)

    def moments(self, coordinates: Array) -> dict[Any, Array]:
        """Each level's covariance of (C, q) coordinates, which are 0 for absent curves."""
        return self._anova.solve(self._anova.sums(coordinates), self._levels)

    def signal(self, centred: Centred, nuggets: dict[str, Array]) -> dict[str, Array]:
        """Each level's variance at each point, less its nugget.

        Missing values count as zeros. If a fraction s of the curves has a point, that scales the
        variance of a curve by s, and its covariance with another curve by s squared.
        """
        sums = self._anova.squares(Y := centred._matrix)
        s = Y.counts / centred.present.sum()
        found = self._anova.solve(sums, self._levels)
        found = {name: found[name][0] / s - nugget for name, nugget in nuggets.items()}
        upper = {name: found[name] / s for name in list(found)[:-1]}
        moved = sum((found[g.name] - upper[g.name]) * g.diagonal.mean() for g in self._levels[:-1])
        return {**upper, self._levels[-1].name: found[self._levels[-1].name] + moved}
