"""Recompute one certificate from its arrays, with NumPy alone.

No function of the solvers is called here, so that the check is independent of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array, Mask

EPS = float(np.finfo(float).eps)
FEASIBILITY = 1e-9
# A certificate is refused if its rounding error is above this relative gap.
MAX_ROUNDING = 1e-2
# Older fits divided a gap by at least 1e-5 ||S||, and warned if the true gap was above this.
MAX_OLDER_GAP = 1e-3


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximize `<S, H> - penalty(H)` over `H >= 0` with trace 1 and `V H = 0`.

    The penalty is `sum(entry_weights * |H|) + sum(block_weights * norms of H's blocks)`.
    """

    S: Array
    V: Array
    sizes: tuple[int, ...]
    entry_weights: Array
    block_weights: Array

    @classmethod
    def of(cls, stored: Any) -> "Problem":
        """Copy the numbers out of a `FantopeProblem` that has the paper's penalty."""
        p, sizes = stored.penalty, stored.block_sizes
        g, w = p.variate_weights * np.sqrt(sizes), p.point_weights
        weights = p.lam * np.outer(w, w), p.alpha * np.outer(g, g)
        return cls(stored.matrix, stored.deflate, sizes, *weights)

    @cached_property
    def support(self) -> Mask:
        """The points that are not fixed at zero by a row of V with a single entry."""
        return ~self.V[np.count_nonzero(self.V, axis=1) == 1].any(axis=0)

    def objective(self, H: Array) -> float:
        entries, blocks = self.entry_weights * np.abs(H), self.block_weights * self._block_norms(H)
        return float(np.sum(self.S * H) - entries.sum() - blocks.sum())

    def bound(self, dual: Array) -> float:
        """Weak duality: if `<U, H> <= penalty(H)` for all H, no objective exceeds this."""
        U = (dual + dual.T) / 2
        entries = np.clip(U, -self.entry_weights, self.entry_weights)
        norms = self._block_norms(U - entries)
        factors = np.minimum(norms, self.block_weights) / np.where(norms > 0, norms, 1)
        blocks = (U - entries) * factors.repeat(self.sizes, axis=0).repeat(self.sizes, axis=1)
        return self.top_eigenvalue(self.S - entries - blocks)

    def top_eigenvalue(self, X: Array) -> float:
        """The largest `v' X v` over unit vectors with `V v = 0`."""
        X = X[np.ix_(self.support, self.support)]
        if (basis := self._basis) is not None:
            X = basis.T @ X @ basis
        return float(np.linalg.eigvalsh(X)[-1])

    def rounding(self, H: Array) -> float:
        """How far two correct computations of an objective or a bound can differ."""
        inside = np.linalg.norm(self.S[np.ix_(self.support, self.support)])
        weights = np.linalg.norm(self.entry_weights) + np.linalg.norm(self.block_weights)
        return float(32 * EPS * (inside + weights + np.abs(self.S * H).sum()))

    @cached_property
    def _basis(self) -> Array | None:
        rows = self.V[np.count_nonzero(self.V, axis=1) > 1][:, self.support]
        return np.linalg.svd(rows)[2][len(rows) :].T if len(rows) else None

    def _block_norms(self, X: Array) -> Array:
        starts = np.cumsum([0, *self.sizes[:-1]])
        return np.sqrt(np.add.reduceat(np.add.reduceat(X**2, starts, axis=0), starts, axis=1))


@dataclass(frozen=True)
class Proof:
    """The numbers as computed here, and a sentence for each thing that does not hold."""

    objective: float
    bound: float
    gap: float
    faults: tuple[str, ...]
    older_rule: bool = False  # The gap is within tol only as older fits measured it.


def recompute(problem: Problem, solution: Any, tol: float, strict: bool) -> Proof:
    """Recompute a stored `Solution`. Unless `strict`, an older fit's gap is scaled as it was."""
    H, dual, v, n = solution.H, solution.dual, solution.vector, len(problem.S)
    shaped = np.shape(H) == np.shape(dual) == (n, n) and np.shape(v) == (n,)
    if not (shaped and all(np.abs(X).max() < 1e150 for X in (H, dual, v))):
        fault = "H, the dual or the vector has the wrong shape, or is not finite."
        return Proof(np.nan, np.nan, np.nan, (fault,))

    objective, bound, rounding = problem.objective(H), problem.bound(dual), problem.rounding(H)
    scale = max(abs(objective), abs(problem.top_eigenvalue(problem.S)), np.finfo(float).tiny)
    gap, allowed = (bound - objective) / scale, tol * scale + rounding
    older_scale = max(scale, 1e-5 * float(np.linalg.norm(problem.S)))
    older = min(tol * older_scale, MAX_OLDER_GAP * scale) + rounding
    if older_rule := not strict and solution.gap <= tol and allowed < bound - objective <= older:
        allowed = older
    faults = list(_constraints(problem, H, v))
    if rounding > MAX_ROUNDING * scale:
        faults.append(f"Rounding alone allows a gap of {rounding / scale:.2g}. Lower gamma.")
    if not bound - objective <= allowed:
        faults.append(f"The gap is {gap:.3g}, above tol = {tol:g}. Fit again, or loosen --tol.")
    if not bound - problem.objective(np.outer(v, v)) <= allowed:
        faults += _not_leading(H, v, tol)

    slack = rounding + 1e-11 * scale
    if not abs(solution.objective - objective) <= slack:
        faults.append(f"The stored objective is {solution.objective:.12g}, not {objective:.12g}.")
    # A stored bound includes an allowance for rounding, which may count all of the matrix.
    margin = slack + 32 * EPS * float(np.linalg.norm(problem.S) + np.linalg.norm(dual))
    if not -slack <= solution.upper_bound - bound <= margin:
        faults.append(f"The stored bound is {solution.upper_bound:.12g}, not {bound:.12g}.")
    if (
        not (bound - objective) / older_scale - slack / scale
        <= solution.gap
        <= gap + margin / scale
    ):
        faults.append(f"The stored gap is {solution.gap:.3g}, not {gap:.3g}.")
    return Proof(objective, bound, gap, tuple(faults), older_rule)


def _constraints(problem: Problem, H: Array, v: Array) -> Iterator[str]:
    violations = {
        "H differs from its transpose": np.abs(H - H.T).max(),
        "The trace of H differs from 1": abs(np.trace(H) - 1),
        "H is not positive semidefinite": -np.linalg.eigvalsh(H)[0],
        "H violates the deflation or the support": np.abs(problem.V @ H).max(initial=0),
        "The vector's squared length differs from 1": abs(v @ v - 1),
        "The vector violates the deflation or the support": np.abs(problem.V @ v).max(initial=0),
    }
    for what, amount in violations.items():
        if not amount <= FEASIBILITY:
            yield f"{what}, by {amount:.2g}."


def _not_leading(H: Array, v: Array, tol: float) -> Iterator[str]:
    """A vector that is not optimal itself must be H's leading one, up to its exact zeros."""
    residual = H @ v - np.linalg.eigvalsh(H)[-1] * v
    # Restoring orthogonality may move a vector 100 times as far as setting the zeros did.
    allowed = min(2e-6 + 200 * np.linalg.norm(residual[v == 0]), 3 * np.sqrt(tol))
    if not (distance := np.linalg.norm(residual)) <= allowed:
        yield f"The vector is neither optimal nor H's leading eigenvector (off by {distance:.2g})."
