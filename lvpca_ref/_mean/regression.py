"""Least squares at each point, with standard errors that allow for all levels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Indices, Mask
from .._data.design import Grouping, indicator
from .._data.grid import block_slices
from .kernel import Kernel, candidate_bandwidths, prediction_error, subject_folds

_VALUES_PER_CHUNK = 500_000


def distinct_columns(seen: Mask) -> tuple[Mask, Indices]:
    """The k distinct patterns of missing values, as (C, k), and the pattern of each point."""
    if (seen.any(axis=1) == seen.all(axis=1)).all():
        return seen[:, :1], np.zeros(seen.shape[1], dtype=np.intp)
    first, pattern = distinct_rows(np.packbits(seen, axis=0).T)
    return seen.take(first, axis=1), pattern


def distinct_rows(rows: np.ndarray) -> tuple[Indices, Indices]:
    """The first of each set of equal rows, and the set of each row."""
    rows = np.ascontiguousarray(rows)
    keys = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse


class Regression:
    """Least squares on the (C, p) regressors X, in an orthonormal basis to limit rounding."""

    def __init__(self, X: Array) -> None:
        self.basis, R = np.linalg.qr(X)
        self._to_effects = np.linalg.pinv(R / np.linalg.norm(R, axis=0), 1e-13)
        self._to_effects /= np.linalg.norm(R, axis=0)[:, None]
        first, self.cells = distinct_rows(X)
        self._rows = self.basis[first]

    @property
    def is_saturated(self) -> bool:
        """Whether the fit is simply the mean of each set of curves with equal regressors."""
        return len(self._rows) == self.basis.shape[1]

    def fit(self, Y: Array, seen: Mask) -> Array:
        """The effects, shape (p, n). The first regressor must be the intercept.

        Parameters
        ----------
        Y : (C, n) array
            The curves.
        seen : (C, n) array of bool
            Which values were observed.
        """
        (patterns, pattern), total = distinct_columns(seen), indicator(self.cells)
        counts = sums_of_rows(total, patterns)
        sums = total @ Y if patterns.all() else sums_of_rows(total, Y, seen)
        # Subtract the overall mean first, so that a large one causes no cancellation.
        overall = sums.sum(axis=0) / counts.sum(axis=0)[pattern]
        sums = self._rows.T @ (sums - counts[:, pattern] * overall)
        inverse = _pseudo_inverse(self._normal_of_counts(counts))
        if len(inverse) == 1:
            effects = self._to_effects @ (inverse[0] @ sums)
        else:
            effects = self._to_effects @ np.einsum("apq,qa->pa", inverse[pattern], sums)
        effects[0] += overall
        return effects

    def smooth(self, Y: Array, times: Sequence[Array], units: Indices) -> tuple[Array, list[float]]:
        """Kernel-weighted effects for sparse curves, and each variate's bandwidth.

        The bandwidth is the one that best predicts held-out `units`.
        """
        effects, bandwidths = [], []
        folds = subject_folds(Y, units)
        for grid, block in zip(times, block_slices([grid.size for grid in times]), strict=True):
            y, o = np.nan_to_num(Y[:, block]), (~np.isnan(Y[:, block])).astype(float)

            def fit(
                rows: Mask, bandwidth: float, grid: Array = grid, y: Array = y, o: Array = o
            ) -> Array:
                weights = Kernel([grid], bandwidth).powers[0][0]
                inverse = self._inverse(rows[:, None] * o @ weights)
                return np.einsum("apq,qa->pa", inverse, self.basis[rows].T @ y[rows] @ weights)

            candidates = candidate_bandwidths([grid])
            errors = [
                sum(prediction_error(self.basis[k] @ fit(~k, width), y[k], o[k]) for k in folds)
                for width in candidates
            ]
            bandwidths.append(float(candidates[np.argmin(errors)]))
            effects.append(fit(np.ones(len(Y), dtype=bool), bandwidths[-1]))
        return self._to_effects @ np.hstack(effects), bandwidths

    def standard_errors(
        self,
        patterns: Mask,
        pattern: Indices,
        variances: Sequence[tuple[Grouping, Array]],
        noise: Array,
    ) -> Array:
        """The standard errors of `fit`, shape (p, n); NaN where an effect is not estimable.

        Parameters
        ----------
        patterns : (C, k) array of bool
            Which curves are observed, under each pattern of missing values.
        pattern : (n,) array of int
            The pattern of each point.
        variances : sequence of (Grouping, (n,) array)
            Each level, with its variance at each point.
        noise : (n,) array
            The noise variances.
        """
        weights = patterns.astype(float)
        total, solvers = np.zeros((self.basis.shape[1], len(pattern))), self.solvers(weights)
        step = max(8 * _VALUES_PER_CHUNK // self.basis.size, 1)
        for start in range(0, len(solvers), step):
            batch = slice(start, start + step)
            at = pattern // step == start // step
            local = pattern[at] - start
            # Shape (C, k, p): the weight of each curve in each effect.
            influence = np.tensordot(self.basis, solvers[batch], (1, 1))
            influence *= weights[:, batch, None]
            total[:, at] = np.einsum("ckp,ckp->pk", influence, influence)[:, local] * noise[at]
            for level, variance in variances:
                share = np.einsum("ckp,ckp->pk", influence, level.times(influence))
                total[:, at] += share[:, local] * variance[at]
        return np.where(self.estimable(weights)[pattern].T, np.sqrt(total.clip(0)), np.nan)

    def solvers(self, weights: Array) -> Array:
        """Shape (k, p, p): each takes `(weights * y) @ basis` to the effects.

        Parameters
        ----------
        weights : (C, k) array
            k sets of weights of the curves.
        """
        return self._inverse(weights) @ self._to_effects.T

    def estimable(self, weights: Array) -> Mask:
        """Shape (k, p): whether the curves with weight determine each effect.

        Parameters
        ----------
        weights : (C, k) array
            k sets of weights of the curves.
        """
        effects = self._to_effects
        bias = effects - effects @ self._inverse(weights) @ self._normal(weights)
        return np.linalg.norm(bias, axis=2) <= 1e-6 * np.linalg.norm(effects, axis=1)

    def _normal(self, weights: Array) -> Array:
        return self._normal_of_counts(indicator(self.cells) @ weights)

    def _normal_of_counts(self, counts: Array) -> Array:
        """The normal equations for each column of the cells' weights."""
        return np.array([(self._rows.T * column) @ self._rows for column in counts.T])

    def _inverse(self, weights: Array) -> Array:
        return _pseudo_inverse(self._normal(weights))


def _pseudo_inverse(matrices: Array) -> Array:
    return np.asarray(np.linalg.pinv(matrices, 1e-10, hermitian=True), dtype=float)


def sums_of_rows(total: sparse.csr_array, values: np.ndarray, seen: Mask | None = None) -> Array:
    """`total @ values` over what is `seen`, in chunks, so that the values are not copied whole."""
    step = max(_VALUES_PER_CHUNK // len(values), 16)
    chunks = (slice(start, start + step) for start in range(0, values.shape[1], step))
    if seen is None:
        return np.hstack([total @ values[:, at] for at in chunks])
    return np.hstack([total @ np.where(seen[:, at], values[:, at], 0) for at in chunks])
