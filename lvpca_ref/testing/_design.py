"""Small study designs whose true covariances are known."""

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real

import numpy as np

from .._base.arrays import Array, Mask

MEANS = ("zero", "common", "replicate")


@dataclass(frozen=True)
class Design:
    """A two-level Gaussian model, `Y_ij = mean_j + z_i + w_ij + noise`, from a few numbers.

    Attributes
    ----------
    n_subjects, n_replicates, n_variates, n_points : int
        N, J, M and P. N and J are at least 2.
    correlation : float
        `rho[j, k] = correlation ** abs(j - k)`, strictly between -1 and 1.
    noise_variance : float
    means : "zero", "common" or "replicate"
        No fixed effects, one mean curve, or one for each replicate.
    unbalanced : bool
        Whether the subjects after the third lack some of their replicates.
    seed : int
        Chooses the covariances, the means and what is missing.
    """

    n_subjects: int = 4
    n_replicates: int = 3
    n_variates: int = 2
    n_points: int = 3
    correlation: float = 0.0
    noise_variance: float = 0.0
    means: str = "replicate"
    unbalanced: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        least = {"n_subjects": 2, "n_replicates": 2, "n_variates": 1, "n_points": 1, "seed": 0}
        for name, low in least.items():
            if not isinstance(count := getattr(self, name), Integral) or int(count) < low:
                raise ValueError(f"{name} must be a whole number, {low} or more; got {count!r}.")
        if not isinstance(self.correlation, Real) or not -1 < self.correlation < 1:
            raise ValueError(f"correlation must lie between -1 and 1; got {self.correlation!r}.")
        if not isinstance(self.noise_variance, Real) or not 0 <= self.noise_variance < np.inf:
            raise ValueError(f"noise_variance must be 0 or more; got {self.noise_variance!r}.")
        if self.means not in MEANS:
            raise ValueError(f"means must be one of {MEANS}; got {self.means!r}.")

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """`(N, J, M, P)`, the shape of a data set."""
        return self.n_subjects, self.n_replicates, self.n_variates, self.n_points

    @property
    def rho(self) -> Array:
        """The `(J, J)` correlation between the replicates of a subject."""
        j = np.arange(self.n_replicates)
        return float(self.correlation) ** np.abs(j[:, None] - j)

    @property
    def c(self) -> float:
        """One less the mean correlation of two different replicates."""
        return float(1 - self.rho[np.triu_indices(self.n_replicates, 1)].mean())

    @property
    def subject(self) -> Array:
        """The true `(n, n)` covariance of z, with n = M P."""
        return self._covariance(stream=0)

    @property
    def replicate(self) -> Array:
        """The true `(n, n)` covariance of w."""
        return self._covariance(stream=1) / 2

    @property
    def mean(self) -> Array:
        """The `(J, n)` fixed effects."""
        J, n = self.n_replicates, self.n_variates * self.n_points
        draws = np.random.default_rng([self.seed, 2]).standard_normal((J + 1, n))
        return (self.means != "zero") * 2 * draws[0] + (self.means == "replicate") * draws[1:]

    @property
    def observed(self) -> Mask:
        """`(N, J)`: which subject has which replicate."""
        N, J = self.shape[:2]
        rng, observed = np.random.default_rng([self.seed, 3]), np.ones((N, J), dtype=bool)
        for i in range(3, N) if self.unbalanced else ():
            observed[i, rng.choice(J, size=rng.integers(1, J), replace=False)] = False
        return observed

    def data(self, draws: Array) -> Array:
        """The `(N, J, M, P)` data set made from as many standard normal numbers; NaN is missing."""
        N, J = self.shape[:2]
        Y = self.mean + (np.reshape(draws, (N, -1)) @ self._root.T).reshape(N, J, -1)
        Y[~self.observed] = np.nan
        return Y.reshape(self.shape)

    def _covariance(self, stream: int) -> Array:
        n = self.n_variates * self.n_points
        X = np.random.default_rng([self.seed, stream]).standard_normal((n + 1, n))
        return X.T @ X / len(X)

    @cached_property
    def _root(self) -> Array:
        """A square root of the covariance of all the curves of one subject."""
        whole = np.kron(np.ones_like(self.rho), self.subject) + np.kron(self.rho, self.replicate)
        values, vectors = np.linalg.eigh(whole + self.noise_variance * np.eye(len(whole)))
        return vectors * np.sqrt(np.maximum(values, 0))


@dataclass(frozen=True, eq=False)
class DataSet:
    """An `(N, J, M, P)` array `Y`, and the `design` that it was drawn from."""

    design: Design
    Y: Array = field(repr=False)
