"""Pauses, bad spans, sidecars, projectors and split files, in each format that has them."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from lvpca_ref import LVPCAWarning
from lvpca_ref.eeg import band_power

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

WINDOW = {"bands": ALPHA, "start": 1, "stop": 9, "step": 1}


def bins(table):
    return table.groupby("electrode")["time"].agg(list).to_dict()


def save(data, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (data.save if path.suffix == ".fif" else data.export)(path, verbose="error")
    return path


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_a_pause_keeps_later_samples_and_events_at_their_true_times(tmp_path, name):
    signal = np.r_[sine(seconds=5), sine(seconds=5, microvolts=60)]
    notes = {8: "+23\x14Augen geöffnet\x14\0".encode("latin-1")}
    starts = [*range(5), *range(20, 25)]
    path = write_edf_by_hand(tmp_path / name, {"Cz": signal}, starts=starts, notes=notes)
    table, said = with_warnings(path, bands=ALPHA, step=1)
    assert bins(table) == {"Cz": [1.5, 2.5, 3.5, 21.5, 22.5, 23.5]}
    assert_allclose(table["log_power"], log_power_of_sine(np.repeat([20, 60], 3)), atol=1e-3)
    assert "nothing was recorded for 15 s" in said
    table, _ = with_warnings(path, bands=ALPHA, events="Augen geöffnet", stop=0.2)
    assert_allclose(table["log_power"], [log_power_of_sine(60, cycles=5)], atol=1e-3)
    table, said = with_warnings(mne.io.read_raw(path, encoding="latin1", verbose="error"), **WINDOW)
    assert "has pauses" in said and 4.5 not in bins(table)["Cz"]


def test_records_that_overlap_are_refused(tmp_path):
    path = write_edf_by_hand(tmp_path / "a.edf", {"Cz": sine()}, starts=[*range(5)] * 2)
    with pytest.raises(ValueError, match="pauses cannot be placed"):
        band_power(path)


@pytest.mark.parametrize("suffix", [".fif", ".edf", ".vhdr", ".set"])
def test_bad_spans_and_joins_survive_an_export(tmp_path, suffix):
    pytest.importorskip({".edf": "edfio", ".vhdr": "pybv", ".set": "eeglabio"}.get(suffix, "mne"))
    parts = [raw({"Cz": sine(seconds=s), "Oz": sine(seconds=s)}) for s in (7, 3)]
    recording = mne.concatenate_raws(parts, verbose="error")
    recording.annotations.append(2.6, 0.3, "BAD_pop", ch_names=[["Oz"]])
    table, said = with_warnings(save(recording, tmp_path / f"a{suffix}"), **WINDOW)
    clean = [1.5, 2.5, 3.5, 4.5, 5.5, 8.5]
    spoiled = [1.5, 4.5, 5.5, 8.5]
    # EEGLAB has no place for the channel of an annotation.
    assert bins(table) == {"Cz": spoiled if suffix == ".set" else clean, "Oz": spoiled}
    assert "joined" in said


@pytest.mark.parametrize("name", ["New Segment/", "boundary", "-99", "32766"])
def test_each_formats_name_for_a_join_is_known(name):
    recording = raw({"Cz": sine()}).set_annotations(mne.Annotations([0, 5], [0, 3], name))
    assert bins(with_warnings(recording, **WINDOW)[0]) == {"Cz": [1.5, 2.5, 3.5, 6.5, 7.5, 8.5]}


def test_biosemis_status_bit_marks_a_pause():
    status = np.where(np.arange(2500) % 1250 < 100, 2**16, 0) * 1e6
    recording = raw({"Cz": sine(), "Status": status}, kinds=["eeg", "stim"])
    assert bins(with_warnings(recording, **WINDOW)[0]) == {"Cz": [1.5, 2.5, 3.5, 6.5, 7.5, 8.5]}


@pytest.mark.parametrize("saved", [False, True])
def test_a_bad_span_inside_an_epoch_removes_only_that_epoch_and_channel(tmp_path, saved):
    loud = sine(seconds=20) * np.where(np.arange(5000) > 2500, 3, 1)
    recording = raw({"Cz": loud, "Oz": loud}).crop(1)
    recording.set_annotations(mne.Annotations([14], [0.5], ["BAD_pop"], ch_names=[["Oz"]]))
    events = np.array([[1250, 0, 1], [3750, 0, 1]])
    options = {"baseline": None, "reject_by_annotation": False, "decim": 2, "verbose": "error"}
    epochs = mne.Epochs(recording, events, tmin=-2, tmax=2, **options)
    source = save(epochs, tmp_path / "a-epo.fif") if saved else epochs
    table, said = with_warnings(source, bands=ALPHA, start=0, stop=0.4, step=0.4)
    assert_allclose(table["log_power"], log_power_of_sine(np.sqrt([2000, 400])), atol=1e-3)
    assert "1 of 2 trials" in said


def test_eeglab_epochs_are_named_by_their_event_at_time_zero_and_keep_their_marks(tmp_path):
    data = np.stack([[sine(seconds=4, microvolts=m)] * 2 for m in (20, 20, 90, 90, 40)], axis=-1)
    kinds = [["go", "press"], ["cue", "go"], ["go", "boundary"], ["go"], ["stop"]]
    latencies = [501, 600, 1400, 1501, 2501, 2520.5, 3501, 4501]
    fields = {"nbchan": 2, "pnts": 1000, "trials": 5, "srate": 250.0, "xmin": -2.0, "xmax": 1.996}
    fields |= {"data": data, "chanlocs": np.rec.fromarrays([["Cz", "Oz"]], names="labels")}
    fields["event"] = np.rec.fromarrays([sum(kinds, []), latencies], names="type,latency")
    fields["epoch"] = np.array([(np.array(k, dtype=object),) for k in kinds], [("eventtype", "O")])
    fields["reject"] = {"rejmanual": [0, 0, 0, 1, 0]}
    savemat(tmp_path / "a.set", {"EEG": fields}, appendmat=False)
    table, _ = with_warnings(tmp_path, bands=ALPHA, start=0, stop=0.2)
    assert table["condition"].tolist() == ["go", "go", "stop", "stop"]
    assert_allclose(table["log_power"], log_power_of_sine(np.repeat([20, 40], 2)), atol=1e-3)


@pytest.mark.parametrize("inherited", [False, True])
def test_bids_sidecars_give_bad_channels_types_events_and_bad_spans(tmp_path, inherited):
    (folder := tmp_path / "sub-01" / "eeg").mkdir(parents=True)
    signals = dict.fromkeys(["Fp1", "F4", "Cz", "Oz"], sine())
    path = write_edf_by_hand(folder / "sub-01_task-a_eeg.edf", signals)
    prefix = f"{tmp_path}/task-a" if inherited else f"{folder}/sub-01_task-a"
    sidecars = {
        "channels": "name type status\nFp1 VEOG good\nF4 EEG bad\nCz EEG n/a\nOz EEG good\n",
        "events": "onset duration trial_type channel\n2 n/a go n/a\n6 0 go n/a\n6 1 BAD_pop Oz\n",
    }
    for name, text in sidecars.items():
        with open(f"{prefix}_{name}.tsv", "w") as file:
            file.write(text.replace(" ", "\t"))
    table, said = with_warnings(tmp_path, bands=ALPHA, events="go", stop=0.2, trials=True)
    assert table[["subject", "trial", "electrode"]].to_numpy().tolist() == [
        ["sub-01", 1, "Cz"],
        ["sub-01", 1, "Oz"],
        ["sub-01", 2, "Cz"],
    ]
    assert "F4 (marked as bad)" in said
    assert (
        "F4, which is bad in channels.tsv"
        in with_warnings(mne.io.read_raw(path, verbose="error"))[1]
    )


def test_a_projector_is_applied_without_the_dead_channel():
    signals = {"Fz": sine(microvolts=10), "Cz": sine(microvolts=20), "Oz": sine(microvolts=90)}
    recording = raw(signals | {"Pz": np.zeros(2500)})
    recording.set_eeg_reference(projection=True, verbose="error")
    table, said = with_warnings(recording, **WINDOW)
    assert_allclose(table["log_power"], log_power_of_sine(np.repeat([30, 20, 50], 8)), atol=1e-4)
    assert "projectors" in said and not recording.proj
    one, _ = with_warnings(recording, channels=["Oz"], **WINDOW)
    assert_allclose(one["log_power"], log_power_of_sine(50), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "naming", "epoched"),
    [("a_raw", "neuromag", False), ("a_eeg", "bids", False), ("a-epo", "neuromag", True)],
)
def test_a_split_recording_is_read_once(tmp_path, name, naming, epoched):
    data = raw({"Cz": noise(0, 300_000), "Oz": noise(1, 300_000)})
    data = mne.make_fixed_length_epochs(data, 10, verbose="error") if epoched else data
    data.save(tmp_path / f"{name}.fif", split_size="2MB", split_naming=naming, verbose="error")
    assert len(files := list(tmp_path.iterdir())) > 1
    table = band_power(files, **WINDOW)
    assert_allclose(table["log_power"], band_power(data, **WINDOW)["log_power"], atol=1e-5)
    if naming == "bids":
        with pytest.warns(LVPCAWarning, match="later part of a split recording"):
            band_power(max(files), **WINDOW)


def test_a_file_that_continues_another_gives_a_warning(tmp_path):
    for name, began in (("a", 1e9), ("b", 1e9 + 10), ("c", 1e9 + 10)):
        save(raw({"Cz": sine()}).set_meas_date(began), tmp_path / f"{name}.fif")
    assert with_warnings(tmp_path, **WINDOW)[1].count("begins when") == 1
