"""The mixed-model equations of crossed levels, at a cost that grows with the number of curves.

Each unit's coordinates are scaled so that its own block of the precision is I. The precision is
then I + O, where the sparse matrix O links the units that share a curve. Its inverse V is needed
only on the diagonal and where O has entries.

If all levels but the largest have few units, that one is eliminated, and V is exact. Otherwise the
means come from conjugate gradients, and V from the identity

    V = I - O + O V O

The last term is small, and is estimated from draws with the covariance V (Sidén, Lindgren, Bolin
and Villani, 2018). The mean of each level is poorly determined, so its part of V is kept exact.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, solve_triangular

from .._base.arrays import Array, Indices
from .._base.iteration import conjugate_gradients
from .._base.labels import combined_codes
from .._data.design import indicator

# The standard errors that are needed: exact ones, close ones, or none.
Errors = Literal["exact", "close", "none"]

# The equations are solved exactly up to so many unknowns outside the largest level, or up to the
# second number if their product with the rows is at most the third.
_ALWAYS_EXACT, _MOST_EXACT, _MOST_WORK = 128, 600, 2_000_000
# Batches are drawn until a standard error typically has this relative error.
_DRAWS, _ERROR = 32, 0.02
_BATCH = 500_000


# Blocks of V: for each unit under the key (g, g), and for each row under (g, h).
_Blocks = dict[tuple[str, str], Array]


def solve_crossed(
    information: Array,
    precision: Array,
    codes: Mapping[str, Indices],
    roots: Mapping[str, Array],
    errors: Errors,
) -> tuple[dict[str, tuple[Array, Array]], Array]:
    """The mean and covariance of each unit's u, and the covariance of each row's sum of levels.

    Each row has its `information` (q,) and its `precision` (q, q), and differs from the others in
    its `codes`. A level adds `root @ u` to it.
    """
    system = _System(information, precision, codes, roots)
    rest, rows = system.size - system.at[system.largest].stop, len(information)
    small = rest <= _ALWAYS_EXACT or (rest <= _MOST_EXACT and rest * rows <= _MOST_WORK)
    means, V = system.eliminate() if small or errors == "exact" else system.iterate(errors)

    found, total, L = {}, np.zeros(precision.shape), system.roots
    for g, scale in system.scales.items():
        found[g] = (scale @ system.of_level(means, g))[..., 0], scale @ V[g, g] @ scale.mT
        total += (L[g] @ V[g, g] @ L[g].mT)[codes[g]]
    for g, h in system.pairs:
        shared = L[g][codes[g]] @ V[g, h] @ L[h][codes[h]].mT
        total += shared + shared.mT
    return found, total


class _System:
    """The unknowns are those of the largest level, and then those of the others, unit by unit."""

    def __init__(
        self,
        information: Array,
        precision: Array,
        codes: Mapping[str, Indices],
        roots: Mapping[str, Array],
    ) -> None:
        self.precision, self.codes = precision, codes
        names = sorted(codes, key=lambda g: -codes[g].max())
        self.largest, self.pairs = names[0], list(combinations(names, 2))
        self.scales: dict[str, Array] = {}
        self.roots: dict[str, Array] = {}
        self.at: dict[str, slice] = {}
        self.size = 0
        for g in names:
            L, own = roots[g], _summed(precision, codes[g])
            factor = np.linalg.cholesky(L.T @ own @ L + np.eye(L.shape[1]))
            self.scales[g] = np.linalg.inv(factor).mT
            self.roots[g] = L @ self.scales[g]
            self.at[g] = slice(self.size, self.size + len(own) * L.shape[1])
            self.size = self.at[g].stop

        self.links: _Blocks = {}
        half = sparse.csr_array((self.size, self.size))
        for g, h in self.pairs:
            left, right = self.roots[g][codes[g]], self.roots[h][codes[h]]
            block = left.mT @ precision @ right
            i, j = np.broadcast_arrays(self._places(g)[:, :, None], self._places(h)[:, None])
            half += sparse.csr_array((block.ravel(), (i.ravel(), j.ravel())), half.shape)
            # Rows that differ only at a third level have the same block.
            pair = combined_codes([codes[g], codes[h]], len(block))[0]
            self.links[g, h] = _summed(block, pair)[pair]
        self.O = sparse.csr_array(half + half.T)
        self.b = self._loads(information[..., None])

    def _places(self, g: str) -> Indices:
        r = self.scales[g].shape[1]
        return self.at[g].start + self.codes[g][:, None] * r + np.arange(r)

    def of_level(self, x: Array, g: str) -> Array:
        """Shape (units, r, columns)."""
        return x[self.at[g]].reshape(*self.scales[g].shape[:2], x.shape[1])

    def _loads(self, vectors: Array) -> Array:
        """The right-hand sides for (rows, q, k) information."""
        parts = (root.mT @ _summed(vectors, self.codes[g]) for g, root in self.roots.items())
        return np.vstack([part.reshape(-1, vectors.shape[2]) for part in parts])

    def _blocks(self, R: Array) -> _Blocks:
        """Those of R R'."""
        parts = {g: self.of_level(R, g) for g in self.at}
        blocks = {(g, g): part @ part.mT for g, part in parts.items()}
        for g, h in self.pairs:
            count = self.links[g, h].shape[1] * len(self.precision) * R.shape[1] // _BATCH + 1
            chunks = (np.array_split(self.codes[level], count) for level in (g, h))
            products = [parts[g][u] @ parts[h][v].mT for u, v in zip(*chunks, strict=True)]
            blocks[g, h] = np.concatenate(products)
        return blocks

    def eliminate(self) -> tuple[Array, _Blocks]:
        """V is I for the largest level, plus R R'."""
        own, b = self.at[self.largest], self.b
        linked, rest = self.O[own, own.stop :].toarray(), self.O[own.stop :, own.stop :].toarray()
        identity = np.eye(len(rest))
        factor = np.linalg.cholesky(identity + rest - linked.T @ linked)
        R = solve_triangular(factor, np.vstack([-linked, identity]).T, lower=True).T
        means, V = R @ (R.T @ b), self._blocks(np.ascontiguousarray(R))
        means[own] += b[own]
        V[self.largest, self.largest] += np.eye(self.scales[self.largest].shape[1])
        return means, V

    def iterate(self, errors: Errors) -> tuple[Array, _Blocks]:
        """V is that among the unknowns that are orthogonal to the shifts T, plus R R'."""
        shifts = [
            np.linalg.inv(x).reshape(len(x) * x.shape[1], x.shape[1]) for x in self.scales.values()
        ]
        T = np.linalg.qr(block_diag(*shifts))[0]

        def across(x: Array) -> Array:
            return x - T @ (T.T @ x)

        def solve(b: Array, tolerance: float) -> Array:
            scale = np.sum(b**2, axis=0)
            return conjugate_gradients(
                lambda x: across(x + self.O @ x), across(b), tolerance, 1, scale
            )

        solved = solve(np.hstack([self.b, T + self.O @ T]), 1e-12)
        R = T - solved[:, 1:]
        R = solve_triangular(np.linalg.cholesky(R.T @ (R + self.O @ R)), R.T, lower=True).T
        means, V = solved[:, :1] + R @ (R.T @ self.b), self._blocks(self.O @ R)
        for g, scale in self.scales.items():
            V[g, g] += np.eye(scale.shape[1])
        for pair in self.pairs:
            V[pair] -= self.links[pair]
        if errors == "none":
            return means, V

        drawn = dict.fromkeys(V, np.zeros(1))
        for batch, b in enumerate(self._draws(), start=1):
            blocks = self._blocks(self.O @ solve(b, 1e-3) / np.sqrt(_DRAWS))
            drawn = {key: old + (blocks[key] - old) / batch for key, old in drawn.items()}
            share = max(_drawn_share(drawn[g, g], V[g, g]) for g in self.at)
            if share / np.sqrt(2 * batch * _DRAWS) <= _ERROR:
                break
        return means, {key: V[key] + drawn[key] for key in V}

    def _draws(self) -> Iterator[Array]:
        """Batches of right-hand sides whose covariance is the precision."""
        rng, M = np.random.default_rng(0), self.precision
        slack = 1e-9 * (1 + np.trace(M, axis1=1, axis2=2))[:, None, None] * np.eye(M.shape[1])
        roots = np.linalg.cholesky(M + slack)
        while True:
            noise = roots @ rng.choice([-1.0, 1.0], (*roots.shape[:2], _DRAWS))
            priors = [
                x.mT @ rng.choice([-1.0, 1.0], (*x.shape[:2], _DRAWS)) for x in self.scales.values()
            ]
            yield self._loads(noise) + np.vstack([x.reshape(-1, _DRAWS) for x in priors])


def _summed(x: Array, codes: Indices) -> Array:
    return (indicator(codes) @ x.reshape(len(x), x[0].size)).reshape(codes.max() + 1, *x.shape[1:])


def _drawn_share(drawn: Array, known: Array) -> float:
    """The share of a variance that rests on the draws, in the direction where it is largest."""
    drawn, known = (np.diagonal(x, axis1=1, axis2=2) for x in (drawn, known))
    return float(np.sqrt(np.mean((drawn / (drawn + known)) ** 2, axis=0)).max(initial=0))
