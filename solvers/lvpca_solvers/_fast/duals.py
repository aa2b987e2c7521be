"""Prove that a stationary vector solves the convex problem."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from .._checks import Matrix
from .rank_one import Candidate, RankOne

LEADING = 12


def duals(problem: RankOne, found: Candidate) -> Iterator[Matrix]:
    """Points U of the dual ball for which v is an eigenvector of `S - U`, the cheapest first."""
    F = np.column_stack([found.z, found.g])
    # Zeros that were never written to take up no memory.
    U = (problem.unit * F) @ F.T if F.any() else np.zeros(problem.S.shape)
    yield U

    # Where v is zero in both row and column, U is free. Use it to lower the other leading
    # directions of S. S itself would not do as the target: its roughness would use up the ball.
    spectrum = problem.spectrum
    Q = spectrum.vectors[:, :LEADING]
    target = (Q * np.maximum(spectrum.values[:LEADING], 0)) @ Q.T
    limit = np.outer(problem.points, problem.points)
    fill = np.clip(target, -limit, limit)
    off = np.flatnonzero(problem.norms(found.v) == 0)
    blocks = [slice(a, a + size) for a, size in zip(problem.starts, problem.sizes, strict=True)]
    for m in off:
        for k in off:
            rest = target[blocks[m], blocks[k]] - fill[blocks[m], blocks[k]]
            room = problem.groups[m] * problem.groups[k]
            fill[blocks[m], blocks[k]] += rest * (room / max(np.linalg.norm(rest), room, 1e-300))
    zero = found.v == 0
    yield np.where(np.outer(zero, zero), (problem.unit / 2) * (fill + fill.T), U)


def is_positive_definite(X: Matrix, shift: float) -> bool:
    """Whether `X + shift * I` is, by one Cholesky factorization. `X` is overwritten."""
    X = X.T if X.flags.c_contiguous else np.asfortranarray(X)
    X[np.diag_indices_from(X)] += shift
    factor, failed = lapack.dpotrf(X, lower=True, overwrite_a=True, clean=False)
    return not failed and bool(np.isfinite(factor[-1, -1]))
