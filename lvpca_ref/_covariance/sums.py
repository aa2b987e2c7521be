"""The sums of products behind the moment estimators, with their exact expectations.

Every field is a sum over subjects, so a training fold is the whole less the held-out subjects.
Counts have shape (n, n), or (1, 1) when no curve has gaps and all entries share them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from itertools import combinations

import numpy as np

from .._base.arrays import Array, Indices
from .._mean.centring import Centred

Rows = Indices | slice


@dataclass(frozen=True)
class Sums:
    """Two sums of products, and the multiples of K_z and K_w that they estimate.

    E[within] = within_w K_w + within_noise sigma^2 I, and off the diagonal
    E[total] = total_z K_z + total_w K_w.
    """

    within: Array
    within_w: Array
    within_noise: Array
    total: Array
    total_z: Array
    total_w: Array

    def plus(self, other: "Sums", sign: int) -> "Sums":
        """Add or subtract field by field."""
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return Sums(*(a + b if sign > 0 else a - b for a, b in pairs))


def gram(x: Array, y: Array | None = None) -> Array:
    """Sum the outer products of the last axes over all other axes."""
    x = x.reshape(-1, x.shape[-1])
    return x.T @ (x if y is None else y.reshape(-1, y.shape[-1]))


def sums_of_products(centred: Centred, rho: Array, rows: Rows, exact: bool) -> Sums:
    """Sum over the subjects in `rows`. With `exact`, allow for the means being estimates."""
    sums = _plain_sums(centred, rho, rows, exact)
    if centred.guide is None:
        return sums
    # The guide is known with and without the gaps, so it shows what the gaps did to the sums.
    whole = replace(centred, residuals=centred.guide, guide=None)
    holed = replace(whole, residuals=np.where(centred.seen, centred.guide, np.nan))
    a, b = (_plain_sums(_recentred(part), rho, rows, exact) for part in (whole, holed))
    return replace(
        sums,
        within=sums.within - b.within + a.within * ratio(b.within_w, a.within_w),
        total=sums.total - b.total + a.total * ratio(b.total_z, a.total_z),
    )


def ratio(numerator: Array, count: Array) -> Array:
    """Divide, with 0 where the count is 0."""
    return numerator / np.where(is_empty(count), np.inf, count)


def is_empty(count: Array) -> Array:
    """Whether a count is 0 but for rounding."""
    return np.asarray(count < 1e-9)


def _recentred(centred: Centred) -> Centred:
    axes = 0 if centred.replicate_means else (0, 1)
    mean = ratio(centred.zero_filled.sum(axis=axes), centred.attendance.sum(axis=axes))
    return replace(centred, residuals=centred.residuals - mean)


def _plain_sums(centred: Centred, rho: Array, rows: Rows, exact: bool) -> Sums:
    n, o = centred.residuals.shape[2], centred.attendance
    within = np.zeros((n, n))
    within_w, within_noise = np.zeros((2, o.shape[2], o.shape[2]))
    recentre = exact and centred.replicate_means
    for contrast, seen, signal, noise in _contrasts(centred, rho, rows, recentre):
        count = centred_count(seen, rows) if recentre else gram(seen[rows])
        within += gram(contrast)
        within_w += signal * count
        within_noise += noise * count

    if not exact:
        total_z = total_w = gram(o[rows])
    elif centred.replicate_means:
        total_z = total_w = np.zeros_like(within_w)
        for j in range(len(rho)):
            total_z += centred_count(o[:, j], rows)
    else:
        total_z, total_w = (_pooled_count(o, rows, sigma) for sigma in (np.ones_like(rho), rho))
    return Sums(within, within_w, within_noise, gram(centred.zero_filled[rows]), total_z, total_w)


def _contrasts(
    centred: Centred, rho: Array, rows: Rows, recentre: bool
) -> Iterator[tuple[Array, Array, float, float]]:
    """Differences between replicates, in which the subject's own process cancels.

    Yields the differences for `rows`, who has them, and their multiples of K_w and of the noise.
    """
    r, o, J = centred.zero_filled, centred.attendance, len(rho)
    if centred.complete and J > 1:
        # The squares of all pairwise differences add up to J times those about the mean.
        deviations = r[rows] - r[rows].mean(axis=1, keepdims=True)
        deviations *= np.sqrt(J)
        yield deviations, o[:, 0], float(np.sum(1 - rho)), J * (J - 1)
        return
    for j, k in combinations(range(J), 2):
        difference, both = pair_difference(centred, j, k, recentre)
        if both.any():
            yield difference[rows], both, 2 * (1 - rho[j, k]), 2


def pair_difference(centred: Centred, j: int, k: int, recentre: bool) -> tuple[Array, Array]:
    """Replicate j less replicate k where a subject has both (0 elsewhere), and where that is."""
    r, o = centred.zero_filled, centred.attendance
    both = o[:, j] * o[:, k]
    difference = (r[:, j] - r[:, k]) * both
    if recentre:
        # The two means come from different subjects; this pair's own mean has no K_z in it.
        difference -= both * ratio(difference.sum(axis=0), both.sum(axis=0))
    return difference, both


def centred_count(seen: Array, rows: Rows) -> Array:
    """E[sum of x(a) x(b)] / cov(a, b), for independent rows less each point's available mean."""
    together = gram(seen)
    share = ratio(np.ones(1), np.diag(together))
    factor = 1 - share[:, None] - share + together * np.outer(share, share)
    return factor * (together if isinstance(rows, slice) else gram(seen[rows]))


def _pooled_count(o: Array, rows: Rows, sigma: Array) -> Array:
    """The same, less one mean of all curves, when a subject's curves have covariance `sigma`."""
    share = ratio(np.ones(1), o.sum(axis=(0, 1)))
    spread = sigma @ o
    with_mean = gram(o[rows], (o * spread)[rows]) * share
    of_mean = gram(o, spread) * np.outer(share, share)
    return gram(o[rows]) * (1 + of_mean) - with_mean - with_mean.T
