import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from lvpca_ref import LVPCAWarning
from lvpca_ref.eeg import band_power

from .recordings import ALPHA, log_power_of_sine, mne, raw, run, sine

SIGNALS = {"Fz": sine(), "Cz": sine(microvolts=5)}


def write_edf(path, rates=(250, 250)):
    edfio = pytest.importorskip("edfio")
    kind = "Bdf" if path.suffix == ".bdf" else "Edf"
    signals = [
        getattr(edfio, f"{kind}Signal")(
            sine(rate, microvolts=size), rate, label=name, physical_dimension="uV"
        )
        for name, size, rate in zip(SIGNALS, (20, 5), rates, strict=True)
    ]
    getattr(edfio, kind)(signals).write(path)


def write_eeglab(path, trials=1):
    data = np.array(list(SIGNALS.values()))
    fields = {"nbchan": 2, "pnts": 2500, "trials": trials, "srate": 250.0, "xmin": 0.0}
    fields |= {"xmax": 2499 / 250, "chanlocs": np.rec.fromarrays([list(SIGNALS)], names="labels")}
    fields |= {"data": data if trials == 1 else np.stack([data] * trials, axis=-1), "event": []}
    if trials > 1:
        latency = 1.0 + 2500 * np.arange(trials)
        kinds = ["go"] * trials
        fields["event"] = np.rec.fromarrays([kinds, latency], names="type,latency")
        fields["epoch"] = np.rec.fromarrays([kinds], names="eventtype")
    savemat(path, {"EEG": fields}, appendmat=False)


def write_brainvision(path):
    pytest.importorskip("pybv").write_brainvision(
        data=np.array(list(SIGNALS.values())) * 1e-6,
        sfreq=250,
        ch_names=list(SIGNALS),
        fname_base=path.stem,
        folder_out=path.parent,
    )


def write_matlab_73(path):
    data = np.array(list(SIGNALS.values())) * 1e-6
    pytest.importorskip("eeglabio.raw").export_set(str(path), data, 250, [*SIGNALS], fmt="v7.3")


def write_fif(path):
    raw(SIGNALS).save(path, verbose="error")


def write_epochs(path):
    epochs = mne.make_fixed_length_epochs(raw(SIGNALS), 10, preload=True, verbose="error")
    epochs.save(path, verbose="error")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("s1.edf", write_edf),
        ("s1.bdf", write_edf),
        ("s1.fif", write_fif),
        ("s1.fif.gz", write_fif),
        ("s1.fif", write_epochs),
        ("s1.vhdr", write_brainvision),
        ("s1.set", write_eeglab),
        ("s1.set", write_matlab_73),
        ("s1.set", lambda path: write_eeglab(path, trials=2)),
    ],
)
def test_every_format_gives_the_closed_form_power(tmp_path, name, write):
    write(tmp_path / name)
    table = band_power(tmp_path, bands=ALPHA, start=2, stop=4)
    assert set(table["subject"]) == {"s1"}
    expected = np.repeat([log_power_of_sine(20), log_power_of_sine(5)], 10)
    assert_allclose(table["log_power"], expected, atol=1e-3)


def test_a_slow_channel_within_an_edf_file_keeps_its_own_nyquist_frequency(tmp_path):
    write_edf(tmp_path / "s1.edf", rates=(256, 64))
    with pytest.raises(ValueError, match="sampled at 64 Hz"):
        band_power(tmp_path)
    slow = band_power(tmp_path, bands=ALPHA).query("electrode == 'Cz'")
    assert_allclose(slow["log_power"], log_power_of_sine(5), atol=1e-3)


def test_a_truncated_file_gives_a_warning(tmp_path):
    write_edf(path := tmp_path / "s1.edf")
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.warns(LVPCAWarning, match="s1.edf: Number of records"):
        band_power(path)


@pytest.mark.parametrize(
    ("pattern", "subject"),
    [(None, "sub-07_task-rest_eeg"), ("^[^_]+", "sub-07"), (r"sub-(\d+)", "07")],
)
def test_the_subject_is_the_stem_or_what_the_pattern_picks(tmp_path, pattern, subject):
    write_fif(path := tmp_path / "sub-07_task-rest_eeg.fif")
    for source in (path, mne.io.read_raw(path, verbose="error")):
        assert set(band_power(source, subject_pattern=pattern)["subject"]) == {subject}


def test_the_command_writes_the_users_bands(tmp_path):
    write_fif(tmp_path / "a.fif")
    out = tmp_path / "new" / "power.csv"
    result = run(tmp_path / "*.fif", "--out", out, "--band", "mu=10-10", "--cycles", 5, "--step", 1)
    assert "1 subjects, 2 electrodes, 1 bands, 8 bins from 1 to 9 s" in result.stdout
    table = pd.read_csv(out).query("electrode == 'Fz' and band == 'mu'")
    assert_allclose(table["log_power"], np.full(8, log_power_of_sine(cycles=5)), atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a_1.fif", "a_2.fif", "--subject-pattern", "^[^_]+"], "are both subject 'a'"),
        (["a_1.fif", "--subject-pattern", "sub"], "picks nothing from 'a_1'"),
        (["a_1.fif", "--subject-pattern", "("], "not a regular expression"),
        (["a_1.fif", "--band", "8-12"], "NAME=LOW-HIGH"),
        (["a_1.fif", "--band", "a=8-12", "--band", "a=1-4"], "twice"),
        (["a_1.fif", "--out", "a_1.fif"], "is a recording"),
        ([".", "--out", "a_1.fif"], "is a recording"),
        (["a_1.fif", "absent.edf"], "absent.edf does not exist"),
        (["a_1.fif", "broken.edf"], "broken.edf cannot be read"),
        (["a_1.fif", "broken.fif"], "broken.fif cannot be read"),
        (["a_1.fif", "broken.set"], "broken.set cannot be read"),
        (["empty"], "holds no file ending in"),
    ],
)
def test_bad_input_gives_status_two_and_writes_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    write_fif(tmp_path / "a_1.fif")
    (tmp_path / "empty").mkdir()
    for suffix in ("edf", "fif", "set"):
        (tmp_path / f"broken.{suffix}").write_text("not a recording")
    result = run("--out", "power.csv", *arguments)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (tmp_path / "power.csv").exists()


def test_the_command_reproduces_the_known_table_of_eegmat(data_dir, tmp_path):
    folder, out = data_dir / "eegmat", tmp_path / "power.csv"
    window = ["--start", 2, "--stop", 12, "--step", 0.2, "--subject-pattern", "^[^_]+"]
    result = run(*sorted(folder.glob("*.edf"))[::5], "--out", out, *window)
    assert "All recordings: left out EEG A2-A1, ECG ECG" in result.stderr
    ours, known = pd.read_csv(out), pd.read_csv(folder / "band_power.csv")
    known = known[known["subject"].isin(ours["subject"])].reset_index(drop=True)
    assert len(ours) == 8 * 19 * 4 * 50
    pd.testing.assert_frame_equal(ours, known, rtol=0, atol=5.1e-5)  # It has four decimals.
