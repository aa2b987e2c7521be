"""Validate arguments, and convert them to read-only arrays and plain numbers."""

from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

Matrix = NDArray[np.float64]
Vector = NDArray[np.float64]

EPS = float(np.finfo(float).eps)
# The tolerance for symmetry and orthonormality. It accepts input rounded to single precision.
ROUNDING = 1e-6


def real_array(name: str, values: ArrayLike) -> NDArray[np.float64]:
    """A copy of `values` as floats, which may still hold NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}.") from None


def finite_array(name: str, values: ArrayLike) -> NDArray[np.float64]:
    array = real_array(name, values)
    if not np.isfinite(array).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise ValueError(f"{name} must be finite, but has NaN or infinity at index {where}.")
    return frozen(array)


def frozen(array: NDArray[np.float64]) -> NDArray[np.float64]:
    array.setflags(write=False)
    return array


def symmetric_matrix(name: str, values: ArrayLike) -> Matrix:
    X = finite_array(name, values)
    if X.ndim != 2 or X.shape[0] != X.shape[1] or X.size == 0:
        raise ValueError(f"{name} must be square, of shape (n, n) with n >= 1; got {X.shape}.")
    if _is_symmetric(X):
        return X
    asymmetry = np.abs(X - X.T).max() / np.abs(X).max()
    if asymmetry > ROUNDING:
        raise ValueError(
            f"{name} must be symmetric, but differs from its transpose by {asymmetry:.2g} of its "
            f"largest entry. If that is intended, pass ({name} + {name}.T) / 2."
        )
    return frozen((X + X.T) / 2)


def _is_symmetric(X: Matrix, strip: int = 64) -> bool:
    """Compare `strip` rows at a time, since transposing a large matrix whole is slow."""
    return all(
        (X[a : a + strip, a:] == X[a:, a : a + strip].T).all() for a in range(0, len(X), strip)
    )


def orthonormal_rows(name: str, values: ArrayLike | None, n: int) -> Matrix:
    V = finite_array(name, [] if values is None else values)
    if V.size == 0:
        return frozen(np.zeros((0, n)))
    V = np.atleast_2d(V)
    if V.ndim != 2 or V.shape[1] != n:
        raise ValueError(f"{name} must have shape (d, {n}), one component a row; got {V.shape}.")
    if len(V) >= n:
        raise ValueError(f"{name} has {len(V)} rows, which leaves no direction in {n} dimensions.")
    # Rows with one entry can number thousands, and their inner products need no matrix product.
    single, points = single_entries(V)
    entries, rest = V[single, points], V[~single]
    error = max(
        np.abs(rest @ rest.T - np.eye(len(rest))).max(initial=0),
        np.abs(rest[:, points] * entries).max(initial=0),
        np.abs(entries**2 - 1).max(initial=0),
        float(len(set(points.tolist())) < len(points)),
    )
    if error > ROUNDING:
        raise ValueError(
            f"{name} must have orthonormal rows, but their inner products are off by {error:.2g}. "
            "Scale each row to length 1, or use np.linalg.qr(rows.T).Q.T."
        )
    return V


def single_entries(V: Matrix) -> tuple[NDArray[np.bool_], NDArray[np.intp]]:
    """Which rows have exactly one entry that is not zero, and the column of each such entry."""
    nonzero = V != 0
    first = nonzero.argmax(axis=1)
    single = nonzero[np.arange(len(V)), first]
    nonzero[np.arange(len(V)), first] = False
    single &= ~nonzero.any(axis=1)
    return single, first[single]


def sizes(name: str, values: Iterable[int]) -> tuple[int, ...]:
    array = finite_array(name, values)  # type: ignore[arg-type]
    if array.ndim != 1 or array.size == 0 or (array < 1).any() or (array % 1).any():
        raise ValueError(f"{name} must be a list of positive whole numbers; got {values!r}.")
    return tuple(int(size) for size in array)


def non_negative(name: str, value: float) -> float:
    if not isinstance(value, Real) or not 0 <= value < np.inf:
        raise ValueError(f"{name} must be a finite, non-negative number; got {value!r}.")
    return float(value)


def weights(name: str, values: ArrayLike | None, length: int) -> Vector:
    array = finite_array(name, np.ones(length) if values is None else values)
    if array.shape != (length,):
        raise ValueError(f"{name} must be {length} numbers; got shape {array.shape}.")
    if (array < 0).any():
        raise ValueError(f"{name} must be non-negative; got {array.min():g}.")
    return array


def positive(name: str, value: float) -> float:
    if not isinstance(value, Real) or not 0 < value < np.inf:
        raise ValueError(f"{name} must be a positive number, such as 1e-6; got {value!r}.")
    return float(value)


def rank(value: int, directions: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= value <= directions:
        raise ValueError(
            f"rank must be a whole number from 1 to {directions}, the number of directions that "
            f"are not deflated; got {value!r}."
        )
    return int(value)
