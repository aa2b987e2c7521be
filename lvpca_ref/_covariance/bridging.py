"""A refinement for curves with gaps, which makes the moments less noisy."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array, Mask
from .._base.spikes import strong_directions
from .._mean.centred import Centred
from .noise import noise_for_weights, noise_of_residuals
from .rho_limit import pilot_moments

# A prediction varies less than the value that it predicts, which biases the moments. A value is not
# predicted where that loss, over all curves, could pass this share of the signal's variance there,
# or of the lowest level's.
_TOLERANCE = 0.05
# With this many curves the first moments are precise enough to predict from.
_MANY_CURVES = 5000


def bridge_gaps(centred: Centred) -> Centred:
    """Predict each curve across its gaps, as a control variate for the moments.

    With gaps, each entry of a covariance is an average over a different set of curves, which adds
    an error that is rough in time. The predicted curves are known in full, so their moments can be
    computed with and without the same gaps. The estimators subtract the difference. Curves without
    gaps, and sparse ones, are returned unchanged.

    Parameters
    ----------
    centred : Centred
        The residual curves, from `centre`.

    Returns
    -------
    Centred
        With the predicted residuals as its `guide`, which `unbiased_moments` and `fold_moments`
        then use.
    """
    if not centred.has_gaps or centred.sampling == "sparse":
        return centred
    # In units of the noise's standard deviation at each point.
    sd = np.sqrt(noise_for_weights(noise_of_residuals(centred), centred))
    present, n = centred.present, len(sd)
    r, seen = centred.flat(centred.zero_filled)[present] / sd, centred.flat(centred.seen)[present]
    missing_share = 1 - seen.mean(axis=0)
    # The first prediction rests on the noisy moments, and the second on the improved ones.
    for _ in range(2 if len(r) < _MANY_CURVES else 1):
        levels = [K / np.outer(sd, sd) for K in pilot_moments(centred).values()]
        total = np.sum(levels, axis=0)
        spectrum, V, _ = strong_directions(total, len(r), has_gaps=True)
        if not len(V):
            break
        phi = V * np.sqrt(spectrum - 1)[:, None]
        unexplained = max(1.0, (np.trace(total) - np.sum(phi**2)) / n)
        predictions, excess = _predict(r, seen, phi, unexplained)
        variance = np.minimum(np.diag(levels[-1]), np.sum(phi**2, axis=0))
        accurate = excess * missing_share <= _TOLERANCE * variance
        predicted = np.full(centred.rows.shape, np.nan)
        predicted[present] = np.where(seen | accurate, predictions * sd, np.nan)
        centred = replace(centred, guide=predicted.reshape(centred.residuals.shape))
    return centred


def _predict(r: Array, seen: Mask, phi: Array, noise: float) -> tuple[Array, Array]:
    """Each curve under the loadings `phi` (R, n), and the variance that its gaps add to that."""
    R, n = phi.shape
    squares = (phi[:, None] * phi).reshape(R * R, n)
    without_gaps = np.linalg.inv(phi @ phi.T / noise + np.eye(R)).ravel()
    predictions, excess = np.empty((2, *r.shape))
    for start in range(0, len(r), 2000):
        rows = slice(start, start + 2000)
        covariance = np.linalg.inv((seen[rows] @ squares.T).reshape(-1, R, R) / noise + np.eye(R))
        predictions[rows] = np.einsum("crs,cs->cr", covariance, r[rows] @ phi.T / noise) @ phi
        excess[rows] = (covariance.reshape(-1, R * R) - without_gaps) @ squares
    return predictions, excess
