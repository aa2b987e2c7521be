"""Signal that cannot be EEG: wrong units, dead channels and dropouts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lvpca_ref.eeg import band_power
from lvpca_ref.eeg._recordings import read_recording
from lvpca_ref.eeg._sources import RecordingSource

from .recordings import (
    ALPHA,
    log_power_of_sine,
    mne,
    noise,
    raw,
    sine,
    with_warnings,
    write_edf_by_hand,
)

WINDOW = {"bands": ALPHA, "start": 2, "stop": 8, "step": 1}
PROCESSING = {
    "FIR": lambda recording: recording.filter(1, 40),
    "IIR": lambda recording: recording.filter(0.5, 40, method="iir"),
    "FFT": lambda recording: recording.resample(160),
    "polyphase": lambda recording: recording.resample(160, method="polyphase"),
}


@pytest.mark.parametrize(
    ("unit", "microvolts", "is_guessed"),
    [
        *((unit, 1, False) for unit in (b"uv", b"UV", "µV".encode(), "μV".encode(), b"microvol")),
        (b"mv", 1e3, False),
        (b"nV", 1e-3, False),
        (b"", 1, True),
        (b"a.u.", 1e3, True),
        (b"", 1e6, False),
    ],
)
def test_a_unit_is_read_in_any_spelling_or_inferred(tmp_path, unit, microvolts, is_guessed):
    units = {"Oz": (unit, microvolts)}
    path = write_edf_by_hand(tmp_path / "a.edf", {"Cz": sine(), "Oz": sine()}, units=units)
    table, said = with_warnings(path, **WINDOW)
    assert_allclose(table["log_power"], np.full(12, log_power_of_sine()), atol=1e-3)
    assert ("unit of Oz is blank or unknown" in said) == is_guessed


@pytest.mark.parametrize("unit", ["uv", "μV", "microvolt", ""])
def test_brainvision_units_are_read_in_any_spelling(tmp_path, unit):
    pytest.importorskip("pybv")
    raw({"Cz": sine(), "Oz": sine()}).export(path := tmp_path / "a.vhdr", verbose="error")
    path.write_text(path.read_text("utf-8").replace("0.1,µV", f"0.1,{unit}", 1), "utf-8")
    assert f"Cz,,0.1,{unit}\n" in path.read_text("utf-8")
    assert_allclose(band_power(path, **WINDOW)["log_power"], [log_power_of_sine()] * 12, atol=1e-3)


@pytest.mark.parametrize("factor", [1e6, 1e3, 1e-6])
def test_a_wrong_unit_in_any_format_is_corrected_with_a_warning(factor):
    table, said = with_warnings(
        {"S7": raw({"Cz": sine() * factor, "Oz": np.zeros(2500)})}, **WINDOW
    )
    assert_allclose(table["log_power"], np.full(6, log_power_of_sine()), atol=1e-4)
    assert "S7: the unit of the EEG is wrong" in said


def test_an_amplitude_that_no_unit_explains_gives_a_warning_or_an_error():
    with pytest.raises(ValueError, match="flat, or its unit is wrong"):
        band_power(raw({"Cz": sine() / 1e3}))
    _, said = with_warnings(raw({"Cz": sine(), "Fz": sine(), "Oz": sine() * 1e6}), **WINDOW)
    assert "Oz (too large to be EEG)" in said
    _, said = with_warnings([raw({"Cz": sine() * gain}) for gain in (1, 2, 100)], **WINDOW)
    assert said.startswith("3: its amplitude is 50 times")


@pytest.mark.parametrize("process", PROCESSING)
def test_dead_channels_and_dropouts_are_found_after_processing(process):
    dropout = noise(1) + 300
    dropout[1125:1375] = 0
    hiss = 320 + noise(2) / 50
    channels = {"Cz": noise(0), "Pz": dropout, "Fz": np.full(2500, 320.0), "Oz": hiss}
    with mne.use_log_level("error"):
        table, said = with_warnings(PROCESSING[process](raw(channels)), **WINDOW)
    assert "left out Fz, Oz (flat" in said
    times = table.groupby("electrode")["time"].agg(set)
    assert len(times["Cz"]) == 6
    assert {2.5, 7.5} <= times["Pz"] and not {4.5, 5.5} & times["Pz"]


def test_a_dropout_from_a_large_offset_is_found_under_the_ripples_of_resampling():
    signal = noise(0) + 2e4
    signal[750:1750] = 0
    recording = raw({"Cz": signal}).resample(128, verbose="error")
    table, _ = with_warnings(recording, bands=ALPHA, start=1, stop=9, step=1)
    assert table["time"].tolist() == [1.5, 8.5]


def test_a_quiet_channel_beside_a_loud_one_is_kept():
    table, said = with_warnings(raw({"Cz": noise(0) / 10, "Fp1": noise(1) * 10}), **WINDOW)
    assert (len(table), said) == (12, "")


def test_real_recordings_have_no_false_dropouts(data_dir):
    files = sorted((data_dir / "eegmat").glob("*.edf"))
    assert len(files) == 36
    for file in files:
        recording = read_recording(RecordingSource(file, file.stem), None, lambda _: False)
        assert recording.remarks == []
        assert not recording.unusable[..., :30_000].any(), file.name
        assert recording.unusable[..., 30_500:].all()  # The last 2 s are padding.
