"""Checks of the numbers and arrays that the statistical steps are given."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .arrays import Array

# Numbers that often stand for a missing value.
MISSING_CODES = (-9999, -999, -99, 999, 9999)


def real_array(values: Any, name: str, *, allow_nan: bool = False, share: bool = False) -> Array:
    """Return a float copy of `values`. A masked entry becomes NaN.

    With `share`, an array whose memory is read-only is not copied.
    """
    try:
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError(f"got {np.asarray(values).dtype}")
        array = np.array(
            values, dtype=float, order="C", copy=None if share and _is_read_only(values) else True
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from error
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = np.nan
    # Unlike `isinf`, the extremes need no temporary of the size of the data.
    if allow_nan and np.isinf([f.reduce(array, None, initial=0) for f in (np.fmin, np.fmax)]).any():
        where = tuple(np.argwhere(np.isinf(array))[0].tolist())
        raise ValueError(
            f"{name} must be finite, but there is an infinity (an infinite value) at index "
            f"{where}. Mark a missing value with NaN."
        )
    if not allow_nan and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, without NaN or infinity.")
    return array


def read_only_view(values: Any) -> Any:
    """A read-only view of a float array, which `real_array` need not copy; else the input."""
    if type(values) is not np.ndarray or values.dtype != float or not values.flags.c_contiguous:
        return values
    return np.asarray(values.data.toreadonly())


def _is_read_only(values: Any) -> bool:
    if isinstance(values, memoryview):
        return values.readonly
    if type(values) is not np.ndarray or values.flags.writeable:
        return False
    return values.base is None or _is_read_only(values.base)


def check_count(value: Any, name: str, minimum: int = 1) -> int:
    """Return `value`, which must be a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}.")
    return int(value)


def correlation_matrix(rho: Any, n_replicates: int) -> Array:
    """The (J, J) matrix for "independent", or a checked `rho`. Errors up to 1e-6 are allowed."""
    if isinstance(rho, str):
        if rho != "independent":
            raise ValueError(
                f"rho must be 'independent', 'estimate' or a correlation matrix, got {rho!r}."
            )
        return np.eye(n_replicates)
    matrix = unit_diagonal(rho, n_replicates)
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-6:
        raise _rho_error(
            n_replicates, f"it is not positive semidefinite (smallest eigenvalue {lowest:.3g})"
        )
    return matrix


def unit_diagonal(rho: Any, n_replicates: int) -> Array:
    """Return `rho`, which must be symmetric with ones on its diagonal, but may be indefinite."""
    matrix = real_array(rho, "rho")
    if matrix.shape != (n_replicates, n_replicates):
        raise _rho_error(n_replicates, f"it has shape {matrix.shape}")
    if np.abs(matrix - matrix.T).max() > 1e-6:
        raise _rho_error(n_replicates, "it is not symmetric")
    if np.abs(np.diag(matrix) - 1).max() > 1e-6:
        raise _rho_error(n_replicates, "its diagonal is not all ones")
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _rho_error(size: int, problem: str) -> ValueError:
    return ValueError(
        f"rho must be a {size} x {size} correlation matrix, with a row for each replicate, but "
        f"{problem}."
    )


def first_few(names: Sequence[str], limit: int = 3) -> str:
    """List the first names for a message, and count the others."""
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def count_workers(n_jobs: Any) -> int:
    from joblib import effective_n_jobs

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a positive count, or -1 for all; got {n_jobs!r}.")
    return effective_n_jobs(n_jobs)


def shared_seed(random_state: Any) -> Any:
    """A seed or generator that each level copies, so that all draw the same folds."""
    if isinstance(random_state, np.random.RandomState):
        return random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(f"random_state must be a seed from 0 up; got {random_state!r}.") from None
