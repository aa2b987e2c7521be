"""Use a fitted model: scores from curves, curves from scores, components at other times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from .._base.arrays import Array, Mask
from .._base.checks import read_only_view, real_array
from .._base.eigen import leading_eigenpairs
from .._base.notices import notify
from .._base.spikes import missing_data_edge
from .._covariance.correlation import nearest_correlation
from .._data.curves import Curves
from .._data.design import Design
from .._data.grid import block_slices
from .._data.preparation import onto_grids
from .._mean.residuals import Residuals
from .._scores.models import truncated_model
from .._scores.predictor import Predictor, Projected
from .fit import Fit
from .level import LevelScores
from .new_curves import NewCurves, match

_MAX_DIRECTIONS = 40
_VALUES_PER_CHUNK = 200_000


def level_scores(
    fit: Fit, Y: ArrayLike | Curves, new_labels: bool
) -> tuple[NewCurves, dict[str, LevelScores]]:
    """The matched curves, and the scores of their units at each level."""
    if isinstance(Y, Curves) and fit._settings.sampling == "sparse":  # As in the fit.
        Y = onto_grids(Y, fit.variates_, fit.times_)
    new, predictor, design, curves = _project(fit, Y, _predictor(fit), new_labels)
    predicted = predictor.scores(curves, design)
    present, found = np.asarray(~np.isnan(new.values).all(axis=1)), {}
    for level, joined in zip(new.design.levels, design.levels, strict=True):
        units = joined.codes[np.unique(level.codes, return_index=True)[1]]
        scores, errors = (x[units] for x in predicted[level.name])
        found[level.name] = LevelScores.of(
            new.design, level, scores, errors, present, fit._settings.two_level
        )
    return new, found


def scores_of(fit: Fit, Y: ArrayLike | Curves) -> Array:
    """The rows of `transform`."""
    new, found = level_scores(fit, Y, new_labels=not fit._settings.two_level)
    if fit._settings.two_level:
        N = new.design.levels[0].size
        return np.hstack([x.scores.reshape(N, x.scores.size // N) for x in found.values()])
    return np.hstack([found[level.name].scores[level.codes] for level in new.design.levels])


def score_names(fit: Fit) -> list[str]:
    """The columns of `transform`."""
    prefixes = {name: [name] for name in fit.levels_}
    if fit._settings.two_level:
        prefixes["replicate"] = [f"replicate_{label}" for label in fit.replicates_]
    return [
        f"{prefix}_{r + 1}"
        for name, level in fit.levels_.items()
        for prefix in prefixes[name]
        for r in range(len(level.eigenvalues))
    ]


def curves_of(fit: Fit, scores: ArrayLike) -> Array:
    """The curves of the rows of `transform`, with the variates end to end."""
    xi, width = real_array(scores, "scores"), len(score_names(fit))
    if xi.ndim != 2 or xi.shape[1] != width:
        raise ValueError(f"scores must have shape (N, {width}), as from transform; got {xi.shape}.")
    phi = np.vstack([level.components for level in fit.levels_.values()])
    if not fit._settings.two_level:
        return fit.mean_ + xi * _mean_multiples(fit) @ phi
    R, J = len(fit.subject_.components), len(fit.replicates_)
    replicate = xi[:, R:].reshape(len(xi), J, len(phi) - R) @ phi[R:]
    return fit.mean_ + fit.replicate_effects_ + xi[:, None, :R] @ phi[:R] + replicate


def _mean_multiples(fit: Fit) -> Array:
    """For each column of the scores: 1, or for a slope the average of its covariate."""
    assert (known := fit._known) is not None
    curves = Curves.from_rows(np.zeros((len(known.table), 1, 1)), known.table)._replace(
        _roles=fit.roles_
    )
    design = Design.of_formula(curves, fit._settings.levels or "").in_order(list(fit.levels_))
    counts = [len(level.components) for level in fit.levels_.values()]
    return np.repeat([level.multiples.mean() for level in design.levels], counts)


def by_variate(fit: Fit, values: Array) -> Array:
    if len({len(grid) for grid in fit.times_}) > 1:
        return values
    return values.reshape(*values.shape[:-1], len(fit.times_), len(fit.times_[0]))


def reconstruct(fit: Fit, Y: ArrayLike | Curves) -> Array | Curves:
    new, found = level_scores(fit, Y, new_labels=True)
    scores = [
        found[g.name].scores.reshape(g.size, found[g.name].scores.shape[-1])[g.codes]
        * g.multiples[:, None]
        for g in new.design.levels
    ]
    phi = np.vstack([level.components for level in fit.levels_.values()])
    return _in_input_form(
        Y, new, np.hstack([new.regressors, *scores]) @ np.vstack([new.effects, phi])
    )


def impute(fit: Fit, Y: ArrayLike | Curves) -> Array | Curves:
    new, predictor, design, curves = _project(fit, Y, _predictor(fit, all_signal=True), True)
    values, largest = predictor.signal(curves, design, slice(len(new.values))), 0.0
    if fit.resolution_.varying is not None:
        values = fit.resolution_._padded(values)
    step = _VALUES_PER_CHUNK // values.shape[1] + 1
    for rows in (slice(start, start + step) for start in range(0, len(values), step)):
        gaps = np.isnan(new.values[rows])
        largest = max(largest, np.abs(values[rows][gaps]).max(initial=0))
        values[rows] = np.where(gaps, values[rows] + new.mean(rows), new.values[rows])
    if fit._predictor is None and largest > 6 * _largest_sd(fit):
        notify(
            "Some imputed values are over 6 standard deviations from the mean. The paper's "
            "predictor follows the observed values too closely when there is little noise. Fit "
            "with recipe='recommended' to fill these gaps."
        )
    return _in_input_form(Y, new, values)


def _largest_sd(fit: Fit) -> float:
    """The largest standard deviation of the curves at a point."""
    variances = [np.diag(level.sought_covariance) for level in fit.levels_.values()]
    return float(np.sqrt(np.sum(variances, axis=0).max()))


def interpolate(components: Array, grids: Sequence[Array], times: ArrayLike) -> Array:
    at = np.atleast_1d(real_array(times, "times"))
    if at.ndim != 1:
        raise ValueError(f"times must be a list of times; got shape {at.shape}.")
    result = np.full((len(components), len(grids), len(at)), np.nan)
    for m, block in enumerate(block_slices([len(grid) for grid in grids])):
        grid, values = grids[m], components[:, block]
        tolerance = 1e-9 * np.ptp(grid)
        inside = (at >= grid[0] - tolerance) & (at <= grid[-1] + tolerance)
        if len(grid) > 1 and len(components):
            values = PchipInterpolator(grid, values, axis=1)(at[inside].clip(grid[0], grid[-1]))
        result[:, m, inside] = values if len(components) else 0
    return result


def _in_input_form(Y: ArrayLike | Curves, new: NewCurves, values: Array) -> Array | Curves:
    if not all(map(np.array_equal, (new.rows, new.points), map(np.arange, values.shape))):
        values = values[np.ix_(new.rows, new.points)]
    if isinstance(Y, Curves):
        return Y.with_values(read_only_view(values.reshape(Y.values.shape)))
    return values.reshape(np.shape(Y))


def _project(
    fit: Fit, Y: ArrayLike | Curves, predictor: Predictor, new_labels: bool
) -> tuple[NewCurves, Predictor, Design, Projected]:
    """The design has the new curves first, and then those of the fit that can inform them."""
    if fit._truncation:
        notify(fit._truncation)
    new = match(fit, Y, predictor.covariance, new_labels)
    predictor = replace(predictor, covariance=new.covariance)
    design, at = new.design, _varying(fit)
    curves = predictor.project(Residuals(new.values[:, at], (new.regressors, new.effects[:, at])))
    if fit._known is not None:
        design, curves = fit._known.joined(design, curves)
    return new, predictor, design, curves


def _varying(fit: Fit) -> slice | Mask:
    """The points that a predictor reads."""
    return slice(None) if fit.resolution_.varying is None else fit.resolution_.varying


def _predictor(fit: Fit, all_signal: bool = False) -> Predictor:
    """The paper's predictor is not stored, since it follows from the components."""
    if fit._predictor is not None:
        return fit._predictor
    at = _varying(fit)
    kept = {
        name: (level.components[:, at], level.eigenvalues) for name, level in fit.levels_.items()
    }
    if all_signal and fit._settings.two_level and not fit.resolution_.reduced:
        kept = _all_signal(fit)
    scales, rho = fit.correlation_.scales, nearest_correlation(fit.rho_)
    return truncated_model(
        kept, fit.noise_variances_[at], rho if scales is None else rho * np.outer(scales, scales)
    )


def _all_signal(fit: Fit) -> dict[str, tuple[Array, Array]]:
    """Each level's eigenpairs above the Marchenko-Pastur edge, whether components or not."""
    noise, c, n = fit.noise_variance_, fit.c_, len(fit.mean_)
    N, curves = len(fit.observed_), int(fit.observed_.sum())
    # For each level: its nugget, the noise in the curves behind it, and how many those are.
    noises = {
        "subject": (noise * (1 - 1 / c) if fit.replicate_ else noise, noise * N / curves, N),
        "replicate": (noise / c, noise / c, max(curves - N, 1)),
    }
    found = {}
    for name, level in fit.levels_.items():
        nugget, white, count = noises[name]
        values, vectors = leading_eigenpairs(level.covariance, _MAX_DIRECTIONS)
        edge = nugget + white * ((1 + np.sqrt(n / count)) ** 2 - 1)
        if fit.missing_["points"]:
            edge = max(edge, missing_data_edge(level.covariance, nugget))
        found[name] = (vectors[values > edge], values[values > edge] - nugget)
    return found
