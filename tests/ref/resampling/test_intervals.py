"""The sizes of bands and intervals, against closed forms for Gaussian curves."""

from dataclasses import replace

import numpy as np
import pytest

from lvpca_ref import LVPCA, Curves, bootstrap
from lvpca_ref._inference.resampling.matching import match
from lvpca_ref._inference.resampling.refit import LevelRefit
from lvpca_ref.steps import RECOMMENDED, Choice
from lvpca_solvers import FantopeProblem

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")

P = 12
WAVES = np.sqrt(2) * np.cos(np.pi * np.outer([1, 2, 3], np.arange(P) + 0.5) / P)
PLAIN = {"gamma": 0, "alpha": 0, "lam": 0}


def scores(N, variances, seed=0):
    """Gaussian scores whose sample covariance is exactly diagonal."""
    X = np.random.default_rng(seed).standard_normal((N, len(variances)))
    return np.linalg.qr(X - X.mean(axis=0))[0] * np.sqrt((N - 1) * np.array(variances))


def noisy(curves):
    return curves + 0.05 * np.random.default_rng(9).standard_normal(curves.shape)


def one_level(variances, N=400):
    return noisy(scores(N, variances) @ WAVES).reshape(N, 1, 1, P)


def test_widths_are_those_of_andersons_theory():
    Y, (a, b, c) = one_level([1, 0.4, 0.1]), (1, 0.4, 0.1)
    model = LVPCA(2, **PLAIN).fit(Y)
    level = bootstrap(model, Y, 80, confidence=0.9, verbose=False).levels["subject"]
    z = 1.645 / np.sqrt(400)
    turn = a * b / (a - b) ** 2 * WAVES[1] ** 2 + a * c / (a - c) ** 2 * WAVES[2] ** 2
    half_width = (level.upper[0] - level.lower[0]) / 2
    assert half_width.mean() == pytest.approx(z * np.sqrt(turn).mean(), rel=0.25)
    assert np.ptp(level.eigenvalues, axis=1) / 2 == pytest.approx(
        z * 2**0.5 * np.r_[a, b], rel=0.25
    )
    # The delta method for a / (a + b + c).
    share = z * 2**0.5 * a * np.sqrt((b + c) ** 2 + b**2 + c**2) / (a + b + c) ** 2
    assert np.ptp(level.fve[0]) / 2 == pytest.approx(share, rel=0.25)
    assert level.ties == () and (level.agreement > 0.98).all()


def test_each_crossed_level_is_as_sure_as_its_own_units_allow():
    A, B = 120, 24
    Y = (scores(A, [1]) @ WAVES[:1])[:, None] + scores(B, [1], seed=1) @ WAVES[1:2]
    curves = Curves(noisy(Y + scores(A * B, [0.2]).reshape(A, B, 1) * WAVES[2])[:, :, None])
    model = LVPCA(1, levels="subject + replicate", **PLAIN).fit(curves)
    sure = bootstrap(model, curves, 100, verbose=False)
    found = [
        1 - sure.levels[k].eigenvalues[0, 0] / x.eigenvalues[0] for k, x in model.levels_.items()
    ]
    assert found == pytest.approx(2.1 * np.sqrt(2 / np.r_[A, B, A * B]), rel=0.35)
    # Most of the error in the rows' share comes from the few columns.
    error = np.sqrt(2 / A * 1.2**2 + 2 / B) / 2.2**2
    assert np.ptp(sure.variance_shares["subject"]) / 2 == pytest.approx(2.1 * error, rel=0.35)


def test_a_tie_is_named_and_its_span_agrees():
    Y = one_level([1, 0.98, 0.1])
    sure = bootstrap(LVPCA(3, **PLAIN).fit(Y), Y, 20, verbose=False)
    level = sure.levels["subject"]
    assert level.ties == ((0, 1),) and "components 1 and 2 nearly tie" in sure.notes[0]
    assert (level.span_agreement > 0.99).all() and (level.agreement[:2] < 0.99).all()
    (note,) = bootstrap(LVPCA(1, **PLAIN).fit(Y), Y, 20, verbose=False).notes
    assert "leaves out, nearly ties with component 1" in note


def test_a_zero_that_every_half_repeats_still_gets_a_band_around_the_truth():
    def cut(task):
        return Choice(FantopeProblem(task.data.covariance, [P], deflate=np.eye(P)[4:6]), 0, 0, 0)

    Y = one_level([1, 0.4, 0.1])
    model = LVPCA(1, recipe=replace(RECOMMENDED, choose=cut)).fit(Y)
    level, phi = bootstrap(model, Y, 10, verbose=False).levels["subject"], model.subject_.components
    truth = WAVES[0] * np.sign(WAVES[0] @ phi[0])
    assert level.selected[0].tolist() == [1] * 4 + [0] * 2 + [1] * 6
    assert ((level.lower <= truth) & (truth <= level.upper)).all()
    assert ((level.lower <= phi) & (phi <= level.upper)).all()


def test_matching_undoes_order_and_sign_and_leaves_a_lost_component_zero():
    values = np.array([3.0, 2.0])
    found = LevelRefit(WAVES[[2, 0]] * [[1], [-1]], values, values, values, -WAVES, np.ones(3))
    matched = match(found, WAVES, np.ones(P))
    np.testing.assert_array_equal(matched.components, WAVES * [[1], [0], [1]])
    np.testing.assert_array_equal(matched.dense, WAVES)
    assert matched.eigenvalues.tolist() == [2, 0, 3]


def test_an_eigenvalues_interval_holds_the_signal_beneath_a_large_nugget():
    Y = one_level([0.2, 0, 0], N=1000) + np.random.default_rng(1).standard_normal((1000, 1, 1, P))
    model = LVPCA(1, **PLAIN).fit(Y)
    low, high = bootstrap(model, Y, 20, verbose=False).levels["subject"].eigenvalues[0]
    assert low < 0.2 < 0.2 + 0.7 / P < model.subject_.eigenvalues[0] < high
