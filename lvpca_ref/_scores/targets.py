"""A separate mixed model for each score, in the few directions that are relevant to it.

Estimated covariances in many directions fit chance correlations between the levels, which spoils
the predictions and their errors. So the score f'x is predicted from the projections on f, on its
component, and on K f for the covariance K of each lower or crossed level. A level whose rank is
clear adds all its directions, and is cut to that rank.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.linalg import block_diag, eigh

from .._base.arrays import Array
from .._base.eigen import row_space
from .._base.spikes import noise_edge
from .effect_errors import NOISE
from .posterior import Gaussian, Prior, multiply, prior_of

# Another level counts as absent from a direction if it is within this many standard errors of 0.
_NEGLIGIBLE = 0.35
# What is over this many standard errors is not taken for chance.
_SIGNIFICANT = 2.5


class HasMeanSquare(Protocol):
    """A level's degrees of freedom, and the multiples of the other levels in its mean square."""

    @property
    def df(self) -> float: ...
    @property
    def effect_errors(self) -> Mapping[str, float]: ...
    @property
    def shares(self) -> Mapping[str, float]: ...
    @property
    def noise_share(self) -> float: ...
    @property
    def products(self) -> Mapping[str, float]: ...


@dataclass(frozen=True, eq=False)
class Target:
    """The model for one score.

    Attributes
    ----------
    directions : (k, q) array
        Orthonormal rows, in the coordinates of the predictor's basis.
    priors : dict of Prior, by level
    extra_variance : float
        What the errors of the estimated covariances and fixed effects add to that of the score.
    offsets : array
        Subtracted from the scores of well-observed units, so that those of the fit have mean 0.
        There is one, or one for each replicate.
    """

    directions: Array
    priors: dict[str, Prior]
    extra_variance: float
    offsets: Array


def target_of(
    name: str,
    functional: Array,
    shape: Array,
    covariances: Mapping[Any, Array],
    levels: Mapping[str, HasMeanSquare],
    clear: Mapping[str, Array],
) -> Target:
    """The model for `functional @ (a unit's curve)` at one level, under noise of variance 1.

    `clear` is from `ranks.clear_roots`.
    """
    # The levels above are estimated from fewer units, so they suggest no directions.
    others = [g for g in levels if g != name and name not in levels[g].shares]
    suggested = [covariances[g] @ functional for g in others if g not in clear]
    rows = np.vstack([functional, shape, *suggested, *(root.T for root in clear.values())])
    S = row_space(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300), 1e-6)
    f, extra = S @ functional, 0.0
    within = {g: S @ K @ S.T for g, K in covariances.items()}
    upper = [g for g in levels if g != name and levels[g].shares]
    least = {g: _NEGLIGIBLE * np.sqrt(2 / levels[g].df) for g in upper}
    edges = {g: noise_edge(levels[g].df, len(S)) / levels[g].df - 1 for g in clear}
    roots, ratios = positive_roots(within, levels, least | edges)
    for g in clear.keys() & {name, *upper}:
        # A level is not cut to its rank if that takes a significant variance along this score.
        cut = f @ within[g] @ f - np.sum((f @ roots[g]) ** 2)
        error = np.sqrt(2 / levels[g].df) * _lacking(f, levels[g], roots, roots[g], ratios[g])
        if levels[g].shares and cut > _SIGNIFICANT * error:
            del edges[g]
    roots, ratios = positive_roots(within, levels, least | edges)
    for g, level in levels.items():
        if level.shares and (g == name or name in level.shares):
            # The excess risk of estimating a covariance of k + 1 values, after Efron and Morris
            # (1972): k directions, and what correlated replicates share.
            sensitivity = (f @ roots[g]) ** 2 / ratios[g]
            extra += 2 * (len(S) + 2) / level.df * np.sum(sensitivity / (1 + ratios[g]))
            # Chance correlations with a direction that the level lacks go unnoticed.
            extra += len(sensitivity) / level.df * _lacking(f, level, roots, roots[g], ratios[g])
    K = {NOISE: np.eye(len(S))} | {g: root @ root.T for g, root in roots.items()}
    gain = np.linalg.solve(K[name] + unit_error(levels[name], roots, len(S)), K[name] @ f)
    for g, share in levels[name].effect_errors.items():
        extra += share * float(gain @ K[g] @ gain)
    return Target(S, priors_of(roots, levels, f[None]), float(extra), np.zeros(1))


def _lacking(
    f: Array, level: HasMeanSquare, roots: Mapping[str, Array], root: Array, ratios: Array
) -> float:
    """The error variance of a unit's mean along `f`, in the directions that its level lacks."""
    return float(f @ unit_error(level, roots, len(f)) @ f - np.sum((f @ root) ** 2 / ratios))


def priors_of(
    roots: Mapping[str, Array], levels: Mapping[str, HasMeanSquare], functionals: Array
) -> dict[str, Prior]:
    """Partners share their white coordinates, so theirs are not rotated."""
    return {
        g: (Prior if len(level.products) > 1 else prior_of)(roots[g], functionals @ roots[g])
        for g, level in levels.items()
    }


def positive_roots(
    covariances: Mapping[Any, Array],
    levels: Mapping[str, HasMeanSquare],
    least: Mapping[str, float] | None = None,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """A root of each covariance, made positive in the metric of the error of its mean curves.

    Also gives the ratio of variance to error for each column. Ratios up to `least` are dropped.
    The roots of partners are the rows of one root of their joint covariance.
    """
    roots: dict[str, Array] = {}
    ratios = {}
    for name in sorted(levels, key=lambda name: len(levels[name].shares)):
        if name in roots:
            continue
        group = [g for g in levels if g in levels[name].products]
        K = np.block([[covariances[g if g == h else (g, h)] for h in group] for g in group])
        error = _joint_error(group, levels, roots, len(covariances[name]))
        values, vectors = eigh(K, error)
        kept = values > min((least or {}).get(g, 0.0) for g in group)
        root = error @ vectors[:, kept] * np.sqrt(values[kept])
        for g, part in zip(group, np.vsplit(root, len(group)), strict=True):
            roots[g], ratios[g] = part, values[kept]
    return roots, ratios


def _joint_error(
    group: list[str], levels: Mapping[str, HasMeanSquare], roots: Mapping[str, Array], size: int
) -> Array:
    """The errors of a unit's intercept and slopes are correlated, as those of a regression are."""
    error = block_diag(*(unit_error(levels[g], roots, size) for g in group))
    if len(group) == 1:
        return error
    inverse = np.linalg.inv([[levels[g].products[h] for h in group] for g in group])
    scale = np.sqrt([levels[g].noise_share for g in group] / np.diag(inverse))
    between = (inverse - np.diag(np.diag(inverse))) * np.outer(scale, scale)
    lowest = roots[list(levels)[-1]]
    return error + np.kron(between, np.eye(size) + lowest @ lowest.T)


def unit_error(level: HasMeanSquare, roots: Mapping[str, Array], size: int) -> Array:
    """What the noise and the lower levels add to the covariance of a unit's mean curve."""
    error = level.noise_share * np.eye(size)
    for lower, share in level.shares.items():
        error += share * roots[lower] @ roots[lower].T
    return error


class Marginalization:
    """Reduces the likelihood of curves in q coordinates to one in a few directions.

    A whole curve is projected. For one with gaps the projections are predicted from its values,
    under the `total` covariance of a curve's signal, and the error of that counts as noise.
    """

    def __init__(self, data: Gaussian, total: Array) -> None:
        identity = np.eye(len(total))
        self._data, self._total = data, total + identity
        self._whole = (data.matrices == identity).all(axis=(1, 2))
        self._partial = data.matrices.any(axis=(1, 2)) & ~self._whole
        if self._partial.any():
            inverse = np.linalg.inv(identity + data.matrices @ total)
            self._weighted = multiply(inverse, data.kind, data.vectors)
            self._precision = (inverse @ data.matrices)[self._partial]

    def onto(self, S: Array) -> Gaussian:
        data, identity = self._data, np.eye(len(S))
        vectors, matrices = data.vectors @ S.T, self._whole[:, None, None] * identity
        if self._partial.any():
            G = S @ self._total
            inverse, explained = np.linalg.inv(G @ S.T), G @ self._precision @ G.T
            gain = np.zeros_like(matrices)
            gain[self._partial] = inverse @ np.linalg.inv(
                identity + explained @ (inverse @ inverse - inverse)
            )
            precision = gain[self._partial] @ explained @ inverse
            matrices[self._partial] = (precision + precision.mT) / 2
            rows = self._partial[data.kind]
            vectors[rows] = multiply(gain, data.kind[rows], self._weighted[rows] @ G.T)
        return Gaussian(vectors, matrices, data.kind)
