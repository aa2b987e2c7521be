"""Data from the model, with the truth that made them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import check_count, correlation_matrix, real_array
from .._base.notices import notify
from .grid import check_grid, quadrature_weights

Sampler = Callable[[np.random.Generator, tuple[int, ...]], Array]
Components = ArrayLike | Callable[[Array], ArrayLike]

# Each has mean 0 and variance 1, so that the eigenvalues keep their meaning.
_DISTRIBUTIONS: dict[str, Sampler] = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "t": lambda rng, shape: rng.standard_t(5, shape) * np.sqrt(3 / 5),
    "laplace": lambda rng, shape: rng.laplace(0, np.sqrt(1 / 2), shape),
    "exponential": lambda rng, shape: rng.standard_exponential(shape) - 1,
    "uniform": lambda rng, shape: rng.uniform(-np.sqrt(3), np.sqrt(3), shape),
}


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated curves and their truth, on the scale of a fitted model.

    Attributes
    ----------
    Y : ndarray of shape (N, J, M, P)
    times : tuple of M arrays of shape (P,)
    subject_components, replicate_components : ndarrays of shape (Rz, n) and (Rw, n)
        Variates end to end, each row of mean square 1.
    subject_eigenvalues, replicate_eigenvalues : ndarrays of shape (Rz,) and (Rw,)
    subject_scores, replicate_scores : ndarrays of shape (N, Rz) and (N, J, Rw)
    rho : ndarray of shape (J, J)
    noise_variance : float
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
) -> Simulation:
    """Draw curves from the two-level model. The defaults are the paper's simulation.

    Parameters
    ----------
    n_subjects, n_replicates : int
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
        By default 0.5 between neighbours, 0.3 at distance two, and 0 beyond.
    noise_variance : float
    mean : float, or array of shape (P,), (M, P) or (n,)
    replicate_effects : float, or array of shape (J,), (J, M, P) or (J, n)
    score_distribution : {"normal", "t", "laplace", "exponential", "uniform"} or callable
        "t" has 5 degrees of freedom. A callable takes a NumPy generator and a shape, and
        returns draws of mean 0 and variance 1.
    random_state : int or numpy.random.Generator, optional

    Returns
    -------
    Simulation
    """
    N, J = check_count(n_subjects, "n_subjects"), check_count(n_replicates, "n_replicates")
    given = {"subject": subject_components, "replicate": replicate_components}
    grid = _time_grid(n_points, times, list(given.values()))
    phi_z, phi_w = (_components(level, shapes, grid) for level, shapes in given.items())
    if phi_z.shape[1] != phi_w.shape[1]:
        raise ValueError(
            f"subject_components have {phi_z.shape[1] // grid.size} variates and "
            f"replicate_components {phi_w.shape[1] // grid.size}. Give both, with equally many."
        )
    M, P = phi_z.shape[1] // grid.size, grid.size
    theta_z = _eigenvalues("subject", subject_eigenvalues, len(phi_z))
    theta_w = _eigenvalues("replicate", replicate_eigenvalues, len(phi_w))
    lag = np.abs(np.subtract.outer(np.arange(J), np.arange(J)))
    banded = np.array([1.0, 0.5, 0.3, 0.0])[lag.clip(max=3)]
    correlation = correlation_matrix(banded if rho is None else rho, J)
    variance = real_array(noise_variance, "noise_variance")
    if variance.ndim or variance < 0:
        raise ValueError(f"noise_variance must be a number of at least 0, got {noise_variance!r}.")
    draw = _sampler(score_distribution)
    try:
        rng = np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(f"random_state must be a seed or a generator: {error}") from error

    # The symmetric root exists for a singular rho too, and does not depend on LAPACK's signs.
    spectrum, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(spectrum.clip(0))) @ vectors.T
    xi_z = draw(rng, (N, len(phi_z))) * np.sqrt(theta_z)
    xi_w = root @ draw(rng, (N, J, len(phi_w))) * np.sqrt(theta_w)
    Y = ((xi_z @ phi_z)[:, None] + xi_w @ phi_w).reshape(N, J, M, P)
    Y += np.sqrt(variance) * rng.standard_normal(Y.shape)
    Y += _fixed_effect("mean", mean, (M, P), {(P,): (1, P), (M * P,): (M, P)})
    forms = {(J,): (J, 1, 1), (J, M * P): (J, M, P)}
    Y += _fixed_effect("replicate_effects", replicate_effects, (J, M, P), forms)
    return Simulation(
        Y, (grid,) * M, phi_z, phi_w, theta_z, theta_w, xi_z, xi_w, correlation, float(variance)
    )


def paper_components(level: str, t: Array) -> Array:
    """The paper's three components of a level at times in [0, 1], unscaled. Shape (3, 3, P)."""
    from scipy.interpolate import BSpline

    def bump(b: int) -> Array:
        """The b-th cubic B-spline on 16 equal intervals, counted from 1."""
        spline = BSpline.basis_element(np.arange(b - 4, b + 1) / 16, extrapolate=False)
        inside = (t > (b - 4) / 16 + 1e-12) & (t < b / 16 - 1e-12)
        return np.where(inside, spline(t), 0.0)

    shapes = np.zeros((3, 3, t.size))
    if level == "subject":
        shapes[0, 0], shapes[1, 1], shapes[2, 2] = bump(4), bump(7), np.sin(2 * np.pi * t)
    else:
        shapes[0, 1], shapes[1, 2] = bump(9), bump(12)
        shapes[2, :] = np.cos(np.pi * (t - 0.75)) * np.maximum(t - 0.75, 0)
    return shapes


def _time_grid(n_points: int | None, times: ArrayLike | None, components: list[Any]) -> Array:
    if times is not None:
        grid = check_grid(times)
        if n_points not in (None, grid.size):
            raise ValueError(f"n_points is {n_points}, but times has {grid.size} points.")
        return grid
    if n_points is None:
        arrays = [real_array(c, "components") for c in components if not (c is None or callable(c))]
        n_points = next((array.shape[2] for array in arrays if array.ndim == 3), 100)
    return check_grid(np.linspace(0, 1, check_count(n_points, "n_points")))


def _components(level: str, given: Components | None, grid: Array) -> Array:
    name, P = f"{level}_components", grid.size
    if given is None:
        given = paper_components(level, grid)
    phi = real_array(given(grid) if callable(given) else given, name)
    if phi.ndim == 3 and phi.shape[2] == P:
        phi = phi.reshape(len(phi), phi.shape[1] * P)
    if phi.ndim != 2 or phi.shape[1] % P or phi.shape[1] == 0:
        raise ValueError(
            f"{name} must have shape (R, M, {P}) or (R, M * {P}) for n_points={P}, "
            f"got shape {phi.shape}."
        )
    weights = quadrature_weights([grid] * (phi.shape[1] // P)) / phi.shape[1]
    norms = np.sqrt(phi**2 @ weights)
    if (norms == 0).any():
        raise ValueError(
            f"Component {np.argmin(norms) + 1} of {name} is zero at all {P} times. "
            "Use more points, or other components."
        )
    phi /= norms[:, None]
    overlap = np.abs((phi * weights) @ phi.T - np.eye(len(phi))).max(initial=0)
    if overlap > 0.05:
        notify(
            f"The {name} are not orthogonal (cosine {overlap:.2f}), so they are not the "
            "principal components of the simulated curves."
        )
    return phi


def _eigenvalues(level: str, given: ArrayLike | None, count: int) -> Array:
    name = f"{level}_eigenvalues"
    theta = 0.5 ** np.arange(count) if given is None else np.atleast_1d(real_array(given, name))
    if theta.shape != (count,) or (theta < 0).any():
        raise ValueError(
            f"{name} must be {count} numbers of at least 0, one for each component, got {given!r}."
        )
    return np.asarray(theta, dtype=float)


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
