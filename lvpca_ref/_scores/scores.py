"""The paper's scores: the best linear unbiased predictor under the kept components."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import real_array, unit_diagonal
from .._covariance.correlation import nearest_correlation
from .._data.curves import Curves
from .._data.design import Design, Grouping
from .._mean.residuals import Residuals
from .models import truncated_model


@dataclass(frozen=True, eq=False)
class Scores:
    """Predicted scores and their standard errors, which take the fitted model as known.

    Attributes
    ----------
    subject, subject_errors : ndarrays of shape (N, Rz)
        Those of the subject level.
    replicate, replicate_errors : ndarrays of shape (N, J, Rw)
        Those of the replicate level.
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
    """Predict the scores of both levels together, as the paper does.

    It takes these components for the whole signal, and misleads when much variance is left out.
    A replicate that a subject lacks is predicted from those that are correlated with it.

    Parameters
    ----------
    residuals : array of shape (N, J, n)
        Centred curves; NaN means missing.
    subject_components, replicate_components : arrays of shape (Rz, n) and (Rw, n)
        The components, as plain values. Either R may be 0.
    subject_eigenvalues, replicate_eigenvalues : arrays of shape (Rz,) and (Rw,)
        The variances of the scores. A negative one counts as 0.
    rho : array of shape (J, J)
        The correlation between replicates. If it is indefinite, the nearest valid one is used.
    noise_variance : float
        The variance of the white noise. It must be positive.

    Returns
    -------
    Scores
    """
    y = real_array(residuals, "residuals", allow_nan=True)
    if y.ndim != 3:
        raise ValueError(f"residuals must have shape (N, J, n), got shape {y.shape}.")
    N, J, n = y.shape
    levels = {
        "subject": _level("subject", subject_components, subject_eigenvalues, n),
        "replicate": _level("replicate", replicate_components, replicate_eigenvalues, n),
    }
    rho = nearest_correlation(unit_diagonal(getattr(rho, "rho", rho), J))
    if not 0 < noise_variance < np.inf:
        raise ValueError(f"noise_variance must be positive, got {noise_variance!r}.")

    design = Design.of_array(Curves(np.zeros((N, J, 1, 1))))
    design = replace(design, levels=(design.levels[0], Grouping("replicate", (), np.arange(N * J))))
    model = truncated_model(levels, np.full(n, noise_variance), rho)
    found = model.scores(model.project(Residuals(y)), design)
    (z, z_errors), (w, w_errors) = (found[name] for name in levels)
    shape = (N, J, w.shape[1])
    return Scores(z, w.reshape(shape), z_errors, w_errors.reshape(shape))


def _level(name: str, components: ArrayLike, eigenvalues: ArrayLike, n: int) -> tuple[Array, Array]:
    """A level's components and eigenvalues, checked."""
    phi = real_array(components, f"{name}_components")
    theta = real_array(eigenvalues, f"{name}_eigenvalues")
    if phi.size == 0:
        phi = phi.reshape(0, n)
    if theta.ndim != 1 or phi.shape != (theta.size, n):
        raise ValueError(
            f"{name}_components must have shape (R, {n}) and {name}_eigenvalues shape (R,), "
            f"got {phi.shape} and {theta.shape}."
        )
    return phi, theta
