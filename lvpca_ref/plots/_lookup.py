"""Find in a model what a plot was asked to show, or say what there is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .._model.estimator import LVPCA
    from .._model.level import Level


def check_fitted(model: LVPCA) -> None:
    """Refuse a model with nothing to draw."""
    if not hasattr(model, "levels_"):
        raise ValueError("A plot needs a fitted LVPCA model. Call its fit method first.")


def find_level(model: LVPCA, name: str) -> Level:
    """Look a level up by its name."""
    check_fitted(model)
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
    """Find a subject, a replicate or a variate by its label. None is the first."""
    if label is None:
        return 0
    if str(label) not in labels:
        some = ", ".join(map(repr, labels[:8])) + (", ..." if len(labels) > 8 else "")
        raise ValueError(f"There is no {what} {label!r}. The labels are {some}.")
    return labels.index(str(label))
