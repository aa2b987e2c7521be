"""The correlation rho between the replicates of a subject."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Mask
from .._base.checks import correlation_matrix, first_few
from .._base.notices import notify
from .._data.arrangement import INDEPENDENT
from .._mean.centred import Centred
from .anova import gram
from .covariances import check_some_pair
from .dissimilarity import ReplicateVariances, projected_variances, summed_dissimilarity
from .rho_limit import feasible_share, mean_correlation_at_limit, shrink_mean_variance

# A pair that fewer subjects have is too noisy to be taken as one of the uncorrelated pairs.
_FEW_SUBJECTS = 10
# Pairs share replicates, so the mean of this many counts as no more precise than one.
_FEW_PAIRS = 4


@dataclass(frozen=True, eq=False)
class Correlation:
    """The correlation of the replicate-level process, and how it was reached.

    Attributes
    ----------
    rho : ndarray of shape (J, J)
        The correlation between two replicates of a subject.
    dissimilarity : ndarray of shape (J, J), or None
        F-hat, proportional to 1 - rho. Sort its entries to choose `delta`: the uncorrelated
        pairs form a plateau at the top.
    uncorrelated : boolean ndarray of shape (J, J), or None
        The pairs that were taken to have rho = 0.
    source : {"estimated", "given", "independent", "assumed"}
        "assumed" means independence because rho could not be estimated.
    scales : ndarray of shape (J,), or None
        The standard deviation of each replicate's own process, of mean square 1. None means equal.
    """

    rho: Array
    dissimilarity: Array | None = None
    uncorrelated: Mask | None = None
    source: str = "given"
    scales: Array | None = None

    @property
    def covariance(self) -> Array:
        """`rho` times the scales."""
        return self.rho if self.scales is None else self.rho * np.outer(self.scales, self.scales)


def given_correlation(rho: ArrayLike | str, n_replicates: int) -> Correlation:
    """Check a correlation that is given and not estimated.

    Parameters
    ----------
    rho : "independent", or array of shape (J, J)
        A correlation matrix.
    n_replicates : int
        J.

    Returns
    -------
    Correlation
    """
    source = "independent" if isinstance(rho, str) else "given"
    return Correlation(correlation_matrix(rho, n_replicates), source=source)


def paper_correlation(centred: Centred, delta: float = 0.2) -> Correlation:
    """Estimate rho as the paper does, from differences between replicates summed over points.

    It sees only the part of K_w along the constant function, so it fails when the replicate-level
    components are contrasts, and it need not be a correlation matrix.

    Parameters
    ----------
    centred : Centred
        The residual curves, from `centre`.
    delta : float between 0 and 1
        The share of pairs, the most dissimilar, that are taken to be uncorrelated.

    Returns
    -------
    Correlation
    """
    centred = centred.by_group()
    if (trivial := _without_estimate(centred, delta)) is not None:
        return trivial
    eligible = _well_observed_pairs(centred)
    F = summed_dissimilarity(centred)
    if not F.mean() > 1e-12 * centred.variance or not (F[eligible] > 0).any():
        return _assume_independence(
            centred,
            "the differences between replicates, summed over all points, show no variance. The "
            "replicate-level components may be contrasts, which recipe='recommended' handles",
            F,
        )
    # F is proportional to 1 - rho, and its largest entries give the constant.
    uncorrelated = _most_dissimilar(F, eligible, delta)
    rho = np.where(uncorrelated, 0.0, 1 - F / F[uncorrelated].mean())
    estimate = Correlation(rho, F, uncorrelated, "estimated")
    if (lowest := np.linalg.eigvalsh(estimate.rho)[0]) < -1e-8:
        notify(
            f"The paper's estimate of rho is not a correlation matrix (smallest eigenvalue "
            f"{lowest:.2g}). The moments use it as it is; the scores use the nearest valid one."
        )
    return estimate


def projected_correlation(centred: Centred, delta: float = 0.2) -> Correlation:
    """Estimate rho along the leading directions of the variation within subjects.

    Along them, the covariance of two replicates is the subject-level variance plus rho times the
    replicate-level one. The pairs with the lowest covariance estimate the first term. This works
    for components that are contrasts and for replicates of unequal variance, and always gives a
    correlation matrix. If the subjects' mean curves vary less than the estimate implies, it is
    lowered to fit them, with a warning.

    Parameters
    ----------
    centred : Centred
        The residual curves, from `centre`.
    delta : float between 0 and 1
        The share of pairs, the most dissimilar, that are taken to be uncorrelated.

    Returns
    -------
    Correlation
    """
    grouped = centred.by_group()
    if (trivial := _without_estimate(grouped, delta)) is not None:
        return trivial
    eligible, projected = _well_observed_pairs(grouped), projected_variances(centred, grouped)
    F = None if projected is None else projected.differences
    if projected is None or F is None or not F.mean() > 0 or not (F[eligible] > 0).any():
        return _assume_independence(grouped, "the replicates differ by no more than noise", F)
    estimate = _from_variances(projected, eligible, delta, mean_correlation_at_limit(centred))
    share, _ = feasible_share(centred, estimate.covariance)
    if share == 1:
        return estimate
    covariance = shrink_mean_variance(estimate.covariance, share)
    scales = np.sqrt(np.diag(covariance))
    rho = (covariance + covariance.T) / (2 * np.outer(scales, scales))
    np.fill_diagonal(rho, 1.0)
    before, after = (matrix[~np.eye(len(rho), dtype=bool)].mean() for matrix in (estimate.rho, rho))
    notify(
        f"The data contradict the estimate of rho: the mean over the replicates varies less than "
        f"it implies, so the {centred.design.level_of_groups} level would get a negative variance. "
        f"rho was lowered to fit, from a mean of {before:.2f} to {after:.2f}. How the variance "
        "splits between the two levels is uncertain."
    )
    return replace(estimate, rho=rho, scales=scales / np.sqrt(np.mean(scales**2)))


def _from_variances(
    projected: ReplicateVariances, eligible: Mask, delta: float, limit: float | None
) -> Correlation:
    V, pairs = projected.variances, ~np.eye(len(eligible), dtype=bool)
    # The covariances of the curves, less their mean variance.
    C = (V[:, None] + V - projected.differences) / 2
    F = -2 * C * pairs

    def own_variances(shared: float) -> Array:
        return np.maximum(V - shared, 0.01 * np.abs(V - shared).mean())

    # Two large replicates have the lowest covariance by chance most often, so allow for its error.
    own = own_variances(C[_most_dissimilar(F, eligible, delta)].mean())
    errors = np.sqrt(np.outer(own, own) / projected.df)
    F = (F - 2 * (errors - errors[pairs].mean())) * pairs
    uncorrelated = _most_dissimilar(F, eligible, delta)
    # A minimum of noisy values is biased low, so include the pairs within two standard errors.
    shared = C[uncorrelated].mean()
    for _ in range(3):  # Their mean is less biased, and takes in further pairs.
        tied = uncorrelated | (eligible & (shared + 2 * errors > C))
        shared = np.average(C[tied], weights=errors[tied] ** -2)
    # If the subject level has no variance along these directions, the subjects' mean curves give a
    # far more precise mean correlation. Use it unless it is three standard errors from the pairs'.
    free = pairs & ~uncorrelated
    if limit is not None and limit < (weight := free.sum() / pairs.sum()):
        at_limit = weight * C[free].mean() / (weight - limit)
        # Many tied pairs have a more precise mean. A few can hide real correlations among them.
        error = errors[uncorrelated].mean()
        of_mean = error / np.sqrt(max(tied.sum() / 2 / _FEW_PAIRS, 1))
        if -3 * error < shared - at_limit < 3 * of_mean:
            shared = at_limit
    scales = np.sqrt(own_variances(shared))
    rho = np.where(uncorrelated, 0.0, (C - shared) / np.outer(scales, scales))
    rho = nearest_correlation(np.where(pairs, rho.clip(-1, 1), 1.0))
    return Correlation(rho, F, uncorrelated, "estimated", scales / np.sqrt(np.mean(scales**2)))


def covariance_for_scores(correlation: Correlation, n_groups: int) -> Array:
    """The replicates' covariance, with an estimated rho shrunk towards equal correlations.

    The scores weigh the replicates by its inverse, which is unstable when there are many
    replicates for the number of groups. The mean covariance is unchanged, so the levels are too.
    """
    rho = nearest_correlation(correlation.rho)
    J, scales = len(rho), correlation.scales
    products = np.ones((J, J)) if scales is None else np.outer(scales, scales)
    if correlation.source == "estimated" and scales is not None:
        pairs, weight = ~np.eye(J, dtype=bool), J / (J + n_groups)
        equal = np.where(
            pairs, max(np.average(rho[pairs], weights=products[pairs]), -1 / (J - 1)), 1.0
        )
        rho = (1 - weight) * rho + weight * equal
    return rho * products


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


def _most_dissimilar(F: Array, eligible: Mask, delta: float) -> Mask:
    """The share `delta` of the pairs with the largest F, and at least one."""
    candidates = F[eligible & (F > 0)] if (F[eligible] > 0).any() else F[eligible]
    threshold = np.quantile(candidates, 1 - delta, method="hazen")
    return eligible & ((threshold < F) | (candidates.max() == F))


def _without_estimate(centred: Centred, delta: float) -> Correlation | None:
    if isinstance(delta, bool) or not isinstance(delta, Real) or not 0 < float(delta) < 1:
        raise ValueError(f"delta must be a share strictly between 0 and 1, got {delta!r}.")
    J = centred.residuals.shape[1]
    if J == 1:
        return Correlation(np.eye(1), source="independent")
    check_some_pair(centred.present.reshape(-1, J).sum(axis=1))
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


def _well_observed_pairs(centred: Centred) -> Mask:
    """The pairs that may be called uncorrelated. Refuses a pair that cannot be measured at all."""
    together = gram(centred.observed_weights.max(axis=2))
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
