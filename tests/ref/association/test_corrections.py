import warnings
from collections import Counter
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

from lvpca_ref import LVPCAWarning, associate, group_bh
from lvpca_ref._inference.association.corrections import split_group_bh
from lvpca_ref._inference.association.permutation import restrict
from lvpca_ref.eeg import scalp_regions
from validation.error_rates import ELECTRODES, Scenario, error_rates

from .study import score_of, study

pytestmark = pytest.mark.filterwarnings("ignore:Group BH")


def test_group_bh_gives_the_known_answer_and_warns_of_small_groups():
    with pytest.warns(LVPCAWarning, match="small groups"):
        adjusted = group_bh([0.001, 0.01, 0.065, 0.6, 0.0115, 0.3, 0.5, 0.9], list("aaaabbbb"))
    known = [0.00315, 0.01575, 0.051188, 0.378, 0.036225, 0.4725, 0.675, 1]
    assert_allclose(adjusted, known, atol=1e-6)


@given(st.integers(0, 10**6), st.integers(1, 30), st.sampled_from([0.05, 0.2]))
def test_group_bh_rejects_what_the_literal_procedure_rejects(seed, m, alpha):
    rng = np.random.default_rng(seed)
    p, groups, level = rng.random(m) ** 4, rng.integers(0, 4, m), alpha / (1 + alpha)
    pi = np.array([1 - multipletests(p[groups == g], level, "fdr_bh")[0].mean() for g in groups])
    expected = np.zeros(m, dtype=bool)
    if pi.min() < 1:
        with np.errstate(divide="ignore"):
            weighted = p * pi / (1 - pi)
        passing = [w for k, w in enumerate(sorted(weighted), 1) if w <= k * level / (m - pi.sum())]
        expected = weighted <= max(passing, default=-1)
    assert np.array_equal(group_bh(p, groups, alpha) <= alpha, expected)


@pytest.mark.parametrize(
    ("p", "groups", "message"),
    [
        ([1.1], [1], "between 0"),
        ([-0.1], [1], "between 0"),
        ([[0.1]], [[1]], "equally long"),
        ([0.1, 0.2], [1], "equally long"),
        ([np.nan], [1], "between 0"),
        ([0.1], [None], "missing"),
    ],
)
def test_group_bh_refuses_bad_input(p, groups, message):
    with pytest.raises(ValueError, match=message):
        group_bh(p, groups)


def test_the_split_across_components_gives_the_adjusted_values_in_the_papers_table():
    # Estimate over standard error of each interaction there, and its adjusted p-value.
    paper = {
        ("subject", 2, ""): (2.67 / 0.89, 0.027),
        ("replicate", 1, "O1"): (1.73 / 0.59, 0.036),
        ("replicate", 3, "FC6"): (2.10 / 0.80, 0.082),
        ("replicate", 3, "F8"): (2.21 / 0.84, 0.082),
    }
    names = [("subject", r, "") for r in (1, 2, 3, 4)]
    names += [("replicate", r, name) for r in (1, 2, 3, 4) for name in ELECTRODES]
    tests = pd.DataFrame(names, columns=["level", "component", "replicate"])
    tests["p_value"] = [2 * stats.t.sf(paper.get(name, [0.5])[0], 106 - 4) for name in names]
    adjusted = split_group_bh(tests, scalp_regions(ELECTRODES), 0.05)
    # The table's two decimals leave t uncertain by 1%, and so p by about 8%.
    assert_allclose(adjusted, [paper.get(name, [0, 1])[1] for name in names], rtol=0.08)


def test_associate_groups_by_scalp_region_unless_given_groups():
    model, sheet = study()
    sheet["y"] += 4 * model.replicate_.scores[:, 2, 0]
    for groups, labels in ((None, "ffoo"), (list("abbb"), "abbb")):
        table = associate(model, sheet, "y", groups=groups, correction="group-bh")
        rows = table.query("level == 'replicate' and component == 1")
        expected = np.minimum(4 * group_bh(rows["p_value"], list(labels)), 1)
        assert_allclose(rows["p_adjusted"], expected)
        assert rows["significant"].tolist() == [False, False, True, False]


def test_max_t_approaches_the_exact_value_from_refitting_every_permutation():
    model, sheet = study(N=6)
    model.replicate_.scores = model.replicate_.scores[:, :, :0]
    table = associate(model, sheet, "y", adjust_for="age", correction="max-t", n_permutations=40000)
    y, others = sheet["y"].to_numpy(), np.column_stack([np.ones(6), sheet["age"]])
    fitted = others @ np.linalg.lstsq(others, y)[0]
    outcomes = np.array([fitted + (y - fitted)[list(order)] for order in permutations(range(6))]).T
    t = []
    for row in table.itertuples():
        X = np.column_stack([score_of(model, row), others])
        beta, squares = np.linalg.lstsq(X, outcomes)[:2]
        t.append(np.abs(beta[0]) / np.sqrt(squares / 3 * np.linalg.inv(X.T @ X)[0, 0]))
    exact = [np.mean(np.max(t, axis=0) >= own[0] - 1e-9) for own in t]
    assert_allclose(table["p_adjusted"], exact, atol=0.01)  # Four standard errors.


def test_robust_max_t_approaches_the_exact_value_from_every_choice_of_signs():
    model, sheet = study(N=10)
    model.replicate_.scores = model.replicate_.scores[:, :, :0]
    model.subject_.scores = (np.arange(10) < 3)[:, None].astype(float)
    residuals = np.random.default_rng(0).standard_normal(10) * np.repeat([5, 1], [3, 7])
    table = associate(
        model, sheet.assign(y=residuals), "y", correction="max-t", robust=True, n_permutations=40000
    )
    outcomes = (residuals - residuals.mean()) * np.array(list(product([1, -1], repeat=10)))
    t = np.abs(stats.ttest_ind(outcomes[:, :3], outcomes[:, 3:], axis=1, equal_var=False).statistic)
    assert table["p_adjusted"][0] == pytest.approx(np.mean(t >= t[0] - 1e-9), abs=0.01)


def test_max_t_charges_nothing_for_copies_of_a_score_and_never_gives_zero():
    model, sheet = study()
    model.subject_.scores[:] = model.subject_.scores[:, 1:]
    model.replicate_.scores[:] = model.subject_.scores[:, :1, None]
    table = associate(model, sheet, "y", correction="max-t", n_permutations=4999)
    assert_allclose(table["p_adjusted"], table["p_value"], atol=0.03)
    strong = associate(*study(), "y", "sex", correction="max-t", n_permutations=99)
    assert strong["p_adjusted"].min() == 0.01


def test_permutations_restricted_to_some_subjects_are_uniform():
    used = np.array([True, False, True, True, False])
    counts = Counter(map(tuple, restrict(np.array(list(permutations(range(5)))), used)))
    assert counts == dict.fromkeys(permutations(range(3)), 20)


def test_under_the_null_only_group_bh_is_far_above_its_level():
    rates = error_rates(Scenario(n_subjects=30, reach=0.7), runs=80, seed=1).mean()
    # 0.125 is three standard errors above 0.05, even if the two effects erred together.
    assert max(rates["bh"], rates["max-t"]) < 0.125 < rates["group-bh"]


@pytest.mark.parametrize(("sizes", "warns"), [([10, 10], False), ([10, 9], True), ([3], False)])
def test_several_groups_are_warned_of_if_one_has_fewer_than_ten(sizes, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        group_bh(np.linspace(0, 1, sum(sizes)), np.repeat(range(len(sizes)), sizes))
    assert len(caught) == warns


@pytest.mark.parametrize(("p", "adjusted"), [(0.0476, 0), (0.0477, 1)])
def test_the_first_stage_runs_at_alpha_over_one_plus_alpha(p, adjusted):
    assert group_bh([p], ["a"]).tolist() == [adjusted]


def test_a_level_of_0_or_1_is_refused():
    for alpha in (0, 1):
        with pytest.raises(ValueError, match="alpha must"):
            group_bh([0.5], ["a"], alpha)
