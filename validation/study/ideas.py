"""The recommended recipe with one of its ideas taken away at a time."""

from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

from lvpca_ref import LVPCA
from lvpca_ref._base.arrays import Array

from .estimators import fit
from .registry import estimator


def _patched(Y: Array, changes: dict[str, Any]) -> LVPCA:
    """The library has no switches for these, since no user should turn them off."""
    with ExitStack() as stack:
        for name, value in changes.items():
            stack.enter_context(patch(f"lvpca_ref._components.{name}", value))
        return fit(Y)


IDEAS: dict[str, dict[str, Any]] = {
    "no removal of nuisance directions": {"refit.MIN_SEPARABLE_FRACTION": 2},
    "no test of the covariances": {"localization.SIGNIFICANCE": -1},
    "a test for each component": {"localization.MOST_TESTED": 1},
    "no limit on the mass": {"localization.MOST_MASS": 2},
    "no significant stretches": {"supports.FALSE_STRETCH_RATE": 0},
}
for label, changes in IDEAS.items():
    estimator(label, "ideas")(partial(_patched, changes=changes))
