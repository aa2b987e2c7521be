"""The scikit-learn estimator, which stores settings and results and delegates to the steps."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import wraps
from os import PathLike
from typing import Any, Self, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from lvpca_solvers import Solver

from .._base.arrays import Array, Mask
from .._base.notices import notify
from .._base.progress import progress_display
from .._components.geometry import PenaltyFactory
from .._covariance.correlation import Correlation
from .._data.curves import Curves, as_curves
from .._mean.effects import FittedMean
from .._resolution.bins import Resolution
from .._scores.predictor import Predictor
from . import prediction
from .fit import VERSION, Fit
from .fitting import fit_curves
from .level import Level, LevelScores
from .recipes import Recipe
from .settings import Settings
from .storage import load_model, save_model
from .upgrade import upgraded


class LVPCA(TransformerMixin, BaseEstimator):
    """Localized sparse-variate functional PCA of curves in a nested or crossed design.

    A covariance K is estimated for each level. Each of its components is the leading eigenvector
    of the H that maximizes

        <K - gamma D, H> - alpha P sum_ml ||H_ml||_F - lam sum_ab |H_ab|

    among the positive semidefinite matrices of trace 1 that are orthogonal to the earlier
    components. D holds squared second differences, and H_ml is the block of two variates of P
    points. The default recipe chooses a support, and solves this on it with alpha = lam = 0.

    `n_components`, `gamma`, `alpha` and `lam` take one setting for all levels, or a dict by level.

    Parameters
    ----------
    n_components : int, optional
        Components for each level. By default `fve` decides, up to 30.
    fve : float, optional
        The fraction of each level's variance to explain. None takes components up to 0.75, but
        none that other subjects would not reproduce; under the paper's recipe it is 0.75.
    gamma, alpha, lam : float, Grid, or a list with one of those for each component, optional
        The penalties on roughness, on whole variates and on single points, in the paper's units.
        They are tuned when None or a `Grid`; a number is used as given.
    select : "cv" or "rfve"
        What the components are for. "cv" estimates the eigenfunctions. The paper's recipes then
        cross-validate `alpha` and `lam`; the default recipe cross-validates nothing, and finds the
        zeros by tests, unless you give it candidates. "rfve" finds localized components, with
        large penalties that leave each the fraction `rfve` of its unpenalized variance.
    rfve : float
        That fraction.
    levels : str, optional
        The random terms: "a/b" nests, "a + b" crosses, "a:b" combines, and "a*b" is all three. In
        lme4's notation, "(1 + x | a)" adds a random slope as the level "x|a". The
        lowest level, "replicate", is always added. None is the paper's model of replicates within
        subjects.
    mean : str, optional
        The fixed terms, in the same notation. An intercept is implied. Text and categorical
        columns are factors, and numeric columns get a slope unless written "factor(x)".
    rho : "estimate", "independent" or (J, J) array, optional
        The correlation between the replicates of curves that share every random term. By default
        it is estimated, but under `levels` independent. A DataFrame is matched by its labels.
    delta : float
        The share of pairs of replicates that this estimate takes as uncorrelated.
    replicate_means : bool
        Fit a mean for each replicate. False fits one mean, for replicates such as visits. Under
        `levels` it has no effect: name the replicate column in `mean`.
    recipe : "recommended", "paper", "authors" or Recipe
        The steps of the fit: the default, the published method, or that with the grids and rules of
        the authors' package. See `steps.Recipe` for one of your own.
    solver : "fast", "admm", "cvxpy" or Solver
        The solver of each convex problem. It changes the speed, not the answer.
    tol : float
        The relative duality gap that each component must reach.
    n_jobs : int, optional
        Threads for the levels and the folds. The result does not depend on it.
    random_state : int
        The seed of the folds. It changes nothing where nothing is cross-validated.
    n_folds : int
        The number of folds. The paper's recipes cross-validate, and the default does only for a
        search over `alpha` or `lam` of your own. The two-level model then needs as many subjects.
    sampling : "dense" or "sparse"
        "sparse" smooths the covariances, for curves with a handful of points each.
    periodic : bool
        Let each variate's first point follow its last, as for days or years.
    variate_weights : (M,) array or dict, optional
        Factors on the `alpha` penalty.
    point_weights : (n,) array, optional
        Factors on the `lam` penalty.
    roughness : (n, n) array, optional
        In place of the squared second differences D.
    penalty : function (block_sizes, alpha, lam) -> Penalty, optional
        In place of the paper's penalty. It needs only `expression(H)`, in CVXPY, and may have
        `constraints(H)`.
    resolution : "auto", "full" or int
        The grid on which components are estimated; they are always returned on the data's own.
        "auto" averages curves with over 512 points a variate, or 1,100 in all, in bins that are
        narrow where the data change quickly. A number gives each variate so many equal bins. Every
        point is used under `roughness`, `penalty` or sparse sampling, and by "auto" in the paper's
        recipes.
    max_points : int, optional
        The largest n to accept. By default curves may have 200,000 points, and a convex problem
        6,000: 400 with "cvxpy", and 150 with a penalty that has constraints or no `prox`.
    verbose : bool, optional
        Show progress on standard error. By default only a long fit with your own `penalty` does.

    Attributes
    ----------
    levels_ : dict of Level
        From the top down.
    subject_, replicate_ : Level
        The first and the lowest of those. `replicate_` is None when J = 1.
    variance_shares_ : dict
        The share of all variance at each level, and under "noise".
    effects_ : DataFrame
        The fixed effects: `term, variate, time, estimate, std_error, df, lower, upper`. The last
        two are a 95% band that holds for an effect's whole curve at once, in all variates.
    effect_tests_ : DataFrame
        `term, p_value`, for each term of `mean`.
    mean_ : (n,) array
        The mean curve, at the average of the covariates; variates end to end.
    replicate_effects_ : (J, n) array
        What `replicate_means` adds to it for each replicate.
    rho_ : (J, J) array
        The correlation between replicates that the fit used.
    c_ : float
        The mean of `1 - rho` over pairs of replicates.
    correlation_ : Correlation
        How `rho_` was obtained, with the table of F-hat from which to choose `delta`.
    noise_variances_ : (n,) array
        The variance of the white noise at each point.
    noise_variance_ : float
        Their mean.
    subjects_, replicates_, variates_ : tuples of str
        The labels of the data.
    roles_ : dict
        The columns that held the "subject" and the "replicate".
    times_ : tuple of M arrays
        The grid of each variate.
    time_unit_, value_unit_ : str or None
        As in `Curves`.
    resolution_ : Resolution
        The `.points` of each variate on which the components were estimated and are certified,
        whether they are `.reduced` to bins or to the points that vary, and a `.description`.
    weights_ : (n,) array
        Quadrature weights of mean 1; all 1 on an even grid.
    observed_ : array of bool
        Which curves have any value: (N, J), or (C,) under `levels`.
    missing_ : dict
        The share of "replicates" that are absent, and of "points" within the others.
    notes_ : tuple of str
        The warnings of the fit, and notes on its certificates.

    References
    ----------
    Zhang, Siegle, Sun, D'Andrea and Krafty (2023), Biostatistics 24,
    doi:10.1093/biostatistics/kxab018.

    Examples
    --------
    >>> from lvpca_ref import simulate
    >>> model = LVPCA(n_components=2).fit(simulate(n_points=30, random_state=0).Y)
    >>> model.subject_.components.shape, model.replicate_.scores.shape
    ((2, 90), (100, 5, 2))
    >>> all(solution.converged for solution in model.subject_.solutions)
    True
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
    roles_: dict[str, str]
    resolution_: Resolution
    time_unit_: str | None
    value_unit_: str | None
    noise_variances_: Array
    variance_shares_: dict[str, float]
    _settings: Settings
    _first_version: int
    _fixed: FittedMean
    _predictor: Predictor | None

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
        verbose: bool | None = None,
        periodic: bool = False,
        levels: str | None = None,
        mean: str | None = None,
        resolution: str | int = "auto",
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
        self.levels = levels
        self.mean = mean
        self.resolution = resolution

    def fit(
        self,
        Y: ArrayLike | Curves,
        y: Any = None,
        *,
        progress: Callable[[float, str], None] | None = None,
    ) -> Self:
        """Fit the curves.

        Parameters
        ----------
        Y : (N, J, M, P) array or Curves
            NaN means missing.
        y : None
            Ignored, as in other unsupervised estimators of scikit-learn.
        progress : callable, optional
            Called with the fraction done and a short message.

        Returns
        -------
        LVPCA
            The fitted model itself.
        """
        settings = Settings.of(vars(self)).checked()
        if_long = self.verbose is None and self.penalty is not None
        shown = progress is None and bool(self.verbose or if_long)
        with progress_display(shown=shown, delay=5.0 * if_long) as show:
            fit = fit_curves(settings, as_curves(Y, share=True), progress or show)
        self.__dict__.update(vars(fit))
        return self

    @property
    def _fit(self) -> Fit:
        check_is_fitted(self)
        return Fit.of(vars(self))

    @property
    def levels_(self) -> dict[str, Level]:
        """The fitted levels by name."""
        return self._fit.levels_

    @property
    def effects_(self) -> pd.DataFrame:
        """The fixed effects as curves, with standard errors that allow for every level."""
        check_is_fitted(self)
        return self._fixed.table(self.variates_, self.times_)

    @property
    def effect_tests_(self) -> pd.DataFrame:
        """For each term of `mean`: is it zero at all times and in all variates?"""
        check_is_fitted(self)
        return self._fixed.tests()

    def contrast(self, weights: Mapping[str, float]) -> pd.DataFrame:
        """A weighted sum of effects, such as the difference between two labels.

        Parameters
        ----------
        weights : dict
            By the names in `effects_`, as in ``{"day[Sat]": 1, "day[Sun]": -1}``. A reference
            label may be named too: its effect is 0.

        Returns
        -------
        DataFrame
            With the columns of `effects_`, and a row for each point.
        """
        check_is_fitted(self)
        return self._fixed.contrast(weights, self.variates_, self.times_)

    def transform(self, Y: ArrayLike | Curves) -> Array:
        """Score any curves, with the fixed effects of the fit.

        Parameters
        ----------
        Y : (N, J, M, P) array or Curves
            Under `levels`, the fit's curves also inform the scores of a unit with their labels.

        Returns
        -------
        ndarray
            `(N, Rz + J * Rw)`: the subject scores, then those of each replicate. Under `levels`
            there is a row for each curve, with the scores of its unit at each level.
        """
        return prediction.scores_of(self._fit, Y)

    def predict_levels(self, Y: ArrayLike | Curves) -> dict[str, LevelScores]:
        """The scores of `transform` by level, with their units and standard errors.

        Parameters
        ----------
        Y : (N, J, M, P) array or Curves
            As in `transform`.

        Returns
        -------
        dict
            For each level `.units`, `.scores`, `.errors` and `.observed`, laid out as in `Level`.
        """
        return prediction.level_scores(self._fit, Y, new_labels=True)[1]

    def inverse_transform(self, scores: ArrayLike) -> Array:
        """The curves that have these scores, at the average of any covariates.

        Parameters
        ----------
        scores : array
            As from `transform`.

        Returns
        -------
        ndarray
            `(N, J, M, P)`, or `(C, M, P)` under `levels`. Unequal grids come end to end.
        """
        return prediction.by_variate(self._fit, prediction.curves_of(self._fit, scores))

    @overload
    def reconstruct(self, Y: Curves) -> Curves: ...
    @overload
    def reconstruct(self, Y: ArrayLike) -> Array: ...
    def reconstruct(self, Y: ArrayLike | Curves) -> Array | Curves:
        """The fixed effects plus the sum of scores times components, at every point of `Y`.

        Parameters
        ----------
        Y : (N, J, M, P) array or Curves
            As in `transform`. NaN means missing.

        Returns
        -------
        ndarray or Curves
            In the form of `Y`, with no missing values.
        """
        return prediction.reconstruct(self._fit, Y)

    @overload
    def impute(self, Y: Curves) -> Curves: ...
    @overload
    def impute(self, Y: ArrayLike) -> Array: ...
    def impute(self, Y: ArrayLike | Curves) -> Array | Curves:
        """Fill missing values with their best linear unbiased prediction.

        Unlike `reconstruct`, this also uses the variation that the components leave out.

        Parameters
        ----------
        Y : (N, J, M, P) array or Curves
            As in `transform`. NaN means missing.

        Returns
        -------
        ndarray or Curves
            In the form of `Y`. Observed values stay as they are.
        """
        return prediction.impute(self._fit, Y)

    def components_at(self, times: ArrayLike, level: str | None = None) -> Array:
        """Evaluate the components at any times.

        The interpolation is monotone and cubic, so stretches of zeros stay exactly zero.

        Parameters
        ----------
        times : (T,) array
            In the unit of `times_`.
        level : str, optional
            A key of `levels_`; by default the first.

        Returns
        -------
        (R, M, T) array
            NaN outside a variate's own range of times.
        """
        level = next(iter(self.levels_)) if level is None else level
        if level not in self.levels_:
            raise ValueError(f"level must be one of {list(self.levels_)}; got {level!r}.")
        return prediction.interpolate(self.levels_[level].components, self.times_, times)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the columns of `transform`, such as `subject_1`.

        Parameters
        ----------
        input_features : None
            Ignored.
        """
        return np.array(prediction.score_names(self._fit), dtype=object)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model and its certificates as one `.npz` file, without pickle.

        Parameters
        ----------
        path : str or path
            The file, in a folder that exists. An earlier file is replaced only on success.
        """
        save_model(self._fit, self.get_params(deep=False), path)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a model that `save` wrote, in this or an earlier release.

        Parameters
        ----------
        path : str or path
            The file. Nothing in it is run as code.
        """
        arguments, fit = load_model(path, LVPCA().get_params())
        model = cls(**arguments)
        model.__dict__.update(vars(fit))
        if fit._truncation:
            notify(fit._truncation)
        return model

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_version": VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {**LVPCA().get_params(), **state}
        # Pickles did not state their version before the third.
        version = state.pop("_version", 2 if "roles_" in state else 1)
        super().__setstate__(upgraded(state, version) if "subject_" in state else state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.allow_nan = False, True
        return tags


def _accept_keyword_y(transform: Callable[..., Any]) -> Callable[..., Any]:
    """scikit-learn wraps `transform` for `set_output`, and calls its argument X. Accept Y too."""

    @wraps(transform)
    def wrapper(self: LVPCA, *args: Any, **keywords: Any) -> Any:
        if "Y" in keywords:
            args = (*args, keywords.pop("Y"))
        return transform(self, *args, **keywords)

    return wrapper


LVPCA.transform = _accept_keyword_y(LVPCA.transform)  # type: ignore[method-assign]
