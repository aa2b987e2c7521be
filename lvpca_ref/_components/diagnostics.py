"""Notes on data that mislead a fit: one bad curve or subject, or variates of unlike scales."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._base.arrays import Array, Indices, Mask
from .._base.eigen import leading_eigenpairs
from .._base.labels import label_text
from .._data.grid import block_slices
from .geometry import Geometry
from .outliers import Directions, Outlier, find_outliers

_MOST_COMPONENTS, _MOST_NOTES = 6, 5


@dataclass(frozen=True, eq=False)
class FittedLevel:
    """A level's `(R, n)` unit vectors, its covariance of plain values, and each curve's unit."""

    name: str
    vectors: Array
    covariance: Array
    units: Indices


def diagnose(
    residuals: Array,
    design: pd.DataFrame,
    levels: Sequence[FittedLevel],
    geometry: Geometry,
    variates: Sequence[str],
) -> list[str]:
    """The notes on `residuals`, `(C, n)` with NaN for gaps.

    `design` has the curves' labels, a row for each, with the columns that best name one first.
    """
    rows = residuals * np.sqrt(geometry.weights)
    outliers = find_outliers(rows, [_directions(level, geometry) for level in levels])
    kept = {level.name: len(level.vectors) for level in levels}
    notes = [_outlier_note(each, kept[each.level], design) for each in outliers[:_MOST_NOTES]]
    if more := outliers[_MOST_NOTES:]:
        names = "; ".join(_joined(_labels(each.curves, design)) for each in more)
        notes.append(f"These are far outside the others too: {names}.")
    for outlier in outliers:
        rows[outlier.curves] = np.nan
    return [*notes, *_scale_notes(rows, geometry.block_sizes, variates)]


def _directions(level: FittedLevel, geometry: Geometry) -> Directions:
    """The components, and the next eigenvector: an outlier's direction is often not kept."""
    vectors = level.vectors[:_MOST_COMPONENTS]
    if len(vectors) < min(_MOST_COMPONENTS, geometry.n):
        following = leading_eigenpairs(geometry.weigh(level.covariance), 1, vectors)[1]
        vectors = np.vstack([vectors, following])
    return Directions(level.name, vectors, level.units)


def _outlier_note(outlier: Outlier, n_kept: int, design: pd.DataFrame) -> str:
    labels, count = _labels(outlier.curves, design), int(outlier.curves.sum())
    who = (
        f"The curve of {_joined(labels)} is"
        if count == 1
        else f"The curves of {_joined(labels)} are"
    )
    fault = "far outside the others"
    if outlier.scale is not None:
        fault = f"about {outlier.scale:.0f} times as large as the others, as if on another scale"
    component = f"{outlier.level} component {outlier.index + 1}"
    if outlier.index >= n_kept:
        component = f"what would be {component}, which was not kept"
    it, hold = ("it", "holds") if count == 1 else ("them", "hold")
    note = f"{who} {fault}, and {hold} {outlier.share:.0%} of the variance of {component}."
    if not np.array_equal(_matching(labels, design), outlier.curves):
        rows = ", ".join(map(str, np.flatnonzero(outlier.curves)))
        return f"{note} Other curves have these labels too: check row {rows}, counted from 0."
    arguments = ", ".join(f'{column}="{label}"' for column, label in labels.items())
    if not all(
        column.isidentifier() and not {*'"\\'} & {*label} for column, label in labels.items()
    ):
        arguments = f"**{labels!r}"
    flag = shlex.quote(",".join(f"{column}={label}" for column, label in labels.items()))
    return (
        f"{note} If that is an artefact, leave {it} out with curves.without({arguments}) or "
        f"--exclude {flag}."
    )


def _labels(curves: Mask, design: pd.DataFrame) -> dict[str, str]:
    """Labels that the curves share, from as few columns as single them out."""
    labels: dict[str, str] = {}
    for column in design:
        if design.loc[curves, column].nunique(dropna=False) == 1:
            labels[column] = label_text(design.loc[curves, column].iloc[0])
    count = _matching(labels, design).sum()
    for column in list(labels)[:0:-1]:
        fewer = {name: label for name, label in labels.items() if name != column}
        if _matching(fewer, design).sum() == count:
            labels = fewer
    return labels


def _matching(labels: dict[str, str], design: pd.DataFrame) -> Mask:
    hit = np.ones(len(design), dtype=bool)
    for column, label in labels.items():
        hit &= (design[column].map(label_text) == label).to_numpy()
    return hit


def _joined(labels: dict[str, str]) -> str:
    return ", ".join(f"{column} {label!r}" for column, label in labels.items())


def _scale_notes(rows: Array, sizes: Sequence[int], variates: Sequence[str]) -> Iterator[str]:
    """Say so if one variate has nearly all the variance, or one has next to none."""
    counts, squares = np.sum(~np.isnan(rows), axis=0), np.nansum(rows**2, axis=0)
    blocks = block_slices(sizes)
    variances = np.array([squares[at].sum() / max(counts[at].sum(), 1) for at in blocks])
    varying = np.flatnonzero(variances > 1e-24 * variances.max())
    if len(varying) < 2:
        return
    large, small = int(variances.argmax()), int(varying[variances[varying].argmin()])
    ratio = np.sqrt(variances[large] / variances[small])
    share = variances[large] * sizes[large] / (variances @ sizes)
    if ratio >= 30 or (ratio >= 3 and share >= 0.85):
        yield (
            f"The variates differ in scale: {variates[large]!r} varies {ratio:,.0f} times as much "
            f"as {variates[small]!r} (in SD) and holds {share:.0%} of all variance, so the "
            "components favour it. If their units differ, fit curves.standardize() (--standardize)."
        )
