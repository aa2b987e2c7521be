"""From a stored array to curves: which axis is which, and the labels along each."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices
from .._base.notices import notify
from .._data.curves import Curves
from .._data.preparation import Preparation
from ._account import Account
from ._axes import AXES, check_shape, find_axes, labels_of_merged_axes
from ._choice import as_sheet
from ._columns import spelled_like, typed_column, without_codes
from ._keys import spelled_as_in_fit
from ._limits import FileError, check_values
from ._names import chosen_variates, listed, role_of
from ._points import Points, read_points
from ._reading import Reading
from ._sheet import Unreadable, tidy
from ._time_axis import in_zone, on_curve_axis, sampled
from ._times import Times
from ._variables import StoredArray, Table, Vector
from ._wear import worn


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
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN.
        array = np.require(np.ma.getdata(values).transpose(order), float, ["C", "W", "E"])
        np.copyto(array, np.nan, where=np.isnan(array))
    if np.ma.is_masked(values):
        array[values.mask.transpose(order)] = np.nan
    base: Any = array
    while isinstance(base, np.ndarray):
        base.flags.writeable, base = False, base.base
    return array


def array_curves(stored: StoredArray, how: Reading, done: Preparation, account: Account) -> Curves:
    """Turn an array into curves, with its own labels or those of other variables in the file."""
    try:
        curves = _while_worn(stored, _curves(stored, how, done, account), how, account)
        return curves if how.factors is None else _with_factors(stored, curves, how, done)
    except FileError:
        raise
    except (ValueError, TypeError) as error:
        raise FileError(f"{stored.path}: {error}") from error


def _curves(stored: StoredArray, how: Reading, done: Preparation, account: Account) -> Curves:
    path, array = stored.path, stored.array
    beside = _labels_beside(stored)
    account.content = f"an array of {' x '.join(map(str, array.values.shape))}"
    if how.shape is not None:
        check_shape(stored, how.shape)
        values = numbers_of(stored).reshape(how.shape)
        labels = labels_of_merged_axes(stored, how.shape)
    else:
        roles = list(how.axes or find_axes(stored, beside, how))
        sizes = list(array.values.shape)
        if len(roles) < len(sizes) or (len(roles) > len(sizes) and path.suffix != ".mat"):
            raise ValueError(f"--axes names {len(roles)} axes, but the array has {len(sizes)}.")
        order = [roles.index(role) for role in AXES if role in roles[: len(sizes)]]
        size_of = dict(zip(roles, sizes, strict=False))  # MATLAB drops last axes of length 1.
        values = numbers_of(stored, order).reshape([size_of.get(role, 1) for role in AXES])
        labels = {roles[axis]: list(map(tidy, names)) for axis, names in array.labels.items()}
        account.content += f" ({', '.join(roles)})"
    counts, time_unit = dict(zip(AXES, values.shape, strict=True)), None
    for role, (name, vector) in beside.items():
        # `subjects` is always used. `id` or `t` is used only if its length matches the axis.
        if role not in labels and (name == f"{role}s" or vector.values.size == counts[role]):
            labels[role] = [tidy(text) for text in vector.texts().ravel()]
            if role == "time" and vector.values.dtype.kind in "fiu":
                labels[role] = np.ma.filled(np.squeeze(vector.values).astype(float), np.nan)
                time_unit = vector.declared.unit
    for role in AXES[:3]:
        if "" in labels.get(role, ()):
            raise ValueError(f"{role} {labels[role].index('') + 1} has no label. Fill it in.")
        if role in labels:
            labels[role] = spelled_like(str(path), labels[role], done.labels.get(role, ()))
    if "time" not in labels and how.rate is None:
        account.times = "not in the file, so even steps from 0 to 1"
    _warn_of_unused_labels(
        stored, {role: counts[role] for role in AXES[:3] if role not in labels}, how
    )

    variates, times, unit, columns = _grids(stored, labels, values.shape, how, done)
    values = values.reshape(*values.shape[:2], -1)
    if how.variates:
        wanted = [variates.index(name) for name in chosen_variates(path, variates, how.variates)]
        variates = [variates[m] for m in wanted]
        times, columns = [times[m] for m in wanted], [columns[m] for m in wanted]
    if not np.array_equal(points := np.concatenate(columns), np.arange(values.shape[2])):
        values = values[..., points]
    subjects, replicates = labels.get("subject"), labels.get("replicate")
    values = without_codes(values, how.missing)
    return Curves(values, subjects, replicates, variates, times, time_unit=unit or time_unit)


def _while_worn(stored: StoredArray, curves: Curves, how: Reading, account: Account) -> Curves:
    if how.nonwear is None and how.min_wear is None:
        return curves
    curve, point = np.divmod(np.arange(curves.values.size), curves.rows.shape[1])
    times = Times(np.concatenate(curves.times)[point], curves.time_unit)
    values, keep, notes = worn(str(stored.path), how, times, curves.values.ravel(), curve, curve)
    account.notes += notes
    return curves.with_values(np.where(keep, values, np.nan).reshape(curves.values.shape))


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


def _warn_of_unused_labels(stored: StoredArray, unlabelled: dict[str, int], how: Reading) -> None:
    for name, other in stored.beside.items():
        if not isinstance(other, Vector) or role_of(name) or name in (how.factors or ()):
            continue
        roles = [role for role, count in unlabelled.items() if other.values.size == count > 1]
        is_code = other.values.dtype.kind in "OUST" or re.search("id|subj", name.lower())
        if roles and is_code and len(set(texts := other.texts().ravel())) == texts.size:
            notify(
                f"{stored.path}: the {roles[0]}s are numbered from 1. If {name} holds their "
                f"labels ({listed(list(texts), 2)}), save it under the name {roles[0]}s."
            )


def _named_points(where: str, names: list[str], M: int, P: int, how: Reading) -> list[Points]:
    """One group of P times for all variates, or one for each. Empty if the names are no times."""
    groups = list(read_points(where, names, how.date_format, bool(how.rate)).values())
    whole = sum(len(group.positions) for group in groups) == len(names)
    counted = names == [f"V{k + 1}" for k in range(len(names))]
    if whole and not counted and (M == 1 or len(groups) == len(names) // P):
        return groups
    if not (whole and len(groups) == 1):
        notify(
            f"{where}: the names {listed(names, 3)} are not read as times, so the points are "
            "taken as even steps from 0 to 1. Name them as in 0, 5, 10 or cca_1, cca_2."
        )
    return []


def _grids(
    stored: StoredArray,
    labels: dict[str, Any],
    shape: Sequence[int],
    how: Reading,
    done: Preparation,
) -> tuple[list[str], list[Array], str | None, list[Indices]]:
    """The variates, their increasing times, the unit, and where their points lie among all."""
    M, P = shape[2:]
    where, names = str(stored.path), labels.get("time")
    variates = labels.get("variate", [str(m + 1) for m in range(M)])
    if len(variates) != M:
        raise ValueError(f"The data have {M} variates, but {len(variates)} labels were given.")
    groups = _named_points(where, names, M, P, how) if isinstance(names, list) else []
    if len(groups) > 1:
        variates, columns = [group.stem for group in groups], [group.positions for group in groups]
        times = [group.times for group in groups]
    else:
        unnamed = np.linspace(0, 1, P) if how.rate is None else np.arange(1.0, P + 1)
        shared = names if isinstance(names, np.ndarray) else unnamed
        rows = [groups[0].times] if groups else [Times(row) for row in np.atleast_2d(shared)]
        times = rows * M if len(rows) == 1 else rows
        if [one.values.size for one in times] != [P] * M:
            raise ValueError(f"the times do not fit {M} variates of {P} points.")
        columns = [list(range(m * P, (m + 1) * P)) for m in range(M)]
    times = [in_zone(where, sampled(where, one, how, done), how.time_zone) for one in times]
    times = [on_curve_axis(where, one, np.zeros(one.values.size, int), done) for one in times]
    orders = [np.argsort(one.values, kind="stable") for one in times]
    return (
        variates,
        [one.values[order] for one, order in zip(times, orders, strict=True)],
        times[0].unit,
        [np.array(points)[order] for points, order in zip(columns, orders, strict=True)],
    )


def _with_factors(stored: StoredArray, curves: Curves, how: Reading, done: Preparation) -> Curves:
    """A factor is a vector beside the array, with a value for each subject, replicate or curve."""
    design, (N, J), factors = curves.design, curves.values.shape[:2], how.factors or ()
    for name in set(factors) - set(design):
        other = stored.beside.get(name)
        if not isinstance(other, Vector) or other.values.size not in (N, J, N * J):
            raise ValueError(
                f"there is no vector {name!r} beside the array with a value for each subject or "
                "replicate. The axes themselves are called subject and replicate."
            )
        places = np.arange(other.values.size).reshape(other.values.shape)
        if set(names := other.labels.get(0, ())) == set(curves.subjects):
            places = places[[list(names).index(label) for label in curves.subjects]]
        shape = (N, 1) if places.size == N else (1, J) if places.size == J else (N, J)
        if math.prod(shape) > max(N, J) and places.shape != shape:
            raise ValueError(f"{name} must have the shape {N} x {J}, subjects by replicates.")
        flat = Vector(other.values.ravel(), declared=other.declared)
        sheet = as_sheet(stored.path, Table([(name, flat)]))
        sheet = spelled_as_in_fit(sheet, {name: 0}, done)
        column = typed_column(sheet, 0, how.kind_of(name))
        design[name] = column[np.broadcast_to(places.reshape(shape), (N, J)).ravel()]
    design = design[["subject", *(x for x in factors if x not in AXES[:2]), "replicate"]]
    return Curves.from_rows(
        curves.rows, design, curves.variates, curves.times, time_unit=curves.time_unit
    )
