"""The studies: how many data sets each has, and its tables."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from ..pages import RESULTS_PAGE
from . import estimators, ideas, resolution, settings, truth_tables  # noqa: F401  (they register functions)
from .claims import claims
from .tables import (
    against_best_row,
    beside_published,
    comparison,
    component_medians,
    cost_of_gaps,
    error_ratios,
    mean_errors,
    medians,
)

Table = Callable[[pd.DataFrame], pd.DataFrame]

# No table of the manual rests on fewer data sets.
FEWEST_SEEDS = 50


@dataclass(frozen=True)
class Study:
    """A study's size and tables. Its estimators and settings are listed in `registry`.

    `tables` go into `page`, and with `details` into validation/results. A study that
    is not `routine` runs only when it is named.
    """

    n_seeds: int
    tables: dict[str, Table]
    details: dict[str, Table] = field(default_factory=dict)
    routine: bool = True
    page: str = RESULTS_PAGE


_SCORES = {f"scores_{level}{r}": f"{level}{r}" for level in "zw" for r in (1, 2, 3)}
_REST = {"rho_error": "ρ", "noise_variance": "σ²"}
_AS_IN_PAPER: dict[str, Table] = {
    **{
        measure: partial(beside_published, measure=measure)
        for measure in ("error", "mad", "specificity", "sensitivity")
    },
    "bias": partial(component_medians, measure="bias", spec=".3f"),
    "scores": partial(medians, columns=_SCORES | _REST, spec=".3f"),
    "claims": claims,
}
_ERRORS: dict[str, Table] = {"error": comparison}

STUDIES = {
    "truths": Study(50, {"components": truth_tables.components, "scores": truth_tables.scores}),
    "defaults": Study(50, {"counts": truth_tables.counts}),
    "stability": Study(50, {"change": truth_tables.stability}),
    "recommended": Study(200, {}, {"error": against_best_row}),
    "ideas": Study(50, {"ratio": ideas.errors_and_lost_mass}),
    "others": Study(50, {"ratio": error_ratios}, _ERRORS),
    "missing": Study(50, {"cost": cost_of_gaps}),
    "sparse": Study(50, {"mean": mean_errors}, _ERRORS),
    "resolution": Study(50, {"ratio": resolution.against_full}, _ERRORS, page="docs/speed.md"),
    "paper": Study(200, {}, _AS_IN_PAPER, routine=False),
    "authors": Study(200, {}, {"error": against_best_row}, routine=False),
    "tiny": Study(6, {}, _ERRORS, routine=False),
}
