"""The estimators of the studies. Each function sees the curves, and never the truth."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lvpca_ref import LVPCA
from lvpca_ref._base.arrays import Array
from lvpca_ref.study._measures import Estimate

from .registry import estimator

SMOOTHING = "smoothing alone"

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


for label, options in METHODS.items():
    estimator(label, "paper")(partial(fit, recipe="paper", **options))
estimator("paper", "tiny")(partial(fit, recipe="paper"))
estimator("authors", "authors")(partial(fit, recipe="authors"))
estimator(SMOOTHING, "others")(partial(fit, alpha=0, lam=0))
estimator("recommended", "recommended", "others", "missing", "tiny")(fit)


def defaults(Y: Array, **options: Any) -> LVPCA:
    return LVPCA(**options).fit(Y)


estimator(SMOOTHING, "truths")(partial(defaults, n_components=3, alpha=0, lam=0))
estimator("recommended", "truths", "ideas")(partial(defaults, n_components=3))
estimator("recommended", "defaults")(defaults)


@estimator("recommended", "stability")
def one_or_six_others(Y: Array) -> Estimate:
    """How far two subject scores move, over their SD, from 1 replicate component to 6."""
    few, many = (LVPCA({"subject": 2, "replicate": count}).fit(Y) for count in (1, 6))
    before, after = few.subject_.scores, many.subject_.scores
    change = np.sqrt(np.mean((after - before) ** 2, axis=0)) / before.std(axis=0)
    return replace(Estimate.of(many), extras={"score_change": change.max()})


estimator('sampling="sparse"', "sparse")(partial(fit, sampling="sparse"))


@estimator("interpolate each curve", "sparse")
def interpolated_curves(Y: Array) -> LVPCA:
    """Join the observations by straight lines, stay level beyond them, and fit as if dense."""
    points = np.arange(Y.shape[-1])

    def join(y: Array) -> Array:
        return np.interp(points, points[~np.isnan(y)], y[~np.isnan(y)])

    return fit(np.apply_along_axis(join, -1, Y))
