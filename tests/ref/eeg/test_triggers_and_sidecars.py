"""Each trial counts once, and a BIDS sidecar applies only where the specification says."""

import numpy as np
import pytest

from .recordings import ALPHA, mne, raw, sine, with_warnings

ONSETS = np.arange(500, 2000, 250)


def trials(steps, events):
    """The trials of each event, where every onset has these (sample, code) steps. And warnings."""
    trigger = np.zeros(2500)
    for onset in ONSETS:
        for sample, code in steps:
            trigger[onset + sample : onset + 100] = code * 1e6
    recording = raw({"Cz": sine(), "STI 014": trigger}, kinds=["eeg", "stim"])
    recording.set_annotations(mne.Annotations([1], 0, "other"))
    asked = {str(code): [code] for code in events}
    table, said = with_warnings(recording, bands=ALPHA, events=asked, stop=0.2, trials=True)
    return table.groupby("condition")["trial"].nunique().to_dict(), said


@pytest.mark.parametrize(
    ("steps", "real", "spurious"),
    [
        ([(0, 2), (1, 3)], [3], 2),  # Bits rise one after another.
        ([(0, 1), (1, 3), (2, 7), (20, 6), (21, 0)], [7], 6),  # They also fall so.
        ([(0, 9), (50, 11), (51, 2)], [9, 2], 11),  # A cue is held until the stimulus.
        ([(0, 2), (1, 0)], [2], 1),  # A trigger of one sample.
    ],
)
def test_a_trial_counts_once_however_the_bits_change(steps, real, spurious):
    assert trials(steps, real)[0] == {str(code): len(ONSETS) for code in real}
    with pytest.raises(ValueError, match=f"no event '{spurious}'"):
        trials(steps, [spurious])


def test_a_response_that_overlays_a_stimulus_does_not_repeat_it():
    counts, said = trials([(0, 2), (30, 66), (40, 2)], [2])
    assert counts == {"2": len(ONSETS)} and "steps down from 66 to 2" in said


def data_set(root, files):
    """A recording that is ten times as strong from second 5 on, and these sidecars."""
    (folder := root / "sub-01" / "ses-1" / "eeg").mkdir(parents=True)
    signal = sine() * np.where(np.arange(2500) < 1250, 1, 10)
    recording = raw({"Cz": signal, "Fz": signal})
    recording.set_annotations(mne.Annotations([2], 0, "Stimulus/S  1"))
    recording.save(path := folder / "sub-01_ses-1_task-a_run-1_eeg.fif", verbose="error")
    for name, text in files.items():
        (root / name).write_text(text.replace(" ", "\t"))
    return path


EARLY, LATE = (f"onset duration value\n{onset} 0 S1\n" for onset in (2, 7))


@pytest.mark.parametrize(
    "files",
    [
        {"task-a_events.tsv": LATE, "sub-01/ses-1/eeg/sub-01_task-a_acq-b_events.tsv": EARLY},
        {"task-a_events.tsv": LATE, "sub-01/sub-01_task-a_run-10_events.tsv": EARLY},
        {"task-a_run-1_events.tsv": EARLY, "sub-01/ses-1/sub-01_ses-1_events.tsv": LATE},
    ],
)
def test_the_nearest_table_without_further_entities_replaces_the_files_markers(tmp_path, files):
    path = data_set(tmp_path, files)
    table, _ = with_warnings(path, bands=ALPHA, events={"go": "S1"}, stop=0.2, trials=True)
    late, _ = with_warnings(path, bands=ALPHA, n_cycles=5, start=7, stop=7.2)
    np.testing.assert_allclose(table["log_power"], late["log_power"])


def test_two_tables_that_apply_in_one_folder_are_refused(tmp_path):
    path = data_set(tmp_path, {"task-a_events.tsv": LATE, "run-1_events.tsv": EARLY})
    with pytest.raises(ValueError, match="both apply"):
        with_warnings(path, bands=ALPHA)


@pytest.mark.parametrize(
    ("own", "warns"), [("{}", True), ('{"RecordingType":"continuous"}', False)]
)
def test_json_files_are_merged_from_the_top_down(tmp_path, own, warns):
    files = {"task-a_eeg.json": '{"RecordingType":"epoched"}', "sub-01/sub-01_eeg.json": own}
    _, said = with_warnings(data_set(tmp_path, files), bands=ALPHA, start=2, stop=3)
    assert ("not continuous" in said) == warns


@pytest.mark.filterwarnings("ignore")
def test_a_data_set_that_mne_bids_wrote_gives_its_events_and_bad_channels(tmp_path):
    bids = pytest.importorskip("mne_bids")
    recording = raw({"Cz": sine(), "Fz": sine()}).set_annotations(mne.Annotations([2, 6], 0, "go"))
    recording.info["bads"] = ["Fz"]
    where = bids.BIDSPath(subject="01", task="a", root=tmp_path)
    options = {"allow_preload": True, "format": "BrainVision", "verbose": "error"}
    bids.write_raw_bids(recording, where, event_id={"go": 1}, **options)
    table, _ = with_warnings(tmp_path, bands=ALPHA, events="go", stop=0.2, trials=True)
    assert table[["trial", "electrode"]].to_numpy().tolist() == [[1, "Cz"], [2, "Cz"]]
