"""From the formula of `mean` to the columns of a regression."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.linalg import qr

from .._base.arrays import Array, Mask
from .._base.labels import coded_labels, label_text
from .._base.notices import notify
from .._data.design import positions, resolve
from .._data.formula import Term, terms_of

# A regressor is a product of numeric covariates (column, None) and dummies (column, label).
Regressor = tuple[tuple[str, str | None], ...]


@dataclass(frozen=True, eq=False)
class FixedTerms:
    """The regressors of the mean. The first label of a factor is the reference.

    Attributes
    ----------
    regressors : tuple
        The first, with no parts, is the intercept.
    labels : dict
        The labels of each factor.
    """

    regressors: tuple[Regressor, ...]
    labels: dict[str, tuple[str, ...]]

    @classmethod
    def of(
        cls,
        formula: str | None,
        table: pd.DataFrame,
        roles: Mapping[str, str],
        present: Mask,
        replicates: tuple[str, ...] = (),
    ) -> FixedTerms:
        """Code a formula. With `replicates`, each of those labels gets a mean as well."""
        given = [] if formula is None else terms_of(formula, "mean")
        terms = [resolve(term, table, roles, "mean") for term in given]
        table = table[present]
        labels = {name: _labels(table[name]) for term in terms for name in term}
        if replicates:
            labels[roles["replicate"]] = replicates
            terms = list(dict.fromkeys([(roles["replicate"],), *terms]))
        factors = {name: known for name, known in labels.items() if known}
        candidates = [((), [()])] + [(term, _regressors(term, terms, factors)) for term in terms]
        if sum(len(regressors) for _, regressors in candidates) > 2 * len(table) + 1000:
            raise ValueError(f"mean = {formula!r} has more effects than curves. Drop some terms.")
        kept: list[Regressor] = []
        basis = np.zeros((len(table), 0))
        for term, regressors in candidates:
            X = cls(tuple(regressors), factors).matrix(table)
            new, basis = _independent(X, basis)
            if not len(new) or (len(term) == 1 and len(new) < len(regressors)):
                earlier = [":".join(other) for other in terms[: terms.index(term)]]
                raise ValueError(
                    f"The term {':'.join(term)!r} of mean is constant, or collinear with "
                    f"{' + '.join(earlier) or 'the intercept'}, so its effect cannot be "
                    "estimated. Take it, or one of them, out of mean."
                )
            if len(term) > 1 and not X.any(axis=0).all():
                notify(f"Some combinations of {':'.join(term)} have no curves, and so no effect.")
            kept += [regressors[index] for index in new]
        return cls(tuple(kept), factors)

    @property
    def names(self) -> list[str]:
        """Such as "intercept", "dose" and "group[b]:dose"."""
        return [
            ":".join(name if label is None else f"{name}[{label}]" for name, label in parts)
            or "intercept"
            for parts in self.regressors
        ]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for parts in self.regressors for name, _ in parts))

    def matrix(self, table: pd.DataFrame, present: Mask | None = None) -> Array:
        """Shape (C, p). A curve that is not `present` may lack its covariates, and then has 0."""
        if missing := [name for name in self.columns if name not in table]:
            raise ValueError(
                f"The mean depends on {missing[0]!r}, which these curves lack. Give them as Curves "
                "with that column among their factors."
            )
        X, rows = np.zeros((len(table), len(self.regressors))), np.ones(len(table), dtype=bool)
        if present is not None and not present.all():
            rows = present | table[self.columns].notna().all(axis=1).to_numpy()
            for name in self.labels.keys() & set(self.columns):
                rows &= present | table[name].map(label_text).isin(self.labels[name]).to_numpy()
        values = {
            name: positions(table[name][rows], self.labels[name])
            if name in self.labels
            else _numeric_values(table[name][rows])
            for name in self.columns
        }
        X[rows] = 1
        for index, parts in enumerate(self.regressors):
            for name, label in parts:
                part = values[name]
                X[rows, index] *= part if label is None else part == self.labels[name].index(label)
        return X


def _labels(column: pd.Series) -> tuple[str, ...]:
    """The labels of a factor, and none for a numeric covariate."""
    if column.dtype.kind in "cmM":
        raise ValueError(
            f"The covariate {column.name!r} holds {column.dtype} values. Convert it to numbers for "
            "a slope, or to text for a factor."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        used = coded_labels(column)[1]
        return tuple(text for text in map(label_text, column.cat.categories) if text in used)
    return () if column.infer_objects().dtype.kind in "iuf" else tuple(coded_labels(column)[1])


def _numeric_values(column: pd.Series) -> Array:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (wrong := ~np.isfinite(numbers)).any():
        raise ValueError(
            f"The covariate {column.name!r} is missing, or not a finite number, for curve "
            f"{column.index[np.argmax(wrong)]}. Fill it in, or leave those curves out."
        )
    return numbers


def _regressors(
    term: Term, terms: list[Term], factors: Mapping[str, tuple[str, ...]]
) -> list[Regressor]:
    """Treatment coding: drop the reference label if the term without that factor is present."""
    included = {frozenset(), *map(frozenset, terms)}
    choices = [
        [(name, label) for label in factors[name][frozenset(term) - {name} in included :]]
        if name in factors
        else [(name, None)]
        for name in term
    ]
    return list(product(*choices))


def _independent(X: Array, basis: Array) -> tuple[list[int], Array]:
    """The columns that are linearly independent of an orthonormal `basis`, and the new basis."""
    X = X / np.maximum(np.linalg.norm(X, axis=0), 1e-300)
    for _ in range(2):
        X = X - basis @ (basis.T @ X)
    if not X.shape[1]:
        return [], basis
    # Later columns are preferred, so that a first combination becomes the reference.
    Q, R, order = qr(X * np.linspace(1, 1.001, X.shape[1]), mode="economic", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(R)) > 1e-9))
    return sorted(order[:rank].tolist()), np.hstack([basis, Q[:, :rank]])
