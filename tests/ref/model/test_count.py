"""The default number of components: those that other subjects would reproduce."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import toeplitz

from lvpca_ref import LVPCA, LVPCAWarning, simulate
from lvpca_ref._components.recommended.count import count_reproducible
from lvpca_ref.io import read_curves
from lvpca_ref.steps import RECOMMENDED, Covariances, Geometry, LevelData, Sample, signal_explained

PLAIN = {"gamma": 0, "alpha": 0, "lam": 0}
SIZE = 90


def level_of(rows, noise=1.0):
    """A level of independent rows whose mean and noise variance are known."""
    m, n = rows.shape
    K, sample = rows.T @ rows / m, Sample(rows, np.full(m, 1 / m), np.arange(m))
    geometry, nugget = Geometry([np.arange(float(n))]), np.ones(n) * noise
    return LevelData("one", K, [], nugget, None, m, 1e-12 * np.trace(K), geometry, sample=sample)


def signal(rng, m, eigenvalues):
    shapes = np.linalg.qr(rng.standard_normal((SIZE, len(eigenvalues))))[0].T
    return rng.standard_normal((m, len(eigenvalues))) * np.sqrt(eigenvalues) @ shapes


def counts(make, runs=20):
    levels = (make(np.random.default_rng(seed)) for seed in range(runs))
    return np.array([count_reproducible(level, 30).number for level in levels])


@pytest.mark.parametrize("m", [15, 200])
@pytest.mark.parametrize("sd", [np.ones(SIZE), np.geomspace(1, 10, SIZE)], ids=["even", "uneven"])
def test_white_noise_has_no_components(m, sd):
    found = counts(lambda rng: level_of(sd * rng.standard_normal((m, SIZE)), sd**2))
    assert np.mean(found == 0) >= 0.95


def test_a_noise_variance_that_is_a_little_low_at_one_point_makes_no_component():
    sd, believed = np.array([1, 1, 1, 1, 3.0]), np.array([1, 1, 1, 1, 7.7])
    assert not counts(lambda rng: level_of(sd * rng.standard_normal((3000, 5)), believed)).any()


def test_coloured_noise_adds_no_components():
    root = np.kron(np.eye(3), np.linalg.cholesky(toeplitz(0.7 ** np.arange(SIZE // 3))))

    def make(rng):
        noise = rng.standard_normal((300, SIZE)) @ root.T
        return level_of(signal(rng, 300, [90, 45, 22]) + noise, 0.2)

    assert np.mean(counts(make) == 3) >= 0.9


@pytest.mark.parametrize("tied", [2, 7])
def test_tied_components_are_kept_together(tied):
    def make(rng):
        return level_of(signal(rng, 100, [40] * tied) + rng.standard_normal((100, SIZE)))

    assert (counts(make, 5) == tied).all()


def test_one_odd_curve_makes_no_component():
    rows = np.random.default_rng(0).standard_normal((100, SIZE))
    rows[7, :5] += 30
    count = count_reproducible(level_of(rows), 30)
    assert count.number == 0
    assert "single" in count.reason


def test_noise_with_many_gaps_has_no_components():
    rng = np.random.default_rng(0)
    Y = np.where(rng.random((80, 3, 1, 20)) < 0.5, np.nan, rng.standard_normal((80, 3, 1, 20)))
    with pytest.warns(LVPCAWarning, match="level has no components"):
        model = LVPCA(rho="independent").fit(Y)
    assert [len(level.fve) for level in model.levels_.values()] == [0, 0]


def test_the_count_depends_on_neither_order_nor_scale():
    rng = np.random.default_rng(0)
    rows = signal(rng, 60, 50 * 0.75 ** np.arange(20)) + rng.standard_normal((60, SIZE))
    count = count_reproducible(level_of(rows), 30)
    assert 0 < count.number < 20
    assert count_reproducible(level_of(1e-6 * rng.permutation(rows), 1e-12), 30) == count


def fit_rows(rows, covariance=None, **settings):
    """One level without any noise, and optionally with this moment estimate."""
    recipe = RECOMMENDED
    if covariance is not None:
        recipe = replace(recipe, moments=lambda _, rho: Covariances(covariance, None, rho, 1.0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LVPCAWarning)
        return LVPCA(recipe=recipe, **PLAIN, **settings).fit(rows[:, None, None])


@pytest.mark.parametrize(
    ("settings", "number", "reason"),
    [({}, 2, "reaches the target of 75%"), ({"n_components": 1}, 1, "asked for")],
)
def test_a_level_says_why_it_stopped_and_what_is_left(settings, number, reason):
    rows = signal(np.random.default_rng(0), 300, [900, 450, 220])
    found, spectrum = fit_rows(rows, **settings).subject_, np.linalg.eigvalsh(np.cov(rows.T))[::-1]
    assert len(found.fve) == number and reason in found.stopped
    assert f" {spectrum[number:].sum() / spectrum.sum():.0%} of its variance" in found.stopped


def test_a_target_that_thirty_components_do_not_reach_is_warned_of():
    # Smooth shapes, since so many rough ones would partly count as noise.
    shapes = np.cos(np.pi * np.outer(np.arange(40), np.linspace(0, 1, SIZE)))
    model = fit_rows(np.random.default_rng(0).standard_normal((300, 40)) @ shapes, fve=0.999)
    assert len(model.subject_.fve) == 30 and "short of fve" in model.subject_.stopped
    assert model.subject_.stopped in model.notes_


@pytest.mark.parametrize("negative", [-4.9, -9])
def test_a_tiny_or_negative_trace_is_no_total(negative):
    level = replace(level_of(np.eye(3), 0.0), covariance=np.diag([3.0, 2, negative]))
    fve, total = signal_explained(level, np.eye(3)[:1], 0)
    assert (*fve, total) == pytest.approx((0.6, 5))


def test_components_that_exceed_the_trace_do_not_explain_everything():
    rows = signal(np.random.default_rng(0), 500, [1, 1, 1])
    K = np.diag(np.pad([9.0, 2, -3], (0, SIZE - 3)))
    found = fit_rows(rows, K, n_components=1).subject_
    assert (*found.fve, SIZE * found.total_variance) == pytest.approx((0.9, 10), rel=1e-4)


def test_a_model_without_components_still_works(tmp_path):
    Y = np.random.default_rng(0).standard_normal((30, 3, 2, 10))
    with pytest.warns(LVPCAWarning, match="level has no components.*n_components"):
        LVPCA(rho="independent").fit(Y).save(tmp_path / "model.npz")
    model = LVPCA.load(tmp_path / "model.npz")
    assert model.subject_.scores.shape == (30, 0)
    assert model.transform(Y).size == 0
    Y[0, 0, 0, 0] = np.nan
    assert np.isfinite(model.impute(Y)).all()


def test_a_number_for_fve_is_obeyed_even_in_noise():
    Y = simulate(n_subjects=30, n_points=8, noise_variance=400, random_state=0).Y
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LVPCAWarning)
        model = LVPCA(fve=0.5, rho="independent", **PLAIN).fit(Y)
    assert all(level.fve.sum() >= 0.5 for level in model.levels_.values())


@pytest.mark.skipif("LVPCA_DATA" not in os.environ, reason="LVPCA_DATA names no folder of data")
def test_the_eeg_keeps_a_few_electrode_components():
    path = Path(os.environ["LVPCA_DATA"], "eegmat", "band_power.csv")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LVPCAWarning)
        model = LVPCA(**PLAIN).fit(read_curves(path, replicate="electrode"))
    assert len(model.subject_.fve) >= 1
    assert 2 <= len(model.replicate_.fve) <= 8
