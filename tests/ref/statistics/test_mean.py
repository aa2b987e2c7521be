"""The mean and the residuals against least squares, and the means that cannot be estimated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import LVPCA, Curves, LVPCAWarning
from lvpca_ref.steps import centre

from ..inputs import white, with_gaps

ALL = slice(None)


def data(*missing, shape=(6, 3, 1, 4)):
    Y = 2 + np.random.default_rng(0).normal(size=shape)
    for at in missing:
        Y[at] = np.nan
    return Y


def with_factors(Y):
    N, J = Y.shape[:2]
    i, j = np.divmod(np.arange(N * J), J)
    table = pd.DataFrame({"subject": i, "replicate": j.astype(str), "dose": i**2.0})
    return Curves.from_rows(Y.reshape(N * J, *Y.shape[2:]), table)


def test_the_mean_is_the_average_of_the_replicates_means():
    Y = data((0, 1), (2, 0, 0, 3))
    centred, means = centre(Y), np.nanmean(Y[:, :, 0], axis=0)
    assert_allclose(centred.mean, means.mean(axis=0))
    assert_allclose(centred.replicate_effects, means - means.mean(axis=0))
    assert_allclose(centred.residuals, Y[:, :, 0] - means)
    assert centred.variance == pytest.approx(np.nanmean((Y[:, :, 0] - means) ** 2))


@pytest.mark.parametrize("options", [{"replicate_means": False}, {"levels": "subject"}])
def test_one_mean_for_all_is_that_of_the_observed_values(options):
    Y = data((0, 1), (2, 0, 0, 3))
    centred = centre(Y, **options)
    assert_allclose(centred.mean, np.nanmean(Y, axis=(0, 1, 2)))
    assert_array_equal(centred.replicate_effects, np.zeros((3, 4)))
    assert not (centred.replicate_means or centred.has_replicate_means)


def test_with_a_covariate_the_means_are_those_at_its_average():
    curves = with_factors(data((5, 2)))
    dose, j, present = curves.design.dose, np.arange(18) % 3, np.arange(18) < 17
    X = np.column_stack([np.eye(3)[j], dose - dose[present].mean()])
    means = np.linalg.lstsq(X[present], curves.rows[present])[0][:3]
    centred = centre(curves, mean="dose")
    assert_allclose(centred.mean + centred.replicate_effects, means)


def test_a_replicate_without_values_at_a_point_has_no_effect_there():
    Y = data((ALL, 2, 0, 1))
    with pytest.warns(LVPCAWarning, match="replicate '3', variate '1' at time 0.333333. A"):
        centred = centre(Y)
    assert centred.mean[1] == pytest.approx(Y[:, :2, 0, 1].mean())
    assert centred.replicate_effects[2, 1] == 0


@pytest.mark.parametrize(
    ("missing", "message"),
    [
        ([(0,)], "No value was observed for subject '1', whose"),
        ([(slice(4), 1)], r"Fewer than half of the subjects have replicate '2' \(2 of 6\)\."),
        ([(slice(5), 1, 0, slice(2))], "replicate '2', variate '1' at time 0 and 1 more"),
    ],
)
def test_thin_data_are_pointed_out(missing, message):
    with pytest.warns(LVPCAWarning, match=message):
        centre(data(*missing))


@pytest.mark.parametrize(
    ("missing", "options"),
    [
        ([(slice(3), 1)], {}),
        ([(slice(4), ALL, 0, 0)], {}),
        ([(slice(5), 1)], {"replicate_means": False}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_half_the_subjects_for_a_replicate_and_two_for_a_point_are_enough(missing, options):
    assert np.isfinite(centre(data(*missing), **options).mean).all()


@pytest.mark.parametrize(
    ("Y", "options", "message"),
    [
        (data((slice(5),)), {}, "at least 2 subjects with values, but there are 1"),
        (data((slice(5), 1)), {}, r"replicate '2' \(1 of 6\): fewer than 2"),
        (data((ALL, ALL, 0, 0)), {}, "No subject has a value for variate '1' at time 0,"),
        (data((slice(5), ALL, 0, 3)), {}, "Only one subject has a value for variate '1' at time 1"),
        (data((ALL,)), {"levels": "subject"}, "No curve has any value"),
        (data((slice(5), ALL, 1), shape=(6, 3, 2, 4)), {"sampling": "sparse"}, "variate '2'"),
        (data(), {"sampling": "thin"}, "sampling must be"),
        (data(), {"replicate_means": "no"}, "replicate_means must be"),
    ],
)
def test_a_mean_that_cannot_be_estimated_is_refused(Y, options, message):
    with pytest.raises(ValueError, match=message):
        centre(Y, **options)


@pytest.mark.parametrize("sampling", ["dense", "sparse"])
def test_two_subjects_are_enough(sampling):
    assert np.isfinite(centre(data((0, 0, 0, 0))[:2], False, sampling).mean).all()


@pytest.mark.parametrize(("levels", "J"), [(None, 3), (None, 1), ("subject", 3)])
def test_a_part_keeps_the_residuals_and_regressors_of_its_curves(levels, J):
    centred = centre(with_factors(data(shape=(6, J, 1, 4))), levels=levels, mean="dose")
    rows = np.isin(np.arange(6 * J) // J, [1, 4])
    part = centred.part(rows)
    assert_array_equal(part.rows, centred.rows[rows])
    assert_array_equal(part.regressors[:, -1], np.repeat([1, 16], J))
    assert part.curves.subjects == ("1", "4")


@pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
@pytest.mark.parametrize(
    ("offset", "spread", "message"),
    [(1e6, 1e-8, "constant"), (0, 1e-100, "unit"), (0, 1e100, "unit")],
)
def test_variation_within_rounding_or_beyond_floating_point_is_refused(offset, spread, message):
    with pytest.raises(ValueError, match=message):
        LVPCA(1).fit(offset + spread * data())


@pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
def test_smoothed_effects_of_sparse_curves_are_near_the_truth_and_their_intervals_cover():
    t, table = np.linspace(0, 1, 15), pd.DataFrame({"subject": np.arange(240) // 3})
    table["dose"], covered = table.subject % 4 - 1.5, []
    for seed in range(8):
        Y = white(80, 1, seed=seed).repeat(3, axis=0) + white(240, 15, seed=seed + 50)
        Y = with_gaps(Y + 2 * t + 0.5 * table[["dose"]].to_numpy(), 0.7, seed)
        model = LVPCA(1, gamma=0, alpha=0, lam=0, levels="subject", mean="dose", sampling="sparse")
        effects = model.fit(Curves.from_rows(Y[:, None], table)).effects_
        errors = effects.estimate - np.append(2 * t, np.full(15, 0.5))
        covered.append(errors / effects.std_error)
    assert 0.7 < np.sqrt(np.mean(np.square(covered))) < 1.4
