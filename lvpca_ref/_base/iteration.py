"""Linear systems that are too large to factorize."""

from collections.abc import Callable

import numpy as np

from .arrays import Array
from .notices import notify

_MAX_ITERATIONS = 5000


def conjugate_gradients(
    multiply: Callable[[Array], Array],
    b: Array,
    tolerance: float,
    diagonal: Array | float = 1.0,
    scale: Array | None = None,
) -> Array:
    """Solve a positive semidefinite system for each column of `b`, which is in its range.

    `diagonal` is close to that of the system. A residual is small enough at `tolerance` times the
    root of `scale`, which by default is its own first sum of squares.
    """
    x, residual, direction = np.zeros_like(b), b.copy(), b / diagonal
    size = _dot(b, direction)
    enough = tolerance**2 * (size if scale is None else scale)
    for _ in range(_MAX_ITERATIONS):
        if not (active := size > enough).any():
            return x
        image = multiply(direction)
        step = size / np.where(active, _dot(direction, image), np.inf)
        x += step * direction
        residual -= step * image
        scaled, before = residual / diagonal, size
        size = _dot(residual, scaled)
        direction = scaled + size / np.where(active, before, np.inf) * direction
    notify(
        f"The equations of the crossed levels did not converge in {_MAX_ITERATIONS:,} steps, so "
        "the results may be off. Few curves link the units of this design: fit its parts apart."
    )
    return x


def _dot(x: Array, y: Array) -> Array:
    return np.einsum("ik,ik->k", x, y)
