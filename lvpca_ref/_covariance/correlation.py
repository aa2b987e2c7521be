"""The correlation rho between the replicates of a subject."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Mask
from .._base.checks import correlation_matrix, first_few
from .._base.notices import notify
from .._mean.centring import INDEPENDENT, Centred
from .dissimilarity import projected_dissimilarity, summed_dissimilarity
from .moments import check_some_pair
from .sums import gram

# A pair that fewer subjects have is too noisy to serve as the zero of the scale.
_FEW_SUBJECTS = 10


@dataclass(frozen=True, eq=False)
class Correlation:
    """The correlation of the replicate-level process, and how it was reached.

    Attributes
    ----------
    rho : ndarray of shape (J, J)
    dissimilarity : ndarray of shape (J, J), or None
        F-hat, proportional to 1 - rho. Sort its entries to choose `delta`: the uncorrelated
        pairs form a plateau at the top.
    uncorrelated : boolean ndarray of shape (J, J), or None
        The pairs that were taken to have rho = 0.
    source : {"estimated", "given", "independent", "assumed"}
        "assumed" means independence because rho could not be estimated.
    """

    rho: Array
    dissimilarity: Array | None = None
    uncorrelated: Mask | None = None
    source: str = "given"


def given_correlation(rho: ArrayLike | str, n_replicates: int) -> Correlation:
    """Check the user's own rho: "independent", or a correlation matrix of shape (J, J)."""
    source = "independent" if isinstance(rho, str) else "given"
    return Correlation(correlation_matrix(rho, n_replicates), source=source)


def paper_correlation(centred: Centred, delta: float = 0.2) -> Correlation:
    """Estimate rho as the paper does, from differences between replicates summed over points.

    It sees only the part of K_w along the constant function, so it fails when the replicate-level
    components are contrasts, and it need not be a correlation matrix.

    Parameters
    ----------
    centred : Centred
    delta : float between 0 and 1
        The share of pairs, the most dissimilar, that are taken to be uncorrelated.

    Returns
    -------
    Correlation
    """
    if (trivial := _without_estimate(centred, delta)) is not None:
        return trivial
    trusted = _trusted_pairs(centred)
    F = summed_dissimilarity(centred)
    if not F.mean() > 1e-12 * centred.variance or not (F[trusted] > 0).any():
        return _assume_independence(
            centred,
            "the differences between replicates, summed over all points, show no variance. The "
            "replicate-level components may be contrasts, which recipe='recommended' handles",
            F,
        )
    estimate = _from_dissimilarity(F, trusted, delta)
    if (lowest := np.linalg.eigvalsh(estimate.rho)[0]) < -1e-8:
        notify(
            f"The paper's estimate of rho is not a correlation matrix (smallest eigenvalue "
            f"{lowest:.2g}). The moments use it as it is; the scores use the nearest valid one."
        )
    return estimate


def projected_correlation(centred: Centred, delta: float = 0.2) -> Correlation:
    """Estimate rho along the leading directions of the variation within subjects.

    It copes with components that are contrasts, and is always a correlation matrix.

    Parameters
    ----------
    centred : Centred
    delta : float between 0 and 1
        The share of pairs, the most dissimilar, that are taken to be uncorrelated.

    Returns
    -------
    Correlation
    """
    if (trivial := _without_estimate(centred, delta)) is not None:
        return trivial
    trusted = _trusted_pairs(centred)
    F = projected_dissimilarity(centred)
    if F is None or not F.mean() > 0 or not (F[trusted] > 0).any():
        return _assume_independence(centred, "the replicates differ by no more than noise", F)
    raw = _from_dissimilarity(F, trusted, delta)
    return Correlation(nearest_correlation(raw.rho), F, raw.uncorrelated, raw.source)


def nearest_correlation(matrix: Array) -> Array:
    """Return `matrix` if it is a correlation matrix, or else the nearest one (Higham, 2002).

    The repaired matrix stays a little inside the cone: on its boundary, some combination of the
    replicates would have no variance at all, whatever the data said.
    """
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest >= -1e-12:
        return matrix
    margin, current, correction = min(-lowest, 0.01), matrix, np.zeros_like(matrix)
    for _ in range(500):
        shifted = current - correction
        spectrum, vectors = np.linalg.eigh(shifted)
        definite = (vectors * spectrum.clip(margin)) @ vectors.T
        correction = definite - shifted
        current = definite + np.diag(1 - np.diag(definite))
        if np.abs(np.diag(definite) - 1).max() < 1e-10:
            break
    # Rescaling the definite iterate gives a valid matrix wherever the loop stopped.
    scale = np.sqrt(np.diag(definite))
    repaired = (definite + definite.T) / (2 * np.outer(scale, scale))
    np.fill_diagonal(repaired, 1.0)
    return repaired


def _from_dissimilarity(F: Array, trusted: Mask, delta: float) -> Correlation:
    """F is proportional to 1 - rho, and its largest entries give the constant."""
    candidates = F[trusted & (F > 0)]
    threshold = np.quantile(candidates, 1 - delta, method="hazen")
    uncorrelated = trusted & ((threshold < F) | (candidates.max() == F))
    rho = np.where(uncorrelated, 0.0, 1 - F / F[uncorrelated].mean())
    return Correlation(rho, F, uncorrelated, "estimated")


def _without_estimate(centred: Centred, delta: float) -> Correlation | None:
    if isinstance(delta, bool) or not isinstance(delta, Real) or not 0 < float(delta) < 1:
        raise ValueError(f"delta must be a share strictly between 0 and 1, got {delta!r}.")
    J = centred.residuals.shape[1]
    if J == 1:
        return Correlation(np.eye(1), source="independent")
    check_some_pair(centred.attendance.max(axis=2))
    if J == 2:
        return _assume_independence(centred, "J = 2 replicates make only one pair", None)
    return None


def _assume_independence(centred: Centred, reason: str, F: Array | None) -> Correlation:
    notify(
        f"rho cannot be estimated: {reason}. The replicates are assumed independent (rho = 0), so "
        f"what they share counts as subject level. Give a matrix as rho, or {INDEPENDENT} to "
        "accept this."
    )
    return Correlation(np.eye(centred.residuals.shape[1]), F, None, "assumed")


def _trusted_pairs(centred: Centred) -> Mask:
    """The pairs that may be called uncorrelated. Refuses a pair that cannot be measured at all."""
    together = gram(centred.attendance.max(axis=2))
    pairs = ~np.eye(len(together), dtype=bool)

    def names(which: Mask) -> str:
        labels = centred.curves.replicates
        return first_few(
            [f"{labels[j]!r} and {labels[k]!r}" for j, k in np.argwhere(np.triu(which))]
        )

    advice = f"Use {INDEPENDENT}, or give a matrix as rho."
    for count, how in (
        (0, "are never seen together"),
        (1, "are seen together in one subject only"),
    ):
        if (lacking := pairs & (together == count)).any() and (
            count == 0 or centred.replicate_means
        ):
            raise ValueError(
                f"rho cannot be estimated: replicates {names(lacking)} {how}. {advice}"
            )
    rare = pairs & (together < min(_FEW_SUBJECTS, together[pairs].max() / 2))
    if rare.any():
        notify(
            f"rho cannot be estimated reliably for replicates {names(rare)}: fewer than "
            f"{_FEW_SUBJECTS} subjects have both. {advice}"
        )
    return pairs & ~rare
