"""The maps between points and bins, and what is computed through them, against dense algebra."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from lvpca_ref import Curves, estimate_covariances
from lvpca_ref._components.geometry import Geometry
from lvpca_ref._covariance.noise import FLOOR
from lvpca_ref._mean.centring import centre
from lvpca_ref._resolution import binned as binned_module
from lvpca_ref._resolution.binned import CompleteCurveMoments, bin_residuals
from lvpca_ref._resolution.bins import Resolution, bin_geometry, lift
from lvpca_ref._resolution.covariance import LiftedCovariance
from lvpca_ref._resolution.scores import predictor_in_span
from lvpca_ref._scores.models import FittedLevel, truncated_model

UNEVEN = 2 + np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 20))


def cell_edges(t):
    return np.array([1.5 * t[0] - t[1] / 2, *(t[1:] + t[:-1]) / 2, 1.5 * t[-1] - t[-2] / 2])


def averaging(t, starts):
    member = np.searchsorted(starts, np.arange(len(t)), "right") - 1
    A = np.eye(len(starts))[member].T * np.diff(cell_edges(t))
    return A / A.sum(axis=1, keepdims=True)


def test_even_bins_divide_the_duration_and_leave_short_variates_alone():
    grid = Resolution.even([np.arange(10.0), np.array([0.0, 0.1, 0.2, 9])], 4, False)
    assert grid.starts.tolist() == [0, 2, 5, 7, 10, 11, 12, 13]
    assert (grid.points, grid.data_points, grid.reduced) == ((4, 4), (10, 4), True)
    assert_allclose(grid.times[0], [0.5, 3, 5.5, 8])
    # The cells are 1, 1, 1, 2, 3 and 3 wide, and each goes where its middle is.
    assert Resolution.even([np.array([0.0, 1, 2, 3, 6, 9])], 2, False).starts.tolist() == [0, 4]


def test_the_description_gives_the_number_and_the_sizes_of_the_bins():
    times = [np.arange(10.0)]
    assert "4 bins of 2 to 3 points" in Resolution.even(times, 4, False).description
    assert "5 bins of 2 points" in Resolution.even(times, 5, False).description
    full = Resolution.full(times)
    assert "certified, on all 10 points" in full.description
    assert not (full.reduced or full.periodic)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("starts", [[0, 3, 4, 9, 11, 16], [0, 6, 13], [0, 9]])
def test_interpolation_is_the_piecewise_parabolic_method(starts, periodic):
    t, m, k = UNEVEN, len(starts), min(len(starts), 4)
    A, means = averaging(t, starts), np.random.default_rng(1).normal(size=m)
    edges, period = cell_edges(t)[[*starts, 20]], np.ptp(cell_edges(t))

    def at_edge(e):
        first = e - k // 2 if periodic else min(max(e - k // 2, 0), m - k)
        near = np.arange(first, first + k)
        rows = [A[b % m] @ np.vander(t + b // m * period - edges[e], k) for b in near]
        return np.linalg.solve(rows, means[near % m])[-1]

    expected = []
    for b in range(m):
        rows = [*np.vander(edges[b : b + 2], 3), A[b] @ np.vander(t, 3)]
        parabola = np.linalg.solve(rows, [at_edge(b), at_edge(b + 1), means[b]])
        expected.extend(np.polyval(parabola, t[A[b] > 0]))
    grid = Resolution((t,), np.array(starts), periodic)
    assert_allclose(grid._average.toarray(), A)
    assert_allclose(grid._interpolation @ means, expected)


def test_a_variate_that_keeps_its_points_is_not_interpolated():
    grid = Resolution((np.array([1.0]), np.arange(4.0)), np.array([0, 1, 3]))
    assert_allclose(grid._interpolation @ np.array([7, 0.5, 2.5]), [7, 0, 1, 2, 3])


def test_the_objective_on_bins_is_that_on_points_times_their_ratio():
    t = np.arange(120.0) / 7
    grid, weights = Resolution.even([t, t], 60, True), np.tile([1.0, 3], 120)
    on_points = Geometry([t, t], None, [1, 2], weights, periodic=True)
    on_bins = bin_geometry(grid, [1, 2], weights)

    def terms(geometry, times):
        v = np.tile(2 + np.sin(2 * np.pi * times * 7 / 120), 2)
        v /= np.linalg.norm(v)
        H = np.outer(v, v)
        penalties = [geometry.penalty(*strengths).value(H) for strengths in ((1, 0), (0, 1))]
        return np.array([v @ geometry.roughness @ v, *penalties])

    assert_allclose(terms(on_bins, grid.times[0]), terms(on_points, t) / 2, rtol=2e-3)
    assert (on_bins.n, on_bins.data_points) == (120, 240)


def test_variates_of_one_and_two_bins_set_the_time_step_as_in_the_roughness():
    grid = Resolution.even([np.array([0.0]), np.arange(2.0), np.arange(12.0)], 4, False)
    # The mean cells are 1 and 7 / 3 long; f has the second difference 1 over steps of 3.
    f = np.array([0, 0, 0, 1, 0, 0, 0])
    assert f @ bin_geometry(grid).plain_roughness @ f == pytest.approx((7 / 15) ** 2 / 27)


def test_lifted_vectors_are_the_interpolants_made_orthonormal_within_their_supports():
    grid = Resolution((UNEVEN,), np.array([0, 3, 4, 9, 11, 16]))
    vectors = np.array([[-1, -4, -2, 0, 0, 0], [0, 1, -2, 5, 1, 0.0]])
    w, E = np.diff(cell_edges(UNEVEN)), grid._interpolation.toarray()
    first, second = np.sqrt(w) * ((vectors / np.sqrt(np.add.reduceat(w, grid.starts))) @ E.T)
    first[9:], second[:3], second[16:] = 0, 0, 0
    overlap = first * (second != 0)
    second -= overlap * (overlap @ second) / (overlap @ overlap)
    expected = [-first / np.linalg.norm(first), second / np.linalg.norm(second)]
    assert_allclose(lift(grid, vectors), expected)


def centred_with_noise(Y, noise, times=None, **options):
    centred = centre(Curves(Y, times=times), **options)
    centred.once("noise", lambda: noise)
    return centred


@pytest.mark.parametrize("t", [np.arange(20.0), UNEVEN])
def test_binning_averages_the_residuals_the_means_and_the_noise(t, monkeypatch):
    monkeypatch.setattr(binned_module, "_VALUES_PER_CHUNK", 1)
    Y, starts = np.random.default_rng(2).normal(size=(5, 2, 1, 20)), np.array([0, 3, 4, 11])
    Y[1, 1] = np.nan
    centred, A = centred_with_noise(Y, np.arange(20.0), t), averaging(t, starts)
    binned = bin_residuals(centred, Resolution((t,), starts))
    assert_allclose(binned.residuals, centred.residuals @ A.T)
    assert_allclose(binned.mean, A @ centred.mean)
    assert_allclose(binned.replicate_effects, centred.replicate_effects @ A.T)
    noise = np.diag([FLOOR * centred.variance, *range(1, 20)])
    assert_allclose(binned.once("noise", None), np.diag(A @ noise @ A.T), rtol=1e-13)


def test_a_bin_with_under_a_quarter_of_the_usual_values_is_missing_unless_the_curve_has_no_other():
    Y, t = np.random.default_rng(3).normal(size=(8, 1, 1, 32)), np.arange(32.0)
    # Where a curve has values, it has 12 on average in the first bin, and 85 / 7 in the second.
    counts = np.array([*[[16, 16]] * 4, [5, 3], [3, 16], [0, 0], [0, 2]])
    Y[(np.arange(16) >= counts[..., None]).reshape(Y.shape)] = np.nan
    with pytest.warns(match="No value was observed"):
        centred = centred_with_noise(Y, np.ones(32), t)
    binned = bin_residuals(centred, Resolution.even([t], 2, False))
    kept = np.array([*[[1, 1]] * 4, [1, 0], [1, 1], [0, 0], [0, 1]], dtype=bool)
    assert_array_equal(binned.seen[:, 0], kept)
    sums = centred.zero_filled.reshape(8, 2, 16).sum(axis=2)
    assert_allclose(binned.rows[kept], sums[kept] / counts[kept])
    assert_allclose(binned.once("noise", None), np.mean(1 / counts.clip(1), axis=0, where=kept))


@pytest.mark.parametrize(
    ("N", "gaps", "ignored"), [(199, True, False), (200, True, True), (200, False, False)]
)
def test_with_gaps_effects_that_take_half_a_percent_of_the_units_are_ignored(N, gaps, ignored):
    Y, t = np.random.default_rng(4).normal(size=(N, 2, 1, 4)), np.arange(4.0)
    Y[0, 0, 0, : 2 * gaps] = np.nan
    binned = bin_residuals(centred_with_noise(Y, np.ones(4), t), Resolution.even([t], 2, False))
    assert (binned.once("anova", lambda: None) is not None) == ignored


def test_complete_curves_give_the_moments_of_any_linear_map_and_of_each_point():
    rng, rho = np.random.default_rng(5), 0.7 * np.eye(3) + 0.3
    Y, V = rng.normal(size=(6, 3, 1, 4)), rng.normal(size=(2, 4))
    K, centred = estimate_covariances(Y, rho).levels, centre(Y)
    complete, nuggets = CompleteCurveMoments(centred, rho), {"subject": -1, "replicate": 3}
    moments, signal = complete.moments(centred.rows @ V.T), complete.signal(centred, nuggets)
    for name, matrix in K.items():
        assert_allclose(moments[name], V @ matrix @ V.T)
        assert_allclose(signal[name], np.diag(matrix) - nuggets[name])


def test_the_variance_at_a_point_with_gaps_is_unbiased():
    rng = np.random.default_rng(6)
    Y = 2 * rng.normal(size=(4000, 1, 1, 2)) + 1.5 * rng.normal(size=(4000, 4, 1, 2))
    Y[rng.random((4000, 4)) < 0.4, 0, 1] = np.nan
    centred = centre(Y)
    signal = CompleteCurveMoments(centred, np.eye(4)).signal(
        centred, {"subject": 0, "replicate": 1}
    )
    assert_allclose(signal["subject"], 4, rtol=0.07)
    assert_allclose(signal["replicate"], 1.25, rtol=0.1)


def lifted_covariance(t):
    rng, grid = np.random.default_rng(7), Resolution.even([t], 5, False)
    root, nugget, own = rng.normal(size=(5, 5)), rng.random(5), rng.random(len(t))
    K, E = LiftedCovariance.of(grid, root @ root.T, nugget, own), grid._interpolation.toarray()
    return K, E @ (root @ root.T - np.diag(nugget)) @ E.T + np.diag(own)


@pytest.mark.parametrize("n", [20, 300])
def test_the_factors_act_as_the_matrix_that_they_stand_for(n):
    rng, (K, dense) = np.random.default_rng(8), lifted_covariance(np.arange(float(n)))
    assert_allclose(K.toarray(), dense)
    V, moments = np.linalg.qr(rng.normal(size=(n, 2)))[0].T, np.array([[3.0, 1], [1, 2]])
    diagonal, rows = rng.random(n), rng.normal(size=(3, n))
    np.fill_diagonal(dense, diagonal)
    dense += V.T @ (moments - V @ dense @ V.T) @ V
    K = K.matching(diagonal, V, moments)
    assert_allclose(K.toarray(), dense)
    assert_allclose(K.diagonal(), np.diag(dense))
    assert_allclose(rows @ K, rows @ dense)
    for given in (rows, sparse.csr_array(rows)):
        assert_allclose(K.of_rows(given), rows @ dense @ rows.T)


def test_the_diagonal_is_right_across_chunks_of_points():
    K, dense = lifted_covariance(np.arange(2005.0))
    assert_allclose(K.diagonal(), np.diag(dense))


def test_the_span_keeps_what_a_predictor_needs_to_know():
    rng, (K, dense) = np.random.default_rng(9), lifted_covariance(UNEVEN)
    phi, noise, w = rng.normal(size=(2, 20)), rng.uniform(0.5, 4, 20), K.grid._weights
    given = {}

    def build(levels, white, weights):
        given.update(level=levels["subject"], weights=weights, white=white)
        predictor = truncated_model(
            {"subject": (levels["subject"].components, np.ones(2))}, white, 1
        )
        return replace(predictor, basis=np.eye(len(white)), noise_sd=np.sqrt(white) * 2)

    levels = {"subject": FittedLevel(phi, np.ones(2), K, 1, 9, 0, {}, 1)}
    predictor = predictor_in_span(K.grid, levels, noise, build)
    # `B` takes a curve to its coordinates: 5 for the bins, and 2 for each component.
    B, small = predictor.basis / np.sqrt(noise), given["level"]
    assert_allclose(predictor.noise_sd, 2 * np.sqrt(noise))
    assert_allclose(B * noise @ B.T, np.diag(given["white"]), atol=1e-9)
    assert_allclose(small.covariance, B @ dense @ B.T, atol=1e-9)
    assert_allclose(small.components, phi @ B.T)
    assert_allclose(small.components * given["weights"] / 9 @ B, phi * w / 20, atol=1e-9)
    interpolants = K.grid._interpolation.toarray()
    assert_allclose(noise[:, None] * B.T @ B @ interpolants, interpolants, atol=1e-9)


def test_each_of_three_levels_has_its_own_variance_at_each_point():
    table = pd.DataFrame({"a": np.arange(24) // 6, "b": np.arange(24) // 2})
    curves = Curves.from_rows(np.random.default_rng(10).normal(size=(24, 1, 3)), table)
    centred, K = centre(curves, levels="a/b"), estimate_covariances(curves, levels="a/b").levels
    signal = CompleteCurveMoments(centred, np.eye(1)).signal(centred, dict.fromkeys(K, 0))
    assert_allclose([signal[name] for name in K], [np.diag(matrix) for matrix in K.values()])
