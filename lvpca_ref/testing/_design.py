"""Small two-level designs whose true covariances are known."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from .._base.arrays import Array, Mask
from .._data.curves import Curves
from ._factor_design import FactorDesign
from ._truth import check_fields, random_covariance

MEANS = ("zero", "common", "replicate")


@dataclass(frozen=True)
class Design:
    """A two-level Gaussian model, `Y_ij = mean_j + z_i + w_ij + noise`, with known covariances.

    Parameters
    ----------
    n_subjects, n_replicates, n_variates, n_points : int
        N, J, M and P. N and J are at least 2.
    correlation : float
        `rho[j, k] = correlation ** abs(j - k)`, strictly between -1 and 1.
    noise_variance : float
        The variance of the white noise at each point.
    means : "zero", "common" or "replicate"
        No fixed effects, one mean curve, or one for each replicate.
    unbalanced : bool
        Whether the subjects after the third lack some of their replicates.
    seed : int
        Chooses the covariances, the means and what is missing.
    gaps : bool
        Whether the subjects after the third lack single points.

    Examples
    --------
    >>> design = Design(n_subjects=5, correlation=0.5)
    >>> design.shape, design.subject.shape
    ((5, 3, 2, 3), (6, 6))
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
    gaps: bool = False

    def __post_init__(self) -> None:
        check_fields(self, n_subjects=2, n_replicates=2, n_variates=1, n_points=1, seed=0)
        if self.means not in MEANS:
            raise ValueError(f"means must be one of {MEANS}; got {self.means!r}.")

    @property
    def name(self) -> str:
        """A short description of the design."""
        return (
            f"N={self.n_subjects} J={self.n_replicates} correlation={self.correlation:g} "
            f"noise={self.noise_variance:g}{' unbalanced' * self.unbalanced}{' gaps' * self.gaps}"
        )

    @property
    def n(self) -> int:
        """The total number of points, over all variates."""
        return self.n_variates * self.n_points

    @property
    def table(self) -> pd.DataFrame:
        """The subject and the replicate of each curve, subject after subject."""
        N, J = self.shape[:2]
        rows = [(f"subject{i + 1}", f"replicate{j + 1}") for i in range(N) for j in range(J)]
        return pd.DataFrame(rows, columns=["subject", "replicate"])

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
        """One minus the mean correlation of two different replicates."""
        return float(1 - self.rho[np.triu_indices(self.n_replicates, 1)].mean())

    @property
    def subject(self) -> Array:
        """The true `(n, n)` covariance of z, with n = M P."""
        return random_covariance(self.n, self.seed, 0)

    @property
    def replicate(self) -> Array:
        """The true `(n, n)` covariance of w."""
        return random_covariance(self.n, self.seed, 1) / 2

    @property
    def covariances(self) -> dict[str, Array]:
        """`subject` and `replicate` by name."""
        return {"subject": self.subject, "replicate": self.replicate}

    @property
    def targets(self) -> dict[str, Array]:
        """The expectations that the moment estimates should have: covariance plus nugget."""
        if self.noise_variance and self._missing.any():
            raise ValueError("A Design with missing values has no fixed nugget: give it no noise.")
        noise = self.noise_variance * np.eye(self.n)
        nuggets = {"subject": noise * (1 - 1 / self.c), "replicate": noise / self.c}
        return {name: K + nuggets[name] for name, K in self.covariances.items()}

    @property
    def sources(self) -> dict[str, Array]:
        """The matrices in terms of which a `Bias` is expressed."""
        overall = self.mean.mean(axis=0)
        return {
            "K_z": self.subject,
            "K_w": self.replicate,
            "noise": self.noise_variance * np.eye(self.n),
            "mean": np.outer(overall, overall),
            "replicate means": np.atleast_2d(np.cov(self.mean.T)),
        }

    @property
    def mean(self) -> Array:
        """The `(J, n)` fixed effects."""
        J, n = self.n_replicates, self.n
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
        """Return an `(N, J, M, P)` data set from this model, with NaN for missing values.

        Parameters
        ----------
        draws : array of N J M P numbers
            Independent standard normal values, of which the data are an affine function.
        """
        N, J = self.shape[:2]
        Y = self.mean + (np.reshape(draws, (N, -1)) @ self._root.T).reshape(N, J, -1)
        Y[self._missing] = np.nan
        return Y.reshape(self.shape)

    @cached_property
    def _missing(self) -> Mask:
        lost = np.random.default_rng([self.seed, 4]).random((*self.shape[:2], self.n)) < 0.25
        lost[:3] = False
        return lost & self.gaps | ~self.observed[:, :, None]

    @cached_property
    def _root(self) -> Array:
        """A square root of the covariance of all the curves of one subject."""
        whole = np.kron(np.ones_like(self.rho), self.subject) + np.kron(self.rho, self.replicate)
        values, vectors = np.linalg.eigh(whole + self.noise_variance * np.eye(len(whole)))
        return vectors * np.sqrt(np.maximum(values, 0))


AnyDesign = Design | FactorDesign


@dataclass(frozen=True, eq=False)
class DataSet:
    """Data, and the model that they were drawn from.

    Attributes
    ----------
    design : Design or FactorDesign
        The model.
    Y : array of shape `design.shape`
        The data, with NaN for missing values.
    """

    design: AnyDesign
    Y: Array = field(repr=False)

    @property
    def curves(self) -> Curves:
        """`Y` with its factors, ready to be fitted."""
        return Curves(self.Y) if isinstance(self.design, Design) else self.design.curves(self.Y)
