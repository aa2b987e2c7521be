"""Which axis of a stored array holds the subjects, the replicates, the variates and the times."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.notices import notify
from ._limits import FileError
from ._names import listed, role_of, simplified
from ._points import read_points
from ._reading import Reading
from ._sheet import tidy
from ._variables import StoredArray, Vector

AXES = ("subject", "replicate", "variate", "time")
_ONLY_A_PREFIX = ("", "x", "t", "time")


def find_axes(
    stored: StoredArray, beside: Mapping[str, tuple[str, Vector]], how: Reading
) -> list[str]:
    """Infer each axis's role from its name, then from its labels, then from the usual order."""
    array, shape = stored.array, stored.array.values.shape
    roles = {k: role for k, name in enumerate(array.axes) if name and (role := role_of(name))}
    for role, (_, vector) in beside.items():
        fitting = [k for k, size in enumerate(shape) if size == vector.values.size]
        usual = len(shape) == 4 and AXES.index(role) in fitting
        if len(fitting) == 1 and role not in roles.values() and not usual:
            roles.setdefault(fitting[0], role)
    named, last, sure = len(roles), len(shape) - 1, True
    if "time" not in roles.values():
        evidence = {k: _looks_like_times(stored, k, how) for k in array.labels if k not in roles}
        best = max(evidence, key=lambda k: (evidence[k], k), default=last)
        last_may_be = last not in roles and evidence.get(last, 1) > 0
        if last_may_be and (last == 3 or (evidence.get(best, 0) < 2 and (roles or evidence))):
            roles[last] = "time"
        elif evidence.get(best):
            roles[best] = "time"
        elif last == 3 and last not in roles:
            roles[last] = "time"
        others = max((x for k, x in evidence.items() if k != last), default=0)
        sure = last == 3 or evidence.get(last, 0) > others + 1
    if "time" not in roles.values() or not 1 <= last <= 3 or len({*roles.values()}) < len(roles):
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
    if named < len(shape) and not (sure and tuple(found) in (AXES, ("subject", "time"))):
        notify(f"{stored.path}: the axes are taken as {','.join(found)}. If not, give --axes.")
    return found


def _looks_like_times(stored: StoredArray, axis: int, how: Reading) -> int:
    """Score an axis's labels as times, from 0 (not times) to 3 (certainly times).

    1 is for counts that could also be IDs, and 2 for what could be several variates' points.
    """
    labels = stored.array.labels[axis]
    groups = list(read_points(None, labels, how.date_format).values())
    if sum(len(group.positions) for group in groups) < max(len(labels), 3):
        return 0
    if len(groups) > 1 or simplified(groups[0].stem) not in _ONLY_A_PREFIX:
        is_last = axis == stored.array.values.ndim - 1
        return min(len(groups), 2) * (is_last and all(len(x.positions) > 2 for x in groups))
    times = groups[0].times
    counts = (times.values > 0).all() and not (times.values % 1).any()
    return 1 if counts and not times.unit and times.offsets is None else 3


def check_shape(stored: StoredArray, shape: Sequence[int]) -> None:
    N, J, M, P = shape
    found = stored.array.values.shape
    # Only axes that are merged in this order, or that have length 1, are unambiguous.
    if found not in [(N, J, M, P), (N, J, M * P), (N * J, M, P), (N * J, M * P)]:
        raise FileError(
            f"{stored.path}: the shape {N},{J},{M},{P} needs {N * J:,} rows (subjects x "
            f"replicates) of {M * P:,} numbers (variates x points), but the file has "
            f"{' x '.join(map(str, found)) or 1}. Correct --shape, or check that the file is "
            "whole and has no columns of labels."
        )


def labels_of_merged_axes(stored: StoredArray, shape: Sequence[int]) -> dict[str, Any]:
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
