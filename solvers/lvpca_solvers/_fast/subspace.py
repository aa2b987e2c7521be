"""Projections onto the scaled Fantope, with the eigenvectors tracked and not recomputed.

H has low rank and moves slowly, so each projection is made within a small subspace: the last
eigenvectors and their preconditioned residuals. The result is feasible however poor the subspace
is, and the final bound does not use it.
"""

import numpy as np
from scipy.linalg import lapack

from .._checks import Matrix, Vector
from .._fantope import project_eigenvalues
from .scaling import Scaled

EXTRA_VECTORS = 3  # Tracked beyond the rank of H, so that the rank can grow.
SHIFT_TOLERANCE = 1e-2  # After a smaller change of the shift, the eigenvectors are kept.


class Subspace:
    """The columns of `Q` are the leading eigenvectors of the last projection, ascending."""

    def __init__(self, scaled: Scaled, columns: Matrix | None, shift: float) -> None:
        """Start from the span of `columns`. `shift` estimates the multiplier of the trace."""
        self.scaled, self.shift, self._largest, self._extra = scaled, shift, 1.0, EXTRA_VECTORS
        self._factor: Matrix | None = None
        self._is_exact_next = columns is None
        if columns is not None:
            self._span(columns)

    def rescale(self, scaled: Scaled) -> None:
        """Convert the subspace and the shift to another scaling of the problem."""
        old, self.scaled, self._factor = self.scaled, scaled, None
        self.shift *= old.tau / scaled.tau
        self._span(self.Q * (scaled.d / old.d)[:, None])

    def widen(self) -> None:
        """Track twice as many extra eigenvectors, and make the next projection exact."""
        self._extra = min(2 * self._extra, len(self._Y))
        self._is_exact_next = True

    def project(self, X: Matrix) -> Matrix:
        """A factor R of the feasible `G = R R'` nearest to `X`, with orthogonal columns."""
        scaled, basis = self.scaled, self._basis(X)
        complement, weights = scaled.complement, scaled.trace_weights
        if basis is None:
            M = complement.restrict(X)
            N = None if scaled.is_uniform else complement.restrict(np.diag(weights))
        else:
            B = complement.lift(basis)
            M, N = B.T @ (X @ B), None if scaled.is_uniform else (B.T * weights) @ B
        if N is None:
            values, vectors = _eigh(M)
            projected = project_eigenvalues(values, scaled.problem.rank)
            self.shift = values[-1] - projected[-1]
        else:
            projected, vectors = self._with_weighted_trace(M, N)
        projected = projected[np.argmax(projected > 0) :]
        kept, self._largest = vectors[:, -(len(projected) + self._extra) :], projected[-1]
        self._Y = kept if basis is None else basis @ kept
        self.Q = complement.lift(self._Y)
        return self.Q[:, -len(projected) :] * np.sqrt(projected)

    def _span(self, columns: Matrix) -> None:
        self._Y = _orthonormal(self.scaled.complement.coordinates(columns))
        self.Q = self.scaled.complement.lift(self._Y)

    def _with_weighted_trace(self, M: Matrix, N: Matrix) -> tuple[Vector, Matrix]:
        """The positive part of `M - shift N`, at the shift that makes its product with N 1."""
        for _ in range(8):
            values, vectors = _eigh(M - self.shift * N)
            # With the eigenvectors held fixed, each eigenvalue falls linearly with the shift.
            slopes = np.einsum("ij,ij->j", vectors, N @ vectors)
            order = np.argsort(-values / slopes)
            step = ((np.cumsum((slopes * values)[order]) - 1) / np.cumsum(slopes[order] ** 2)).max()
            projected = np.maximum(values - step * slopes, 0)
            self.shift += step
            if abs(step) <= SHIFT_TOLERANCE:
                break
        if not projected.any():  # In a huge matrix, the 1 above is lost to rounding.
            projected[-1] = 1
        order = np.argsort(projected, kind="stable")
        return projected[order] / (projected @ slopes), vectors[:, order]

    def _basis(self, X: Matrix) -> Matrix | None:
        """The subspace for this projection, or None where the whole space costs little more."""
        if self._is_exact_next or 3 * self._Y.shape[1] > len(self._Y):
            self._is_exact_next = False
            return None
        scaled, Y = self.scaled, self._Y
        if self._factor is None:
            # The preconditioner is a shift of -S, the part of X that makes it ill-conditioned.
            top = (scaled.problem.leading_eigenvalues[-1] + scaled.problem.rounding) / scaled.tau
            shifted = np.diag(top * scaled.trace_weights + self._largest) - scaled.S
            self._factor, failed = lapack.dpotrf(scaled.complement.restrict(shifted), clean=False)
            if failed:
                self._factor = np.eye(len(Y))
        XQ = X @ self.Q - (self.shift * scaled.trace_weights)[:, None] * self.Q
        XY = scaled.complement.coordinates(XQ)
        search = lapack.dpotrs(self._factor, XY - Y @ (Y.T @ XY))[0]
        return _orthonormal(np.hstack([Y, search]))


# These matrices are so small that the wrappers of NumPy and SciPy would take most of the time.
def _orthonormal(columns: Matrix) -> Matrix:
    return lapack.dorgqr(*lapack.dgeqrf(columns[:, : len(columns)])[:2], overwrite_a=True)[0]


def _eigh(M: Matrix) -> tuple[Vector, Matrix]:
    values, vectors, failed = lapack.dsyevd(M)
    if failed:
        raise np.linalg.LinAlgError("Eigenvalues did not converge.")
    return values, vectors
