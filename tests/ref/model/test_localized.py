"""`select="rfve"` in the default recipe, and the price of zeros."""

from pathlib import Path

import numpy as np
import pytest

from lvpca_ref import LVPCA, Curves, LVPCAWarning, simulate
from lvpca_ref.study import truths

from .compare import second_differences

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
GOLDEN = Path(__file__).parents[2] / "golden"


def brownian(seed=0, P=48):
    """One level of Brownian curves, whose eigenfunctions are sines with no zeros."""
    rng = np.random.default_rng(seed)
    paths = rng.standard_normal((300, P)).cumsum(axis=1) / np.sqrt(P)
    return Curves((paths + 0.05 * rng.standard_normal(paths.shape))[:, None, None])


def zeros(level):
    return (level.components == 0).mean(axis=1)


@pytest.mark.parametrize("correlation", [0, 0.3])
def test_local_sources_are_found_whether_or_not_their_scores_correlate(correlation):
    sources = truths.local(0).subject_components
    for seed in range(3):
        level = LVPCA(3, select="rfve").fit(truths.local(seed, correlation, N=300).Y).subject_
        cosines = abs(sources @ level.components.T).max(axis=1) / sources.shape[1]
        assert np.sqrt(2 - 2 * cosines).max() < 0.1
        mean_correlation = abs(level.score_correlations[np.triu_indices(3, 1)]).mean()
        assert mean_correlation == pytest.approx(correlation, abs=0.2)


def test_the_zeros_hardly_depend_on_the_binning():
    curves = brownian()
    shares = [zeros(LVPCA(2, select="rfve").fit(curves.bin(P)).subject_) for P in (48, 36, 24)]
    assert np.min(shares, axis=0)[0] > 0.3 and np.ptp(shares, axis=0).max() <= 0.2


def test_a_lower_rfve_gives_more_zeros_and_keeps_its_share_of_the_variance():
    levels = [LVPCA(1, select="rfve", rfve=b).fit(brownian()).subject_ for b in (0.95, 0.8, 0.4)]
    assert (np.diff([zeros(level)[0] for level in levels]) > 0.1).all()
    assert (np.array([level.variance_kept for level in levels]) >= [0.95, 0.8, 0.4]).all()
    assert {level.solutions[0].rank for level in levels} == {1}


def test_a_component_without_zeros_comes_with_the_reason():
    rng = np.random.default_rng(0)
    shifts = rng.standard_normal((100, 1, 1, 1)) + 0.1 * rng.standard_normal((100, 1, 1, 20))
    with pytest.warns(LVPCAWarning, match="subject component 1 has almost no zeros: larger"):
        LVPCA(1, select="rfve", rfve=0.99).fit(shifts)


def test_by_default_localized_components_are_added_until_they_hold_the_eigenfunctions_variance():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 20)
    broad = rng.standard_normal((25, 1, 1, 1)) * np.outer([1, 0.5], 1 + t)
    wiggles = rng.standard_normal((25, 1, 2, 15)) @ np.cos(np.outer(range(1, 16), np.pi * t)) / 1.25
    Y = broad + wiggles + 0.1 * rng.standard_normal((25, 1, 2, 20))
    dense, local = (LVPCA(select=s).fit(Y).subject_ for s in ("cv", "rfve"))
    assert (len(dense.components), len(local.components)) == (1, 2)
    assert "stand for the eigenfunctions" in local.stopped
    assert local.eigenvalues[0] < 0.9 * dense.eigenvalues[0] < local.eigenvalues.sum()


@pytest.mark.parametrize("recipe", ["recommended", "paper"])
def test_variance_kept_is_the_ratio_to_the_smoothed_eigenvectors(small, recipe):
    level = LVPCA(2, gamma=2.0, alpha=0.3, lam=0.6, recipe=recipe).fit(small.Y).subject_
    V = np.linalg.eigh(level.covariance - 2 * second_differences(3, 16))[1][:, -2:]
    expected = 48 * level.eigenvalues.sum() / np.trace(V.T @ level.covariance @ V)
    assert level.variance_kept == pytest.approx(expected) and expected < 0.995


@pytest.mark.parametrize("resolution", ["full", 10])
def test_score_correlations_are_those_of_the_curves_projections(resolution):
    times = np.linspace(0, 1, 30) ** 2
    curves = Curves(brownian(P=30).values, times=[times])
    model = LVPCA(3, select="rfve", resolution=resolution).fit(curves)
    projections = curves.rows @ (model.subject_.components * model.weights_).T
    np.testing.assert_allclose(model.subject_.score_correlations, np.corrcoef(projections.T))


def test_a_level_without_components_has_no_price():
    level = LVPCA().fit(np.random.default_rng(0).standard_normal((30, 1, 1, 10))).subject_
    assert np.isnan(level.variance_kept) and level.score_correlations.shape == (0, 0)


def test_the_price_is_saved(tmp_path):
    model = LVPCA(2, select="rfve").fit(simulate(30, 3, 10, random_state=0).Y)
    model.save(tmp_path / "model.npz")
    loaded = LVPCA.load(tmp_path / "model.npz").subject_
    assert loaded.variance_kept == model.subject_.variance_kept
    np.testing.assert_array_equal(loaded.score_correlations, model.subject_.score_correlations)


@pytest.mark.parametrize("path", sorted(GOLDEN.rglob("model*.npz")), ids=lambda p: p.parent.name)
def test_a_model_of_an_earlier_release_gives_the_price(path):
    model = LVPCA.load(path)
    for level in (level for level in model.levels_.values() if len(level.components)):
        rows = level.components * model.weights_
        covariances = rows @ level.covariance @ rows.T
        sd = np.sqrt(covariances.diagonal())
        np.testing.assert_allclose(
            level.score_correlations, covariances / np.outer(sd, sd), atol=1e-10
        )
        assert 0.8 < level.variance_kept < 1.05
