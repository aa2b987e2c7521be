"""Run the steps of a fit in order: centre, rho, moments, each level's components, scores."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from numbers import Integral, Real
from threading import Lock
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

from lvpca_solvers import check_size

from .._base.arrays import Array
from .._base.checks import check_count
from .._base.notices import collect_notes, notify
from .._base.settings import LEVELS, PENALTIES, by_label, read_request
from .._components.extraction import Decomposition, decompose
from .._components.geometry import Geometry
from .._data.curves import Curves
from .._mean.centring import centre
from .._scores.scores import predict_scores
from .covariances import Estimates, recipe_for, split_subjects
from .level import Level

Progress = Callable[[float, str], None]


def fit_curves(curves: Curves, params: Mapping[str, Any], progress: Progress) -> dict[str, Any]:
    """The fitted attributes of an `LVPCA` with these parameters."""
    # One BLAS thread, always: workers then never oversubscribe, and n_jobs cannot change a digit.
    with _thread_pools().limit(limits=1, user_api="blas"), collect_notes() as notes:
        fitted = _fit(curves, params, progress)
    return {**fitted, "notes_": (*notes, *fitted["notes_"])}


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _fit(curves: Curves, params: Mapping[str, Any], progress: Progress) -> dict[str, Any]:
    _, J, n = curves.values.shape
    check_size(n, params["solver"], params["max_points"])
    workers, n_folds = _workers(params["n_jobs"]), check_count(params["n_folds"], "n_folds", 2)
    if not isinstance(params["tol"], Real) or not 0 < float(params["tol"]) < 1:
        raise ValueError(f"tol must lie between 0 and 1, such as 1e-6; got {params['tol']!r}.")
    recipe = recipe_for(params["recipe"], params["sampling"])
    params = {**params, "fve": recipe.fve if params["fve"] is None else params["fve"]}
    requests = {name: read_request(params, name, n) for name in LEVELS[: min(J, 2)]}
    weights = by_label(params["variate_weights"], curves.variates, "variate_weights")
    geometry = Geometry(
        curves.times,
        params["roughness"],
        weights,
        params["point_weights"],
        params["penalty"],
        params["periodic"],
    )

    progress(0.0, "covariances")
    centred = centre(curves, params["replicate_means"], params["sampling"])
    folds = []
    if any(request.needs_folds for request in requests.values()):
        folds = split_subjects(centred, n_folds, params["random_state"])
    estimates = Estimates.of(centred, params["rho"], params["delta"], recipe)

    done, lock = dict.fromkeys(requests, 0.0), Lock()

    def decompose_level(name: str) -> Decomposition:
        def report(fraction: float, text: str) -> None:
            with lock:
                done[name] = fraction
                progress(sum(done.values()) / len(done), text)

        data = estimates.level(name, geometry, folds if requests[name].needs_folds else [])
        share = max(workers // len(requests), 1)
        data = replace(data, solver=params["solver"], tol=params["tol"], n_jobs=share)
        return decompose(data, requests[name], recipe.choose, recipe.explained, report)

    parallel = Parallel(min(workers, len(requests)), backend="threading")
    found = dict(zip(requests, parallel(map(delayed(decompose_level), requests)), strict=True))
    for level in found.values():
        for message in level.warnings:
            notify(message)
    return _assemble(estimates, geometry, found)


def _workers(n_jobs: Any) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a positive count, or -1 for all; got {n_jobs!r}.")
    return effective_n_jobs(n_jobs)


def _assemble(
    estimates: Estimates, geometry: Geometry, found: dict[str, Decomposition]
) -> dict[str, Any]:
    centred, K, n = estimates.centred, estimates.covariances, geometry.n
    lowest = list(found.values())[-1].choices
    noise = estimates.noise
    if lowest:
        noise = estimates.recipe.noise(noise, K, lowest[0].gamma, geometry)

    parts = [found.get(name, Decomposition(np.zeros((0, n)))) for name in LEVELS]
    phi = {name: geometry.to_curves(part.vectors) for name, part in zip(LEVELS, parts, strict=True)}
    theta = {name: np.array(part.variances) / n for name, part in zip(LEVELS, parts, strict=True)}
    z, w = LEVELS
    scores = predict_scores(centred.residuals, phi[z], theta[z], phi[w], theta[w], K.rho, noise)

    observed = centred.curves.observed
    present = {"subject": observed.any(axis=1), "replicate": observed}
    levels: dict[str, Level | None] = dict.fromkeys(LEVELS)
    for name, part in found.items():
        used: dict[str, Array] = {
            key: np.array([getattr(choice, key) for choice in part.choices], dtype=float)
            for key in PENALTIES
        }
        levels[name] = Level(
            name=name,
            components=phi[name],
            eigenvalues=theta[name],
            fve=part.fve,
            total_variance=part.total / n,
            scores=getattr(scores, name),
            score_errors=getattr(scores, f"{name}_errors"),
            score_variances=getattr(scores, name)[present[name]].var(axis=0, ddof=1),
            covariance=getattr(K, name),
            refitted=np.array([choice.refitted for choice in part.choices], dtype=bool),
            problems=tuple(choice.problem for choice in part.choices),
            solutions=tuple(part.solutions),
            tuning=tuple(curve for choice in part.choices for curve in choice.curves),
            **used,
        )
    return {
        "subjects_": centred.curves.subjects,
        "replicates_": centred.curves.replicates,
        "variates_": centred.curves.variates,
        "times_": centred.curves.times,
        "weights_": geometry.weights,
        "observed_": observed,
        "missing_": {
            "replicates": float(np.mean(~observed)),
            "points": float(np.mean(~centred.seen[observed])),
        },
        "mean_": centred.mean,
        "replicate_effects_": centred.replicate_effects,
        "correlation_": estimates.correlation,
        "rho_": K.rho,
        "c_": K.c,
        "noise_variance_": noise,
        "subject_": levels["subject"],
        "replicate_": levels["replicate"],
        "notes_": _certificate_notes(found),
    }


def _certificate_notes(found: dict[str, Decomposition]) -> list[str]:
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
