"""What the bins of `resolution="auto"` cost in accuracy, on curves just long enough for them."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lvpca_ref import LVPCA, Simulation, simulate
from lvpca_ref._base.arrays import Array
from lvpca_ref.study._intervals import bootstrap, error_ratio
from lvpca_ref.study._measures import Estimate
from lvpca_ref.study.truths import bump

from .registry import estimator, setting
from .tables import by_component, of

TIMES = np.linspace(0, 1, 520)


def fit_at(Y: Array, resolution: str) -> Estimate:
    model = LVPCA(3, rho="independent", resolution=resolution).fit(Y)
    found = Estimate.of(model)
    return replace(found, extras=found.extras | {"points": model.resolution_.points[0]})


for choice in ("full", "auto"):
    estimator(choice, "resolution")(partial(fit_at, resolution=choice))


def one_variate(seed: int, subject: list[Array], replicate: list[Array]) -> Simulation:
    return simulate(
        100,
        4,
        subject_components=np.array(subject)[:, None],
        replicate_components=np.array(replicate)[:, None],
        rho="independent",
        random_state=seed,
    )


_LEFT, _MIDDLE, _RIGHT = (bump(TIMES, centre, 0.24) for centre in (0.15, 0.5, 0.85))
_BUMPS = [bump(TIMES, centre, 0.24) for centre in (0.3, 0.6, 0.87)]
_STEP = ((TIMES > 0.104) & (TIMES < 0.257)).astype(float)
_SHAPES = {
    "smooth bumps": ([_LEFT, _MIDDLE, _RIGHT], _BUMPS),
    "a step": ([_STEP, _MIDDLE, _RIGHT], _BUMPS),
    "a peak of 6 points": ([_LEFT, bump(TIMES, 0.502, 0.012), _RIGHT], _BUMPS),
    "dense components": (
        [np.sin((k + 0.5) * np.pi * TIMES) for k in range(3)],
        [np.cos(k * np.pi * TIMES) for k in range(3)],
    ),
}
for label, (upper, lower) in _SHAPES.items():
    setting(label, "resolution")(partial(one_variate, subject=upper, replicate=lower))


def against_full(runs: pd.DataFrame) -> pd.DataFrame:
    """For each truth, the errors on the bins over those on all points of the same data."""
    rows = []
    for truth, cells in runs.groupby("setting", sort=False):
        auto, full = of(cells, "auto"), of(cells, "full")
        errors = [by_component(part, "error") for part in (auto, full)]
        worst = np.max(np.median(errors[0], axis=0) / np.median(errors[1], axis=0))
        ratio = bootstrap(error_ratio, *errors)
        rows.append([truth, f"{auto.points.median():.0f}", f"{ratio:.2f}", f"{worst:.2f}"])
    return pd.DataFrame(rows, columns=["truth", "median bins", "error ratio", "worst component"])
