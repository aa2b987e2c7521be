"""The default tuning: its algebra against dense formulas, and its accuracy against the truth."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from lvpca_ref import LVPCA, Curves, simulate, steps
from validation.study import truths

from .compare import components, errors

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


def test_lam_charges_the_integral_of_a_curve_on_any_grid():
    t = np.linspace(0, 1, 200) ** 3
    geometry = steps.Geometry([t])
    v = np.sqrt(geometry.weights / 200) * np.sqrt(3) * t  # The curve sqrt(3) t, as a unit vector.
    charged = geometry.penalty(0, 1).value(np.outer(v, v))
    assert charged == pytest.approx(200 * (np.sqrt(3) / 2) ** 2, rel=0.03)


@pytest.mark.parametrize("truth", [truths.local, truths.long_spectrum])
@pytest.mark.parametrize(("correlation", "N"), [(0.4, 100), (0.15, 600)])
def test_correlated_variates_get_no_false_zeros(truth, correlation, N):
    lost = []
    for seed in range(5400, 5403):
        data = truth(seed, correlation=correlation, N=N, P=20)
        true = np.vstack([data.subject_components[:3], data.replicate_components[:3]])
        lost.append(np.mean((components(LVPCA(3).fit(data.Y)) == 0) * true**2))
    assert np.mean(lost) < 0.01


def test_the_seed_moves_nothing(small):
    one, other = (components(LVPCA(3, random_state=seed).fit(small.Y)) for seed in (0, 1))
    assert (one == 0).any()
    np.testing.assert_array_equal(one, other)


def test_a_periodic_support_turns_with_the_data():
    t, rng = np.arange(48) / 48, np.random.default_rng(5500)
    bump = np.maximum(np.cos(2 * np.pi * t) - 0.6, 0) ** 2
    Y = 30 * rng.normal(size=(80, 1, 1, 1)) * bump + rng.normal(size=(80, 1, 1, 48))
    model = LVPCA(1, periodic=True)
    phi = model.fit(Curves(Y, times=t)).subject_.components[0]
    assert phi[0] and phi[-1] and not phi[15:34].any()
    for shift in (7, 24):
        turned = model.fit(Curves(np.roll(Y, shift, axis=-1), times=t)).subject_.components[0]
        np.testing.assert_allclose(turned, np.roll(phi, shift), atol=1e-6)


def test_it_beats_the_papers_best_row_in_the_papers_setting():
    rows = []
    for seed in range(5100, 5105):
        data = simulate(random_state=seed)
        truth = np.vstack([data.subject_components, data.replicate_components])
        rows.append(errors(components(LVPCA(3, delta=0.3).fit(data.Y)), truth))
    ratios = np.median(rows, axis=0) / [0.49, 0.91, 2.18, 0.34, 0.41, 0.66]
    assert np.exp(np.log(ratios).mean()) < 0.55
    # These two overlap replicate components, which no choice of zeros can take out.
    assert ratios[1:3].max() < 0.5


def test_dense_components_are_neither_thinned_nor_turned():
    def shapes(t):
        waves = [np.cos(np.pi * k * t) / (1 + k) for k in range(6)]
        mixes = np.random.default_rng(1).normal(size=(3, 2, 6)) @ waves
        return np.linalg.qr(mixes.reshape(3, -1).T)[0].T

    ours, plain = [], []
    for seed in range(5200, 5208):
        both = {"subject_components": shapes, "replicate_components": shapes}
        data = simulate(200, 1, 40, noise_variance=0.3, random_state=seed, **both)
        ours.append(errors(LVPCA(2).fit(data.Y).subject_.components, data.subject_components[:2]))
        pca = np.linalg.eigh(np.cov(data.Y.reshape(200, -1).T))[1].T[:-3:-1] * np.sqrt(80)
        plain.append(errors(pca, data.subject_components[:2]))
    assert np.mean(ours) < 1.05 * np.mean(plain)


@pytest.mark.parametrize("noise", [0.0, 1e-4])
def test_without_noise_it_finds_the_true_components(noise):
    data = simulate(200, 5, 30, noise_variance=noise, random_state=5300)
    found = LVPCA(2, delta=0.3).fit(data.Y).replicate_.components
    assert errors(found, data.replicate_components[:2]).max() < 0.02


def test_a_released_pickle_of_the_recipe_and_of_a_choice_opens():
    stored = Path(__file__).parents[2] / "golden" / "choice_18d8e81.pickle"
    recipe, choice = pickle.loads(stored.read_bytes())
    assert recipe.choose is steps.choose_and_refit
    assert isinstance(choice, steps.Choice) and choice.tested[0].refit.gamma == choice.gamma
