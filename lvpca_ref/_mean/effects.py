"""The fixed effects of a fitted model, with their standard errors."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._base.arrays import Array, Indices, Mask
from .._data.design import indicator
from .centred import Centred
from .regression import distinct_columns, sums_of_rows
from .smoothing import smoothed_errors
from .terms import FixedTerms


@dataclass(frozen=True, eq=False)
class FittedMean:
    """The effects (`values`) and their standard errors, both (p, n); NaN if not estimable."""

    terms: FixedTerms
    values: Array
    errors: Array

    @classmethod
    def of(
        cls,
        centred: Centred,
        covariance: Array,
        signal: Mapping[str, Array],
        noise: Array,
        long: bool = False,
    ) -> FittedMean:
        """Add standard errors to the effects that `centre` estimated.

        Parameters
        ----------
        centred : Centred
            The residuals and the effects.
        covariance : (J, J) array
            Between the replicates.
        signal : mapping of (n,) arrays
            Each level's variance at each point, without the noise.
        noise : (n,) array
            The noise variances.
        long : bool
            Let neighbouring points that nearly the same curves have share one calculation.
        """
        assert (effects := centred._effects) is not None
        levels, seen = centred.design.correlated(covariance), centred.flat(centred.seen)
        variances = [(level, signal[level.name].clip(0)) for level in levels]
        if effects.bandwidths:
            return cls(effects.terms, effects.values, smoothed_errors(centred, variances, noise))
        scale: Array = np.ones(1)
        if long and centred.has_gaps:
            first, pattern, scale = _similar_points(seen, centred.regression.cells)
            patterns = seen[:, first]
        else:
            patterns, pattern = distinct_columns(seen)
        errors = centred.regression.standard_errors(patterns, pattern, variances, noise)
        return cls(effects.terms, effects.values, errors * scale)

    def with_constants(self, padded: Callable[[Array], Array], constants: Array) -> FittedMean:
        """Add points at which all curves have these `constants`. `padded` puts zeros there."""
        values = padded(self.values)
        values[0] += constants
        return replace(self, values=values, errors=padded(self.errors))

    def table(self, variates: Sequence[str], times: Sequence[Array]) -> pd.DataFrame:
        """One row for each term and point."""
        p, n = self.values.shape
        not_estimable = np.isnan(self.errors) & np.isfinite(self.errors).any()
        return pd.DataFrame(
            {
                "term": np.array(self.terms.names, dtype=object).repeat(n),
                "variate": np.tile(np.array(variates, dtype=object).repeat([*map(len, times)]), p),
                "time": np.tile(np.concatenate(times), p),
                "estimate": np.where(not_estimable, np.nan, self.values).ravel(),
                "std_error": self.errors.ravel(),
            }
        )


def _similar_points(seen: Mask, cells: Indices) -> tuple[Indices, Indices, Array]:
    """Runs of points over which each cell's number of observed curves changes by at most 2%.

    A cell is a set of curves with equal regressors. Returns the first point of each run, the run
    of each point, and a factor on its standard errors for its own number of curves.
    """
    counts = sums_of_rows(indicator(cells), seen).T
    first, pattern = [0], np.zeros(len(counts), dtype=np.intp)
    for point, here in enumerate(counts):
        if (np.abs(here - counts[first[-1]]) > 0.02 * here).any():
            first.append(point)
        pattern[point] = len(first) - 1
    totals = counts.sum(axis=1)
    return np.array(first), pattern, np.sqrt(totals[first][pattern] / totals)
