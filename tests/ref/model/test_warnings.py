"""Results that would mislead come with a warning, or do not come."""

import warnings

import numpy as np
import pandas as pd
import pytest

from lvpca_ref import LVPCA, Curves, LVPCAWarning, estimate_covariances, simulate

from .compare import errors


def test_an_ordinary_fit_has_nothing_to_say_but_marks_its_refits(small, fitted):
    assert fitted.notes_ == () and fitted.subject_.refitted.all()
    assert not LVPCA(1, lam=0.1).fit(small.Y).subject_.refitted.any()


def test_a_gamma_in_the_wrong_units_is_warned_of(small):
    expected = "component 1, gamma = 1e.03 is far larger than the variance"
    with pytest.warns(LVPCAWarning, match=expected):
        LVPCA(1, gamma=1e3, alpha=0, lam=0).fit(small.Y * 1e-6)


def test_components_of_pure_noise_are_warned_of():
    with pytest.warns(LVPCAWarning, match="are noise themselves"):
        LVPCA(n_components=1, rho="independent").fit(
            np.random.default_rng(0).normal(size=(40, 4, 3, 20))
        )


def test_a_large_nugget_in_the_eigenvalues_is_warned_of():
    Y = simulate(1000, 4, 10, noise_variance=8.0, rho="independent", random_state=1).Y
    with pytest.warns(LVPCAWarning, match=r"shifts each by about \+0.27"):  # 8 / 30
        level = LVPCA(3, rho="independent").fit(Y).replicate_
    np.testing.assert_allclose(level.fve * level.total_variance, [1, 0.5, 0.25], atol=0.08)


def test_the_papers_noise_estimate_says_when_it_has_collapsed(small):
    with pytest.warns(LVPCAWarning, match="noise estimate is about 0"):
        LVPCA(1, recipe="paper", gamma=0, alpha=0, lam=0).fit(small.Y)


def test_a_labelled_rho_is_matched_by_label_also_after_saving(small, tmp_path):
    rho = 0.6 ** np.abs(np.subtract.outer(range(4), range(4)))
    frame, curves = (
        pd.DataFrame(rho, list("dbac"), list("dbac")),
        Curves(small.Y, None, ["a", "b", "c", "d"]),
    )
    model = LVPCA(1, rho=frame).fit(curves)
    assert model.rho_[0].tolist() == pytest.approx([1, 0.6, 0.6, 0.36])
    model.save(tmp_path / "m.npz")
    np.testing.assert_array_equal(LVPCA.load(tmp_path / "m.npz").fit(curves).rho_, model.rho_)
    with pytest.raises(ValueError, match="rho is labelled"):
        model.fit(small.Y)


def test_a_weight_of_zero_does_not_drive_the_penalties_away(small):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        level = LVPCA(1, variate_weights=[0, 1, 1]).fit(small.Y).subject_
    assert max(curve.alpha.max() for curve in level.tuning) < 48 * level.eigenvalues[0]


def test_two_close_times_do_not_switch_the_smoothing_off():
    even, rng = np.linspace(0, 1, 20), np.random.default_rng(0)
    close = np.where(np.arange(20) == 10, even[9] + 1e-3, even)
    shape = np.sqrt(2) * np.sin(np.pi * close)
    Y = rng.normal(size=(30, 1, 1, 1)) * shape + 1.5 * rng.normal(size=(30, 1, 1, 20))
    tuned, rough = (LVPCA(1, gamma=g).fit(Curves(Y, times=close)).subject_ for g in (None, 0))
    assert errors(tuned.components, shape[None]) < 0.7 * errors(rough.components, shape[None])


def test_constant_data_have_zero_moments_when_rho_is_given():
    assert not estimate_covariances(np.ones((4, 3, 1, 5)), rho="independent").subject.any()
