"""The fixed effects of a fitted model, with their standard errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from .._base.arrays import Array
from .centred import Centred
from .kernel import Kernel
from .regression import distinct_columns
from .terms import FixedTerms


@dataclass(frozen=True, eq=False)
class FittedMean:
    """`values` and `errors` are (p, n). An error is NaN where the data cannot show the effect."""

    terms: FixedTerms
    values: Array
    errors: Array

    @classmethod
    def of(
        cls, centred: Centred, rho: Array, signal: Mapping[str, Array], noise: Array
    ) -> FittedMean:
        """`signal` has each level's variance at the n points, without the noise."""
        assert (effects := centred._effects) is not None
        levels, seen = (
            centred.design.correlated(centred.replicate_covariance(rho)),
            centred.flat(centred.seen),
        )
        if effects.bandwidths:
            pairs = zip(centred.curves.times, effects.bandwidths, strict=True)
            kernel = block_diag(*(Kernel([grid], width).powers[0][0] for grid, width in pairs))
            weights, squares, pattern = seen @ kernel, seen @ kernel**2, np.arange(len(kernel))
        else:
            patterns, pattern = distinct_columns(seen)
            weights = squares = patterns.astype(float)
        variances = [(level, signal[level.name].clip(0)) for level in levels]
        errors = centred.regression.standard_errors(weights, squares, pattern, variances, noise)
        return cls(effects.terms, effects.values, errors)

    def table(self, variates: Sequence[str], times: Sequence[Array]) -> pd.DataFrame:
        """One row for each term and point."""
        p, n = self.values.shape
        unknown = np.isnan(self.errors) & np.isfinite(self.errors).any()
        return pd.DataFrame(
            {
                "term": np.array(self.terms.names, dtype=object).repeat(n),
                "variate": np.tile(np.array(variates, dtype=object).repeat([*map(len, times)]), p),
                "time": np.tile(np.concatenate(times), p),
                "estimate": np.where(unknown, np.nan, self.values).ravel(),
                "std_error": self.errors.ravel(),
            }
        )
