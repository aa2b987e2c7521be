"""The null distributions of statistics over all points, by random rotations.

If an estimate and the clusters' shares of its error are Gaussian with mean zero, every rotation of
them is as likely as any other. So a t statistic is the angle between a point's vector and a random
direction. Unlike a Gaussian simulation, this allows for the errors being estimates.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from .._base.arrays import Array

DRAWS = 4000
# Neighbouring points whose vectors are closer than this angle count as one.
_SAME_ANGLE = 0.03
_POINTS_PER_CHUNK = 500


@dataclass(frozen=True, eq=False)
class Rotations:
    """A unit vector for each point, and random unit directions, in a space of `size` dimensions.

    Only the coordinates that the vectors use are held: the shapes are (k, n) and (DRAWS, k).
    """

    vectors: Array
    directions: Array
    size: int

    @classmethod
    def of(cls, shares: Array, df: Array, p_values: Array | None = None) -> Rotations:
        """From (clusters, n) `shares`. The estimates, as signed `p_values`, add a dimension."""
        # The shares vary in as many directions as they have degrees of freedom.
        size = int(np.clip(np.round(np.median(df) + 1e-6), 1, len(shares)))
        unit = shares / np.linalg.norm(shares, axis=0)
        spectrum, basis = np.linalg.eigh(unit @ unit.T)
        basis = basis[:, -size:][:, spectrum[-size:] > 1e-9 * spectrum[-1]]
        vectors = basis.T @ unit
        vectors /= np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)
        # Every contrast gets the same draws, which keeps the correlation between contrasts.
        normal = _normal_draws(len(shares) + 1)
        directions = normal[:, 1:] @ basis
        if p_values is not None:
            sine = np.sqrt(special.betaincinv(size / 2, 0.5, np.abs(p_values)))
            vectors = np.vstack([np.copysign(np.sqrt(1 - sine**2), p_values), sine * vectors])
            directions, size = np.hstack([normal[:, :1], directions]), size + 1
        unused = 2 * np.random.default_rng(1).gamma((size - len(vectors)) / 2, size=DRAWS)
        lengths = np.sqrt(np.einsum("dk,dk->d", directions, directions) + unused)
        return cls(vectors, directions / lengths[:, None], size)

    def smallest_p_values(self) -> Array:
        """For each direction, the smallest p-value of any point."""
        steps = np.linalg.norm(np.diff(self.vectors, axis=1, prepend=0), axis=0)
        apart = np.unique(np.cumsum(steps) // _SAME_ANGLE, return_index=True)[1]
        chunks = np.array_split(apart, len(apart) // _POINTS_PER_CHUNK + 1)
        cosines = [np.abs(self.directions @ self.vectors[:, at]).max(axis=1) for at in chunks]
        squared_sines = (1 - np.max(cosines, axis=0) ** 2).clip(0)
        return special.betainc(max(self.size - 1, 1e-9) / 2, 0.5, squared_sines)

    def mean_squares(self) -> Array:
        """The mean squared cosine over the points, times `size`: of the estimates, then by draw."""
        moments = self.size * self.vectors @ self.vectors.T / self.vectors.shape[1]
        drawn = np.einsum("dk,dk->d", self.directions @ moments, self.directions)
        return np.append(moments[0, 0], drawn)


@lru_cache(maxsize=1)
def _normal_draws(count: int) -> Array:
    return np.random.default_rng(0).standard_normal((DRAWS, count))
