"""From centred curves to one named covariance for each level."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lvpca_solvers import check_size

from .._base.arrays import Array, Indices
from .._base.settings import by_label, check_fraction
from .._components.geometry import Geometry
from .._components.task import Fold, LevelData, Sample
from .._covariance.correlation import Correlation, given_correlation
from .._covariance.folds import fold_moments
from .._covariance.moments import Covariances
from .._covariance.noise import estimate_noise
from .._covariance.sparse_moments import smoothed_moments
from .._data.curves import Curves, as_curves
from .._mean.centring import Centred, centre, check_variation
from .recipes import RECOMMENDED, Recipe, find_recipe


def estimate_covariances(
    Y: ArrayLike | Curves,
    rho: ArrayLike | str | None = None,
    delta: float = 0.2,
    recipe: str | Recipe = "recommended",
    *,
    replicate_means: bool = True,
    sampling: str = "dense",
    max_points: int | None = None,
) -> Covariances:
    """Centre the data and estimate each level's covariance: the plain moments, nugget included.

    Parameters
    ----------
    Y : (N, J, M, P) array or Curves
        NaN means missing.
    rho, delta, recipe, replicate_means, sampling, max_points
        As in `LVPCA`.

    Returns
    -------
    Covariances
        With `.subject` and `.replicate` of shape (n, n), `.rho` and `.c`.
    """
    curves, steps = as_curves(Y), recipe_for(recipe, sampling)
    check_size(sum(curves.block_sizes), max_points=max_points)
    centred = centre(curves, replicate_means, sampling)
    return steps.moments(centred, find_correlation(centred, rho, delta, steps).rho)


def recipe_for(recipe: str | Recipe, sampling: str) -> Recipe:
    """The named recipe. Sparse sampling has moments and a noise estimate of its own."""
    steps = find_recipe(recipe)
    if sampling == "sparse":
        return replace(steps, moments=smoothed_moments, noise=RECOMMENDED.noise)
    return steps


def find_correlation(centred: Centred, rho: Any, delta: float, recipe: Recipe) -> Correlation:
    if check_fraction(delta, "delta") == 1:
        raise ValueError("delta must be below 1: it is the share of pairs taken as uncorrelated.")
    if rho is None:
        check_variation(centred)
        return recipe.correlation(centred, delta)
    labels = centred.curves.replicates
    return given_correlation(by_label(rho, labels, "rho"), len(labels))


def split_subjects(centred: Centred, n_folds: int, random_state: Any) -> list[Indices]:
    """Deal the subjects who have data into folds. A subject's replicates stay together."""
    subjects = np.flatnonzero(centred.curves.observed.any(axis=1))
    if len(subjects) < n_folds:
        raise ValueError(
            f"{len(subjects)} subjects are too few for cross-validation with {n_folds} folds. "
            "Lower n_folds, or fix gamma, alpha and lam."
        )
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        order = np.random.default_rng(random_state).permutation(subjects)
    except (TypeError, ValueError):
        raise ValueError(f"random_state must be a seed from 0 up; got {random_state!r}.") from None
    return [np.sort(order[k::n_folds]) for k in range(n_folds)]


@dataclass(frozen=True, eq=False)
class Estimates:
    """All that is known of the data before any component is taken out."""

    centred: Centred
    correlation: Correlation
    covariances: Covariances
    noise: float
    recipe: Recipe

    @classmethod
    def of(cls, centred: Centred, rho: Any, delta: float, recipe: Recipe) -> Estimates:
        check_variation(centred)
        correlation = find_correlation(centred, rho, delta, recipe)
        centred = recipe.prepare(centred)
        covariances = recipe.moments(centred, correlation.rho)
        return cls(centred, correlation, covariances, estimate_noise(centred, covariances), recipe)

    def level(self, name: str, geometry: Geometry, folds: list[Indices]) -> LevelData:
        """The named level, in the coordinates of `geometry`."""
        K, observed = self.covariances, self.centred.curves.observed
        per_subject = observed.sum(axis=1)[observed.any(axis=1)]
        interference: Array | None = None
        n_curves, nugget = len(per_subject) - 1.0, self.noise
        if name == "replicate":
            inner = K.rho - K.rho.mean(axis=0) - K.rho.mean(axis=1)[:, None] + K.rho.mean()
            independent = np.trace(inner) ** 2 / np.sum(inner**2) / (len(inner) - 1)
            n_curves, nugget = float(independent * np.sum(per_subject - 1)), self.noise / K.c
        elif K.replicate is not None:
            # This share of the replicate level survives in a subject's mean curve.
            share = max(1 - K.c * float(np.mean(1 - 1 / per_subject)), 0.0)
            interference, nugget = share * geometry.weigh(K.replicate), self.noise * (1 - 1 / K.c)
        pairs = fold_moments(self.centred, K.rho, self.recipe.moments, folds) if folds else ()
        return LevelData(
            name=name,
            covariance=geometry.weigh(getattr(K, name)),
            folds=[Fold(*(geometry.weigh(getattr(part, name)) for part in pair)) for pair in pairs],
            nugget=nugget * geometry.weights,
            interference=interference,
            n_curves=max(n_curves, 1.0),
            floor=1e-12 * geometry.n * self.centred.variance,
            geometry=geometry,
            sample=None if self.centred.sampling == "sparse" else self._sample(name, geometry),
        )

    def _sample(self, name: str, geometry: Geometry) -> Sample:
        centred, c, present = self.centred, self.covariances.c, self.centred.curves.observed
        guess = 0.0 if centred.guide is None else np.nan_to_num(centred.guide)
        r = np.where(centred.seen, centred.zero_filled, guess) * np.sqrt(geometry.weights)
        r, present = r[present.any(axis=1)], present[present.any(axis=1)]
        counts, N = present.sum(axis=1), len(r)
        means = r.sum(axis=1) / counts[:, None]
        if present.shape[1] == 1:
            return Sample(means, np.full(N, 1 / (N - 1)), np.arange(N))
        within, who = (r - means[:, None])[present], np.nonzero(present)[0]
        weights = np.full(len(within), N / (N - 1) / (c * np.sum(counts - 1)))
        if name == "replicate":
            return Sample(within, weights, who)
        share = 1 - c * np.mean(1 - 1 / counts)
        weights = np.append(np.full(N, 1 / (N - 1)), -share * weights)
        return Sample(np.vstack([means, within]), weights, np.append(np.arange(N), who))
