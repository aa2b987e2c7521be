"""The random part of a design: each level is a grouping of the curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from .._base.arrays import Array, Indices, Mask
from .._base.labels import coded_labels, combined_codes, label_text
from .covariates import Covariate, covariate_name, covariate_values, labels_of
from .curves import Curves
from .formula import Term, parse, written

LOWEST = "replicate"


def indicator(codes: Indices) -> sparse.csr_array:
    """Shape (units, C): multiplying by it adds up the rows of each unit."""
    return sparse.csc_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1))).tocsr()


@dataclass(frozen=True, eq=False)
class Grouping:
    """One level of random effects. G is the (C, C) correlation of its effect between curves.

    Attributes
    ----------
    name : str
        The name of the level.
    columns : tuple of str
        The columns of the table that identify a unit.
    codes : (C,) array of int
        Each curve's unit, numbered from 0.
    matrix : sparse (C, C) array or None
        G. None stands for 1 within a unit and 0 between units.
    covariate, z : (column, label or None) and (C,) array, or None
        For a slope: each curve has its unit's effect z times, so G is z z' within a unit.
    partners : tuple of str
        The levels with the same units whose effects are correlated with this one.
    """

    name: str
    columns: tuple[str, ...]
    codes: Indices
    matrix: sparse.csr_array | None = None
    covariate: Covariate | None = None
    z: Array | None = None
    partners: tuple[str, ...] = ()

    @cached_property
    def size(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def key(self) -> tuple:
        """Equal for two levels of one design only if they have the same G."""
        G = self.matrix
        return self.name, *(
            () if G is None else (x.tobytes() for x in (G.data, G.indices, G.indptr))
        )

    @property
    def diagonal(self) -> Array:
        return self.multiples**2 if self.matrix is None else self.matrix.diagonal()

    @property
    def multiples(self) -> Array:
        """Shape (C,): how many times each curve has the effect of its unit."""
        return np.ones(len(self.codes)) if self.z is None else self.z

    def times(self, x: Array, within: Indices | None = None) -> Array:
        """`G @ x`. With `within`, G is 0 between curves that differ in those codes."""
        flat, G = x.reshape(len(x), -1), self.matrix
        if self.z is not None:
            z = self.z[:, None]
            return (z * replace(self, z=None).times(z * flat, within)).reshape(x.shape)
        if G is None:
            if self.size == len(x):
                return x
            codes = self.codes
            if within is not None:
                codes = combined_codes([codes, within], len(x))[0]
            return (indicator(codes) @ flat)[codes].reshape(x.shape)
        if within is not None:
            G = G.tocoo(copy=True)
            G.data[within[G.row] != within[G.col]] = 0
            G.eliminate_zeros()
        return (G @ flat).reshape(x.shape)

    def is_within(self, other: Grouping) -> bool:
        """Whether each of these units lies in one unit of the other level."""
        above = np.empty(self.size, dtype=np.intp)
        above[self.codes] = other.codes
        return bool((above[self.codes] == other.codes).all())

    def has_units_of(self, other: Grouping) -> bool:
        return self.size == other.size and self.is_within(other)

    def take(self, rows: Mask) -> Grouping:
        codes = np.unique(self.codes[rows], return_inverse=True)[1]
        return replace(self, codes=codes, z=None if self.z is None else self.z[rows])


@dataclass(frozen=True, eq=False)
class Design:
    """The levels of some curves, from the top down. The last has a unit for each curve.

    Attributes
    ----------
    table : DataFrame with C rows
        The factors of each curve.
    roles : mapping
        As `Curves.roles`.
    levels : tuple of Grouping
        The random effects.
    labels : (C,) array of int, or None
        Each curve's place among the `replicates`, between which rho holds.
    replicates : tuple of str
        The labels of the replicate column.
    """

    table: pd.DataFrame
    roles: Mapping[str, str]
    levels: tuple[Grouping, ...]
    labels: Indices | None
    replicates: tuple[str, ...]

    @classmethod
    def of_array(cls, curves: Curves) -> Design:
        """The paper's design: replicates within subjects, or subjects alone if J = 1."""
        (N, J), roles = curves.values.shape[:2], curves.roles
        i, j = np.divmod(np.arange(N * J), J)
        subject = Grouping("subject", (roles["subject"],), i)
        replicate = Grouping(LOWEST, tuple(roles.values()), np.arange(N * J))
        return cls(curves.design, roles, (subject, replicate)[: min(J, 2)], j, curves.replicates)

    @classmethod
    def of_formula(cls, curves: Curves, formula: str, known: pd.DataFrame | None = None) -> Design:
        """The terms of `levels`, and the level of the curves below them.

        A factor with slopes takes its labels from the table of the `known` curves, if given.
        """
        table, roles, parsed = curves.design, curves.roles, parse(formula, "levels")

        def intercept(term: Term) -> Grouping:
            columns = resolve(term, table, roles, "levels")
            codes = combined_codes([coded_labels(table[name])[0] for name in columns], len(table))
            name = ":".join(term)
            # These two names are taken, in `levels_` and in `variance_shares_`.
            return Grouping(name + "_label" * (name in (LOWEST, "noise")), columns, codes[0])

        found = {frozenset(term): intercept(term) for term in parsed.terms}
        slopes: list[Grouping] = []
        as_labels = resolve(tuple(parsed.factors), table, roles, "levels")
        for each in parsed.slopes:
            units = found.get(frozenset(each.units)) or intercept(each.units)
            group = [units] * each.intercept
            for name in sorted(resolve(each.covariates, table, roles, "levels")):
                labels = labels_of((table if known is None else known)[name], name in as_labels)
                group += _slopes(units, table, name, labels, drop_first=bool(group))
            if each.correlated:
                names = [level.name for level in group]
                group = [replace(g, partners=tuple(x for x in names if x != g.name)) for g in group]
            if each.intercept:
                if units.partners and each.correlated:
                    raise ValueError(
                        f"levels = {formula!r}: join the slopes of {units.name!r} in one term."
                    )
                found[frozenset(each.units)] = group[0] if each.correlated else units
            slopes += group[each.intercept :]
        levels = [*found.values(), *slopes]
        if not levels:
            raise ValueError(f"levels = {formula!r} names no column. Leave it out, or name one.")
        levels.append(Grouping(LOWEST, tuple(table.columns), np.arange(len(table))))
        return cls(table, roles, tuple(levels), None, ()).with_replicates(curves.replicates)

    def top_down(self) -> Design:
        """Sort the levels, so that the order of a formula's terms changes nothing.

        A level follows those that it lies within. Crossed levels come in alphabetical order, but
        one that holds whole subjects comes first. Slopes follow their intercept.
        """
        upper, column = self.levels[:-1], self.roles.get("subject")
        subjects = None if column is None else Grouping("", (), self.table[column].factorize()[0])

        def place(level: Grouping) -> tuple[int, bool, list[str], str]:
            depth = sum(other.size < level.size and level.is_within(other) for other in upper)
            holds_subjects = subjects is not None and subjects.is_within(level)
            slope = "" if level.z is None else level.name
            return depth, not holds_subjects, sorted(level.columns), slope

        return replace(self, levels=(*sorted(upper, key=place), self.levels[-1]))

    def in_order(self, names: Sequence[str]) -> Design:
        """The levels in the order of these names."""
        by_name = {level.name: level for level in self.levels}
        return replace(self, levels=tuple(by_name[name] for name in names))

    def with_replicates(self, replicates: tuple[str, ...]) -> Design:
        """Number the labels of the replicate column, if there is one, in this order."""
        if "replicate" not in self.roles:
            return self
        labels = positions(self.table[self.roles["replicate"]], replicates)
        return replace(self, labels=labels, replicates=replicates)

    def check_replicates(self) -> None:
        if self.has_slopes:
            raise ValueError(
                "rho cannot be combined with random slopes. Leave rho out, or give the replicates "
                "a level of their own."
            )
        if self.labels is None:
            raise ValueError(
                "rho holds between the labels of the replicate column, but no column has that "
                "role. Name one with replicate= (--replicate), or leave rho out."
            )

    @cached_property
    def groups(self) -> Indices:
        """Each curve's group: the curves that share their unit at every level above the lowest."""
        upper = self.levels[:-1] or self.levels
        return combined_codes([level.codes for level in upper], len(self.table))[0]

    @cached_property
    def level_of_groups(self) -> str | None:
        """The level whose units are the groups; it is confounded with a common correlation."""
        count = self.groups.max() + 1
        return next((level.name for level in self.levels[:-1] if level.size == count), None)

    @cached_property
    def by_group(self) -> Indices:
        """Shape (groups, J): the row of each replicate, or -1 where a group lacks it."""
        self.check_replicates()
        rows, order = (
            np.full((self.groups.max() + 1, len(self.replicates)), -1),
            np.arange(len(self.table)),
        )
        rows[self.groups, self.labels] = order
        if (repeated := rows[self.groups, self.labels] != order).any():
            names = [name for level in self.levels[:-1] for name in level.columns]
            row = self.table.iloc[np.argmax(repeated)]
            description = describe(row, [*names, self.roles["replicate"]])
            raise ValueError(
                f"rho needs each replicate once among the curves that share every level, but "
                f"several curves have {description}. Add the column that distinguishes them "
                "to levels."
            )
        return rows

    def correlated(self, covariance: Array) -> tuple[Grouping, ...]:
        """The levels, when the replicates of a group have this (J, J) covariance."""
        if is_identity(covariance):
            return self.levels
        rows, (j, k) = self.by_group, np.nonzero(covariance)
        both = (rows[:, j] >= 0) & (rows[:, k] >= 0)
        entries = np.broadcast_to(covariance[j, k], both.shape)[both]
        G = sparse.csr_array(
            (entries, (rows[:, j][both], rows[:, k][both])), (len(self.table),) * 2
        )
        return (*self.levels[:-1], replace(self.levels[-1], matrix=G))

    def not_within(self, level: Grouping) -> list[Grouping]:
        """The levels above this one or crossed with it."""
        return [other for other in self.levels if not other.is_within(level)]

    @property
    def has_slopes(self) -> bool:
        return any(level.z is not None for level in self.levels)

    def siblings(self, level: Grouping) -> list[Grouping]:
        """The intercept and the slopes of this level's units, the level included."""
        return [other for other in self.levels if other.has_units_of(level)]

    def products(self, name: str) -> dict[str, float]:
        """The mean product of a level's multiples with its own, and with each partner's."""
        z = {level.name: level.multiples for level in self.levels}
        partners = next(level.partners for level in self.levels if level.name == name)
        return {other: float(np.mean(z[name] * z[other])) for other in (name, *partners)}

    def formula_with_slope(self, columns: Sequence[str], level: Grouping) -> str:
        """The formula of these levels, with slopes for these columns at one of them."""
        terms: dict[Term, list[str]] = {}
        for other in self.levels[:-1]:
            terms.setdefault(other.columns, []).extend((other.covariate or ())[:1])
        terms[level.columns] += columns
        sides = [
            (" + ".join(["1", *map(written, dict.fromkeys(slopes))]), ":".join(map(written, units)))
            for units, slopes in terms.items()
        ]
        return " + ".join(f"({varying} | {units})" for varying, units in sides)

    def units(self, level: Grouping) -> pd.DataFrame:
        """The factors of each unit of a level."""
        first = np.unique(level.codes, return_index=True)[1]
        return self.table[list(level.columns)].iloc[first].reset_index(drop=True)

    def take(self, rows: Mask) -> Design:
        """The design of some of the curves."""
        levels = tuple(level.take(rows) for level in self.levels)
        labels = None if self.labels is None else self.labels[rows]
        table = self.table[rows].reset_index(drop=True)
        return replace(self, table=table, levels=levels, labels=labels)

    def check(self, present: Mask) -> None:
        """Refuse levels that are not identifiable from the curves that are `present`."""
        levels = self.take(present).levels
        for index, level in enumerate(levels):
            if level.size < 2:
                raise ValueError(
                    f"The level {level.name!r} has only one unit with values, so it has no "
                    "variance to estimate. Take it out of levels."
                )
            if level.covariate is not None and is_constant_within(level, level.multiples):
                raise ValueError(
                    f"{level.covariate[0]!r} is constant within each {':'.join(level.columns)}, so "
                    f"no unit has a slope for it. Take {level.name!r} out of levels, and name "
                    f"{level.covariate[0]!r} in mean alone."
                )
            for other in levels[:index]:
                if other.covariate == level.covariate and other.has_units_of(level):
                    reason = "one curve for each unit" if level is levels[-1] else "the same units"
                    raise ValueError(
                        f"The levels {other.name!r} and {level.name!r} cannot be told apart: they "
                        f"have {reason}. Take {other.name!r} out of levels."
                    )


def _slopes(
    units: Grouping, table: pd.DataFrame, name: str, labels: Sequence[str], drop_first: bool
) -> list[Grouping]:
    """One level for a number, and one for each label of a factor but the reference."""
    if labels:
        positions(table[name], labels)  # Refuses a label that the fit did not have.
    covariates: list[Covariate] = [
        (name, label) for label in labels[drop_first and len(labels) > 1 :]
    ]
    return [
        replace(
            units,
            name=f"{covariate_name(x)}|{units.name}",
            covariate=x,
            z=covariate_values(table, x),
            partners=(),
        )
        for x in covariates or [(name, None)]
    ]


def is_constant_within(level: Grouping, values: Array) -> bool:
    of_units = np.empty((level.size, *values.shape[1:]))
    of_units[level.codes] = values
    return bool((of_units[level.codes] == values).all())


def make_folds(units: Indices, order: Indices, n_folds: int) -> list[Mask]:
    """Deal the units in `order` into folds, in turn. Returns the curves of each fold."""
    return [np.isin(units, order[k::n_folds]) for k in range(min(n_folds, len(order)))]


def is_identity(matrix: Array) -> bool:
    return bool((matrix == np.eye(len(matrix))).all())


def resolve(term: Term, table: pd.DataFrame, roles: Mapping[str, str], argument: str) -> Term:
    """The columns of a term. "subject" and "replicate" also stand for those with that role."""
    for name in term:
        if name not in table and name not in roles:
            raise ValueError(
                f"{argument} names the unknown column {name!r}. The columns are {list(table)}. "
                "Keep it with factors=[...] when reading the curves, or put it in their design."
            )
    return tuple(dict.fromkeys(name if name in table else roles[name] for name in term))


def positions(column: pd.Series, known: Sequence[str]) -> Indices:
    """Each row's place among the `known` labels."""
    codes, labels = coded_labels(column)
    place = {label: index for index, label in enumerate(known)}
    if unknown := [label for label in labels if label not in place]:
        raise ValueError(
            f"The model has no {column.name} {unknown[0]!r}. It was fitted on {list(known)[:12]}."
        )
    return np.array([place[label] for label in labels], dtype=np.intp)[codes]


def describe(row: pd.Series, columns: Sequence[str]) -> str:
    """Name a curve or a unit, for a message."""
    return ", ".join(f"{name} {label_text(row[name])!r}" for name in dict.fromkeys(columns))
