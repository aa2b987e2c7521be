"""Generalized least squares under one covariance, with each cluster's share of the error.

A cluster is a unit of a top level. Clusters are independent, so the squares of their shares add up
to a variance that holds whatever happens within them, slopes that vary included. The shares are
corrected for leverage, after Bell and McCaffrey (2002), which makes that variance unbiased if the
model is right. The effects of levels that cut across the clusters are subtracted first.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Indices, Mask
from .._base.labels import combined_codes
from .._data.design import Grouping
from .covariance import PointCovariance, RandomTerm
from .influence import Influence
from .residuals import Residuals

# A cluster with this leverage determines a direction alone, and so says nothing of its error.
_FULL_LEVERAGE = 1 - 1e-7
# Subtracting other levels is taken to remove at most this share of a curve's variance.
_MOST_SUBTRACTED = 0.8


class Clusters:
    """The units of a level, dealt into at most `limit` clusters in the order of their `sizes`.

    The sizes come from the data, so neither labels nor the order of the rows matter.
    """

    def __init__(self, level: Grouping, levels: Sequence[Grouping], sizes: Array, limit: int):
        self.level = level
        rank = np.argsort(np.argsort(np.bincount(level.codes, sizes), kind="stable"))
        self.count, self.codes = min(level.size, limit), (rank % limit)[level.codes]
        # For each level that cuts across, the curves that share a unit of both.
        self.cells: dict[str, Indices] = {
            other.name: combined_codes([level.codes, other.codes], len(sizes))[0]
            for other in levels
            if not other.is_within(level)
        }

    def products(self, W: Array, *matrices: Array | Residuals) -> list[Array]:
        """W' B over the rows of each cluster, as (clusters, p, k), for each (C, k) matrix B."""
        C, p = W.shape
        places = (self.codes[:, None] * p + np.arange(p)).ravel()
        total = sparse.csc_array((W.ravel(), places, p * np.arange(C + 1)), (self.count * p, C))

        def of(B: Array | Residuals) -> Array:
            if isinstance(B, np.ndarray):
                return (total @ B).reshape(self.count, p, -1)
            sums = np.empty((self.count, p, B.shape[1]))
            for k in range(self.count):
                rows = np.flatnonzero(self.codes == k)
                sums[k] = W[rows].T @ B.block(rows)
            return sums

        return list(map(of, matrices))


class WeightedFit:
    """The regression of the (C, k) `values` on `X` under the covariance `V`.

    `readout` (p, columns of X) takes the coefficients to the effects that are reported.
    """

    def __init__(
        self, X: Array, values: Array | Residuals, V: PointCovariance, readout: Array
    ) -> None:
        W = V.solve(X)
        spectrum, vectors = np.linalg.eigh(X.T @ W)
        kept = spectrum > 1e-12 * spectrum[-1]
        # In these coordinates the estimate is W' values, and its covariance is the identity.
        whiten = vectors[:, kept] / np.sqrt(spectrum[kept])
        self.X, self.W, self.readout = X @ whiten, W @ whiten, readout @ whiten
        self.values, self.V, self.log_information = values, V, np.log(spectrum[kept]).sum()
        self.coefficients = (
            self.W.T @ values if isinstance(values, np.ndarray) else values.combined(self.W)
        )

    @property
    def effects(self) -> Array:
        return self.readout @ self.coefficients

    def variances(self, levels: Sequence[Grouping]) -> Array:
        """Shape (levels, p): each level's part of the variance of the effects, under the model."""
        weights = self.W @ self.readout.T
        parts = {level.name: np.zeros(len(self.readout)) for level in levels}
        parts[levels[-1].name] += np.sum(weights**2, axis=0)
        for term in self.V.terms:
            parts[term.level.name] += np.sum(term.totals(weights) ** 2, axis=0)
        return np.array(list(parts.values()))

    def shares(self, clusters: Clusters) -> tuple[Array, Influence]:
        """Each cluster's share of the error of the effects, as (clusters, p, k)."""
        if across := [term for term in self.V.terms if term.level.name in clusters.cells]:
            X = self.X - sum(term.spread(term.totals(self.W)) for term in across)
            blocks, sums = clusters.products(self.W, X, self._residuals_within(clusters, across))
        else:
            blocks, sums = clusters.products(self.W, self.X, self.values)
            sums -= blocks @ self.coefficients
        leverages, directions = np.linalg.eigh(blocks)
        leverages = leverages.clip(0)
        informative = leverages * (leverages < _FULL_LEVERAGE)
        # The other clusters stand in for one that determines a direction alone.
        along = self.readout @ directions
        whole, seen = (np.einsum("gpk,gk->p", along**2, x) for x in (leverages, informative))
        factor = np.sqrt(whole / np.where(seen > 1e-9 * whole, seen, np.inf))[:, None]
        correction = (informative > 0) / np.sqrt(1 - informative)
        shares = factor * along * correction[:, None] @ directions.mT @ sums
        return shares, Influence(factor * self.readout, informative, directions)

    def _residuals_within(self, clusters: Clusters, across: Sequence[RandomTerm]) -> Array:
        """The residuals less the predicted effects of the levels that cut across the clusters."""
        assert isinstance(self.values, np.ndarray)
        residuals, level = self.values - self.X @ self.coefficients, clusters.level
        solved, leverage = self.V.solve(residuals), np.zeros(len(residuals))
        for term in across:
            residuals -= term.spread(term.totals(solved))
            cells = clusters.cells[term.level.name]
            leverage += np.bincount(cells, term.z**2)[cells] / (1 + term.squares)[term.level.codes]
        # A crossed level takes next to nothing of a cluster's own effect. A level above does.
        own = np.zeros_like(residuals)
        if not any(level.is_within(term.level) for term in across):
            for term in self.V.terms:
                if level.is_within(term.level):
                    own += term.spread(term.totals(solved))
        return own + (residuals - own) / np.sqrt(1 - leverage.clip(0, _MOST_SUBTRACTED))[:, None]


def estimable(X: Array, readout: Array) -> Mask:
    """Whether the rows of X determine each effect."""
    spectrum, vectors = np.linalg.eigh(X.T @ X)
    free = readout @ vectors[:, spectrum <= 1e-10 * spectrum[-1]]
    return np.asarray(np.linalg.norm(free, axis=1) <= 1e-6 * np.linalg.norm(readout, axis=1))
