"""From the formula of `mean` to the columns of a regression."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.linalg import qr

from .._base.arrays import Array, Mask
from .._base.checks import MISSING_CODES, first_few
from .._base.labels import label_text
from .._base.notices import notify
from .._data.covariates import Covariate, covariate_name, labels_of, numeric_values
from .._data.design import positions, resolve
from .._data.formula import Term, parse

# A regressor is a product of covariates.
Regressor = tuple[Covariate, ...]


@dataclass(frozen=True, eq=False)
class FixedTerms:
    """The regressors of the mean. The first label of a factor is the reference.

    Attributes
    ----------
    regressors : tuple
        The first, with no parts, is the intercept.
    labels : dict
        The labels of each factor.
    implied : str or None
        The column of the replicates, if they have means that the formula did not ask for.
    """

    regressors: tuple[Regressor, ...]
    labels: dict[str, tuple[str, ...]]
    implied: str | None = None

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
        given = parse("1" if formula is None else formula, "mean")
        terms = [resolve(term, table, roles, "mean") for term in given.terms]
        table, as_labels = table[present], resolve(tuple(given.factors), table, roles, "mean")
        labels = {name: labels_of(table[name], name in as_labels) for t in terms for name in t}
        implied = roles["replicate"] if replicates and (roles["replicate"],) not in terms else None
        if replicates:
            column = table[roles["replicate"]]
            order = labels_of(column) if isinstance(column.dtype, pd.CategoricalDtype) else ()
            labels[roles["replicate"]] = tuple(dict.fromkeys((*order, *replicates)))
            terms = list(dict.fromkeys([(roles["replicate"],), *terms]))
        factors = {name: known for name, known in labels.items() if known}
        for name in sorted(labels.keys() - factors.keys()):
            _check_for_codes(table[name])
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
            if len(new) < len(regressors):
                left_out = cls(tuple(r for k, r in enumerate(regressors) if k not in new), factors)
                _warn_of_lost_effects(term, left_out, table, len(terms) > 1)
            kept += [regressors[index] for index in new]
        return cls(tuple(kept), factors, implied)

    @property
    def names(self) -> list[str]:
        """Such as "intercept", "dose" and "group[b]:dose"."""
        return [":".join(map(covariate_name, parts)) or "intercept" for parts in self.regressors]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for parts in self.regressors for name, _ in parts))

    @property
    def by_term(self) -> dict[str, list[int]]:
        """The places of each term's effects, by names such as "a:b". The intercept's is ""."""
        places: dict[str, list[int]] = {}
        for index, parts in enumerate(self.regressors):
            places.setdefault(":".join(name for name, _ in parts), []).append(index)
        return places

    def contrasts(self, term: str) -> Array:
        """Shape (k, p): each label against the average of all. The reference does not matter."""
        rows = self.by_term[term]
        contrasts = np.ones((1, len(rows)))
        for k, (name, _) in enumerate(self.regressors[rows[0]]):
            if labels := self.labels.get(name):
                own = [self.regressors[row][k][1] for row in rows]
                weights = np.array([[label == x for x in own] for label in labels], dtype=float)
                if labels[0] not in own:
                    weights = (weights - 1 / len(labels))[len(labels) == 2 :]
                contrasts = (contrasts[:, None] * weights).reshape(-1, len(rows))
        return contrasts[contrasts.any(axis=1)] @ np.eye(len(self.regressors))[rows]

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
            else numeric_values(table[name][rows])
            for name in self.columns
        }
        X[rows] = 1
        for index, parts in enumerate(self.regressors):
            for name, label in parts:
                part = values[name]
                X[rows, index] *= part if label is None else part == self.labels[name].index(label)
        return X


def _check_for_codes(column: pd.Series) -> None:
    """Warn of a code for "missing" that lies far outside the range of the other values."""
    values = numeric_values(column)
    others = values[~np.isin(values, MISSING_CODES)]
    for code in np.intersect1d(values, MISSING_CODES) if len(np.unique(others)) > 1 else ():
        if max(others.min() - code, code - others.max()) > 2 * np.ptp(others):
            notify(
                f"The covariate {column.name!r} is {code:g} for {np.sum(values == code):,} of the "
                f"curves, and from {others.min():g} to {others.max():g} for the others. It was "
                "used as a number. If it stands for a missing value, leave those curves out "
                f"(--exclude {column.name}={code:g})."
            )


def _warn_of_lost_effects(
    term: Term, left_out: FixedTerms, table: pd.DataFrame, has_others: bool
) -> None:
    """Name the empty cells of an interaction, and what they do to the other effects."""
    factors = [name for name in term if name in left_out.labels]
    found = set(zip(*(table[name].map(label_text) for name in factors), strict=True))
    cells = product(*(left_out.labels[name] for name in factors))
    empty = [
        " with ".join(f"{name} {label!r}" for name, label in zip(factors, cell, strict=True))
        for cell in cells
        if cell not in found
    ]
    if not empty:  # As in a:b alone, where the intercept takes the place of the first combination.
        return
    message = (
        f"Some combinations of {':'.join(term)} have no curves: {first_few(empty)}. So "
        f"{first_few(left_out.names)} cannot be estimated, and is left out."
    )
    if has_others and left_out.matrix(table).any():
        message += (
            " That changes the meaning of the other effects of these columns, since they assume "
            "that it is 0. Choose reference labels that occur in every combination (--reference)."
        )
    notify(message)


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
