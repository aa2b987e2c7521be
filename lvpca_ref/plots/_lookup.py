"""Look up levels, components and labels in a model. An error lists the valid ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._base.labels import label_text

if TYPE_CHECKING:
    from .._inference.resampling import Bootstrap
    from .._model.estimator import LVPCA
    from .._model.level import Level


def check_fitted(model: LVPCA) -> None:
    """Refuse a model with nothing to draw."""
    if not hasattr(model, "levels_"):
        raise ValueError("A plot needs a fitted LVPCA model. Call its fit method first.")


def check_bootstrap(model: LVPCA, bootstrap: Bootstrap | None) -> None:
    """Refuse bands that belong to other components."""
    if bootstrap is None:
        return
    found = getattr(bootstrap, "levels", None)
    if not isinstance(found, Mapping):
        raise ValueError("bootstrap must be what lvpca_ref.bootstrap(model, curves) returns.")
    shapes = {name: level.components.shape for name, level in model.levels_.items()}
    if shapes != {name: level.lower.shape for name, level in found.items()} or any(
        np.any(found[name].lower > level.components + 1e-8)
        or np.any(found[name].upper < level.components - 1e-8)
        for name, level in model.levels_.items()
    ):
        raise ValueError(
            "This bootstrap is of another fit. Run bootstrap(model, curves) on this one."
        )


def find_level(model: LVPCA, name: str | None) -> Level:
    """Look a level up by its name. None is the first."""
    check_fitted(model)
    if name is None:
        return model.subject_
    if name not in model.levels_:
        raise ValueError(f"level must be {' or '.join(map(repr, model.levels_))}; got {name!r}.")
    return model.levels_[name]


def find_component(level: Level, number: int) -> int:
    """Turn a component's number, counted from 1, into its row."""
    count = len(level.components)
    if number not in range(1, count + 1):
        raise ValueError(
            f"The {level.name} level has {count} components, counted from 1; got {number!r}."
        )
    return int(number) - 1


def find_label(labels: Sequence[str], label: object, what: str) -> int:
    """Find a unit, a term or a variate by its label. None is the first."""
    if label is None:
        return 0
    if label_text(label) not in labels:
        some = ", ".join(map(repr, labels[:8])) + (", ..." if len(labels) > 8 else "")
        raise ValueError(f"There is no {what} {label!r}. The labels are {some}.")
    return labels.index(label_text(label))


def unit_name(
    model: LVPCA, row: pd.DataFrame, roles: Mapping[str, str], short: bool = False
) -> str:
    """Name the unit or the curve in a table of one row. Covariates name it only if they must."""
    upper = [] if model._settings.levels is None else list(model.levels_.values())[:-1]
    columns = [roles.get("subject"), *(column for level in upper for column in level.units)]
    columns += [roles.get("replicate")] * (len(model.replicates_) > 1)
    labels = {name: label_text(row[name].iloc[0]) for name in columns if name and name in row}
    labels |= _distinguishing_labels(model, row, list(labels))
    # A label such as "S07" or "Cz" is clear alone. A number gets its column's name.
    return ", ".join(
        label if short or label[:1].isalpha() else f"{name} {label}"
        for name, label in labels.items()
    )


def _distinguishing_labels(model: LVPCA, row: pd.DataFrame, named: list[str]) -> dict[str, str]:
    """Further labels, such as its day, that tell a curve from the others with the `named` ones."""
    others, labels = list(model.levels_.values())[-1].units, {}
    if not set(others) <= set(row):
        return {}
    # Measurements come last, and of the rest those with the most labels first.
    order = sorted(others, key=lambda c: (others[c].dtype.kind == "f", -others[c].nunique()))
    for column in dict.fromkeys(c for c in (*named, *order) if c in others):
        label = label_text(row[column].iloc[0])
        same = others[others[column].map(label_text) == label]
        if 0 < len(same) < len(others):
            others, labels[column] = same, label
    return labels
