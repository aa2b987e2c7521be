"""The estimator: it holds the settings and the results, and leaves the work to the steps."""

from __future__ import annotations

import sys
from collections.abc import Callable
from os import PathLike
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from lvpca_solvers import Solver

from .._base.arrays import Array, Mask
from .._components.geometry import PenaltyFactory
from .._covariance.correlation import Correlation
from .._data.curves import Curves, as_curves
from . import prediction
from .fitting import fit_curves
from .level import Level
from .recipes import Recipe


class LVPCA(TransformerMixin, BaseEstimator):
    """Localized sparse-variate functional PCA of curves per subject, replicate and variate.

    `n_components`, `gamma`, `alpha` and `lam` take one setting for both levels, or
    `{"subject": ..., "replicate": ...}`.

    Parameters
    ----------
    n_components : int, optional
        Components for each level. By default as many as explain `fve`, up to 30.
    fve : float
    gamma, alpha, lam : float, Grid, or a list with one of those for each component, optional
        The penalties on roughness, on whole variates and on single points, in the paper's units.
        They are tuned when None or a `Grid`; a number is used as given.
    select : "cv" or "rfve"
        How `alpha` and `lam` are tuned: by cross-validation, or as heavy as leaves each component
        the fraction `rfve` of its unpenalized variance.
    rfve : float
    rho : "independent" or (J, J) array, optional
        The correlation between replicates. By default it is estimated. A DataFrame is matched by
        its labels.
    delta : float
        The share of pairs of replicates that this estimate takes as uncorrelated.
    replicate_means : bool
        Fit a mean for each replicate. False fits one mean, for replicates such as visits.
    recipe : "recommended", "paper" or Recipe
    solver : "fast", "admm", "cvxpy" or Solver
    tol : float
        The relative duality gap that each component must reach.
    n_jobs : int, optional
        Threads for the levels and the folds. The result does not depend on it.
    random_state : int
        The seed of the folds.
    n_folds : int
    sampling : "dense" or "sparse"
        "sparse" smooths the covariances, for curves with a handful of points each.
    variate_weights : (M,) array, optional
    point_weights : (n,) array, optional
        Factors on the `alpha` and the `lam` penalty.
    roughness : (n, n) array, optional
        In place of the squared second differences D.
    penalty : function (block_sizes, alpha, lam) -> Penalty, optional
        In place of the paper's penalty.
    max_points : int, optional
        The largest n to accept: by default 6,000, and 400 for "cvxpy".
    verbose : bool
        Show progress on standard error.

    Attributes
    ----------
    subject_, replicate_ : Level
        `replicate_` is None when J = 1.
    mean_ : (n,) array
    replicate_effects_ : (J, n) array
        The fixed effects, variates end to end.
    rho_ : (J, J) array
    c_ : float
        The mean of `1 - rho` over pairs of replicates.
    correlation_ : Correlation
        How `rho_` came about, with the table of F-hat from which to choose `delta`.
    noise_variance_ : float
    subjects_, replicates_, variates_ : tuples of str
    times_ : tuple of M arrays
    weights_ : (n,) array
        Quadrature weights of mean 1; all 1 on an even grid.
    observed_ : (N, J) array of bool
    missing_ : dict
        The share of "replicates" that are absent, and of "points" within the others.
    notes_ : tuple of str
        What was assumed, and what fell short.
    """

    subject_: Level
    replicate_: Level | None
    mean_: Array
    replicate_effects_: Array
    rho_: Array
    c_: float
    correlation_: Correlation
    noise_variance_: float
    subjects_: tuple[str, ...]
    replicates_: tuple[str, ...]
    variates_: tuple[str, ...]
    times_: tuple[Array, ...]
    weights_: Array
    observed_: Mask
    missing_: dict[str, float]
    notes_: tuple[str, ...]

    def __init__(
        self,
        n_components: int | dict[str, Any] | None = None,
        *,
        fve: float | None = None,
        gamma: Any = None,
        alpha: Any = None,
        lam: Any = None,
        select: str = "cv",
        rfve: float = 0.7,
        rho: ArrayLike | str | None = None,
        delta: float = 0.2,
        replicate_means: bool = True,
        recipe: str | Recipe = "recommended",
        solver: str | Solver = "fast",
        tol: float = 1e-6,
        n_jobs: int | None = None,
        random_state: Any = 0,
        n_folds: int = 5,
        sampling: str = "dense",
        variate_weights: ArrayLike | None = None,
        point_weights: ArrayLike | None = None,
        roughness: Any = None,
        penalty: PenaltyFactory | None = None,
        max_points: int | None = None,
        verbose: bool = False,
        periodic: bool = False,
    ) -> None:
        self.n_components = n_components
        self.fve = fve
        self.gamma = gamma
        self.alpha = alpha
        self.lam = lam
        self.select = select
        self.rfve = rfve
        self.rho = rho
        self.delta = delta
        self.replicate_means = replicate_means
        self.recipe = recipe
        self.solver = solver
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.n_folds = n_folds
        self.sampling = sampling
        self.variate_weights = variate_weights
        self.point_weights = point_weights
        self.roughness = roughness
        self.penalty = penalty
        self.max_points = max_points
        self.verbose = verbose
        self.periodic = periodic

    def fit(
        self,
        Y: ArrayLike | Curves,
        y: Any = None,
        *,
        progress: Callable[[float, str], None] | None = None,
    ) -> Self:
        """Fit `Y`, an `(N, J, M, P)` array or a `Curves`, in which NaN means missing.

        `y` is ignored. `progress` is called with the fraction done and a few words.
        """

        def show(fraction: float, text: str) -> None:
            if self.verbose:
                end = "\n" if fraction == 1 else ""
                print(f"\r{fraction:4.0%} {text:<70}", end=end, file=sys.stderr, flush=True)

        fitted = fit_curves(as_curves(Y), self.get_params(deep=False), progress or show)
        self.__dict__.update(fitted)
        return self

    @property
    def levels_(self) -> dict[str, Level]:
        """The fitted levels by name."""
        check_is_fitted(self)
        return {level.name: level for level in (self.subject_, self.replicate_) if level}

    def transform(self, Y: ArrayLike | Curves) -> Array:
        """Score any subjects, with the training means.

        Returns an `(N, Rz + J * Rw)` array: the subject scores, then those of each replicate.
        """
        check_is_fitted(self)
        return prediction.scores_of(self, Y)

    def inverse_transform(self, scores: ArrayLike) -> Array:
        """The curves that scores stand for: `(N, J, M, P)`, or `(N, J, n)` on unequal grids."""
        check_is_fitted(self)
        return prediction.by_variate(self, prediction.curves_of(self, scores))

    @overload
    def reconstruct(self, Y: Curves) -> Curves: ...
    @overload
    def reconstruct(self, Y: ArrayLike) -> Array: ...
    def reconstruct(self, Y: ArrayLike | Curves) -> Array | Curves:
        """The model's smooth version of `Y`, in the same form and with no gaps."""
        check_is_fitted(self)
        return prediction.fitted_like(self, Y, keep_observed=False)

    @overload
    def impute(self, Y: Curves) -> Curves: ...
    @overload
    def impute(self, Y: ArrayLike) -> Array: ...
    def impute(self, Y: ArrayLike | Curves) -> Array | Curves:
        """`Y` with its gaps filled by the BLUP. Observed values stay as they are.

        Unlike `reconstruct`, it also draws on the variation that the components leave out.
        """
        check_is_fitted(self)
        return prediction.fitted_like(self, Y, keep_observed=True)

    def components_at(self, times: ArrayLike, level: str = "subject") -> Array:
        """A level's components at any T `times`, as `(R, M, T)`.

        The interpolation is monotone and cubic, so stretches of zeros stay exactly zero. Outside a
        variate's own range of times the value is NaN.
        """
        if level not in self.levels_:
            raise ValueError(f"level must be one of {list(self.levels_)}; got {level!r}.")
        return prediction.interpolate(self.levels_[level].components, self.times_, times)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The columns of `transform`, such as `subject_1` and `replicate_Fp1_2`."""
        counts = {name: len(level.eigenvalues) for name, level in self.levels_.items()}
        names = [f"subject_{r + 1}" for r in range(counts["subject"])]
        for label in self.replicates_:
            names += [f"replicate_{label}_{r + 1}" for r in range(counts.get("replicate", 0))]
        return np.array(names, dtype=object)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole model, certificates included, as one `.npz` file without pickle."""
        from .storage import save_model

        check_is_fitted(self)
        save_model(self, path)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a model that `save` wrote."""
        from .storage import load_model

        return load_model(cls, path)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({**LVPCA().get_params(), **state})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.allow_nan = False, True
        return tags
