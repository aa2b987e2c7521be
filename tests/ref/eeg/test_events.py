"""Event-locked power, against MNE's own epochs, transform and baseline."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import LVPCAWarning
from lvpca_ref.eeg import band_power, power_curves

from .recordings import ALPHA, log_power_of_sine, mne, noise, raw, run, sine

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")

ONSETS, NAMES = np.arange(3, 35, 4.0), ["target", "standard"] * 4
OPTIONS = {"bands": {"alpha": (8, 12)}, "start": -0.2, "stop": 1.0}


def planted(seed=0):
    """Noise, with a burst at Oz from 0.4 to 0.6 s after each target."""
    oz = noise(seed, 9000)
    for onset in ONSETS[::2]:
        oz[round((onset + 0.4) * 250) :][:50] += sine(seconds=0.2, microvolts=60)
    recording = raw({"Oz": oz, "Fz": noise(seed + 100, 9000)})
    return recording.set_annotations(mne.Annotations(ONSETS, 0, NAMES))


def cut(recording, tmin=-1.2, tmax=1.6, **options):
    events, names = mne.events_from_annotations(recording, verbose="error")
    return mne.Epochs(recording, events, names, tmin, tmax, None, verbose="error", **options)


def in_bins(tfr):
    return tfr.copy().crop(-0.2, 1.0, include_tmax=False).data.reshape(-1, len(tfr.freqs), 6, 50)


def transform(epochs, frequencies, average):
    options = {"n_cycles": frequencies / 2, "zero_mean": True, "verbose": "error"}
    return epochs.compute_tfr("morlet", frequencies, average=average, **options)


@pytest.mark.parametrize("epoched", [False, True])
def test_each_condition_has_the_power_that_mne_gives(epoched):
    given = {"n_cycles": "f/2"} if epoched else {"events": ["target", "standard"]}
    table = band_power(cut(planted()) if epoched else planted(), **OPTIONS, **given)
    for name in ("target", "standard"):
        tfr = transform(cut(planted())[name], np.arange(8.0, 13), average=True)
        expected = np.log10(in_bins(tfr).mean(axis=(1, 3)) * 1e12 * 500 / 250).ravel()
        assert_allclose(table.query("condition == @name")["log_power"], expected, atol=1e-6)
    peak = table.loc[table["log_power"].idxmax()]
    assert (peak["condition"], peak["electrode"], peak["time"]) == ("target", "Oz", 0.5)


@pytest.mark.parametrize("trials", [False, True])
def test_the_baseline_is_mnes_ratio(trials):
    options = OPTIONS | {"bands": ALPHA, "baseline": (-0.6, -0.2), "trials": trials}
    table = band_power(planted(), events="target", **options)
    tfr = transform(cut(planted())["target"], np.array([10.0]), average=not trials)
    tfr.apply_baseline((-0.6, -0.203), mode="ratio", verbose="error")  # MNE includes the end.
    assert_allclose(table["log_power"], np.log10(in_bins(tfr).mean(axis=(1, 3))).ravel(), atol=1e-6)


def test_short_epochs_work_with_scaled_cycles():
    epochs = cut(planted(), -0.4, 0.8)
    with pytest.raises(ValueError, match="--cycles f/2"):
        band_power(epochs)
    short = band_power(epochs, n_cycles="f/2")
    long = band_power(cut(planted()), n_cycles=lambda f: f / 2, start=0, stop=0.4)
    pd.testing.assert_frame_equal(short, long, atol=1e-4)


def test_events_are_pooled_only_on_request():
    each = band_power(planted(), events=NAMES[:2], trials=True, **OPTIONS)
    assert each.groupby("condition")["trial"].unique().map(list)["standard"] == [2, 4, 6, 8]
    pooled = band_power(planted(), events={"tone": NAMES[:2]}, **OPTIONS)
    mean = (10 ** each["log_power"]).to_numpy().reshape(8, -1).mean(axis=0)
    assert_allclose(pooled["log_power"], np.log10(mean))
    tagged = planted()
    tagged.annotations.rename({name: f"tone/{name}" for name in NAMES})
    conditions = band_power(tagged, events="tone", **OPTIONS)["condition"]
    assert set(conditions) == {"tone/target", "tone/standard"}


def test_conditions_in_the_metadata_give_a_warning():
    epochs = cut(planted(), metadata=pd.DataFrame({"load": [1, 1, 2, 2] * 2, "rt": range(8)}))
    with pytest.warns(LVPCAWarning, match=r"differ in their metadata \(load\)"):
        band_power(epochs, n_cycles="f/2")


def test_triggers_and_cropped_recordings_give_the_same_trials():
    expected = band_power(planted(), events="target", **OPTIONS)["log_power"]
    trigger = np.zeros(9000)
    trigger[(ONSETS[::2, None] * 250).astype(int) + np.arange(5)] = 7e6
    channels = dict(zip(["Oz", "Fz"], planted().get_data() * 1e6, strict=True)) | {"STI": trigger}
    with pytest.warns(LVPCAWarning, match="left out STI"):
        table = band_power(raw(channels, kinds=["eeg", "eeg", "stim"]).crop(1), events=7, **OPTIONS)
    assert_allclose(table["log_power"], expected)
    assert_allclose(
        band_power(planted().crop(1), events="target", **OPTIONS)["log_power"], expected
    )


def test_a_trial_does_not_count_beyond_the_end_of_the_recording():
    signal = sine() * np.where(np.arange(2500) > 1500, 3, 1)
    recording = raw({"Cz": signal}).set_annotations(mne.Annotations([2, 9], 0, "bad_news"))
    with pytest.warns(LVPCAWarning) as caught:
        table = band_power(recording, bands=ALPHA, events="bad_news", stop=2, step=0.5)
    assert "1 of 2 trials" in str(caught[-1].message)
    sizes = np.array([np.sqrt(2000), 20, 20])
    assert_allclose(table["log_power"][[0, 2, 3]], log_power_of_sine(sizes, cycles=5), atol=1e-4)


def test_the_curves_keep_factors_units_and_the_order_of_bands():
    recordings = {s: {"pre": planted(k), "post": planted(k + 5)} for k, s in enumerate("ab")}
    options = {"bands": {"theta": (4, 7), "alpha": (8, 12)}, "baseline": (-1, -0.4), "stop": 0.4}
    table = band_power(recordings, events=NAMES[:2], trials=True, **options)
    curves = power_curves(table)
    assert list(curves.design) == ["subject", "recording", "condition", "trial", "electrode"]
    assert curves.variates == ("theta", "alpha")
    assert (curves.time_unit, curves.value_unit) == ("s", "log10 of power / baseline")
    own = table.merge(curves.design.iloc[[37]])
    assert_allclose(curves.rows[37], own["log_power"])
    scaled = band_power(recordings, events=NAMES[:2], trials=True, standardize=True, **options)
    assert_allclose(power_curves(scaled).rows.var(axis=0, ddof=1).reshape(2, 2).mean(axis=1), 1)


def test_the_command_keeps_recordings_conditions_and_trials(tmp_path):
    for k, name in enumerate(["a_1", "a_2", "b_1"]):
        planted(k).save(tmp_path / f"{name}_raw.fif", verbose="error")
    options = "--event target --event other=standard --stop 1 --baseline -0.6 -0.2 --trials"
    with pytest.warns(LVPCAWarning, match="several recordings"):
        expected = band_power(
            tmp_path,
            events=["target", {"other": "standard"}],
            stop=1,
            baseline=(-0.6, -0.2),
            trials=True,
            subject_pattern="^.",
        )
    result = run(tmp_path, "--out", tmp_path / "p.csv", "--subject-pattern", "^.", *options.split())
    assert "Column recording: 1, 2.\nColumn condition: target, other." in result.stdout
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "p.csv", dtype={1: str}), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": "tarjet", "stop": 1}, r"no event 'tarjet'.*'target' \(4\)"),
        ({"events": ["target", "x"], "stop": 1}, "No recording has an event 'x'"),
        ({"events": "target"}, "how long a trial is"),
        ({"events": []}, "events is empty"),
        ({"trials": True}, "has no trials"),
        ({"baseline": (1, 0)}, "baseline must be"),
        ({"baseline": (-1, 0)}, "does not hold the baseline"),
        ({"n_cycles": "half"}, "such as 'f/2'"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        band_power(planted(), **options)
