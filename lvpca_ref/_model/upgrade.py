"""Bring the attributes of a model from an older file or pickle up to the present version.

Each function takes a dict of the model's arguments and fitted attributes to the next version.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._components.explained import variance_kept
from .._covariance.covariances import nugget_factors
from .._data.curves import Curves
from .._data.design import Design
from .._mean.effects import FittedMean
from .._mean.terms import FixedTerms
from .._resolution.bins import Resolution
from .._scores.models import FittedLevel, truncation_warning
from .fit import VERSION
from .level import Level, score_correlations
from .results import variance_shares
from .settings import Settings


def upgraded(state: dict[str, Any], version: int) -> dict[str, Any]:
    for step in range(version, VERSION):
        state = _MIGRATIONS[step](state)
    return {"_first_version": version, **state}


def from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Add the attributes that came with `levels` and `mean`. The scores stay the paper's."""
    observed, labels, c = state["observed_"], state["replicates_"], state["c_"]
    noise = np.full(len(state["mean_"]), state["noise_variance_"])
    design = Design.of_array(Curves(np.zeros((*observed.shape, 1, 1)), state["subjects_"], labels))
    factors = nugget_factors([level.name for level in design.levels], design.level_of_groups, c)
    counts = observed.sum(axis=1)[observed.any(axis=1)]
    mean_inverse_count = float(np.mean(1 / counts))

    levels, fitted = {}, {}
    for grouping, seen in zip(design.levels, (observed.any(axis=1), observed), strict=False):
        name, old = grouping.name, state[f"{grouping.name}_"]
        levels[f"{name}_"] = replace(old, units=design.units(grouping), observed=seen)
        upper = grouping is not design.levels[-1]
        shares = {"replicate": max(1 - c * (1 - mean_inverse_count), 0.0)} if upper else {}
        parts = old.components, old.eigenvalues, old.covariance, factors[name]
        fitted[name] = FittedLevel(
            *parts, len(counts), {}, shares, mean_inverse_count if upper else 1 / c
        )

    # Version 1 kept too little for the standard errors of the effects.
    effects = state["replicate_effects_"]
    own = labels if effects.any() else ()
    terms = FixedTerms.of(None, design.table, design.roles, np.ones(observed.size, dtype=bool), own)
    values = np.vstack([state["mean_"] + effects[0], effects[1 : len(own)] - effects[0]])
    signal = {name: np.diag(g.covariance) - g.nugget_factor * noise for name, g in fitted.items()}
    variances = {level.name: level.score_variances for level in levels.values()}
    return {
        **state,
        **levels,
        "roles_": dict(design.roles),
        "resolution_": Resolution.full(state["times_"]),
        "time_unit_": None,
        "value_unit_": None,
        "noise_variances_": noise,
        "variance_shares_": variance_shares(signal, noise, state["weights_"]),
        "_between": (),
        "_fixed": FittedMean(terms, values, np.full(values.shape, np.nan)),
        "_predictor": None,
        "_known": None,
        "_truncation": truncation_warning(fitted, variances, noise, noise, state["weights_"]),
    }


def from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """Version 2 kept only the estimator's arguments, so they stand for those of the fit."""
    grid = replace(state["resolution_"], periodic=bool(state["periodic"]))
    geometry = grid._geometry(state["roughness"], None, None)

    def with_price(level: Level) -> Level:
        K, vectors = vars(level)["covariance"], np.array([x.vector for x in level.solutions])
        sought = geometry.weigh(level.sought_covariance)
        return replace(
            level,
            covariance=K,
            variance_kept=variance_kept(sought, geometry, vectors, level.gamma),
            score_correlations=score_correlations(level.components, state["weights_"], K),
        )

    return {
        **state,
        "subject_": with_price(state["subject_"]),
        "replicate_": state["replicate_"] and with_price(state["replicate_"]),
        "_between": tuple(map(with_price, state["_between"])),
        "_settings": Settings.of(state),
        "resolution_": grid,
    }


_MIGRATIONS = {1: from_version_1, 2: from_version_2}
