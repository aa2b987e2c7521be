"""Using a fitted model on new curves, which are matched by label and time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import LVPCA, Curves, LVPCAWarning

from ..inputs import with_gaps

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
    X = np.column_stack([TABLE.dose, pd.get_dummies(TABLE[ROWS.roles["replicate"]])])
    slope = np.linalg.lstsq(X.astype(float), ROWS.rows)[0][0]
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
    slope, intercept = np.polyfit(TABLE.dose, ROWS.rows, 1)  # Scores rest on least squares.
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


def test_under_levels_the_mean_needs_no_replicate_column():
    rows = Curves.from_rows(Y.reshape(42, 2, 4), TABLE[["subject"]], VARIATES, TIMES)
    model = fit(rows, levels="subject", rho=None)
    assert_allclose(model.transform(rows)[:, 2:], model.replicate_.scores)


def test_units_are_numbered_from_zero_with_their_factors_only(paper):
    units = paper.predict_levels(Curves(Y[:2, :1], None, ["v"], VARIATES, TIMES))["replicate"].units
    assert units.to_dict("list") == {"subject": list("111222"), "replicate": list("uvwuvw")}


def test_a_variate_that_new_curves_lack_is_missing(paper):
    padded = np.where(np.arange(2)[:, None] == 1, nan, Y[:2])
    first = Curves(Y[:2, :, :1], None, CURVES.replicates, ["a"], TIMES)
    assert_allclose(paper.transform(first), paper.transform(padded))


def test_the_papers_reconstruction_is_that_of_its_scores(paper):
    values = with_gaps(Y[:2], 0.2)
    assert_allclose(paper.inverse_transform(paper.transform(values)), paper.reconstruct(values))


def test_the_paper_warns_of_imputed_values_far_beyond_the_data(paper):
    with pytest.warns(LVPCAWarning, match="standard deviations"):
        paper.impute(with_gaps(1e3 * Y[:2], 0.2))


def test_a_sparse_model_moves_new_times_to_its_nearest_points():
    model = fit(sampling="sparse")
    moved = Curves(Y, None, [*"uvw"], VARIATES, TIMES + 0.4)
    assert_allclose(model.transform(moved), model.transform(Y))


def test_times_off_the_grid_are_refused(paper):
    with pytest.raises(ValueError, match="not on the grid"):
        paper.transform(Curves(Y, None, [*"uvw"], VARIATES, TIMES + 0.4))


def test_a_new_curve_replaces_the_known_one_with_its_labels(nested):
    values = Y.reshape(42, 2, 4).copy()
    values[16] += 5
    changed = Curves.from_rows(values, TABLE, VARIATES, TIMES)
    alone = Curves.from_rows(values[[16]], TABLE.iloc[[16]], VARIATES, TIMES)
    assert_allclose(nested.transform(alone), nested.transform(changed)[[16]])
