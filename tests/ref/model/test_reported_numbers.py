"""What a fit reports, against the same numbers worked out from its covariances."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from lvpca_ref import LVPCA, Curves, steps
from lvpca_ref.steps import PAPER, RECOMMENDED

from .. import inputs

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


PLAIN = {"gamma": 0, "alpha": 0, "lam": 0, "rho": "independent"}
TIMES = np.array([0.0, 1, 2, 4, 6, 7, 8, 9])
WEIGHTS = np.gradient(TIMES) / np.gradient(TIMES).mean()


def curves(*missing, N=12, J=2):
    rng = np.random.default_rng(0)
    Y = 3 * rng.normal(size=(N, 1, 1, 1)) + rng.normal(size=(N, J, 1, 1)) * (TIMES - 4) / 2
    Y = Y + 0.3 * rng.normal(size=Y.shape)
    for at in missing:
        Y[at] = np.nan
    return Curves(Y, times=TIMES)


def test_unpenalized_results_are_the_eigenpairs_of_the_covariance_operator():
    model = LVPCA(1, recipe="paper", **PLAIN).fit(curves())
    for level in model.levels_.values():
        operator, phi = level.covariance * WEIGHTS / 8, level.components[0]
        spectrum = np.sort(np.linalg.eigvals(operator).real)
        assert_allclose(operator @ phi, spectrum[-1] * phi, atol=1e-6)
        assert (level.eigenvalues[0], phi**2 @ WEIGHTS) == pytest.approx((spectrum[-1], 8))
        assert level.total_variance == pytest.approx(spectrum.clip(0).sum())
        assert level.sought_covariance is level.covariance


def test_what_is_missing_is_counted_and_left_out_of_the_scores_variances():
    model = LVPCA(1, **PLAIN).fit(curves((0,), (1, 1), (2, 0, 0, slice(3))))
    assert model.missing_ == pytest.approx({"replicates": 3 / 24, "points": 3 / (21 * 8)})
    assert_array_equal(model.subject_.observed, np.arange(12) > 0)
    assert_array_equal(np.argwhere(~model.replicate_.observed), [[0, 0], [0, 1], [1, 1]])
    assert_array_equal(model.observed_, model.replicate_.observed)
    assert model.subject_.score_variances == pytest.approx(model.subject_.scores[1:].var(ddof=1))
    assert model.replicate_.scores.shape == model.replicate_.score_errors.shape == (12, 2, 1)


def test_the_shares_of_variance_are_those_of_the_diagonals_less_the_noise():
    rho = np.array([[1, 0.2], [0.2, 1]])
    model = LVPCA(1, **PLAIN | {"rho": rho}).fit(curves())
    noise = model.noise_variances_ @ WEIGHTS
    z, w = (np.diag(level.covariance) @ WEIGHTS for level in model.levels_.values())
    expected = np.array([z + noise / 4, w - noise / 0.8, noise]) / (z + w)
    assert_allclose(list(model.variance_shares_.values()), expected)


def test_one_replicate_gives_one_level_and_settings_for_the_other_are_ignored():
    model = LVPCA({"subject": 1, "replicate": 5}, **PLAIN).fit(curves(J=1))
    assert model.replicate_ is None and list(model.levels_) == ["subject"]
    assert repr(model.subject_).startswith("<Level 'subject': 1 components explain")


def test_the_recipes_noise_gets_the_first_gamma_of_the_lowest_level():
    recipe = replace(RECOMMENDED, noise=lambda measured, K, gamma, geometry: gamma)
    gamma = {"subject": [0.1, 0.2], "replicate": [0.3, 0.4]}
    model = LVPCA(recipe=recipe, **PLAIN | {"gamma": gamma}).fit(curves())
    assert_allclose(model.noise_variances_, 0.3)
    assert model.replicate_.gamma.tolist() == [0.3, 0.4]


@pytest.mark.parametrize("resolution", ["full", 4])
def test_there_are_no_more_components_than_points_or_bins(resolution):
    n = 8 if resolution == "full" else 4
    with pytest.raises(ValueError, match=f"only {n} points"):
        LVPCA(n + 1, resolution=resolution, **PLAIN).fit(curves())


def test_tol_is_checked_before_any_work():
    with pytest.raises(ValueError, match="tol must"):
        LVPCA(tol=0).fit(curves(), progress=lambda *_: pytest.fail("The fit has started."))


@pytest.mark.parametrize(
    "setting",
    [{"tol": 0}, {"tol": 1}, {"tol": "small"}, {"n_folds": 1}, {"n_jobs": 0}, {"n_jobs": 1.5}],
)
def test_a_setting_at_or_beyond_its_limit_is_refused(setting):
    with pytest.raises(ValueError, match=f"{next(iter(setting))} must"):
        LVPCA(1, **PLAIN, **setting).fit(curves())


def test_only_the_two_level_model_needs_a_subject_with_values_for_each_fold():
    settings = {**PLAIN, "gamma": None, "recipe": "paper"}
    assert len(LVPCA(1, n_folds=2, **settings).fit(curves(N=2)).subject_.tuning) == 1
    with pytest.raises(ValueError, match="4 subjects are too few"):
        LVPCA(1, **settings).fit(curves((0,), N=5))
    assert LVPCA(1, levels="subject", **settings).fit(curves(N=4)).subject_.tuning


def test_the_papers_fraction_is_of_the_positive_eigenvalues_after_smoothing():
    data = inputs.level(
        [6.0, 2, 0.5], geometry=steps.Geometry([np.arange(3.0)], np.diag([0, 1, 1]))
    )
    fractions, total = steps.paper_explained(data, np.eye(3)[:2], 1.5)
    assert total == approx(6.5) and fractions == approx([6 / 6.5, 2 / 6.5])


def test_a_direction_below_its_nugget_explains_nothing():
    assert steps.signal_explained(inputs.level([5, 0.5], nugget=1.0), np.eye(2)[1:], 0)[0] == [0]


def test_the_default_fraction_is_of_the_trace_without_the_nugget():
    nugget = np.array([1, 2, 3, 4.0])
    data = inputs.level(np.array([6, 2, 1, 1]) + nugget, nugget=nugget)
    fractions, total = steps.signal_explained(data, np.eye(4)[:2], 0)
    assert total == approx(10) and fractions == approx([0.6, 0.2])


@pytest.mark.parametrize("wrong", ["best", ["paper"]])
def test_an_unknown_recipe_is_refused(wrong):
    with pytest.raises(ValueError, match="recipe must be"):
        LVPCA(recipe=wrong).fit(curves())


@pytest.mark.parametrize("option", ["scores", "resolution"])
def test_an_unknown_option_of_a_recipe_is_refused(option):
    with pytest.raises(ValueError, match=f"{option} must be"):
        replace(PAPER, **{option: "other"})
