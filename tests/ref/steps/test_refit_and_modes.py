"""The refit on a support and Mallows' Cp, with every smoother written out as a matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import null_space

from lvpca_ref import steps
from lvpca_ref._components.modes import Modes
from lvpca_ref._components.refit import Regression

from .inputs import bump, level, mask, positive

n = 24
SHAPES = np.array([bump(n, 14, 20), bump(n, 1, 9), bump(n, 7, 13), bump(n, 16, 24)])
K = SHAPES.T * [300, 100, 60, 30] @ SHAPES + np.eye(n) + positive(n)
SUPPORT = mask("##########.. ..###.......")


def regression_of(data, deflate=None):
    deflate = np.zeros((0, data.geometry.n)) if deflate is None else deflate
    return Regression(data, data.covariance, deflate, Modes(data.geometry.roughness))


@pytest.fixture(scope="module")
def regression():
    return regression_of(level(K, [12, 12]), np.linalg.eigh(K)[1].T[-1:])


def smoother(regression, support, gamma, metric):
    B = null_space(np.vstack([regression.deflate, np.eye(n)[~support]]))
    D = regression.data.geometry.roughness.toarray() * gamma / regression.variance
    return B @ np.linalg.solve(B.T @ (metric + D) @ B, B.T @ metric)


def inflation(regression, amounts):
    spread = regression.scale * regression.data.n_curves * regression.error.variances
    return min(1 + np.sum(amounts**2 / spread), 2)


@pytest.mark.parametrize(("second", "gap"), [(40, 0.6), (95, 0.1)])
def test_the_ridge_is_the_noise_over_the_first_order_variance_of_a_rotation(second, gap):
    found = regression_of(level([100, second, *[2] * 10]))
    assert found.variance == approx(100) and found.scale == approx(1 / (100 * 98))
    assert_allclose(found.ridge, [2 / (second / gap**2)])


@pytest.mark.parametrize("support", [SUPPORT, np.ones(n, dtype=bool)], ids=["local", "dense"])
def test_the_risk_is_mallows_cp_of_the_generalized_least_squares_fit(regression, support):
    error, b, gammas = regression.error, regression.target, np.array([0.0, 30, 900, 1e5])
    R, ridge = error.directions, np.diag(regression.ridge)
    assert len(R) == 2
    metric = np.linalg.inv(np.eye(n) + R.T @ np.linalg.inv(ridge) @ R)
    expected = []
    for gamma in gammas:
        plain, hat = (smoother(regression, support, gamma, M) for M in (np.eye(n), metric))
        residuals = b - hat @ b
        amounts = np.linalg.solve(np.eye(2) + ridge, R @ residuals)
        # The noise itself is coloured; the effect of the constraints on its df is taken as white.
        free = np.zeros((n, n))
        D = regression.data.geometry.roughness.toarray()[support][:, support]
        free[np.ix_(support, support)] = np.linalg.inv(
            np.eye(len(D)) + gamma / regression.variance * D
        )
        df = np.trace(free @ error.residual) + error.noise * np.trace(hat - plain)
        squares = residuals @ metric @ residuals / inflation(regression, amounts)
        expected.append(squares + 2 * regression.scale * df)
    found = regression.refit(support, gammas, remove=False)
    assert_allclose(found.risks, expected)
    assert found.gamma == gammas[np.argmin(expected)]
    fit = smoother(regression, support, found.gamma, np.eye(n)) @ b
    assert_allclose(found.vector, fit / np.linalg.norm(fit), atol=1e-10)
    assert found.cleaned(K) is K


def test_cleaning_removes_just_the_covariances_with_the_removed_directions(regression):
    found = regression.refit(SUPPORT, np.array([30.0]), remove=True)
    basis = np.vstack([found.vector, found.removed])
    assert len(basis) == 3
    assert_allclose(basis @ basis.T, np.eye(3), atol=1e-10)
    basis = np.vstack([basis, null_space(basis).T])
    expected = basis @ K @ basis.T
    expected[0, 1:3] = expected[1:3, 0] = 0
    assert_allclose(basis @ found.cleaned(K) @ basis.T, expected, atol=1e-9)


@pytest.mark.parametrize(("outside", "removed"), [(0.049, 0), (0.051, 1)])
def test_a_direction_is_removed_if_a_twentieth_of_it_is_off_the_support(outside, removed):
    v, u = np.eye(8)[0], np.pad([0, np.sqrt(1 - outside), np.sqrt(outside)], (0, 5))
    found = regression_of(level(100 * np.outer(v, v) + 50 * np.outer(u, u) + np.eye(8)))
    assert len(found.refit(mask("##.#####"), np.zeros(1), remove=True).removed) == removed


@pytest.mark.parametrize("size", [1, 1e4], ids=["small amounts", "capped"])
def test_the_nuisance_amounts_are_a_ridge_regression_off_the_support(size):
    regression = regression_of(level(K, [12, 12]), np.linalg.eigh(K)[1].T[-1:])
    regression.scale /= size
    R, b = regression.error.directions, regression.target
    design = np.vstack([R.T[~SUPPORT], np.diag(np.sqrt(regression.ridge))])
    amounts = np.linalg.lstsq(design, np.append(b[~SUPPORT], [0, 0]))[0]
    values, factor = regression.without_nuisance(SUPPORT)
    assert_allclose(values, b - amounts @ R)
    assert factor == approx(inflation(regression, amounts) + amounts @ amounts)
    assert (inflation(regression, amounts) == 2) == (size > 1)


def test_smoothing_is_penalized_least_squares(regression):
    D = regression.data.geometry.roughness.toarray()
    expected = np.linalg.solve(np.eye(n) + 500 / regression.variance * D, SHAPES.T).T
    assert_allclose(regression.smooth(SHAPES, 500), expected, atol=1e-12)


def test_the_gammas_run_from_zero_in_quarter_decades_to_a_straight_line():
    gammas = regression_of(level([7, *[1] * 25], [20, 6])).gamma_grid()
    # A row of D adds up to 16 in magnitude, and 20 points need about 20^4 / 16 times that.
    assert_allclose(gammas, np.append(0, 7 / 16 * np.geomspace(0.1, 10**3.75, 20)))
    assert regression_of(level([7, 1, 1, 1], [2, 2])).gamma_grid().tolist() == [0]


def test_the_gammas_end_where_rounding_would_spoil_the_certificate():
    geometry = steps.Geometry([np.arange(40.0)], np.diag([2e6, *[0] * 25, *[1] * 14]))
    gammas = regression_of(level([7, *[1] * 39], geometry=geometry)).gamma_grid()
    assert gammas[-1] == approx(7 * 10**1.5)  # The next, times 2e6, would pass 1e8 variances.


def test_the_modes_diagonalize_the_roughness_on_any_support_however_many_were_asked_for():
    roughness = steps.roughness_matrix([np.arange(12.0)] * 2)
    modes, rng = Modes(roughness), np.random.default_rng(0)
    for support in [SUPPORT, *(rng.random((12, n)) < 0.7), SUPPORT]:
        basis, D = modes.on(support), roughness.toarray()[support][:, support]
        U = basis.analyse(np.eye(len(D)))
        assert_allclose(U * basis.roughness @ U.T, D, atol=1e-10)
        assert_allclose(basis.synthesize(U), np.eye(len(D)), atol=1e-10)
        assert_allclose(basis.variances(positive(len(D))), np.diag(U.T @ positive(len(D)) @ U))
    assert len(modes._known) == 12
