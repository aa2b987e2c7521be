"""The estimators of the studies. Each function sees the curves, and never the truth."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lvpca_ref import LVPCA
from lvpca_ref._base.arrays import Array

from .habits import Habits, alpha_first, one_step_heavier, whole_lines
from .measures import Estimate
from .registry import estimator

PAPER, RECOMMENDED = "paper", "recommended"
SMOOTHED, INTERPOLATED = 'sampling="sparse"', "interpolate each curve"
THREE_HABITS = "all three habits"

# The paper's eight methods, in its order. A letter is tuned or estimated, a 0 is fixed.
METHODS: dict[str, dict[str, Any]] = {
    f"({alpha}, {lam}, {rho})": {
        "alpha": None if alpha else 0,
        "lam": None if lam else 0,
        "rho": None if rho else "independent",
    }
    for rho in ("ρ", 0)
    for alpha in ("α", 0)
    for lam in ("λ", 0)
}


def fit(Y: Array, **options: Any) -> LVPCA:
    """Three components a level and delta = 30%, as in the paper's study."""
    return LVPCA(3, delta=0.3, **options).fit(Y)


AUTHORS = Habits(step_up=True, quarter=True, wide=True)
for label, options in METHODS.items():
    estimator(label, "paper")(partial(fit, recipe="paper", **options))
    estimator(label, "habits")(partial(AUTHORS.fit, **options))

# The very same function as the first method, so that the studies share its runs.
paper = partial(fit, recipe="paper", **METHODS["(α, λ, ρ)"])
estimator(PAPER, "causes", "search", "others", "tiny")(paper)

for label, study, habits in (
    ("γ one step up", "causes", Habits(step_up=True)),
    ("a quarter of D", "causes", Habits(quarter=True)),
    ("four times the range", "causes", Habits(wide=True)),
    (THREE_HABITS, "causes", AUTHORS),
    ("α before λ", "search", Habits(search=alpha_first)),
    ("no point skipped", "search", Habits(search=whole_lines)),
):
    estimator(label, study)(partial(habits.fit, **METHODS["(α, λ, ρ)"]))


# The replicate level needs no more than the three habits, so these leave it untuned to save time.
SUBJECT_ONLY: dict[str, Any] = dict.fromkeys(("gamma", "alpha", "lam"), {"replicate": 0})
HASTY = replace(AUTHORS, hasty_end=True, hasty_tuning=True)
for label, studies, habits in (
    (THREE_HABITS, ["stopping", "heavier"], AUTHORS),
    ("and every solve stopped early", ["stopping"], HASTY),
    ("and α and λ one step up", ["heavier"], replace(AUTHORS, search=one_step_heavier)),
):
    estimator(label, *studies)(partial(habits.fit, **SUBJECT_ONLY))


@estimator("(0, 0, ρ)", "zeros")
def rounded(Y: Array) -> Estimate:
    """No sparsity penalty, but a loading below 0.001 counts as zero."""
    found = AUTHORS.fit(Y, alpha=0, lam=0)
    levels = (found.subject_components, found.replicate_components)
    subject, replicate = (np.where(np.abs(phi) < 1e-3, 0, phi) for phi in levels)
    return Estimate(subject, replicate)


@estimator(RECOMMENDED, "recommended", "ideas", "others", "missing", "tiny")
def recommended(Y: Array) -> LVPCA:
    return fit(Y)


@estimator(SMOOTHED, "sparse")
def smoothed_covariances(Y: Array) -> LVPCA:
    return fit(Y, sampling="sparse")


@estimator(INTERPOLATED, "sparse")
def interpolated_curves(Y: Array) -> LVPCA:
    """Join the observations by straight lines, stay level beyond them, and fit as if dense."""
    points = np.arange(Y.shape[-1])

    def join(y: Array) -> Array:
        return np.interp(points, points[~np.isnan(y)], y[~np.isnan(y)])

    return fit(np.apply_along_axis(join, -1, Y))


def four_components(Y: Array, recipe: str) -> LVPCA:
    return LVPCA(4, recipe=recipe).fit(Y)


for recipe in (PAPER, RECOMMENDED):
    estimator(recipe, "eeg")(partial(four_components, recipe=recipe))


@estimator("plain PCA", "eeg")
def plain_pca(Y: Array) -> Estimate:
    """Of the subjects' mean curves, and of the deviations from them."""
    residuals = (Y - Y.mean(axis=0)).reshape(*Y.shape[:2], -1)
    means = residuals.mean(axis=1)
    deviations = (residuals - means[:, None]).reshape(-1, means.shape[1])
    subject, replicate = (np.linalg.svd(X, full_matrices=False)[2][:4] for X in (means, deviations))
    return Estimate(subject, replicate)
