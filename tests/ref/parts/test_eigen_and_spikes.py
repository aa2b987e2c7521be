"""Leading eigenpairs, and the tests of eigenvalues against white noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.stats import ortho_group

from lvpca_ref._base import eigen
from lvpca_ref._base.eigen import leading_eigenpairs, row_space, top_eigenpair
from lvpca_ref._base.spikes import (
    count_spikes,
    missing_data_edge,
    noise_below_spikes,
    noise_edge,
)

Q = ortho_group.rvs(5, random_state=0)


def with_spectrum(values):
    return Q.T * values @ Q


def test_eigenpairs_come_largest_first_and_no_more_than_exist():
    S = with_spectrum([1, 5, -2, 3, 0])
    values, vectors = leading_eigenpairs(S, 9)
    assert_allclose(values, [5, 3, 1, 0, -2], atol=1e-12)
    assert_allclose(np.abs(vectors), np.abs(Q[[1, 3, 0, 4, 2]]))
    value, vector = top_eigenpair(S)
    assert (value, abs(vector @ Q[1])) == pytest.approx((5, 1))


@pytest.mark.parametrize(
    "S", [with_spectrum([1, 5, -2, 3, 0]), -7 * np.eye(5), -np.ones((5, 5)), np.zeros((5, 5))]
)
@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_deflation_gives_the_eigenpairs_of_the_orthogonal_complement(S, scale):
    V = ortho_group.rvs(5, random_state=1)[:2]
    B, S = null_space(V), scale * S
    values, vectors = leading_eigenpairs(S, 5, V)
    assert_allclose(values, np.linalg.eigvalsh(B.T @ S @ B)[::-1], atol=1e-9)
    assert_allclose(vectors @ V.T, 0, atol=1e-9)
    assert_allclose(vectors @ S @ vectors.T, np.diag(values), atol=1e-9)


def test_eigenvalues_that_lapack_loses_are_found_again(monkeypatch):
    monkeypatch.setattr(eigen, "eigh", lambda S, **options: (np.ones(1), np.ones((5, 1))))
    assert_allclose(leading_eigenpairs(with_spectrum([1, 5, -2, 3, 0]), 2)[0], [5, 3])


def test_the_row_space_leaves_out_singular_values_up_to_the_cut():
    rows = np.diag([2.0, 0.5, 0.0])[:, [0, 1, 2, 2]]
    assert_allclose(np.abs(row_space(rows)), np.eye(4)[:2])
    assert_allclose(np.abs(row_space(rows, 0.5)), np.eye(4)[:1])


@pytest.mark.parametrize(
    ("rows", "columns", "a", "b"),
    [(16.5, 4.5, 4, 2), (0, 1, 0.5**0.5, 0.5**0.5), (1, 0, *[0.5**0.5] * 2)],
)
def test_the_edge_is_the_99th_percentile_of_tracy_and_widom(rows, columns, a, b):
    centre, scale = (a + b) ** 2, (a + b) * np.cbrt((a + b) / (a * b))
    assert (noise_edge(rows, columns) - centre) / scale == pytest.approx(2.0234, abs=0.005)


def test_white_noise_passes_the_edge_about_once_in_a_hundred():
    X = np.random.default_rng(0).standard_normal((3000, 20, 6))
    assert 0.003 < np.mean(np.linalg.eigvalsh(X.mT @ X)[:, -1] > noise_edge(20, 6)) < 0.02


def test_with_missing_data_the_edge_is_as_far_above_the_noise_as_the_lowest_eigenvalue_below():
    assert missing_data_edge(with_spectrum([9, 4, 3, 2.5, 0.5]), 3.0) == pytest.approx(5.5)


@pytest.mark.parametrize("earlier", [0, 1, 2])
def test_a_spike_counts_from_the_edge_of_the_noise_that_remains(earlier):
    df, n = 30 - earlier, 10 - earlier
    share = noise_edge(df, n) / (df * n)  # Of the remaining trace.
    critical = share * (n - 1) / (1 - share)
    for factor, expected in ((0.999, earlier), (1.001, earlier + 1)):
        spectrum = np.array([*[1e6, 1e3][:earlier], factor * critical, *[1.0] * (n - 1)])
        assert count_spikes(spectrum, 30) == expected


def test_one_dimension_is_always_left_for_the_noise():
    spectrum = np.array([1e9, 1e6, 1e3, *[0] * 97])
    assert [count_spikes(spectrum, df) for df in (0.5, 1, 2, 3 - 1e-9)] == [0, 0, 1, 2]
    assert count_spikes(np.zeros(4), 10) == 0


def test_the_noise_is_the_residual_mean_square_of_the_low_rank_fit():
    scatter = with_spectrum([1e5, 1e3, 11, 10, 9])
    assert noise_below_spikes(scatter, 12) == pytest.approx(30 / (10 * 3))
    assert noise_below_spikes(scatter / 1e3, 12) == pytest.approx(1e-3)


def test_a_negative_eigenvalue_of_the_scatter_counts_as_zero():
    assert noise_below_spikes(with_spectrum([1, 1, 1, 1, -0.5]), 4) == pytest.approx(4 / 20)
