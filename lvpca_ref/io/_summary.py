"""A fit in brief, as plain values that strict JSON can hold."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__

if TYPE_CHECKING:
    from .._model.estimator import LVPCA
    from .._model.level import Level

_CERTIFICATE = ("objective", "upper_bound", "gap", "converged", "rank", "n_iter")


def has_rho(model: LVPCA) -> bool:
    """Whether there is a correlation to show. Under `levels` there is none unless asked for."""
    asked = model.levels is None or model.correlation_.source != "independent"
    return len(model.replicates_) > 1 and asked


def summarize(model: LVPCA, origin: Mapping[str, Any] | None) -> dict[str, Any]:
    """The content of summary.json."""
    incomplete = any(share > 0 for share in model.missing_.values())
    solutions = [one for level in model.levels_.values() for one in level.solutions]
    settings = model.get_params(deep=False)
    for name in ("n_jobs", "verbose"):  # They change no result, so they change no file.
        del settings[name]
    return _plain(
        {
            "lvpca_version": __version__,
            "input": origin,
            "n_subjects": len(model.subjects_),
            "n_replicates": len(model.replicates_),
            "n_observed": model.observed_.sum(),
            "replicates": model.replicates_,
            "points": dict(zip(model.variates_, map(len, model.times_), strict=True)),
            "missing": {
                **model.missing_,
                "assumption": "missing at random" if incomplete else None,
            },
            "all_certified": all(one.converged for one in solutions),
            "levels": {name: _level(level) for name, level in model.levels_.items()},
            "variance_shares": model.variance_shares_,
            "noise_variance": model.noise_variance_,
            "rho_source": model.correlation_.source,
            "rho": model.rho_,
            "c": model.c_,
            "settings": settings,
            "notes": model.notes_,
        }
    )


def _level(level: Level) -> dict[str, Any]:
    return {
        "n_units": level.observed.sum(),
        "total_variance": level.total_variance,
        "stopped": level.stopped,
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
