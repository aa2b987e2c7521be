"""Curves without their fixed effects: what the later steps are given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import Array, Mask
from .._base.checks import read_only_view
from .._data.curves import Curves
from .._data.design import Design, indicator
from .regression import Regression
from .residuals import Residuals
from .terms import FixedTerms

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Effects:
    """The fitted mean, `X @ values`.

    Attributes
    ----------
    terms : FixedTerms
        What the p regressors stand for.
    X : (C, p) array
        The regressors of each curve.
    values : (p, n) array
        The effect of each regressor at each point.
    bandwidths, mean_bandwidths : tuples of M floats
        Under sparse sampling, those of each variate's effects and of its overall mean.
    """

    terms: FixedTerms
    X: Array
    values: Array
    bandwidths: tuple[float, ...] = ()
    mean_bandwidths: tuple[float, ...] = ()


class _LazyResiduals:
    """A field for an array, which is stored as `Residuals`."""

    def __get__(self, centred: Centred | None, owner: Any = None) -> Any:
        return self if centred is None else centred._matrix.array

    def __set__(self, centred: Centred, value: Array | Residuals) -> None:
        vars(centred)["residuals"] = value if isinstance(value, Residuals) else Residuals(value)


@dataclass(frozen=True, eq=False)
class Centred:
    """Curves without their fixed effects.

    Attributes
    ----------
    residuals : ndarray of shape (N, J, n), or (C, n) under `levels`
        The values less their fixed effects; NaN where they are missing. `rows` is always (C, n).
    mean : ndarray of shape (n,)
        The mean curve, at the average of any covariates.
    replicate_effects : ndarray of shape (J, n)
        They add up to zero, and are all zero without `replicate_means`.
    curves : Curves
        The data from which the residuals came.
    replicate_means : bool
        Whether each replicate has a mean of its own.
    sampling : {"dense", "sparse"}
        As in `LVPCA`.
    guide : ndarray of the shape of `residuals`, or None
        The predicted residuals, also where values are missing; see `bridge_gaps`. Read them as
        `predicted_residuals`.
    replicate_scales : ndarray of shape (J,), or None
        The standard deviation of each replicate's own process, of mean square 1. None means equal.
    """

    residuals: Array
    mean: Array
    replicate_effects: Array
    curves: Curves
    replicate_means: bool = True
    sampling: str = "dense"
    guide: Array | None = None
    replicate_scales: Array | None = None
    _design: Design | None = field(default=None, repr=False)
    _effects: Effects | None = field(default=None, repr=False)
    # Means over bins have the noise variances that follow from those of their points.
    _noise: Array | None = field(default=None, repr=False)
    # Whether the moments allow for the degrees of freedom of the fixed effects beyond the mean.
    _exact_df: bool = field(default=True, repr=False)
    # A cache. Copies by `replace` share it, so each entry records the residuals that it is for.
    _known: dict[Any, Any] = field(default_factory=dict, repr=False)
    # Set by `part`, and lost by `replace`, which may have changed the values.
    _origin: tuple[Centred, Mask] | None = field(default=None, init=False, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The cache of another release holds objects that this one may not understand.
        vars(self).update(state, _known={})
        object.__setattr__(self, "residuals", state["residuals"])

    @property
    def _matrix(self) -> Residuals:
        """The steps that see all points of long curves read the residuals through this."""
        return vars(self)["residuals"]

    @property
    def rows(self) -> Array:
        """The residuals with one row for each curve."""
        return self.flat(self.residuals)

    @property
    def predicted_residuals(self) -> Array | None:
        """Shape (C, n), or None: the predictions that `bridge_gaps` made."""
        return None if self.guide is None else self.flat(self.guide)

    @staticmethod
    def flat(x: np.ndarray) -> Any:
        """Reshape an array to (C, n), with one row for each curve.

        Parameters
        ----------
        x : array
            Of the shape of `residuals`.
        """
        return x.reshape(-1, x.shape[-1])

    @cached_property
    def design(self) -> Design:
        """The levels of the rows."""
        own = self._design
        return (
            own if own and len(own.table) == self._matrix.shape[0] else Design.of_array(self.curves)
        )

    @cached_property
    def regressors(self) -> Array:
        """Shape (C, p): the columns of the fixed effects."""
        if self._effects and len(self._effects.X) == self._matrix.shape[0]:
            return self._effects.X
        J = self.residuals.shape[1] if self.replicate_means else 1
        return np.tile(np.eye(J), (len(self.rows) // J, 1))

    @property
    def regression(self) -> Regression:
        """The least-squares fit on `regressors`."""
        return self.once("regression", lambda: Regression(self.regressors))

    @property
    def seen(self) -> Mask:
        """Which values were observed, in the shape of `residuals`."""
        return self._matrix.seen

    @cached_property
    def present(self) -> Mask:
        """Shape (C,): which curves have any value."""
        seen = self.flat(self.seen)
        return (seen[:, :1] if self.complete else seen).any(axis=1)

    @property
    def complete(self) -> bool:
        """Whether every value was observed."""
        return self._matrix.complete

    @cached_property
    def has_gaps(self) -> bool:
        """Whether some curve was observed in part."""
        return bool((self._matrix.counts < np.count_nonzero(self.present)).any())

    @cached_property
    def observed_weights(self) -> Array:
        """`seen` as 0 and 1. The last axis has length 1 if all points share it."""
        return (self.seen if self.has_gaps else self.seen[..., :1]).astype(float)

    @property
    def attendance(self) -> Array:
        """An older name for `observed_weights`."""
        return self.observed_weights

    @cached_property
    def zero_filled(self) -> Array:
        """The residuals with 0 where they are missing, so that sums skip those."""
        return self.residuals if self.complete else np.where(self.seen, self.residuals, 0.0)

    @cached_property
    def variance(self) -> float:
        """The mean square of the observed residuals."""
        return float(self._matrix.point_squares.sum() / self._matrix.counts.sum())

    @property
    def has_replicate_means(self) -> bool:
        """Whether the fixed effects give each replicate a mean of its own."""
        if self.design.labels is None:
            return False
        dummies = indicator(self.design.labels)
        in_span = np.sum((dummies @ self.regression.basis) ** 2, axis=1)
        return bool((in_span >= (1 - 1e-9) * dummies.sum(axis=1)).all())

    def replicate_covariance(self, rho: Array) -> Array:
        """The (J, J) covariance of the replicates: their correlation times their scales.

        Parameters
        ----------
        rho : (J, J) array
            The correlation.
        """
        s = self.replicate_scales
        return rho if s is None else rho * np.outer(s, s)

    def once(self, name: Any, compute: Callable[[], T]) -> T:
        """Compute a result for these residuals, or take it from the cache.

        Parameters
        ----------
        name : hashable
            The key of the result.
        compute : callable
            Takes no arguments. Its result must depend on the residuals alone.
        """
        if (entry := self._known.get(name)) is None or not entry[0].same_as(self._matrix):
            entry = self._known[name] = (self._matrix, compute())
        return entry[1]

    @property
    def origin(self) -> tuple[Centred, Mask | None]:
        """The `Centred` of which this is a `part`, and its rows there; else itself and None."""
        return self._origin or (self, None)

    def part(self, rows: Mask) -> Centred:
        """Some of the curves, still centred by the fixed effects of all.

        Parameters
        ----------
        rows : (C,) array of bool
            The curves to keep. In the two-level model they must make up whole subjects.
        """
        design, keep = self.design.take(rows), rows.reshape(len(self.seen), -1)[:, 0]
        curves = self.curves._take(keep, design.table)
        effects = self._effects and replace(self._effects, X=self.regressors[rows])
        parts: dict[str, Any] = {"_design": design, "_effects": effects, "_known": {}}
        parts["residuals"] = self._matrix.take(keep, curves.values)
        part = replace(self, curves=curves, guide=None, **parts)
        object.__setattr__(part, "_origin", (self, rows))
        return part

    def by_group(self) -> Centred:
        """The residuals as an array of groups by replicates, which is all that rho needs."""
        rows, old = self.design.by_group, self.curves
        if np.array_equal(rows.ravel(), np.arange(len(self.rows))):
            values = self.rows.reshape(*rows.shape, -1)
        else:
            values = np.where(rows[..., None] >= 0, self.rows[rows], np.nan)
        curves = Curves(read_only_view(values), None, old.replicates, old.variates, old.times)
        own_means = self.replicate_means or self.has_replicate_means
        return Centred(values, self.mean, self.replicate_effects, curves, own_means, self.sampling)


# Set afterwards, so that the dataclass does not take it for a default.
Centred.residuals = _LazyResiduals()  # type: ignore[assignment, misc]
