"""The fixed effects of a fitted model, as the tables that users see."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.checks import first_few
from .._data.curves import Curves
from .bands import EffectCurves
from .centred import Centred
from .estimation import estimate_effects
from .shared_labels import check_shared_labels
from .smoothing import smoothed
from .terms import FixedTerms


@dataclass(frozen=True, eq=False)
class FittedMean:
    """The mean of a model.

    Attributes
    ----------
    terms : FixedTerms
    values : (p, n) array
        The least-squares effects. The scores are those of the curves less these.
    errors : (p, n) array or None
        Their standard errors, in a model of an earlier release. It reports these and `values`.
    reported : EffectCurves or None
        The effects that are reported otherwise.
    divisors : (n,) array or None
        What standardized curves were divided by. The tables undo that.
    unit : str or None
        The unit of the tables, if it is not that of the model.
    """

    terms: FixedTerms
    values: Array
    errors: Array | None = None
    reported: EffectCurves | None = None
    divisors: Array | None = None
    unit: str | None = None

    @classmethod
    def of(
        cls,
        centred: Centred,
        signal: Mapping[Any, Array],
        noise: Array,
        c: float,
        smooth: bool,
        periodic: bool,
    ) -> FittedMean:
        """Estimate the effects again, now that the variances are known.

        Parameters
        ----------
        centred : Centred
            The residuals and the least-squares effects.
        signal : mapping of (n,) arrays
            Each level's variance at each point, without the noise, and the covariances of partners.
        noise : (n,) array
            The noise variances.
        c : float
            The mean of 1 - rho. The weights take all replicates as equally correlated.
        smooth, periodic : bool
            Whether to smooth the effects of dense curves, and whether time wraps around.
        """
        assert (first := centred._effects) is not None
        design, curves, terms = centred.design, centred.curves, first.terms
        variances, lowest = dict(signal), design.levels[-1].name
        variances[lowest] = np.maximum(c * signal[lowest] + noise, 0.1 * noise)
        if (groups := design.level_of_groups) is not None:
            variances[groups] = signal[groups] + (1 - c) * signal[lowest]
        check_shared_labels(centred, terms)
        reported = estimate_effects(centred, variances, correlated=abs(c - 1) > 1e-9)
        if smooth and centred.sampling == "dense":
            parts = ((rows, terms.contrasts(term)) for term, rows in terms.by_term.items())
            reported = smoothed(reported, curves.times, parts, periodic)
        return cls(terms, first.values, None, reported, _divisors(curves), curves._undivided_unit)

    def with_constants(
        self, padded: Callable[[Array], Array], constants: Array, curves: Curves
    ) -> FittedMean:
        """Add points at which all `curves` have these `constants`. `padded` puts zeros there."""
        assert (found := self.reported) is not None
        values, estimates, df = padded(self.values), padded(found.estimates), padded(found.df)
        values[0] += constants
        estimates[0] += constants
        df = np.where(df == 0, np.fmax.reduce(df, axis=1, keepdims=True), df)
        found = replace(found, estimates=estimates, shares=padded(found.shares), df=df)
        return replace(self, values=values, reported=found, divisors=_divisors(curves))

    @property
    def estimates(self) -> Array:
        """Shape (p, n): the reported effects, in the units of the model."""
        return self.values if self.reported is None else self.reported.estimates

    def table(self, variates: Sequence[str], times: Sequence[Array]) -> pd.DataFrame:
        """One row for each effect and point."""
        return self._table(self.terms.names, self._columns, variates, times)

    def tests(self) -> pd.DataFrame:
        """One row for each term that the formula names."""
        p_values = np.array(list(self._p_values.values()), dtype=float)
        return pd.DataFrame(
            {"term": np.array(list(self._p_values), dtype=object), "p_value": p_values}
        )

    def contrast(
        self, weights: Mapping[str, float], variates: Sequence[str], times: Sequence[Array]
    ) -> pd.DataFrame:
        """One row for each point."""
        if self.reported is None:
            raise ValueError("A model of an earlier release has no contrasts. Fit it again.")
        columns = self.reported.contrast(self._weights(weights)).columns()
        parts = (
            ("- " if x < 0 else "+ ") + ("" if abs(x) == 1 else f"{abs(x):g} ") + name
            for name, x in weights.items()
        )
        return self._table([" ".join(parts).removeprefix("+ ")], [columns], variates, times)

    def _weights(self, weights: Mapping[str, float]) -> Array:
        names, labels = self.terms.names, self.terms.labels
        references = [f"{name}[{labels[name][0]}]" for name in labels if name in self.terms.by_term]
        if not isinstance(weights, Mapping):
            raise ValueError(
                f"weights must be a dict such as {{{names[-1]!r}: 1}}; got {weights!r}."
            )
        for name, weight in weights.items():
            if name not in names + references:
                raise ValueError(
                    f"There is no effect {name!r}. The effects are {first_few(names, 12)}."
                )
            if not isinstance(weight, Real) or not np.isfinite(float(weight)):
                raise ValueError(f"The weight of {name!r} must be a finite number; got {weight!r}.")
        vector = np.array([weights.get(name, 0) for name in names], dtype=float)
        if not vector.any():
            raise ValueError("The contrast is 0 by definition. Give some effect a weight.")
        return vector

    @cached_property
    def _columns(self) -> list[dict[str, Array]]:
        if self.reported is not None:
            return [self.reported.contrast(row).columns() for row in np.eye(len(self.values))]
        assert self.errors is not None
        not_estimable = np.isnan(self.errors) & np.isfinite(self.errors).any()
        unknown = dict.fromkeys(("df", "lower", "upper"), np.full(self.values.shape[1], np.nan))
        rows = zip(np.where(not_estimable, np.nan, self.values), self.errors, strict=True)
        return [{"estimate": estimate, "std_error": error, **unknown} for estimate, error in rows]

    @cached_property
    def _p_values(self) -> dict[str, float]:
        named = [term for term in self.terms.by_term if term not in ("", self.terms.implied)]
        if self.reported is None:
            return dict.fromkeys(named, np.nan)
        return {term: self.reported.p_value(self.terms.contrasts(term)) for term in named}

    def _table(
        self,
        names: Sequence[str],
        curves: Sequence[Mapping[str, Array]],
        variates: Sequence[str],
        times: Sequence[Array],
    ) -> pd.DataFrame:
        p, n = len(names), self.values.shape[1]
        table = {
            "term": np.array(names, dtype=object).repeat(n),
            "variate": np.tile(np.array(variates, dtype=object).repeat([*map(len, times)]), p),
            "time": np.tile(np.concatenate(times), p),
        }
        for key in curves[0]:
            scale = 1.0 if self.divisors is None or key == "df" else self.divisors
            table[key] = np.concatenate([curve[key] * scale for curve in curves])
        return pd.DataFrame(table)


def _divisors(curves: Curves) -> Array | None:
    if not curves._divisors:
        return None
    return np.repeat([curves._divisors[name] for name in curves.variates], curves.block_sizes)
