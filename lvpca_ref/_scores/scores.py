"""Scores: the best linear unbiased predictor from whatever was observed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import real_array
from .._covariance.correlation import nearest_correlation

# Subjects are solved in batches whose arrays hold about this many numbers.
_BATCH = 4_000_000


@dataclass(frozen=True, eq=False)
class Scores:
    """Predicted scores and their standard errors, which take the fitted model as known.

    Attributes
    ----------
    subject, subject_errors : ndarrays of shape (N, Rz)
    replicate, replicate_errors : ndarrays of shape (N, J, Rw)
    """

    subject: Array
    replicate: Array
    subject_errors: Array
    replicate_errors: Array


def predict_scores(
    residuals: ArrayLike,
    subject_components: ArrayLike,
    subject_eigenvalues: ArrayLike,
    replicate_components: ArrayLike,
    replicate_eigenvalues: ArrayLike,
    rho: ArrayLike,
    noise_variance: float,
) -> Scores:
    """Predict the scores of both levels together.

    A replicate that a subject lacks is predicted from those that are correlated with it.

    Parameters
    ----------
    residuals : array of shape (N, J, n)
        Centred curves; NaN means missing.
    subject_components, replicate_components : arrays of shape (Rz, n) and (Rw, n)
        Either R may be 0.
    subject_eigenvalues, replicate_eigenvalues : arrays of shape (Rz,) and (Rw,)
        A negative one counts as 0.
    rho : array of shape (J, J)
        If it is not positive semidefinite, the nearest correlation matrix is used.
    noise_variance : float
        Positive.

    Returns
    -------
    Scores
    """
    y = real_array(residuals, "residuals", allow_nan=True)
    if y.ndim != 3:
        raise ValueError(f"residuals must have shape (N, J, n), got shape {y.shape}.")
    N, J, n = y.shape
    phi_z, sd_z = _level("subject", subject_components, subject_eigenvalues, n)
    phi_w, sd_w = _level("replicate", replicate_components, replicate_eigenvalues, n)
    rho = real_array(getattr(rho, "rho", rho), "rho")
    if rho.shape != (J, J) or not np.allclose(rho, rho.T) or not np.allclose(np.diag(rho), 1):
        raise ValueError(f"rho must be a symmetric {J} x {J} matrix with ones on its diagonal.")
    if not 0 < noise_variance < np.inf:
        raise ValueError(f"noise_variance must be positive, got {noise_variance!r}.")

    # The scores are L times white ones, for G = L L'. That needs no inverse of G or of rho.
    Rz, Rw = len(phi_z), len(phi_w)
    size = Rz + J * Rw
    spectrum, vectors = np.linalg.eigh(nearest_correlation(rho))
    L = np.zeros((size, size))
    L[:Rz, :Rz] = np.diag(sd_z)
    L[Rz:, Rz:] = np.kron(vectors * np.sqrt(spectrum.clip(0)), np.diag(sd_w))
    phi = np.concatenate([phi_z, phi_w]) / np.sqrt(noise_variance)
    # Row j lists the scores that replicate j depends on.
    columns = np.array(
        [[*range(Rz), *range(Rz + j * Rw, Rz + (j + 1) * Rw)] for j in range(J)], int
    )

    seen = ~np.isnan(y)
    y[~seen] = 0.0
    loads = y @ phi.T / np.sqrt(noise_variance)
    Zy = np.concatenate([loads[..., :Rz].sum(axis=1), loads[..., Rz:].reshape(N, J * Rw)], axis=1)
    scores, variances = np.zeros((2, N, size))
    step = max(N if seen.all() else _BATCH // max(size**2, n * len(phi), 1), 1)
    for start in range(0, N, step):
        batch = slice(start, start + step)
        patterns = seen[:1] if seen[batch].all() and seen[0].all() else seen[batch]
        ZZ = np.zeros((len(patterns), size, size))
        for j, used in enumerate(columns):
            ZZ[:, used[:, None], used] += (patterns[:, j, None, :] * phi) @ phi.T
        posterior = L @ np.linalg.solve(L.T @ ZZ @ L + np.eye(size), L.T[None])
        scores[batch] = (posterior @ Zy[batch, :, None])[..., 0]
        variances[batch] = np.diagonal(posterior, axis1=1, axis2=2)
    errors = np.sqrt(variances.clip(0))
    return Scores(
        subject=scores[:, :Rz],
        replicate=scores[:, Rz:].reshape(N, J, Rw),
        subject_errors=errors[:, :Rz],
        replicate_errors=errors[:, Rz:].reshape(N, J, Rw),
    )


def _level(name: str, components: ArrayLike, eigenvalues: ArrayLike, n: int) -> tuple[Array, Array]:
    """A level's components and the standard deviations of its scores."""
    phi = real_array(components, f"{name}_components")
    theta = real_array(eigenvalues, f"{name}_eigenvalues")
    if phi.size == 0:
        phi = phi.reshape(0, n)
    if theta.ndim != 1 or phi.shape != (theta.size, n):
        raise ValueError(
            f"{name}_components must have shape (R, {n}) and {name}_eigenvalues shape (R,), "
            f"got {phi.shape} and {theta.shape}."
        )
    return phi, np.sqrt(theta.clip(0))
