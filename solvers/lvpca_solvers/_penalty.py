"""The interface of a penalty, and the paper's sparse group penalty."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Matrix, Vector

if TYPE_CHECKING:
    import cvxpy as cp


@runtime_checkable
class Penalty(Protocol):
    """A finite convex function of a symmetric matrix.

    Only `expression` is needed; `value` and `prox` make it faster. The certificate is valid only if
    a given `prox` is exact. A penalty that is a norm may also set `is_norm = True`, which makes the
    bound depend on the dual alone.

    A penalty may also have `constraints(H)`, which returns a list of convex CVXPY constraints.
    With that method, or without `prox`, every named solver uses CVXPY.
    """

    def value(self, H: Matrix) -> float:
        """The value of the penalty.

        Parameters
        ----------
        H : (n, n) array
            The matrix at which it is evaluated.
        """

    def prox(self, X: Matrix, step: float = 1.0) -> Matrix:
        """The proximal operator: the `A` that minimizes `step * value(A) + ||A - X||^2 / 2`.

        Parameters
        ----------
        X : (n, n) array
            The matrix to shrink. It is not changed.
        step : float
            The positive factor on the penalty.
        """

    def expression(self, H: cp.Expression) -> cp.Expression:
        """`value` as a convex CVXPY expression.

        Parameters
        ----------
        H : (n, n) cvxpy.Expression
            The variable.
        """


class SparseGroupPenalty:
    """The paper's penalty: `alpha` drops whole variates, `lam` drops single points.

    Its value is `alpha * sum(g_m g_l ||H[m, l]||_F) + lam * sum(w_a w_b |H_ab|)`, where
    `g_m = variate_weights[m] * sqrt(block_sizes[m])` and `w = point_weights`.

    Parameters
    ----------
    block_sizes : sequence of M ints
        The number of points of each variate.
    alpha : float
        The non-negative strength of the penalty on the blocks' Frobenius norms.
    lam : float
        The non-negative strength of the penalty on the absolute entries.
    variate_weights : (M,) array, optional
        Non-negative, and all 1 by default. A weight of 0 exempts a variate from `alpha`.
    point_weights : (n,) array, optional
        Non-negative, and all 1 by default. A weight of 0 exempts a point from `lam`.

    References
    ----------
    Simon, Friedman, Hastie and Tibshirani (2013). A sparse-group lasso. Journal of Computational
    and Graphical Statistics 22, 231-245.

    Examples
    --------
    >>> SparseGroupPenalty([2], lam=1.0).prox(np.array([[3.0, 0.5], [0.5, -2.0]])).tolist()
    [[2.0, 0.0], [0.0, -1.0]]
    """

    is_norm = True

    def __init__(
        self,
        block_sizes: Sequence[int],
        alpha: float = 0.0,
        lam: float = 0.0,
        variate_weights: ArrayLike | None = None,
        point_weights: ArrayLike | None = None,
    ) -> None:
        sizes = _checks.sizes("block_sizes", block_sizes)
        self.block_sizes = sizes
        self.alpha = _checks.non_negative("alpha", alpha)
        self.lam = _checks.non_negative("lam", lam)
        self.variate_weights = _checks.weights("variate_weights", variate_weights, len(sizes))
        self.point_weights = _checks.weights("point_weights", point_weights, sum(sizes))
        self._starts = np.cumsum((0, *sizes[:-1]))
        self._g = self.variate_weights * np.sqrt(sizes)
        self._unweighted = bool((self.point_weights == 1).all())

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise AttributeError(f"A penalty cannot be changed. Build a new one with that {name}.")
        super().__setattr__(name, value)

    def value(self, H: Matrix) -> float:
        """The value of the penalty.

        Parameters
        ----------
        H : (n, n) array
            The matrix at which it is evaluated.
        """
        g, w, total = self._g, self.point_weights, 0.0
        if self.alpha:
            total += self.alpha * float(g @ self._block_norms(H) @ g)
        if self.lam:
            total += self.lam * float(w @ np.abs(H) @ w)
        return total

    def at_vectors(self, rows: Matrix) -> Vector:
        """The penalty at `vv'` for several vectors v, without forming those matrices.

        Parameters
        ----------
        rows : (k, n) array
            One vector in each row.
        """
        norms = np.sqrt(np.add.reduceat(rows**2, self._starts, axis=1))
        by_variates, by_points = norms @ self._g, np.abs(rows) @ self.point_weights
        return self.alpha * by_variates**2 + self.lam * by_points**2

    def prox(self, X: Matrix, step: float = 1.0) -> Matrix:
        """The proximal operator: the `A` that minimizes `step * value(A) + ||A - X||^2 / 2`.

        It soft-thresholds every entry, and then shrinks every block.

        Parameters
        ----------
        X : (n, n) array
            The matrix to shrink. It is not changed.
        step : float
            The positive factor on the penalty.
        """
        return self._prox_at(step)(X)

    def _prox_at(self, step: float) -> Callable[[Matrix], Matrix]:
        """`prox` for many calls at one step, with its thresholds computed once."""
        w, sizes = self.point_weights, np.array(self.block_sizes)
        uniform = self._unweighted or not self.lam
        high = step * self.lam if uniform else np.outer(step * self.lam * w, w)
        low, block_threshold = -high, step * self.alpha * np.outer(self._g, self._g)

        def prox(X: Matrix) -> Matrix:
            A = np.maximum(X, low, dtype=float)
            np.subtract(X, np.minimum(A, high, out=A), out=A)
            if self.alpha:
                norms = self._block_norms(A)
                factors = np.maximum(norms - block_threshold, 0) / np.where(norms > 0, norms, 1)
                for a, size, row in zip(self._starts, sizes, factors.repeat(sizes, 1), strict=True):
                    A[a : a + size] *= row
            return A

        return prox

    def expression(self, H: cp.Expression) -> cp.Expression:
        """`value` as a CVXPY expression. It shares no code with `value`, so each checks the other.

        Parameters
        ----------
        H : (n, n) cvxpy.Expression
            The variable.
        """
        import cvxpy as cp

        P, a, w = self.block_sizes, self.variate_weights, self.point_weights
        rows = [slice(sum(P[:m]), sum(P[: m + 1])) for m in range(len(P))]
        total: cp.Expression = cp.Constant(0.0)
        if self.alpha:
            total += self.alpha * sum(
                a[m] * a[k] * np.sqrt(P[m] * P[k]) * cp.norm(H[rows[m], rows[k]], "fro")
                for m, k in np.ndindex(len(P), len(P))
            )
        if self.lam:
            total += self.lam * cp.sum(cp.multiply(np.outer(w, w), cp.abs(H)))
        return total

    def _block_norms(self, X: Matrix) -> Matrix:
        strips = [X[a : a + size] for a, size in zip(self._starts, self.block_sizes, strict=True)]
        columns = np.array([np.einsum("ij,ij->j", strip, strip) for strip in strips])
        return np.sqrt(np.add.reduceat(columns, self._starts, axis=1))

    def __repr__(self) -> str:
        text = f"SparseGroupPenalty({self.block_sizes}, alpha={self.alpha!r}, lam={self.lam!r}"
        for name in ("variate_weights", "point_weights"):
            if (getattr(self, name) != 1).any():
                text += f", {name}={getattr(self, name).tolist()}"
        return text + ")"
