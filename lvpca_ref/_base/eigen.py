"""Leading eigenvectors, optionally orthogonal to earlier components."""

from contextlib import suppress

import numpy as np
from scipy.linalg import eigh

from .arrays import Array


def top_eigenpair(S: Array, deflate: Array | None = None) -> tuple[float, Array]:
    """The top eigenvalue and unit eigenvector of `S`, orthogonal to the rows of `deflate`."""
    values, vectors = leading_eigenpairs(S, 1, deflate)
    return float(values[0]), vectors[0]


def leading_eigenpairs(S: Array, count: int, deflate: Array | None = None) -> tuple[Array, Array]:
    """The largest eigenvalues in decreasing order, and their eigenvectors as rows.

    Parameters
    ----------
    S : (n, n) array
        Symmetric.
    count : int
        How many; fewer are returned if no more exist.
    deflate : (d, n) array, optional
        Orthonormal rows. The problem is solved in their orthogonal complement.
    """
    n, V = len(S), deflate
    if V is not None and len(V):
        # Project the earlier components out, and give them an eigenvalue below all others.
        SV = S @ V.T
        half = SV - V.T @ (V @ SV - (2 * np.abs(S).sum(axis=1).max() or 1) * np.eye(len(V))) / 2
        S = S - half @ V - V.T @ half.T
        count = min(count, n - len(V))
    count = min(count, n)
    values = vectors = np.zeros(0)
    with suppress(np.linalg.LinAlgError):
        values, vectors = eigh(S, subset_by_index=(n - count, n - 1), check_finite=False)
    if len(values) < count:  # In a tight cluster, LAPACK can fail to find only some eigenvalues.
        values, vectors = np.linalg.eigh(S)
    return values[::-1][:count], vectors.T[::-1][:count]


def row_space(rows: Array, cut: float = 1e-12) -> Array:
    """An orthonormal basis for the span of `rows`, without singular values up to `cut`."""
    _, singular, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[singular > cut]
