"""Run SCS in rounds, with the constraints rescaled to the latest H before each.

SCS is an ADMM with one step size, and it crawls where the entries of H span many orders of
magnitude. `_fast/scaling.py` has the same remedy. Nothing here changes the answer, which the
duality gap judges.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._checks import Vector
from ._conic import Data, run_scs
from ._parametric import Model

Indices = NDArray[np.intp]
# A result of SCS: the variables x, the slacks s = b - Ax, the multipliers y, and "info".
Iterate = dict[str, Any]

FIRST_STEP = 0.03
# Diagonal entries of H below this fraction of the largest all get the same step size.
SMALLEST_FRACTION = 1e-4
# On these models, SCS's own linear solver takes about half the time of MKL's.
SETTINGS = {"linear_solver": "qdldl", "normalize": False, "adaptive_scale": False}


def run_round(
    data: Data, rows: Vector, last: Iterate | None, step: float, eps: float, length: int
) -> tuple[Iterate, float]:
    """Run SCS with each constraint multiplied by its entry of `rows`. Also gives a better step.

    The best step is near the ratio of the distances that the multipliers and the slacks move.
    """
    A = sparse.csc_array(data["A"].multiply(rows[:, None]))
    start = None if last is None else _rescaled(_without_slack(data, last), rows)
    end = run_scs(
        data | {"A": A, "b": rows * data["b"]}, eps, length, start, scale=step, **SETTINGS
    )
    if start is not None and end["info"]["status_val"] > 0:
        dual, primal = (np.linalg.norm((end[x] - start[x])[data["dims"].zero :]) for x in "ys")
        if dual and primal:
            change = np.clip(np.sqrt(dual / primal / step), 1 / 3, 3)
            step = float(np.clip(step * change, 1e-4, 1e4))
    return _rescaled(end, 1 / rows), step


def entries_of_variables(model: Model, n_terms: int) -> Indices:
    """For each of SCS's variables, the flat index of the entry of H that it stands for, or -1."""
    n = model.X.shape[0]
    labels = np.arange(1.0, n * n + 1).reshape(n, n)
    # The objective shows which variables are H's, and the equations `H == A` which are copies.
    labelled, plain = (
        model.data("SCS", X, np.zeros(n_terms))[0]
        for X in (np.minimum(labels, labels.T), labels**0)
    )
    of_H = plain["c"] != 0
    found = labelled["c"] / np.where(of_H, plain["c"], 1)
    equations = sparse.csr_array(plain["A"])[: plain["dims"].zero] != 0
    return np.rint(np.where(of_H, found, equations.T @ (equations @ found))).astype(np.intp) - 1


def row_factors(data: Data, entries: Indices, diagonal: Vector) -> Vector:
    """A factor for each constraint, which is large if that concerns only small entries of H."""
    size = np.maximum(diagonal / max(diagonal.max(), 1e-300), SMALLEST_FRACTION) ** 0.25
    sizes, dims = np.outer(size, size), data["dims"]
    columns = np.append(sizes, 0.0)[entries]
    largest = (abs(sparse.csr_array(data["A"])) * columns).max(axis=1).toarray().ravel()

    # A cone stays the same under one factor for all of its rows.
    psd = [k * (k + 1) // 2 for k in dims.psd]
    cones = [1] * (dims.zero + dims.nonneg) + dims.soc + psd + [3] * (dims.exp + len(dims.p3d))
    cones += [len(largest) - sum(cones)] * (sum(cones) < len(largest))
    largest = np.maximum.reduceat(largest, np.cumsum([0, *cones[:-1]])).repeat(cones)
    # A semidefinite cone X also does under D X D, which suits one of H's size.
    first = dims.zero + dims.nonneg + sum(dims.soc)
    for k, count in zip(dims.psd, psd, strict=True):
        if k == len(sizes):
            largest[first : first + count] = sizes[np.triu_indices(k)]
        first += count
    return 1 / np.where(largest > 0, largest, 1)


def _without_slack(data: Data, iterate: Iterate) -> Iterate:
    """Lower each variable that only bounds others, as t does in `|a| <= t`, until a bound is met.

    Under a light penalty, SCS itself takes thousands of iterations to do that.
    """
    A, dims = sparse.csc_array(data["A"]), data["dims"]
    is_bound = (A.data < 0) & (dims.zero <= A.indices) & (A.indices < dims.zero + dims.nonneg)
    room = np.where(is_bound, iterate["s"][A.indices], 0) / np.where(is_bound, -A.data, 1)
    used = np.diff(A.indptr) > 0
    slack = np.zeros(len(used))
    slack[used] = np.minimum.reduceat(room, A.indptr[:-1][used])
    return iterate | {"x": iterate["x"] - slack, "s": iterate["s"] + A @ slack}


def _rescaled(iterate: Iterate, rows: Vector) -> Iterate:
    return iterate | {"y": iterate["y"] / rows, "s": iterate["s"] * rows}
