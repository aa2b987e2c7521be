"""Which curves the halves hold, as a recipe sees them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lvpca_ref import (
    LVPCA,
    Curves,
    bootstrap,
)
from lvpca_ref.steps import RECOMMENDED

from ..inputs import white

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")


rng, TIMES = np.random.default_rng(0), np.linspace(1, 2, 8) ** 2
Y = rng.normal(size=(30, 1, 1, 1)) * TIMES + rng.normal(size=(30, 2, 1, 1)) * np.cos(TIMES)
CURVES = Curves(Y + 0.3 * rng.normal(size=Y.shape), times=TIMES)


@pytest.fixture(scope="module")
def model():
    return LVPCA(1, rho="independent", gamma=0, alpha=0, lam=0).fit(CURVES)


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


def halves_of(table, **options):
    """The rows of `table` in each half, in pairs, and the result."""
    seen, values = [], white(len(table), 1, 8) + 3 * white(len(table), 1, 1, seed=1)
    curves = Curves.from_rows(values, table.assign(row=range(len(table))))

    def prepare(centred):
        seen.append(set(centred.curves.design["row"]))
        return centred

    recipe = replace(RECOMMENDED, prepare=prepare)
    model = LVPCA(1, gamma=0, alpha=0, lam=0, recipe=recipe, **options).fit(curves)
    result = bootstrap(model, curves, 8, verbose=False)
    halves = [table.iloc[sorted(rows)] for rows in seen if len(rows) < len(table)]
    return list(zip(halves[::2], halves[1::2], strict=True)), result


def test_halves_are_complementary_keep_units_whole_and_share_out_a_rare_group():
    table = pd.DataFrame({"mouse": np.arange(120) // 3})
    table["group"] = np.where(table.mouse < 4, "rare", "usual")
    pairs = halves_of(table, levels="mouse", mean="group")[0]
    assert len({tuple(first.index) for first, _ in pairs}) == 4
    for first, second in pairs:
        assert sorted([*first.index, *second.index]) == list(range(120))
        assert first.mouse.value_counts().tolist() == [3] * 20
        assert (first.group == "rare").sum() == 6


def test_halves_share_out_a_replicate_that_few_units_have():
    table = pd.DataFrame({"subject": [*range(20), *range(20), *range(4)]})
    table["replicate"] = np.repeat([*"abc"], [20, 20, 4])
    for first, _ in halves_of(table, levels="subject", mean="replicate")[0]:
        assert (first.replicate == "c").sum() == 2


def test_a_lower_level_is_halved_by_the_units_above_it():
    table = pd.DataFrame({"site": np.arange(72) // 9, "mouse": np.arange(72) // 3})
    for first, second in halves_of(table, levels="site/mouse")[0]:
        assert not set(first.site) & set(second.site)


def test_few_units_are_warned_of():
    result = halves_of(pd.DataFrame({"mouse": np.arange(24) // 3}), levels="mouse")[1]
    assert any("8 units" in note for note in result.notes)
