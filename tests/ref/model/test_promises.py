"""What holds for every fit."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lvpca_ref import LVPCA, Curves, simulate
from lvpca_ref._components import task
from lvpca_solvers import FantopeProblem, certify

from .compare import components, second_differences, with_even_nugget
from .snapshots import MODES

RULES = [("recommended", "cv"), ("recommended", "rfve"), ("paper", "cv"), ("paper", "rfve")]
FIXED = {"gamma": 3.0, "alpha": 0.05, "lam": 0.1}
pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


@pytest.mark.parametrize(("recipe", "select"), RULES)
def test_components_are_certified_sparse_and_orthogonal_at_once(small, recipe, select):
    model = LVPCA(3, recipe=recipe, select=select).fit(small.Y)
    for level in model.levels_.values():
        phi = level.components
        np.testing.assert_allclose(phi @ phi.T / 48, np.eye(3), atol=1e-10, rtol=0)
        assert (phi == 0).mean() > 0.2
        for row, problem, solution in zip(phi, level.problems, level.solutions, strict=True):
            assert solution.converged and certify(problem, solution.H, solution.dual).ok
            np.testing.assert_allclose(row, np.sqrt(48) * solution.vector)


@pytest.mark.parametrize("recipe", ["recommended", "paper"])
def test_fixed_penalties_state_the_papers_problem_as_given(small, recipe):
    model = LVPCA(gamma=3.0, alpha=[0.05, 0.02], lam=0.1, recipe=recipe).fit(small.Y)
    for level in model.levels_.values():
        assert (list(level.gamma), list(level.alpha)) == ([3, 3], [0.05, 0.02])
        K = with_even_nugget(model, level)  # The paper's noise is even already.
        S, V = K - 3 * second_differences(3, 16), level.components / np.sqrt(48)
        for r, alpha in enumerate([0.05, 0.02]):
            assert certify(FantopeProblem(S, [16] * 3, alpha, 0.1, V[:r]), V[r]).ok


@pytest.mark.parametrize(("recipe", "select"), RULES)
def test_units_and_fixed_effects_change_no_component(small, recipe, select):
    model = LVPCA(2, recipe=recipe, select=select)
    plain, scores = components(model.fit(small.Y)), model.subject_.scores
    effects = 50 * np.random.default_rng(0).normal(size=small.Y.shape[1:])
    for unit in (1e-6, -1e4):
        moved = components(model.fit(unit * (small.Y + effects)))
        np.testing.assert_allclose(moved, plain, atol=1e-5)
        np.testing.assert_array_equal(moved == 0, plain == 0)
        np.testing.assert_allclose(model.subject_.scores / unit, scores, atol=1e-5)


@given(st.integers(0, 10**6), st.sampled_from(["recommended", "paper"]))
@settings(max_examples=8)
def test_the_order_of_subjects_replicates_and_variates_does_not_matter(seed, recipe):
    Y = simulate(30, 4, 10, random_state=seed).Y
    i, j, m = (np.random.default_rng(seed).permutation(size) for size in Y.shape[:3])
    plain, mixed = (
        LVPCA(2, recipe=recipe, tol=1e-9, **FIXED).fit(data) for data in (Y, Y[np.ix_(i, j, m)])
    )
    expected = components(plain).reshape(-1, 3, 10)[:, m].reshape(-1, 30)
    np.testing.assert_allclose(components(mixed), expected, atol=1e-4)
    np.testing.assert_allclose(mixed.rho_, plain.rho_[np.ix_(j, j)], atol=1e-8)
    scores = plain.replicate_.scores[np.ix_(i, j)]
    np.testing.assert_allclose(mixed.replicate_.scores, scores, atol=1e-4)


@pytest.mark.parametrize("recipe", ["recommended", "paper"])
def test_n_jobs_changes_no_digit(small, recipe, monkeypatch):
    monkeypatch.setattr(task, "_THREADS_FROM", 0)  # So that the folds are spread at this size too.
    one, four = (LVPCA(1, recipe=recipe, n_jobs=jobs).fit(small.Y) for jobs in (None, 4))
    np.testing.assert_array_equal(components(one), components(four))
    np.testing.assert_array_equal(one.transform(small.Y), four.transform(small.Y))


@pytest.mark.parametrize(("recipe", "select"), RULES)
def test_admm_and_fast_choose_the_same_penalties_unless_their_scores_tie(recipe, select):
    Y = simulate(40, 4, 10, random_state=5001).Y
    plain, fast = (
        LVPCA(2, recipe=recipe, select=select, solver=s).fit(Y) for s in ("admm", "fast")
    )
    for name, level in fast.levels_.items():
        for ours, theirs in zip(level.tuning, plain.levels_[name].tuning, strict=True):
            point = [getattr(theirs, key)[theirs.chosen] for key in FIXED]
            tried = np.column_stack([getattr(ours, key) for key in FIXED])
            (same,) = np.flatnonzero(np.isclose(tried, point, rtol=1e-6, atol=0).all(axis=1))
            assert ours.score[same] == pytest.approx(ours.score[ours.chosen], rel=2e-5)
    # A gap of 1e-6 fixes a unit vector to its square root, and a component is sqrt(n) times that.
    np.testing.assert_allclose(components(plain), components(fast), atol=np.sqrt(30 * 1e-6))


@given(st.integers(0, 10**6), st.sampled_from([0.0, 1.0, 30.0]), st.sampled_from([0, 1e4]))
@settings(max_examples=10)
def test_recommended_fractions_stay_between_0_and_1(seed, noise, gamma):
    Y = simulate(8, 3, 6, noise_variance=noise, random_state=seed).Y
    for level in LVPCA(5, gamma=gamma, alpha=0, lam=0).fit(Y).levels_.values():
        assert (level.fve >= 0).all() and level.fve.sum() <= 1


@pytest.mark.parametrize("mode", ["sparse", "nested", "weights"])
def test_new_arguments_change_no_result_before_the_next_fit(mode, tmp_path):
    make, settings = MODES[mode]
    curves = make()
    model = LVPCA(1, **settings).fit(curves)
    scores, filled = model.transform(curves), model.impute(curves).values
    model.set_params(levels="word", mean="word", sampling="dense", recipe="paper", tol=0.5)
    model.save(tmp_path / "model.npz")
    for each in (model, LVPCA.load(tmp_path / "model.npz")):
        assert each.levels == "word"
        np.testing.assert_allclose(each.transform(curves), scores, atol=1e-12)
        np.testing.assert_allclose(each.impute(curves).values, filled, atol=1e-12)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        (["day", "subject"], ["subject", "day"]),
        (["visit", "subject", "ward"], ["ward", "subject", "visit"]),
        (["word", "day"], ["day", "word"]),
    ],
)
def test_the_order_of_the_levels_in_a_formula_changes_nothing(terms, expected):
    row = np.arange(96)
    columns = {"ward": row // 24, "subject": row // 6, "visit": row // 3, "day": row % 6}
    table = pd.DataFrame({**columns, "word": row % 7})
    curves = simulate(design=table, levels=" + ".join(terms), n_points=8, random_state=0).curves
    with warnings.catch_warnings(action="ignore"):
        first, second = (LVPCA(1, levels=" + ".join(x)).fit(curves) for x in (terms, terms[::-1]))
    assert list(first.levels_) == list(second.levels_) == [*expected, "replicate"]
    np.testing.assert_array_equal(first.transform(curves), second.transform(curves))


def test_a_fit_by_the_papers_recipe_has_one_noise_variance():
    Y = simulate(30, 4, 10, random_state=0).Y
    with warnings.catch_warnings(action="ignore"):
        model = LVPCA(1, recipe="paper", gamma=0.1, alpha=0, lam=0).fit(Y)
    total = sum(np.diag(level.covariance).mean() for level in model.levels_.values())
    assert model.variance_shares_["noise"] == pytest.approx(model.noise_variance_ / total)


def test_a_replicate_column_of_numbers_is_a_slope_however_the_curves_are_built():
    table = pd.DataFrame({"subject": np.arange(60) // 3, "replicate": np.arange(60) % 3})
    rows = Curves.from_rows(simulate(20, 3, 8, random_state=0).Y.reshape(60, 3, 8), table)
    frame, effects = rows.to_frame(), []
    for curves in (rows, Curves.from_frame(frame), Curves.from_frame(frame, factors=[])):
        with warnings.catch_warnings(action="ignore"):
            model = LVPCA(1, levels="subject", mean="replicate").fit(curves)
        assert list(model.effects_.term.unique()) == ["intercept", "replicate"]
        np.testing.assert_allclose(
            model.transform(curves)[::3, :1], model.subject_.scores, atol=1e-8
        )
        effects.append(model.effects_.estimate)
    np.testing.assert_allclose(effects[1:], [effects[0]] * 2, atol=1e-8)
