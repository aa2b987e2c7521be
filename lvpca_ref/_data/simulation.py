"""Simulate curves from the model, and keep the true parameters and scores."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import check_count, correlation_matrix, real_array
from .curves import Curves
from .design import LOWEST, Design, is_identity
from .shapes import (
    Components,
    intermediate_components,
    paper_components,
    time_grid,
    true_components,
    true_eigenvalues,
)

Sampler = Callable[[np.random.Generator, tuple[int, ...]], Array]

# Each has mean 0 and variance 1, so that the eigenvalues keep their meaning.
_DISTRIBUTIONS: dict[str, Sampler] = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "t": lambda rng, shape: rng.standard_t(5, shape) * np.sqrt(3 / 5),
    "laplace": lambda rng, shape: rng.laplace(0, np.sqrt(1 / 2), shape),
    "exponential": lambda rng, shape: rng.standard_exponential(shape) - 1,
    "uniform": lambda rng, shape: rng.uniform(-np.sqrt(3), np.sqrt(3), shape),
}


@dataclass(frozen=True, eq=False)
class TrueLevel:
    """The true parameters of one level, laid out as a fitted `Level` under `levels`.

    Attributes
    ----------
    components : (R, n) array
        Variates end to end, each row of mean square 1.
    eigenvalues : (R,) array
        The variances of the scores.
    scores : (units, R) array
        The scores that were drawn.
    units : DataFrame
        The factors of each row of `scores`.
    """

    components: Array
    eigenvalues: Array
    scores: Array
    units: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated curves with their true parameters, on the scale of a fitted model.

    Attributes
    ----------
    Y : ndarray of shape (N, J, M, P), or (C, M, P) with a `design`
        The curves, noise included.
    times : tuple of M arrays of shape (P,)
        The grid of each variate.
    subject_components, replicate_components : ndarrays of shape (Rz, n) and (Rw, n)
        Variates end to end, each row of mean square 1.
    subject_eigenvalues, replicate_eigenvalues : ndarrays of shape (Rz,) and (Rw,)
        The variances of the scores.
    subject_scores, replicate_scores : ndarrays of shape (N, Rz) and (N, J, Rw)
        The scores that were drawn.
    rho : ndarray of shape (J, J)
        The correlation of the replicate scores within a subject.
    noise_variance : float
        The variance of the white noise.
    levels : dict
        For each level by name: `.components`, `.eigenvalues`, `.scores` and `.units`. With a
        `design`, the subject's attributes above are those of the first level.
    design : DataFrame or None
        The factors of each curve, if they were given.
    """

    Y: Array
    times: tuple[Array, ...]
    subject_components: Array
    replicate_components: Array
    subject_eigenvalues: Array
    replicate_eigenvalues: Array
    subject_scores: Array
    replicate_scores: Array
    rho: Array
    noise_variance: float
    levels: Mapping[str, TrueLevel] = field(default_factory=dict, kw_only=True)
    design: pd.DataFrame | None = field(default=None, kw_only=True)

    @property
    def curves(self) -> Curves:
        """`Y` with its times and factors, ready to be fitted."""
        if self.design is None:
            return Curves(self.Y, times=self.times)
        return Curves.from_rows(self.Y, self.design, times=self.times)


def simulate(
    n_subjects: int = 100,
    n_replicates: int = 5,
    n_points: int | None = None,
    *,
    times: ArrayLike | None = None,
    subject_components: Components | None = None,
    replicate_components: Components | None = None,
    subject_eigenvalues: ArrayLike | None = None,
    replicate_eigenvalues: ArrayLike | None = None,
    rho: ArrayLike | str | None = None,
    noise_variance: float = 1.0,
    mean: ArrayLike = 0.0,
    replicate_effects: ArrayLike = 0.0,
    score_distribution: str | Sampler = "normal",
    random_state: Any = None,
    design: pd.DataFrame | None = None,
    levels: str | None = None,
    components: Mapping[str, Components] | None = None,
    eigenvalues: Mapping[str, ArrayLike] | None = None,
) -> Simulation:
    """Draw curves from the model. The defaults are the paper's simulation.

    A curve is the mean, plus the effect of its replicate, plus the sum over levels and components
    of score * component, plus white noise.

    Parameters
    ----------
    n_subjects, n_replicates : int
        N and J.
    n_points : int, optional
        P, the points of each variate: 100, unless `times` or the components say otherwise.
    times : array of shape (P,), optional
        By default even steps from 0 to 1, where the paper's components live.
    subject_components, replicate_components : array or callable, optional
        Shape (R, M, P) or (R, M * P), or a function of the times that returns one. R may be 0.
        Each is rescaled to mean square 1. By default the paper's, which have 3 variates.
    subject_eigenvalues, replicate_eigenvalues : array of shape (R,), optional
        By default 1, 1/2, 1/4, and so on.
    rho : array of shape (J, J) or "independent", optional
        By default 0.5 between neighbours, 0.3 at distance two, and 0 beyond. With a
        `design` the default is independent.
    noise_variance : float
        The variance of the Gaussian white noise.
    mean : float, or array of shape (P,), (M, P) or (n,)
        With a `design` also (C, M, P), for the effects of covariates.
    replicate_effects : float, or array of shape (J,), (J, M, P) or (J, n)
        Added to the mean of each replicate.
    score_distribution : {"normal", "t", "laplace", "exponential", "uniform"} or callable
        "t" has 5 degrees of freedom. A callable takes a NumPy generator and a shape, and
        returns draws of mean 0 and variance 1.
    random_state : int or numpy.random.Generator, optional
        The seed. None gives other data on each call.
    design : DataFrame, optional
        A row of factors for each curve, in place of `n_subjects` and `n_replicates`.
    levels : str, optional
        Its random terms, as in `LVPCA`.
    components, eigenvalues : dict, optional
        By level, in the forms above. A further level has three B-splines by default.

    Returns
    -------
    Simulation
        The curves as `.Y` and `.curves`, with the true components and scores.

    References
    ----------
    Zhang, Siegle, Sun, D'Andrea and Krafty (2023), Biostatistics 24,
    doi:10.1093/biostatistics/kxab018.

    Examples
    --------
    >>> simulate(n_subjects=10, n_points=20, random_state=0).Y.shape
    (10, 5, 3, 20)
    >>> table = pd.DataFrame({"speaker": [1, 1, 2, 2] * 3, "word": ["a", "b"] * 6})
    >>> list(simulate(design=table, levels="speaker + word", random_state=0).levels)
    ['speaker', 'word', 'replicate']
    """
    layout = _layout(n_subjects, n_replicates, design, levels)
    names = [level.name for level in layout.levels] if design is not None else ["subject", LOWEST]
    given = _by_level("components", components, names, subject_components, replicate_components)
    grid = time_grid(n_points, times, list(given.values()))
    defaults = [partial(intermediate_components, k) for k in range(len(names) - 2)]
    defaults = [partial(paper_components, "subject"), *defaults, partial(paper_components, LOWEST)]
    phi = {
        name: true_components(name, default if given[name] is None else given[name], grid)
        for name, default in zip(names, defaults, strict=True)
    }
    variates = {name: shapes.shape[1] // grid.size for name, shapes in phi.items()}
    if len(set(variates.values())) > 1:
        raise ValueError(
            f"The levels' components have these numbers of variates: {variates}. Give the "
            "components of each level, with equally many."
        )
    M, P, J = variates[LOWEST], grid.size, max(len(layout.replicates), 1)
    given = _by_level("eigenvalues", eigenvalues, names, subject_eigenvalues, replicate_eigenvalues)
    theta = {name: true_eigenvalues(name, given[name], len(phi[name])) for name in names}
    if rho is None:
        lag = np.abs(np.subtract.outer(np.arange(J), np.arange(J)))
        rho = np.array([1.0, 0.5, 0.3, 0.0])[lag.clip(max=3)] if design is None else "independent"
    correlation = correlation_matrix(rho, J)
    variance = real_array(noise_variance, "noise_variance")
    if variance.ndim or variance < 0:
        raise ValueError(f"noise_variance must be a number of at least 0, got {noise_variance!r}.")
    draw = _sampler(score_distribution)
    try:
        rng = np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(f"random_state must be a seed or a generator: {error}") from error

    truth, Y = {}, np.zeros((len(layout.table), M * P))
    for name, level in zip(names, layout.levels, strict=True):
        if name == LOWEST and not is_identity(correlation):
            xi = _correlated(draw(rng, (*layout.by_group.shape, len(phi[name]))), correlation)
            xi = xi[layout.groups, layout.labels]
        else:
            xi = draw(rng, (level.size, len(phi[name])))
        xi = xi * np.sqrt(theta[name])
        truth[name] = TrueLevel(phi[name], theta[name], xi, layout.units(level))
        Y += level.multiples[:, None] * (xi @ phi[name])[level.codes]
    Y = (Y + np.sqrt(variance) * rng.standard_normal(Y.shape)).reshape(-1, M, P)
    forms: dict[Any, Any] = {(P,): (1, P), (M * P,): (M, P)}
    Y += _fixed_effect(
        "mean", mean, (M, P), forms if design is None else {**forms, Y.shape: Y.shape}
    )
    forms = {(J,): (J, 1, 1), (J, M * P): (J, M, P)}
    effects = _fixed_effect("replicate_effects", replicate_effects, (J, M, P), forms)
    Y += np.broadcast_to(effects, (J, M, P))[0 if layout.labels is None else layout.labels]

    z, w = truth[names[0]], truth[LOWEST]
    shape = (len(Y),) if design is not None else (len(Y) // J, J)
    return Simulation(
        Y.reshape(*shape, M, P),
        (grid,) * M,
        *(z.components, w.components, z.eigenvalues, w.eigenvalues),
        *(z.scores, w.scores.reshape(*shape, len(w.components))),
        correlation,
        float(variance),
        levels=truth,
        design=None if design is None else layout.table,
    )


def _layout(n_subjects: int, n_replicates: int, design: Any, levels: str | None) -> Design:
    if (design is None) != (levels is None):
        raise ValueError("Give design and levels together: the factors, and which are random.")
    if levels is not None:
        size = len(design) if isinstance(design, pd.DataFrame) else 1
        return Design.of_formula(Curves.from_rows(np.zeros((size, 1, 1)), design), levels)
    N, J = check_count(n_subjects, "n_subjects"), check_count(n_replicates, "n_replicates")
    return Design.of_formula(Curves(np.zeros((N, J, 1, 1))), "subject")


def _by_level(what: str, given: Any, names: list[str], first: Any, lowest: Any) -> dict[str, Any]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not set(given) <= set(names):
        raise ValueError(f"{what} must be a dict with keys out of the levels {names}.")
    return {**dict.fromkeys(names), names[0]: first, LOWEST: lowest, **given}


def _correlated(independent: Array, correlation: Array) -> Array:
    """Multiply by the symmetric root, which exists for a singular rho too and is unique."""
    spectrum, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(spectrum.clip(0))) @ vectors.T @ independent


def _sampler(distribution: str | Sampler) -> Sampler:
    if callable(distribution):
        return distribution
    if not isinstance(distribution, str) or distribution not in _DISTRIBUTIONS:
        raise ValueError(
            f"score_distribution must be one of {sorted(_DISTRIBUTIONS)} or a function, "
            f"got {distribution!r}."
        )
    return _DISTRIBUTIONS[distribution]


def _fixed_effect(
    name: str, given: ArrayLike, shape: tuple[int, ...], other_forms: dict[Any, Any]
) -> Array:
    effect = real_array(given, name)
    if effect.shape in other_forms:
        return effect.reshape(other_forms[effect.shape])
    if effect.shape not in ((), shape):
        raise ValueError(
            f"{name} must be a number or have one of the shapes {[shape, *other_forms]}, "
            f"got shape {effect.shape}."
        )
    return effect
