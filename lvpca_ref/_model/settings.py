"""The arguments of `LVPCA`, checked and frozen when a fit starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.checks import check_count, count_workers
from .._base.settings import LEVELS, PENALTIES, Request, read_request
from .._data.design import is_identity
from .recipes import Recipe, find_recipe

# These may have a state or be code of the user's, so they are not copied.
_SHARED = ("recipe", "solver", "penalty", "random_state")


@dataclass(frozen=True, eq=False)
class Settings:
    """As in `LVPCA`. A fitted model keeps them, so a later `set_params` changes no result."""

    n_components: Any
    fve: float | None
    gamma: Any
    alpha: Any
    lam: Any
    select: str
    rfve: float
    rho: Any
    delta: float
    replicate_means: bool
    recipe: str | Recipe
    solver: Any
    tol: float
    n_jobs: int | None
    random_state: Any
    n_folds: int
    sampling: str
    variate_weights: Any
    point_weights: Any
    roughness: Any
    penalty: Any
    max_points: int | None
    verbose: bool | None
    periodic: bool
    levels: str | None
    mean: str | None
    resolution: str | int

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Settings:
        """Copy the settings out of `arguments`, which may have other entries too."""
        given = {field.name: arguments[field.name] for field in fields(cls)}
        return cls(**{name: x if name in _SHARED else deepcopy(x) for name, x in given.items()})

    def checked(self) -> Settings:
        """Refuse what no step checks itself before the work begins."""
        find_recipe(self.recipe)
        if not isinstance(self.tol, Real) or not 0 < float(self.tol) < 1:
            raise ValueError(f"tol must lie between 0 and 1, such as 1e-6; got {self.tol!r}.")
        check_count(self.n_folds, "n_folds", 2)
        count_workers(self.n_jobs)
        if not isinstance(self.periodic, bool | np.bool_):
            raise ValueError(f"periodic must be True or False, got {self.periodic!r}.")
        return self

    @property
    def steps(self) -> Recipe:
        return find_recipe(self.recipe)

    @property
    def two_level(self) -> bool:
        """Whether the user gives and gets arrays of subjects by replicates, and not rows."""
        return self.levels is None

    def keeps_groups(self, rho: Array) -> bool:
        """Whether folds and resamples must keep the replicates of a group together."""
        return self.two_level or not is_identity(rho)

    def check_folds(self, count: int) -> None:
        """Under `levels`, a level with few units has one fold for each."""
        if self.two_level and count < self.n_folds:
            raise ValueError(
                f"{count} subjects are too few for cross-validation with {self.n_folds} folds, "
                "which the tuning needs at these settings. Set n_folds (--folds) to at most "
                f"{count}, or fix gamma, alpha and lam."
            )

    def requests(self, names: Sequence[str], n_points: int) -> dict[str, Request]:
        """What is asked of each of the levels with these names."""
        penalties = {name: getattr(self, name) for name in PENALTIES}
        fve = self.steps.fve if self.fve is None else self.fve
        known = LEVELS if self.two_level else names
        return {
            name: read_request(
                name, known, n_points, self.n_components, penalties, fve, self.select, self.rfve
            )
            for name in names
        }
