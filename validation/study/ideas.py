"""The recommended recipe with one step left out at a time (an ablation)."""

from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

import pandas as pd

from lvpca_ref import LVPCA
from lvpca_ref._base.arrays import Array
from lvpca_ref.study._intervals import error_ratio
from lvpca_ref.study.truths import TRUTHS, long_spectrum

from .estimators import defaults
from .registry import estimator, setting
from .tables import by_component, of


def _patched(Y: Array, changes: dict[str, Any]) -> LVPCA:
    """The library has no switches for these, since no user should turn them off."""
    with ExitStack() as stack:
        for name, value in changes.items():
            stack.enter_context(patch(f"lvpca_ref._components.recommended.{name}", value))
        return defaults(Y, n_components=3)


IDEAS: dict[str, dict[str, Any]] = {
    "no removal of nuisance directions": {"refit.MIN_SEPARABLE_FRACTION": 2},
    "no test of the covariances": {"localization._CovarianceTest.p_value": lambda self: 1.0},
    "a test for each component": {"localization.MOST_TESTED": 1},
    "no limit on the mass set to zero": {"localization.MOST_MASS": 2},
    "no rule for ties": {"localization.TIE": -1e9},
    "neither of those two": {"localization.MOST_MASS": 2, "localization.TIE": -1e9},
    "no significant stretches added": {"supports.FALSE_STRETCH_RATE": 0},
}
for label, changes in IDEAS.items():
    estimator(label, "ideas")(partial(_patched, changes=changes))

for label in ("local", "correlated sources"):
    setting(label, "ideas")(TRUTHS[label])
setting("Matérn, N = 30", "ideas")(partial(long_spectrum, kernel="matern", correlation=0.3, N=30))


def errors_and_lost_mass(runs: pd.DataFrame) -> pd.DataFrame:
    """For each truth, the error over that of the whole recipe, and the true mass set to zero."""
    table: dict[str, dict[str, str]] = {}
    for truth, cells in runs.groupby("setting", sort=False):
        whole = by_component(of(cells, "recommended"), "error")
        table[str(truth)] = {
            str(name): f"{error_ratio(by_component(cell, 'error'), whole):.2f}, "
            f"{by_component(cell, 'zeroed').mean():.1%}"
            for name, cell in cells.groupby("estimator", sort=False)
        }
    return pd.DataFrame(table).reset_index(names="recipe")
