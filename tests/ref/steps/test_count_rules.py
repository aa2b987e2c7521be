"""Each rule for the number of components, just below and just above its limit."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from lvpca_ref import steps
from lvpca_ref._components.count import _Spectrum, count_reproducible

from .inputs import ABOVE, BELOW, level, orthonormal, tracy_widom_limit, white

n = 20


def spiked(signal, nugget=0.0, below=None, **fields):
    """A level with these eigenvalues beyond its nugget, and white variation from lower levels."""
    K = np.pad(np.array(signal, dtype=float), (0, n - len(signal))) + nugget
    return level(K, nugget=nugget, interference=below and below * np.eye(n), **fields)


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
@pytest.mark.parametrize(("nugget", "below"), [(2.0, None), (-1.0, 3.0)])
def test_a_variance_must_pass_johnstones_limit_after_a_fifth_of_the_nugget(factor, nugget, below):
    least = 2 * (tracy_widom_limit(400, n) / 400 - 1) + abs(nugget) / 5
    reason = _Spectrum(spiked([factor * least], nugget, below, n_curves=400)).why_not(0, 2)
    chance = "noise and the lower levels give" if below else "noise gives"
    assert (reason == f"has no more variance than {chance} by chance") == (factor < 1)


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_the_level_that_is_subtracted_lowers_the_degrees_of_freedom(factor):
    weights = np.append(np.full(100, 0.01), np.full(300, -0.002))
    data = spiked([1], below=1.0, sample=steps.Sample(np.zeros((400, n)), weights, np.arange(400)))
    df = 1 / (1 / 100 + 1 / 300)
    least = tracy_widom_limit(df, n) / df - 1
    assert _Spectrum(data)._above_chance(0, factor * least, 100) == (factor > 1)


def anderson(signal, other, r, first, m):
    """The expected squared loadings of eigenvector r on those from `first` on."""
    full = np.pad(np.array(signal, dtype=float), (0, n - len(signal))) + other
    return full[r] * full[first:] / (full[r] - full[first:]) ** 2 / (m - first)


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_the_error_beyond_two_neighbours_must_be_under_a_third(factor):
    signal = [900, 10, 9.9, 9.8, 6]
    m = brentq(lambda m: anderson(signal, 1, 1, 4, m).sum() - factor / 3, 5, 1e4)
    found = _Spectrum(spiked(signal, below=1.0, n_curves=m)).why_not(1, 2)
    assert found == ("is not expected to reproduce in other subjects" if factor > 1 else "")


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_at_the_lowest_level_the_error_must_be_small_beside_the_explained_fraction(factor):
    signal = [400, 100, 90, 80, 70, 60, 0.2]  # The last is within the noise.
    m = brentq(lambda m: anderson(signal, 1, 1, 4, m)[:2].sum() - factor * 0.8 / 8, 5, 1e4)
    assert bool(_Spectrum(spiked(signal, 1.0, n_curves=m)).why_not(1, 2)) == (factor > 1)
    assert not _Spectrum(spiked(signal, below=1.0, n_curves=m)).why_not(1, 2)


@pytest.mark.parametrize(("m", "tied", "count"), [(1.9, 1, 0), (2, 1, 1), (3.9, 2, 2), (6, 3, 3)])
def test_few_curves_allow_fewer_components_and_neighbours(m, tied, count):
    spectrum = _Spectrum(spiked([1e4] * tied, below=1.0, n_curves=m))
    passes = [not spectrum.why_not(r, 2) for r in range(tied)]
    assert passes == {0: [False], 1: [True], 2: [False, True], 3: [True] * 3}[count]


def test_tied_eigenvalues_count_together_if_the_last_is_well_separated():
    data = spiked([50] * 5 + [0.01], 1.0, n_curves=500)
    found = count_reproducible(data, 30)
    assert (found.number, found.least_total) == (5, approx(250))
    assert "by chance" in found.reason
    assert count_reproducible(data, 4).number == count_reproducible(data, 4).least_total == 0
    everything = count_reproducible(level([9.0, 3]), 30)
    assert (everything.number, everything.reason) == (2, "")


def test_the_least_total_allows_for_a_negative_rest():
    found = count_reproducible(spiked([50, 0.3, -0.1, -0.4], 1.0), 30)
    assert (found.number, found.least_total) == (1, approx(50 + 0.2))


def from_rows(rows, units=None):
    m = len(rows)
    sample = steps.Sample(rows, np.full(m, 1 / m), np.arange(m) if units is None else units)
    return level(rows.T @ rows / m, nugget=1.0, n_curves=m, sample=sample)


def effective_df(K, parts):
    """The Gaussian variance of K v with one curve, over its variance between independent parts."""
    values, vectors = np.linalg.eigh(K)
    products = parts @ vectors[:, -1] @ vectors[:, :-1]
    return values[-1] * values[:-1].sum() / (len(parts) * products.var(axis=0, ddof=1).sum())


def test_units_that_vary_together_lower_the_degrees_of_freedom():
    rows = np.repeat(white(15, n) * np.append(6, np.ones(n - 1)), 4, axis=0)
    data = from_rows(rows, np.arange(60) // 4)
    parts = np.array([np.outer(row, row) / 15 for row in rows[::4]])
    v = np.linalg.eigh(data.covariance)[1][:, -1]
    expected = effective_df(data.covariance, parts), max(parts @ v @ v)
    assert _Spectrum(data)._effective_df(0) == approx(expected) and expected[0] < 30
    assert _Spectrum(replace(data, n_curves=3))._effective_df(0)[0] == approx(3)


@pytest.mark.parametrize(("lacking", "from_folds"), [(0.19, False), (0.21, True), (None, True)])
@pytest.mark.parametrize("n_folds", [2, 5])
def test_the_folds_stand_in_where_the_rows_lack_a_fifth(lacking, from_folds, n_folds):
    K, held_out = np.diag([11.0] + [1] * (n - 1)), 9 * white(n_folds, n, n)
    rows = np.sqrt(11 - 10 * (lacking or 0)) * np.eye(n)[[0] * 4]
    sample = lacking and steps.Sample(rows, np.full(4, 0.25), np.arange(4))
    data = level(K, nugget=1.0, sample=sample, folds=[steps.Fold(K, x) for x in held_out])
    expected = effective_df(K, held_out / n_folds) if from_folds else 100
    assert _Spectrum(data)._effective_df(0)[0] == approx(expected)


@pytest.mark.parametrize(
    ("share", "reason"), [(0.49, ""), (0.51, "rests on a single subject or unit")]
)
def test_a_unit_with_half_of_the_variance_is_left_out_of_the_test(share, reason):
    rows = orthonormal(n, 200).T * np.sqrt(200)
    rows[0] = 0
    rows[:, 0] = np.sqrt(200 * 3 * np.append(share, np.full(199, (1 - share) / 199)))
    rows[1:, 1:] -= rows[1:, 1:].mean(axis=0)
    assert count_reproducible(from_rows(rows), 1).reason.startswith(reason or "has no more")
    assert count_reproducible(from_rows(rows), 1).number == (not reason)
