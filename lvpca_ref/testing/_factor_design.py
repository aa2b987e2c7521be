"""Small nested and crossed designs whose true covariances are known.

The model is written out with dense matrices, and shares no code with the estimators.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from .._base.arrays import Array, Mask
from .._data.curves import Curves
from ._truth import check_fields, formula_names, formula_terms, random_covariance, without_slopes

COVARIATES = ("x", "age", "group", "replicate")


@dataclass(frozen=True)
class FactorDesign:
    """A Gaussian model: each curve is fixed effects, one random curve for each level, and noise.

    Parameters
    ----------
    levels : str
        The random terms, such as "a/b", "a + b" or "a*b". The level "replicate" is always added.
        "(1 + x | a)" adds the level "x|a", a slope that is correlated with the intercept, and
        "(1 + x || a)" an independent one.
    counts : tuple of int
        The number of labels of each factor, in the order in which `levels` names them. A nested
        factor has that many within each unit above it.
    n_replicates : int
        The curves for each combination of labels.
    mean : str, optional
        The fixed terms besides the intercept. They may name the factors, "replicate", "x" (a
        number for each curve), "age" and "group" (a number and one of two labels, for each label
        of the first factor).
    n_variates, n_points : int
        M, and the number P of points in each variate.
    correlation : float
        `rho[j, k] = correlation ** abs(j - k)` holds between replicates that share all labels.
    noise_variance : float
        The variance of the white noise at each point.
    unbalanced, absent, gaps : bool
        Whether some curves, respectively, have no row, are all NaN, or are NaN at some points.
        Enough complete curves remain to tell all levels and effects apart.
    seed : int
        Chooses the covariances, the effects and what is missing.

    Examples
    --------
    >>> design = FactorDesign("mouse/session", (3, 2), mean="x")
    >>> list(design.covariances), design.shape
    (['mouse', 'mouse:session', 'replicate'], (12, 1, 4))
    """

    levels: str = "a/b"
    counts: tuple[int, ...] = (4, 2)
    n_replicates: int = 2
    mean: str | None = None
    n_variates: int = 1
    n_points: int = 4
    correlation: float = 0.0
    noise_variance: float = 0.0
    unbalanced: bool = False
    absent: bool = False
    gaps: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        check_fields(self, n_replicates=1, n_variates=1, n_points=1, seed=0)
        factors = formula_names(self._plain)
        if not factors or set(factors) & set(COVARIATES):
            raise ValueError(f"levels must name factors other than {COVARIATES}: {self.levels!r}.")
        counts = np.asarray(self.counts)
        if counts.shape != (len(factors),) or counts.dtype.kind != "i" or counts.min() < 2:
            raise ValueError(f"counts must be 2 or more for each of {factors}; got {self.counts}.")
        if unknown := set(formula_names(self.mean or "")) - {*factors, *COVARIATES}:
            raise ValueError(f"mean may name {[*factors, *COVARIATES]}; got {unknown.pop()!r}.")
        if not self._separable(np.ones(len(self._full_table), dtype=bool)):
            raise ValueError(
                f"The levels of {self.levels!r} cannot be told apart, from each other or from the "
                "mean. Raise counts or n_replicates, or drop a term."
            )

    @property
    def name(self) -> str:
        """A short description of the design."""
        flags = [flag for flag in ("unbalanced", "absent", "gaps") if getattr(self, flag)]
        flags += [f"correlation={self.correlation:g}"] * bool(self.correlation)
        stated = f"{self.levels} {'x'.join(map(str, (*self.counts, self.n_replicates)))}"
        return " ".join([stated, f"mean={self.mean or 1} noise={self.noise_variance:g}", *flags])

    @property
    def n(self) -> int:
        """The total number of points, over all variates."""
        return self.n_variates * self.n_points

    @property
    def shape(self) -> tuple[int, int, int]:
        """`(C, M, P)`, the shape of a data set."""
        return int(self._pattern[0].sum()), self.n_variates, self.n_points

    @property
    def table(self) -> pd.DataFrame:
        """The factors and covariates, with a row for each curve."""
        return self._table.copy()

    @property
    def observed(self) -> Mask:
        """`(C, n)`: which values are not NaN."""
        listed, seen = self._pattern
        return seen[listed]

    @property
    def rho(self) -> Array:
        """The correlation between the labels of the column "replicate"."""
        j = np.arange(self.n_replicates)
        return float(self.correlation) ** np.abs(j[:, None] - j)

    @cached_property
    def covariances(self) -> dict[str, Array]:
        """The true `(n, n)` covariance of each level."""
        names = [*map(":".join, formula_terms(self._plain))]
        names += [*(f"x|{name}" for name in self._slopes), "replicate"]
        return {name: random_covariance(self.n, self.seed, 10 + g) for g, name in enumerate(names)}

    @property
    def targets(self) -> dict[str, Array]:
        """The expectations that the moment estimates should have. The lowest includes the noise."""
        if self.noise_variance and self.correlation:
            raise ValueError("With correlated replicates there is no fixed nugget: drop the noise.")
        noisy = self.covariances["replicate"] + self.noise_variance * np.eye(self.n)
        return self.covariances | {"replicate": noisy}

    @property
    def sources(self) -> dict[str, Array]:
        """The matrices in terms of which a `Bias` is expressed."""
        overall = self._effects.mean(axis=0)
        return {f"K[{name}]": K for name, K in self.covariances.items()} | {
            "noise": self.noise_variance * np.eye(self.n),
            "mean": np.outer(overall, overall),
            "fixed effects": np.atleast_2d(np.cov(self._effects.T)),
        }

    def data(self, draws: Array) -> Array:
        """Return a `(C, M, P)` data set from this model, with NaN for missing values.

        Parameters
        ----------
        draws : array of C M P numbers
            Independent standard normal values, of which the data are an affine function.
        """
        Y = self._effects + (self._root @ np.ravel(draws)).reshape(-1, self.n)
        return np.where(self.observed, Y, np.nan).reshape(self.shape)

    def curves(self, Y: Array) -> Curves:
        """Return a data set as `Curves`, with the factors in `table`.

        Parameters
        ----------
        Y : (C, M, P) array
            A data set, as `data` returns it.
        """
        return Curves.from_rows(Y, self._table)

    @property
    def _plain(self) -> str:
        return without_slopes(self.levels)[0]

    @property
    def _slopes(self) -> dict[str, bool]:
        return without_slopes(self.levels)[1]

    @cached_property
    def _cross(self) -> list[tuple[Array, Array]]:
        """For each intercept with its slope: the kernel and the covariance, and their mirrors."""
        found = []
        for name in (name for name, correlated in self._slopes.items() if correlated):
            G = self._indicators(name.split(":")) @ self._indicators([*name.split(":"), "x"]).T
            first, second = (np.linalg.cholesky(self.covariances[g]) for g in (name, f"x|{name}"))
            found += [(G, 0.6 * first @ second.T), (G.T, 0.6 * second @ first.T)]
        return found

    @cached_property
    def _full_table(self) -> pd.DataFrame:
        """The table before any curve is left out."""
        rng, counts = np.random.default_rng([self.seed, 2]), (*self.counts, self.n_replicates)
        codes = np.array(list(product(*map(range, counts)))).T
        names = [*formula_names(self._plain), "replicate"]
        table = {name: [f"{name}{k + 1}" for k in codes[i]] for i, name in enumerate(names)}
        return pd.DataFrame(table).assign(
            x=rng.normal(1, 1, codes.shape[1]),
            age=rng.uniform(2, 6, counts[0])[codes[0]],
            group=np.array(["control", "treated"])[codes[0] % 2],
        )

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self._full_table[self._pattern[0]].reset_index(drop=True)

    def _indicators(self, columns: list[str]) -> Array:
        """A column for each combination of labels, times any numbers among `columns`."""
        numbers = [name for name in columns if name in ("x", "age")]
        labels = self._full_table[[name for name in columns if name not in numbers]]
        unit = np.unique([" ".join(row) for row in labels.to_numpy()], return_inverse=True)[1]
        return np.eye(unit.max() + 1)[unit] * self._full_table[numbers].to_numpy().prod(1)[:, None]

    @cached_property
    def _fixed(self) -> Array:
        return np.hstack([self._indicators(term) for term in [[], *formula_terms(self.mean or "")]])

    @cached_property
    def _kernels(self) -> list[Array]:
        """For each level, the correlation of its random curve between any two rows."""
        slopes = [[*name.split(":"), "x"] for name in self._slopes]
        terms = [*formula_terms(self._plain), *slopes, formula_names(self._plain)]
        *shared, cell = map(self._indicators, terms)
        j = np.arange(len(cell)) % self.n_replicates
        # Replicates correlate where they share every random term, which is every label.
        return [Z @ Z.T for Z in shared] + [cell @ cell.T * self.rho[np.ix_(j, j)]]

    def _separable(self, rows: Mask) -> bool:
        """Whether these rows identify the fixed effects and the covariance of every level."""
        X = self._fixed[rows]
        if np.linalg.matrix_rank(X) < np.linalg.matrix_rank(self._fixed):
            return False
        R = np.eye(len(X)) - X @ np.linalg.pinv(X, rtol=1e-10)
        kernels = [*self._kernels, *(G for G, _ in self._cross)]
        parts = np.array([(R @ G[np.ix_(rows, rows)] @ R).ravel() for G in kernels])
        return np.linalg.matrix_rank(parts, tol=0.3) == len(parts)

    @cached_property
    def _pattern(self) -> tuple[Mask, Mask]:
        """Which rows are in the table, and which of their points are observed."""
        rng, C = np.random.default_rng([self.seed, 3]), len(self._full_table)
        listed, seen = np.ones(C, dtype=bool), np.ones((C, self.n), dtype=bool)
        kinds = ["unbalanced"] * self.unbalanced + ["absent"] * self.absent + ["gaps"] * self.gaps
        turns = kinds * max(C // (3 * len(kinds) + 2), 1)
        for row in rng.permutation(C):
            if not turns or not self._separable(seen.all(axis=1) & (np.arange(C) != row)):
                continue
            kind = turns.pop()
            lost = rng.integers(1, max(self.n, 2)) if kind == "gaps" else self.n
            seen[row, rng.choice(self.n, lost, replace=False)] = False
            listed[row] = kind != "unbalanced"
        return listed, seen

    @cached_property
    def _effects(self) -> Array:
        X = self._fixed[self._pattern[0]]
        return X @ np.random.default_rng([self.seed, 4]).normal(0, 2, (X.shape[1], self.n))

    @cached_property
    def _root(self) -> Array:
        """A square root of the covariance of all values."""
        rows = np.ix_(self._pattern[0], self._pattern[0])
        pairs = [*zip(self._kernels, self.covariances.values(), strict=True), *self._cross]
        whole = np.sum([np.kron(G[rows], K) for G, K in pairs], axis=0)
        return np.linalg.cholesky(whole + self.noise_variance * np.eye(len(whole)))
