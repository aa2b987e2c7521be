"""Without a search of the user's own, the default recipe draws nothing at random."""

import numpy as np
import pandas as pd
import pytest

from lvpca_ref import LVPCA, Curves, simulate

pytestmark = pytest.mark.filterwarnings("ignore::lvpca_ref.LVPCAWarning")

TABLE = pd.MultiIndex.from_product([range(30), range(4)], names=["a", "b"]).to_frame(index=False)


def values(seed, missing):
    Y = simulate(30, 4, 12, random_state=seed).Y.reshape(120, 3, 12)
    return np.where(np.random.default_rng(seed).random(Y.shape) < missing, np.nan, Y)


def assert_same(one, other):
    for ours, theirs in zip(one.levels_.values(), other.levels_.values(), strict=True):
        assert ours.stopped == theirs.stopped
        np.testing.assert_array_equal(ours.components == 0, theirs.components == 0)
        np.testing.assert_allclose(ours.components, theirs.components, atol=1e-6)
        np.testing.assert_allclose(ours.gamma, theirs.gamma, rtol=1e-6)
    assert one.noise_variance_ == pytest.approx(other.noise_variance_, rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("sampling", "missing"), [("dense", 0.5), ("sparse", 0.7)])
def test_neither_the_seed_nor_the_order_of_subjects_matters(seed, sampling, missing):
    Y = values(seed, missing).reshape(30, 4, 3, 12)
    order = np.random.default_rng(seed).permutation(30)
    one = LVPCA(sampling=sampling).fit(Y)
    other = LVPCA(sampling=sampling, random_state=7, n_folds=3).fit(Y[order])
    assert_same(one, other)
    np.testing.assert_allclose(one.subject_.scores[order], other.subject_.scores, atol=1e-6)


@pytest.mark.parametrize("levels", ["a", "a + b"])
@pytest.mark.parametrize(("sampling", "missing"), [("dense", 0.5), ("sparse", 0.7)])
def test_neither_the_seed_nor_the_order_of_rows_matters(levels, sampling, missing):
    Y, order = values(3, missing), np.random.default_rng(0).permutation(120)
    model = {"levels": levels, "sampling": sampling}
    one = LVPCA(**model).fit(Curves.from_rows(Y, TABLE))
    other = LVPCA(**model, random_state=7).fit(Curves.from_rows(Y[order], TABLE.iloc[order]))
    assert_same(one, other)
