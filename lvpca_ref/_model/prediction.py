"""Use a fitted model: scores from curves, curves from scores, components at other times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from .._base.arrays import Array
from .._base.checks import first_few, real_array
from .._base.eigen import leading_eigenpairs
from .._base.spikes import mirrored_edge
from .._data.curves import Curves
from .._data.grid import block_slices
from .._scores.scores import predict_scores

if TYPE_CHECKING:
    from .estimator import LVPCA

# The shapes and the variances of the subject level, then of the replicate level.
Bases = list[tuple[Array, Array]]
_MOST_DIRECTIONS = 40


def scores_of(model: LVPCA, Y: ArrayLike | Curves) -> Array:
    return _scores(model, _in_model_order(model, Y)[0], _components(model))


def curves_of(model: LVPCA, scores: ArrayLike, bases: Bases | None = None) -> Array:
    """The `(N, J, n)` curves of the rows of `transform`."""
    (phi_z, _), (phi_w, _) = bases or _components(model)
    J, xi = len(model.replicates_), real_array(scores, "scores")
    width = len(phi_z) + J * len(phi_w)
    if xi.ndim != 2 or xi.shape[1] != width:
        raise ValueError(f"scores must have shape (N, {width}), as from transform; got {xi.shape}.")
    subject = xi[:, None, : len(phi_z)] @ phi_z
    replicate = xi[:, len(phi_z) :].reshape(len(xi), J, len(phi_w)) @ phi_w
    return model.mean_ + model.replicate_effects_ + subject + replicate


def by_variate(model: LVPCA, values: Array) -> Array:
    if len({len(grid) for grid in model.times_}) > 1:
        return values
    return values.reshape(*values.shape[:2], len(model.times_), len(model.times_[0]))


def fitted_like(model: LVPCA, Y: ArrayLike | Curves, keep_observed: bool) -> Array | Curves:
    values, where = _in_model_order(model, Y)
    bases = _all_signal(model) if keep_observed else _components(model)
    fitted = curves_of(model, _scores(model, values, bases), bases)
    if keep_observed:
        fitted = np.where(np.isnan(values), fitted, values)
    if isinstance(Y, Curves):
        return Y.with_values(fitted[where])
    return fitted.reshape(np.shape(Y))


def interpolate(components: Array, grids: Sequence[Array], times: ArrayLike) -> Array:
    at = np.atleast_1d(real_array(times, "times"))
    if at.ndim != 1:
        raise ValueError(f"times must be a list of times; got shape {at.shape}.")
    result = np.full((len(components), len(grids), len(at)), np.nan)
    for m, block in enumerate(block_slices([len(grid) for grid in grids])):
        grid, values = grids[m], components[:, block]
        slack = 1e-9 * np.ptp(grid)
        inside = (at >= grid[0] - slack) & (at <= grid[-1] + slack)
        if len(grid) > 1 and len(components):
            values = PchipInterpolator(grid, values, axis=1)(at[inside].clip(grid[0], grid[-1]))
        result[:, m, inside] = values if len(components) else 0
    return result


def _components(model: LVPCA) -> Bases:
    nothing = (np.zeros((0, len(model.mean_))), np.zeros(0))
    levels = (model.subject_, model.replicate_)
    return [(level.components, level.eigenvalues) if level else nothing for level in levels]


def _all_signal(model: LVPCA) -> Bases:
    """Every direction of each level that stands above the noise, kept as a component or not."""
    noise, c, n = model.noise_variance_, model.c_, len(model.mean_)
    N, curves = len(model.observed_), int(model.observed_.sum())
    # For each level: its nugget, the noise in the curves behind it, and how many those are.
    noises = {
        "subject": (noise * (1 - 1 / c) if model.replicate_ else noise, noise * N / curves, N),
        "replicate": (noise / c, noise / c, max(curves - N, 1)),
    }
    bases = _components(model)
    for index, level in enumerate(model.levels_.values()):
        nugget, white, count = noises[level.name]
        values, vectors = leading_eigenpairs(level.covariance, _MOST_DIRECTIONS)
        edge = nugget + white * ((1 + np.sqrt(n / count)) ** 2 - 1)
        if model.missing_["points"]:
            edge = max(edge, mirrored_edge(level.covariance, nugget))
        strong = values > edge
        bases[index] = (vectors[strong], values[strong] - nugget)
    return bases


def _scores(model: LVPCA, values: Array, bases: Bases) -> Array:
    subject, replicate = bases
    residuals = values - (model.mean_ + model.replicate_effects_)
    scores = predict_scores(residuals, *subject, *replicate, model.rho_, model.noise_variance_)
    return np.hstack([scores.subject, scores.replicate.reshape(len(values), -1)])


def _in_model_order(model: LVPCA, Y: ArrayLike | Curves) -> tuple[Array, tuple]:
    """The values as `(N, J, n)`, and the index that takes them back to the order of `Y`.

    `Curves` are matched by label and by time, and what they lack counts as missing.
    """
    J, n = model.replicate_effects_.shape
    if not isinstance(Y, Curves):
        values = real_array(Y, "The data", allow_nan=True)
        expected = by_variate(model, np.empty((1, J, n))).shape[1:]
        if values.shape[1:] not in (expected, (J, n)) or not len(values):
            raise ValueError(
                f"The data have shape {values.shape}, but the model was fitted on "
                f"(N, {', '.join(map(str, expected))})."
            )
        return values.reshape(len(values), J, n), ()

    replicates = _positions(Y.replicates, model.replicates_, "replicate")
    starts = np.cumsum([0, *map(len, model.times_)])
    points = [
        starts[m] + _time_positions(grid, model.times_[m], model.variates_[m])
        for m, grid in zip(_positions(Y.variates, model.variates_, "variate"), Y.times, strict=True)
    ]
    where = (slice(None), np.array(replicates)[:, None], np.concatenate(points))
    values = np.full((len(Y.values), J, n), np.nan)
    values[where] = Y.values
    return values, where


def _positions(labels: Sequence[str], known: Sequence[str], name: str) -> list[int]:
    if unknown := [repr(label) for label in labels if label not in known]:
        raise ValueError(
            f"The model has no {name} {first_few(unknown)}. It was fitted on "
            f"{first_few([repr(label) for label in known], limit=8)}."
        )
    return [known.index(label) for label in labels]


def _time_positions(times: Array, grid: Array, variate: str) -> np.ndarray:
    nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, times)
    slack = 1e-6 * (np.diff(grid).min() if len(grid) > 1 else abs(grid[0]))
    off = np.abs(grid[nearest] - times) > slack
    off[1:] |= np.diff(nearest) == 0
    if off.any():
        raise ValueError(
            f"Variate {variate!r} has the time {times[off][0]:g}, which is not on the grid that "
            "the model was fitted on. Bring the new curves onto `model.times_`."
        )
    return nearest
