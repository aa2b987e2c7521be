"""How far `K v` is from its expectation, for a unit vector v near a component.

With T the covariance of the mean curves of the level's units and nu their degrees of freedom, the
error has a covariance of about `(v'Tv) T / nu`. It is large along the other leading eigenvectors of
T, the nuisance directions, where it comes from sample correlations between scores.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._base.eigen import leading_eigenpairs
from ..._base.spikes import missing_data_edge
from ..task import LevelData
from .constants import EDGE, LEAST_NOISE, MOST_DIRECTIONS


@dataclass(frozen=True, eq=False)
class SamplingError:
    """The error's covariance is `scale` times `residual`, plus the nuisance directions' part."""

    directions: Array  # Orthonormal rows, orthogonal to v and to the earlier components.
    variances: Array  # Of the curves along each direction.
    residual: Array  # T, with the variance of the noise in place of theirs.
    noise: float  # The mean variance in the remaining directions.
    scale: float


def total_covariance(data: LevelData) -> Array:
    """T: the level's covariance, plus the part of the lower levels in its units' mean curves."""
    return data.covariance if data.interference is None else data.covariance + data.interference


def sampling_error(data: LevelData, deflate: Array, v: Array, variance: float) -> SamplingError:
    """The error of `K v`, where `variance` is `v'Kv` and `deflate` has the earlier components."""
    T, known, least = total_covariance(data), np.vstack([deflate, v]), LEAST_NOISE * variance
    missing = _variance_in_gaps(data, T)
    variances, directions, noise = _strong_directions(
        T, known, data.n_curves, least, bool(missing.any())
    )

    fitted = np.vstack([known, directions])
    along = fitted @ T
    half = along - (along @ fitted.T + noise * np.eye(len(fitted))) @ fitted / 2
    residual = T - np.vstack([fitted, half]).T @ np.vstack([half, fitted])
    residual[np.diag_indices_from(T)] += least
    # Every direction that was fitted to the curves has used up one of them.
    scale = max(float(v @ T @ v), variance) / max(data.n_curves - len(fitted), data.n_curves / 2)

    if missing.any():
        # Where points are missing, each entry of the covariance rests on fewer curves.
        factors = 1 + np.minimum(missing / np.maximum(residual.diagonal(), least), 1)
        residual *= np.outer(factors, factors)
        noise *= np.mean(factors**2)
    elif data.sample is None and len(data.subsamples) > 1:
        # The formula misses most of the error of a smoothed covariance, so add that of subsamples.
        deviations = np.array([K @ v for K in data.subsamples])
        deviations -= deviations.mean(axis=0)
        deviations -= (deviations @ fitted.T) @ fitted
        residual += deviations.T @ deviations / (scale * len(deviations) * (len(deviations) - 1))
        noise = max(noise, np.trace(residual) / len(T))
    return SamplingError(directions, variances, residual, float(noise), float(scale))


def _variance_in_gaps(data: LevelData, T: Array) -> Array:
    """The diagonal of T less the mean square of the curves, which is 0 if they are complete."""
    if data.sample is None:
        return np.zeros(len(T))
    rows, weights = data.sample.rows, np.maximum(data.sample.weights, 0)
    missing = T.diagonal() - np.einsum("i,ij,ij->j", weights, rows, rows)
    return np.where(missing > 1e-6 * T.diagonal().max(), missing, 0)


def _strong_directions(
    T: Array, known: Array, n_curves: float, least: float, gaps: bool
) -> tuple[Array, Array, float]:
    """The eigenpairs of T orthogonal to `known` and above the noise, and the mean of the rest."""
    dimension = len(T) - len(known)
    count, rest = min(MOST_DIRECTIONS, dimension // 2), np.trace(T) - np.vdot(known @ T, known)
    if count < 1:
        return np.zeros(0), known[:0], max(rest, least)
    values, vectors = leading_eigenpairs(T, count, known)
    noise = np.maximum((rest - np.cumsum([0, *values])) / (dimension - np.arange(count + 1)), least)
    edges = EDGE * (1 + np.sqrt(dimension / n_curves)) ** 2 * noise[1:]
    if gaps:
        edges = np.maximum(edges, missing_data_edge(T, noise[0]))
    strong = int(np.cumprod(values > edges).sum())
    return values[:strong], vectors[:strong], noise[strong]
