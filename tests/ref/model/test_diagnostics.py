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


def mice(seed, n_mice=8):
    """Mice by 10 trials by 24 points: one component between mice, and two between trials."""
    rng = np.random.default_rng(seed)
    trials = rng.standard_normal((n_mice, 10, 2)) * [1, 0.7] @ SHAPES[1:3]
    return (
        rng.standard_normal(n_mice),
        trials,
        0.3 * rng.standard_normal((n_mice, 10, 24)),
    )


def notes_on_mice(scores, trials, noise, **settings):
    Y = 2 * scores[:, None, None] * SHAPES[0] + trials + noise
    labels = [[f"m{i}" for i in range(len(Y))], range(10)]
    design = pd.MultiIndex.from_product(labels, names=["mouse", "trial"]).to_frame(index=False)
    with warnings.catch_warnings(action="ignore"):
        model = LVPCA(levels="mouse", **settings).fit(
            Curves.from_rows(Y.reshape(-1, 1, 24), design)
        )
    return [note for note in model.notes_ if "--exclude" in note]


@pytest.mark.parametrize("settings", [{}, {"n_components": 1}])
def test_one_of_eight_mice_with_most_of_the_squared_scores_is_named(settings):
    scores = np.array([-1.4, -1.0, -0.3, 0.0, 0.3, 1.0, 1.4, 3.95])
    squares = (scores - scores.mean()) ** 2
    assert 0.6 < squares[-1] / squares.sum() < 0.62
    (note,) = notes_on_mice(scores, *mice(0)[1:], **settings)
    assert re.match(r"The curves of mouse 'm7' hold 6\d% .* mouse component 1.*other 7", note)


def test_a_mouse_whose_trials_hold_most_of_the_squared_scores_is_named():
    scores, trials, noise = mice(0)
    trials[2] *= 3.5
    (note,) = notes_on_mice(scores, trials, noise)
    assert "of replicate component" in note and note.endswith("--exclude mouse=m2.")


@pytest.mark.parametrize(("n_mice", "most"), [(8, 6), (16, 2)])
def test_normal_scores_seldom_get_a_mouse_named(n_mice, most):
    plain = {"gamma": 0, "alpha": 0, "lam": 0}
    assert sum(bool(notes_on_mice(*mice(seed, n_mice), **plain)) for seed in range(40)) <= most


def test_binary_curves_get_a_note_and_their_proportions_do_not():
    curves = curves_of((values() > 0).astype(float))
    assert "only two values" in the_note(curves)
    assert LVPCA(**PLAIN).fit(curves.bin(4)).notes_ == ()


@pytest.mark.parametrize(
    ("variates", "value", "words"),
    [(slice(None), 0, "is all zeros, unlike"), (1, 0.5, "is constant in variate '2', unlike")],
)
def test_a_curve_that_never_varies_is_named(variates, value, words):
    Y = values()
    Y[7, 3, variates] = value
    Y[7, 3, :, 2] = np.nan
    note = the_note(curves_of(Y))
    assert words in note and note.endswith("--exclude subject=S07,electrode=O1.")


def test_rare_counts_may_be_all_zeros_without_a_note():
    Y = np.random.default_rng(0).poisson(0.2, (40, 4, 2, 12)).astype(float)
    assert (Y == 0).all(axis=3).any()
    with warnings.catch_warnings(action="ignore"):
        assert "zeros" not in " ".join(LVPCA(**PLAIN).fit(curves_of(Y)).notes_)
