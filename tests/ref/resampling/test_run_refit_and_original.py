"""What a refit holds, and how the refits are checked, combined and reported."""

from collections import Counter
from copy import copy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lvpca_ref import LVPCA, Curves, bootstrap
from lvpca_ref._data.design import Design
from lvpca_ref._inference.resampling.halves import find_halvings
from lvpca_ref._inference.resampling.original import check_refit, settings_of
from lvpca_ref._inference.resampling.refit import refit
from lvpca_ref._inference.resampling.run import _numbers, _resampled, _shares, _warnings

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")

rng, TIMES = np.random.default_rng(0), np.linspace(1, 2, 8) ** 2
Y = rng.normal(size=(30, 1, 1, 1)) * TIMES + rng.normal(size=(30, 2, 1, 1)) * np.cos(TIMES)
CURVES = Curves(Y + 0.3 * rng.normal(size=Y.shape), times=TIMES)
COUNTS = {"subject": 1, "replicate": 1}


@pytest.fixture(scope="module")
def model():
    return LVPCA(1, rho="independent", gamma=0, alpha=0, lam=0).fit(CURVES)


@pytest.fixture(scope="module")
def whole(model):
    return refit(settings_of(model), CURVES, COUNTS)


def test_a_refit_of_all_curves_is_the_model_with_its_eigenfunctions_and_nuggets(model, whole):
    w = model.weights_
    assert whole.converged and whole.signed_shares == pytest.approx(model.variance_shares_)
    for name, level in model.levels_.items():
        found = whole.levels[name]
        assert_allclose(found.components, level.components, atol=1e-9)
        assert_allclose([found.eigenvalues, found.fve], [level.eigenvalues, level.fve])
        assert_allclose(found.dense * w @ found.dense.T / 8, np.eye(2), atol=1e-9)
        assert_allclose(np.abs(found.dense[0]), np.abs(level.components[0]), atol=0.05)
        assert_allclose(found.dense_eigenvalues[:1], level.eigenvalues - found.nuggets, rtol=1e-3)
    # The nugget is the variance of mean(phi * noise).
    phi = model.replicate_.components
    assert_allclose(whole.levels["replicate"].nuggets, (phi * w / 8) ** 2 @ model.noise_variances_)


def test_the_settings_for_a_half_are_quiet_serial_and_seeded(model):
    for given, seed in ((None, 0), (7, 7)):
        settings = settings_of(copy(model).set_params(n_jobs=2, verbose=True, random_state=given))
        assert (settings.n_jobs, settings.verbose, settings.random_state) == (1, False, seed)


def changed(whole, factor=1.0, share=0.0, mean=0.0):
    levels = {k: replace(x, eigenvalues=factor * x.eigenvalues) for k, x in whole.levels.items()}
    shares = {name: x + share for name, x in whole.variance_shares.items()}
    size = np.abs(CURVES.values).max()
    return replace(whole, levels=levels, variance_shares=shares, mean=whole.mean + mean * size)


@pytest.mark.parametrize(
    ("changes", "seed", "accepted"),
    [
        ({"mean": 0.9e-8}, 0, True),
        ({"mean": 1.1e-8}, 0, False),
        ({"factor": 1.0009}, 0, True),
        ({"factor": 1.0011}, 0, False),
        ({"factor": 2, "share": 0.9e-6}, None, True),
        ({"factor": 2, "share": 1.1e-6}, None, False),
    ],
)
def test_a_refit_must_repeat_the_model_or_without_a_seed_its_moments(
    model, whole, changes, seed, accepted
):
    arguments = copy(model).set_params(random_state=seed), changed(whole, **changes), CURVES
    if accepted:
        assert check_refit(*arguments) == []
    else:
        with pytest.raises(ValueError, match="not the curves"):
            check_refit(*arguments)


def crossed(rows, columns):
    table = pd.MultiIndex.from_product([range(rows), range(columns)], names=[*"ab"]).to_frame(False)
    design = Design.of_formula(Curves.from_rows(np.zeros((len(table), 1, 3)), table), "a + b")
    return find_halvings(design, np.ones(len(table), dtype=bool), [], False)


def shares(x):
    return SimpleNamespace(signed_shares={"a": x, "noise": 1 - x})


def test_the_variances_of_a_share_add_over_crossed_levels():
    a, b = crossed(13, 4)[:2]
    pairs = {a: [[shares(0.06), shares(0.12)]] * 12, b: [[shares(0.06)]] * 6}
    half_width = np.hypot(0.05 * stats.t.ppf(0.95, 6), 0.01 * stats.t.ppf(0.95, 2))
    found = _shares({"a": 0.06, "noise": 0.94}, shares(0.05), pairs, 0.9)
    assert_allclose([found["a"], found["noise"]], [(0, 0.06 + half_width), (0.94 - half_width, 1)])
    assert np.isnan(_shares({"a": 0.06}, shares(0.05), pairs | {b: []}, 0.9)["a"]).all()
    assert "in turn from the 13 units of 'a'" in _resampled([a, b])


def test_few_units_unconverged_solves_and_missing_components_are_counted():
    def half(converged, components):
        level = SimpleNamespace(fve=np.ones(components))
        return SimpleNamespace(converged=converged, levels={"a": level})

    for rows, few in ((30, 0), (29, 1)):
        pairs = {crossed(rows, 40)[0]: [[half(False, 2), half(True, 1)], [half(True, 2)]]}
        notes = list(_warnings(pairs, Counter("xyy"), 6, {"a": 2}))
        assert len(notes) == 3 + few and notes[0].startswith("3 of the 6") and notes[0][-1] == "y"
        assert "In 1 of 3 halves, a solve" in notes[-2] and "1 of 3 halves had no" in notes[-1]


def test_components_are_named_from_one():
    assert [_numbers([1]), _numbers([0, 1, 2])] == ["component 2", "components 1, 2 and 3"]


def test_progress_counts_the_halves_and_the_defaults_are_95_percent_and_seed_0(model, capsys):
    seen = []
    result = bootstrap(model, CURVES, 3, progress=lambda *report: seen.append(report))
    assert seen == [(k / 4, f"{k} of 4 halves") for k in (1, 2, 3, 4)]
    assert capsys.readouterr().err == "" and result.notes == ()
    assert result.resampled == "Random halves were drawn from the 30 units of 'subject'."
    stated = bootstrap(model, CURVES, 4, 0.95, random_state=0, verbose=False)
    assert result.variance_shares == stated.variance_shares


def test_four_units_are_enough_and_a_confidence_of_0_or_1_is_refused(model):
    four = Y[:4]
    small = LVPCA(1, rho="independent", gamma=0, alpha=0, lam=0).fit(four)
    assert bootstrap(small, four, 2, verbose=False).n_resamples == 2
    for confidence in (0, 1, "0.9"):
        with pytest.raises(ValueError, match="confidence must"):
            bootstrap(model, CURVES, confidence=confidence)


@pytest.mark.parametrize(
    ("options", "together"),
    [
        ({"rho": "independent"}, True),
        ({"levels": "subject"}, False),
        ({"levels": "subject", "rho": np.kron(np.eye(2), [[1, 0.3], [0.3, 1]])}, True),
    ],
)
def test_under_levels_few_subjects_have_their_replicates_split_unless_correlated(options, together):
    curves = Curves(Y[:6, :1] + np.random.default_rng(1).normal(size=(6, 4, 1, 8)))
    model = LVPCA(1, gamma=0, alpha=0, lam=0, **options).fit(curves)
    result = bootstrap(model, curves, 2, verbose=False)
    assert ("24 units" not in result.resampled) == together and result.n_failed == 0
    assert result.n_resamples == (2 if together else 4)
