"""How the error of the fixed effects reaches the scores.

Least squares takes the projection H y of the random curves for part of the mean, so every residual
lacks it. That error is a linear function of the data, hence uncorrelated with the error of the best
predictor, and the two variances add (Kackar and Harville, 1984).
"""

import numpy as np

from .._base.arrays import Array, Indices
from .._covariance.projection import unit_means
from .._mean.centred import Centred

NOISE = "noise"


def effect_error_shares(centred: Centred, covariance: Array) -> dict[str, dict[str, float]]:
    """For each level: the multiples of every level, and of the noise, in H y of a typical unit.

    `covariance` is that between the replicates.
    """
    design, present = centred.design, centred.present
    values, vectors = np.linalg.eigh((B := centred.regression.basis * present[:, None]).T @ B)
    B = B @ (vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10]))
    spread = {level.name: B.T @ level.times(B) for level in design.correlated(covariance)}
    spread[NOISE] = np.eye(B.shape[1])

    def without_means(rows: Array, codes: Indices, z: Array | None = None) -> Array:
        means = unit_means(rows, codes, present, z)[0][codes]
        return (rows - (means if z is None else means * z[:, None])) * present[:, None]

    table: dict[str, dict[str, float]] = {}
    for level in design.levels:
        # A score is a deviation from the mean of the units, or from that of its replicate.
        own, table[level.name] = B, {}
        if level is design.levels[-1] and centred.has_replicate_means:
            assert design.labels is not None
            own = without_means(B, design.labels)
        above = {g.name: (g.codes, g.z) for g in design.not_within(level) if level.is_within(g)}
        for name, matrix in spread.items():
            # What a whole unit of a higher level lacks of that level goes into its own score.
            rows = without_means(own, *above[name]) if name in above else own
            means, counts = unit_means(rows, level.codes, present, level.z)
            means = means[counts > 0] - means[counts > 0].mean(axis=0)
            table[level.name][name] = float(np.sum(means @ matrix * means) / len(means))
    return table
