"""Recover how a model was fitted, and make sure that the curves are the ones it was fitted on."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._data.arrangement import arrange
from ..._data.curves import Curves, as_curves
from ..._data.design import Design
from ..._model.estimator import LVPCA
from ..._model.fit import VERSION
from ..._model.settings import Settings
from .refit import Refit


def settings_of(model: LVPCA) -> Settings:
    """Those of the fit, for one worker. Code that its file lacked is taken from the estimator."""
    if not isinstance(model, LVPCA) or not hasattr(model, "subject_"):
        raise ValueError("bootstrap needs a fitted LVPCA. Call model.fit(curves) first.")
    settings = dict(vars(model._settings))
    for name in settings:
        if _is_lost(settings[name]):
            settings[name] = getattr(model, name)
        if _is_lost(settings[name]):
            raise ValueError(
                f"The model's {name} is code of your own, which its file does not hold. Put it "
                f"back with model.set_params({name}=...)."
            )
    seed = 0 if settings["random_state"] is None else deepcopy(settings["random_state"])
    return Settings.of(settings | {"n_jobs": 1, "random_state": seed})


def _is_lost(setting: object) -> bool:
    return isinstance(setting, str) and setting.startswith("<not saved")


def own_curves(model: LVPCA, Y: ArrayLike | Curves) -> tuple[Curves, Design]:
    """The curves as the fit arranged them. A plain array takes the model's labels and times."""
    try:
        if not isinstance(Y, Curves) and not hasattr(Y, "columns") and model._settings.two_level:
            Y = Curves(Y, model.subjects_, model.replicates_, model.variates_, model.times_)
        curves, design = arrange(as_curves(Y), model._settings.levels)
    except ValueError as error:
        raise _mismatch_error(str(error).rstrip(".")) from None
    same = {
        "variates": curves.variates == model.variates_,
        "times": len(curves.times) == len(model.times_)
        and all(map(np.array_equal, curves.times, model.times_)),
        "subjects": sorted(curves.subjects) == sorted(model.subjects_),
        "replicates": curves.replicates == model.replicates_,
        "numbers of curves": curves.observed.sum() == model.observed_.sum(),
        "levels": {level.name for level in design.levels} == set(model.levels_),
    }
    if other := next((name for name, equal in same.items() if not equal), None):
        raise _mismatch_error(f"Their {other} differ")
    return curves, design


def check_mean(model: LVPCA, mean: Array, curves: Curves) -> None:
    size = max(np.nanmax(curves.values), -np.nanmin(curves.values))
    if np.abs(mean - model.mean_).max() > 1e-8 * size:
        raise _mismatch_error("Their mean differs")


def check_refit(model: LVPCA, whole: Refit, curves: Curves) -> list[str]:
    """A refit of all the curves must give the model again. Returns warnings."""
    check_mean(model, whole.mean, curves)
    agree = [
        _close(refit.eigenvalues, model.levels_[name].eigenvalues)
        for name, refit in whole.levels.items()
    ]
    if agree and all(agree):
        return []
    if agree and model._first_version < VERSION:
        return [
            "The model is from an earlier release, whose components differ from those of a new "
            "fit. The halves are fitted by this release, so the bands are too wide. Fit again."
        ]
    # Folds from an unknown seed give other components, but the same moments.
    moments_only = not agree or not isinstance(model._settings.random_state, Integral)
    if moments_only and (model._first_version < VERSION or _same_traces(whole.traces, model)):
        return []
    raise _mismatch_error("They give another fit")


def _close(first: ArrayLike, second: ArrayLike) -> bool:
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-3, atol=0)


def _same_traces(found: Mapping[str, float], model: LVPCA) -> bool:
    own = np.array([np.trace(model.levels_[name].sought_covariance) for name in found])
    return bool(np.abs(own - list(found.values())).max() < 1e-6 * np.abs(own).sum())


def _mismatch_error(reason: str) -> ValueError:
    return ValueError(
        f"These are not the curves that the model was fitted on. {reason}. Pass the same curves, "
        "prepared in the same way, or fit the model again."
    )
