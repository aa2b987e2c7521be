"""The grids and rules of the paper and of the authors' package."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from lvpca_ref import Grid, steps
from lvpca_solvers import solve

from ..inputs import bump, level, orthonormal, task, white

SPACING = (np.exp(np.arange(10) / 9) - 1) / (np.e - 1)
ZERO = {"alpha": Grid([0]), "lam": Grid([0])}


def sampled(sizes=(7, 5)):
    rows = 3 * white(3, 12, 1) * bump(12, 0, 6) + white(3, 12, 12, seed=1)
    parts = rows.mT @ rows / 12
    folds = [steps.Fold((parts.sum(axis=0) - part) / 2, part) for part in parts]
    return level(parts.mean(axis=0), sizes, folds=folds)


@pytest.mark.parametrize(
    ("rule", "scale", "up"), [(steps.choose_as_in_paper, 1, 0), (steps.choose_as_authors, 1 / 4, 1)]
)
def test_gamma_is_chosen_once_on_a_grid_up_to_P_times_the_top_eigenvalue(rule, scale, up):
    data = sampled()
    first = rule(task(data, **ZERO))
    (curve,), gammas = first.curves, scale * 7 * np.linalg.eigvalsh(data.covariance)[-1] * SPACING
    assert_allclose(curve.gamma, gammas)
    assert first.gamma == approx(gammas[curve.score.argmax() + up]) == curve.gamma[curve.chosen]
    assert curve.component == 0 and not curve.alpha.any() and not curve.lam.any()

    later = {"deflate": orthonormal(1, 12), "earlier": (first,), **ZERO}
    for same in (None, Grid(curve.gamma)):
        second = rule(task(data, gamma=same, **later))
        assert (second.gamma, second.curves) == (first.gamma, ())
    assert rule(task(data, gamma=Grid([1, 2]), **later)).curves[0].gamma.tolist() == [1, 2]


def test_the_authors_rule_stays_on_the_grid_when_the_last_gamma_is_best():
    assert steps.choose_as_authors(task(sampled(), gamma=Grid([0, 1e-3]), **ZERO)).gamma == 1e-3


@pytest.mark.parametrize(
    ("rule", "scale"), [(steps.choose_as_in_paper, 1), (steps.choose_as_authors, 4)]
)
def test_the_penalties_run_to_a_quantile_of_the_deflated_off_diagonal_entries(rule, scale):
    data, V = sampled(), orthonormal(2, 12)
    rest = np.eye(12) - V.T @ V
    entries = abs(rest @ data.covariance @ rest)[np.triu_indices(12, 1)]
    grid = scale * np.quantile(entries, 0.95) * SPACING
    (curve,) = rule(task(data, deflate=V, gamma=Grid([1]))).curves
    for tried in map(np.unique, (curve.alpha, curve.lam)):
        assert len(tried) > 1 and np.isclose(tried[:, None], grid).any(axis=1).all()


ALPHAS, LAMS = [0, 0.05, 0.2], [0, 0.3, 0.7, 1.1]


@pytest.fixture(scope="module")
def kept():
    """The share of the variance that the component keeps at each alpha and lam."""
    given = task(sampled())
    vectors = {(a, b): solve(given.problem(0.5, a, b)).vector for a in ALPHAS for b in LAMS}
    variances = {point: v @ given.data.covariance @ v for point, v in vectors.items()}
    return {point: variance / variances[0, 0] for point, variance in variances.items()}


@pytest.mark.parametrize("rule", [steps.choose_as_in_paper, steps.choose_and_refit])
@pytest.mark.parametrize("rfve", [0.8, 0.9, 0.97])
def test_the_rfve_rule_equals_solving_every_point(kept, rfve, rule):
    grids = {"gamma": Grid([0.5]), "alpha": Grid(ALPHAS), "lam": Grid(LAMS)}
    choice = rule(task(sampled(), select="rfve", rfve=rfve, **grids))
    assert (choice.alpha, choice.lam) == max((x for x in kept if kept[x] >= rfve), key=sum)
