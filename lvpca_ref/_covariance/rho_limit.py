"""The largest correlation between replicates that is compatible with the data.

The covariance of correlated replicates stays in their mean, so the moments subtract it from the
variance between their groups. If rho is too large, the level above gets a negative variance and the
replicate level more than the total.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._base.arrays import Array
from .._base.eigen import leading_eigenpairs
from .._base.spikes import strong_directions
from .._mean.centred import Centred
from .anova import gram
from .moments import unbiased_moments
from .noise import noise_for_weights, noise_of_residuals
from .slope_squares import variances_in_curves

# rho is read off this many directions at most. On real data the later ones are coloured noise.
LEADING = 10
# The chance of finding a contradiction in one of the leading directions when there is none.
_ERROR_RATE = 0.01
# A direction with less than this share of the first one's variance is weak.
_MAJOR = 0.1


@dataclass(frozen=True, eq=False)
class _Pilot:
    """The moments under independent replicates, along the leading directions of the lowest level.

    Each vector has an entry for each direction, and a last one for the total.
    """

    above: Array  # The level of the groups, with what the replicates share.
    lowest: Array  # Without the noise.
    between: Array  # The variance of `above` along each direction.
    within: Array  # That of `lowest`.
    noise: Array
    pairs: Array  # The weight of each pair of replicates.
    counts: Array  # The curves of each group that has any.

    def shared_ratio(self, covariance: Array) -> float:
        """The mean covariance of two replicates, over the mean variance less that."""
        shared = np.average(covariance, weights=self.pairs)
        return float(
            shared / (np.average(np.diag(covariance), weights=self.pairs.sum(axis=1)) - shared)
        )


def _pilot(centred: Centred) -> _Pilot | None:
    design = centred.design
    if design.level_of_groups is None:
        return None
    present = ((design.by_group >= 0) & centred.present[design.by_group]).astype(float)
    present = present[present.any(axis=1)]
    counts = present.sum(axis=1)
    pairs = gram(present / np.sqrt(counts)[:, None]) * (1 - np.eye(present.shape[1]))

    independent = centred.once("pilot", lambda: pilot_moments(centred))
    noise, K = noise_of_residuals(centred), independent[design.level_of_groups]
    W = independent[design.levels[-1].name] - np.diag(noise)
    sd = np.sqrt(noise_for_weights(noise, centred))
    whitened, contrasts = W / np.outer(sd, sd) + np.eye(len(W)), max(np.sum(counts - 1), 1)
    spectrum, _, edge = strong_directions(whitened, contrasts, centred.has_gaps, LEADING)
    # Near the noise, an eigenvalue is high by chance, which would look like a contradiction.
    if not (count := int(np.sum(spectrum - 1 > 3 * edge))) or np.trace(W) <= 0:
        return None
    V = leading_eigenpairs(W, count)[1]
    between, within = (np.append(np.sum(V @ X * V, axis=1), np.trace(X)) for X in (K, W))
    return _Pilot(K, W, between, within, np.append(V**2 @ noise, noise.sum()), pairs, counts)


def mean_correlation_at_limit(centred: Centred) -> float | None:
    """The mean correlation if the level above has no variance along the lowest one's directions."""
    if (pilot := centred.once("limit", lambda: _pilot(centred))) is None:
        return None
    strong = np.flatnonzero(pilot.within[:-1] >= _MAJOR * pilot.within[0])
    ratio = pilot.between[strong].sum() / pilot.within[strong].sum()
    return float(ratio / (1 + ratio))


def feasible_share(centred: Centred, covariance: Array) -> tuple[float, bool]:
    """The variance of a group's mean curve, over the least that `covariance` (J, J) implies.

    The ratio is at most 1, and comes with whether an F test finds it below 1. It is taken along the
    directions in which the test rejects, or in total if that is lower.
    """
    if (pilot := centred.once("limit", lambda: _pilot(centred))) is None:
        return 1.0, False
    ratio, within, inverse_size = (
        pilot.shared_ratio(covariance),
        pilot.within,
        1 / pilot.counts.mean(),
    )
    if ratio + inverse_size <= 0:
        return 1.0, False
    observed, implied = pilot.between + inverse_size * within, (ratio + inverse_size) * within
    design, mean_noise = centred.design, inverse_size * pilot.noise
    parents = [g.size for g in design.levels[:-1] if g.name != design.level_of_groups]
    df = max(len(pilot.counts) - max(parents, default=1), 1)
    # Correlated differences are worth about half as many independent ones.
    lowest = stats.f.ppf(_ERROR_RATE / len(within), df, max(np.sum(pilot.counts - 1), 1) / 2)
    short = observed + mean_noise < lowest * (implied + mean_noise)
    # Weak directions often have a lower correlation of their own. That matters only if their
    # negative variance cancels most of what the level above has beyond its first component.
    if short.any():
        above = np.linalg.eigvalsh(pilot.above - ratio * pilot.lowest)
        if np.sum((implied - observed)[:-1], where=short[:-1]) <= above[:-1].sum():
            short &= within >= _MAJOR * within[0]
    tested = np.flatnonzero(short[:-1]) if short[:-1].any() else [-1]
    share = min(observed[tested].sum() / implied[tested].sum(), observed[-1] / implied[-1])
    return float(np.clip(share, 0.01, 1)), bool(short.any())


def pilot_moments(centred: Centred) -> dict[str, Array]:
    """What each level adds to the covariance of a curve, under independent replicates."""
    K = unbiased_moments(centred, np.eye(max(len(centred.design.replicates), 1)))
    return variances_in_curves(centred.design, {**K.levels, **K.cross})


def shrink_mean_variance(covariance: Array, share: float) -> Array:
    """Scale the variance of the replicates' mean by `share`, and keep their differences."""
    J = len(covariance)
    shrink = np.eye(J) - (1 - np.sqrt(share)) / J
    return shrink @ covariance @ shrink
