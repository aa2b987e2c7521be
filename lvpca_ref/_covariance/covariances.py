"""What every estimator of the moments returns, and the check of what it is given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.checks import unit_diagonal
from .._data.arrangement import INDEPENDENT
from .._data.design import LOWEST, is_identity
from .._mean.centred import Centred
from .anova import gram


@dataclass(frozen=True, eq=False)
class Covariances:
    """The covariance of each level, with the noise's nugget on its diagonal.

    The lowest level holds sigma^2 / c of the noise, and the level just above it the remaining
    sigma^2 (1 - 1/c). With independent replicates c is 1.

    Attributes
    ----------
    subject : ndarray of shape (n, n)
        The first level. With J = 1 it is the covariance of the curves.
    replicate : ndarray of shape (n, n), or None when J = 1
        The lowest level.
    rho : ndarray of shape (J, J)
        The correlation between replicates that the estimate assumed.
    c : float
        The mean of 1 - rho over the available pairs of replicates; 1 when J = 1.
    first_name : str
        The name of the first level.
    between : dict
        The levels between the first and the lowest, by name.
    smoothed : bool
        Whether the entries were smoothed, as for sparse curves.
    cross : dict
        For an intercept and its slopes, under each pair of names (g, h): the covariance of g at
        the point of the row with h at the point of the column.
    """

    subject: Array
    replicate: Array | None
    rho: Array
    c: float
    first_name: str = "subject"
    between: Mapping[str, Array] = field(default_factory=dict)
    smoothed: bool = False
    cross: Mapping[tuple[str, str], Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls, levels: Mapping[Any, Array], rho: Array, c: float, smoothed: bool = False
    ) -> Covariances:
        """Collect the matrices of any number of levels.

        Parameters
        ----------
        levels : mapping of (n, n) arrays
            By name, in the order of the design. Those under a pair of names go into `cross`.
        rho : ndarray of shape (J, J)
            The correlation between replicates.
        c : float
            The mean of 1 - rho over the available pairs of replicates.
        smoothed : bool
            Whether the entries were smoothed.
        """
        cross = {pair: K for pair, K in levels.items() if isinstance(pair, tuple)}
        first, *rest = (name for name in levels if name not in cross)
        between = {name: levels[name] for name in rest[:-1]}
        return cls(
            levels[first], levels[LOWEST] if rest else None, rho, c, first, between, smoothed, cross
        )

    @property
    def levels(self) -> dict[str, Array]:
        """The matrix of each level by name, from the top down."""
        lowest = {} if self.replicate is None else {LOWEST: self.replicate}
        return {self.first_name: self.subject, **getattr(self, "between", {}), **lowest}


def nugget_factors(names: list[str], level_of_groups: str | None, c: float) -> dict[str, float]:
    """The multiple of the noise variance on the diagonal of each level."""
    factors = {name: (1 - 1 / c) * (name == level_of_groups) for name in names}
    return {**factors, names[-1]: 1 / c}


def checked_rho(centred: Centred, rho: Any) -> Array:
    """Return rho as a matrix, having checked that it and the design tell the levels apart."""
    design = centred.design
    J = max(len(design.replicates), 1)
    # The paper's estimate need not be positive semidefinite, and the moments do not need it to be.
    rho = unit_diagonal(getattr(rho, "rho", rho), J)
    if design.level_of_groups is not None:
        check_some_pair(np.bincount(design.groups, centred.present))
    if not is_identity(rho):
        design.check_replicates()
        present = (design.by_group >= 0) & centred.present[design.by_group]
        pairs = gram(present.astype(float)) * (1 - np.eye(J))
        if pairs.any() and np.sum(pairs * (1 - rho)) <= 1e-8 * pairs.sum():
            raise ValueError(
                "rho makes the replicates of a subject perfectly correlated (c = 0), so the two "
                f"levels cannot be told apart. Give another rho, such as {INDEPENDENT}."
            )
    return rho


def check_some_pair(counts: np.ndarray) -> None:
    """Refuse a design in which no group has two curves."""
    if counts.max() < 2:
        raise ValueError(
            "No subject has two replicates, so the subject level and the replicate level cannot "
            "be told apart. Fit one level: give each subject's curve as its only replicate "
            "(J = 1; --replicate none)."
        )
