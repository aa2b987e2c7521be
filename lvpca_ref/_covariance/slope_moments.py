"""Unbiased moments for designs with random slopes, whatever values are missing.

Write r for the residuals of the fixed effects at a point, and F_g for the columns of level g in
the curves that have the point, made orthonormal within each unit. The products of the totals F'r
have the expectation

    E[(F_g' r_a) . (F_h' r_b)] = sum over (l, m) of <F_g' R_a Z_l, F_h' R_b Z_m> K_lm(a, b)

Here (g, h) and (l, m) run over each level with itself, and over the pairs of partners. An intercept
and its slope are not nested, so all covariances come from one small system for each pair of points.
Greven, Crainiceanu, Caffo and Reich (2010) treat this model, with other weights.
"""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from .._base.arrays import Array, Mask
from .._base.labels import combined_codes
from .._data.design import Design, Grouping, indicator
from .._mean.regression import Regression, distinct_columns
from .._mean.residuals import Residuals

# A system with a larger condition number does not tell its covariances apart.
_SINGULAR = 1e11
_NUMBERS_PER_CHUNK = 2_000_000


class SlopeEquations:
    """Stands in for `Anova`. A covariance is under its level's name, or under a pair of names."""

    def __init__(self, design: Design, regression: Regression, seen: Mask) -> None:
        self.regression, self.seen = regression, seen
        self._levels = {level.name: level for level in design.levels}
        self._pairs = [(g.name, h) for g in design.levels for h in (g.name, *g.partners)]
        self._keys = [g if g == h else (g, h) for g, h in self._pairs]
        patterns, self._pattern = distinct_columns(seen)
        # Shape (C, k, p): for each pattern of gaps, an orthonormal basis of the regressors.
        X = patterns.T[..., None] * regression.basis
        spectrum, vectors = np.linalg.eigh(X.mT @ X)
        vectors /= np.sqrt(np.where(spectrum > 1e-10, spectrum, np.inf))[:, None]
        self._basis = np.ascontiguousarray((X @ vectors).swapaxes(0, 1))
        self._F = orthonormal_columns(design, patterns)
        self._inverse, self.lacking = self._inverted(None)

    def sums(self, values: Array, rows: Mask | None = None) -> dict[Any, Array]:
        """The products of totals, from `values` that have 0 where they are missing."""
        left, right = self._totals(values, rows)
        return {
            key: left[g].T @ right[h] for key, (g, h) in zip(self._keys, self._pairs, strict=True)
        }

    def squares(self, values: Residuals) -> dict[Any, Array]:
        """The diagonals of `sums`, as (1, n) arrays. Only for curves without gaps."""
        (C, n), parts = values.shape, []
        for points in np.array_split(np.arange(n), min(C * n // _NUMBERS_PER_CHUNK + 1, n)):
            totals = self._totals(values.block(points=points), None)[0]
            parts.append([np.einsum("ua,ua->a", totals[g], totals[h]) for g, h in self._pairs])
        return dict(zip(self._keys, np.hstack(parts)[:, None], strict=True))

    def solve(
        self, sums: dict[Any, Array], levels: Any, rows: Mask | None = None
    ) -> dict[Any, Array]:
        """Equate the sums to their expectations. An entry that the sums lack is 0."""
        inverse = self._inverse if rows is None else self._inverted(rows)[0]
        at = np.ix_(self._pattern, self._pattern) if len(inverse) > 1 else (0, 0)
        K = {
            pair: sum(inverse[..., t, s][at] * sums[key] for s, key in enumerate(self._keys))
            for t, pair in enumerate(self._pairs)
        }
        # Only the sums of some rows need this, since their two sides differ.
        if rows is not None:
            K = {(g, h): (K[g, h] + np.transpose(K[h, g])) / 2 for g, h in K}
        return {key: np.asarray(K[pair]) for key, pair in zip(self._keys, self._pairs, strict=True)}

    def _totals(
        self, values: Array, rows: Mask | None
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """F'r for each level: over the `rows` alone, and over all curves."""
        U, at = self._basis, self._pattern if self._basis.shape[1] > 1 else slice(None)
        if U.shape[1] == 1:
            residuals = values - U[:, 0] @ (U[:, 0].T @ values)
        else:
            residuals = values - np.einsum(
                "cap,ap->ca", U[:, at], np.einsum("cap,ca->ap", U[:, at], values)
            )

        def totals(r: Array) -> dict[str, Array]:
            return {
                g: indicator(self._levels[g].codes) @ (F[:, at] * r) for g, F in self._F.items()
            }

        whole = totals(residuals)
        return whole if rows is None else totals(residuals * rows[:, None]), whole

    def _inverted(self, rows: Mask | None) -> tuple[Array, Mask]:
        """The inverse of each pair of patterns' system, and the pairs of points that have none."""
        A = self._expectations(rows)
        scale = np.array(
            [
                np.sqrt(np.mean(self._levels[g].diagonal) * np.mean(self._levels[h].diagonal))
                for g, h in self._pairs
            ]
        )
        A /= scale
        inverse = np.linalg.inv(A + 1e-15 * max(np.abs(A).max(), 1) * np.eye(len(scale)))
        lacking = np.abs(inverse).max(axis=(2, 3)) * max(np.abs(A).max(), 1) > _SINGULAR
        inverse[lacking] = 0
        return inverse / scale[:, None], lacking[
            np.ix_(*[self._pattern[: 1 if len(A) == 1 else None]] * 2)
        ]

    def _expectations(self, rows: Mask | None) -> Array:
        """Shape (k, k, sums, covariances), for each pair of the k patterns.

        F' R Z is the sparse matrix F' Z less the matrix (F' U) (Z' U)' of low rank.
        """
        U, levels, T = self._basis, self._levels, len(self._pairs)
        (C, k, p), right = U.shape, self._F
        left = right if rows is None else {g: F * rows[:, None] for g, F in right.items()}

        def along_basis(weights: dict[str, Array]) -> dict[str, Array]:
            sums = {
                g: indicator(levels[g].codes) @ (x[..., None] * U).reshape(C, -1)
                for g, x in weights.items()
            }
            return {g: x.reshape(-1, k, p) for g, x in sums.items()}

        ZU = along_basis({g: level.multiples[:, None] for g, level in levels.items()})
        right_U = along_basis(right)
        left_U = right_U if rows is None else along_basis(left)

        def entries(F: Array, FU: Array, g: Grouping, other: Grouping) -> tuple[Array, Array]:
            """The sparse and the low-rank part, where the sparse one has its entries."""
            cells, first = combined_codes([g.codes, other.codes], C)
            low = np.einsum("ckp,ckp->ck", FU[g.codes[first]], ZU[other.name][other.codes[first]])
            return indicator(cells) @ (F * other.multiples[:, None]), low

        names = list(product(levels, repeat=2))
        second = {(g, m): entries(right[g], right_U[g], levels[g], levels[m]) for g, m in names}
        first = second
        if rows is not None:
            first = {(g, m): entries(left[g], left_U[g], levels[g], levels[m]) for g, m in names}
        A = np.empty((k, k, T, T))
        for (s, (g, h)), (t, (m, n)) in product(enumerate(self._pairs), repeat=2):
            (sparse_a, low_a), (sparse_b, low_b) = first[g, m], second[h, n]
            A[:, :, s, t] = sparse_a.T @ (sparse_b - low_b) - low_a.T @ sparse_b
        chunks = np.array_split(np.arange(p), min(T * k * k * p // _NUMBERS_PER_CHUNK + 1, p))
        for q, chunk in product(range(p), chunks):
            of_sums, of_levels = (
                np.stack(
                    [np.tensordot(x[g][..., q], y[h][..., chunk], (0, 0)) for g, h in self._pairs],
                    axis=-1,
                )
                for x, y in ((left_U, right_U), (ZU, ZU))
            )
            A += of_sums.mT @ of_levels
        return A


def orthonormal_columns(design: Design, seen: Mask) -> dict[str, Array]:
    """Each level's (C, k) multiples, orthonormal within each unit to those of earlier siblings."""
    found: dict[str, Array] = {}
    for level in design.levels:
        z, total = level.multiples[:, None] * seen, indicator(level.codes)
        least = 1e-20 * (total @ z**2)
        for other in design.siblings(level):
            if (F := found.get(other.name)) is not None:
                z = z - F * (total @ (F * z))[level.codes]
        squares = total @ z**2
        found[level.name] = z / np.sqrt(np.where(squares > least, squares, np.inf))[level.codes]
    return found
