"""An orthonormal basis B of the directions that are not deflated, applied without forming it."""

import numpy as np
from scipy.linalg import lapack

from ._checks import Matrix, single_entries


class Complement:
    """B is the last columns of Q in `V.T = QR`. As d reflections, applying it costs d n^2."""

    def __init__(self, V: Matrix) -> None:
        # A row with one entry only bars that point, and leaving it out is cheaper still.
        single, points = single_entries(V)
        self.kept = np.ones(V.shape[1], dtype=bool)
        self.kept[points] = False
        self.rest = rest = V[~single][:, self.kept]  # The other rows, on the points that are kept.
        self._d = len(rest)
        self._reflections = lapack.dgeqrf(rest.T)[:2] if self._d else ()

    def unbarred(self, X: Matrix) -> Matrix:
        """The rows and columns of the points that are kept. An `X` of that size stays as it is."""
        kept = np.flatnonzero(self.kept)
        return X if len(X) == len(kept) else X.take(kept, 0).take(kept, 1)

    def restrict(self, X: Matrix) -> Matrix:
        X = self.unbarred(X)
        return self._rotate("R", "N", self._rotate("L", "T", X.T))[self._d :, self._d :]

    def lift(self, Y: Matrix) -> Matrix:
        lifted = np.zeros((len(self.kept), Y.shape[1]))
        lifted[self.kept] = self._rotate("L", "N", np.vstack([np.zeros((self._d, Y.shape[1])), Y]))
        return lifted

    def _rotate(self, side: str, transpose: str, X: Matrix) -> Matrix:
        if not self._d:
            return X
        return lapack.dormqr(side, transpose, *self._reflections, X, 64 * max(X.shape))[0]
