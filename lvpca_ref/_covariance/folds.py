"""Moment estimates for cross-validation."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Indices
from .._base.notices import LVPCAWarning
from .._data.curves import Curves
from .._mean.centring import Centred
from .moments import Covariances, checked_rho, paper_moments, split_moments, unbiased_moments
from .sparse_moments import smoothed_moments, split_smoothed_moments

Estimator = Callable[[Centred, Array], Covariances]


def fold_moments(
    centred: Centred, rho: Any, estimator: Estimator, folds: Iterable[ArrayLike]
) -> Iterator[tuple[Covariances, Covariances]]:
    """Estimate the covariances without, and from, each group of held-out subjects.

    The means and rho are those of the whole sample, so one held-out subject is enough. An entry
    for which a fold has no data is 0: it then neither rewards nor penalizes a component.

    Parameters
    ----------
    centred : Centred
    rho : array of shape (J, J), or a Correlation
    estimator : callable
        `paper_moments`, `unbiased_moments`, `smoothed_moments`, or a function like them, which is
        then called on the residuals of each part.
    folds : iterable of arrays of subject indices

    Returns
    -------
    iterator of (training, held-out) pairs of Covariances
    """
    rho = checked_rho(centred, rho)
    N = len(centred.residuals)
    held_out = [_checked_fold(fold, N) for fold in folds]
    if estimator is smoothed_moments:
        return split_smoothed_moments(centred, rho, held_out)
    if estimator is unbiased_moments or estimator is paper_moments:
        return split_moments(centred, rho, held_out, exact=estimator is unbiased_moments)

    def estimate(rows: Indices) -> Covariances:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LVPCAWarning)
            return estimator(_of_subjects(centred, rows), rho)

    return ((estimate(np.delete(np.arange(N), fold)), estimate(fold)) for fold in held_out)


def _checked_fold(fold: ArrayLike, N: int) -> Indices:
    rows = np.asarray(fold)
    if not (
        rows.ndim == 1
        and rows.dtype.kind in "iu"
        and 0 < np.unique(rows).size == rows.size < N
        and 0 <= rows.min() <= rows.max() < N
    ):
        raise ValueError(
            f"A fold must list some, but not all, of the subjects 0 to {N - 1}, each once; "
            f"got {rows}. There may be too few subjects for so many folds."
        )
    return rows.astype(np.intp)


def _of_subjects(centred: Centred, rows: Indices) -> Centred:
    old = centred.curves
    subjects = [old.subjects[i] for i in rows]
    return Centred(
        centred.residuals[rows],
        centred.mean,
        centred.replicate_effects,
        Curves(old.values[rows], subjects, old.replicates, old.variates, old.times),
        centred.replicate_means,
        centred.sampling,
    )
