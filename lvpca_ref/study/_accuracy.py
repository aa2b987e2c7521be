"""How well a fitted model's scores, noise, imputed values and notes describe a `Truth`."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._model.estimator import LVPCA
from .truths import Truth

# A truth may have a hundred eigenfunctions. Only the first three of each level are compared.
COMPARED = 3

Measures = Iterator[tuple[str, Any]]


def against_curves(model: LVPCA, truth: Truth) -> Measures:
    Y = truth.Y.reshape(*truth.Y.shape[:2], -1)
    residuals = Y - np.nanmean(Y, axis=0)
    means = np.ma.masked_invalid(residuals).mean(axis=1).filled(0)
    yield from _scores(model, "subject", truth.subject_curves, means)
    if "replicate" in model.levels_:
        deviations = np.nan_to_num(residuals - means[:, None])
        yield from _scores(model, "replicate", truth.replicate_curves, deviations)

    ratios = model.noise_variances_ / truth.noise_variances
    yield from {"noise_low": ratios.min(), "noise_high": ratios.max()}.items()
    yield "noise_within", np.mean(np.abs(ratios - 1) <= 0.2)

    if (absent := np.isnan(Y)).any():
        complete = truth.complete.reshape(Y.shape)
        imputed = model.impute(truth.Y).reshape(Y.shape)
        for name, fill in (("impute", imputed), ("mean", np.nanmean(Y, axis=0) + means[:, None])):
            yield f"{name}_error", np.sqrt(np.mean((fill - complete)[absent] ** 2))

    named = named_subjects(model)
    outliers = {model.subjects_[truth.contaminated[0]]} if truth.contaminated else set()
    yield "wrongly_named", bool(named - outliers)
    if outliers:
        yield "rightly_named", outliers <= named


def named_subjects(model: LVPCA) -> set[str]:
    """The labels that follow the word "subject" in a note."""
    found = re.findall(r"\bsubjects? ['\"]?(\w+)", " ".join(model.notes_), flags=re.IGNORECASE)
    return set(found) & set(model.subjects_)


def _scores(model: LVPCA, name: str, curves: Array, plain: Array) -> Measures:
    """Means over the components. The baseline projects `plain`, a simple estimate of `curves`.

    A score predicts the mean of the fitted component times the unit's own curve, less the sample's
    mean curve. The model has a mean for each replicate, so that is taken for each replicate too.
    """
    level, letter = model.levels_[name], {"subject": "z", "replicate": "w"}[name]
    if not len(level.components) or not curves.any():
        return
    along = level.components[:COMPARED].T / curves.shape[-1]
    target = (curves - curves.mean(axis=0)) @ along
    units = tuple(range(target.ndim - 1))
    scores, errors = level.scores[..., :COMPARED], level.score_errors[..., :COMPARED]
    for measure, guess in (("score_error", scores), ("projection_error", plain @ along)):
        squares = np.mean((guess - target) ** 2, axis=units)
        yield f"{measure}_{letter}", np.mean(np.sqrt(squares / target.var(axis=units)))
    yield f"coverage_{letter}", np.mean(np.abs(scores - target) <= 1.96 * errors)
