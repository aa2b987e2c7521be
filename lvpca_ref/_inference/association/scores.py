"""A model's scores, laid out with one value for each of the units that have an outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._base.arrays import Array, Mask
from ..._base.labels import label_text, natural_key
from ..._base.notices import notify

if TYPE_CHECKING:
    from ..._model.estimator import LVPCA

ScoreName = tuple[str, int, str]  # Level, component, and the label within a subject or "".


@dataclass(frozen=True)
class SubjectScores:
    """The scores of N subjects. That of a unit without data is a prediction, and is NaN here."""

    subjects: Sequence[str]
    observed: Mask  # (N,): whether the subject has any data
    values: dict[ScoreName, Array]
    replicates: dict[str, str]  # The replicate in each label of the lowest level.
    key: list[str] = field(default_factory=list)  # The model's columns that name a subject.
    clusters: list[str] = field(default_factory=list)  # Columns of the levels above.


def subject_scores(model: "LVPCA", level: str | None) -> SubjectScores:
    """The scores of the units of `level`, and those of lower levels under each label."""
    if not hasattr(model, "levels_"):
        raise ValueError("associate needs a fitted LVPCA model. Call its fit method first.")
    if level is not None and (level not in model.levels_ or level == "replicate"):
        names = [name for name in model.levels_ if name != "replicate"]
        raise ValueError(f"level must be one of {names}, whose units have outcomes; got {level!r}.")
    if not any(each.scores.shape[-1] for each in model.levels_.values()):
        raise ValueError(
            "The model has no components, so there is no score to regress on. Its notes say why."
        )
    if getattr(model, "levels", None) is None:
        return _of_two_levels(model)
    return _of_any_levels(model, level)


def _of_two_levels(model: "LVPCA") -> SubjectScores:
    values = {("subject", r + 1, ""): score for r, score in enumerate(model.subject_.scores.T)}
    replicates = {}
    if model.replicate_ is not None:
        seen = np.where(model.observed_[:, :, None], model.replicate_.scores, np.nan)
        for r, component in enumerate(seen.T):
            for label, score in zip(model.replicates_, component, strict=True):
                values["replicate", r + 1, label], replicates[label] = score, label
    return SubjectScores(
        model.subjects_, np.asarray(model.observed_.any(axis=1)), values, replicates
    )


def _of_any_levels(model: "LVPCA", level: str | None) -> SubjectScores:
    levels, roles = model.levels_, model.roles_
    units = {name: each.units.astype(object).map(label_text) for name, each in levels.items()}
    terms = {name: list(table) for name, table in units.items() if name != "replicate"}
    if level is None:
        of_subjects = (
            name for name in terms if _identifies_units(units[name], roles.get("subject"))
        )
        level = next(of_subjects, next(iter(levels)))
    own = units[level]
    single = [column for column in (roles.get("subject"), *own) if _identifies_units(own, column)]
    key = [str(column) for column in single[:1] or own]
    subjects = pd.Index(_joined(own, key))
    factors = [*(column for term in terms.values() for column in term), roles.get("replicate")]

    values: dict[ScoreName, Array] = {}
    replicates: dict[str, str] = {}
    for name, each in levels.items():
        if not each.scores.shape[-1]:
            continue
        table, scores = units[name][each.observed], each.scores[each.observed]
        labels = _labels_within(table, key, factors)
        if labels is None:
            notify(
                f"The scores of the {name} level are not tested: its units do not belong to one "
                f"{':'.join(key)} each, under labels that the others share."
            )
            continue
        subject_index = subjects.get_indexer(_joined(table, key))
        distinct = pd.Index(sorted(set(labels), key=natural_key))
        codes = distinct.get_indexer(labels)
        wide = np.full((scores.shape[1], len(distinct), len(subjects)), np.nan)
        wide[:, codes, subject_index] = scores.T
        for r, component in enumerate(wide, start=1):
            values |= {(name, r, at): score for at, score in zip(distinct, component, strict=True)}
        if name == "replicate":
            pairs = zip(labels, table.get(roles.get("replicate"), labels), strict=True)
            replicates = dict(sorted(pairs, key=lambda pair: natural_key(pair[1])))
    if not values:
        raise ValueError(f"The model has no score that belongs to one {':'.join(key)}.")
    above = [term[-1] for term in terms.values() if set(term) < set(own)]
    return SubjectScores(list(subjects), levels[level].observed, values, replicates, key, above)


def _identifies_units(units: pd.DataFrame, column: Any) -> bool:
    return column in units and units[column].is_unique


def _joined(table: pd.DataFrame, columns: list[str]) -> pd.Series:
    return pd.Series([":".join(row) for row in table[columns].to_numpy()], dtype=object)


def _labels_within(units: pd.DataFrame, key: list[str], factors: list[Any]) -> pd.Series | None:
    """A label for each unit that is unique within its subject; None if subjects share none."""
    if not set(key) <= set(units):
        return None
    columns: list[str] = []
    for column in dict.fromkeys([*factors, *units]):
        if column in units and units.groupby(key + columns)[column].nunique().max() > 1:
            columns.append(column)
    labels = _joined(units, columns)
    if units.duplicated(key + columns).any() or (columns and labels.value_counts().max() < 3):
        return None
    return labels
