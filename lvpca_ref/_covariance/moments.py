"""Moment estimates of the subject-level and replicate-level covariances, K_z and K_w."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices
from .._base.checks import real_array
from .._data.curves import name_point
from .._mean.centring import INDEPENDENT, ONE_MEAN, SPARSE, Centred
from .sums import Rows, Sums, gram, is_empty, ratio, sums_of_products

EVERYONE = slice(None)


@dataclass(frozen=True, eq=False)
class Covariances:
    """The covariance of each level, with the noise's nugget on its diagonal.

    Attributes
    ----------
    subject : ndarray of shape (n, n)
        Estimates K_z + sigma^2 (1 - 1/c) I; with J = 1, the covariance of the curves.
    replicate : ndarray of shape (n, n), or None when J = 1
        Estimates K_w + (sigma^2 / c) I.
    rho : ndarray of shape (J, J)
    c : float
        The mean of 1 - rho over the available pairs of replicates; 1 when J = 1.
    """

    subject: Array
    replicate: Array | None
    rho: Array
    c: float


def unbiased_moments(centred: Centred, rho: Any) -> Covariances:
    """Estimate both covariances without bias, given rho, for any pattern of missing values.

    Parameters
    ----------
    centred : Centred
    rho : array of shape (J, J), or a Correlation

    Returns
    -------
    Covariances
    """
    rho = checked_rho(centred, rho)
    sums = sums_of_products(centred, rho, EVERYONE, exact=True)
    _check_estimable(centred, sums)
    return _solve(sums, rho)


def paper_moments(centred: Centred, rho: Any) -> Covariances:
    """Estimate both covariances by the paper's symmetric sums, which treat the means as known.

    With complete data, K_w comes out too small by the factor (N - 1) / N.

    Parameters
    ----------
    centred : Centred
    rho : array of shape (J, J), or a Correlation

    Returns
    -------
    Covariances
    """
    rho = checked_rho(centred, rho)
    sums = sums_of_products(centred, rho, EVERYONE, exact=False)
    _check_estimable(centred, sums)
    return _solve(sums, rho, _between_subjects(centred, EVERYONE))


def split_moments(
    centred: Centred, rho: Array, folds: Sequence[Indices], exact: bool
) -> Iterator[tuple[Covariances, Covariances]]:
    """The training and held-out estimates of each fold, from shared sums."""
    whole = sums_of_products(centred, rho, EVERYONE, exact)
    for fold in folds:
        held = sums_of_products(centred, rho, fold, exact)
        rest = np.delete(np.arange(len(centred.residuals)), fold)
        yield (
            _solve(whole.plus(held, -1), rho, 0.0 if exact else _between_subjects(centred, rest)),
            _solve(held, rho, 0.0 if exact else _between_subjects(centred, fold)),
        )


def checked_rho(centred: Centred, rho: Any) -> Array:
    """Return rho as a matrix, having checked that it and the design tell the levels apart."""
    present = centred.attendance.max(axis=2)
    J = present.shape[1]
    # The paper's estimate need not be positive semidefinite, and the moments do not need it to be.
    rho = real_array(getattr(rho, "rho", rho), "rho")
    if rho.shape != (J, J) or not np.allclose(rho, rho.T) or not np.allclose(np.diag(rho), 1):
        raise ValueError(f"rho must be a symmetric {J} x {J} matrix with ones on its diagonal.")
    if J == 1:
        return rho
    check_some_pair(present)
    pairs = gram(present) * (1 - np.eye(J))
    if np.sum(pairs * (1 - rho)) <= 1e-8 * pairs.sum():
        raise ValueError(
            "rho makes the replicates of a subject perfectly correlated (c = 0), so the two "
            f"levels cannot be told apart. Give another rho, such as {INDEPENDENT}."
        )
    return rho


def check_some_pair(present: Array) -> None:
    """Refuse a design, shape (N, J), in which nothing varies within a subject."""
    if present.sum(axis=1).max() < 2:
        raise ValueError(
            "No subject has two replicates, so the subject level and the replicate level cannot "
            "be told apart. Fit one level: give each subject's curve as its only replicate "
            "(J = 1; --replicate none)."
        )


def _solve(sums: Sums, rho: Array, between: Array | float = 0.0) -> Covariances:
    """Equate the sums to their expectations. An entry that the sums lack is 0."""
    if len(rho) == 1:
        return Covariances(ratio(sums.total, sums.total_z) - between, None, rho, 1.0)
    K_w = ratio(sums.within, sums.within_w)
    K_z = ratio(sums.total - sums.total_w * K_w, sums.total_z) - between
    pairs = np.trace(sums.within_noise)
    c = 1.0 if is_empty(pairs) else float(np.trace(sums.within_w) / pairs)
    return Covariances(K_z, K_w, rho, c)


def _between_subjects(centred: Centred, rows: Rows) -> Array:
    """The mean product of two curves from different subjects: the cross term in F_z / 2."""
    r, o = centred.zero_filled.sum(axis=1)[rows], centred.attendance.sum(axis=1)[rows]
    return ratio(gram(r.sum(axis=0)) - gram(r), gram(o.sum(axis=0)) - gram(o))


def _check_estimable(centred: Centred, sums: Sums) -> None:
    needs = [(sums.total_z, "in the same curve")]
    if centred.residuals.shape[1] > 1:
        needs.append((sums.within_w, "in the same two replicates"))
    for count, where in needs:
        lacking = is_empty(count)
        if not lacking.any():
            continue
        one_mean = centred.replicate_means and centred.residuals.shape[1] > 1
        flag = f" With {ONE_MEAN}, fewer subjects are enough." if one_mean else ""
        if not centred.has_gaps:
            raise ValueError(
                "The replicate-level covariance cannot be estimated: no two subjects have the "
                f"same two replicates.{flag}"
            )
        alone = np.flatnonzero(np.diag(lacking))
        points = alone[:1] if alone.size else np.argwhere(lacking)[0]
        names = " and ".join(name_point(centred.curves, a) for a in points)
        raise ValueError(
            f"The covariance of {names} cannot be estimated: too few subjects have "
            f"{'it' if alone.size else 'both'} {where} ({lacking.mean():.2%} of all entries lack "
            f"data). Bin the curves, or use {SPARSE}.{flag}"
        )
