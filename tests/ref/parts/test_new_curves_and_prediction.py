"""Using a fitted model on new curves, against the Gaussian conditional mean written out."""

import warnings
from copy import copy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import LVPCA, Curves, LVPCAWarning
from lvpca_ref._model import prediction
from lvpca_ref._model.new_curves import _time_positions
from lvpca_ref._model.prediction import _all_signal, interpolate

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")

nan = np.nan
PLAIN = {"gamma": 0.5, "alpha": 0, "lam": 0}
RHO, TIMES = np.array([[1, 0.3, 0], [0.3, 1, 0.3], [0, 0.3, 1]]), np.array([2.0, 4, 6, 8])
VARIATES = ["a", "b"]
RNG = np.random.default_rng(0)
Y = 3 * RNG.normal(size=(14, 1, 2, 1)) + 2 * RNG.normal(size=(14, 3, 1, 1)) * (TIMES - 5)
Y = Y + np.arange(3)[:, None, None] + RNG.normal(size=Y.shape)
CURVES = Curves(Y, None, [*"uvw"], VARIATES, TIMES)
TABLE = CURVES.design.assign(dose=np.arange(42.0) % 5)
ROWS = Curves.from_rows(Y.reshape(42, 2, 4), TABLE, VARIATES, TIMES)


def fit(data=CURVES, **settings):
    return LVPCA({"subject": 2, "replicate": 1}, **PLAIN, **{"rho": RHO} | settings).fit(data)


@pytest.fixture(scope="module")
def paper():
    return fit(recipe="paper")


@pytest.fixture(scope="module")
def visits():
    return fit(rho="independent", replicate_means=False)


@pytest.fixture(scope="module")
def nested():
    return fit(ROWS, levels="subject", mean="dose")


def conditional_mean(model, y, kept, covariance=RHO):
    """The scores and the curves of one subject, given those of its (J, n) values that exist."""
    (z, theta_z), (w, theta_w) = kept
    Z = np.hstack([np.tile(z.T, (3, 1)), np.kron(np.eye(3), w.T)])
    G = np.zeros((Z.shape[1],) * 2)
    G[: len(z), : len(z)], G[len(z) :, len(z) :] = (
        np.diag(theta_z),
        np.kron(covariance, np.diag(theta_w)),
    )
    mean, seen = (model.mean_ + model.replicate_effects_).ravel(), ~np.isnan(y.ravel())
    V = Z[seen] @ G @ Z[seen].T + model.noise_variance_ * np.eye(seen.sum())
    scores = G @ Z[seen].T @ np.linalg.solve(V, (y.ravel() - mean)[seen])
    return scores, (mean + Z @ scores).reshape(y.shape)


def components(model):
    return [(level.components, level.eigenvalues) for level in model.levels_.values()]


def with_gaps():
    values = Y[:2].copy()
    values[0, 1], values[1, 0, 1, :3] = nan, nan
    return values


def test_scores_and_reconstructions_are_conditional_means_under_the_components(paper):
    values = with_gaps()
    scores, smooth = zip(
        *(conditional_mean(paper, y, components(paper)) for y in values), strict=True
    )
    assert_allclose(paper.transform(values), scores)
    assert_allclose(paper.transform(values.reshape(2, 3, 8)), scores)
    assert_allclose(paper.reconstruct(values), smooth)
    assert_allclose(paper.inverse_transform(scores), smooth)
    assert_array_equal(paper.predict_levels(values)["replicate"].observed, [[1, 0, 1], [1, 1, 1]])


def test_the_replicates_scales_enter_their_covariance(paper):
    model, scales = copy(paper), np.array([0.5, 1, 1.3])
    model.correlation_ = replace(paper.correlation_, scales=scales)
    expected = conditional_mean(model, Y[0], components(model), RHO * np.outer(scales, scales))
    assert_allclose(model.transform(Y[:1])[0], expected[0])


@pytest.mark.parametrize("chunk", [1, 200_000])
def test_gaps_get_the_conditional_mean_under_all_the_signal(paper, monkeypatch, chunk):
    monkeypatch.setattr(prediction, "_VALUES_PER_CHUNK", chunk)
    values = with_gaps()
    smooth = [conditional_mean(paper, y, _all_signal(paper).values())[1] for y in values]
    assert_allclose(paper.impute(values), np.where(np.isnan(values), smooth, values))


@pytest.mark.parametrize("settings", [{"levels": "subject"}, {"resolution": 4}])
def test_under_levels_or_bins_the_paper_imputes_from_its_components(settings):
    values = np.concatenate([Y, Y + 0.1 * Y[::-1]], axis=3)
    model = fit(values, recipe="paper", **settings)
    values[0, 0, 0, 0] = nan
    assert model.impute(values)[0, 0, 0, 0] == pytest.approx(model.reconstruct(values)[0, 0, 0, 0])


@pytest.mark.parametrize(
    ("observed", "c", "nuggets", "edges"),
    [
        # 16 subjects with 80 curves, 4 points and the noise variance 2.
        (np.ones((16, 5)), 0.5, [-2, 4], [-2 + 0.4 * 1.25, 4 * 1.25**2]),
        (np.ones((16, 1)), 1, [2], [2 * 1.5**2]),
        (np.array([[1, 1], [1, 0], [1, 0], [1, 0]]), 1, [0, 2], [1.6 * 3, 2 * 9]),
    ],
)
def test_signal_is_what_lies_above_the_marchenko_pastur_edge(observed, c, nuggets, edges):
    levels = {
        name: SimpleNamespace(covariance=np.diag([edge + 0.01, edge - 0.01, nugget, nugget - 1]))
        for name, nugget, edge in zip(("subject", "replicate"), nuggets, edges, strict=False)
    }
    model = SimpleNamespace(noise_variance_=2, c_=c, mean_=np.zeros(4), observed_=observed)
    model.levels_, model.replicate_ = levels, levels.get("replicate")
    model.missing_ = {"points": 0}
    for (vectors, values), nugget, edge in zip(
        _all_signal(model).values(), nuggets, edges, strict=True
    ):
        assert_allclose(np.abs(vectors), np.eye(1, 4))
        assert_allclose(values, edge + 0.01 - nugget)
    # With gaps an eigenvalue must also be further above the nugget than the lowest is below.
    model.missing_, levels["subject"].covariance[3, 3] = {"points": 0.1}, -99
    assert not len(_all_signal(model)["subject"][1])


def test_the_paper_warns_of_imputed_values_beyond_six_standard_deviations(paper, visits, recwarn):
    def imputed(model, factor):
        values = with_gaps()[:1] * factor + (model.mean_ + model.replicate_effects_).reshape(
            3, 2, 4
        )
        recwarn.clear()
        warnings.simplefilter("always")
        filled = model.impute(values)[0, 1].ravel() - model.mean_ - model.replicate_effects_[1]
        return np.abs(filled).max(), any("over 6 standard" in str(x.message) for x in recwarn)

    sd = np.sqrt(np.diag(paper.subject_.covariance + paper.replicate_.covariance).max())
    factor = sd / imputed(paper, 1)[0]
    assert [imputed(paper, k * factor)[1] for k in (5.99, 6.01, -6.01)] == [False, True, True]
    assert not imputed(visits, 1e3)[1]


def test_a_warning_of_the_fit_about_the_scores_is_repeated_for_new_curves(paper):
    model = copy(paper)
    model._truncation = "misleading"
    with pytest.warns(LVPCAWarning, match="misleading"):
        model.transform(Y)


def test_curves_are_matched_by_label_and_time_and_come_back_in_their_own_form(paper):
    part = Curves(Y[:2, [2, 0]][:, :, ::-1, 1:], None, [*"wu"], [*"ba"], TIMES[1:] + 1e-7)
    padded = Y[:2].copy()
    padded[:, 1], padded[..., 0] = nan, nan
    assert_allclose(paper.transform(part), paper.transform(padded))
    smooth = paper.reconstruct(padded)[:, [2, 0]][:, :, ::-1, 1:]
    assert_allclose(paper.reconstruct(part).to_array(), smooth)
    table = pd.DataFrame({"who": [2, 1, 1, 2], "visit": list("wwuu")})
    rows = part.to_array()[[1, 0, 0, 1], [0, 0, 1, 1]]
    rows = Curves.from_rows(rows, table, [*"ba"], TIMES[1:], subject="who", replicate="visit")
    assert_allclose(paper.reconstruct(rows).to_array(), smooth[[1, 0, 0, 1], [0, 0, 1, 1]])
    reordered = Curves(Y[:2, ::-1], None, [*"wvu"], VARIATES, TIMES)
    assert_allclose(paper.transform(reordered), paper.transform(Y[:2]))


def test_new_replicate_labels_need_a_model_that_treats_all_replicates_alike(visits):
    new = Curves(Y[:2], None, [*"xvy"], VARIATES, TIMES)
    found, usual = (visits.predict_levels(x)["replicate"] for x in (new, Y[:2]))
    assert found.units.replicate.tolist()[:5] == list("uvwxy")
    assert_allclose(found.scores[:, [3, 1, 4]], usual.scores)
    assert_allclose(visits.impute(new).values, new.values)
    assert_allclose(visits.reconstruct(new).to_array(), visits.reconstruct(Y[:2]))
    correlated, own_means = fit(replicate_means=False), fit(rho="independent")
    for method in (visits.transform, correlated.predict_levels, own_means.predict_levels):
        with pytest.raises(ValueError, match="no replicate 'x', 'y'. It was fitted on 'u', 'v'"):
            method(new)


def test_a_model_of_one_level_scores_rows_without_a_replicate_column():
    rows = Curves.from_rows(Y[:, 0], pd.DataFrame({"subject": range(14)}), VARIATES, TIMES)
    model = fit(rows, rho=None)
    assert_allclose(model.transform(rows), model.subject_.scores)
    assert_allclose(model.predict_levels(rows)["subject"].scores, model.subject_.scores)
    with pytest.raises(ValueError, match="no replicate 'z'"):
        model.predict_levels(Curves(Y[:, :1], None, ["z"], VARIATES, TIMES))


def test_each_curve_is_scored_less_the_mean_at_its_own_covariate():
    model, keep = fit(ROWS, mean="dose"), [5, 1, 2, 3]
    slope = model.effects_.query("term == 'dose'").estimate.to_numpy()
    raised = TABLE.assign(dose=TABLE.dose + np.arange(42))
    moved = ROWS.rows + np.arange(42)[:, None] * slope
    first, second = (
        model.transform(Curves.from_rows(values[keep], table.iloc[keep], VARIATES, [TIMES] * 2))
        for values, table in ((ROWS.rows, TABLE), (moved, raised))
    )
    assert_allclose(first, second)
    assert_allclose(model.transform(ROWS)[:, :2], model.subject_.scores)


def test_only_a_curve_without_any_value_may_lack_its_covariate():
    model, values = fit(ROWS, mean="dose"), Y[0].copy()
    table = TABLE.iloc[:3].assign(dose=[0, nan, 2])
    with pytest.raises(ValueError, match="'dose' is missing"):
        model.transform(Curves.from_rows(values, table, VARIATES, TIMES))
    values[1] = nan
    lacking, known = (
        model.transform(Curves.from_rows(values, each, VARIATES, TIMES))
        for each in (table, TABLE.iloc[:3])
    )
    assert_allclose(lacking, known)


def test_under_levels_each_curve_has_the_scores_of_its_units(nested):
    z, w = nested.subject_, nested.replicate_
    scores = np.hstack([z.scores.repeat(3, axis=0), w.scores])
    assert_allclose(nested.transform(ROWS), scores)
    signal = scores @ np.vstack([z.components, w.components])
    assert_allclose(nested.inverse_transform(scores).reshape(42, 8), nested.mean_ + signal)
    intercept, slope = nested.effects_.estimate.to_numpy().reshape(2, 8)
    assert_allclose(nested.reconstruct(ROWS).rows, intercept + np.outer(TABLE.dose, slope) + signal)
    one = Curves.from_rows(Y[5, 1:2], TABLE.iloc[[16]], VARIATES, TIMES)
    assert_allclose(nested.transform(one), scores[[16]])
    with pytest.raises(ValueError, match="no column has that role"):
        nested.transform(Curves.from_rows(Y[5, 1:2], TABLE.iloc[[16], [0, 2]], VARIATES, TIMES))


def test_a_plain_array_has_the_fits_subjects_only_if_it_has_as_many():
    model = fit(levels="subject", rho=None)
    assert model.predict_levels(Y)["subject"].units.subject.tolist() == list(CURVES.subjects)
    assert model.predict_levels(Y[:2])["subject"].units.subject.tolist() == ["new 1", "new 2"]
    assert model.transform(Curves(Y[:1], ["s"], [*"xyz"], VARIATES, TIMES)).shape == (3, 3)


def test_variates_of_unequal_length_come_end_to_end():
    values = Y.reshape(14, 3, 8)
    model = fit(Curves(values, times=[range(3), range(5)]))
    assert model.inverse_transform(model.transform(values)).shape == (14, 3, 8)
    for wrong in (Y, values[:0]):
        with pytest.raises(ValueError, match=r"fitted on \(N, 3, 8\)"):
            model.transform(wrong)
    for wrong in (np.zeros(5), np.zeros((1, 4))):
        with pytest.raises(ValueError, match=r"shape \(N, 5\)"):
            model.inverse_transform(wrong)


def test_a_sparse_model_moves_new_times_to_its_nearest_points(paper):
    model = copy(paper).set_params(sampling="sparse")
    moved = Curves(Y, None, [*"uvw"], VARIATES, TIMES + 0.4)
    assert_allclose(model.transform(moved), paper.transform(Y))
    assert_allclose(model.transform(Y), paper.transform(Y))


@pytest.mark.parametrize(
    ("grid", "tolerance"), [([10.0, 14, 30], 4e-6), ([10.0, 14], 4e-6), ([10.0], 1e-5)]
)
def test_a_time_is_on_the_grid_to_a_millionth_of_its_smallest_step(grid, tolerance):
    grid = np.array(grid)
    assert _time_positions(grid - 0.9 * tolerance, grid, "x").tolist() == list(range(len(grid)))
    for times in (grid + 1.1 * tolerance, 10 + np.array([0, 1e-9])):
        with pytest.raises(ValueError, match="not on the grid"):
            _time_positions(times, grid, "x")
    assert _time_positions(np.zeros(1), np.zeros(1), "x") == 0


def test_components_are_interpolated_within_each_variates_range_and_keep_their_zeros():
    grids = [np.array([1.0, 2, 3, 5]), np.array([2.0, 4]), np.array([3.0])]
    times = [1 - 5e-9, 1 - 3e-9, 1.5, 3, 4 + 1e-9, 4 + 3e-9]
    found = interpolate(np.array([[0, 0, 2, 2, 1, 5, 7.0]]), grids, times)
    assert_array_equal(found[0, 0], [nan, 0, 0, 2, 2, 2])
    assert_allclose(found[0, 1:], [[nan, nan, nan, 3, 5, nan], [nan, nan, nan, 7, nan, nan]])
    assert interpolate(np.zeros((0, 7)), grids, 3).shape == (0, 3, 1)
    with pytest.raises(ValueError, match="list of times"):
        interpolate(np.zeros((1, 7)), grids, [[1]])


def test_under_levels_the_mean_needs_no_replicate_column():
    rows = Curves.from_rows(Y.reshape(42, 2, 4), TABLE[["subject"]], VARIATES, TIMES)
    model = fit(rows, levels="subject", rho=None)
    assert_allclose(model.transform(rows)[:, 2:], model.replicate_.scores)


def test_units_are_numbered_from_zero_with_their_factors_only(paper):
    units = paper.predict_levels(Curves(Y[:2, :1], None, ["v"], VARIATES, TIMES))["replicate"].units
    assert units.to_dict("list") == {"subject": list("111222"), "replicate": list("uvwuvw")}


def test_imputing_small_values_gives_no_warning(recwarn):
    model = LVPCA(1, recipe="paper", rho=RHO, gamma=5e-7, alpha=0, lam=0).fit(Y / 1000)
    model.impute(with_gaps() / 1000)
    assert not any("over 6 standard" in str(x.message) for x in recwarn)


def test_a_variate_that_new_curves_lack_is_missing(paper):
    padded = np.where(np.arange(2)[:, None] == 1, nan, Y[:2])
    first = Curves(Y[:2, :, :1], None, CURVES.replicates, ["a"], TIMES)
    assert_allclose(paper.transform(first), paper.transform(padded))


def test_a_model_of_one_level_imputes_from_the_subjects_other_points():
    model, values = fit(Y[:, :1], rho=None), Y[:2, :1].copy()
    assert prediction.match(model, values, np.eye(1), True).covariance.shape == (1, 1)
    values[0, 0, 0, 1] = nan
    assert model.impute(values)[0, 0, 0, 1] == pytest.approx(Y[0, 0, 0, 1], abs=4)
