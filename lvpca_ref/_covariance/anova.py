"""Henderson's third method, for each pair of points.

For a level h, remove the fixed effects and every level that does not lie within h. The products
of what is left have the expectation

    E[S_h(a, b)] = sum of tr(R_a R_b G_g) K_g(a, b), over h and the levels g within it

so the K_g can be solved for one after another, from the lowest level up. This holds for any
pattern of missing values, and for the sum over any subset of the curves.
"""

from __future__ import annotations

import numpy as np

from .._base.arrays import Array, Mask
from .._data.design import Design, Grouping
from .._mean.regression import Regression
from .._mean.residuals import Residuals
from .projection import Projection


def ratio(numerator: Array, count: Array) -> Array:
    """Divide, with 0 where the count is 0."""
    return numerator / np.where(is_empty(count), np.inf, count)


def is_empty(count: Array) -> Mask:
    """Whether a count is 0 but for rounding."""
    return np.asarray(count < 1e-7)


def gram(x: Array, y: Array | None = None) -> Array:
    """Sum the outer products of the last axes over all other axes."""
    x = x.reshape(-1, x.shape[-1])
    return x.T @ (x if y is None else y.reshape(-1, y.shape[-1]))


class Anova:
    """The projections of a design under one pattern `seen` (C, n), and their traces."""

    def __init__(
        self, design: Design, regression: Regression, seen: Mask, exact: bool = False
    ) -> None:
        self.design, self.regression, self.seen = design, regression, seen
        self.projections = {
            level.name: Projection(seen, regression, design.not_within(level), exact)
            for level in design.levels
        }

    def traces(self, name: str, level: Grouping, rows: Mask | None = None) -> Array:
        """The multiple of `level` in the sum of products of the level called `name`."""
        return self.projections[name].traces(level, rows)

    def sums(self, values: Array, rows: Mask | None = None) -> dict[str, Array]:
        """S_h for each level, from `values` that have 0 where they are missing."""
        at = slice(None) if rows is None else rows
        return {name: gram(project(values)[at]) for name, project in self.projections.items()}

    def squares(self, values: Residuals) -> dict[str, Array]:
        """The diagonals of `sums`, as (1, n) arrays. Only for curves without gaps."""
        found = {}
        for level in self.design.levels:
            # Complete residuals are already without the fixed effects.
            done = values.complete and not self.design.not_within(level)
            squares = values.point_squares if done else self.projections[level.name].squares(values)
            found[level.name] = squares[None]
        return found

    def solve(
        self, sums: dict[str, Array], levels: tuple[Grouping, ...], rows: Mask | None = None
    ) -> dict[str, Array]:
        """Equate the sums to their expectations. An entry that the sums lack is 0."""
        found: dict[str, Array] = {}
        for level in sorted(levels, key=lambda level: -level.size):
            rest = sums[level.name]
            for lower in levels:
                if lower.name in found and lower.is_within(level):
                    rest = rest - self.traces(level.name, lower, rows) * found[lower.name]
            found[level.name] = ratio(rest, self.traces(level.name, level, rows))
        return {level.name: found[level.name] for level in levels}
