"""The mixed-model equations of a design, solved level by level.

Each curve is reduced to q coordinates. A level adds `root @ u` to all curves of a unit, where u is
white. A level whose units lie within those of all others is eliminated unit by unit, so the cost
grows with the number of curves. The crossed levels that are left go to `crossed.py`.

Curves with the same gaps share their matrices. Hence each stack of matrices comes with `kind`,
which says which of them belongs to each row.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Indices
from .._base.labels import combined_codes
from .._data.design import indicator
from .._mean.regression import distinct_rows
from .crossed import Errors, solve_crossed

# Temporary arrays hold about this many numbers.
_BATCH = 200_000


@dataclass(frozen=True, eq=False)
class Prior:
    """A level: `root` (q, r) has orthogonal columns, and the scores are `readout @ u`."""

    root: Array
    readout: Array


def prior_of(root: Array, readout: Array) -> Prior:
    """Rotate the white coordinates so that the columns of `root` are orthogonal."""
    if not root.size:
        return Prior(root, readout)
    rotation = np.linalg.svd(root)[2].T
    return Prior(root @ rotation, readout @ rotation)


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A vector for each row with its matrix: information and precision, or mean and covariance."""

    vectors: Array
    matrices: Array
    kind: Indices

    def summed(self, codes: Indices) -> Gaussian:
        """The information of the rows of each unit together."""
        counts = sparse.csr_array((np.ones(len(codes), dtype=np.int64), (codes, self.kind)))
        # Units with the same rows get the same sum of these numbers, and no others do.
        tags = np.random.default_rng(0).integers(2**62, size=counts.shape[1])
        _, first, kind = np.unique(counts @ tags, return_index=True, return_inverse=True)
        matrices = self.matrices[: counts.shape[1]]
        totals = counts[first] @ matrices.reshape(len(matrices), -1)
        return Gaussian(
            indicator(codes) @ self.vectors, totals.reshape(-1, *matrices.shape[1:]), kind
        )

    def at(self, rows: Indices) -> Gaussian:
        return Gaussian(self.vectors[rows], self.matrices, self.kind[rows])


@dataclass(frozen=True, eq=False)
class Prediction:
    """For each unit of a level: the mean of u, and the error variances of its scores."""

    means: Array
    variances: Array


def multiply(matrices: np.ndarray, kind: Indices, vectors: Array) -> Array:
    """Each row's matrix times its vector."""
    if len(matrices) == 1:
        return vectors @ matrices[0].T
    result, step = np.empty((len(kind), matrices.shape[1])), _BATCH // (matrices[0].size + 1) + 1
    for start in range(0, len(kind), step):
        rows = slice(start, start + step)
        result[rows] = np.einsum("cab,cb->ca", matrices[kind[rows]], vectors[rows])
    return result


def solve(
    data: Gaussian,
    codes: Mapping[str, Indices],
    priors: Mapping[str, Prior],
    errors: Errors,
    total: bool = True,
) -> tuple[dict[str, Prediction], Gaussian]:
    """Predict the levels with these unit `codes`, and if asked their sum for each row of `data`."""
    rows, q = data.vectors.shape
    if not codes:
        return {}, Gaussian(np.zeros((rows, q)), np.zeros((1, q, q)), np.zeros(rows, dtype=np.intp))
    name = max(codes, key=lambda level: codes[level].max())
    cell, first = combined_codes([codes[name], *codes.values()], rows)
    data, codes = data.summed(cell), {level: units[first] for level, units in codes.items()}
    if codes[name].max() + 1 == len(first):
        found, sums = _nested(data, name, codes, priors, errors, total)
    else:
        found, sums = _crossed(data, codes, priors, errors)
    return found, sums.at(cell)


def _nested(
    data: Gaussian,
    name: str,
    codes: dict[str, Indices],
    priors: Mapping[str, Prior],
    errors: Errors,
    total: bool,
) -> tuple[dict[str, Prediction], Gaussian]:
    """Each row is one unit of the level `name`."""
    L, F = priors[name].root, priors[name].readout
    linked = L.T @ data.matrices
    own = np.linalg.inv(linked @ L + np.eye(L.shape[1]))
    gain, conditional = own @ linked, multiply(own, data.kind, data.vectors @ L)
    information = data.vectors - multiply(linked.mT, data.kind, conditional)
    upward = Gaussian(information, data.matrices - linked.mT @ gain, data.kind)
    found, above = solve(upward, {key: codes[key] for key in codes if key != name}, priors, errors)

    means = conditional - multiply(gain, data.kind, above.vectors)
    kind, first = combined_codes([data.kind, above.kind], len(means))
    below, V = data.kind[first], above.matrices[above.kind[first]]
    sensitivity = (F @ gain)[below]
    variances = np.sum(F @ own * F, axis=2)[below] + np.sum(sensitivity @ V * sensitivity, axis=2)
    found[name] = Prediction(means, variances[kind])
    if total:
        kept = (np.eye(len(L)) - L @ gain)[below]
        V = (L @ own @ L.T)[below] + kept @ V @ kept.mT
    return found, Gaussian(above.vectors + means @ L.T, V, kind)


def _crossed(
    data: Gaussian, codes: dict[str, Indices], priors: Mapping[str, Prior], errors: Errors
) -> tuple[dict[str, Prediction], Gaussian]:
    roots = {g: priors[g].root for g in codes}
    levels, V = solve_crossed(data.vectors, data.matrices[data.kind], codes, roots, errors)
    found = {
        g: Prediction(means, np.sum(priors[g].readout @ own * priors[g].readout, axis=2))
        for g, (means, own) in levels.items()
    }
    sums = np.sum([found[g].means[codes[g]] @ roots[g].T for g in codes], axis=0)
    return found, Gaussian(sums, V, np.arange(len(sums)))


def solve_correlated(
    data: Gaussian,
    by_group: Indices,
    covariance: Array,
    codes: Mapping[str, Indices],
    priors: Mapping[str, Prior],
    errors: Errors,
) -> dict[str, Prediction]:
    """As `solve`, when the last level has this (J, J) `covariance` within each group.

    `by_group` (groups, J) has the row of each replicate, or -1.
    """
    *upper, name = codes
    L, F = priors[name].root, priors[name].readout
    (q, r), J, there = L.shape, len(covariance), by_group >= 0
    matrices = np.concatenate([data.matrices, np.zeros((1, q, q))])
    kinds = np.where(there, data.kind[by_group], len(data.matrices))
    vectors, linked = data.vectors[by_group] * there[..., None], L.T @ matrices
    first, kind = distinct_rows(kinds)

    # For whole curves the precision is a multiple of I, so the r coordinates separate.
    whole = (matrices == matrices[:, :1, :1] * np.eye(q)).all(axis=(1, 2))[kinds[first]].all(axis=1)
    conditional, gain = np.empty((len(kinds), J, r)), np.empty((len(first), J, r, q))
    variances = np.empty((len(first), J, len(F)))
    for k in np.flatnonzero(whole):
        links, members = linked[kinds[first[k]]], kind == k
        weights = np.einsum("jrq,qr->rj", links, L)
        own = np.linalg.solve(np.eye(J) + covariance * weights[:, None], covariance[None])
        conditional[members] = ((vectors[members] @ L).transpose(2, 0, 1) @ own).transpose(1, 2, 0)
        gain[k] = (own @ links.transpose(1, 0, 2)).transpose(1, 0, 2)
        variances[k] = np.diagonal(own, axis1=1, axis2=2).T @ F.T**2
    partial, prior = np.flatnonzero(~whole[kind]), np.kron(covariance, np.eye(r))
    step = _BATCH // (prior.size + 1) + 1
    for start in range(0, len(partial), step):
        groups = partial[start : start + step]
        links, count = linked[kinds[groups]], len(groups)
        system = np.einsum("jk,gkrs->gjrks", covariance, links @ L).reshape(count, J * r, J * r)
        own = np.linalg.solve(system + np.eye(J * r), prior[None])
        loads = (vectors[groups] @ L).reshape(count, J * r, 1)
        conditional[groups] = (own @ loads).reshape(count, J, r)
        gain[kind[groups]] = (own @ links.reshape(count, J * r, q)).reshape(count, J, r, q)
        blocks = np.einsum("gjrjs->gjrs", own.reshape(count, J, r, J, r))
        variances[kind[groups]] = np.sum(F @ blocks * F, axis=3)

    links, gains = (x.reshape(len(first), J * r, q) for x in (linked[kinds[first]], gain))
    information = vectors.sum(axis=1) - multiply(
        links.mT, kind, conditional.reshape(len(kind), J * r)
    )
    precision = sum(matrices[column] for column in kinds[first].T) - links.mT @ gains
    row = by_group.max(axis=1)
    found, above = solve(
        Gaussian(information, precision, kind), {g: codes[g][row] for g in upper}, priors, errors
    )

    means = conditional - multiply(gains, kind, above.vectors).reshape(conditional.shape)
    both, first = combined_codes([kind, above.kind], len(kind))
    sensitivity, V = (F @ gain)[kind[first]], above.matrices[above.kind[first], None]
    variances = (variances[kind[first]] + np.sum(sensitivity @ V * sensitivity, axis=3))[both]
    order = np.argsort(by_group[there])
    found[name] = Prediction(means[there][order], variances[there][order])
    return found
