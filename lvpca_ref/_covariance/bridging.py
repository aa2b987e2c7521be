"""A refinement for curves with gaps, which makes the moments less noisy."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array, Mask
from .._base.eigen import leading_eigenpairs
from .._base.spikes import mirrored_edge, noise_edge
from .._mean.centring import Centred
from .moments import unbiased_moments
from .noise import FLOOR, noise_of_residuals

_MOST_DIRECTIONS = 30
# A prediction lacks the variance that its gap leaves unknown. Gaps stay open where that, over all
# curves, could pass this share of the variance within subjects: it limits the bridge's bias.
_TOLERANCE = 0.05


def bridge_gaps(centred: Centred) -> Centred:
    """Predict each curve across its gaps, as a control variate for the moments.

    With gaps, each entry of a covariance is an average over other curves, and the entries
    disagree by more than the noise. The same happens to a prediction of the curves when the same
    gaps are cut into it, and there the damage is known, so the estimators can subtract it.
    Curves without gaps, and sparse ones, come back as they are.

    Parameters
    ----------
    centred : Centred

    Returns
    -------
    Centred
        With a `guide`, which `unbiased_moments` and `fold_moments` then use.
    """
    if not centred.has_gaps or centred.sampling == "sparse":
        return centred
    _, J, n = centred.residuals.shape
    noise = max(noise_of_residuals(centred), FLOOR * centred.variance)
    present = centred.seen.any(axis=2)
    r, seen = centred.zero_filled[present], centred.seen[present]
    missing_share = 1 - seen.mean(axis=0)
    # The first prediction rests on the noisy moments, and the second on the improved ones.
    for _ in range(2):
        pilot = unbiased_moments(centred, np.eye(J))
        within = pilot.subject if pilot.replicate is None else pilot.replicate
        total = pilot.subject if pilot.replicate is None else pilot.subject + within
        spectrum, V = leading_eigenpairs(total, _MOST_DIRECTIONS)
        edge = max(noise * noise_edge(len(r), n) / len(r), mirrored_edge(total, noise))
        strong = spectrum > edge
        if not strong.any():
            break
        phi = V[strong] * np.sqrt(spectrum[strong] - noise)[:, None]
        unexplained = max(noise, (np.trace(total) - np.sum(phi**2)) / n)

        predictions = np.empty_like(r)
        without_gaps = np.sum(_gain(phi, np.ones(n, dtype=bool), unexplained) * phi, axis=0)
        for row, (values, has) in enumerate(zip(r, seen, strict=True)):
            gain = _gain(phi, has, unexplained)
            excess = np.sum(gain * phi, axis=0) - without_gaps
            sure = excess * missing_share <= _TOLERANCE * np.diag(within)
            predictions[row] = np.where(has | sure, (phi @ values / unexplained) @ gain, np.nan)
        guide = np.full(centred.residuals.shape, np.nan)
        guide[present] = predictions
        centred = replace(centred, guide=guide)
    return centred


def _gain(phi: Array, has: Mask, noise: float) -> Array:
    """The posterior covariance of a curve's white scores, times the loadings `phi` (R, n)."""
    return np.linalg.inv(phi[:, has] @ phi[:, has].T / noise + np.eye(len(phi))) @ phi
