import copy
import tracemalloc

import numpy as np
import pytest

from lvpca_ref import LVPCA, Curves, Grid


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_components": 49}, "only 48 points"),
        ({"n_components": 0}, "n_components must be"),
        ({"n_components": {"subjects": 2}}, "key 'subjects'"),
        ({"lam": -0.1}, "lam must be a finite, non-negative"),
        ({"gamma": {"replicate": np.inf}}, "gamma must be"),
        ({"alpha": "auto"}, "alpha must be"),
        ({"n_components": 3, "alpha": [0.1, 0.2]}, "2 values, but the subject level has 3"),
        ({"rho": np.full((4, 4), 2.0)}, "correlation matrix"),
        ({"rho": np.eye(3)}, "4 x 4 correlation matrix"),
        ({"select": "bic"}, "'cv' or 'rfve'"),
        ({"recipe": "best"}, "'recommended', 'paper'"),
        ({"solver": "mosek"}, "solver must be one of"),
        ({"fve": 75}, "fve must be a fraction"),
        ({"delta": 1}, "delta must be below 1"),
        ({"tol": 0}, "tol must"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"n_folds": 1}, "n_folds must"),
        ({"random_state": -1}, "random_state must"),
        ({"variate_weights": [1, 1]}, "variate_weights must be 3 numbers"),
        ({"roughness": -np.eye(48)}, "positive semidefinite"),
        ({"penalty": "l1"}, "penalty must be a function"),
    ],
)
def test_a_bad_setting_is_named(small, settings, message):
    with pytest.raises(ValueError, match=message):
        LVPCA(**settings).fit(small.Y)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda Y: Y[:, :, 0], r"shape \(subjects, replicates, variates, points\)"),
        (lambda Y: np.where(Y > 3, np.inf, Y), "infinity"),
        (lambda Y: Y[:1], "at least 2 subjects"),
        (lambda Y: 0 * Y + 3, "constant"),
    ],
)
def test_bad_data_are_named_and_the_earlier_fit_is_kept(small, fitted, spoil, message):
    model = copy.copy(fitted)
    with pytest.raises(ValueError, match=message):
        model.fit(spoil(small.Y))
    assert model.subject_ is fitted.subject_


@pytest.mark.parametrize(
    "settings",
    [{}, {"alpha": 0.1, "lam": 0.1}, {"recipe": "paper", "gamma": 1, "select": "rfve"}],
)
def test_few_subjects_are_enough_when_nothing_is_cross_validated(small, settings):
    model = LVPCA(1, rho="independent", **settings).fit(small.Y[:4])
    assert model.subject_.scores.shape == (4, 1)
    assert all(curve.criterion != "cv" for curve in model.subject_.tuning)


@pytest.mark.parametrize(
    "settings",
    [{"recipe": "paper"}, {"recipe": "authors", "gamma": 1}, {"alpha": 0, "lam": Grid([0, 1])}],
)
def test_cross_validation_needs_a_subject_for_each_fold(small, settings):
    with pytest.raises(ValueError, match="4 subjects are too few for cross-validation with 5"):
        LVPCA(1, rho="independent", **settings).fit(small.Y[:4])


def test_as_many_folds_as_subjects_are_allowed(small):
    model = LVPCA(1, recipe="paper", alpha=0, lam=0, rho="independent", n_folds=4).fit(small.Y[:4])
    assert model.subject_.tuning[0].criterion == "cv"


def test_new_data_must_match_the_model(small, fitted):
    with pytest.raises(ValueError, match=r"fitted on \(N, 4, 3, 16\)"):
        fitted.transform(small.Y.transpose(0, 1, 3, 2))
    with pytest.raises(ValueError, match="no replicate 'a'"):
        fitted.transform(Curves(small.Y, replicates=list("abcd")))
    with pytest.raises(ValueError, match="not on the grid"):
        fitted.transform(Curves(small.Y, times=np.arange(16.0)))


def test_a_grid_checks_itself():
    with pytest.raises(ValueError, match="at least one"):
        Grid([])
    with pytest.raises(ValueError, match="non-negative"):
        Grid([1, -1])


@pytest.mark.parametrize(("solver", "points"), [("fast", 6001), ("cvxpy", 401)])
def test_too_many_points_are_refused_before_any_matrix_is_made(solver, points):
    Y = np.random.default_rng(0).normal(size=(5, 2, 1, points))
    tracemalloc.start()
    with pytest.raises(ValueError, match="past the limit.*bin the curves"):
        LVPCA(solver=solver, resolution="full").fit(Y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * points**2 / 2
