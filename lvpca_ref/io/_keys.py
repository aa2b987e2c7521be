"""The labels that say which curve a row belongs to, and the rows that are excluded by theirs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._base.arrays import Indices, Mask
from .._base.labels import label_text
from .._base.notices import muted
from .._data.preparation import Preparation
from ._columns import as_factor, spelled_like, typed_column
from ._layouts import Layout
from ._limits import FileError
from ._mistakes import checked_labels
from ._reading import Reading
from ._sheet import Sheet

# No column of a sheet starts with a space, so a factor cannot have one of these names.
VARIATE, TIME, VALUE = " variate", " time", " value"


def groups(frame: pd.DataFrame, names: list[str]) -> Indices:
    """Number the combinations of these columns."""
    if not names:
        return np.zeros(len(frame), dtype=np.intp)
    return np.asarray(frame.groupby(names, observed=True, dropna=False).ngroup(), dtype=np.intp)


def spelled_as_in_fit(sheet: Sheet, columns: Mapping[str, int], done: Preparation) -> Sheet:
    """Give a new file's labels the spelling of the fit's, where they surely mean the same."""
    for k, name in {k: name for name, k in columns.items()}.items():
        if not (known := done.labels.get(name) or done.labels.get(sheet.names[k])):
            continue
        about, labels = sheet.about(k), sheet.labels(k)
        if about.value_labels and not set(labels.categories) & set(known):  # The fit had codes.
            about = replace(about, levels=None, value_labels={})
            sheet = replace(sheet, declared={**sheet.declared, sheet.names[k]: about})
            labels = sheet.labels(k)
        where, own = f"{sheet.source.path}, column {sheet.names[k]!r}", list(labels.categories)
        if (spelled := spelled_like(where, own, known)) != own:
            sheet = replace(sheet, cells=sheet.cells.copy())
            sheet.cells[:, k] = np.array(spelled, dtype=object)[labels.codes]
    return sheet


def without_excluded(
    sheet: Sheet, layout: Layout, how: Reading
) -> tuple[Sheet, list[Mapping[str, str]]]:
    """Drop excluded rows before checking them. Also return exclusions by day, which come later."""

    def column_of(name: str) -> int | None:
        return sheet.find(name) if sheet.has(name) else layout.roles.get(name)

    def has_label(name: str, label: str) -> Mask:
        k = sheet.find(name) if (found := column_of(name)) is None else found
        labels, about = sheet.labels(k), sheet.about(k)
        if label not in labels.categories and about.levels is not None:
            label = about.value_labels.get(label, label)
        return np.asarray(labels == spelled_like(None, [label], labels.categories)[0])

    def rows_with(labels: Mapping[str, str]) -> Mask:
        return np.all([has_label(name, label_text(x)) for name, x in labels.items()], axis=0)

    keep = np.ones(len(sheet.cells), dtype=bool)
    for labels in how.excluded_before:
        if not {None, layout.roles.get("subject")} & set(map(column_of, labels)):
            keep &= ~rows_with(labels)
    later = [labels for labels in how.exclude if how.days and "day" in labels]
    for labels in how.exclude:
        if labels not in later:
            if not (hit := rows_with(labels)).any():
                raise FileError(f"{sheet.source.path}: no row has the labels {labels} to exclude.")
            keep &= ~hit
    if not keep.any():
        raise FileError(f"{sheet.source.path}: every row is excluded.")
    return sheet if keep.all() else sheet.only(keep), later


def row_labels(sheet: Sheet, layout: Layout, how: Reading) -> tuple[pd.DataFrame, dict[str, str]]:
    """The labels of each row, with a factor under the name that the user gave it."""
    names = dict(enumerate(sheet.names)) | {k: name for name, k in layout.factors.items()}
    roles = {
        role: names[layout.roles[role]] for role in ("subject", "replicate") if role in layout.roles
    }
    columns = {}
    for role, name in roles.items():
        labels = checked_labels(sheet, layout.roles[role])
        levels = sheet.about(layout.roles[role]).levels
        columns[name] = np.asarray(labels, object) if levels is None else as_factor(labels, levels)
    for name, k in layout.factors.items():
        # A column that a formula names is typed by its cells, even if it holds the replicates.
        is_replicate = name == roles.get("replicate") and how.kind_of(name) != "labels"
        if name not in columns or (is_replicate and _holds_numbers(sheet, k)):
            columns[name] = typed_column(sheet, k, how.kind_of(name))
    if "variate" in layout.roles:
        columns[VARIATE] = checked_labels(sheet, layout.roles["variate"])
    return pd.DataFrame(columns, index=range(len(sheet.cells))), roles


def _holds_numbers(sheet: Sheet, column: int) -> bool:
    with muted():
        return bool(pd.api.types.is_numeric_dtype(typed_column(sheet, column)))


def numbered(owners: pd.DataFrame, marks: NDArray[Any], done: Preparation) -> Indices:
    """Number each owner's distinct marks from 1, in increasing order.

    Marks that an earlier fit saw keep their numbers, and new ones follow those. Otherwise new
    curves would take the place of the fit's.
    """
    names = sorted(owners)
    pair = groups(owners.assign(**{TIME: marks}), [*names, TIME])
    firsts = np.unique(pair, return_index=True)[1]
    numbers = np.empty(len(firsts), dtype=np.intp)
    places: dict[str, dict[float, int]] = {}
    for k, (labels, mark) in enumerate(
        zip(owners[names].iloc[firsts].to_numpy(object), marks[firsts].tolist(), strict=True)
    ):
        owner = "\t".join(map(label_text, labels))
        if owner not in places:
            places[owner] = {x: n for n, x in enumerate(done.numbered.get(owner, ()), 1)}
        numbers[k] = places[owner].setdefault(mark, len(places[owner]) + 1)
    done.numbered |= {owner: list(place) for owner, place in places.items()}
    return numbers[pair]
