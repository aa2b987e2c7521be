"""Fit a study with the default recipe, and measure how far the fit is from the truth."""

import warnings
from dataclasses import dataclass

import numpy as np

from lvpca_ref import LVPCA
from lvpca_ref._base.arrays import Array

from .generator import Study

# A fit is far off beyond these limits.
MOST_WRONG_NOISE, LEAST_COVERAGE, LARGEST_ERROR = 0.1, 0.7, 0.9


@dataclass(frozen=True)
class Verdict:
    """The worst level counts. An error is relative to that of predicting zero.

    Attributes
    ----------
    failure : str
        The exception, if the fit crashed or refused.
    wrong_noise : float
        The share of the varying points whose noise variance is off by a factor of 2.
    coverage : float
        Of the 95% intervals of the scores.
    score_error, gap_error : float
        Of the scores, and of the random part of the filled values.
    notes : int
        How many warnings the fit gave.
    """

    failure: str = ""
    wrong_noise: float = 0.0
    coverage: float = 1.0
    score_error: float = 0.0
    gap_error: float = 0.0
    notes: int = 0

    @property
    def checks(self) -> dict[str, bool]:
        """Whether the fit passes each."""
        return {
            "crash or refusal": not self.failure,
            "noise": self.wrong_noise <= MOST_WRONG_NOISE,
            "coverage": self.coverage >= LEAST_COVERAGE,
            "scores": self.score_error <= LARGEST_ERROR,
            "filled gaps": self.gap_error <= LARGEST_ERROR,
        }

    @property
    def faults(self) -> list[str]:
        """Why the fit is far off; empty if it is not."""
        return [name for name, passed in self.checks.items() if not passed]


def judge(study: Study) -> Verdict:
    with warnings.catch_warnings(action="ignore"):
        try:
            model = LVPCA(**study.settings).fit(study.curves)
            filled = model.impute(study.curves).rows
        except Exception as error:  # Any failure is a finding.
            return Verdict(failure=f"{type(error).__name__}: {error}"[:120])
    ratios = model.noise_variances_[study.noise > 0] / study.noise[study.noise > 0]
    coverages, errors = [1.0], [0.0]
    for index, level in enumerate(model.levels_.values()):
        if R := len(level.components):
            observed = level.observed.ravel()
            truth = _centred_effects(study, index) @ (level.components * model.weights_).T
            truth = truth[observed] / len(model.weights_)
            misses = level.scores.reshape(-1, R)[observed] - truth
            half_widths = 1.96 * level.score_errors.reshape(-1, R)[observed]
            coverages.append(float(np.mean(np.abs(misses) <= half_widths)))
            errors.append(float(np.linalg.norm(misses) / np.linalg.norm(truth)))
    return Verdict(
        wrong_noise=float(np.mean(~((ratios > 0.5) & (ratios < 2)))),
        coverage=float(np.min(coverages)),
        score_error=float(np.max(errors)),
        gap_error=_gap_error(study, filled),
        notes=len(model.notes_),
    )


def _centred_effects(study: Study, index: int) -> Array:
    """A level's random curves less their mean: what its scores are about."""
    effects, rho = study.effects[index], study.design.rho
    if rho is None or index == 0:
        return effects - effects.mean(axis=0)
    by_subject = effects.reshape(-1, len(rho), effects.shape[1])
    return (by_subject - by_subject.mean(axis=0)).reshape(effects.shape)


def _gap_error(study: Study, filled: Array) -> float:
    gaps = np.isnan(study.curves.rows)
    pairs = zip(study.effects, study.units, strict=True)
    random = np.sum([effects[codes] for effects, codes in pairs], axis=0)[gaps]
    if not random.any():
        return 0.0
    return float(np.linalg.norm((filled - study.mean)[gaps] - random) / np.linalg.norm(random))
