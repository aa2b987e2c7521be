"""The mean squares of a design with random slopes, and each level's share of the variance.

They only size the sampling errors, so their degrees of freedom are counted and not exact.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.labels import combined_codes
from .._data.design import Design, Grouping, indicator
from .._mean.centred import Centred
from .._mean.covariance import PointCovariance, RandomTerm
from .mean_squares import MeanSquare

# Effects with this many times the standard deviation of a curve are removed as if they were fixed.
_LARGE = 1e3


def slope_mean_squares(centred: Centred) -> dict[str, MeanSquare]:
    """A unit's row is its least-squares coefficient, once the levels above it are removed."""
    design, present, X = centred.design, centred.present.astype(float), centred.regression.basis
    table: dict[str, MeanSquare] = {}
    for level in design.levels:
        siblings = [g for g in design.siblings(level) if g is not level]
        z = _remover(siblings, present)((level.multiples * present)[:, None])[:, 0]
        sizes = np.bincount(level.codes, z**2)
        z *= (used := sizes > 1e-6 * sizes.max())[level.codes]
        sizes, remove = sizes[used], _remover([*design.not_within(level), *siblings], present)

        above = [table[g.name] for g in design.not_within(level) if g.name in table]
        if level is design.levels[-1]:
            taken = sum(square.df for square in above) + X.shape[1]
        else:
            # The directions of the regressors that lie in this level's columns.
            left = _remover([level], present)(X)
            inside = int(np.sum(np.linalg.eigvalsh(left.T @ left) < 1e-6))
            parents = [
                x
                for x in above
                if level.is_within(x.level) and x.level.covariate == level.covariate
            ]
            taken = inside + sum(x.df for x in parents)
        df = max(len(sizes) - taken, 1.0)
        effective = max(df * sizes.sum() ** 2 / (len(sizes) * np.sum(sizes**2)), 1.0)
        lower = [g for g in design.levels if g.size > level.size and g.is_within(level)]
        shares = {g.name: _share(level, z, g) for g in lower}
        noise_share, count = len(sizes) / sizes.sum(), sizes.mean() * df
        table[level.name] = MeanSquare(
            replace(level, z=z), df, effective, shares, noise_share, remove, count
        )
    return table


def _remover(levels: Sequence[Grouping], present: Array) -> Callable[[Array], Array]:
    """A function that gives the residuals of (C, k) values on the columns of these levels."""
    weights = [
        _LARGE * present * g.multiples / np.std(g.z if g.z is not None else [-1, 1]) for g in levels
    ]
    return PointCovariance([*map(RandomTerm, levels, weights)]).solve


def _share(level: Grouping, z: Array, lower: Grouping) -> float:
    """The multiple of a lower level's covariance in the coefficients of z, on weighted average."""
    cells, first = combined_codes([level.codes, lower.codes], len(z))
    totals, sizes = indicator(cells) @ (z * lower.multiples), np.bincount(level.codes, z**2)
    return float(np.sum(totals**2 / np.maximum(sizes, 1e-300)[level.codes[first]]) / sizes.sum())


def variances_in_curves(design: Design, variances: Mapping[Any, Array]) -> dict[str, Array]:
    """What each level adds to the variance of a curve, from variances by level and by pair.

    A slope counts with the variance of its covariate. Its intercept gets the rest of what the two
    add, which is the variance of the units at the covariate's mean.
    """
    found = {level.name: variances[level.name] for level in design.levels}
    for slope in (level for level in design.levels if level.z is not None):
        z, own = slope.multiples, variances[slope.name]
        intercept = next((g.name for g in design.siblings(slope) if g.z is None), None)
        found[slope.name] = own * (np.mean(z**2) if intercept is None else z.var())
        if intercept is not None:
            found[intercept] = found[intercept] + own * z.mean() ** 2
    for g in design.levels:
        for h in (h for h in design.levels if h.name in g.partners):
            first = design.siblings(g)[0].name
            found[first] = (
                found[first] + np.mean(g.multiples * h.multiples) * variances[g.name, h.name]
            )
    return found
