"""The study of the effects measures what a fit reports."""

import numpy as np
import pandas as pd
import pytest

from lvpca_ref import LVPCA, Curves
from validation import effects


@pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")
@pytest.mark.parametrize("levels", ["subject", "(1 + dose | subject) + (1 | word)"])
def test_the_short_cut_gives_the_effects_of_a_fit(levels):
    rng, settings = np.random.default_rng(0), {"levels": levels, "mean": "group + dose"}
    table = effects.design_of(effects.Setting(8), rng)
    Y = rng.normal(size=(8, 1, 1))[table["subject"]] + rng.normal(size=(len(table), 1, 6))
    short = effects.Effects(Curves.from_rows(Y, table), **settings)
    model = LVPCA(1, gamma=0, alpha=0, lam=0, **settings).fit(Curves.from_rows(Y, table))
    pd.testing.assert_frame_equal(short.contrast({"dose": 1}), model.contrast({"dose": 1}))
    pd.testing.assert_frame_equal(short.effect_tests_, model.effect_tests_)
