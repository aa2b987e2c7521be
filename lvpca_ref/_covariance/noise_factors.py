"""The noise in a window that few curves have in full: factor analysis with missing values.

A curve is its fixed effects, plus `loadings @ z` with white z, plus noise. EM fits all of them
together (Rubin and Thayer, 1982), and factors are added while they improve the likelihood enough.
The fewer the values, the smoother the loadings and the noise variances are made.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Array, Mask
from .._base.eigen import row_space
from .._data.splines import spline_basis
from .projection import Projection

_MOST_FACTORS, _MOST_STEPS = 12, 60
# What a parameter must gain in deviance. At the 2 of AIC, factors of pure noise get in.
_PRICE = 3.0
# EM stops when a step gains less than this for each value.
_TOLERANCE = 5e-4
# While the factors are fitted, a noise variance pools about this many values of its neighbours.
_POOLED_VALUES = 400
# With too few values for a free loading at each point, the loadings are splines.
_VALUES_PER_SPLINE, _FEWEST_SPLINES, _MOST_SPLINES = 100, 8, 24
# A shift is a factor whose standard deviation is this many times that of the values.
_FREE_SHIFT = 30


@dataclass(frozen=True, eq=False)
class _Factors:
    """A fit of some rank. `y` are the values less the fixed effects of that fit."""

    y: Array
    loadings: Array
    noise: Array
    residuals: Array
    df: Array  # Of each point's residuals.
    deviance: float


def factor_variances(
    rows: Array, times: Sequence[Array], shifts: Array, project: Projection | None, floor: float
) -> tuple[Array, Array]:
    """The noise variance at each point of a window, and its effective degrees of freedom.

    Parameters
    ----------
    rows : (C, w) array
        The residual curves; NaN means missing.
    times : sequence of arrays
        Those of the window's points, for each variate that has some.
    shifts : (w, k) array
        Directions in which a curve may move freely.
    project : Projection or None
        Removes the effects that were fitted point by point, if any were.
    floor : float
        The least variance.
    """
    shifts = shifts * _FREE_SHIFT * np.sqrt(np.nanmean(rows**2))
    model = _FactorModel(~np.isnan(rows), times, shifts, project, floor)
    best = model.without_factors(np.nan_to_num(rows))
    while (rank := best.loadings.shape[1]) < min(_MOST_FACTORS, model.basis.shape[1] - 1):
        fit, parameters = model.with_another_factor(best), model.parameters(rank + 1)
        if 2 * parameters > fit.df.sum():
            break
        # The first factor that fails is kept too: a weak one that is left out would count as noise.
        gain, best = best.deviance - fit.deviance, fit
        if gain < _PRICE * (parameters - model.parameters(rank)):
            break
    # Every point pays for its loadings, so one that few curves have is left with next to nothing.
    df = np.maximum(best.df - model.parameters(best.loadings.shape[1]) / len(best.df), best.df / 10)
    # A point's residuals also hold the noise of others, so they say less about its own.
    return np.sum(best.residuals**2, axis=0) / df, df**2 / model.counts


class _FactorModel:
    def __init__(
        self,
        seen: Mask,
        times: Sequence[Array],
        shifts: Array,
        project: Projection | None,
        floor: float,
    ) -> None:
        self.seen, self.shifts = seen.astype(float), shifts
        self.project, self.floor = project, floor
        counts = self.seen.sum(axis=0)
        fixed = 0.0 if project is None else max(counts.mean() - project.df, 0.0)
        self.counts = np.maximum(counts - fixed, 1e-6)
        # The share of the scores that the fixed effects do not take up, as in REML.
        self.free = 1 - fixed / np.count_nonzero(seen.any(axis=1))
        # With gaps they also take some of the information about the other scores.
        self.efficiency = self.counts.sum() / counts.sum() / self.free
        per_point = self.counts.mean()
        self.basis = block_diag(*(_smooth_basis(t, per_point * len(t)) for t in times))
        self.pool = block_diag(*(_kernel(len(t), _POOLED_VALUES / per_point) for t in times))

    def parameters(self, rank: int) -> float:
        return self.basis.shape[1] * rank - rank * (rank - 1) / 2

    def without_factors(self, y: Array) -> _Factors:
        y = y if self.project is None else self.project(y)
        noise = self._pooled(y, self.counts)
        return self._converged(
            _Factors(y, np.zeros((len(noise), 0)), noise, y, self.counts, np.inf)
        )

    def with_another_factor(self, fit: _Factors) -> _Factors:
        """Start from the leading eigenvector of the residuals' pairwise correlations."""
        sd = np.sqrt(fit.noise)
        products = fit.residuals.T @ fit.residuals / np.outer(sd, sd)
        products /= self.seen.T @ self.seen + 2
        np.fill_diagonal(products, 0)
        values, vectors = np.linalg.eigh(self.basis.T @ products @ self.basis)
        start = sd * (self.basis @ vectors[:, -1]) * np.sqrt(max(values[-1], 1))
        loadings = np.column_stack([fit.loadings, start])
        return self._converged(replace(fit, loadings=loadings, deviance=np.inf))

    def _converged(self, fit: _Factors) -> _Factors:
        for _ in range(_MOST_STEPS):
            before, fit = fit, self._step(fit)
            if abs(before.deviance - fit.deviance) < _TOLERANCE * self.counts.sum():
                break
        return fit

    def _step(self, fit: _Factors) -> _Factors:
        """One step of EM. The residuals and the deviance are those before it."""
        y, noise, L = fit.y, fit.noise, np.hstack([fit.loadings, self.shifts])
        weighted, rank = L / noise[:, None], L.shape[1]
        squares = (weighted[:, :, None] * L[:, None]).reshape(len(L), -1)
        information = (self.seen @ squares).reshape(len(y), rank, rank)
        z = np.linalg.solve(information + np.eye(rank), (y @ weighted)[..., None])[..., 0]
        residuals = y - self.seen * (z @ L.T)
        precision = self.efficiency * information + np.eye(rank)
        deviance = self.counts @ np.log(noise) + np.sum(y * residuals / noise)
        deviance += self.free * np.linalg.slogdet(precision)[1].sum()

        if self.project is not None:
            # Effects from different curves at each point differ by more than noise does.
            projected = self.project(residuals)
            y, residuals = y - residuals + projected, projected
        uncertainty = self.free * np.linalg.inv(precision).reshape(len(z), -1)
        df = self.counts - self.efficiency * np.sum(self.seen.T @ uncertainty * squares, axis=1)
        df = np.maximum(df, 0.01 * self.counts)
        L = fit.loadings
        if L.size:
            L = self._loadings(y, z, uncertainty, noise)
        return _Factors(y, L, self._pooled(residuals, df), residuals, df, float(deviance))

    def _loadings(self, y: Array, z: Array, uncertainty: Array, noise: Array) -> Array:
        """Regress the values on the scores `z`, whose last columns are the shifts."""
        B, (w, q), (C, size) = self.basis, self.basis.shape, z.shape
        rank = size - self.shifts.shape[1]
        moments = (uncertainty.reshape(C, size, size) + z[:, :, None] * z[:, None])[:, :rank]
        sums = (self.seen.T @ moments.reshape(C, -1)).reshape(w, rank, size)
        cross = y.T @ z[:, :rank] - np.einsum("ars,as->ar", sums[..., rank:], self.shifts)
        normal, cross = sums[..., :rank] / noise[:, None, None], cross / noise[:, None]
        normal += 1e-9 * normal.max() * np.eye(rank)
        if q == w:
            L = np.linalg.solve(normal, cross[..., None])[..., 0]
        else:
            pairs = (B[:, :, None] * B[:, None]).reshape(w, -1)
            system = (pairs.T @ normal.reshape(w, -1)).reshape(q, q, rank, rank)
            system = system.transpose(0, 2, 1, 3).reshape(q * rank, -1)
            L = B @ np.linalg.solve(system, (B.T @ cross).ravel()).reshape(q, rank)
        # Whitening the scores changes no likelihood, and saves most of EM's steps.
        return L @ np.linalg.cholesky(moments[..., :rank].mean(axis=0) / self.free)

    def _pooled(self, residuals: Array, df: Array) -> Array:
        return np.maximum(self.pool @ np.sum(residuals**2, axis=0) / (self.pool @ df), self.floor)


def _smooth_basis(times: Array, n_values: float) -> Array:
    """Orthonormal columns, no more than so many values can support."""
    size = max(int(n_values / _VALUES_PER_SPLINE), _FEWEST_SPLINES)
    if size >= len(times):
        return np.eye(len(times))
    splines = spline_basis(times, times[0], times[-1], min(size, _MOST_SPLINES))
    return row_space(splines.toarray().T, 1e-6).T


def _kernel(size: int, width: float) -> Array:
    """Gaussian weights that add up to about `width` points, and reach the nearest neighbours."""
    distances = np.subtract.outer(np.arange(size), np.arange(size))
    return np.exp(-((distances / max(width / np.sqrt(2 * np.pi), 1.5)) ** 2) / 2)
