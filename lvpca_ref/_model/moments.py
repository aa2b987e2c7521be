"""From centred curves to one named covariance for each level."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lvpca_solvers import check_size

from .._base.arrays import Array, Mask
from .._base.notices import notify
from .._base.settings import by_label, check_fraction
from .._covariance.correlation import Correlation, given_correlation
from .._covariance.covariances import Covariances, nugget_factors
from .._covariance.folds import (
    part_moments,
)
from .._covariance.mean_squares import MeanSquare, mean_squares
from .._covariance.noise import estimate_noise_variances
from .._covariance.rho_limit import feasible_share
from .._covariance.slope_squares import slope_mean_squares
from .._data.curves import Curves, as_curves
from .._data.design import is_identity
from .._mean.centred import Centred
from .._mean.centring import centre, check_variation
from .recipes import Recipe, find_recipe
from .settings import Settings


def estimate_covariances(
    Y: ArrayLike | Curves,
    rho: ArrayLike | str | None = None,
    delta: float = 0.2,
    recipe: str | Recipe = "recommended",
    *,
    replicate_means: bool = True,
    sampling: str = "dense",
    max_points: int | None = None,
    levels: str | None = None,
    mean: str | None = None,
) -> Covariances:
    """Centre the data and estimate each level's covariance: the plain moments, nugget included.

    Parameters
    ----------
    Y : (N, J, M, P) array or Curves
        NaN means missing.
    rho, delta, recipe, replicate_means, sampling, max_points, levels, mean
        As in `LVPCA`.

    Returns
    -------
    Covariances
        `.levels` has an (n, n) matrix for each level by name. The first is also `.subject`, and
        the lowest `.replicate`.

    Examples
    --------
    >>> from lvpca_ref import simulate
    >>> K = estimate_covariances(simulate(n_points=20, random_state=0).Y)
    >>> {name: matrix.shape for name, matrix in K.levels.items()}
    {'subject': (60, 60), 'replicate': (60, 60)}
    """
    curves, steps = as_curves(Y), find_recipe(recipe)
    check_size(sum(curves.block_sizes), max_points=max_points)
    centred = centre(curves, replicate_means, sampling, levels=levels, mean=mean)
    correlation = _find_correlation(centred, rho, delta, levels, steps)
    return steps.moments(replace(centred, replicate_scales=correlation.scales), correlation.rho)


def _find_correlation(
    centred: Centred, rho: Any, delta: float, levels: str | None, recipe: Recipe
) -> Correlation:
    """Estimate rho or check the user's. None means an estimate only in the two-level model."""
    if check_fraction(delta, "delta") == 1:
        raise ValueError("delta must be below 1: it is the share of pairs taken as uncorrelated.")
    if rho is None:
        rho = "estimate" if levels is None else "independent"
    if isinstance(rho, str) and rho == "estimate":
        check_variation(centred)
        centred.design.check_replicates()
        return recipe.correlation(centred, delta)
    if not isinstance(rho, str):
        centred.design.check_replicates()
    labels = centred.design.replicates
    return given_correlation(by_label(rho, labels, "rho"), max(len(labels), 1))


@dataclass(frozen=True, eq=False)
class Moments:
    """The estimates that precede the components.

    `signal` is each level's variance at each point, without the noise.
    """

    centred: Centred
    correlation: Correlation
    covariances: Covariances
    noise: Array
    signal: dict[str, Array]
    mean_squares: dict[str, MeanSquare]
    nugget_factors: dict[str, float]
    _parts: dict[bytes, dict[str, Array]] = field(default_factory=dict, init=False)
    _lock: Any = field(default_factory=Lock, init=False)

    @classmethod
    def of(cls, centred: Centred, settings: Settings) -> Moments:
        recipe, rho, delta = settings.steps, settings.rho, settings.delta
        correlation = _find_correlation(centred, rho, delta, settings.levels, recipe)
        centred = recipe.prepare(replace(centred, replicate_scales=correlation.scales))
        K = recipe.moments(centred, correlation.rho)
        names = [level.name for level in centred.design.levels]
        if len(K.levels) != len(names):
            raise ValueError(
                f"The recipe's moments gave {list(K.levels)}, but the design has the levels "
                f"{names}. Return Covariances.of(a dict with a matrix for each, rho, c)."
            )
        K = replace(K, first_name=names[0])
        # An estimate with scales has been fitted to the data already.
        unchecked = correlation.scales is None and not is_identity(K.rho)
        if unchecked and feasible_share(centred, correlation.covariance)[1]:
            notify(
                "The data contradict rho: the mean over the replicates varies less than it "
                f"implies. The {centred.design.level_of_groups} level gets a negative variance, "
                "and the replicate level more than the data have. Give a lower rho, or let "
                "recipe='recommended' estimate it."
            )
        noise = estimate_noise_variances(centred, K)
        factors = nugget_factors(names, centred.design.level_of_groups, K.c)
        signal = {name: np.diag(K.levels[name]) - f * noise for name, f in factors.items()}
        slopes = centred.design.has_slopes
        squares = slope_mean_squares(centred) if slopes else mean_squares(centred, K.rho)
        return cls(centred, correlation, K, noise, signal, squares, factors)

    @property
    def cross_signal(self) -> dict[Any, Array]:
        """The covariance at each point of an intercept and its slopes, by pair of names."""
        return {pair: K.diagonal() for pair, K in self.covariances.cross.items()}

    def of_part(self, rows: Mask, settings: Settings) -> dict[str, Array]:
        """Each level's covariance in some of the curves, cached for levels with the same folds."""
        with self._lock:
            if (key := rows.tobytes()) not in self._parts:
                K = part_moments(self.centred, self.covariances.rho, settings.steps.moments, rows)
                self._parts[key] = dict(zip(self.signal, K.levels.values(), strict=True))
            return self._parts[key]
