import itertools
from dataclasses import replace

import numpy as np
import pytest

from lvpca_ref import LVPCA, Grid, LVPCAWarning, simulate, steps
from lvpca_solvers import FantopeProblem, solve

from .compare import second_differences

D = second_differences(3, 16)


def test_the_papers_cross_validation_scores_are_its_formula():
    Y = simulate(20, 1, 16, random_state=5002).Y
    model = LVPCA(1, recipe="paper", n_folds=20).fit(Y)  # One subject a fold: no seed to know.
    X = (Y - Y.mean(axis=0)).reshape(20, 48)
    gammas, penalties = model.subject_.tuning

    def literal(gamma, alpha, lam):
        train = [np.cov(np.delete(X, i, axis=0).T) - gamma * D for i in range(20)]
        H = [solve(FantopeProblem(S, [16] * 3, alpha, lam), "admm").H for S in train]
        return sum(x @ h @ x for x, h in zip(X, H, strict=True))

    K = np.cov(X.T)
    assert gammas.gamma[-1] == pytest.approx(16 * np.linalg.eigvalsh(K)[-1])
    assert gammas.chosen == np.argmax(gammas.score)
    assert gammas.score[3] == pytest.approx(literal(gammas.gamma[3], 0, 0), rel=1e-4)
    at = penalties.chosen
    point = (penalties.gamma[at], penalties.alpha[at], penalties.lam[at])
    assert point == (model.subject_.gamma[0], model.subject_.alpha[0], model.subject_.lam[0])
    assert penalties.score[at] == pytest.approx(literal(*point), rel=1e-4)
    assert penalties.score[at] == pytest.approx(penalties.score.max(), rel=2e-5)
    first_step = np.quantile(np.abs(K[np.triu_indices(48, 1)]), 0.95) * np.expm1(1 / 9) / (np.e - 1)
    assert np.unique(penalties.lam)[1] == pytest.approx(first_step)


def test_rfve_takes_the_heaviest_penalties_that_keep_the_variance(small):
    values = [0, 0.1, 0.4, 1.0, 2.0]
    grids = {"alpha": Grid(values), "lam": Grid(values)}
    level = (
        LVPCA(1, gamma=2, select="rfve", rfve=0.995, recipe="paper", **grids).fit(small.Y).subject_
    )

    def variance(alpha, lam):
        v = solve(FantopeProblem(level.covariance - 2 * D, [16] * 3, alpha, lam)).vector
        return v @ level.covariance @ v

    kept = [p for p in itertools.product(values, values) if variance(*p) >= 0.995 * variance(0, 0)]
    assert 1 < len(kept) < 25
    assert (level.alpha[0], level.lam[0]) == max(kept, key=lambda p: (sum(p), p[0]))


def test_rfve_says_when_no_candidate_keeps_enough(small):
    with pytest.warns(LVPCAWarning, match="Even the lightest penalties"):
        LVPCA(1, gamma=0, select="rfve", rfve=0.999, alpha=0, lam=Grid([3, 4])).fit(small.Y)


def test_recommended_rfve_keeps_to_tight_problems_where_the_paper_does_not():
    # Curves whose covariance has random signs off its diagonal: no direction stands out.
    signs = np.triu(np.random.default_rng(0).choice([-1, 1], size=(30, 30)), 1)
    root = np.linalg.cholesky(20 * np.eye(30) + signs + signs.T).T
    Y = np.sqrt(59 / 2) * np.vstack([root, -root]).reshape(60, 1, 1, 30)
    settings = {"gamma": 0, "select": "rfve", "rfve": 0.1, "alpha": 0, "lam": Grid([0, 0.5])}
    paper, ours = (LVPCA(1, recipe=r, **settings).fit(Y) for r in ("paper", "recommended"))
    assert max(s.rank for s in paper.subject_.solutions) > 1
    assert any("not tight" in note for note in paper.notes_)
    assert {s.rank for s in ours.subject_.solutions} == {1}


@pytest.mark.parametrize("recipe", ["recommended", "paper"])
@pytest.mark.parametrize("name", ["gamma", "alpha", "lam"])
def test_each_penalty_can_be_fixed_or_a_grid_while_the_others_are_tuned(small, recipe, name):
    setting = {"subject": 0.125, "replicate": Grid([0.25, 0.0625])}
    model = LVPCA(2, recipe=recipe, **{name: setting}).fit(small.Y)
    assert set(getattr(model.subject_, name)) == {0.125}
    assert set(getattr(model.replicate_, name)) <= {0.25, 0.0625}


def test_a_tuning_rule_of_ones_own_is_one_function(small):
    def rule(task):
        nugget = task.data.nugget
        K = task.data.covariance - np.diag(nugget - nugget.mean())
        return steps.Choice(task.problem(2.0, 0.0, 0.1, K), 2.0, 0.0, 0.1)

    own = LVPCA(2, recipe=replace(steps.RECOMMENDED, choose=rule)).fit(small.Y)
    fixed = LVPCA(2, gamma=2, alpha=0, lam=0.1).fit(small.Y)
    np.testing.assert_array_equal(own.transform(small.Y), fixed.transform(small.Y))
