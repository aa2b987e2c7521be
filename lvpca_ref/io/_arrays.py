"""From a stored array to curves: which axis is which, and the labels along each."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.notices import notify
from .._data.curves import Curves
from .._data.preparation import Preparation
from ._limits import FileError, check_values
from ._names import chosen_variates, listed, role_of, simplified
from ._points import Points, read_points
from ._reading import Reading
from ._sheet import tidy
from ._time_axis import on_curve_axis
from ._times import Times
from ._variables import StoredArray, Unreadable, Vector

AXES = ("subject", "replicate", "variate", "time")
_ONLY_A_PREFIX = ("", "x", "t", "time")


def numbers_of(stored: StoredArray, order: Sequence[int] | None = None) -> Array:
    """The array as read-only floats with its axes in `order`, copied once at most."""
    values = stored.array.values
    if values.dtype.kind not in "fiub":
        kind = "text" if values.dtype.kind in "OUST" else values.dtype
        raise FileError(
            f"{stored.path}: the array holds {kind}, not real numbers. "
            "Save it as floating point, with NaN for missing values."
        )
    order = list(range(values.ndim)) if order is None else order
    check_values(stored.path, values.size, "the array")
    with np.errstate(invalid="ignore"):  # R's NA is a NaN that signals when it is touched.
        array = np.require(np.ma.getdata(values).transpose(order), float, "CWE")
        np.copyto(array, np.nan, where=np.isnan(array))
    if np.ma.is_masked(values):
        array[values.mask.transpose(order)] = np.nan
    base: Any = array
    while isinstance(base, np.ndarray):
        base.flags.writeable, base = False, base.base
    return array


def array_curves(stored: StoredArray, how: Reading, done: Preparation) -> Curves:
    """Curves under the labels that the file has on the array or beside it."""
    try:
        return _curves(stored, how, done)
    except FileError:
        raise
    except (ValueError, TypeError) as error:
        raise FileError(f"{stored.path}: {error}") from error


def _curves(stored: StoredArray, how: Reading, done: Preparation) -> Curves:
    path, array = stored.path, stored.array
    beside = _labels_beside(stored)
    if how.shape is not None:
        _check_shape(stored, how.shape)
        values = numbers_of(stored).reshape(how.shape)
        labels = _labels_of_merged_axes(stored, how.shape)
    else:
        roles = list(how.axes or _find_axes(stored, beside, how))
        sizes = list(array.values.shape)
        if len(roles) < len(sizes) or (len(roles) > len(sizes) and path.suffix != ".mat"):
            raise ValueError(f"--axes names {len(roles)} axes, but the array has {len(sizes)}.")
        order = [roles.index(role) for role in AXES if role in roles[: len(sizes)]]
        size_of = dict(zip(roles, sizes, strict=False))  # MATLAB drops last axes of length 1.
        values = numbers_of(stored, order).reshape([size_of.get(role, 1) for role in AXES])
        labels = {roles[axis]: list(map(tidy, names)) for axis, names in array.labels.items()}
    counts = dict(zip(AXES, values.shape, strict=True))
    for role, (name, vector) in beside.items():
        # `subjects` must fit; `id` or `t` may be there for another reason.
        if role not in labels and (name == f"{role}s" or vector.values.size == counts[role]):
            labels[role] = [tidy(text) for text in vector.texts().ravel()]
            if role == "time" and vector.values.dtype.kind in "fiu":
                labels[role] = np.squeeze(vector.values).astype(float)
    _question_unused(stored, {role: counts[role] for role in AXES[:3] if role not in labels}, how)

    variates, times, unit, columns = _grids(stored, labels, values.shape, how, done)
    values = values.reshape(*values.shape[:2], -1)
    if how.variates:
        wanted = [variates.index(name) for name in chosen_variates(path, variates, how.variates)]
        variates, times, columns = ([x[m] for m in wanted] for x in (variates, times, columns))
    if not np.array_equal(points := np.concatenate(columns), np.arange(values.shape[2])):
        values = values[..., points]
    subjects, replicates = labels.get("subject"), labels.get("replicate")
    curves = Curves(values, subjects, replicates, variates, times, time_unit=unit)
    return curves if how.factors is None else _with_factors(stored, curves, how.factors)


def _labels_beside(stored: StoredArray) -> dict[str, tuple[str, Vector]]:
    found = {}
    for name, other in sorted(stored.beside.items(), key=lambda item: item[0][:-1] in AXES):
        if (role := role_of(name)) and isinstance(other, Unreadable):
            notify(
                f"{stored.path}: {name} is {other.what}, which is not read, so it gives no labels. "
                "Save it as plain text or numbers, in MATLAB with cellstr()."
            )
        elif role and isinstance(other, Vector) and (other.is_flat or name == "times"):
            found[role] = name, other
    return found


def _question_unused(stored: StoredArray, unlabelled: dict[str, int], how: Reading) -> None:
    for role, count in unlabelled.items():
        for name, other in stored.beside.items():
            fits = isinstance(other, Vector) and other.values.size == count > 1
            if fits and other.values.dtype.kind in "OUST" and name not in (how.factors or ()):
                texts = other.texts().ravel()
                if len(set(texts)) == count and not role_of(name):
                    notify(
                        f"{stored.path}: the {role}s are numbered from 1. If {name} holds their "
                        f"labels ({listed(list(texts), 2)}), save it under the name {role}s."
                    )


def _find_axes(
    stored: StoredArray, beside: dict[str, tuple[str, Vector]], how: Reading
) -> list[str]:
    """Go by the names of the axes, then by the labels, then by the usual order."""
    array, shape = stored.array, stored.array.values.shape
    roles = {k: role for k, name in enumerate(array.axes) if name and (role := role_of(name))}
    for role, (_, vector) in beside.items():
        fitting = [k for k, size in enumerate(shape) if size == vector.values.size]
        usual = len(shape) == 4 and AXES.index(role) in fitting
        if len(fitting) == 1 and role not in roles.values() and not usual:
            roles.setdefault(fitting[0], role)
    named = dict(roles)
    if "time" not in roles.values():
        evidence = {k: _looks_like_times(stored, k, how) for k in array.labels if k not in roles}
        if len(shape) == 4 and 3 not in roles and (3 not in array.labels or evidence[3]):
            roles[3] = "time"
        elif any(evidence.values()):
            roles[max(evidence, key=lambda k: (evidence[k], k))] = "time"
        elif len(shape) == 4 and 3 not in roles or (roles and len(shape) - 1 not in roles):
            roles[len(shape) - 1] = "time"
    if (
        "time" not in roles.values()
        or not 2 <= len(shape) <= 4
        or len({*roles.values()}) < len(roles)
    ):
        raise FileError(
            f"{stored.path}: these are {' x '.join(map(str, shape)) or 1} numbers with nothing to "
            "say which belong together. Name the axes in their order, as in --axes "
            "subject,replicate,time; or give the numbers of subjects, replicates, variates and "
            "points, as in --shape 100,5,3,50, for a row per curve with the variates end to end."
        )
    # With the times before it, as in the package fda, a third axis holds variates.
    rest = (
        AXES if len(shape) == 4 or roles.get(2) == "time" else ("subject", "variate", "replicate")
    )
    free = iter(role for role in rest if role not in roles.values())
    found = [roles.get(k) or next(free) for k in range(len(shape))]
    if tuple(found) not in (AXES, ("subject", "time")) and len(named) < len(shape):
        notify(f"{stored.path}: the axes are taken as {','.join(found)}. If not, give --axes.")
    return found


def _looks_like_times(stored: StoredArray, axis: int, how: Reading) -> int:
    """0: no. 1: numbers that could as well be IDs. 2: yes."""
    labels = stored.array.labels[axis]
    groups = list(read_points(None, labels, how.date_format).values())
    if sum(len(group.positions) for group in groups) < max(len(labels), 3):
        return 0
    if len(groups) > 1 or simplified(groups[0].stem) not in _ONLY_A_PREFIX:
        return int(axis == stored.array.values.ndim - 1 and len(groups[0].positions) > 2)
    times = groups[0].times
    counts = (times.values > 0).all() and not (times.values % 1).any()
    return 1 if counts and not times.unit and times.offsets is None else 2


def _check_shape(stored: StoredArray, shape: Sequence[int]) -> None:
    N, J, M, P = shape
    found = stored.array.values.shape
    # Only axes that are merged in this order, or that have length 1, are beyond doubt.
    if found not in [(N, J, M, P), (N, J, M * P), (N * J, M, P), (N * J, M * P)]:
        raise FileError(
            f"{stored.path}: the shape {N},{J},{M},{P} needs {N * J:,} rows (subjects x "
            f"replicates) of {M * P:,} numbers (variates x points), but the file has "
            f"{' x '.join(map(str, found)) or 1}. Correct --shape, or check that the file is "
            "whole and has no columns of labels."
        )


def _labels_of_merged_axes(stored: StoredArray, shape: Sequence[int]) -> dict[str, Any]:
    N, J, M, P = shape
    found = stored.array.values.shape
    roles = ["subject", "replicate"] if found[:2] == (N, J) and len(found) > 2 else ["subject"]
    roles += ["variate", "time"][len(roles) + 2 - len(found) :]
    labels = {roles[axis]: list(map(tidy, names)) for axis, names in stored.array.labels.items()}
    if "replicate" not in roles and J > 1 and (rows := labels.pop("subject", None)):
        # Each subject's label J times, or followed by that of the replicate.
        for parts in (
            [(x, "", "") for x in rows],
            *([x.rpartition(m) for x in rows] for m in "_.-: "),
        ):
            first, _, second = (np.array(x).reshape(N, J) for x in zip(*parts, strict=True))
            if (first == first[:, :1]).all() and len(set(first[:, 0]) - {""}) == N:
                labels["subject"] = first[:, 0].tolist()
                if (second == second[0]).all() and len(set(second[0])) == J:
                    labels["replicate"] = second[0].tolist()
                return labels
        if rows != [str(k + 1) for k in range(N * J)]:
            notify(
                f"{stored.path}: the row names ({listed(rows, 3)}) do not show the subjects, which "
                "are numbered from 1. Name the rows as in S01_Fz, S01_Cz."
            )
    return labels


def _grids(
    stored: StoredArray,
    labels: dict[str, Any],
    shape: Sequence[int],
    how: Reading,
    done: Preparation,
) -> tuple[list[str], list[Array], str | None, list[Array]]:
    """The variates, their increasing times, the unit, and where their points lie among all."""
    M, P = shape[2:]
    where, names = str(stored.path), labels.get("time")
    variates = labels.get("variate", [str(m + 1) for m in range(M)])
    if len(variates) != M:
        raise ValueError(f"The data have {M} variates, but {len(variates)} labels were given.")
    groups: list[Points] = []
    if isinstance(names, list):
        groups = list(read_points(where, names, how.date_format).values())
        automatic = names == [f"V{k + 1}" for k in range(len(names))]
        whole = sum(len(group.positions) for group in groups) == len(names)
        if (
            automatic
            or not whole
            or len(groups) != (1 if len(names) == P and M > 1 else M if M > 1 else len(groups))
        ):
            if not automatic and not (whole and len(groups) == 1):
                notify(
                    f"{where}: the names {listed(names, 3)} are not read as times, so the points "
                    "are taken as even steps from 0 to 1. Name them as in 0, 5, 10 or cca_1, cca_2."
                )
            groups, names = [], None
    if len(groups) > 1:
        variates, columns = [group.stem for group in groups], [group.positions for group in groups]
        times = [group.times for group in groups]
    else:
        shared = np.linspace(0, 1, P) if names is None else names
        rows = [groups[0].times] if groups else [Times(row) for row in np.atleast_2d(shared)]
        times = rows * M if len(rows) == 1 else rows
        if [one.values.size for one in times] != [P] * M:
            raise ValueError(f"the times do not fit {M} variates of {P} points.")
        columns = [list(range(m * P, (m + 1) * P)) for m in range(M)]
    times = [on_curve_axis(where, one, np.zeros(one.values.size, int), done) for one in times]
    orders = [np.argsort(one.values, kind="stable") for one in times]
    return (
        variates,
        [one.values[order] for one, order in zip(times, orders, strict=True)],
        times[0].unit,
        [np.array(points)[order] for points, order in zip(columns, orders, strict=True)],
    )


def _with_factors(stored: StoredArray, curves: Curves, factors: Sequence[str]) -> Curves:
    """A factor is a vector beside the array, with a value for each subject, replicate or curve."""
    design, (N, J) = curves.design, curves.values.shape[:2]
    for name in set(factors) - set(design):
        other = stored.beside.get(name)
        if not isinstance(other, Vector) or other.values.size not in (N, J, N * J):
            raise ValueError(
                f"there is no vector {name!r} beside the array with a value for each subject or "
                "replicate. The axes themselves are called subject and replicate."
            )
        values = other.values if other.values.dtype.kind in "fiu" else other.texts()
        if set(names := other.labels.get(0, ())) == set(curves.subjects):
            values = values[[list(names).index(label) for label in curves.subjects]]
        shape = (N, 1) if values.size == N else (1, J) if values.size == J else (N, J)
        if math.prod(shape) > max(N, J) and values.shape != shape:
            raise ValueError(f"{name} must have the shape {N} x {J}, subjects by replicates.")
        column = np.broadcast_to(values.reshape(shape), (N, J)).ravel()
        design[name] = pd.Series(column).replace("", None)
    design = design[["subject", *(x for x in factors if x not in AXES[:2]), "replicate"]]
    return Curves.from_rows(
        curves.rows, design, curves.variates, curves.times, time_unit=curves.time_unit
    )
