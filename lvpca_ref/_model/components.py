"""From the moments to the components of every level."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed

from .._base.arrays import Array, Indices, Mask
from .._base.checks import count_workers, shared_seed
from .._base.notices import notify
from .._base.progress import Progress
from .._base.settings import Request
from .._components.extraction import Decomposition, decompose
from .._components.geometry import Geometry
from .._components.task import Fold, LevelData, Sample
from .._covariance.folds import assign_folds, independent_units, unseeded_groups
from .._resolution.bins import Resolution
from .moments import Moments
from .settings import Settings

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Components:
    """The moments and each level's components, on the bins of `grid` or on its points.

    `geometry` is that of the bins in either case. Constant points are in none of it.
    """

    grid: Resolution
    geometry: Geometry
    moments: Moments
    found: Mapping[str, Decomposition]


def decompose_levels(
    settings: Settings,
    geometry: Geometry,
    requests: Mapping[str, Request],
    progress: Progress,
    moments: Moments,
    detail: Mapping[str, float],
) -> dict[str, Decomposition]:
    """A level without a request gets no components. `detail` is as in `LevelData`."""
    found = {name: Decomposition(np.zeros((0, geometry.n))) for name in moments.signal}
    if not requests:
        return found
    workers, seed = count_workers(settings.n_jobs), shared_seed(settings.random_state)
    done, lock, recipe = dict.fromkeys(requests, 0.0), Lock(), settings.steps
    levels = {name: _level_data(settings, moments, name, geometry, seed) for name in requests}

    def decompose_level(name: str) -> Decomposition:
        def report(fraction: float, text: str) -> None:
            with lock:
                done[name] = fraction
                progress(sum(done.values()) / len(done), text)

        share = max(workers // len(requests), 1)
        data = replace(levels.pop(name), n_jobs=share, detail=detail.get(name, 0.0))
        return decompose(data, requests[name], recipe.choose, recipe.explained, report)

    parallel = Parallel(min(workers, len(requests)), backend="threading")
    found |= zip(requests, parallel(map(delayed(decompose_level), requests)), strict=True)
    for level in found.values():
        for message in level.warnings:
            notify(message)
    return found


def _level_data(
    settings: Settings, moments: Moments, name: str, geometry: Geometry, seed: Any
) -> LevelData:
    """The named level, in the coordinates of `geometry`."""
    centred, K, square = moments.centred, moments.covariances, moments.mean_squares[name]
    level = next(level for level in centred.design.levels if level.name == name)
    units = independent_units(centred.design, level, settings.keeps_groups(K.rho))
    held_out = assign_folds(units, centred.present, settings.n_folds, seed)
    groups = unseeded_groups(centred, units)

    def covariance_of(rows: Mask) -> Array:
        return geometry.weigh(moments.of_part(rows, settings)[name])

    def fold(k: int) -> Fold:
        settings.check_folds(len(held_out))
        return Fold(covariance_of(~held_out[k]), covariance_of(held_out[k]))

    carried = square.from_lower_levels(K.levels)
    return LevelData(
        name=name,
        covariance=geometry.weigh(K.levels[name]),
        folds=LazyFolds(fold, len(held_out)),
        nugget=moments.nugget_factors[name] * moments.noise * geometry.weights,
        interference=None if carried is None else geometry.weigh(carried),
        n_curves=square.effective_df,
        floor=1e-12 * geometry.n * centred.variance / level.diagonal.mean(),
        geometry=geometry,
        solver=settings.solver,
        tol=settings.tol,
        sample=None if centred.sampling == "sparse" else _sample(moments, name, units, geometry),
        subsamples=LazyFolds(lambda k: covariance_of(groups[k]), len(groups)),
    )


def _sample(moments: Moments, name: str, units: Indices, geometry: Geometry) -> Sample:
    """Rows and weights for the level's mean square, less the lower levels' part of it."""
    centred, squares = moments.centred, moments.mean_squares

    def unit_rows(level: str) -> tuple[Array, Array, Indices]:
        values = centred.flat(centred.zero_filled)
        if (predicted := centred.predicted_residuals) is not None:
            values = np.where(centred.flat(centred.seen), values, np.nan_to_num(predicted))
        rows, weights, curves = squares[level].rows(values, centred.present)
        return np.multiply(rows, np.sqrt(geometry.weights), out=rows), weights, curves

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
