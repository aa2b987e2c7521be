"""Compare a student's answer with the right one, and explain any difference."""

from collections.abc import Mapping

import numpy as np

from lvpca_ref.testing import Report


class Wrong(Exception):
    """Its message tells the student what to correct."""


def numbers(value, shape: tuple[int, ...], what: str) -> np.ndarray:
    """`value` as finite numbers of the given shape."""
    if value is None:
        raise Wrong(f"{what} is None. Is a `return` missing?")
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise Wrong(f"{what} should be numbers, but is a {type(value).__name__}.") from None
    if array.shape != shape:
        wanted = f"have shape {shape}" if shape else "be one number"
        raise Wrong(f"{what} should {wanted}, but has shape {array.shape}.")
    if not np.isfinite(array).all():
        raise Wrong(f"{what} holds NaN or infinity.")
    return array


def expect(value, right, what: str, mistakes: Mapping[str, object] | None = None, tol=1e-7) -> None:
    """Raise `Wrong` unless `value` is `right`. `mistakes` maps hints to common wrong values."""
    found = numbers(value, np.shape(right), what)
    if np.abs(found - right).max() <= tol:
        return
    for hint, mistake in (mistakes or {}).items():
        if np.abs(found - mistake).max() <= tol:
            raise Wrong(hint)
    if found.ndim == 0:
        raise Wrong(f"{what} should be {right:.6g}, but is {found:.6g}.")
    worst = np.unravel_index(np.abs(found - right).argmax(), found.shape)
    raise Wrong(
        f"entry {list(map(int, worst))} of {what} should be {np.asarray(right)[worst]:.6g}, "
        f"but is {found[worst]:.6g}."
    )


def accept(report: Report) -> str:
    """Return the oracle's summary, or raise `Wrong` with its report."""
    if not report.passed:
        raise Wrong(f"the oracle says\n{report}")
    return f"The oracle says {report.summary}"
