"""The level's test of its supports, and the problem that the recommended rule then states."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from lvpca_ref import Grid, steps
from lvpca_ref._components import localization, recommended
from lvpca_ref._components.localization import Proposal, local_components
from lvpca_ref._components.refit import Refit
from lvpca_solvers import solve

from .inputs import ABOVE, BELOW, bump, level, positive, task
from .test_refit_and_modes import regression_of

n = 36
SHAPES = np.array([bump(n, 1, 7), bump(n, 15, 21), bump(n, 28, 34)])


def sources(variances=(300, 120, 50), correlation=0.0, **fields):
    sd = np.sqrt(variances)
    scores = np.outer(sd, sd) * (correlation + (1 - correlation) * np.eye(3))
    return level(SHAPES.T @ scores @ SHAPES + np.eye(n), [12] * 3, **{"nugget": 1.0} | fields)


def on_first_point(K, removed, dense=None, **fields):
    """A regression, and the proposal that the first point alone is its component."""
    unit, none = np.eye(len(K)), np.zeros(1)
    local = Refit(unit[0] > 0, none, none, unit[0], unit[removed])
    dense = replace(local, vector=unit[0] if dense is None else np.array(dense))
    return regression_of(level(np.array(K, dtype=float), **fields)), Proposal(dense, None, local)


def covariance_test(*cases):
    test = localization._CovarianceTest()
    for case in cases:
        test.add(*case)
    return test


def test_one_removed_covariance_gets_the_z_test_of_a_correlation():
    case = on_first_point([[9, 1, 0], [1, 3, 0], [0, 0, 0.1]], [1], interference=np.diag([1, 2, 0]))
    assert covariance_test(case).p_value() == approx(2 * stats.norm.sf(np.sqrt(100 / (10 * 5))))
    assert covariance_test().p_value() == 1 and covariance_test().mass() == 0


def test_covariances_are_weighted_by_both_signal_variances():
    small = np.diag([0.6, 0.6])
    first = on_first_point(
        np.block([[np.array([[9, 1], [1, 3]]), 0 * small], [0 * small, small]]),
        [1],
        [0.9, 0.3, 0, 0.1],
        nugget=0.5,
    )
    second = on_first_point(
        [[4, 0.1, 0], [0.1, 0.5, 0], [0, 0, 0.1]], [1], [0.9, 0.4, 0], nugget=0.6
    )
    variances = np.array([first[0].variance, second[0].variance])
    # A direction without signal still counts with a fiftieth of its variance.
    weights, squares = variances * [3 - 0.5, 0.5 / 50], 100 * np.array([1 / 27, 0.01 / 2])
    df = weights.sum() ** 2 / (weights @ weights)
    test = covariance_test(first, second)
    assert test.p_value() == approx(stats.chi2.sf(df * np.average(squares, weights=weights), df))
    assert test.mass() == approx(np.average([0.1, 0.16], weights=variances))


@pytest.mark.parametrize("factor", [BELOW, ABOVE])
def test_variances_within_one_standard_error_are_tied(factor):
    # Var(s^2) = 2 sigma^4 / df for each, so the difference of 4 and 3 has the variance 50 / df.
    assert covariance_test(
        on_first_point(np.diag([4, 3, 0.1]), [1], n_curves=50 * factor)
    ).tied == [factor < 1]


@pytest.mark.parametrize(
    ("p", "mass", "count"), [(0.101, 0.099, 3), (0.099, 0, 0), (0.5, 0.101, 0), (1e-7, 0, 0)]
)
def test_supports_pass_above_p_of_a_tenth_and_below_a_tenth_of_the_mass(
    p, mass, count, monkeypatch
):
    monkeypatch.setattr(localization._CovarianceTest, "p_value", lambda _: p)
    monkeypatch.setattr(localization._CovarianceTest, "mass", lambda _: mass)
    assert len(local_components(regression_of(sources()))) == count


@pytest.mark.parametrize(("first", "count"), [(2e-6, 3), (5e-7, 0)])
def test_later_components_can_outweigh_the_first_unless_it_is_very_clear(first, count, monkeypatch):
    def p_value(test):
        return first if len(test.tied) == 1 else 1

    monkeypatch.setattr(localization._CovarianceTest, "p_value", p_value)
    assert len(local_components(regression_of(sources()))) == count


@pytest.mark.parametrize(("own", "count"), [(29, 2), (31, 3)])
def test_a_direction_is_proposed_if_three_tenths_of_it_are_the_levels_own(own, count):
    below = (99 - own) * np.outer(SHAPES[2], SHAPES[2])
    assert (
        len(local_components(regression_of(sources((900, 300, own), interference=below)))) == count
    )


def test_the_proposals_end_at_a_tie_or_after_six():
    assert len(local_components(regression_of(sources((300, 100, 99))))) == 1
    shapes = np.array([bump(80, 10 * k + 3, 10 * k + 7) for k in range(8)])
    data = level(shapes.T * 2.0 ** np.arange(12, 4, -1) @ shapes + np.eye(80), [10] * 8)
    assert len(local_components(regression_of(data))) == 6


def extract(data, count=3, **fields):
    choices, vectors = [], np.zeros((0, n))
    for _ in range(count):
        choices.append(
            steps.choose_and_refit(task(data, deflate=vectors, earlier=tuple(choices), **fields))
        )
        vectors = np.vstack([vectors, solve(choices[-1].problem).vector])
    return choices, vectors


@pytest.mark.parametrize("gamma", [None, Grid([0.0]), Grid([0.0, 1e-3])])
def test_a_chance_correlation_is_removed_and_a_clear_one_is_kept(gamma):
    choices, vectors = extract(sources(correlation=0.05), gamma=gamma)
    assert_allclose(abs(vectors @ SHAPES.T), np.eye(3), atol=2e-3)
    assert [len(choice.tested) for choice in choices] == [3, 2, 1]
    assert all(choice.refitted and choice.alpha > 0 and choice.lam > 0 for choice in choices)
    assert gamma is None or all(choice.gamma in gamma.values for choice in choices)

    data = sources(correlation=0.5)
    choices, vectors = extract(data, gamma=gamma)
    assert_allclose(
        abs(vectors @ np.linalg.eigh(data.covariance)[1][:, :-4:-1]), np.eye(3), atol=0.02
    )
    assert not any(choice.tested for choice in choices)


def test_at_a_given_gamma_a_dense_component_keeps_its_nuisance_directions():
    t = np.linspace(0, np.pi, n)
    shapes = np.array([np.ones(n) + t, np.cos(9 * t) + t / 3])
    data = level(shapes.T * [9, 5] @ shapes + np.eye(n))
    choice = steps.choose_and_refit(task(data, gamma=Grid([5e3])))
    assert_allclose(choice.problem.matrix, task(data).problem(5e3).matrix)


def test_a_failed_test_is_not_repeated_for_later_components(monkeypatch):
    calls = []
    monkeypatch.setattr(recommended, "local_components", lambda x: calls.append(x) or [])
    extract(sources())
    assert len(calls) == 1


@pytest.mark.parametrize(("cosine", "left"), [(-0.91, 2), (0.89, 0)])
def test_later_proposals_stand_if_the_component_is_near_its_own(cosine, left):
    data = sources()
    first = steps.choose_and_refit(task(data))
    v = cosine * first.tested[0].refit.vector + np.sqrt(1 - cosine**2) * np.eye(n)[-1]
    assert (
        len(recommended._accepted_proposals(task(data, deflate=v[None], earlier=(first,)))) == left
    )


def test_the_tuning_curves_show_the_dense_and_the_chosen_point():
    data = sources()
    _, choice = extract(data, 2)[0]
    (gammas, penalties), proposal = choice.curves, choice.tested[0]
    assert (gammas.component, gammas.parameter, penalties.parameter) == (2, "gamma", "penalties")
    assert_allclose([gammas.gamma, -gammas.score], [proposal.local.gammas, proposal.local.risks])
    assert gammas.chosen == gammas.score.argmax()
    assert sorted(zip(penalties.alpha, penalties.lam, -penalties.score, strict=True)) == [
        (0, 0, proposal.dense.risks.min()),
        (choice.alpha, choice.lam, proposal.local.risks.min()),
    ]
    dense = steps.choose_and_refit(task(level(9 + np.eye(n))))
    assert (dense.alpha, dense.lam, len(dense.curves[1].score)) == (0, 0, 1)


def test_given_penalties_are_used_on_the_covariance_with_an_even_nugget():
    nugget, fixed = np.linspace(0, 4, n), {"alpha": Grid([0.5]), "lam": Grid([0.25])}
    even = sources(nugget=2.0).covariance + np.eye(n)
    data = level(even + np.diag(nugget - 2), [12] * 3, nugget=nugget)
    choice = steps.choose_and_refit(task(data, gamma=Grid([3.0]), **fixed))
    assert_allclose(choice.problem.matrix, even - 3 * data.geometry.roughness.toarray(), atol=1e-12)
    assert (choice.alpha, choice.lam, choice.curves, choice.refitted) == (0.5, 0.25, (), False)

    (curve,) = steps.choose_and_refit(task(data, gamma=Grid([0.0, 1e6]), **fixed)).curves
    assert (curve.component, curve.chosen, curve.criterion) == (1, 0, "risk")
    assert not curve.alpha.any() and not curve.lam.any()


@pytest.mark.parametrize("lam", [None, Grid([0, 0.01])])
def test_the_folds_get_an_even_nugget_too(lam):
    nugget, parts = np.linspace(0, 4, 6), [positive(6, seed) + 1 for seed in range(3)]

    def scores(nugget):
        K, train, held_out = (part + np.diag(nugget) for part in parts)
        data = level(K, nugget=nugget, folds=[steps.Fold(train, held_out)])
        chosen = steps.choose_and_refit(task(data, gamma=Grid([0]), alpha=Grid([0]), lam=lam))
        return chosen.curves[0].score

    assert_allclose(scores(nugget), scores(np.full(6, 2.0)), rtol=1e-5)
