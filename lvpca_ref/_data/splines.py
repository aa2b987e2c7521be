"""Penalized B-splines on equally spaced knots (Eilers and Marx, 1996)."""

import numpy as np
from scipy import sparse

from .._base.arrays import Array


def spline_basis(times: Array, start: float, stop: float, size: int) -> sparse.csr_array:
    """Evaluate `size` (at least 4) cubic B-splines that cover [start, stop]."""
    from scipy.interpolate import BSpline

    position = (times - start) / (stop - start) * (size - 3)
    return BSpline.design_matrix(position.clip(0, size - 3), np.arange(-3.0, size + 1), 3)


def difference_penalty(size: int) -> Array:
    """The sum of squared second differences of `size` coefficients, as a matrix."""
    Q = np.diff(np.eye(size), 2, axis=0)
    return Q.T @ Q
