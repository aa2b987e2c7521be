"""The estimators for curves that are mostly gaps, against closed forms, scipy and plain loops."""

import warnings
from itertools import combinations, permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from lvpca_ref import Curves, steps
from lvpca_ref._covariance import sparse_moments, sparse_noise
from lvpca_ref._covariance.sparse_noise import factor_noise, variogram_noise
from lvpca_ref._mean.kernel import Kernel, candidate_bandwidths, subject_folds

from .inputs import centred, equicorrelation, orthonormal, two_levels, white, with_gaps


def pairs_with(variogram, grid, copies=1):
    """Curves of two values each, whose half squared difference is `variogram` of their distance."""
    rows = np.full((len(grid) * (len(grid) - 1) // 2, len(grid)), np.nan)
    for row, (a, b) in zip(rows, combinations(range(len(grid)), 2), strict=True):
        row[[a, b]] = 1, 1 + np.sqrt(2 * variogram((grid[b] - grid[a]) / np.ptp(grid)))
    return np.tile(rows, (copies, 1))


@pytest.mark.parametrize("copies", [1, 400])
def test_the_nugget_of_a_quadratic_variogram_is_exact_on_any_grids(copies):
    times = [np.array([0, 1, 3, 4, 8, 9, 12.0]), np.array([10, 30, 40.0])]
    first, second = (pairs_with(lambda h: 0.3 + 5 * h**2, grid, copies) for grid in times)
    rows = np.full((len(first) + len(second), 10), np.nan)
    rows[: len(first), :7], rows[len(first) :, 7:] = first, second
    assert variogram_noise(rows, times) == approx(0.3)


def test_the_variogram_is_a_reweighted_fit_to_the_closest_pairs():
    grid = np.sort(np.random.default_rng(0).random(12))
    rows = with_gaps(4 * white(30, 1) * grid + 0.3 * white(30, 12, seed=1), 0.4)
    pairs = [
        (grid[b] - grid[a], (y[b] - y[a]) ** 2 / 2)
        for y in rows
        for a, b in combinations(range(12), 2)
    ]
    h, half = np.array([pair for pair in pairs if not np.isnan(pair[1])]).T
    close = h <= np.sort(h)[int(10 * np.sqrt(len(h)))]
    fitted = np.ones(close.sum())
    for _ in range(3):
        line = np.polyfit(h[close] ** 2, half[close], 1, w=1 / fitted)
        fitted = np.polyval(line, h[close] ** 2)
    assert variogram_noise(rows, [grid]) == approx(line[1], rel=1e-6)


def test_a_falling_variogram_gives_its_mean_and_a_poor_one_nothing():
    grid = np.arange(3.0)
    assert variogram_noise(pairs_with(lambda h: 1 - h / 2, grid), [grid]) == approx(2 / 3)
    assert variogram_noise(pairs_with(lambda h: h**2 - 0.1, grid), [grid]) is None
    assert variogram_noise(white(5, 2), [grid[:2]]) is None
    assert variogram_noise(np.ones((5, 3)), [grid]) == 0


@pytest.mark.parametrize(
    ("m", "n", "true_rank", "rank"),
    [
        (60, 10, 0, 0),
        (60, 10, 1, 1),
        (30, 12, 5, 5),
        (90, 4, 3, 3),
        (90, 20, 13, 12),
        (12, 9, 4, 3),
    ],
)
def test_whole_curves_get_the_noise_of_probabilistic_pca_corrected_for_the_loadings(
    m, n, true_rank, rank
):
    """The rank is at most 12, and its loadings take at most a third of the degrees of freedom."""
    sds = np.append(np.geomspace(400, 20, true_rank), np.full(n - true_rank, 3))
    rows = np.sqrt(m) * orthonormal(n, m).T * sds @ orthonormal(n, n, seed=2)
    # Tipping and Bishop (1999): the mean of the other eigenvalues.
    spectrum = np.linalg.eigvalsh(rows.T @ rows / m)[::-1]
    df, loadings = m * (n - rank), n * rank - rank * (rank - 1) / 2
    # EM stops a little short of the maximum, and is slowest with one dimension left.
    expected = spectrum[rank:].mean() * df / (df - loadings)
    assert factor_noise(rows) == approx(expected, rel=0.04 if rank == n - 1 else 0.01)


@pytest.mark.parametrize(("m", "penalty"), [(30, 4), (400, np.log(400))])
@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_factor_enters_if_it_gains_more_than_the_bic_penalty(m, penalty, factor):
    def gain(size):
        return m * (6 * np.log((size + 5) / 6) - np.log(size))

    sizes = np.geomspace(1, 100, 5000)
    size = sizes[np.argmax(gain(sizes) > factor * 6 * penalty)]
    rows = orthonormal(6, m).T * np.sqrt(m * np.array([size, 1, 1, 1, 1, 1])) @ orthonormal(6, 6)
    expected = (size + 5) / 6 if factor < 1 else 5 * m / (5 * m - 6)
    assert factor_noise(rows) == approx(expected, rel=0.01)


def test_em_reports_the_likelihood_and_the_residuals_of_the_values_that_were_seen():
    rows = with_gaps(white(40, 6) + 3 * white(40, 2, seed=1) @ white(2, 6, seed=2), 0.25)
    seen = ~np.isnan(rows)
    L, noise, deviance, residuals = sparse_noise._fit(
        np.nan_to_num(rows), 1.0 * seen, white(6, 2), 2
    )
    total = 0
    for y, has, found in zip(rows, seen, residuals, strict=True):
        covariance = L[has] @ L[has].T + noise * np.eye(has.sum())
        total += stats.multivariate_normal.logpdf(y[has], cov=covariance)
        assert_allclose(found[has], noise * np.linalg.solve(covariance, y[has]), atol=1e-9)
    assert deviance == approx(-2 * total - seen.sum() * np.log(2 * np.pi))
    assert not residuals[~seen].any()


class Unsmoothed:
    def surface(self, sums, counts):
        return sums / counts


def test_without_smoothing_the_moments_are_the_mean_products_solved_for_the_levels():
    data = centred(with_gaps(two_levels(25, 3, 4), 0.3), sampling="sparse")
    data.once("kernel", Unsmoothed)
    y, rho = data.residuals, 0.5 ** abs(np.subtract.outer(range(3), range(3)))
    products = y[:, :, None, :, None] * y[:, None, :, None, :]
    j, k = np.array(list(permutations(range(3), 2))).T
    same = np.nanmean(products[:, range(3), range(3)], axis=(0, 1))
    across = np.nanmean(products[:, j, k], axis=(0, 1))
    c = 1 - np.average(rho[j, k], weights=np.sum(~np.isnan(products[:, j, k]), axis=(0, 2, 3)))
    found = steps.smoothed_moments(data, rho)
    assert_allclose(
        [found.replicate, found.subject], [(same - across) / c, same - (same - across) / c]
    )
    assert found.c == approx(c) and found.smoothed


def test_the_bandwidth_predicts_the_products_of_held_out_subjects_best():
    data = centred(with_gaps(two_levels(20, 2, 10), 0.5), sampling="sparse")
    folds, times = subject_folds(data.rows, np.arange(40) // 2), data.curves.times

    def error(bandwidth):
        total = 0
        for rows in folds:
            training, held_out = (sparse_moments._raw_products(data, x) for x in (~rows, rows))
            for train, (sums, counts) in zip(training, held_out, strict=True):
                fit = Kernel(times, bandwidth).surface(*train)
                total += np.sum(counts * (fit - sums / np.maximum(counts, 1)) ** 2)
        return total

    best = Kernel(times, min(candidate_bandwidths(times), key=error))
    assert_allclose(sparse_moments._best_kernel(data).powers, best.powers)


@pytest.mark.parametrize(
    ("missing", "between"),
    [
        (slice(3, 6), None),
        (slice(3, 7), "2 and 7"),
        (slice(0, 5), "0 and 5"),
        (slice(16, 21), "15 and 20"),
    ],
)
def test_a_stretch_of_over_a_fifth_without_any_value_is_pointed_out(missing, between):
    values = white(8, 2, 1, 21)
    values[..., missing] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = steps.centre(Curves(values, times=[np.arange(21.0)]), sampling="sparse")
        data.once("kernel", lambda: Kernel(data.curves.times, 0.3))
        steps.smoothed_moments(data, equicorrelation(2, 0.1))
    notes = [str(x.message) for x in caught if "between the times" in str(x.message)]
    assert [f"times {between}." in note for note in notes] == [True] * bool(between)


def test_a_variate_needs_two_times_in_some_curve_unless_it_has_only_one():
    values = np.where(np.eye(2)[np.arange(12) % 2][:, None], white(12, 2, 2), np.nan)
    with pytest.raises(ValueError, match="at two times in one curve"):
        steps.smoothed_moments(centred(values, sampling="sparse"), np.eye(2))
    single = centred(white(12, 2, 2), 2, sampling="sparse")
    assert np.isfinite(steps.smoothed_moments(single, np.eye(2)).subject).all()
