"""The paper's estimators of K_z and K_w: as printed, and in a form that is fast and allows gaps."""

from itertools import combinations, permutations, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import real_array
from .._mean.centred import Centred
from .anova import gram, is_empty, ratio
from .covariances import Covariances, checked_rho
from .moments import check_estimable, henderson_moments


def paper_sums(Y: ArrayLike) -> tuple[Array, Array]:
    """The paper's F_z and F_w, term by term. It is slow, and meant to be read.

    With c the mean of 1 - rho over pairs of replicates, the covariances of the two levels are
    ``K_w = F_w / (2 c)`` and ``K_z = F_z / 2 - K_w``.

    Parameters
    ----------
    Y : array of shape (N, J, n)
        Centred curves without gaps, such as ``centre(curves).residuals``.

    Returns
    -------
    F_z, F_w : ndarrays of shape (n, n)

    Examples
    --------
    >>> F_z, F_w = paper_sums([[[1.0], [3.0]], [[-1.0], [-3.0]]])
    >>> F_z.item(), F_w.item()
    (18.0, 4.0)
    """
    Y = real_array(Y, "Y")
    if Y.ndim != 3 or min(Y.shape[:2]) < 2:
        raise ValueError(f"Y must have shape (N, J, n) with N and J at least 2, got {Y.shape}.")
    N, J, n = Y.shape
    F_z, F_w = np.zeros((n, n)), np.zeros((n, n))
    for (i, h), j, k in product(permutations(range(N), 2), range(J), range(J)):
        F_z += np.outer(Y[i, j] - Y[h, k], Y[i, j] - Y[h, k]) / (N * (N - 1) * J**2)
    for i, (j, k) in product(range(N), permutations(range(J), 2)):
        F_w += np.outer(Y[i, j] - Y[i, k], Y[i, j] - Y[i, k]) / (N * J * (J - 1))
    return F_z, F_w


def paper_moments(centred: Centred, rho: Any) -> Covariances:
    """Estimate both covariances by the paper's symmetric sums, which treat the means as known.

    With complete data, K_w comes out too small by the factor (N - 1) / N. The paper has no sums
    for `levels` or for sparse sampling; those are passed on to `unbiased_moments`.

    Parameters
    ----------
    centred : Centred
        The residual curves, from `centre`.
    rho : array of shape (J, J), or a Correlation
        The correlation between replicates.

    Returns
    -------
    Covariances
    """
    if centred.residuals.ndim == 2 or centred.sampling == "sparse":
        return henderson_moments(centred, rho, exact=True)
    whole, rows = centred.origin
    rho, J = checked_rho(whole, rho), whole.residuals.shape[1]
    subjects = slice(None) if rows is None else rows[::J]
    r, o = whole.zero_filled[subjects], whole.observed_weights[subjects]
    count = gram(o)
    if rows is None:
        check_estimable(whole, is_empty(count), "in the same curve")
    # F_z / 2 is the mean square of a curve, less the mean product of two subjects' curves.
    R, O = r.sum(axis=1), o.sum(axis=1)  # noqa: E741
    half_F_z = ratio(gram(r), count)
    half_F_z -= ratio(gram(R.sum(axis=0)) - gram(R), gram(O.sum(axis=0)) - gram(O))
    if J == 1:
        return Covariances(half_F_z, None, rho, 1.0)

    within, signal, pairs = _within_subjects(r, o, whole.replicate_covariance(rho))
    if rows is None:
        check_estimable(whole, is_empty(signal), "in the same two replicates")
    K_w = ratio(within, signal)
    c = 1.0 if is_empty(np.trace(pairs)) else float(np.trace(signal) / np.trace(pairs))
    return Covariances(half_F_z - K_w, K_w, rho, c)


def _within_subjects(r: Array, o: Array, sigma: Array) -> tuple[Array, Array, Array]:
    """The squared differences of two replicates, and their multiples of K_w and of the noise."""
    own = np.diag(sigma)
    unshared = own[:, None] + own - 2 * sigma
    if o.shape[2] == 1:
        # The squares of all pairwise differences add up to their number times those about the mean.
        counts, pairs = o.sum(axis=1, keepdims=True), gram(o[..., 0]) * (1 - np.eye(len(own)))
        deviations = (r - o * ratio(r.sum(axis=1, keepdims=True), counts)) * np.sqrt(counts)
        return (
            gram(deviations),
            np.sum(pairs * unshared / 2, keepdims=True),
            pairs.sum(keepdims=True),
        )
    within, signal, noise = np.zeros((3, r.shape[2], r.shape[2]))
    for j, k in combinations(range(len(own)), 2):
        both = o[:, j] * o[:, k]
        count = gram(both)
        within += gram((r[:, j] - r[:, k]) * both)
        signal += unshared[j, k] * count
        noise += 2 * count
    return within, signal, noise
