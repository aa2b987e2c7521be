"""A fit on bins, against the moments of all the points."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import Curves, estimate_covariances
from lvpca_ref._components.extraction import Decomposition
from lvpca_ref._covariance.noise import FLOOR
from lvpca_ref._model.covariances import Estimates
from lvpca_ref._model.long_curves import BinnedFit
from lvpca_ref._resolution.binned import bin_residuals
from lvpca_ref._resolution.bins import Resolution
from lvpca_ref.steps import Correlation, centre, quadrature_weights, unbiased_moments

TIMES = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 12))
GRID, WEIGHTS = Resolution.even([TIMES], 4, False), quadrature_weights([TIMES])
RHO, FACTORS = np.array([[1, 0.2], [0.2, 1]]), {"subject": -0.25, "replicate": 1.25}
NOISE = np.linspace(0.05, 0.3, 12)


def binned_fit(gaps=False, noise=NOISE):
    rng = np.random.default_rng(1)
    Y = 2 * rng.normal(size=(9, 1, 1, 1)) + rng.normal(size=(9, 2, 1, 1)) * np.sin(TIMES)
    Y += rng.normal(size=Y.shape) / 2
    Y[0, 0, 0, : 4 * gaps] = np.nan
    centred = centre(Curves(Y, times=TIMES))
    centred.once("noise", lambda: noise)
    binned = bin_residuals(centred, GRID)
    return BinnedFit(
        centred, GRID, Estimates.of(binned, Correlation(RHO), lambda x: x, unbiased_moments)
    )


def on_bins(fit, name):
    """The level's signal on the bins, in the coordinates in which components are unit vectors."""
    K = fit.estimates.covariances.levels[name]
    root = np.sqrt(GRID._widths / 3)
    return K * np.outer(root, root), FACTORS[name] * fit.estimates.noise * root**2


def decomposition(fit, name, total):
    K, nugget = on_bins(fit, name)
    v = np.linalg.eigh(K)[1][:, -1]
    fve = np.array([(v @ K @ v - v**2 @ nugget) / total])
    return Decomposition(v[None], variances=[v @ K @ v], fve=fve, total=total)


def test_without_gaps_the_variances_are_those_of_all_points():
    fit = binned_fit()
    full = estimate_covariances(fit.centred.curves, RHO).levels
    points = fit.on_full_grid({name: decomposition(fit, name, 100) for name in FACTORS})
    for name, factor in FACTORS.items():
        signal, (K, nugget) = np.diag(full[name]) - factor * NOISE, on_bins(fit, name)
        assert_allclose(points.signal[name], signal)
        assert fit.detail[name] == pytest.approx(signal @ WEIGHTS / 3 - np.trace(K) + nugget.sum())
        part = points.found[name]
        f = part.vectors[0] * np.sqrt(WEIGHTS)
        assert (part.variances[0], part.total) == pytest.approx((f @ full[name] @ f, 300))
        assert part.fve[0] * 300 == pytest.approx(part.variances[0] - factor * f**2 @ NOISE)
        # Off the components, the diagonal is that of all points too.
        lifted = points.covariances[name]
        assert_allclose(
            replace(lifted, correction=0 * lifted.correction).diagonal(), np.diag(full[name])
        )


def test_with_gaps_the_moments_on_the_bins_are_interpolated():
    fit, E = binned_fit(gaps=True), GRID._interpolation.toarray()
    points = fit.on_full_grid({name: decomposition(fit, name, 100) for name in FACTORS})
    for name, factor in FACTORS.items():
        K = fit.estimates.covariances.levels[name] - factor * np.diag(fit.estimates.noise)
        assert_allclose(points.covariances[name].toarray(), E @ K @ E.T + factor * np.diag(NOISE))
        assert_allclose(points.signal[name], binned_fit().signal[name], atol=0.6)


@pytest.mark.parametrize("fve", [1, 1.5])
def test_lifting_does_not_take_the_explained_fraction_above_one_unless_it_was(fve):
    fit = binned_fit()
    part = replace(decomposition(fit, "replicate", 1), fve=np.array([fve]), total=1e-3)
    part.variances[0] -= 30  # So that the points show more variance than the bins.
    lifted = fit.on_full_grid({"replicate": part}).found["replicate"]
    assert 1 - 1e-9 < lifted.fve[0] <= 1 if fve == 1 else lifted.total == pytest.approx(3e-3)
    part.variances[0] += 100
    assert fit.on_full_grid({"replicate": part}).found["replicate"].fve == 0


@pytest.mark.parametrize("noise", [NOISE, NOISE + 100])
def test_a_level_without_components_has_its_variance_beyond_the_noise_or_zero(noise):
    fit = binned_fit(noise=noise)
    part = fit.on_full_grid({"replicate": Decomposition(np.zeros((0, 4)))}).found["replicate"]
    variance = np.diag(estimate_covariances(fit.centred.curves, RHO).replicate) - 1.25 * noise
    assert part.total == pytest.approx(max(variance @ WEIGHTS, 0)) and part.vectors.shape == (0, 12)


def test_the_noise_has_a_floor():
    fit = binned_fit(noise=0 * NOISE)
    assert_allclose(fit.noise, FLOOR * np.mean(fit.centred.rows**2))
