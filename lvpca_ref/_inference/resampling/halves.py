"""Which units are independent for each level, and how they are split into two halves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._base.arrays import Indices, Mask
from ..._covariance.folds import independent_units
from ..._data.curves import Curves
from ..._data.design import Design, Grouping

# A half needs two units to have a variance.
FEWEST_UNITS = 4
# A replicate that fewer units have could fall in one half only, so the halves are stratified by it.
_RARE = 16


@dataclass(frozen=True, eq=False)
class Halving:
    """One kind of unit to halve, and the levels whose uncertainty it estimates.

    Attributes
    ----------
    unit : Grouping
        The units that are split.
    levels : tuple of str
        The names of the levels.
    members : array of int
        The units that have data.
    strata : tuple of arrays of int
        Labels of the members. The halves are balanced on the last array, and within its labels
        on the one before.
    within : tuple of str
        The names of the factors that define the strata.
    """

    unit: Grouping
    levels: tuple[str, ...]
    members: Indices
    strata: tuple[Indices, ...]
    within: tuple[str, ...]

    def draw(self, rng: np.random.Generator) -> tuple[Mask, Mask]:
        """The curves of two complementary halves."""
        shuffled = [rng.permutation(labels.max() + 1)[labels] for labels in self.strata]
        order = self.members[np.lexsort([rng.random(len(self.members)), *shuffled])]
        return np.isin(self.unit.codes, order[::2]), np.isin(self.unit.codes, order[1::2])

    def describe(self) -> str:
        """Such as "the 40 units of 'mouse', balanced by dose"."""
        balance = f", balanced by {' and '.join(self.within)}" if self.within else ""
        return f"the {len(self.members)} units of {self.unit.name!r}{balance}"


def find_halvings(
    design: Design, present: Mask, covariates: Sequence[str], keep_groups: bool
) -> list[Halving]:
    """A level is halved by the units above it if there are enough of them, or else by its own.

    Crossed levels each get a halving of their own, which keeps all the units of the other.
    """
    by_unit: dict[str, tuple[Grouping, list[str]]] = {}
    groups = Grouping("replicate group", (), design.groups)
    for level in design.levels:
        codes = independent_units(design, level, keep_groups)
        if len(np.unique(codes[present])) < FEWEST_UNITS:
            codes = groups.codes if keep_groups and level is design.levels[-1] else level.codes
        unit = next(g for g in (*design.levels, groups) if _same_units(g, Grouping("", (), codes)))
        by_unit.setdefault(unit.name, (unit, []))[1].append(level.name)
    return [
        Halving(unit, tuple(names), *_strata(design, unit, present, covariates))
        for unit, names in by_unit.values()
    ]


def _same_units(a: Grouping, b: Grouping) -> bool:
    return a.size == b.size and a.is_within(b)


def _strata(
    design: Design, unit: Grouping, present: Mask, covariates: Sequence[str]
) -> tuple[Indices, tuple[Indices, ...], tuple[str, ...]]:
    """Both halves need every unit above, every label of a covariate and every replicate."""
    codes = unit.codes[present]
    members, first, place = np.unique(codes, return_index=True, return_inverse=True)
    candidates = {
        name: pd.factorize(design.table[name][present], sort=True)[0] for name in covariates
    }
    candidates |= {g.name: g.codes[present] for g in design.levels if g.size < unit.size}
    columns = {
        name: labels[first]
        for name, labels in candidates.items()
        if (labels[first][place] == labels).all() and 1 < len(set(labels[first])) <= len(first) / 2
    }
    parts = sorted(columns.values(), key=lambda labels: -len(set(labels)))
    if design.labels is not None:
        has = np.zeros((len(design.replicates), len(members)), dtype=np.intp)
        has[design.labels[present], place] = 1
        counts = has.sum(axis=1)
        if (rare := (counts > 1) & (counts < min(_RARE, len(members) / 2))).any():
            parts.append(has[np.flatnonzero(rare)[counts[rare].argmin()]])
    return members, tuple(parts), tuple(columns)


def take(curves: Curves, rows: Mask) -> Curves:
    """Some of the curves, under the same replicate labels. Of an array, whole subjects only."""
    table = curves.design[rows].reset_index(drop=True)
    if curves.values.ndim == 2:
        return curves._with_rows(curves.values[rows], table)._replace(replicates=curves.replicates)
    keep = rows.reshape(len(curves.values), -1)[:, 0]
    subjects = tuple(np.array(curves.subjects, dtype=object)[keep])
    return curves._replace(values=curves.values[keep], subjects=subjects, _table=table)
