"""The result type of every solver."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ._bounds import is_converged, relative_gap, upper_bound
from ._checks import Matrix, Vector
from ._component import components
from ._problem import FantopeProblem

# Eigenvalues of H lie in [0, 1]. Those below this are taken as the solver's error.
RANK_THRESHOLD = 1e-4


class ConvergenceWarning(UserWarning):
    """A solve ended with a duality gap above its tolerance."""


class InfeasibleError(ValueError):
    """No matrix in the deflated Fantope meets the penalty's constraints."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution, with the dual variable that certifies it.

    Attributes
    ----------
    H : (n, n) array
        Feasible to rounding: `0 <= H <= I`, of trace `problem.rank`, orthogonal to `deflate`.
    vector : (n,) array
        The component: unit length, exact zeros, orthogonal to `deflate`, largest entry positive.
    dual : (n, n) array
        The dual variable U from which `upper_bound` follows.
    objective, upper_bound : float
        The objective at `H`, and an upper bound on the optimum.
    gap : float
        Their difference over `problem.gap_scale(objective)`, which is the larger in size of the
        objective and the unpenalized optimum.
    converged : bool
        Whether `gap <= tol`. It is false, too, if the bound lies below the objective, or if `tol`
        is less than rounding allows. A penalty's own constraints must hold within `tol`.
    rank : int
        The number of eigenvalues of `H` above 1e-4. If it exceeds `problem.rank`, the certificate
        holds for `H` only, and `vectors` are just its leading eigenvectors.
    n_iter : int
        Iterations used.
    method : str
        The algorithm: "cvxpy", "admm", or the fast solver's "fast vector" or "fast matrix".
    other_vectors : (d - 1, n) array or None
        The rows of `vectors` after the first, for a problem of rank d > 1.
    """

    H: Matrix = field(repr=False)
    vector: Vector = field(repr=False)
    dual: Matrix = field(repr=False)
    objective: float
    upper_bound: float
    gap: float
    converged: bool
    rank: int
    n_iter: int
    method: str = "custom"
    other_vectors: Matrix | None = field(default=None, repr=False)

    @property
    def vectors(self) -> Matrix:
        """`(d, n)` orthonormal rows that span the subspace found. The first is `vector`."""
        others = () if self.other_vectors is None else self.other_vectors
        return np.array([self.vector, *others])

    @classmethod
    def from_iterates(
        cls,
        problem: FantopeProblem,
        H: Matrix,
        dual: Matrix,
        *,
        tol: float,
        n_iter: int = 0,
        method: str = "custom",
    ) -> Solution:
        """Compute the duality gap and the components of a primal and dual pair.

        Parameters
        ----------
        problem : FantopeProblem
            The problem that was solved.
        H : (n, n) array
            The primal answer. It must be feasible; `certify` checks a matrix that may not be.
        dual : (n, n) array
            The dual variable. Any matrix gives a valid bound, and an optimal one a tight bound.
        tol : float
            The largest relative gap that counts as converged.
        n_iter : int
            The number of iterations, for the record.
        method : str
            The name of the algorithm, for the record.
        """
        H, dual = (H + H.T) / 2, (dual + dual.T) / 2
        values, vectors = np.linalg.eigh(H)
        bound = upper_bound(problem, dual, H, tol)
        return assemble(problem, H, values, vectors, dual, bound, tol, n_iter, method)


def assemble(
    problem: FantopeProblem,
    H: Matrix,
    values: Vector,
    vectors: Matrix,
    dual: Matrix,
    bound: float,
    tol: float,
    n_iter: int,
    method: str,
) -> Solution:
    """A `Solution` from an upper bound, and `H` with its leading eigenpairs in ascending order."""
    objective = problem.objective(H)
    gap = relative_gap(problem, objective, bound)
    rows = components(problem, vectors.T[::-1][: problem.rank], H, dual)
    return Solution(
        H=H,
        vector=rows[0],
        dual=dual,
        objective=objective,
        upper_bound=bound,
        gap=gap,
        converged=is_converged(problem, objective, gap, tol) and problem.violation(H) <= tol,
        rank=int((values > RANK_THRESHOLD).sum()),
        n_iter=n_iter,
        method=method,
        other_vectors=rows[1:] if len(rows) > 1 else None,
    )


class Solver(Protocol):
    """A function with this signature is accepted wherever the name of a solver is."""

    def __call__(
        self, problem: FantopeProblem, *, tol: float, start: Solution | None = None
    ) -> Solution:
        """Solve a problem.

        Parameters
        ----------
        problem : FantopeProblem
            The problem to solve.
        tol : float
            The relative duality gap to reach.
        start : Solution, optional
            The solution of a similar problem, as a warm start. It may be ignored.
        """
