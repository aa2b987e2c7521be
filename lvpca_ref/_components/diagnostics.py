"""Notes on data that mislead a fit: one bad curve or subject, or variates of unlike scales."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._base.arrays import Array, Indices
from .._base.eigen import leading_eigenpairs
from .._data.curves import Curves
from .._data.grid import block_slices
from .curve_names import how_to_leave_out, name_curves
from .extraction import Decomposition
from .geometry import Geometry
from .outliers import Directions, Outlier, find_outliers
from .values import value_notes

_MOST_COMPONENTS, _MOST_NOTES = 6, 5


@dataclass(frozen=True, eq=False)
class DiagnosedLevel:
    """A level's components, its covariance of plain values, and each curve's unit."""

    name: str
    found: Decomposition
    covariance: Array
    units: Indices


def diagnose(
    residuals: Array,
    design: pd.DataFrame,
    levels: Sequence[DiagnosedLevel],
    geometry: Geometry,
    curves: Curves,
) -> list[str]:
    """The notes on `curves` and on their `residuals`, `(C, n)` with NaN for gaps.

    `design` has the curves' labels, a row for each, with the columns that best name one first.
    """
    rows = residuals * np.sqrt(geometry.weights)
    outliers = find_outliers(rows, [_directions(level, geometry) for level in levels])
    kept = {level.name: len(level.found.vectors) for level in levels}
    notes = [_outlier_note(each, kept[each.level], design) for each in outliers[:_MOST_NOTES]]
    if more := outliers[_MOST_NOTES:]:
        names = "; ".join(name_curves(each.curves, design) for each in more)
        notes.append(f"These are far outside the others too: {names}.")
    for outlier in outliers:
        rows[outlier.curves] = np.nan
    scales = _scale_notes(rows, geometry.block_sizes, curves.variates)
    return [*value_notes(curves, design), *notes, *scales]


def _directions(level: DiagnosedLevel, geometry: Geometry) -> Directions:
    """The components, and the next eigenvector: an outlier's direction is often not kept."""
    vectors = level.found.vectors[:_MOST_COMPONENTS]
    n_reported = len(vectors) + level.found.next_rests_on_one_unit
    if len(vectors) < min(_MOST_COMPONENTS, geometry.n):
        following = leading_eigenpairs(geometry.weigh(level.covariance), 1, vectors)[1]
        vectors = np.vstack([vectors, following])
    return Directions(level.name, vectors, level.units, n_reported)


def _outlier_note(outlier: Outlier, n_kept: int, design: pd.DataFrame) -> str:
    who, single = name_curves(outlier.curves, design), outlier.curves.sum() == 1
    who, it = (f"The curve of {who}", "it") if single else (f"The curves of {who}", "them")
    are, hold = ("is", "holds") if single else ("are", "hold")
    component = f"{outlier.level} component {outlier.index + 1}"
    if outlier.index >= n_kept:
        component = f"what would be {component}, which was not kept"
    holds = f"{hold} {outlier.share:.0%} of the variance of {component}"
    leave_out = how_to_leave_out(outlier.curves, design)
    if outlier.among is not None:
        return (
            f"{who} {holds}: more than the other {outlier.among - 1} together. Before you "
            f"interpret that component, see whether it remains if you leave {it} out {leave_out}."
        )
    fault = "far outside the others"
    if outlier.scale is not None:
        fault = f"about {outlier.scale:.0f} times as large as the others, as if on another scale"
    return f"{who} {are} {fault}, and {holds}. If that is an artefact, leave {it} out {leave_out}."


def _scale_notes(rows: Array, sizes: Sequence[int], variates: Sequence[str]) -> Iterator[str]:
    """Say so if one variate has nearly all the variance, or one has next to none."""
    if len(sizes) == 1:
        return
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
