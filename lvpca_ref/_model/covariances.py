"""From centred curves to one named covariance for each level."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lvpca_solvers import check_size

from .._base.arrays import Array, Indices, Mask
from .._base.notices import notify
from .._base.settings import by_label, check_fraction
from .._components.geometry import Geometry
from .._components.task import Fold, LevelData, Sample
from .._covariance.correlation import Correlation, given_correlation
from .._covariance.covariances import Covariances, nugget_factors
from .._covariance.folds import (
    Estimator,
    assign_folds,
    independent_units,
    part_moments,
    unseeded_groups,
)
from .._covariance.mean_squares import MeanSquare, mean_squares
from .._covariance.noise import estimate_noise_variances
from .._covariance.rho_limit import feasible_share
from .._data.curves import Curves, as_curves
from .._data.design import is_identity
from .._mean.centred import Centred
from .._mean.centring import centre, check_variation
from .recipes import Recipe, find_recipe

T = TypeVar("T")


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
    correlation = find_correlation(centred, rho, delta, steps.correlation)
    return steps.moments(replace(centred, replicate_scales=correlation.scales), correlation.rho)


def find_correlation(
    centred: Centred, rho: Any, delta: float, estimator: Callable[[Centred, float], Correlation]
) -> Correlation:
    """Estimate rho or check the user's. None means an estimate only in the two-level model."""
    if check_fraction(delta, "delta") == 1:
        raise ValueError("delta must be below 1: it is the share of pairs taken as uncorrelated.")
    if rho is None:
        rho = "estimate" if centred.residuals.ndim == 3 else "independent"
    if isinstance(rho, str) and rho == "estimate":
        check_variation(centred)
        return estimator(centred, delta)
    if not isinstance(rho, str):
        centred.design.check_replicates()
    labels = centred.design.replicates
    return given_correlation(by_label(rho, labels, "rho"), max(len(labels), 1))


@dataclass(frozen=True, eq=False)
class Estimates:
    """The estimates that precede the components: rho, covariances, noise and mean squares."""

    centred: Centred
    correlation: Correlation
    covariances: Covariances
    noise: Array
    mean_squares: dict[str, MeanSquare]
    estimator: Estimator
    detail: dict[str, float] = field(default_factory=dict)  # As in `LevelData`.
    _parts: dict[bytes, Covariances] = field(default_factory=dict)
    _lock: Any = field(default_factory=Lock)

    @classmethod
    def of(
        cls,
        centred: Centred,
        correlation: Correlation,
        prepare: Callable[[Centred], Centred],
        estimator: Estimator,
    ) -> Estimates:
        centred = prepare(replace(centred, replicate_scales=correlation.scales))
        K = estimator(centred, correlation.rho)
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
        return cls(centred, correlation, K, noise, mean_squares(centred, K.rho), estimator)

    @property
    def nugget_factors(self) -> dict[str, float]:
        K = self.covariances
        return nugget_factors(list(K.levels), self.centred.design.level_of_groups, K.c)

    def level(self, name: str, geometry: Geometry, n_folds: int, seed: int) -> LevelData:
        """The named level, in the coordinates of `geometry`."""
        centred, K, square = self.centred, self.covariances.levels, self.mean_squares[name]
        keep_groups = centred.residuals.ndim == 3 or not is_identity(self.covariances.rho)
        level = next(level for level in centred.design.levels if level.name == name)
        units = independent_units(centred.design, level, keep_groups)
        held_out = assign_folds(units, centred.present, n_folds, seed)

        groups = unseeded_groups(centred, units)

        def covariance_of(rows: Mask) -> Array:
            return geometry.weigh(list(self._part(rows).levels.values())[list(K).index(name)])

        def fold(k: int) -> Fold:
            return Fold(covariance_of(~held_out[k]), covariance_of(held_out[k]))

        carried = square.from_lower_levels(K)
        return LevelData(
            name=name,
            covariance=geometry.weigh(K[name]),
            folds=LazyFolds(fold, len(held_out)),
            nugget=self.nugget_factors[name] * self.noise * geometry.weights,
            interference=None if carried is None else geometry.weigh(carried),
            n_curves=square.effective_df,
            floor=1e-12 * geometry.n * centred.variance,
            geometry=geometry,
            detail=self.detail.get(name, 0.0),
            sample=None if centred.sampling == "sparse" else self._sample(name, units, geometry),
            subsamples=LazyFolds(lambda k: covariance_of(groups[k]), len(groups)),
        )

    def _part(self, rows: Mask) -> Covariances:
        """The moments of some of the curves, cached for levels with the same folds."""
        with self._lock:
            if (key := rows.tobytes()) not in self._parts:
                rho = self.covariances.rho
                self._parts[key] = part_moments(self.centred, rho, self.estimator, rows)
            return self._parts[key]

    def _sample(self, name: str, units: Indices, geometry: Geometry) -> Sample:
        """Rows and weights for the level's mean square, less the lower levels' part of it."""
        centred, squares = self.centred, self.mean_squares

        def unit_rows(level: str) -> tuple[Array, Array, Indices]:
            values = centred.flat(centred.zero_filled)
            if (predicted := centred.predicted_residuals) is not None:
                values = np.where(centred.flat(centred.seen), values, np.nan_to_num(predicted))
            rows, weights, curves = squares[level].rows(values, centred.present)
            return rows * np.sqrt(geometry.weights), weights, curves

        factors, parts = {name: 1.0}, []
        for level in sorted(squares, key=lambda level: -len(squares[level].shares)):
            if level in factors:
                for lower, share in squares[level].shares.items():
                    factors[lower] = factors.get(lower, 0.0) - factors[level] * share
                rows, weights, curves = centred.once(("sample", level), partial(unit_rows, level))
                parts.append((rows, factors[level] * weights, units[curves]))
        rows, weights, owners = (
            parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        )
        return Sample(rows, weights, np.unique(owners, return_inverse=True)[1])


class LazyFolds(Sequence[T]):
    """The folds or subsamples of a level, each computed when it is first read."""

    def __init__(self, compute: Callable[[int], T], count: int) -> None:
        self._compute, self._count = compute, count
        self._known: dict[int, T] = {}

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        if isinstance(at := range(self._count)[index], range):
            return [self[k] for k in at]
        if at not in self._known:
            self._known[at] = self._compute(at)
        return self._known[at]
