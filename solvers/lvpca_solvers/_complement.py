"""An orthonormal basis B of the directions that are not deflated, applied without forming it."""

import numpy as np
from scipy.linalg import lapack

from ._checks import Matrix, single_entries


class Complement:
    """The basis B of the null space of V: the last columns of Q in `V.T = QR`.

    Q is stored as d Householder reflections, so `B.T @ X @ B` costs O(d n^2).
    """

    def __init__(self, V: Matrix) -> None:
        # A row with a single nonzero entry fixes that point at 0, so the point is simply dropped.
        single, points = single_entries(V)
        self.kept = np.ones(V.shape[1], dtype=bool)
        self.kept[points] = False
        self.rest = rest = V[~single][:, self.kept]  # The other rows, on the points that are kept.
        self._d, self._drops_points = len(rest), len(points) > 0
        self._reflections = lapack.dgeqrf(rest.T)[:2] if self._d else ()

    def submatrix(self, X: Matrix) -> Matrix:
        """The rows and columns of the points that are kept. An `X` of that size is not changed."""
        if len(X) == self.rest.shape[1]:
            return X
        kept = np.flatnonzero(self.kept)
        return X.take(kept, 0).take(kept, 1)

    def restrict(self, X: Matrix) -> Matrix:
        """`B.T @ X @ B`."""
        X = self.submatrix(X)
        return self._rotate("R", "N", self._rotate("L", "T", X.T))[self._d :, self._d :]

    def coordinates(self, X: Matrix) -> Matrix:
        """`B.T @ X`."""
        return self._rotate("L", "T", X[self.kept] if self._drops_points else X)[self._d :]

    def lift(self, Y: Matrix) -> Matrix:
        """`B @ Y`."""
        padded = np.zeros((self._d + len(Y), Y.shape[1]), order="F")
        padded[self._d :] = Y
        if not self._drops_points:
            return self._rotate("L", "N", padded)
        lifted = np.zeros((len(self.kept), Y.shape[1]))
        lifted[self.kept] = self._rotate("L", "N", padded)
        return lifted

    def _rotate(self, side: str, transpose: str, X: Matrix) -> Matrix:
        if not self._d:
            return X
        return lapack.dormqr(side, transpose, *self._reflections, X, 64 * max(X.shape))[0]
