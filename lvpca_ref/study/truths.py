"""Simulated data that are like real data in one way or another.

Each function takes a seed and returns a `Truth`. Further keywords go to `draw`, so
`long_spectrum(1000, "matern", correlation=0.3, N=60, J=6)` is a variant to develop on.
The studies report on the seeds below 1000.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import Legendre
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline
from scipy.linalg import toeplitz

from .._base.arrays import Array
from .._data.simulation import Simulation

EIGENVALUES = (1.0, 0.5, 0.25)


@dataclass(frozen=True, eq=False)
class Truth(Simulation):
    """A `Simulation` whose components are all the eigenfunctions of each level.

    Attributes
    ----------
    Y, times, rho, noise_variance, subject_components, replicate_components
        As in `Simulation`.
    subject_eigenvalues, replicate_eigenvalues, subject_scores, replicate_scores
        As in `Simulation`.
    levels, design
        As in `Simulation`.
    subject_curves, replicate_curves : ndarrays of shape (N, n) and (N, J, n)
        Each unit's own random curve.
    noise_variances : ndarray of shape (n,)
        At each point.
    complete : ndarray of shape (N, J, M, P)
        `Y` before any gaps were made.
    contaminated : (subject, replicate or None), optional
        The indices of the unit that does not follow the model.
    """

    subject_curves: Array
    replicate_curves: Array
    noise_variances: Array
    complete: Array
    contaminated: tuple[int, int | None] | None = None


def draw(
    seed: int,
    subject: Array,
    replicate: Array,
    M: int,
    *,
    N: int = 100,
    J: int = 4,
    rho: ArrayLike = (0.5, 0.3),
    noise_sd: ArrayLike = 1.0,
    autocorrelation: float = 0.0,
    replicate_sizes: ArrayLike = 1.0,
) -> Truth:
    """Gaussian curves of M variates, from the `(n, n)` covariance of each level.

    `rho` is a matrix, or the correlations of replicates 1, 2, ... apart. `noise_sd` broadcasts to
    `(M, P)`, and the noise is AR(1) in time. `replicate_sizes` multiply the J replicates' curves.
    """
    rng, P = np.random.default_rng(seed), len(subject) // M
    rho = np.asarray(rho, dtype=float)
    rho = rho if rho.ndim == 2 else toeplitz(np.r_[1, rho, np.zeros(J)][:J])
    sizes = np.broadcast_to(np.asarray(replicate_sizes, dtype=float), J)
    (theta_z, phi_z), (theta_w, phi_w) = _eigenfunctions(subject), _eigenfunctions(replicate)
    xi_z = rng.standard_normal((N, len(phi_z))) * np.sqrt(theta_z)
    xi_w = np.linalg.cholesky(rho) @ rng.standard_normal((N, J, len(phi_w))) * np.sqrt(theta_w)
    xi_w *= sizes[:, None]
    Z, W = xi_z @ phi_z, xi_w @ phi_w
    sd = np.broadcast_to(np.asarray(noise_sd, dtype=float), (M, P))
    in_time = np.linalg.cholesky(toeplitz(autocorrelation ** np.arange(P)))
    Y = (Z[:, None] + W).reshape(N, J, M, P) + sd * (rng.standard_normal((N, J, M, P)) @ in_time.T)
    return Truth(
        Y=Y,
        times=(np.linspace(0, 1, P),) * M,
        subject_components=phi_z,
        replicate_components=phi_w,
        subject_eigenvalues=theta_z,
        replicate_eigenvalues=theta_w * np.mean(sizes**2),
        subject_scores=xi_z,
        replicate_scores=xi_w,
        rho=rho,
        noise_variance=float(np.mean(sd**2)),
        subject_curves=Z,
        replicate_curves=W,
        noise_variances=(sd**2).ravel(),
        complete=Y.copy(),
    )


def _eigenfunctions(K: Array) -> tuple[Array, Array]:
    """The positive eigenvalues, and eigenfunctions of mean square 1 with exact zeros."""
    values, vectors = np.linalg.eigh(K / len(K))
    kept = np.flatnonzero(values > 1e-10 * values[-1])[::-1]
    phi = vectors.T[kept] * np.sqrt(len(K))
    phi[np.abs(phi) < 1e-9] = 0
    # The sign of a generic linear function, so that the data do not depend on LAPACK's signs.
    return values[kept], phi * np.sign(phi @ np.exp(np.linspace(0, 1, len(K))))[:, None]


def _covariance(shapes: Array, variances: ArrayLike, correlation: float = 0.0) -> Array:
    """Of a sum of the rows of `shapes`, at mean square 1, with equally correlated scores."""
    scaled = shapes * np.sqrt(np.asarray(variances) / np.mean(shapes**2, axis=1))[:, None]
    return scaled.T @ (correlation + (1 - correlation) * np.eye(len(shapes))) @ scaled


def bump(t: Array, centre: float, width: float) -> Array:
    return np.where(np.abs(t - centre) < width / 2, np.cos(np.pi * (t - centre) / width) ** 2, 0)


def local(
    seed: int,
    correlation: float = 0.0,
    *,
    P: int = 30,
    width: float = 0.35,
    variances: Sequence[float] = EIGENVALUES,
    **design: Any,
) -> Truth:
    """Three bumps a level, each in its own variate. With `correlation` the components mix them."""
    t, levels = np.linspace(0, 1, P), []
    for places in (((0, 0.25), (1, 0.5), (2, 0.75)), ((1, 0.25), (2, 0.4), (0, 0.7))):
        shapes = [np.kron(np.eye(3)[m], bump(t, centre, width)) for m, centre in places]
        levels.append(_covariance(np.array(shapes), variances, correlation))
    return draw(seed, levels[0], levels[1], 3, **design)


# Each takes the two times and a length scale.
KERNELS: dict[str, Callable[[Array, Array, float], Array]] = {
    "brownian": lambda s, t, length: np.minimum(s, t),
    "exponential": lambda s, t, length: np.exp(-np.abs(s - t) / length),
    "gaussian": lambda s, t, length: np.exp(-(((s - t) / length) ** 2) / 2),
    "matern": lambda s, t, length: (1 + (d := np.sqrt(3) * np.abs(s - t) / length)) * np.exp(-d),
}


def long_spectrum(
    seed: int,
    kernel: str = "brownian",
    replicate_kernel: str | None = None,
    *,
    correlation: float = 0.4,
    sizes: Sequence[float] = (1.0, 0.7, 0.45),
    replicate_variate_sizes: Sequence[float] | None = None,
    length: float = 0.25,
    P: int = 32,
    noise_sd: ArrayLike = 0.5,
    **design: Any,
) -> Truth:
    """Each level is (correlated variates of unequal `sizes`) ⊗ (a kernel), of mean variance 1.

    By default the replicate level has the same kernel, and the sizes in reverse order.
    """
    t, levels = np.arange(1, P + 1) / P, []
    lower = sizes[::-1] if replicate_variate_sizes is None else replicate_variate_sizes
    for name, sd in ((kernel, sizes), (replicate_kernel or kernel, lower)):
        variates = np.outer(sd, sd) * (correlation + (1 - correlation) * np.eye(len(sd)))
        K = np.kron(variates, KERNELS[name](t[:, None], t, length))
        levels.append(K / K.diagonal().mean())
    return draw(seed, levels[0], levels[1], len(sizes), noise_sd=noise_sd, **design)


def shared_shapes(
    seed: int, kernel: str = "matern", sizes: Sequence[float] = (1.0, 0.7, 0.45), **more: Any
) -> Truth:
    """The same long spectrum at both levels."""
    return long_spectrum(seed, kernel, sizes=sizes, replicate_variate_sizes=sizes, **more)


def rising_noise(
    seed: int, over: str = "time", low: float = 0.2, high: float = 2.0, P: int = 30, **more: Any
) -> Truth:
    """Local components, and a noise SD that rises over "time" or "variates"."""
    sd = {"time": np.linspace(low, high, P), "variates": np.geomspace(low, high, 3)[:, None]}
    return local(seed, P=P, noise_sd=sd[over], **more)


def unequal_replicates(
    seed: int, low: float = 0.6, high: float = 2.5, J: int = 4, **more: Any
) -> Truth:
    """Local components, and replicates whose sizes run from `low` to `high`."""
    return local(seed, J=J, replicate_sizes=np.geomspace(low, high, J), **more)


def pure_noise(seed: int, M: int = 3, P: int = 30, **design: Any) -> Truth:
    nothing = np.zeros((M * P, M * P))
    return draw(seed, nothing, nothing, M, **{"rho": (), **design})


def blink(seed: int, base: Callable[..., Truth] = local, height: float = 60, **more: Any) -> Truth:
    """One curve has a short, high bump in all its variates."""
    truth, rng = base(seed, **more), np.random.default_rng([seed, 2])
    i, j = map(int, rng.integers(truth.Y.shape[:2]))
    Y = truth.Y.copy()
    Y[i, j] += height * bump(truth.times[0], rng.uniform(0.1, 0.9), 0.2)
    return replace(truth, Y=Y, complete=Y.copy(), contaminated=(i, j))


def rescaled_subject(
    seed: int, base: Callable[..., Truth] = local, factor: float = 10, **more: Any
) -> Truth:
    """One subject was recorded on another scale."""
    truth = base(seed, **more)
    i, Y = int(np.random.default_rng([seed, 2]).integers(len(truth.Y))), truth.Y.copy()
    Y[i] *= factor
    return replace(truth, Y=Y, complete=Y.copy(), contaminated=(i, None))


def with_stretches(
    seed: int,
    base: Callable[..., Truth] = local,
    share: float = 0.5,
    lengths: tuple[float, float] = (0.2, 0.7),
    **more: Any,
) -> Truth:
    """A `share` of the curves lack one stretch of time, in all variates."""
    truth, rng = base(seed, **more), np.random.default_rng([seed, 1])
    shape, t = (*truth.Y.shape[:2], 1, 1), truth.times[0]
    length = rng.uniform(*lengths, shape)
    start = np.clip(rng.uniform(-length / 2, 1 - length / 2), 0, 1 - length)
    absent = (rng.random(shape) < share) & (t >= start) & (t <= start + length + 1e-12)
    return replace(truth, Y=np.where(absent, np.nan, truth.Y))


def di(seed: int, case: int = 1, P: int = 101, **design: Any) -> Truth:
    """Di, Crainiceanu, Caffo and Punjabi (2009): 200 subjects, two visits and one variate.

    The subject level has four Fourier functions. The visits have the next four in case 1, and
    Legendre polynomials, which are not orthogonal to the subject level's, in case 2.
    """
    t, variances = np.linspace(0, 1, P), 0.5 ** np.arange(4)
    waves = np.array([f(2 * np.pi * k * t) for k in (1, 2, 3, 4) for f in (np.sin, np.cos)])
    polynomials = np.array([Legendre.basis(k, domain=(0, 1))(t) for k in range(4)])
    visits = _covariance({1: waves[4:], 2: polynomials}[case], variances)
    design = {"N": 200, "J": 2, "rho": (), **design}
    return draw(seed, _covariance(waves[:4], variances), visits, 1, **design)


def chen_lei(seed: int, localized: bool = True, P: int = 100, **design: Any) -> Truth:
    """Chen and Lei (2015): one level and one variate, with eight Fourier functions.

    If `localized`, the first two are the third and the sixth cubic B-spline on eight interior
    knots, and all are made orthogonal in their order.
    """
    t = np.linspace(0, 1, P)
    shapes = np.array([f(2 * np.pi * k * t) for k in (1, 2, 3, 4) for f in (np.cos, np.sin)])
    if localized:
        knots = np.r_[0, 0, 0, np.linspace(0, 1, 10), 1, 1, 1]
        shapes[:2] = BSpline.design_matrix(t, knots, 3).toarray().T[[2, 5]]
    sd = np.array([4, 3, 2.5, 1.25, 1, 0.75, 0.5, 0.25])
    K = _covariance(np.linalg.qr(shapes.T)[0].T, sd**2)
    return draw(seed, K, 0 * K, 1, **{"J": 1, **design})


TRUTHS: dict[str, Callable[..., Truth]] = {
    "local": local,
    "correlated sources": partial(local, correlation=0.3),
    "Brownian": long_spectrum,
    "Matérn": partial(long_spectrum, kernel="matern"),
    "Gaussian and exponential": partial(
        long_spectrum, kernel="gaussian", replicate_kernel="exponential"
    ),
    "shared shapes": shared_shapes,
    "AR(0.7) noise": partial(local, autocorrelation=0.7),
    "noise rising over time": rising_noise,
    "noise unequal between variates": partial(rising_noise, over="variates"),
    "unequal replicates": unequal_replicates,
    "one blink": blink,
    "one subject on another scale": rescaled_subject,
    "pure noise": pure_noise,
    "local, with gaps": with_stretches,
    "Matérn, with gaps": partial(with_stretches, base=long_spectrum, kernel="matern"),
    "Di et al., case 1": di,
    "Di et al., case 2": partial(di, case=2),
    "Chen and Lei, localized": chen_lei,
    "Chen and Lei, not localized": partial(chen_lei, localized=False),
}
