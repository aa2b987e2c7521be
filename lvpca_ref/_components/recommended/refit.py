"""Estimate a component on a support, without shrinkage, and choose its gamma.

Near the leading eigenvector v, the eigenproblem is a regression: `K v`, over the variance, is the
component plus some amount of each nuisance direction plus noise. Its penalized generalized least
squares fit is a linear smoother, so Mallows' Cp estimates the error at every gamma without folds.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array, Mask
from ..._base.eigen import row_space, top_eigenpair
from ..task import LevelData
from .constants import (
    GAMMA_STEP,
    LARGEST_SMOOTHING,
    LEAST_GAP,
    MIN_SEPARABLE_FRACTION,
    MOST_INFLATION,
)
from .modes import Modes
from .sampling_error import sampling_error


@dataclass(frozen=True, eq=False)
class SupportFit:
    """The estimate on one support, at the best of `gammas`."""

    support: Mask
    gammas: Array
    risks: Array  # The estimated squared error at each gamma, up to a constant.
    vector: Array
    removed: Array  # Orthonormal rows, orthogonal to `vector`: the nuisance directions taken out.

    @property
    def gamma(self) -> float:
        return float(self.gammas[np.argmin(self.risks)])

    def cleaned(self, K: Array) -> Array:
        """`K` without the covariance between `vector` and the removed directions."""
        pair = np.array([self.vector, (self.removed @ (K @ self.vector)) @ self.removed])
        return K - pair.T @ pair[::-1] if len(self.removed) else K


class ComponentRegression:
    """The regression for the component of `K` that follows the rows of `deflate`."""

    def __init__(self, data: LevelData, K: Array, deflate: Array, modes: Modes) -> None:
        self.data, self.K, self.deflate, self.modes = data, K, deflate, modes
        variance, self.target = top_eigenpair(K, deflate)
        self.variance = max(variance, data.floor, np.finfo(float).tiny)
        self.error = error = sampling_error(data, deflate, self.target, self.variance)
        self.scale = error.scale / self.variance / self.variance

        # The error of an eigenvector is larger towards directions with a similar eigenvalue.
        gaps = 1 - np.sum(error.directions @ K * error.directions, axis=1) / self.variance
        self.ridge = np.maximum(gaps, LEAST_GAP) ** 2 * error.noise / error.variances

    def without_nuisance(self, support: Mask) -> tuple[Array, float]:
        """The target less the nuisance directions, in the amounts that fit it off the support.

        Also the factor by which that raises the variance of its noise.
        """
        R = self.error.directions
        outside = R * ~support
        amounts = np.linalg.solve(outside @ R.T + np.diag(self.ridge), outside @ self.target)
        return self.target - amounts @ R, float(self._inflation(amounts) + amounts @ amounts)

    def smooth(self, rows: Array, gamma: float) -> Array:
        basis = self.modes.everywhere
        kept = 1 / (1 + gamma / self.variance * basis.roughness)
        return basis.synthesize(kept * basis.analyse(rows))

    def gamma_grid(self) -> Array:
        """Zero, then a geometric grid: from almost no smoothing to a straight line."""
        geometry = self.data.geometry
        row_sums = abs(geometry.roughness).sum(axis=1)
        if not row_sums.any():
            return np.zeros(1)
        top = np.log10(max(geometry.block_sizes) ** 4 / 16)
        gammas = 10 ** np.arange(-1, top, GAMMA_STEP) / np.median(row_sums[row_sums > 0])
        return self.variance * np.append(0, gammas[gammas * row_sums.max() < LARGEST_SMOOTHING])

    def refit(self, support: Mask, gammas: Array, remove: bool) -> SupportFit:
        """Fit at every gamma. With `remove`, the best fit loses the nuisance directions."""
        error, basis = self.error, self.modes.on(support)
        # In the eigenbasis of the roughness, smoothing is a diagonal matrix.
        b, R, C = (
            basis.analyse(rows)
            for rows in (
                self.target[None, support],
                error.directions[:, support],
                row_space(self.deflate[:, support]),
            )
        )
        kept = 1 / (1 + np.outer(gammas / self.variance, basis.roughness))[:, None]
        smooth = kept * np.vstack([b, R])
        smooth -= (smooth @ C.T) @ np.linalg.solve((kept * C) @ C.T, kept * C)
        plain, smooth_R = smooth[:, :1], smooth[:, 1:]

        # What the smoother misses of a nuisance direction shows how much of it the target holds.
        missed, unexplained = np.eye(len(R)) - smooth_R @ R.T, -plain @ R.T
        inverse = np.linalg.inv(missed + np.diag(self.ridge))
        amounts = unexplained @ inverse
        fits = (plain - amounts @ smooth_R)[:, 0]

        squares = np.sum((b - fits) ** 2, axis=1) + np.sum(self.target[~support] ** 2)
        squares -= (fits @ R.T) ** 2 @ (1 / (1 + self.ridge))
        df = kept[:, 0] @ basis.variances(error.residual[support][:, support])
        df -= error.noise * np.sum((inverse @ smooth_R) * (R - smooth_R), axis=(1, 2))
        risks = squares / self._inflation(amounts[:, 0]) + 2 * self.scale * df

        best = int(np.argmin(risks))
        shares, rotation = np.linalg.eigh(missed[best])
        X = rotation.T[remove & (shares > MIN_SEPARABLE_FRACTION)]
        system = X @ (missed[best] + np.diag(self.ridge)) @ X.T
        taken = np.linalg.solve(system, X @ unexplained[best, 0]) @ X
        vector = np.zeros(len(support))
        vector[support] = basis.synthesize(plain[best] - taken @ smooth_R[best])[0]
        vector /= np.linalg.norm(vector) or 1
        # The directions are orthogonal to the target. Rotate them to be orthogonal to the fit.
        span = np.vstack([self.target, X @ error.directions])
        removed = np.linalg.svd((span @ vector)[None])[2][1:] @ span
        return SupportFit(support, gammas, risks, vector, removed)

    def _inflation(self, amounts: Array) -> Array:
        """The factor on the noise variance from the removed directions' own errors."""
        relative = 1 / (self.scale * self.data.n_curves * self.error.variances)
        return np.minimum(1 + amounts**2 @ relative, MOST_INFLATION)
