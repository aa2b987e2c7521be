"""The covariance of the curves at one point, and its inverse. No (C, C) matrix is formed.

In units of the variance of a single curve's own part, it is V = I + the sum of Z Z' over the
random terms. Z has a column for each unit of the term's level.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._base.arrays import Array
from .._base.iteration import conjugate_gradients
from .._data.design import Grouping

_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """Each unit of `level` has an effect of variance 1, which a curve gets `z` times."""

    level: Grouping
    z: Array

    def totals(self, x: Array) -> Array:
        """Z' x."""
        return self._transposed @ x

    def spread(self, u: Array) -> Array:
        """Z u."""
        return self.z[:, None] * u[self.level.codes]

    @property
    def squares(self) -> Array:
        """The diagonal of Z' Z."""
        return np.bincount(self.level.codes, self.z**2).astype(float)

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        columns = self.z, self.level.codes, np.arange(len(self.z) + 1)
        return sparse.csc_array(columns, (self.level.size, len(self.z)))


class PointCovariance:
    """Nested terms are inverted exactly, from the bottom up, and crossed ones by iteration."""

    def __init__(self, terms: Sequence[RandomTerm]) -> None:
        self.terms = terms
        self._nested: list[tuple[RandomTerm, RandomTerm]] = []
        self._crossed: list[RandomTerm] = []
        self.log_determinant = 0.0  # Of the nested terms.
        for term in sorted(terms, key=lambda term: -term.level.size):
            if self._nested and not self._nested[-1][0].level.is_within(term.level):
                self._crossed.append(term)
                continue
            # The formula of Sherman and Morrison, for each unit.
            solved = self._solve_nested(term.z[:, None])
            pivots = 1 + term.totals(solved)
            gain = solved / pivots[term.level.codes]
            self.log_determinant += np.log(pivots).sum()
            self._nested.append((term, RandomTerm(term.level, gain[:, 0])))

    def solve(self, B: Array) -> Array:
        """The inverse of V times the (C, k) matrix B."""
        solved = self._solve_nested(B)
        if not self._crossed:
            return solved
        return solved - self._through_crossed(self._crossed_effects(self._totals(solved)))

    def _solve_nested(self, B: Array) -> Array:
        for term, gain in self._nested:
            B = B - gain.spread(term.totals(B))
        return B

    def _totals(self, x: Array) -> Array:
        return np.vstack([term.totals(x) for term in self._crossed])

    def _through_crossed(self, u: Array) -> Array:
        parts = np.split(u, np.cumsum([term.level.size for term in self._crossed]))
        return self._solve_nested(np.sum([*map(RandomTerm.spread, self._crossed, parts)], axis=0))

    def _crossed_effects(self, b: Array) -> Array:
        """Solve Woodbury's system for each column, by conjugate gradients."""
        diagonal = 1 + np.concatenate([term.squares for term in self._crossed])[:, None]
        return conjugate_gradients(
            lambda u: u + self._totals(self._through_crossed(u)), b, _TOLERANCE, diagonal
        )
