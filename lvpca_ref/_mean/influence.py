"""The degrees of freedom of a standard error that comes from clusters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from .._base.arrays import Array

# The degrees of freedom are right for this tail probability, which is usual at a band's edge.
_TAIL = 0.001


@dataclass(frozen=True, eq=False)
class Influence:
    """Each cluster's part of the normal equations, in coordinates in which they add up to I.

    Attributes
    ----------
    readout : (p, k) array
        Takes those coordinates to the effects.
    leverages, directions : (clusters, k) and (clusters, k, k) arrays
        The eigenvalues and eigenvectors of each part.
    """

    readout: Array
    leverages: Array
    directions: Array

    def covariance(self, contrasts: Array) -> tuple[Array, Array]:
        """For each contrast, the clusters' shares have the covariance diag(d) - g g'.

        The shapes are (contrasts, clusters) and (contrasts, clusters, k).
        """
        L = self.leverages[:, None]
        along = contrasts @ self.readout @ self.directions * np.sqrt(L / (1 - L))
        return np.sum(along**2, axis=2).T, (along * np.sqrt(L) @ self.directions.mT).swapaxes(0, 1)


def degrees_of_freedom(levels: Sequence[Influence], contrasts: Array) -> Array:
    """For each row of `contrasts`, those of the t distribution with the same far tail.

    Under the model, a squared standard error is a weighted sum of chi-squares. Its Laplace
    transform at t^2 / 2 sets the chance of a statistic above t, and is matched. Satterthwaite's
    rule does that at t = 0, which makes a band far too wide if a few clusters dominate.
    """
    parts = [level.covariance(contrasts) for level in levels]
    variances = np.hstack([d - np.sum(g**2, axis=2) for d, g in parts])
    known = variances.sum(axis=1) > 0
    total = np.where(known, variances.sum(axis=1), 1.0)
    df = np.maximum(1 / np.maximum(np.sum((variances / total[:, None]) ** 2, axis=1), 1e-4), 1)
    t2 = stdtrit(df, _TAIL) ** 2

    target = np.zeros(len(df))  # The logarithm of det(I + t^2 covariance / total).
    for d, g in parts:
        scale = (t2 / total)[:, None]
        g = g * np.sqrt(scale / (1 + scale * d))[..., None]
        inner = g.mT @ g if g.shape[2] < g.shape[1] else g @ g.mT
        target += np.log1p(scale * d).sum(axis=1)
        target += np.linalg.slogdet(np.eye(inner.shape[1]) - inner)[1]
    df = np.maximum(target / np.log1p(t2), 1)
    for _ in range(8):  # Newton's method rises to the root of df log(1 + t^2 / df) = target.
        x = t2 / df
        df = np.maximum(df + (target - df * np.log1p(x)) / (np.log1p(x) - x / (1 + x)), 1)
    return np.where(known, df.round(6), np.nan)
