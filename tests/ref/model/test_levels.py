"""Whole fits of nested and crossed designs."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lvpca_ref import LVPCA, Curves, simulate, steps

from .compare import errors

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
DESIGNS = {"a/b": (80, 4, 3), "a + b": (50, 50, 1)}


def simulated(levels, sizes, seed=0, **more):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(list(np.ndindex(*sizes)), columns=["a", "b", "replicate"])
    table = table.sample(frac=0.7, random_state=seed).reset_index(drop=True)
    table["dose"] = rng.normal(size=len(table))
    mean = table["dose"].to_numpy()[:, None, None] * np.linspace(0, 2, 72).reshape(3, 24)
    return simulate(n_points=24, design=table, levels=levels, mean=mean, random_state=seed, **more)


@pytest.fixture(scope="module", params=DESIGNS)
def study(request):
    data = simulated(request.param, DESIGNS[request.param])
    return data, LVPCA(3, levels=request.param, mean="dose").fit(data.curves)


def some(curves, rows):
    return Curves.from_rows(curves.to_array()[rows], curves.design[rows])


def test_each_level_is_recovered_and_certified(study):
    data, model = study
    assert list(model.levels_) == list(data.levels)
    for name, level in model.levels_.items():
        truth = data.levels[name]
        assert level.units[list(truth.units)].equals(truth.units)
        assert errors(level.components[:1], truth.components[:1]) < 0.3 * np.sqrt(72)
        assert all(solution.converged for solution in level.solutions)
        assert model.variance_shares_[name] == pytest.approx(1.75 / 6.25, abs=0.08)
        target = (
            (truth.scores - truth.scores.mean(axis=0)) @ truth.components @ level.components.T / 72
        )
        assert np.mean(np.abs(level.scores - target) < 1.96 * level.score_errors) > 0.88
    assert sum(model.variance_shares_.values()) == pytest.approx(1)
    dose = model.effects_.query("term == 'dose'")
    assert np.abs((dose["estimate"] - np.linspace(0, 2, 72)) / dose["std_error"]).max() < 4


def test_transform_gives_each_curve_the_scores_of_its_units(study):
    data, model = study
    scores = model.transform(data.curves)
    assert_allclose(scores[:, 6:], model.replicate_.scores, atol=1e-9)
    assert_allclose(scores[:, :3], model.subject_.scores[data.design["a"]], atol=1e-9)
    assert list(model.get_feature_names_out()[[0, 8]]) == ["a_1", "replicate_3"]
    # A few of the curves give the same, since the model knows the others.
    assert_allclose(model.transform(some(data.curves, np.s_[:5])), scores[:5], atol=1e-9)


def test_a_new_curve_draws_on_what_is_known_of_its_units(study):
    data, model = study
    design = data.design[:1].assign(replicate=99)
    empty = np.full((1, 3, 24), np.nan)
    known = model.predict_levels(Curves.from_rows(empty, design))["a"]
    assert_allclose(known.scores[0], model.subject_.scores[design["a"][0]], atol=1e-9)
    new = model.predict_levels(Curves.from_rows(empty, design.assign(a=999)))["a"]
    assert not new.scores.any() and (new.errors > 1.5 * known.errors).all()


def test_reconstruction_and_imputation_include_the_fixed_effects(study):
    data, model = study
    values = data.curves.values
    assert np.mean((model.reconstruct(data.curves).values - values) ** 2) < 1.15
    holed = data.curves.with_values(np.where(np.arange(72) % 4, values, np.nan))
    assert np.mean((model.impute(holed).values - values)[:, ::4] ** 2) < 1.5


def test_a_saved_or_pickled_model_predicts_the_same(study, tmp_path):
    data, model = study
    model.save(tmp_path / "model.npz")
    for again in (LVPCA.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        few = some(data.curves, np.s_[:9])
        assert_array_equal(again.transform(few), model.transform(few))
        pd.testing.assert_frame_equal(again.effects_, model.effects_)
        for name, level in model.levels_.items():
            assert again.levels_[name].units.to_dict() == level.units.to_dict()


def test_the_order_of_the_curves_changes_nothing(study):
    data, model = study
    other = LVPCA(**model.get_params()).fit(some(data.curves, np.s_[::-1]))
    for name, level in model.levels_.items():
        assert_allclose(other.levels_[name].components, level.components, atol=1e-6)
    assert_allclose(other.replicate_.scores[::-1], model.replicate_.scores, atol=1e-6)


@pytest.mark.parametrize(("levels", "sizes"), [("a + b", (6, 30, 2)), ("a/b", (4, 12, 2))])
def test_a_levels_folds_split_its_own_units(levels, sizes):
    held_out, tasks = [], {}

    def moments(centred, rho):
        held_out.append(centred.curves.design)
        return steps.unbiased_moments(centred, rho)

    def choose(task):
        held_out.clear()
        assert len(list(task.data.folds)) > 1
        tasks[task.data.name] = held_out[1::2]
        return steps.Choice(task.problem(0.0), 0.0, 0.0, 0.0)

    recipe = replace(steps.RECOMMENDED, moments=moments, choose=choose)
    model = LVPCA(1, levels=levels, recipe=recipe).fit(simulated(levels, sizes).curves)
    for name in list(tasks)[:2]:
        units = [len(part.groupby(name.split(":"))) for part in tasks[name]]
        assert sum(units) == len(model.levels_[name].units) and len(units) == min(5, sum(units))


@pytest.mark.parametrize("options", [{"recipe": "paper"}, {"sampling": "sparse"}])
def test_other_recipes_and_sparse_curves_fit_any_design(options):
    data = simulated("a/b", (150, 3, 3), seed=1)
    if "sampling" in options:
        data.Y[np.random.default_rng(1).random(data.Y.shape) < 0.7] = np.nan
    model = LVPCA(1, alpha=0, lam=0, levels="a/b", mean="dose", **options).fit(data.curves)
    for name, level in model.levels_.items():
        assert errors(level.components, data.levels[name].components[:1]) < 0.45 * np.sqrt(72)
    dose = model.effects_.query("term == 'dose'")
    assert 0.5 < np.std((dose["estimate"] - np.linspace(0, 2, 72)) / dose["std_error"]) < 2


@pytest.mark.parametrize("sampling", ["dense", "sparse"])
def test_a_step_of_ones_own_is_used_and_wrapping_ours_changes_nothing(sampling):
    Y = simulate(30, 3, 10, random_state=2).Y
    Y[np.random.default_rng(2).random(Y.shape) < 0.1] = np.nan

    def fit(**changes):
        recipe = replace(steps.PAPER, **changes)
        return LVPCA(1, alpha=0, rho="independent", sampling=sampling, recipe=recipe).fit(Y)

    def doubled(centred, rho):
        K = steps.paper_moments(centred, rho)
        return replace(K, subject=2 * K.subject)

    plain, wrapped = fit(), fit(moments=lambda centred, rho: steps.paper_moments(centred, rho))
    for ours, theirs in zip(plain.subject_.tuning, wrapped.subject_.tuning, strict=True):
        assert_array_equal(ours.score, theirs.score)
    own = fit(moments=doubled, noise=lambda *_: 7.0)
    assert_allclose(own.subject_.covariance, 2 * plain.subject_.covariance)
    assert own.noise_variance_ == 7


def test_the_two_level_model_takes_covariates_and_rows():
    data = simulate(40, 3, 12, replicate_effects=np.arange(3.0), random_state=3)
    table = Curves(data.Y).design.assign(ill=np.repeat(np.arange(40) % 2 == 1, 3))
    curves = Curves.from_rows(
        data.Y.reshape(120, 3, 12) + 5 * table["ill"].to_numpy()[:, None, None], table
    )
    model = LVPCA(2, mean="ill").fit(some(curves, np.s_[1:]))
    assert model.replicate_.scores.shape == (40, 3, 2) and not model.observed_[0, 0]
    means = model.effects_.groupby("term")["estimate"].mean()
    assert_allclose(means[["replicate[2]", "replicate[3]", "ill[True]"]], [1, 2, 5], atol=0.3)
    assert_allclose(
        model.transform(some(curves, np.s_[1:]))[:, :2], model.subject_.scores, atol=1e-9
    )
    with pytest.raises(ValueError, match="depends on 'ill'"):
        model.transform(data.Y)
