"""The curves of a fit, kept so that new curves of the same units can draw on them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._base.arrays import Indices, Mask
from .._base.labels import coded_labels, combined_codes
from .._data.covariates import covariate_values
from .._data.design import Design
from .predictor import Projected


@dataclass(frozen=True, eq=False)
class KnownCurves:
    """Their factors, and their coordinates in the basis of the `Predictor`."""

    table: pd.DataFrame
    curves: Projected

    def joined(self, design: Design, curves: Projected) -> tuple[Design, Projected]:
        """The new curves, followed by those of the fit that they do not repeat."""
        new, shared = len(design.table), [name for name in self.table if name in design.table]
        both = pd.concat([design.table[shared], self.table[shared]], ignore_index=True)
        codes = {name: _codes(both[name]) for name in shared}
        keep = ~self._repeated(combined_codes(list(codes.values()), len(both))[0], curves, design)
        rows = np.append(np.ones(new, dtype=bool), keep)
        size = int(rows.sum())

        table, levels = both[rows].reset_index(drop=True), []
        for level in design.levels[:-1]:
            units = combined_codes([codes[c][rows] for c in level.columns], size)[0]
            z = level.covariate and covariate_values(table, level.covariate)
            levels.append(replace(level, codes=units, z=z))
        levels.append(replace(design.levels[-1], codes=np.arange(size)))
        joined = replace(design, table=table, levels=tuple(levels))
        return joined.with_replicates(design.replicates), curves.followed_by(self.curves, keep)

    def _repeated(self, key: Indices, curves: Projected, design: Design) -> Mask:
        """A curve is repeated by one with its labels if those are unique, or else by its values."""
        new, old = key[: len(design.table)], key[len(design.table) :]
        if len(np.unique(old)) == len(old):
            return np.isin(old, new)
        values = np.append(curves.coordinates.sum(axis=1), self.curves.coordinates.sum(axis=1))
        order = np.lexsort((values, key))
        same = (np.diff(key[order]) == 0) & (np.diff(values[order]) <= 1e-11 * np.abs(values).max())
        copy_of = np.empty_like(key)
        copy_of[order] = np.append(0, np.cumsum(~same))
        return np.isin(copy_of[len(new) :], copy_of[: len(new)])


def _codes(column: pd.Series) -> Indices:
    """As in a fit, but a missing label is a label too."""
    return coded_labels(column.astype(object).where(column.notna(), "nan"))[0]
