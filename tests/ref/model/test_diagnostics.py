"""The notes on one bad curve or subject, and on variates of unlike scales."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from lvpca_ref import LVPCA, Curves, LVPCAWarning

PLAIN = {"gamma": 0, "alpha": 0, "lam": 0, "rho": "independent"}
SHAPES = np.kron(np.eye(2), [np.sin(k * np.linspace(0, np.pi, 12)) for k in (1, 2)])

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")


def values(seed=0, df=100):
    """40 subjects by 4 electrodes by 2 variates by 12 points, with scores from a t distribution."""
    rng = np.random.default_rng(seed)
    scores = rng.standard_t(df, (40, 1, 4)) + rng.standard_t(df, (40, 4, 4))
    Y = scores * [2, 1, 1.5, 0.7] @ SHAPES + 0.5 * rng.standard_normal((40, 4, 24))
    return Y.reshape(40, 4, 2, 12)


def curves_of(Y, factor="electrode"):
    labels = [[f"S{i:02}" for i in range(40)], ["Fz", "Cz", "Pz", "O1"]]
    design = pd.MultiIndex.from_product(labels, names=["subject", factor]).to_frame(index=False)
    design["age"] = np.arange(160) // 4
    return Curves.from_rows(Y.reshape(160, 2, 12), design, subject="subject", replicate=factor)


def the_note(curves, **settings):
    with pytest.warns(LVPCAWarning):
        notes = LVPCA(**PLAIN, **settings).fit(curves).notes_
    (note,) = (note for note in notes if "curves." in note)
    return note


@pytest.mark.parametrize("settings", [{}, {"levels": "subject"}])
@pytest.mark.parametrize("factor", ["electrode", "scalp site"])
def test_a_blink_is_named_and_the_advice_removes_the_note(settings, factor):
    Y = values()
    Y[7, 3, :, 4:6] += 60
    curves = curves_of(Y, factor)
    note = the_note(curves, **settings)
    assert "of replicate component 1." in note
    assert f"subject=S07,{factor}=O1" in note
    mended = eval(re.search(r"curves\.without\(.*\)", note)[0], {"curves": curves})
    assert len(mended.rows) == 159
    assert LVPCA(**PLAIN, **settings).fit(mended).notes_ == ()


def test_two_blinks_do_not_hide_each_other():
    Y = values()
    Y[[7, 20], [3, 0], :, 4:6] += 60
    with pytest.warns(LVPCAWarning):
        notes = LVPCA(**PLAIN).fit(curves_of(Y)).notes_
    named = sorted(re.findall(r"--exclude (\S+)\.", " ".join(notes)))
    assert named == ["subject=S07,electrode=O1", "subject=S20,electrode=Fz"]


def test_a_blink_in_noise_is_named_although_its_component_is_dropped():
    Y = np.random.default_rng(0).standard_normal((40, 4, 2, 12))
    Y[7, 3, :, 4:6] += 20
    assert "would be replicate component 1, which was not kept" in the_note(curves_of(Y))


@pytest.mark.parametrize(("times", "plus", "words"), [(8, 0, "another scale"), (1, 30, "outside")])
def test_a_whole_subject_is_named_as_one(times, plus, words):
    Y = values()
    Y[7] = times * Y[7] + plus
    Y[::3, 1, :, :5] = np.nan
    note = the_note(curves_of(Y))
    assert words in note
    assert note.endswith('curves.without(subject="S07") or --exclude subject=S07.')


def test_heavy_tails_alone_seldom_get_a_note():
    model = LVPCA(n_components=2, **PLAIN)
    with warnings.catch_warnings(action="ignore"):
        noted = [bool(model.fit(values(seed, df=5)).notes_) for seed in range(40)]
    assert sum(noted) <= 2


def test_a_variate_that_takes_over_is_pointed_to_standardize():
    curves = curves_of(values() * [[1], [10]])
    assert re.match(r".*'2' varies \d times as much as '1'.*--standardize", the_note(curves))
    assert LVPCA(**PLAIN).fit(curves.standardize()).notes_ == ()
