import gc
import warnings
import weakref

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lvpca_ref import LVPCAWarning
from lvpca_ref.eeg import _band_power, band_power

from .recordings import ALPHA, log_power_of_sine, mne, noise, raw, sine

pytestmark = pytest.mark.filterwarnings("error::lvpca_ref.LVPCAWarning")


def test_a_sine_has_its_closed_form_power_at_every_sampling_rate():
    recordings = {str(rate): raw({"Cz": sine(rate)}, rate) for rate in (128, 250, 1000)}
    table = band_power(recordings, bands=ALPHA, start=2, stop=8)
    assert table["subject"].value_counts().tolist() == [30, 30, 30]
    assert_allclose(table["log_power"], log_power_of_sine(), atol=1e-4)


def test_the_default_window_is_clear_of_the_edges():
    table = band_power(raw({"Cz": sine()}), bands=ALPHA)
    assert_allclose(table["time"].iloc[[0, -1]], [0.7, 9.3])
    assert_allclose(table["log_power"], log_power_of_sine(), atol=1e-4)


def test_a_window_at_the_edge_is_mirrored_with_a_warning():
    # A cosine that ends on a peak is its own mirror image. Zero padding would lose 0.25 here.
    cosine = 20 * np.cos(2 * np.pi * 10 * np.arange(2501) / 250)
    with pytest.warns(LVPCAWarning, match="edge"):
        table = band_power(raw({"Cz": cosine}), bands=ALPHA, start=0, stop=10)
    assert_allclose(table["log_power"], np.full(50, log_power_of_sine()), atol=1e-4)


def test_bins_average_the_transform_of_the_whole_recording():
    signal, rate = noise(0, 1280), 128  # 25.6 samples to a bin
    power = mne.time_frequency.tfr_array_morlet(
        signal[None, None], rate, np.arange(4.0, 8.0), 7, zero_mean=True, output="power"
    )[0, 0].mean(axis=0)
    bins = (np.arange(1280) * 5) // rate
    expected = [np.log10(power[bins == k].mean() * 500 / rate) for k in range(15, 30)]
    table = band_power(raw({"Cz": signal}, rate), bands={"theta": (4, 7)}, start=3, stop=6)
    assert_allclose(table["log_power"], expected, atol=1e-6)


def test_an_amplifiers_offset_changes_nothing():
    table = band_power(raw({"C3": noise(0), "C4": noise(0) + 3e5}), start=2, stop=8)
    left, right = table["log_power"].to_numpy().reshape(2, -1)
    assert_allclose(left, right, atol=1e-8)


def test_epochs_average_power_on_the_events_clock():
    signals = np.array([[sine(seconds=4, microvolts=size)] for size in (10, -30)]) * 1e-6
    epochs = mne.EpochsArray(signals, mne.create_info(["Cz"], 250, "eeg"), tmin=-1, verbose="error")
    table = band_power(epochs, bands=ALPHA, start=0, stop=1, step=0.5)
    assert table["time"].tolist() == [0.25, 0.75]
    assert_allclose(table["log_power"], log_power_of_sine(np.sqrt(500)), atol=1e-4)


@pytest.mark.parametrize("value", [0.0, 35.0, np.nan])
def test_a_dead_channel_is_left_out_by_name(value):
    with pytest.warns(LVPCAWarning, match=r"left out O1 \(flat, NaN"):
        table = band_power(raw({"Cz": sine(), "O1": np.full(2500, value)}), bands=ALPHA)
    assert set(table["electrode"]) == {"Cz"}


@pytest.mark.parametrize("damage", ["nan", "flat", "annotation"])
def test_only_bins_whose_wavelets_overlap_a_damaged_stretch_are_missing(damage):
    signal = sine()
    signal[1250:1500] = {"nan": np.nan, "flat": 7.0, "annotation": noise(0, 250) * 1e3}[damage]
    recording = raw({"Cz": signal})
    if damage == "annotation":
        recording.set_annotations(mne.Annotations(5, 1, "BAD_movement"))
    recording.crop(1)  # Annotations keep the old clock; the damage is now from 4 to 5 s.
    with pytest.warns(LVPCAWarning, match="11 values of Cz are missing"):
        table = band_power(recording, bands=ALPHA, start=1, stop=8)
    assert not table["time"].between(3.4, 5.6).any()
    assert_allclose(table["log_power"], log_power_of_sine(), atol=1e-4)


def test_the_default_window_ends_before_padding_and_before_the_shortest_recording_ends():
    padded = np.r_[sine(seconds=6), np.zeros(1000)]
    with pytest.warns(LVPCAWarning, match=r"Kept 0.6 to 5.4 s.*shortest is b"):
        table = band_power({"a": raw({"Cz": sine()}), "b": raw({"Cz": padded})}, bands=ALPHA)
    assert_allclose(table["log_power"], np.full(48, log_power_of_sine()), atol=1e-4)


def test_only_scalp_channels_are_kept_and_the_others_are_named():
    names = ["EEG Fp1", "EEG FP2-REF", "Fc5.", "C3-M2", "EEG A2-A1", "ECG ECG", "M1", "O2", "Oz"]
    recording = raw(dict.fromkeys(names, sine()), kinds=["eeg"] * 8 + ["eog"])
    recording.info["bads"] = ["O2"]
    with pytest.warns(LVPCAWarning) as caught:
        table = band_power(recording, bands=ALPHA)
    assert table["electrode"].unique().tolist() == ["Fp1", "Fp2", "FC5", "C3"]
    assert [str(warning.message) for warning in caught] == [
        "1: left out EEG A2-A1, ECG ECG, M1, Oz (not a scalp electrode).",
        "1: left out O2 (marked as bad).",
    ]


def test_a_numbered_cap_keeps_all_its_electrodes():
    names = [f"{bundle}{k}" for bundle in "ABC" for k in (1, 2, 3)]
    with pytest.warns(LVPCAWarning, match="left out EXG1 "):
        table = band_power(raw(dict.fromkeys([*names, "EXG1"], sine())), bands=ALPHA)
    assert table["electrode"].unique().tolist() == names


def test_channels_can_be_chosen_by_any_spelling():
    recording = raw({"EEG T3": sine(), "Fp1-F7": sine(), "Cz": sine()})
    with pytest.warns(LVPCAWarning) as caught:
        table = band_power(recording, bands=ALPHA, channels=["t7", "Fp1-F7", "Oz"])
    assert table["electrode"].unique().tolist() == ["T3", "Fp1-F7"]
    assert "Oz (not in the recording)" in str(caught[-1].message)


def test_t3_and_t7_are_one_electrode():
    old, new = raw({"EEG T3": sine(), "T4": sine()}), raw({"T7": sine(), "T4": sine()})
    assert set(band_power([old, new], bands=ALPHA)["electrode"]) == {"T7", "T4"}


def test_standardized_bands_have_equal_variance_and_keep_their_shape():
    recordings = [raw({"Cz": noise(k) + sine(microvolts=9 * k)}) for k in range(4)]
    plain, scaled = (band_power(recordings, start=2, stop=4, standardize=s) for s in (False, True))
    pd.testing.assert_frame_equal(plain.iloc[:, :4], scaled.iloc[:, :4], check_dtype=False)
    variances = scaled.groupby(["band", "time"])["log_power"].var().groupby("band").mean()
    assert_allclose(variances, 1)
    assert (scaled["log_power"] / plain["log_power"]).groupby(plain["band"]).std().max() < 1e-12


def test_one_recording_is_held_at_a_time(monkeypatch):
    read, earlier, alive = _band_power.read_recording, [], []

    def watched(*arguments):
        gc.collect(0)
        alive.append(sum(reference() is not None for reference in earlier))
        recording = read(*arguments)
        earlier.append(weakref.ref(recording.signals.base))
        return recording

    monkeypatch.setattr(_band_power, "read_recording", watched)
    band_power([raw({"Cz": sine()}) for _ in range(3)], bands=ALPHA)
    assert alive == [0, 0, 0]


def test_doubtful_requests_give_a_warning():
    with pytest.warns(LVPCAWarning, match="'gamma' is so near the Nyquist"):
        band_power(raw({"Cz": sine(100)}, 100))
    with pytest.warns(LVPCAWarning, match="'gamma' reaches past the low-pass filter at 30"):
        band_power(raw({"Cz": noise(0)}).filter(None, 30, verbose="error"))
    with pytest.warns(LVPCAWarning, match="last whole bin ends at 2.9"):
        assert len(band_power(raw({"Cz": sine()}), bands=ALPHA, start=2, stop=3, step=0.3)) == 3


@pytest.mark.parametrize(
    ("recordings", "options", "message"),
    [
        (raw({"Cz": sine(80)}, 80), {}, "Nyquist frequency of 40 Hz.*'gamma'"),
        ({"S1": raw({"Cz": sine()})}, {"start": 2, "stop": 12}, "'S1' runs from 0 to 10 s"),
        (raw({"Cz": sine()}), {"start": -1}, "too short for the window"),
        (raw({"Cz": sine(seconds=2)}), {"start": 0, "stop": 2}, "wavelet lasts 2.79 s"),
        (raw({"Cz": sine()}), {"start": 3, "stop": 3}, "at least one step"),
        (raw({"Cz": sine()}), {"step": 0}, "step must be"),
        (raw({"Cz": sine()}), {"step": 0.001}, "would be empty"),
        (raw({"Cz": sine()}), {"bands": {"x": (9, 5)}}, "Band 'x'"),
        (raw({"Cz": sine()}), {"n_cycles": 0}, "n_cycles"),
        (raw({"Cz": 0 * sine()}), {}, "every scalp channel is flat"),
        (raw({"ECG": sine()}), {}, "no usable scalp channel among ECG"),
        (raw({"T3": sine(), "T7": sine()}), {}, "both electrode T7"),
        ([], {}, "No recordings"),
        ([3], {}, "got int"),
    ],
)
def test_what_cannot_be_computed_is_refused_with_its_cause(recordings, options, message):
    with pytest.raises(ValueError, match=message), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        band_power(recordings, **options)
