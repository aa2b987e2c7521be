"""recipe="authors", against its rules worked out literally."""

import numpy as np
import pytest

from lvpca_ref import LVPCA, Grid, simulate

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")

Y = simulate(30, n_points=12, random_state=0).Y
STEPS = (np.exp(np.arange(10) / 9) - 1) / (np.e - 1)


@pytest.fixture(scope="module")
def model():
    return LVPCA(1, recipe="authors").fit(Y)


def test_gamma_is_one_step_above_the_best_of_a_quarter_of_the_papers_grid(model):
    for level in model.levels_.values():
        search = level.tuning[0]
        top = 12 * np.linalg.eigvalsh(level.covariance)[-1]
        np.testing.assert_allclose(search.gamma, top / 4 * STEPS)
        assert level.gamma[0] == search.gamma[search.score.argmax() + 1]


def test_the_last_gamma_has_no_step_above_it():
    heavy = LVPCA(1, recipe="authors", gamma=Grid([0, 1e-3]), alpha=0, lam=0).fit(Y)
    assert [level.gamma[0] for level in heavy.levels_.values()] == [1e-3, 1e-3]


def test_alpha_and_lam_run_four_times_as_far_as_in_the_paper(model):
    for level in model.levels_.values():
        limit = np.quantile(np.abs(level.covariance[np.triu_indices(36, 1)]), 0.95)
        for tried in (level.tuning[1].alpha, level.tuning[1].lam):
            assert np.unique(tried)[1] == pytest.approx(4 * limit * STEPS[1])


def test_the_units_of_the_data_change_no_component(model):
    scaled = LVPCA(1, recipe="authors").fit(1000 * Y)
    for name, level in model.levels_.items():
        np.testing.assert_allclose(scaled.levels_[name].components, level.components, atol=1e-3)


def test_fixed_penalties_give_the_papers_fit():
    ours, papers = (
        LVPCA(1, recipe=name, gamma=2, alpha=0.1, lam=0.2).fit(Y) for name in ("authors", "paper")
    )
    np.testing.assert_array_equal(ours.transform(Y), papers.transform(Y))


def test_a_single_variate_has_no_alpha():
    level = LVPCA(1, recipe="authors").fit(Y[:, :, :1]).subject_
    assert not level.tuning[1].alpha.any() and level.tuning[1].lam.any()
