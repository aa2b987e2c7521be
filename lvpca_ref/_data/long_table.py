"""From a table with one row for each measurement to `Curves`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Array, Indices
from .._base.labels import coded_labels, combined_codes, label_text
from .._base.notices import notify
from .curve_keys import varying_factor
from .resampling import Resampling, check_alignment, even_grid, resample

# If the curves do not share their times, the common grid would hold gigabytes of NaN.
_MAX_CELLS, _MAX_CELLS_PER_ROW = 50_000_000, 20
# A larger fraction of duplicate rows suggests that a column with labels was not named.
MOST_REPEATS = 0.1


class TableCurves(NamedTuple):
    """The (C, n) `values` with their labels. Without a `design` they are subjects by replicates."""

    values: Array
    subjects: list[str]
    replicates: list[str]
    variates: list[str]
    times: list[Array]
    design: pd.DataFrame | None
    numeric_replicates: bool


def curves_from_frame(
    frame: pd.DataFrame,
    subject: str | None,
    replicate: str | None,
    variate: str | None,
    time: str,
    value: str,
    n_points: int | None,
    align: str,
    factors: Sequence[str] | None,
    average: bool = False,
    span: tuple[float, float] | None = None,
    resamplings: dict[str, Resampling] | None = None,
) -> TableCurves:
    """The implementation of `Curves.from_frame`.

    With a `span`, the grid is the centres of equal parts of it. A variate that has an entry in
    `resamplings` follows it, and one that is moved onto a new grid gets an entry.
    """
    resamplings = {} if resamplings is None else resamplings
    check_alignment(n_points, align)
    if subject is None and not factors:
        raise ValueError("Name the column of subjects, or the factors that tell the curves apart.")
    _check_columns(
        frame, subject=subject, replicate=replicate, variate=variate, time=time, value=value
    )
    i, subjects = _coded_labels(frame, subject)
    j, replicates = _coded_labels(frame, replicate)
    m, variates = _coded_labels(frame, variate)
    m, variates = _in_given_order(frame, variate, m, variates)
    t, y = _numbers(frame, time, may_be_empty=False), _numbers(frame, value, may_be_empty=True)
    curve, n_curves = i * len(replicates) + j, len(subjects) * len(replicates)
    codes: dict[str, Indices] = {}
    if factors is not None:
        codes = _factor_codes(frame, factors, [subject, replicate, variate, time, value])
        if varying := varying_factor([i, j], codes, m, t):
            raise ValueError(
                f"Column {varying[0]!r} varies within a curve (row {frame.index[varying[1]]}"
                + (f", {subject} {subjects[i[varying[1]]]!r}" if subject else "")
                + "). A factor or covariate needs one value "
                "for each curve: use its first value or its mean, or leave it out."
            )
        curve, firsts = combined_codes([i, *codes.values(), j], len(frame))
        n_curves = len(firsts)

    blocks, grids = [], []
    for index, name in enumerate(variates):
        rows = np.flatnonzero(m == index)
        grid, point = _distinct_times(t[rows])
        # Sorting makes every later sum run in one order, whatever the order of the rows.
        order = np.lexsort((point, curve[rows]))
        duplicates = np.flatnonzero(
            (np.diff(curve[rows[order]]) == 0) & (np.diff(point[order]) == 0)
        )
        if duplicates.size and (
            average or (align != "smooth" and duplicates.size <= MOST_REPEATS * rows.size)
        ):
            if not average:
                notify(
                    f"Rows that repeat a time in their curve ({duplicates.size:,} in all) were "
                    "averaged. To confirm this, pass average=True (--average)."
                )
            order = np.lexsort((y[rows], point, curve[rows]))
            firsts_at = np.delete(np.arange(rows.size), duplicates + 1)
            y[rows[order[firsts_at]]] = _means(y[rows[order]], firsts_at)
            order, duplicates = order[firsts_at], duplicates[:0]
        rows, point = rows[order], point[order]
        if duplicates.size:
            first, second = rows[duplicates[0]], rows[duplicates[0] + 1]
            where = [(subject, subjects[i[first]]), (replicate, replicates[j[first]])]
            where += [(key, str(frame[key].iloc[first])) for key in codes]
            description = ", ".join(
                f"{key} {label!r}" for key, label in [*where, (variate, name)] if key
            )
            raise ValueError(
                f"Duplicate rows: {description} has two rows for {time} {t[first]:g} (rows "
                f"{frame.index[first]} and {frame.index[second]}). Remove the duplicate, name "
                "the column that tells them apart as the replicate, the variate or a factor, or "
                "average them with average=True (--average)."
            )
        resampling = resamplings.get(name)
        if resampling is None and n_points is None:
            if n_curves * grid.size > max(_MAX_CELLS, _MAX_CELLS_PER_ROW * rows.size):
                raise ValueError(
                    f"The curves do not share their times: variate {name!r} has {grid.size:,} "
                    f"distinct times in {rows.size:,} rows. Put them on a common grid with "
                    "n_points= (--points), and align='nearest' if each curve has only a few."
                )
            block = np.full((n_curves, grid.size), np.nan)
            block[curve[rows], point] = y[rows]
        else:
            rows = rows[~np.isnan(y[rows])]
            resampling = resampling or even_grid(name, t[rows], n_points or 0, align, span)
            block, resamplings[name] = resample(
                name, resampling, curve[rows], t[rows], y[rows], n_curves
            )
            grid = resampling.grid
        blocks.append(block)
        grids.append(grid)
    values = np.concatenate(blocks, axis=1)
    values.flags.writeable = False  # So that `Curves` need not copy it.
    # Numbers stay numbers, as in `from_rows`: `mean` may name them.
    is_numeric = replicate is not None and frame[replicate].dtype.kind in "iuf"
    if factors is None:
        return TableCurves(values, subjects, replicates, variates, grids, None, is_numeric)
    design = frame[list(codes)].iloc[firsts].reset_index(drop=True)
    if subject is not None:
        design.insert(0, subject, _role_column(frame[subject], subjects, i[firsts]))
    if replicate is not None:
        column = frame[replicate]
        design[replicate] = (
            column.to_numpy()[firsts] if is_numeric else _role_column(column, replicates, j[firsts])
        )
    return TableCurves(values, subjects, replicates, variates, grids, design, is_numeric)


def _role_column(column: pd.Series, labels: list[str], codes: Indices) -> Any:
    """Labels as text. A categorical column keeps its order, since its first is the reference."""
    texts = np.array(labels, dtype=object)[codes]
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return texts
    return pd.Categorical(texts, list(dict.fromkeys(map(label_text, column.cat.categories))))


def _in_given_order(
    frame: pd.DataFrame, column: str | None, codes: Indices, labels: list[str]
) -> tuple[Indices, list[str]]:
    """Follow a categorical column's order, unless that is merely alphabetical."""
    if column is None or not isinstance(dtype := frame[column].dtype, pd.CategoricalDtype):
        return codes, labels
    given = [text for text in dict.fromkeys(map(label_text, dtype.categories)) if text in labels]
    if not dtype.ordered and given in (sorted(given), sorted(given, key=str.casefold)):
        return codes, labels
    return np.array([given.index(label) for label in labels])[codes], given


def _means(y: Array, starts: Indices) -> Array:
    counts = np.add.reduceat((~np.isnan(y)).astype(float), starts)
    return np.add.reduceat(np.nan_to_num(y), starts) / np.where(counts > 0, counts, np.nan)


def _check_columns(frame: pd.DataFrame, **roles: str | None) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"frame must be a pandas DataFrame, got {type(frame).__name__}.")
    columns = list(frame.columns)
    for role, column in roles.items():
        optional = role in ("replicate", "variate")
        if column is None and (optional or role == "subject"):
            continue
        if column not in columns:
            hint = f" Pass {role}=None if there is only one." if optional else ""
            raise ValueError(
                f"The {role} column {column!r} is missing. The columns are {columns[:20]}.{hint}"
            )
        if columns.count(column) > 1:
            raise ValueError(f"The table has two columns called {column!r}. Rename one.")
        if list(roles.values()).count(column) > 1:
            raise ValueError(f"Column {column!r} is named for two roles. Each needs its own.")
    if len(frame) == 0:
        raise ValueError("The table has no rows.")


def _coded_labels(frame: pd.DataFrame, column: str | None) -> tuple[Indices, list[str]]:
    if column is None:
        return np.zeros(len(frame), dtype=np.intp), ["1"]
    return coded_labels(frame[column])


def _factor_codes(
    frame: pd.DataFrame, factors: Sequence[str], taken: Sequence[str | None]
) -> dict[str, Indices]:
    if isinstance(factors, str) or not np.iterable(factors):
        raise ValueError(f"factors must be a list of column names, got {factors!r}.")
    codes = {}
    for name in factors:
        if name in taken[2:]:
            raise ValueError(
                f"Column {name!r} holds the variates, the times or the values, which vary within "
                "a curve. It cannot be a factor."
            )
        if name not in taken:
            _check_columns(frame, factor=name)
            codes[name] = coded_labels(frame[name])[0]
    return codes


def _numbers(frame: pd.DataFrame, column: str, may_be_empty: bool) -> Array:
    cells = frame[column]
    if cells.dtype.kind in "cmM":
        raise ValueError(
            f"Column {column!r} holds {cells.dtype} values. Convert them to real numbers, such "
            "as seconds since the start of each curve. `read_curves` does that for a file."
        )
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, copy=True, na_value=np.nan)
    wrong = ~np.isfinite(numbers)
    if may_be_empty:
        wrong &= cells.notna().to_numpy()
    if wrong.any():
        row = int(np.argmax(wrong))
        what = "infinity" if np.isinf(numbers[row]) else repr(str(cells.iloc[row]))
        hint = " Mark a missing value with NaN, or leave its row out." if may_be_empty else ""
        raise ValueError(
            f"Column {column!r} must hold finite numbers, but row {frame.index[row]} has "
            f"{what}.{hint}"
        )
    return numbers


def _distinct_times(t: Array) -> tuple[Array, Indices]:
    """The grid and each row's place on it. 0.3 and 0.1 + 0.2 are one time."""
    times, inverse = np.unique(t, return_inverse=True)
    is_new = np.concatenate([[True], np.diff(times) > 1e-12 * np.ptp(times)])
    return times[is_new], (np.cumsum(is_new) - 1)[inverse]
