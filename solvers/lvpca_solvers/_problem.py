"""The penalized deflated-Fantope problem."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh, norm

from . import _checks
from ._checks import EPS, Matrix, Vector
from ._complement import Complement
from ._expression import ExpressionPenalty, completed
from ._penalty import Penalty, SparseGroupPenalty


@dataclass(frozen=True, init=False, eq=False, repr=False)
class FantopeProblem:
    """Maximize `<matrix, H> - penalty(H)` over the deflated Fantope.

    That is the set of H with `0 <= H <= I`, trace `rank` and `deflate @ H == 0`.
    The penalty may add constraints of its own.
    A problem copies and checks its input, and cannot be changed afterwards.

    Parameters
    ----------
    matrix : (n, n) array
        Symmetric up to rounding; the paper's `K - gamma * D`.
    block_sizes : sequence of ints
        The number of points of each variate. They sum to n.
    alpha : float
        The strength of the penalty on blocks, which sets whole variates to zero.
    lam : float
        The strength of the penalty on entries, which sets single points to zero.
    deflate : (k, n) array, optional
        Earlier components as orthonormal rows. Stored with shape `(0, n)` when there are none.
    penalty : Penalty, optional
        Used in place of `SparseGroupPenalty(block_sizes, alpha, lam)`. It needs only the method
        `expression`. The problem then holds it in a wrapper that adds `value` and `prox`.
    rank : int
        The dimension d of the subspace sought. The paper has 1, and deflates between components.

    References
    ----------
    Vu, Cho, Lei and Rohe (2013). Fantope projection and selection: a near-optimal convex
    relaxation of sparse PCA. Advances in Neural Information Processing Systems 26.

    Examples
    --------
    >>> problem = FantopeProblem(np.diag([3.0, 2.0, 1.0]), [2, 1], lam=0.5, rank=2)
    >>> problem.objective(np.diag([1.0, 1.0, 0.0]))
    4.0
    """

    matrix: Matrix
    block_sizes: tuple[int, ...]
    alpha: float
    lam: float
    deflate: Matrix
    penalty: Penalty
    rank: int

    def __init__(
        self,
        matrix: ArrayLike,
        block_sizes: Sequence[int],
        alpha: float = 0.0,
        lam: float = 0.0,
        deflate: ArrayLike | None = None,
        penalty: Penalty | None = None,
        rank: int = 1,
    ) -> None:
        S = _checks.symmetric_matrix("matrix", matrix)
        sizes = _checks.sizes("block_sizes", block_sizes)
        if sum(sizes) != len(S):
            raise ValueError(f"block_sizes sum to {sum(sizes)}, but matrix has {len(S)} rows.")
        V = _checks.orthonormal_rows("deflate", deflate, len(S))
        d = _checks.rank(rank, len(S) - len(V))
        # `_shared` caches what does not depend on the penalty. `with_penalty` passes it on.
        self.__dict__.update(matrix=S, block_sizes=sizes, deflate=V, rank=d, _shared={})
        if self._norm and not 1e-280 < self._norm < 1e305:
            raise ValueError(
                f"matrix has a norm of {self._norm:.2g}, too near the limits of floating point to "
                "certify an answer. Multiply it and the penalties by one constant."
            )
        default = SparseGroupPenalty(sizes, alpha, lam)
        self._set_penalty(default if penalty is None else penalty)
        if (alpha or lam) and (alpha, lam) != (self.alpha, self.lam):
            raise ValueError("Give either alpha and lam, or a penalty; here they disagree.")

    def with_penalty(self, penalty: Penalty) -> FantopeProblem:
        """The same matrix and deflation under another penalty, sharing their factorizations.

        Parameters
        ----------
        penalty : Penalty
            It replaces this problem's penalty in the copy that is returned.
        """
        other = copy.copy(self)
        other._set_penalty(penalty)
        self.cached("is_shared", lambda: True)
        return other

    def without_cache(self) -> FantopeProblem:
        """A copy without the cached factorizations, which take much memory."""
        other = copy.copy(self)
        other.__dict__["_shared"] = {}
        return other

    @property
    def n(self) -> int:
        """The number of rows of `matrix`."""
        return len(self.matrix)

    def objective(self, H: Matrix) -> float:
        """`<matrix, H> - penalty(H)`.

        Parameters
        ----------
        H : (n, n) array
            Any matrix, feasible or not.
        """
        # Row by row, since the large terms of a roughness cancel within each row.
        return float(np.vecdot(self.matrix, np.asarray(H)).sum() - self.penalty.value(H))

    def violation(self, H: Matrix) -> float:
        """The largest violation of the penalty's own constraints; 0 if it has none.

        Parameters
        ----------
        H : (n, n) array
            Any matrix.
        """
        return self.penalty.violation(H) if isinstance(self.penalty, ExpressionPenalty) else 0.0

    def restrict(self, X: Matrix) -> Matrix:
        """`B.T @ X @ B`, where B is an orthonormal basis of the null space of `deflate`.

        Parameters
        ----------
        X : (n, n) array
            A symmetric matrix.
        """
        return self.complement.restrict(X)

    def lift(self, Y: Matrix) -> Matrix:
        """`B @ Y`, with the basis B of `restrict`.

        Parameters
        ----------
        Y : (n - k, m) array
            Columns of coordinates in that basis, where k is the number of rows of `deflate`.
        """
        return self.complement.lift(Y)

    def gap_scale(self, objective: float) -> float:
        """The denominator of the relative gap: the larger of `|objective|` and `scale`, or 1.

        Parameters
        ----------
        objective : float
            The objective of the answer whose gap is measured.
        """
        return max(abs(objective), self.scale) or 1.0

    @property
    def scale(self) -> float:
        """The size of the unpenalized optimum: the sum of the absolute `leading_eigenvalues`.

        If those are within rounding error of 0, it is the median absolute nonzero entry of the
        matrix, or the penalty at the uniform `H = rank I / n` if that is smaller and not 0.
        """
        size = float(np.abs(self.leading_eigenvalues).sum())
        if size > self.noise or not self._norm:
            return size
        S = self.submatrix
        entry = self.cached("entry", lambda: np.quantile(np.abs(S[S != 0]), 0.5, method="lower"))
        return float(min(entry, self._penalty_size or np.inf))

    @property
    def unit(self) -> float:
        """A positive number of the objective's size. Dividing by it removes the data's units."""
        return max(self.scale, self._penalty_size) / self.rank or 1.0

    @property
    def rounding(self) -> float:
        """The allowance for rounding error in a bound on the optimum, in the objective's units."""
        return self.noise + 4 * EPS * self.n**0.5 * float(np.abs(self.leading_eigenvalues).sum())

    @property
    def noise(self) -> float:
        """The part of `rounding` that is proportional to the norm of `matrix`."""
        # Errors add up over the rows when these are alike, as those of a roughness matrix are.
        growth = max(4, len(self.submatrix) ** 0.5 / 2)
        return growth * EPS * self.rank * self._norm

    @property
    def leading_eigenvalues(self) -> Vector:
        """The `rank` largest eigenvalues of the deflated matrix, ascending."""
        return self.cached("top", lambda: eigenvalues(self.restrict(self.matrix))[-self.rank :])

    @property
    def complement(self) -> Complement:
        """The basis B used by `restrict` and `lift`."""
        return self.cached("complement", lambda: Complement(self.deflate))

    @property
    def submatrix(self) -> Matrix:
        """`matrix` without the points that a row of `deflate` with a single entry forces to 0."""
        return self.cached("submatrix", lambda: self.complement.submatrix(self.matrix))

    unbarred_matrix = submatrix  # Its former name.

    @property
    def is_shared(self) -> bool:
        """Whether `with_penalty` was used, so that a factorization may serve several solves."""
        return "is_shared" in self.__dict__["_shared"]

    def cached(self, name: str, compute: Callable[[], Any]) -> Any:
        """A value that is computed once for this problem and its copies by `with_penalty`.

        Parameters
        ----------
        name : str
            The key under which it is stored.
        compute : callable
            Returns the value, which must not depend on the penalty.
        """
        shared = self.__dict__["_shared"]
        if name not in shared:
            shared[name] = compute()
        return shared[name]

    @property
    def _norm(self) -> float:
        """An upper bound on the spectral norm of `submatrix`."""
        return self.cached("norm", lambda: _norm_bound(self.submatrix))

    @property
    def _penalty_size(self) -> float:
        if "_size" not in self.__dict__:
            self.__dict__["_size"] = abs(self.penalty.value(np.eye(self.n) * (self.rank / self.n)))
        return self.__dict__["_size"]

    def _set_penalty(self, penalty: Penalty) -> None:
        alpha = lam = 0.0
        given = penalty.stated if isinstance(penalty, ExpressionPenalty) else penalty
        if isinstance(given, SparseGroupPenalty):
            if given.block_sizes != self.block_sizes:
                raise ValueError(
                    f"The penalty has block_sizes {given.block_sizes}, "
                    f"but the problem has {self.block_sizes}."
                )
            alpha, lam = given.alpha, given.lam
        self.__dict__.pop("_size", None)
        self.__dict__.update(alpha=alpha, lam=lam, penalty=completed(penalty, self.n))

    def __copy__(self) -> FantopeProblem:
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (self.matrix, self.block_sizes, 0.0, 0.0, self.deflate, self.penalty, self.rank)
        return type(self), arguments

    def __repr__(self) -> str:
        rank = f" rank={self.rank}," if self.rank > 1 else ""
        return f"<FantopeProblem n={self.n},{rank} {len(self.deflate)} deflated, {self.penalty!r}>"


def check_problem(problem: object) -> None:
    if not isinstance(problem, FantopeProblem):
        raise ValueError(f"problem must be a FantopeProblem; got {type(problem).__name__}.")


def _norm_bound(S: Matrix) -> float:
    return float(min(norm(S.ravel(), check_finite=False), norm(S.T, 1, check_finite=False)))


def eigenvalues(X: Matrix) -> Vector:
    """All eigenvalues of a symmetric matrix, ascending."""
    # LAPACK's drivers for a subset of the spectrum can miss clustered eigenvalues; this one cannot.
    return eigh(X, eigvals_only=True, driver="ev", check_finite=False)
