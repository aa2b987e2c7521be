"""The coordinates in which components are unit vectors, and the penalties in those coordinates.

A curve f on points of quadrature weight w becomes `sqrt(w) * f`, so that the solvers' plain inner
product is the integral. On an even grid w is 1, and nothing changes.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lvpca_solvers import Penalty, SparseGroupPenalty

from .._base.arrays import Array
from .._base.checks import real_array
from .._data.grid import block_slices, quadrature_weights, roughness_matrix

PenaltyFactory = Callable[[tuple[int, ...], float, float], Penalty]


class Geometry:
    """The grids of all variates, with the roughness and the sparsity penalty on them.

    Parameters
    ----------
    times : sequence of M arrays
        The grid of each variate.
    roughness, variate_weights, point_weights, penalty, periodic
        As in `LVPCA`.
    weights : (n,) array, optional
        Quadrature weights of mean 1. By default they follow from `times`.
    data_points : int, optional
        The number of points of the data, if `times` stand for bins.
    """

    def __init__(
        self,
        times: Sequence[Array],
        roughness: Any = None,
        variate_weights: ArrayLike | None = None,
        point_weights: ArrayLike | None = None,
        penalty: PenaltyFactory | None = None,
        periodic: bool = False,
        weights: Array | None = None,
        data_points: int | None = None,
    ) -> None:
        if not isinstance(periodic, bool | np.bool_):
            raise ValueError(f"periodic must be True or False, got {periodic!r}.")
        self.periodic = bool(periodic)
        self.block_sizes = tuple(len(grid) for grid in times)
        self.weights = quadrature_weights(times) if weights is None else weights
        self.n = len(self.weights)
        self.data_points = data_points or self.n  # More than n if the points stand for bins.
        self._root = np.sqrt(self.weights)
        self.plain_roughness = (
            roughness_matrix(times, self.periodic)
            if roughness is None
            else _roughness(roughness, self.n)
        )
        inverse = sparse.diags_array(1 / self._root)
        self.roughness = sparse.coo_array(inverse @ self.plain_roughness @ inverse)

        if penalty is not None and not callable(penalty):
            raise ValueError(
                "penalty must be a function (block_sizes, alpha, lam) that returns a Penalty; "
                f"got {penalty!r}."
            )
        if penalty is not None and not (variate_weights is None and point_weights is None):
            raise ValueError("Give either a penalty of your own, or weights for the built-in one.")
        self.factory = penalty
        given = SparseGroupPenalty(self.block_sizes, 0, 0, variate_weights, point_weights)
        widths = [self.weights[block].mean() for block in block_slices(self.block_sizes)]
        self._variate_weights = given.variate_weights * np.sqrt(widths)
        # At H = vv', the penalty is lam (point_costs @ |v|)^2 + alpha (variate_costs @ norms)^2.
        self.point_costs = given.point_weights * self._root
        self.variate_costs = self._variate_weights * np.sqrt(self.block_sizes)

    def typical_rates(self) -> list[float]:
        """What a unit of alpha, and a unit of lam, cost a component on one typical point."""
        rates = (self._variate_weights**2 * self.block_sizes, self.point_costs**2)
        return [float(np.median(rate[rate > 0])) if rate.any() else 0.0 for rate in rates]

    def penalty(self, alpha: float, lam: float) -> Penalty:
        """The sparsity penalty, in these coordinates.

        Parameters
        ----------
        alpha, lam : float
            Its strengths on whole variates and on single points.
        """
        if self.factory is not None:
            return self.factory(self.block_sizes, alpha, lam)
        return SparseGroupPenalty(
            self.block_sizes, alpha, lam, self._variate_weights, self.point_costs
        )

    def weigh(self, covariance: Array) -> Array:
        """Take a covariance into these coordinates.

        Parameters
        ----------
        covariance : (n, n) array
            That of the plain values.
        """
        if (self.weights == 1).all():
            return covariance
        return covariance * np.outer(self._root, self._root)

    def smooth(self, K: Array, gamma: float) -> Array:
        """`K - gamma * D`, where D is the roughness.

        Parameters
        ----------
        K : (n, n) array
            A covariance in these coordinates.
        gamma : float
            The smoothing parameter.
        """
        S, D = K.copy(), self.roughness
        S[D.row, D.col] -= gamma * D.data
        return S

    def to_curves(self, vectors: Array) -> Array:
        """Take components back to plain values of mean square 1.

        Parameters
        ----------
        vectors : (R, n) array
            Unit vectors in these coordinates.
        """
        return vectors * np.sqrt(self.n) / self._root


def _roughness(matrix: Any, n: int) -> sparse.csr_array:
    D = real_array(matrix.toarray() if sparse.issparse(matrix) else matrix, "roughness")
    if D.shape != (n, n):
        raise ValueError(f"roughness must have shape ({n}, {n}), a row a point; got {D.shape}.")
    slack = 1e-6 * np.abs(D).max()
    if np.abs(D - D.T).max() > slack or np.linalg.eigvalsh(D)[0] < -slack:
        raise ValueError("roughness must be symmetric and positive semidefinite, such as Q.T @ Q.")
    return sparse.csr_array((D + D.T) / 2)
