"""F-hat: how much two replicates of a subject differ, in proportion to 1 - rho."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._base.arrays import Array
from .._base.spikes import strong_directions
from .._data.arrangement import INDEPENDENT
from .._data.grid import quadrature_weights
from .._mean.centred import Centred
from .anova import gram, ratio
from .noise import noise_for_weights, noise_of_residuals
from .rho_limit import LEADING, pilot_moments


def summed_dissimilarity(centred: Centred) -> Array:
    """The paper's F-hat: the mean of f-hat_jk over all pairs of distinct points. Shape (J, J)."""
    weights = quadrature_weights(centred.curves.times)
    N, J, n = centred.residuals.shape
    F = np.zeros((J, J))
    if n == 1:
        return F
    recentre = centred.replicate_means
    for j, k in combinations(range(J), 2):
        difference, both = _pair_difference(centred, j, k)
        counts = _centred_count(both) if recentre else gram(both)
        cells = weights if centred.has_gaps else np.array([weights.sum()])
        count = cells @ counts @ cells - np.sum(np.diag(counts) * weights**2)
        if count < 1e-9:
            raise _no_overlap(centred, j, k)
        x = difference * weights
        F[j, k] = F[k, j] = (np.sum(x.sum(axis=1) ** 2) - np.vdot(x, x)) / count
    # The paper divides by N. One factor for all pairs keeps its scale, and cancels in rho.
    return F * (N - 1) / N if recentre else F


def _pair_difference(centred: Centred, j: int, k: int) -> tuple[Array, Array]:
    """Replicate j less replicate k where a subject has both (0 elsewhere), and where that is."""
    r, o = centred.zero_filled, centred.observed_weights
    both = o[:, j] * o[:, k]
    difference = (r[:, j] - r[:, k]) * both
    if centred.replicate_means:
        # The two means come from different subjects; this pair's own mean has no K_z in it.
        difference -= both * ratio(difference.sum(axis=0), both.sum(axis=0))
    return difference, both


def _centred_count(seen: Array) -> Array:
    """E[sum of x(a) x(b)] / cov(a, b), for independent rows less each point's available mean."""
    together = gram(seen)
    share = ratio(np.ones(1), np.diag(together))
    return (1 - share[:, None] - share + together * np.outer(share, share)) * together


@dataclass(frozen=True, eq=False)
class ReplicateVariances:
    """How the replicates vary along the leading directions.

    Attributes
    ----------
    differences : (J, J) array
        F-hat: the variance of the difference of two replicates.
    variances : (J,) array
        The variance of each replicate, less their mean.
    df : float
        About how many independent values each of these rests on.
    """

    differences: Array
    variances: Array
    df: float


def projected_variances(whole: Centred, centred: Centred) -> ReplicateVariances | None:
    """F-hat along the leading eigenvectors of W = c K_w + sigma^2 I; None if all are noise.

    A curve's coordinate on an eigenvector v is x = u'y, where u is v on the points that the curve
    has, rescaled so that u'v = 1. With T the covariance of a curve's signal,

        E (x_j - x_k)^2 = 2 (1 - rho_jk) u_j' K_w u_k + (u_j - u_k)' T (u_j - u_k) + noise.

    The middle term, which vanishes without gaps, and the noise are subtracted. `centred` has the
    residuals of `whole` by group.
    """
    N, J, n = centred.residuals.shape
    # In units of the noise's standard deviation at each point.
    sd = np.sqrt(noise_for_weights(noise_of_residuals(whole), whole))
    *upper, lowest = whole.once("pilot", lambda: pilot_moments(whole)).values()
    Z, W = (K / np.outer(sd, sd) for K in (sum(upper), lowest))
    contrasts = np.maximum(centred.observed_weights.sum(axis=1) - 1, 0).sum(axis=0).mean()
    contrasts = max(contrasts - (J - 1) * centred.replicate_means, 1.0)
    spectrum, directions, edge = strong_directions(W, contrasts, centred.has_gaps, LEADING)
    if not len(directions):
        return None
    # Close to the edge an eigenvector is partly fitted to the noise, which pulls rho towards 0.
    # Otherwise a direction is weighted by its variance: on real data the weak ones hold coloured
    # noise and the artefacts of single replicates, which are less correlated than the signal.
    reliabilities = (1 - edge / spectrum) ** 2
    W = W - np.eye(n)
    T = Z + W
    # Without gaps all curves share one u, so its quadratic forms are needed only once.
    o = centred.observed_weights if centred.has_gaps else np.ones((1, 1, n))
    present = centred.observed_weights.max(axis=2)

    numerator, denominator = np.zeros((2, J, J))
    (observed, expected), cross_variance = np.zeros((2, N, J)), 0.0
    for v, variance, reliability in zip(directions, spectrum, reliabilities, strict=True):
        coverage = o @ v**2
        u = o * v * ratio(np.ones(1), coverage)[..., None]
        x = ratio(centred.zero_filled @ (v / sd), coverage)
        weight = _outer(coverage * present)
        difference = x[:, :, None] - x[:, None, :]
        squares = weight * difference**2
        if centred.replicate_means:
            total = weight.sum(axis=0)
            mean = ratio(np.sum(weight * difference, axis=0), total)
            kept = 1 - ratio(np.sum(weight**2, axis=0), total**2)
            squares = ratio(weight * (difference - mean) ** 2, kept)
        uTu, uWu = ((u.reshape(-1, n) @ X).reshape(u.shape) @ u.mT for X in (T, W))
        own = np.diagonal(uTu, axis1=1, axis2=2) + np.sum(u**2, axis=2)
        bias = own[:, :, None] + own[:, None, :] - 2 * uTu
        numerator += reliability * np.sum(squares - weight * bias, axis=0)
        denominator += reliability * np.sum(weight * uWu, axis=0)
        observed += reliability * (x**2 - own) * (coverage > 0.5)
        cross_variance += reliability**2 * max(v @ Z @ v, 0) * (variance - 1)
        expected += reliability * (variance - 1) * (coverage > 0.5) * present

    np.fill_diagonal(numerator, 0.0)
    np.fill_diagonal(denominator, 1.0)
    if (denominator <= 0).any():
        raise _no_overlap(centred, *np.argwhere(denominator <= 0)[0])
    F = numerator / denominator
    signal = reliabilities * (spectrum - 1)
    variances = _shrunken_deviations(
        observed * present, expected, cross_variance / signal.sum() ** 2
    )
    # On the scale of the paper's F-hat: twice the variance per point that the pair does not share.
    unit = (spectrum - 1) @ (directions**2 @ sd**2) / n
    df = gram(present)[np.triu_indices(J, 1)].mean() * signal.sum() ** 2 / np.sum(signal**2)
    return ReplicateVariances(unit * (F + F.T) / 2, unit * variances, float(df))


def _shrunken_deviations(observed: Array, expected: Array, cross_variance: float) -> Array:
    """How far each replicate's variance is from the mean, shrunk after James and Stein.

    `observed` (N, J) has the squared coordinates, and `expected` their means under equal variances.
    The main error is the sample covariance of a replicate's process with the subject's. It has the
    variance 4 `cross_variance` over the number of subjects.
    """
    subject_means = ratio(observed.sum(axis=1), expected.sum(axis=1))
    deviations = ratio(
        np.sum(observed - subject_means[:, None] * expected, axis=0), expected.sum(axis=0)
    )
    deviations -= deviations.mean()
    sampling_variance = (
        4 * cross_variance * np.sum(ratio(np.ones(1), np.count_nonzero(expected, axis=0)))
    )
    return deviations * max(1 - float(sampling_variance / (deviations @ deviations + 1e-300)), 0.0)


def _outer(x: Array) -> Array:
    return x[:, :, None] * x[:, None, :]


def _no_overlap(centred: Centred, j: int, k: int) -> ValueError:
    labels = centred.curves.replicates
    return ValueError(
        f"rho cannot be estimated: replicates {labels[j]!r} and {labels[k]!r} have too few points "
        f"in common. Use {INDEPENDENT}, or give a matrix as rho."
    )
