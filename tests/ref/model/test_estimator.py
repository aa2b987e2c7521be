"""The estimator's methods and special cases."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from lvpca_ref import LVPCA, Curves, LVPCAWarning, estimate_covariances, simulate, steps
from lvpca_solvers import ConvergenceWarning, solve

from .compare import components, errors, second_differences, with_even_nugget

PLAIN = {"gamma": 0, "alpha": 0, "lam": 0}


def test_one_replicate_and_one_variate_without_penalties_is_pca():
    Y = simulate(30, 1, 12, random_state=0).Y[:, :, 2:]
    model = LVPCA(2, **PLAIN).fit(Y)
    values, vectors = np.linalg.eigh(np.cov(Y.reshape(30, 12).T))
    assert model.replicate_ is None and model.transform(Y).shape == (30, 2)
    assert errors(model.subject_.components, np.sqrt(12) * vectors.T[:-3:-1]).max() < 1e-8
    np.testing.assert_allclose(model.subject_.eigenvalues, values[:-3:-1] / 12)


def test_gamma_alone_gives_the_smoothed_eigenvectors(small):
    model = LVPCA(2, gamma=20, alpha=0, lam=0).fit(small.Y)
    level = model.replicate_
    vectors = np.linalg.eigh(with_even_nugget(model, level) - 20 * second_differences(3, 16))[1]
    assert errors(level.components, np.sqrt(48) * vectors.T[:-3:-1]).max() < 1e-8
    np.testing.assert_array_equal(level.covariance, estimate_covariances(small.Y).replicate)


def test_alpha_alone_drops_whole_variates_and_lam_alone_drops_points(small):
    by_alpha, by_lam = (LVPCA(1, **{name: 0}).fit(small.Y).subject_ for name in ("lam", "alpha"))
    assert set((by_alpha.components.reshape(3, 16) == 0).sum(axis=1)) == {0, 16}
    assert 0 < (by_lam.components[0, :16] == 0).sum() < 16
    assert by_alpha.scores.shape == (40, 1)


@pytest.mark.parametrize(("fve", "count"), [(0.4, 1), (0.75, 2), (0.93, 3)])
def test_the_count_follows_fve(fve, count):
    # The true shares are 4/7, 2/7 and 1/7.
    level = LVPCA(fve=fve, delta=0.3).fit(simulate(600, 5, 20, random_state=1).Y).replicate_
    np.testing.assert_allclose(level.fve, [4 / 7, 2 / 7, 1 / 7][:count], atol=0.04)
    assert level.total_variance == pytest.approx(1.75, rel=0.1)


def test_transform_gives_the_training_scores_and_scores_new_subjects(small, fitted):
    stored = np.hstack([fitted.subject_.scores, fitted.replicate_.scores.reshape(40, -1)])
    np.testing.assert_allclose(fitted.transform(small.Y), stored, atol=1e-12)
    np.testing.assert_allclose(fitted.transform(small.Y[7:8]), stored[7:8], atol=1e-12)
    new = simulate(50, 4, 16, random_state=5003)
    assert np.corrcoef(fitted.transform(new.Y)[:, 0], new.subject_scores[:, 0])[0, 1] > 0.95
    names = fitted.get_feature_names_out()
    assert list(names[1:5]) == ["subject_2", "replicate_1_1", "replicate_1_2", "replicate_2_1"]


def test_reconstruction_leaves_about_the_noise(small):
    model = LVPCA(3, rho=small.rho).fit(small.Y + 10)
    fitted = model.reconstruct(small.Y + 10)
    np.testing.assert_allclose(fitted, model.inverse_transform(model.transform(small.Y + 10)))
    assert np.var(small.Y + 10 - fitted) == pytest.approx(1, abs=0.12)


def test_curves_are_matched_by_label_not_by_position(small, fitted):
    Y = small.Y[:3]
    shuffled = Curves(Y[:, [2, 0]][:, :, ::-1], replicates=["3", "1"], variates=["3", "2", "1"])
    gaps = Y.copy()
    gaps[:, [1, 3]] = np.nan
    np.testing.assert_allclose(fitted.transform(shuffled), fitted.transform(gaps))
    expected = fitted.reconstruct(gaps)[:, [2, 0]][:, :, ::-1]
    np.testing.assert_allclose(fitted.reconstruct(shuffled).to_array(), expected)
    filled = fitted.impute(gaps)
    np.testing.assert_array_equal(filled[:, 0], Y[:, 0])
    assert np.isfinite(filled).all()


def test_gaps_are_filled_from_more_than_the_kept_components():
    data = simulate(150, 4, 20, noise_variance=0.1, random_state=5004)
    hidden = np.random.default_rng(0).random(data.Y.shape) < 0.2
    gaps = np.where(hidden, np.nan, data.Y)
    truth = (data.subject_components, data.subject_eigenvalues)
    truth += (data.replicate_components, data.replicate_eigenvalues)
    scores = steps.predict_scores(gaps.reshape(150, 4, -1), *truth, data.rho, 0.1)
    best = (scores.subject @ truth[0])[:, None] + scores.replicate @ truth[2]
    ours, ideal = (
        np.mean((filled.reshape(gaps.shape) - data.Y)[hidden] ** 2)
        for filled in (LVPCA(1).fit(data.Y).impute(gaps), best)
    )
    assert ours < 1.1 * ideal


def test_components_interpolate_and_keep_their_zeros(fitted):
    grid, phi = fitted.times_[0], fitted.subject_.components.reshape(2, 3, 16)
    np.testing.assert_allclose(fitted.components_at(grid), phi, atol=1e-12)
    between = fitted.components_at((grid[1:] + grid[:-1]) / 2)
    assert (between[(phi[..., 1:] == 0) & (phi[..., :-1] == 0)] == 0).all()
    assert ((between - phi[..., 1:]) * (between - phi[..., :-1]) <= 0).all()
    assert np.isnan(fitted.components_at([1.5])).all()


def test_it_is_a_scikit_learn_transformer(small, fitted):
    pipeline = make_pipeline(clone(fitted), LinearRegression())
    assert cross_val_score(pipeline, small.Y, small.subject_scores[:, 0], cv=2).min() > 0.8
    copy = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(copy.transform(small.Y), fitted.transform(small.Y))
    with pytest.raises(NotFittedError):
        clone(fitted).transform(small.Y)


def test_weights_and_an_own_roughness_reach_the_problem(small):
    dear = LVPCA(1, gamma=0, alpha=0.2, lam=0, variate_weights=[30, 1, 1]).fit(small.Y)
    assert not dear.subject_.components[0, :16].any()
    doubled = LVPCA(1, gamma=2, alpha=0, lam=0.1, roughness=2 * second_differences(3, 16))
    plain = LVPCA(1, gamma=4, alpha=0, lam=0.4, point_weights=np.full(48, 0.5))
    np.testing.assert_allclose(*(components(m.fit(small.Y)) for m in (doubled, plain)), atol=1e-8)


def test_two_replicates_say_what_was_assumed(small):
    with pytest.warns(LVPCAWarning, match="(?i)independen"):
        model = LVPCA(1).fit(small.Y[:, :2])
    assert model.rho_.tolist() == [[1, 0], [0, 1]] and "rho" in model.notes_[0]


def test_a_level_without_variance_left_has_fewer_components_and_says_so():
    rng = np.random.default_rng(0)
    Y = np.tile(rng.normal(size=(20, 1, 1, 1)) * rng.normal(size=(2, 6)), (1, 3, 1, 1))
    with pytest.warns(LVPCAWarning, match="no variance left"):
        model = LVPCA(3, rho="independent", **PLAIN).fit(Y)
    assert (model.subject_.scores.shape, model.replicate_.scores.shape) == ((20, 1), (20, 3, 0))
    np.testing.assert_allclose(model.reconstruct(Y), Y, atol=1e-4)


def test_an_unconverged_component_is_warned_of_and_noted(small):
    def hasty(problem, *, tol, start=None):
        return solve(problem, "admm", tol, max_iter=2)

    with pytest.warns(ConvergenceWarning):
        model = LVPCA(1, gamma=1, alpha=0.1, lam=0.3, solver=hasty).fit(small.Y)
    assert not model.subject_.solutions[0].converged
    assert "subject component 1 did not converge" in model.notes_[0]


def test_progress_runs_from_0_to_1(small):
    seen = []
    LVPCA(2).fit(small.Y, progress=lambda fraction, text: seen.append(fraction))
    assert seen == sorted(seen) and (seen[0], seen[-1]) == (0, 1) and len(set(seen)) > 3


def test_transform_takes_its_argument_by_either_name(small, fitted):
    for name in ("Y", "X"):
        np.testing.assert_array_equal(
            fitted.transform(**{name: small.Y}), fitted.transform(small.Y)
        )
