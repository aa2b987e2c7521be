"""The summary of a fit, as plain values that strict JSON can hold."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from ._effects import effects_summary

if TYPE_CHECKING:
    from .._inference.resampling import Bootstrap
    from .._model.estimator import LVPCA
    from .._model.level import Level
    from ._zeros import Localized

_CERTIFICATE = ("objective", "upper_bound", "gap", "converged", "rank", "n_iter")
_UNEVEN = 1.5  # Noise is reported as uneven above this ratio of its largest to smallest variance.


def has_rho(model: LVPCA) -> bool:
    """Whether there is a correlation to show. Under `levels` there is none unless asked for."""
    asked = model._settings.levels is None or model.correlation_.source != "independent"
    return len(model.replicates_) > 1 and asked


def summarize(
    model: LVPCA,
    origin: Mapping[str, Any] | None,
    bootstrap: Bootstrap | None,
    localized: Localized | None,
) -> dict[str, Any]:
    """The content of summary.json."""
    incomplete = any(share > 0 for share in model.missing_.values())
    solutions = [one for level in model.levels_.values() for one in level.solutions]
    settings, noise = dict(vars(model._settings)), model.noise_variances_
    for name in ("n_jobs", "verbose"):  # The files must not depend on these.
        del settings[name]
    summary = {
        "lvpca_version": __version__,
        "input": origin,
        "n_subjects": len(model.subjects_) or None,
        "n_replicates": len(model.replicates_) or None,
        "n_observed": model.observed_.sum(),
        "replicates": model.replicates_,
        "points": dict(zip(model.variates_, map(len, model.times_), strict=True)),
        "time_unit": model.time_unit_,
        "value_unit": model.value_unit_,
        "missing": {**model.missing_, "assumption": "missing at random" if incomplete else None},
        **effects_summary(model),
        "resolution": {
            "reduced": model.resolution_.reduced,
            "points": dict(zip(model.variates_, model.resolution_.points, strict=True)),
            "description": model.resolution_.description,
        },
        "all_certified": all(one.converged for one in solutions),
        "certificates_cover": _certificates_cover(model),
        "variance_shares": model.variance_shares_,
        "levels": {name: _level(level) for name, level in model.levels_.items()},
        "localized": localized and localized.summary(),
        "noise_variance": model.noise_variance_,
        "noise_variance_range": [noise.min(), noise.max()],
        "noise_is_uneven": noise.max() > _UNEVEN * noise.min(),
        "rho_source": model.correlation_.source,
        "rho": model.rho_ if model._settings.levels is None or has_rho(model) else None,
        "c": model.c_,
        "bootstrap": None,
        "settings": settings,
        "notes": model.notes_,
    }
    if bootstrap is not None:
        _add_intervals(summary, model, bootstrap)
    return _plain(summary)


def _certificates_cover(model: LVPCA) -> str:
    refitted = np.concatenate([level.refitted for level in model.levels_.values()])
    penalized = "the penalized problem at the gamma, alpha and lam shown"
    if not refitted.any():
        return f"Each certificate is for {penalized}." if refitted.size else ""
    return (
        ("Every component is a refit: its" if refitted.all() else "For a refit, the")
        + " certificate covers only an eigenproblem on a support that a heuristic chose. It covers "
        "neither that choice nor any removal of chance covariances from the matrix, and alpha and "
        "lam only served to propose the support."
        + ("" if refitted.all() else f" The other certificates are for {penalized}.")
        + ' The reference is recipe="paper" (--recipe paper), which certifies the penalized '
        "problem of the paper."
    )


def _level(level: Level) -> dict[str, Any]:
    return {
        "n_units": level.observed.sum(),
        "total_variance": level.total_variance,
        "explained": level.fve.sum(),
        "stopped": level.stopped,
        "share_of_zeros": np.mean(level.components == 0) if level.solutions else None,
        "variance_kept": level.variance_kept,
        "score_correlations": level.score_correlations,
        "components": [
            {
                "component": r + 1,
                "eigenvalue": level.eigenvalues[r],
                "fve": level.fve[r],
                "score_variance": level.score_variances[r],
                "share_of_zeros": np.mean(level.components[r] == 0),
                "gamma": level.gamma[r],
                "alpha": level.alpha[r],
                "lam": level.lam[r],
                "refitted": level.refitted[r],
                "certificate": {key: getattr(solution, key) for key in _CERTIFICATE},
            }
            for r, solution in enumerate(level.solutions)
        ],
    }


def _add_intervals(summary: dict[str, Any], model: LVPCA, bootstrap: Bootstrap) -> None:
    from ..plots._components import stable_zeros

    summary["bootstrap"] = {
        "n_resamples": bootstrap.n_resamples,
        "n_failed": bootstrap.n_failed,
        "confidence": bootstrap.confidence,
        "resampled": bootstrap.resampled,
        "variance_shares": bootstrap.variance_shares,
    }
    summary["notes"] = list(dict.fromkeys([*model.notes_, *bootstrap.notes]))
    for name, level in model.levels_.items():
        found, listed = bootstrap.levels[name], summary["levels"][name]
        listed["ties"] = [[r + 1 for r in tie] for tie in found.ties]
        stable = stable_zeros(level.components, found.selected) + 0 * found.selected  # Keeps NaN.
        for r, one in enumerate(listed["components"]):
            one["eigenvalue_interval"], one["fve_interval"] = found.eigenvalues[r], found.fve[r]
            one["agreement"], one["share_of_stable_zeros"] = found.agreement[r], stable[r].mean()
            one["span_agreement"], selected = found.span_agreement[r], found.variates_selected[r]
            one["variates_selected"] = dict(zip(model.variates_, selected, strict=True))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.size > 10_000:
        return f"array of shape {value.shape}"
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {type(value).__name__: _plain(dataclasses.asdict(value))}
    return getattr(value, "__name__", type(value).__name__)
