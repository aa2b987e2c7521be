"""How much correlation between replicates the data leave room for.

What correlated replicates share does not average out, so it is taken from the variance between
their groups. If rho asks for more than is there, the level above gets a negative variance and the
replicate level holds more than the data do.
"""

import numpy as np
from scipy import stats

from .._base.arrays import Array
from .._base.eigen import leading_eigenpairs
from .._base.spikes import mirrored_edge, noise_edge
from .._mean.centred import Centred
from .anova import gram
from .moments import unbiased_moments
from .noise import noise_of_residuals

# The chance of finding a contradiction in one of the leading directions when there is none.
_ERROR_RATE = 0.01
# A direction with less than this share of the first one's variance is weak.
_MAJOR = 0.1


def room_for_correlation(centred: Centred, covariance: Array) -> tuple[float, bool]:
    """Compare the variance of a group's mean curve with what `covariance` (J, J) needs of it.

    Returns the share of that need which the data meet, at most 1, and whether the shortfall is
    beyond chance. Short of that, only a negative total variance counts.
    """
    design, J = centred.design, len(covariance)
    if design.level_of_groups is None:
        return 1.0, False
    present = ((design.by_group >= 0) & centred.present[design.by_group]).astype(float)
    counts = present.sum(axis=1)
    pairs = gram(present / np.sqrt(np.maximum(counts, 1))[:, None]) * (1 - np.eye(J))
    shared = np.average(covariance, weights=pairs)
    unshared = np.average(np.diag(covariance), weights=pairs.sum(axis=1)) - shared
    one_in = 1 / counts[counts > 0].mean()

    independent = centred.once("pilot", lambda: pilot_moments(centred))
    noise, K = noise_of_residuals(centred), independent[design.level_of_groups]
    W = independent[design.levels[-1].name] - np.diag(noise)
    spectrum, V = leading_eigenpairs(W, 10)
    # Near the noise, an eigenvalue is high by chance, which would look like a contradiction.
    contrasts = max(np.sum(counts[counts > 0] - 1), 1)
    chance = np.maximum(
        V**2 @ noise * noise_edge(contrasts, len(W)) / contrasts, mirrored_edge(W, 0)
    )
    if not len(V := V[spectrum > 3 * chance]):
        return 1.0, False
    # The leading directions, and then the total.
    own, within = (np.append(np.sum(V @ X * V, axis=1), np.trace(X)) for X in (K, W))
    if within[-1] <= 0 or shared / unshared + one_in <= 0:
        return 1.0, False
    white = one_in * np.append(V**2 @ noise, noise.sum())
    found, needed = own + one_in * within, (shared / unshared + one_in) * within
    parents = [g.size for g in design.levels[:-1] if g.name != design.level_of_groups]
    df = max(np.count_nonzero(counts) - max(parents, default=1), 1)
    # Correlated differences count as about half as many independent ones.
    lowest = stats.f.ppf(_ERROR_RATE / len(own), df, contrasts / 2)
    short = found + white < lowest * (needed + white)
    # Weak directions often have a lower correlation of their own. That matters only if their
    # negative variance cancels most of what the level above has beyond its first component.
    above = np.linalg.eigvalsh(K - shared / unshared * W)
    if np.sum((needed - found)[:-1], where=short[:-1]) <= above[:-1].sum():
        short &= within >= _MAJOR * within[0]
    judged = np.flatnonzero(short[:-1]) if short[:-1].any() else [-1]
    met = min(found[judged].sum() / needed[judged].sum(), found[-1] / needed[-1])
    return float(np.clip(met, 0.01, 1)), bool(short.any())


def pilot_moments(centred: Centred) -> dict[str, Array]:
    """The moments under independent replicates."""
    return unbiased_moments(centred, np.eye(max(len(centred.design.replicates), 1))).levels


def with_less_shared(covariance: Array, share: float) -> Array:
    """Scale the variance of the replicates' mean by `share`, and keep their differences."""
    J = len(covariance)
    shrink = np.eye(J) - (1 - np.sqrt(share)) / J
    return shrink @ covariance @ shrink
