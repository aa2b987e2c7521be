"""The variances at each point, from which the effects take their weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices
from .._data.design import Grouping
from .covariance import RandomTerm

# Points share their weights if the variances of the units' means differ by less than about this.
_SAME_VARIANCE = 0.05
# The correlation of an intercept with a slope is shrunk, and ignored up to this many units. Weights
# that rest on a chance correlation make the errors of effects between the units too small.
_FEW_UNITS = 10


@dataclass(frozen=True, eq=False)
class Variances:
    """A curve's `own` variance at each point, and the covariance of the L upper levels over that.

    `ratios` (n, L, L) is for the `columns` (C, L). These are the levels' multiples, made
    orthonormal among partners, so that neither the origin nor the unit of a covariate matters.
    """

    levels: Sequence[Grouping]
    own: Array
    ratios: Array
    columns: Array

    @classmethod
    def of(cls, levels: Sequence[Grouping], variances: Mapping[Any, Array]) -> Variances:
        """`variances` is by level, or by pair of partners. The lowest includes the noise."""
        *upper, lowest = levels
        own, L = variances[lowest.name].clip(0), len(upper)
        K = np.zeros((len(own), L, L))
        for i, j in np.ndindex(L, L):
            K[:, i, j] = variances.get(
                upper[i].name if i == j else (upper[i].name, upper[j].name), 0
            )
        Z = np.reshape([level.multiples for level in upper], (L, len(lowest.codes))).T
        linked = [[g is h or h.name in g.partners for h in upper] for g in upper]
        root = np.linalg.cholesky(Z.T @ Z / len(Z) * np.reshape(linked, (L, L)))
        trust = np.clip([1 - _FEW_UNITS / level.size for level in upper], 0, 1)[:, None]
        spectrum, vectors = np.linalg.eigh(root.T @ K @ root * np.maximum(trust, np.eye(L)))
        spectrum = spectrum.clip(0)
        own = np.maximum(own, 1e-6 * spectrum.sum(axis=1) + 1e-300)
        ratios = vectors * (spectrum / own[:, None])[:, None] @ vectors.mT
        return cls(levels, own, ratios, Z @ np.linalg.inv(root).T)

    def terms(self, points: Indices, weights: Array) -> list[RandomTerm]:
        """The random terms that these points share, for curves that are multiplied by `weights`."""
        spectrum, vectors = np.linalg.eigh(self.ratios[points].mean(axis=0))
        root = vectors * np.sqrt(spectrum.clip(0)) @ vectors.T
        return [*map(RandomTerm, self.levels, weights * (root @ self.columns.T))]

    def classes(self) -> Indices:
        """One row for each point. Points with equal rows have nearly the same ratios."""
        sizes = np.sqrt([len(level.codes) / level.size for level in self.levels[:-1]])
        scaled = (self.ratios * np.outer(sizes, sizes)).reshape(len(self.own), -1)
        return np.round(np.sign(scaled) * np.log1p(np.abs(scaled)) / _SAME_VARIANCE).astype(np.intp)
