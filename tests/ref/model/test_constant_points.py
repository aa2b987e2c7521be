"""Points at which all curves are equal change nothing at the others, and get no variance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, Curves, bootstrap, plots, simulate

from ..cli.commands import lvpca
from .snapshots import NESTED, hidden, rows, subjects, with_stretches_hidden

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


def with_more_points(curves, count):
    """Each variate goes on for `count` further steps, at which it is 3."""
    values, step = curves.to_array(), curves.times[0][1]
    values = np.concatenate([values, 3 + 0 * values[..., :count]], axis=-1)
    times = np.arange(values.shape[-1]) * step
    if curves.values.ndim == 3:
        return Curves(values, times=times)
    return Curves.from_rows(values, curves.design, times=times)


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (subjects, {}),
        (lambda: hidden(subjects(), 0.1), {"gamma": 2.0, "alpha": 0.02, "lam": 0.05}),
        (lambda: hidden(subjects(), 0.6), {"sampling": "sparse"}),
        (lambda: hidden(rows(NESTED), 0.1), {"levels": NESTED, "mean": "dose"}),
        (lambda: with_stretches_hidden(subjects(3, 60, 2)), {"resolution": 15}),
    ],
)
def test_the_fit_is_that_of_the_other_points(make, settings):
    short = make()
    long = with_more_points(short, 4)
    expected, model = (LVPCA(2, **settings).fit(curves) for curves in (short, long))
    P = len(short.times[0])
    varying = np.tile(np.arange(P + 4) < P, len(short.variates))
    scale = np.sqrt((P + 4) / P)  # Components have mean square 1 over all points.
    for name, level in model.levels_.items():
        other = expected.levels_[name]
        assert not level.components[:, ~varying].any() and not level.covariance[~varying].any()
        assert_allclose(level.components[:, varying], other.components * scale, atol=1e-4)
        assert_allclose(level.covariance[np.ix_(varying, varying)], other.covariance, atol=1e-8)
        assert_allclose(level.eigenvalues, other.eigenvalues / scale**2, rtol=1e-4)
        assert_allclose(level.total_variance, other.total_variance / scale**2, rtol=1e-4)
        assert_allclose(level.scores, other.scores / scale, atol=1e-4)
        assert_allclose(level.score_errors, other.score_errors / scale, atol=1e-4)
    assert_allclose(model.noise_variances_[varying], expected.noise_variances_)
    assert not model.noise_variances_[~varying].any()
    assert model.variance_shares_ == pytest.approx(expected.variance_shares_)
    assert_allclose(model.transform(long), expected.transform(short) / scale, atol=1e-4)
    filled = model.impute(long).rows
    assert_allclose(filled[:, varying], expected.impute(short).rows, atol=1e-4)
    assert_allclose(filled[:, ~varying], 3, rtol=1e-14)
    effects = model.effects_[~np.resize(varying, len(model.effects_))]
    assert (effects.estimate == 3 * (effects.term == "intercept")).all()
    assert (effects.std_error == 0).all()


@pytest.mark.parametrize(
    ("points", "settings"),
    [
        (20, {"variate_weights": [1, 2, 3], "gamma": 1.0, "alpha": 0.02, "lam": 0.05}),
        (20, {"roughness": np.eye(60), "periodic": True}),
        (60, {"resolution": 12, "periodic": True, "point_weights": np.linspace(1, 2, 180)}),
        (900, {}),
    ],
)
def test_holes_and_a_constant_variate_on_an_uneven_grid(points, settings, tmp_path):
    times = np.linspace(0, 1, points) ** 1.2
    Y = simulate(24, 3, times=times, random_state=0).Y
    constant = np.zeros((3, points), dtype=bool)
    constant[0, points // 4 : points // 2] = constant[1] = constant[2, [0, 1, 7]] = True
    curves = hidden(Curves(np.where(constant, -1.5, Y), times=times), 0.02)
    model = LVPCA(2, **settings).fit(curves)
    for level in model.levels_.values():
        phi = level.components
        assert not phi[:, constant.ravel()].any()
        assert_allclose(phi * model.weights_ @ phi.T / phi.shape[1], np.eye(2), atol=1e-10)
        along = np.diag(phi * model.weights_ @ level.covariance @ (phi * model.weights_).T)
        assert_allclose(level.eigenvalues, along / phi.shape[1] ** 2)
    assert_allclose(model.reconstruct(curves).values[..., constant.ravel()], -1.5)
    model.save(tmp_path / "model.npz")
    assert "\nVERIFIED" in lvpca(f"verify {tmp_path / 'model.npz'}").output
    assert_allclose(LVPCA.load(tmp_path / "model.npz").transform(curves), model.transform(curves))


def test_the_bands_are_zero_there():
    curves = with_more_points(subjects(3, 12, 1), 4)
    model = LVPCA(1).fit(curves)
    sure = bootstrap(model, curves, 4, verbose=False)
    assert sure.n_failed == 0 and not any("release" in note for note in sure.notes)
    for level in sure.levels.values():
        assert not level.lower[:, 12:].any() and not level.upper[:, 12:].any()
    assert plots.plot_components(model, bootstrap=sure).size


def test_sparse_values_that_are_equal_by_chance_stay():
    binary = subjects(2, 20)
    binary = hidden(binary.with_values(binary.values > -1), 0.85)
    assert (np.nanmin(binary.rows, axis=0) == np.nanmax(binary.rows, axis=0)).any()
    assert not LVPCA(1, sampling="sparse").fit(binary).resolution_.reduced


def test_the_papers_recipe_keeps_them():
    curves = with_more_points(subjects(3, 12, 1), 4)
    model = LVPCA(1, recipe="paper", gamma=1, alpha=0, lam=0).fit(curves)
    assert model.subject_.solutions[0].vector.shape == (16,)
