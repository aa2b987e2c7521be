"""Lossless compression of a matrix, as a low-rank approximation and the exact remainder.

A problem's matrix is its level's covariance but for a band and a term of rank 2. H mostly has
rank 1, and a dual is mostly zero or of rank 2. The approximation is built entry by entry, without
BLAS, so it is the same on every machine.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Mask

_MAX_RANK = 2


@dataclass(frozen=True, eq=False)
class Packed:
    """The approximation is a base plus `left.T @ right`. `rest` is the compressed remainder.

    That counts in units in the last place, and covers one triangle if `symmetric`.
    """

    shape: tuple[int, int]
    symmetric: bool
    left: Array
    right: Array
    rest: np.ndarray
    checksum: int


def pack(X: Array, base: Array | None = None, band: Mask | None = None) -> Packed:
    """`base` is a matrix near X. On `band` they may differ by anything."""
    X, symmetric = np.ascontiguousarray(X, dtype=float), is_symmetric(X)
    left, right, rest = np.zeros((0, X.shape[0])), np.zeros((0, X.shape[1])), b""
    if base is not None or X.view(np.int64).any():
        if symmetric:
            left, right = _cross_approximation(X.copy() if base is None else X - base, band)
        steps = X.view(np.int64) - _approximation(X.shape, base, left, right).view(np.int64)
        steps = triangle(steps) if symmetric else steps.ravel()
        # With the sign in the lowest bit, small steps leave all the higher bytes zero.
        unsigned = ((steps << 1) ^ (steps >> 63)).astype("<i8")
        rest = zlib.compress(unsigned.view(np.uint8).reshape(-1, 8).T.tobytes(), 3)
    rows, columns = X.shape
    return Packed(
        (rows, columns), symmetric, left, right, np.frombuffer(rest, np.uint8), _checksum(X)
    )


def unpack(packed: Packed, base: Array | None = None) -> Array:
    """The matrix that `pack` was given with this `base`."""
    X, (rows, columns) = _approximation(packed.shape, base, packed.left, packed.right), packed.shape
    if len(packed.rest):
        size = rows * (rows + 1) // 2 if packed.symmetric else rows * columns
        planes = zlib.decompressobj().decompress(packed.rest.tobytes(), 8 * size + 1)
        unsigned = np.frombuffer(planes, np.uint8).reshape(8, size).T.copy().view("<u8").ravel()
        steps = (unsigned >> 1).view(np.int64) ^ -(unsigned & 1).view(np.int64)
        if packed.symmetric:
            X = from_triangle((triangle(X).view(np.int64) + steps).view(float))
        else:
            X = (X.view(np.int64) + steps.reshape(X.shape)).view(float)
    if _checksum(X) != packed.checksum:
        raise ValueError("a matrix does not match its checksum")
    return X


def is_symmetric(X: Array) -> bool:
    """To the last bit, so that -0 and 0 differ."""
    bits = np.ascontiguousarray(X, dtype=float).view(np.int64)
    return bits.shape == bits.T.shape and bool((bits == bits.T).all())


def triangle(X: np.ndarray) -> np.ndarray:
    """The lower triangle, row by row."""
    return X[np.tri(len(X), dtype=bool)]


def from_triangle(entries: Array) -> Array:
    n = int(np.sqrt(2 * len(entries)))
    X, lower = np.empty((n, n)), np.tri(n, dtype=bool)
    X.T[lower] = X[lower] = entries
    return X


def _checksum(X: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(X, dtype="<f8").data) if X.size else 0


def _approximation(shape: tuple[int, ...], base: Array | None, left: Array, right: Array) -> Array:
    X = np.zeros(shape) if base is None else np.array(base, dtype=float, order="C")
    for u, v in zip(left, right, strict=True):
        X += np.outer(u, v)
    return X


def _cross_approximation(X: Array, band: Mask | None) -> tuple[Array, Array]:
    """Gaussian elimination on the largest entries off the band (Bebendorf, 2000). Overwrites X."""
    left, right = list[Array](), list[Array]()
    unknown = np.zeros(X.shape, dtype=bool) if band is None else band.copy()
    X[unknown] = 0
    floor = 1e-12 * np.abs(X).max(initial=0)
    while len(left) < _MAX_RANK and X.size:
        i, j = np.unravel_index(np.abs(X).argmax(), X.shape)
        if not abs(X[i, j]) > floor:
            break
        left.append(X[:, j] / X[i, j])
        right.append(X[i].copy())
        X -= np.outer(left[-1], right[-1])
        unknown |= unknown[:, [j]] | unknown[[i]]
        X[unknown] = 0
    return np.reshape(left, (len(left), len(X))), np.reshape(right, (len(left), len(X)))
