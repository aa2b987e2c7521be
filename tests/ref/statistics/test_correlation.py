"""The estimates of rho."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import LVPCAWarning, simulate
from lvpca_ref._covariance.correlation import nearest_correlation
from lvpca_ref._covariance.dissimilarity import summed_dissimilarity
from lvpca_ref.steps import centre, given_correlation, paper_correlation, projected_correlation

from .designs import designs, keep_a_handful, remove_at_random

GOLDEN = Path(__file__).parents[2] / "golden"
ESTIMATORS = [paper_correlation, projected_correlation]


def contrasts(t):
    return np.array([[np.sin(2 * np.pi * k * t)] * 3 for k in (1, 2)])


def test_the_papers_estimate_is_that_of_the_authors_package():
    known = json.loads((GOLDEN / "small_a.json").read_text())
    Y = np.loadtxt(GOLDEN / "small_a.csv", delimiter=",").reshape(known["shape"])
    assert_allclose(paper_correlation(centre(Y), known["delta"]).rho, known["rho"], atol=1e-10)


def test_the_papers_dissimilarity_is_its_literal_sum():
    centred = centre(simulate(6, 3, 10, random_state=0).Y)
    d = centred.residuals[:, 0] - centred.residuals[:, 2]
    f = d.T @ d / 6
    assert summed_dissimilarity(centred)[0, 2] == pytest.approx(f[~np.eye(30, dtype=bool)].mean())


@given(designs(gaps=(0.0, 0.3), J=(3, 4)))
def test_the_expected_dissimilarity_is_proportional_to_one_minus_rho(design):
    N, _, n = design.seen.shape
    if not design.seen.all(axis=2)[design.seen.any(axis=2)].all():
        # With gaps each pair weighs the entries of K_w in its own way.
        design.K_w = np.ones((n, n)) + np.diag(np.diag(design.K_w))
    scale = 2 * design.K_w[~np.eye(n, dtype=bool)].mean() * (N - design.replicate_means) / N
    assert_allclose(design.expectation(summed_dissimilarity), scale * (1 - design.rho), atol=1e-8)


@pytest.mark.filterwarnings("ignore:No value was observed")
@pytest.mark.parametrize(("absent", "gaps"), [(0, 0), (0.3, 0), (0.2, 0.3)])
@pytest.mark.parametrize("replicate_means", [True, False])
def test_the_projected_estimate_finds_rho(absent, gaps, replicate_means):
    data = simulate(3000, 5, 12, noise_variance=3.0, random_state=1)
    centred = centre(remove_at_random(data.Y, absent, gaps, 2), replicate_means)
    assert_allclose(projected_correlation(centred, 0.3).rho, data.rho, atol=0.07)


def test_the_projected_estimate_finds_rho_from_sparse_curves():
    data = simulate(3000, 5, 20, random_state=3)
    centred = centre(keep_a_handful(data.Y, 6, 4), sampling="sparse")
    assert_allclose(projected_correlation(centred, 0.3).rho, data.rho, atol=0.12)


@pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
def test_only_the_projected_estimate_copes_with_contrasts():
    data = simulate(400, 5, 30, replicate_components=contrasts, random_state=5)
    paper, ours = (np.abs(f(centre(data.Y), 0.3).rho - data.rho).max() for f in ESTIMATORS)
    assert ours < 0.15 and paper > 0.4


@pytest.mark.parametrize("seed", range(10))
def test_the_projected_estimate_is_a_correlation_matrix_even_from_few_subjects(seed):
    rho = projected_correlation(centre(simulate(4, 12, 20, random_state=seed).Y)).rho
    assert np.linalg.eigvalsh(rho)[0] >= 0
    assert_array_equal(rho, rho.T)
    assert_array_equal(np.diag(rho), 1)


def test_the_repair_gives_highams_published_example():
    repaired = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert_allclose(repaired[[0, 0, 1], [1, 2, 2]], [0.7607, 0.1573, 0.7607], atol=0.01)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_delta_sets_how_many_pairs_are_exactly_zero(estimator):
    centred = centre(simulate(100, 5, 20, random_state=6).Y)
    for delta, pairs in ((0.01, 1), (0.2, 2), (0.3, 3)):
        found = estimator(centred, delta)
        assert found.uncorrelated.sum() == np.sum(found.rho == 0) == 2 * pairs
        F = found.dissimilarity
        assert F[found.uncorrelated].min() > F[~found.uncorrelated].max()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_rho_ignores_units_and_follows_the_order_of_replicates(estimator):
    Y, order = remove_at_random(simulate(60, 4, 20, random_state=7).Y, 0.1, 0.05, 1), [2, 0, 3, 1]
    moved = estimator(centre(1e-9 * Y[::-1, order] + 1e-8), 0.3).rho
    assert_allclose(moved, estimator(centre(Y), 0.3).rho[np.ix_(order, order)], atol=1e-6)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_two_replicates_are_assumed_independent_and_the_user_is_told(estimator):
    with pytest.warns(LVPCAWarning, match="cannot be estimated: J = 2.*assumed independent"):
        found = estimator(centre(simulate(10, 2, 10, random_state=0).Y), 0.2)
    assert_array_equal(found.rho, np.eye(2))
    assert found.source == "assumed"


def test_replicates_that_differ_by_noise_alone_are_assumed_independent():
    Y = simulate(50, 4, 20, replicate_eigenvalues=[0, 0, 0], random_state=8).Y
    with pytest.warns(LVPCAWarning, match="no more than noise"):
        assert_array_equal(projected_correlation(centre(Y)).rho, np.eye(4))


def test_the_papers_estimate_gives_up_on_exact_contrasts():
    Y = simulate(20, 3, 30, replicate_components=contrasts, noise_variance=0, random_state=9).Y
    with pytest.warns(LVPCAWarning, match="contrasts"):
        assert_array_equal(paper_correlation(centre(Y)).rho, np.eye(3))


@pytest.mark.parametrize(
    ("rho", "cause"),
    [
        (np.eye(2), "shape"),
        ([[1, 0.5, 0], [0.2, 1, 0], [0, 0, 1]], "not symmetric"),
        (2 * np.eye(3), "diagonal"),
        ([[1, 1, 0], [1, 1, 1], [0, 1, 1]], "not positive semidefinite"),
        (np.full((3, 3), np.nan), "finite"),
        ("exchangeable", "'independent'"),
    ],
)
def test_a_rho_that_is_no_correlation_matrix_is_refused(rho, cause):
    with pytest.raises(ValueError, match=cause):
        given_correlation(rho, 3)


def test_asymmetry_from_rounding_is_accepted():
    rho = given_correlation([[1, 0.3 + 1e-9], [0.3, 1 - 1e-12]], 2).rho
    assert rho[0, 1] == rho[1, 0] == pytest.approx(0.3) and rho[1, 1] == 1


@pytest.mark.parametrize("delta", [0, 1, -0.1, np.nan, "0.2"])
def test_a_bad_delta_is_refused(delta):
    with pytest.raises(ValueError, match="delta"):
        projected_correlation(centre(simulate(5, 3, 10, random_state=0).Y), delta)
