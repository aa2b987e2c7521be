"""Match the rows of a spreadsheet to a model's subjects, by ID and never by position."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..._base.labels import label_text

_ID_NAME = re.compile(
    r"(subject|subj|sub|participant|patient|person|record|study)?(id|code|no|nr|number)?|[ps]id"
)
_ADVICE = (
    "Name the column with id_column= (--id), and spell the IDs alike: band-power's "
    "--subject-pattern picks them from file names."
)


@dataclass(frozen=True)
class MatchedSubjects:
    """The complete rows, indexed by subject in the model's order, and the subjects left out."""

    rows: pd.DataFrame
    id_column: str
    without_covariates: list[str]
    without_scores: list[str]
    incomplete: list[str]


def as_label(value: Any) -> str | None:
    """Write an ID or a category as text: 7.0 is "7", while "007" stays as it is."""
    if pd.isna(value):
        return None
    return label_text(value).strip() or None


def find_column(frame: pd.DataFrame, name: str, role: str) -> Any:
    """Find a column by its name, ignoring letter case and stray spaces."""
    found = [column for column in frame.columns if column == name] or [
        column for column in frame.columns if _normalized(column) == _normalized(name)
    ]
    if len(found) != 1:
        raise ValueError(
            f"The {role} {name!r} is {'more than one' if found else 'not a'} column of the "
            f"covariates, which has {_quoted([str(column) for column in frame.columns], 20)}."
        )
    return found[0]


def with_index_as_column(frame: pd.DataFrame) -> pd.DataFrame:
    """Let an index serve as the ID, unless it is numeric and has no name."""
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(
            f"covariates must be a pandas DataFrame; got {type(frame).__name__}. "
            "lvpca_ref.io.read_table reads one from a file."
        )
    unnamed = all(name is None for name in frame.index.names)
    counted = unnamed and pd.api.types.is_numeric_dtype(frame.index)
    return frame.reset_index(drop=counted or any(name in frame for name in frame.index.names))


def with_key_column(frame: pd.DataFrame, key: list[str]) -> tuple[pd.DataFrame, str | None]:
    """Find the model's own columns for its subjects. Several are joined into one ID."""
    if len(key) < 2:
        return frame, key[0] if key and key[0] in frame else None
    parts = zip(*(_labels(frame[find_column(frame, name, "ID")]) for name in key), strict=True)
    ids = [None if None in labels else ":".join(labels) for labels in parts]
    return frame.assign(**{":".join(key): ids}), ":".join(key)


def match_subjects(
    frame: pd.DataFrame, subjects: Sequence[str], columns: list[Any], id_column: str | None
) -> MatchedSubjects:
    """Pick each subject's values of `columns`. A subject's repeated rows must agree."""
    if id_column is None:
        key = _find_ids(frame.drop(columns=columns), subjects)
    else:
        key = find_column(frame, id_column, "ID")
    ids = _labels(frame[key])
    known = ids.isin(subjects)
    if not known.any():
        raise ValueError(
            f"No ID in column {key!r} ({_quoted(ids.dropna().tolist())}) is a subject of the model "
            f"({_quoted(subjects)}). {_ADVICE}"
        )
    by_subject = frame.loc[known, columns].groupby(ids[known])
    conflicts = by_subject.nunique().gt(1).stack()
    if conflicts.any():
        subject, column = conflicts.idxmax()
        raise ValueError(
            f"Subject {subject!r} has several rows with different values of {column!r}. "
            "Keep one row for each subject."
        )
    rows = by_subject.first()
    rows = rows.loc[[subject for subject in subjects if subject in rows.index]]
    complete = rows.notna().all(axis=1)
    without_id = ids.isna() & frame[columns].notna().any(axis=1)
    return MatchedSubjects(
        rows=rows[complete],
        id_column=str(key),
        without_covariates=[subject for subject in subjects if subject not in rows.index],
        without_scores=[
            *ids[~known].dropna().unique(),
            *(f"(row {row + 1}, no ID)" for row in frame.index[without_id]),
        ],
        incomplete=rows.index[~complete].tolist(),
    )


def _find_ids(frame: pd.DataFrame, subjects: Sequence[str]) -> Any:
    """Find the one column that holds the subjects."""
    labels = {column: _labels(values) for column, values in frame.items()}
    matches = {column: ids.where(ids.isin(subjects), "") for column, ids in labels.items()}
    named = [
        c
        for c in labels
        if _normalized(c) and _ID_NAME.fullmatch(re.sub(r"[_.#-]", "", _normalized(c)))
    ]
    # A numeric column needs an ID-like name: ages and row numbers also match the subjects 1, 2, 3.
    found = [
        column
        for column, ids in matches.items()
        if any(match and (column in named or not match.isdigit()) for match in ids)
    ]
    if found and all(matches[column].equals(matches[found[0]]) for column in found):
        return found[0]
    if found:
        raise ValueError(
            f"The columns {_quoted(found)} could each hold the subjects' IDs. "
            "Name one with id_column= (--id)."
        )
    if named:
        return named[0]  # It matches nobody, which is reported with examples of both.
    raise ValueError(
        f"No column of the covariates ({_quoted(list(labels), 12)}) is recognizably the ID of the "
        f"subjects {_quoted(subjects)}. Rows are never matched by position. {_ADVICE}"
    )


def _labels(values: pd.Series) -> pd.Series:
    return pd.Series([as_label(value) for value in values], index=values.index, dtype=object)


def _normalized(name: Any) -> str:
    return "".join(str(name).split()).casefold()


def _quoted(items: Sequence[Any], limit: int = 3) -> str:
    return ", ".join(map(repr, items[:limit])) + (", ..." if len(items) > limit else "")
