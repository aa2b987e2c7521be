"""Dual variables that can certify a stationary vector as the optimum of the convex problem."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from .._checks import Matrix
from .rank_one import RankOne, StationaryPoint

LEADING = 12  # The number of eigenvectors of S that the second dual tries to cancel.


def duals(problem: RankOne, found: StationaryPoint) -> Iterator[Matrix]:
    """Points U of the dual ball for which v is an eigenvector of `S - U`, the cheapest first."""
    F = np.column_stack([found.z, found.g])
    # Zeros that were never written to take up no memory.
    U = (problem.unit * F) @ F.T if F.any() else np.zeros(problem.S.shape)
    yield U

    # U_ab is free where v_a = v_b = 0. Set those entries to the point of the dual ball nearest to
    # the leading positive part of S. The roughness in S itself would dominate that projection.
    spectrum = problem.spectrum
    Q = spectrum.vectors[:, :LEADING]
    target = (Q * np.maximum(spectrum.values[:LEADING], 0)) @ Q.T
    limit = np.outer(problem.l1_weights, problem.l1_weights)
    free = np.clip(target, -limit, limit)
    inactive = np.flatnonzero(problem.norms(found.v) == 0)
    blocks = [slice(a, a + size) for a, size in zip(problem.starts, problem.sizes, strict=True)]
    for m in inactive:
        for k in inactive:
            rest = target[blocks[m], blocks[k]] - free[blocks[m], blocks[k]]
            radius = problem.group_weights[m] * problem.group_weights[k]
            free[blocks[m], blocks[k]] += rest * (
                radius / max(np.linalg.norm(rest), radius, 1e-300)
            )
    zero = found.v == 0
    yield np.where(np.outer(zero, zero), (problem.unit / 2) * (free + free.T), U)


def is_positive_definite(X: Matrix, shift: float) -> bool:
    """Test `X + shift * I` by one Cholesky factorization, which overwrites `X`."""
    X = X.T if X.flags.c_contiguous else np.asfortranarray(X)
    X[np.diag_indices_from(X)] += shift
    factor, failed = lapack.dpotrf(X, lower=True, overwrite_a=True, clean=False)
    return not failed and bool(np.isfinite(factor[-1, -1]))
