"""From each level's components to the attributes of a fitted model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.notices import notify
from .._base.settings import PENALTIES
from .._components.extraction import Decomposition
from .._covariance.correlation import covariance_for_scores
from .._covariance.noise import noise_for_weights
from .._covariance.slope_squares import variances_in_curves
from .._data.curves import Curves
from .._data.design import Design
from .._data.grid import quadrature_weights
from .._mean.effects import FittedMean
from .._mean.residuals import Residuals
from .._resolution.constant import constant_values
from .._resolution.covariance import LiftedCovariance
from .._resolution.scores import predictor_in_span
from .._scores.effect_errors import effect_error_shares
from .._scores.known import KnownCurves
from .._scores.models import FittedLevel, projected_model, truncated_model, truncation_warning
from .._scores.predictor import Predictor
from .components import Components
from .fit import VERSION, Fit
from .level import Level, LevelScores, score_correlations
from .settings import Settings

# The equations of the scores hold about this many numbers at most.
_MAX_ENTRIES = 30_000_000


def scored(settings: Settings, components: Components, noise: Array) -> Fit:
    """Score the curves, and gather all results. They are for the points that vary."""
    moments, found, grid = components.moments, components.found, components.grid
    centred, K, excess = moments.centred, moments.covariances, moments.noise - noise
    signal = {g: moments.signal[g] + f * excess for g, f in moments.nugget_factors.items()}
    signal |= moments.cross_signal
    design, curves, paper_scores = centred.design, centred.curves, settings.steps.scores == "paper"
    # Means are over all the time of the data, of which the constant points take their part.
    weights, n = grid._weights * grid._coverage, len(noise)
    covariance = covariance_for_scores(
        replace(moments.correlation, rho=K.rho), design.groups.max() + 1
    )
    of_effects = effect_error_shares(centred, covariance)
    fitted = {
        name: FittedLevel(
            found[name].vectors * np.sqrt(n) / np.sqrt(weights),
            np.array(found[name].variances) * grid._coverage / n,
            K.levels[name],
            moments.nugget_factors[name],
            *(square.df, of_effects[name], square.shares, square.noise_share),
            {other: K.cross[name, other] for other in square.level.partners},
            design.products(name),
        )
        for name, square in moments.mean_squares.items()
    }

    def projected_predictor(levels: Mapping[str, FittedLevel], noise: Array, w: Array) -> Predictor:
        limit = _max_directions(design, len(design.table) * centred.has_gaps)
        return projected_model(
            levels, noise, covariance, w * grid._coverage, centred.has_gaps, limit
        )

    if paper_scores:
        kept = {name: (level.components, level.eigenvalues) for name, level in fitted.items()}
        predictor = truncated_model(kept, noise, covariance)
    elif grid._binned:
        predictor = predictor_in_span(
            grid, fitted, noise_for_weights(noise, centred), projected_predictor
        )
    else:
        predictor = projected_predictor(fitted, noise_for_weights(noise, centred), grid._weights)
    projected = predictor.project(centred._matrix)
    predictor, predicted = predictor.fit_scores(projected, design, centred.has_replicate_means)

    levels = []
    for level in design.levels:
        name = level.name
        scores = LevelScores.of(
            design, level, *predicted[name], centred.present, settings.two_level
        )
        levels.append(_level(name, fitted[name], found[name], scores, grid._coverage / n, weights))
    if paper_scores:
        variances = {level.name: level.score_variances for level in levels}
        if warning := truncation_warning(fitted, variances, noise, moments.noise, weights):
            notify(warning)

    observed = centred.present.reshape(curves.values.shape[:-1])
    return Fit(
        subjects_=curves.subjects,
        replicates_=curves.replicates,
        variates_=curves.variates,
        roles_=dict(design.roles),
        times_=curves.times,
        time_unit_=curves.time_unit,
        value_unit_=curves.value_unit,
        weights_=weights,
        resolution_=grid,
        observed_=observed,
        missing_=_missing(centred.present, centred._matrix.counts),
        mean_=centred.mean,
        replicate_effects_=centred.replicate_effects,
        correlation_=moments.correlation,
        rho_=K.rho,
        c_=K.c,
        noise_variance_=float(noise.mean()),
        noise_variances_=noise,
        variance_shares_=variance_shares(variances_in_curves(design, signal), noise, weights),
        subject_=levels[0],
        replicate_=levels[-1] if len(levels) > 1 else None,
        notes_=tuple(_certificate_notes(found)),
        _between=tuple(levels[1:-1]),
        _fixed=FittedMean.of(centred, signal, noise, K.c, not paper_scores, grid.periodic),
        _predictor=None if paper_scores else predictor,
        _known=None if settings.two_level else KnownCurves(design.table, projected),
        _truncation=warning if paper_scores else None,
        _settings=settings,
        _first_version=VERSION,
    )


def with_constant_points(fit: Fit, curves: Curves) -> Fit:
    """Bring back the points that left, as constants without any variance."""
    if (grid := fit.resolution_).varying is None:
        return fit

    def whole(level: Level) -> Level:
        K: Any = vars(level)["covariance"]
        zeros = np.zeros(len(grid.starts))
        if not grid._binned:
            K = LiftedCovariance.of(grid, K, zeros, zeros)
        return replace(level, components=grid._padded(level.components), covariance=K)

    constants, noise = constant_values(curves, grid), grid._padded(fit.noise_variances_)
    return replace(
        fit,
        variates_=curves.variates,
        times_=curves.times,
        weights_=quadrature_weights(curves.times),
        missing_=_missing(curves.observed, Residuals(curves.rows).counts),
        mean_=grid._padded(fit.mean_) + constants,
        replicate_effects_=grid._padded(fit.replicate_effects_),
        noise_variance_=float(noise.mean()),
        noise_variances_=noise,
        subject_=whole(fit.subject_),
        replicate_=fit.replicate_ and whole(fit.replicate_),
        _between=tuple(map(whole, fit._between)),
        _fixed=fit._fixed.with_constants(grid._padded, constants, curves),
    )


def _missing(present: Mask, counts: Indices) -> dict[str, float]:
    points = 1 - counts.mean() / present.sum()
    return {"replicates": float(np.mean(~present)), "points": float(points)}


def variance_shares(signal: Mapping[str, Array], noise: Array, weights: Array) -> dict[str, float]:
    """From the variance of each level at each point. A negative total counts as 0."""
    totals = {name: max(float(variance @ weights), 0.0) for name, variance in signal.items()}
    totals["noise"] = float(noise @ weights)
    return {name: total / sum(totals.values()) for name, total in totals.items()}


def _max_directions(design: Design, partial_curves: int) -> int:
    """The dimension q that memory allows: a (q, q) matrix for each partial or crossed curve."""
    pairs = combinations(design.levels[:-1], 2)
    crossed = any(not (a.is_within(b) or b.is_within(a)) for a, b in pairs)
    count = 4 * len(design.table) if crossed else max(partial_curves, 1)
    if design.has_slopes:  # Each covariate gets a copy of the coordinates.
        count = max(count, len(design.table)) * len({g.covariate for g in design.levels}) ** 2
    return max(int(np.sqrt(_MAX_ENTRIES / count)), 6)


def _level(
    name: str,
    fitted: FittedLevel,
    part: Decomposition,
    scores: LevelScores,
    scale: float,
    weights: Array,
) -> Level:
    used: dict[str, Any] = {
        key: np.array([getattr(choice, key) for choice in part.choices], dtype=float)
        for key in PENALTIES
    }
    return Level(
        name=name,
        components=fitted.components,
        eigenvalues=fitted.eigenvalues,
        fve=part.fve,
        total_variance=part.total * scale,
        scores=scores.scores,
        score_errors=scores.errors,
        score_variances=scores.scores[scores.observed].var(axis=0, ddof=1),
        covariance=fitted.covariance,
        refitted=np.array([choice.refitted for choice in part.choices], dtype=bool),
        problems=tuple(choice.problem for choice in part.choices),
        solutions=tuple(part.solutions),
        tuning=tuple(curve for choice in part.choices for curve in choice.curves),
        units=scores.units,
        observed=scores.observed,
        stopped=part.stopped,
        variance_kept=part.variance_kept,
        score_correlations=score_correlations(fitted.components, weights, fitted.covariance),
        **used,
    )


def _certificate_notes(found: Mapping[str, Decomposition]) -> list[str]:
    notes = []
    for name, level in found.items():
        for r, solution in enumerate(level.solutions, start=1):
            if not solution.converged:
                notes.append(
                    f"The solve of {name} component {r} did not converge: "
                    f"its gap is {solution.gap:.2g}."
                )
            if solution.rank > 1:
                notes.append(
                    f"For {name} component {r} the relaxation is not tight (rank {solution.rank}): "
                    "the component is the leading eigenvector of the certified matrix."
                )
    return notes
