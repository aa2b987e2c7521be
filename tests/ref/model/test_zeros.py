"""The default rule on covariances whose sources are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import Grid, steps
from lvpca_solvers import solve

from ..inputs import bump, level, positive, task

n = 36
SHAPES = np.array([bump(n, 1, 7), bump(n, 15, 21), bump(n, 28, 34)])


def sources(variances=(300, 120, 50), correlation=0.0, **fields):
    sd = np.sqrt(variances)
    scores = np.outer(sd, sd) * (correlation + (1 - correlation) * np.eye(3))
    return level(SHAPES.T @ scores @ SHAPES + np.eye(n), [12] * 3, **{"nugget": 1.0} | fields)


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
    assert all(choice.refitted for choice in choices)
    assert gamma is None or all(choice.gamma in gamma.values for choice in choices)
    data = sources(correlation=0.5)
    eigenvectors = np.linalg.eigh(data.covariance)[1][:, :-4:-1]
    assert_allclose(abs(extract(data, gamma=gamma)[1] @ eigenvectors), np.eye(3), atol=0.02)


def test_at_a_given_gamma_a_dense_component_keeps_its_nuisance_directions():
    t = np.linspace(0, np.pi, n)
    shapes = np.array([np.ones(n) + t, np.cos(9 * t) + t / 3])
    data = level(shapes.T * [9, 5] @ shapes + np.eye(n))
    choice = steps.choose_and_refit(task(data, gamma=Grid([5e3])))
    assert_allclose(choice.problem.matrix, task(data).problem(5e3).matrix)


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
