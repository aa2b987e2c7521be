"""F-hat: how much two replicates of a subject differ, in proportion to 1 - rho."""

from itertools import combinations

import numpy as np

from .._base.arrays import Array
from .._base.eigen import leading_eigenpairs
from .._base.spikes import mirrored_edge, noise_edge
from .._data.grid import quadrature_weights
from .._mean.centring import INDEPENDENT, Centred
from .moments import unbiased_moments
from .noise import FLOOR, noise_of_residuals
from .sparse_moments import smoothed_moments
from .sums import centred_count, gram, pair_difference, ratio

_MOST_DIRECTIONS = 10


def summed_dissimilarity(centred: Centred) -> Array:
    """The paper's F-hat: the mean of f-hat_jk over all pairs of distinct points. Shape (J, J)."""
    weights = quadrature_weights(centred.curves.times)
    N, J, n = centred.residuals.shape
    F = np.zeros((J, J))
    if n == 1:
        return F
    recentre = centred.replicate_means
    for j, k in combinations(range(J), 2):
        difference, both = pair_difference(centred, j, k, recentre)
        counts = centred_count(both, slice(None)) if recentre else gram(both)
        cells = weights if centred.has_gaps else np.array([weights.sum()])
        count = cells @ counts @ cells - np.sum(np.diag(counts) * weights**2)
        if count < 1e-9:
            raise _no_overlap(centred, j, k)
        x = difference * weights
        F[j, k] = F[k, j] = (np.sum(x.sum(axis=1) ** 2) - np.vdot(x, x)) / count
    # The paper divides by N. One factor for all pairs keeps its scale, and cancels in rho.
    return F * (N - 1) / N if recentre else F


def projected_dissimilarity(centred: Centred) -> Array | None:
    """F-hat along the leading eigenvectors of W = c K_w + sigma^2 I; None if all are noise.

    A curve's coordinate on an eigenvector v is x = u'y, where u is v on the points that the curve
    has, rescaled so that u'v = 1. With T the covariance of a curve's signal,

        E (x_j - x_k)^2 = 2 (1 - rho_jk) u_j' K_w u_k + (u_j - u_k)' T (u_j - u_k) + noise.

    The middle term, which vanishes without gaps, and the noise are subtracted.
    """
    N, J, n = centred.residuals.shape
    moments = smoothed_moments if centred.sampling == "sparse" else unbiased_moments
    pilot = moments(centred, np.eye(J))
    assert pilot.replicate is not None
    noise = noise_of_residuals(centred)
    spectrum, directions = leading_eigenpairs(pilot.replicate, _MOST_DIRECTIONS)
    edge = _edge(centred, max(noise, FLOOR * centred.variance), pilot.replicate)
    if spectrum[0] <= edge:
        return None
    # Close to the edge an eigenvector is partly fitted to the noise, which pulls rho towards 0.
    merits = (1 - edge / spectrum[spectrum > edge]) ** 2
    W = pilot.replicate - noise * np.eye(n)
    T = pilot.subject + W
    # Without gaps all curves share one u, so its quadratic forms are needed only once.
    o = centred.attendance if centred.has_gaps else np.ones((1, 1, n))
    present = centred.attendance.max(axis=2)

    excess, exposure = np.zeros((2, J, J))
    for v, variance, merit in zip(directions, spectrum, merits, strict=False):
        coverage = o @ v**2
        u = o * v * ratio(np.ones(1), coverage)[..., None]
        x = ratio(centred.zero_filled @ v, coverage)
        weight = _outer(coverage * present)
        difference = x[:, :, None] - x[:, None, :]
        squares = weight * difference**2
        if centred.replicate_means:
            total = weight.sum(axis=0)
            mean = ratio(np.sum(weight * difference, axis=0), total)
            kept = 1 - ratio(np.sum(weight**2, axis=0), total**2)
            squares = ratio(weight * (difference - mean) ** 2, kept)
        uTu = u @ T @ u.mT
        own = np.diagonal(uTu, axis1=1, axis2=2) + noise * np.sum(u**2, axis=2)
        nuisance = own[:, :, None] + own[:, None, :] - 2 * uTu
        excess += merit / variance * np.sum(squares - weight * nuisance, axis=0)
        exposure += merit / variance * np.sum(weight * (u @ W @ u.mT), axis=0)

    np.fill_diagonal(excess, 0.0)
    np.fill_diagonal(exposure, 1.0)
    if (exposure <= 0).any():
        raise _no_overlap(centred, *np.argwhere(exposure <= 0)[0])
    # On the scale of the paper's F-hat: twice the variance per point that the pair does not share.
    F = excess / exposure * np.sum(spectrum[: merits.size] - noise) / n
    return (F + F.T) / 2


def _edge(centred: Centred, noise: float, W: Array) -> float:
    """How large an eigenvalue of W can be by chance."""
    J = centred.residuals.shape[1]
    contrasts = np.maximum(centred.attendance.sum(axis=1) - 1, 0).sum(axis=0).mean()
    df = max(contrasts - (J - 1) * centred.replicate_means, 1.0)
    edge = noise * noise_edge(df, len(W)) / df
    return float(max(edge, mirrored_edge(W, noise)) if centred.has_gaps else edge)


def _outer(x: Array) -> Array:
    return x[:, :, None] * x[:, None, :]


def _no_overlap(centred: Centred, j: int, k: int) -> ValueError:
    labels = centred.curves.replicates
    return ValueError(
        f"rho cannot be estimated: replicates {labels[j]!r} and {labels[k]!r} have too few points "
        f"in common. Use {INDEPENDENT}, or give a matrix as rho."
    )
