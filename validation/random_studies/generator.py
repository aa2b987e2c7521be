"""Draw a study: a design, a grid, a random curve for every unit, noise, preparation and gaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from lvpca_ref import Curves
from lvpca_ref._base.arrays import Array, Indices, Mask

from .designs import RandomDesign, draw_design


@dataclass(frozen=True)
class Study:
    """Data with their truth. All arrays have the variates end to end.

    Attributes
    ----------
    curves : Curves
    settings : dict
        What a user who knows the design and the grid would pass to `LVPCA`.
    traits : list of str
    design : RandomDesign
    mean : (C, n) array
        The fixed effects of each curve.
    effects : list of (units, n) arrays
        The random curves of each level, from the top down.
    noise : (n,) array
        The variance of the white noise; 0 at constant points.
    """

    curves: Curves
    settings: dict[str, Any]
    traits: list[str]
    design: RandomDesign
    mean: Array
    effects: list[Array]
    noise: Array

    @property
    def units(self) -> list[Indices]:
        """Each curve's unit at every level."""
        return [*self.design.units, np.arange(len(self.mean))]


@dataclass(frozen=True)
class _Grid:
    times: Array  # From 0 to 1; all variates share them.
    variates: int
    kind: str
    periodic: bool


def draw_study(seed: int) -> Study:
    rng = np.random.default_rng([21, seed])
    design, traits = draw_design(rng), list[str]()
    grid = _draw_grid(rng, traits)
    effects = _draw_effects(design, grid, rng, traits)
    mean = design.regressors @ _smooth_curves(design.regressors.shape[1], grid, rng) / 2 + 3
    noise = _draw_noise_variances(grid, rng, traits)
    errors = rng.normal(size=mean.shape) * np.sqrt(noise)

    varying = _draw_varying_points(grid, rng, traits)
    parts = [mean, errors, *effects]
    for part in parts:
        part *= varying
    if (baseline := _draw_baseline(grid, varying, rng, traits)) is not None:
        varying = _subtract_baseline(baseline, varying, parts, grid.variates)

    units = [*design.units, np.arange(len(mean))]
    values = mean + errors + sum(x[codes] for x, codes in zip(effects, units, strict=True))
    values[_draw_gaps(len(values), grid, rng, traits)] = np.nan

    settings = dict(design.settings, n_components=rng.choice(np.array([None, 2, 3])))
    settings["periodic"] = grid.periodic
    settings["sampling"] = "sparse" if grid.kind == "sparse" else "dense"
    times = [grid.times] * grid.variates
    if design.rho is None:
        curves = Curves.from_rows(values, design.table, times=times)
    else:
        curves = Curves(values.reshape(-1, len(design.rho), values.shape[1]), times=times)
    return Study(curves, settings, design.traits + traits, design, mean, effects, noise * varying)


def _draw_grid(rng: Generator, traits: list[str]) -> _Grid:
    sizes = {"short": (10, 20), "ordinary": (20, 130), "long": (520, 1441), "sparse": (20, 41)}
    kind = str(rng.choice(list(sizes), p=[0.2, 0.5, 0.15, 0.15]))
    P, variates = rng.integers(*sizes[kind]), 1
    traits.append(f"{kind} grid")
    if kind != "long" and rng.random() < 0.35:
        variates = int(rng.integers(2, 4))
        traits.append("several variates")
    steps = np.ones(P)
    if rng.random() < 0.2:
        steps = np.geomspace(1, rng.uniform(2, 5), P) * rng.uniform(0.7, 1.3, P)
        traits.append("uneven grid")
    if periodic := bool(rng.random() < 0.2):
        traits.append("periodic")
    return _Grid((np.cumsum(steps) - steps / 2) / steps.sum(), variates, kind, periodic)


def _waves(count: int, grid: _Grid) -> Array:
    """Orthonormal functions of increasing frequency, (count, P)."""
    k = np.arange(1, count + 1)[:, None]
    if grid.periodic:
        return np.sqrt(2) * np.sin(2 * np.pi * ((k + 1) // 2) * grid.times + k % 2 * np.pi / 2)
    return np.sqrt(2) * np.sin(np.pi * k * grid.times)


def _smooth_curves(count: int, grid: _Grid, rng: Generator) -> Array:
    return np.hstack(
        [rng.normal(size=(count, 3)) @ _waves(3, grid) / 2 for _ in range(grid.variates)]
    )


def _bumps(count: int, grid: _Grid, rng: Generator) -> Array:
    """Local shapes at random places, so that those of different levels overlap."""
    distance = np.abs(grid.times - rng.uniform(0.1, 0.9, (count, 1)))
    if grid.periodic:
        distance = np.minimum(distance, 1 - distance)
    shapes = np.maximum(1 - (distance / rng.uniform(0.2, 0.4, (count, 1))) ** 2, 0) ** 2
    return shapes / np.sqrt(np.mean(shapes**2, axis=1, keepdims=True))


def _draw_effects(
    design: RandomDesign, grid: _Grid, rng: Generator, traits: list[str]
) -> list[Array]:
    kind = rng.choice(["distinct shapes", "levels that overlap", "long spectra"], p=[0.4, 0.4, 0.2])
    traits.append(str(kind))
    counts = [codes.max() + 1 for codes in design.units] + [len(design.table)]
    effects = []
    for index, count in enumerate(counts):
        if kind == "long spectra":
            rank = min(20, len(grid.times) // 3)
            shapes, variances = _waves(rank, grid), np.arange(1.0, rank + 1) ** -rng.uniform(2, 3)
        elif kind == "levels that overlap":
            shapes, variances = _bumps(2, grid, rng), np.array([1, rng.uniform(0.25, 0.6)])
        else:
            shapes = _waves(2 * len(counts), grid)[index :: len(counts)]
            variances = np.array([1, rng.uniform(0.25, 0.6)])
        loadings = rng.uniform(0.4, 1.3, (len(shapes), grid.variates))
        loadings *= rng.choice([-1, 1], loadings.shape)
        shapes = (loadings[:, :, None] * shapes[:, None]).reshape(len(shapes), -1)
        scores = rng.normal(size=(count, len(shapes)))
        if index == len(counts) - 1 and design.rho is not None:
            by_subject = scores.reshape(-1, len(design.rho), len(shapes))
            scores = (np.linalg.cholesky(design.rho) @ by_subject).reshape(scores.shape)
        effects.append(scores * np.sqrt(variances) * rng.uniform(0.8, 1.25) @ shapes)
    return effects


def _draw_noise_variances(grid: _Grid, rng: Generator, traits: list[str]) -> Array:
    sd = np.full((grid.variates, len(grid.times)), rng.uniform(0.3, 0.9))
    if rng.random() < 0.3:
        traits.append("uneven noise")
        wave = np.sin(2 * np.pi * (grid.times + rng.random()))
        shape = wave if grid.periodic or rng.random() < 0.5 else 2 * grid.times - 1
        sd *= rng.uniform(1.2, 1.8) ** shape * rng.uniform(0.7, 1.4, (grid.variates, 1))
    return sd.ravel() ** 2


def _draw_varying_points(grid: _Grid, rng: Generator, traits: list[str]) -> Mask:
    """All points but a stretch on which every curve is 0, as activity is at night."""
    P = len(grid.times)
    varying = np.ones(P, dtype=bool)
    if rng.random() < 0.25:
        traits.append("a constant stretch")
        length = min(int(rng.uniform(0.15, 0.6) * P), P - 8)
        start = rng.choice([0, int(rng.integers(P - length + 1))])
        varying[start : start + length] = False
    return np.tile(varying, grid.variates)


def _draw_baseline(grid: _Grid, varying: Mask, rng: Generator, traits: list[str]) -> Indices | None:
    """The points of a variate whose mean is subtracted from it."""
    points, draw = np.flatnonzero(varying[: len(grid.times)]), rng.random()
    if draw < 0.12:
        traits.append("change from the first point")
        return points[:1]
    if draw < 0.27:
        traits.append("a subtracted baseline")
        return points[: max(int(rng.uniform(0.1, 0.3) * len(points)), 3)]
    return None


def _subtract_baseline(baseline: Indices, varying: Mask, parts: list[Array], M: int) -> Mask:
    """Change the mean, the errors and the effects in place. Returns the points that still vary.

    The noise of the baseline shifts a whole curve, so it becomes part of the lowest level.
    """
    mean, errors, *effects = (part.reshape(len(part), M, -1) for part in parts)
    varying = varying.reshape(M, -1).copy()
    varying[:, baseline] = len(baseline) > 1
    for part in (mean, *effects):
        part -= part[..., baseline].mean(axis=2, keepdims=True)
    effects[-1] -= errors[..., baseline].mean(axis=2, keepdims=True)
    for part in (mean, errors, *effects):
        part *= varying
    return varying.ravel()


def _draw_gaps(n_curves: int, grid: _Grid, rng: Generator, traits: list[str]) -> Mask:
    P, shape = len(grid.times), (n_curves, grid.variates, len(grid.times))
    missing = np.zeros(shape, dtype=bool)
    if grid.kind == "sparse":
        return (rng.random(shape) > rng.uniform(5, 9) / P).reshape(n_curves, -1)
    if rng.random() < 0.35:
        traits.append("scattered gaps")
        missing |= rng.random(shape) < rng.uniform(0.05, 0.8 if grid.kind == "long" else 0.55)
    if rng.random() < 0.3:
        traits.append("missing stretches")
        since_start = (np.arange(P) - rng.integers(P, size=(n_curves, 1, 1))) % P
        affected = rng.random((n_curves, 1, 1)) < rng.uniform(0.3, 1)
        missing |= affected & (since_start < rng.uniform(0.1, 0.3) * P)
    return missing.reshape(n_curves, -1)
