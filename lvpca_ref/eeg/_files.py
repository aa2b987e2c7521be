"""Open a recording with MNE, and add the information in the file that MNE does not read."""

import re
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.notices import import_extra, notify
from . import _bids
from ._amplitude import volts_in
from ._edf import EdfFile
from ._marks import Mark, from_annotations, within_epochs
from ._triggers import from_trigger_channels


@dataclass
class Opened:
    """A Raw or Epochs object, which is never changed, and what else is known of it."""

    data: Any
    marks: list[Mark]
    kinds: dict[str, str]  # The type of each channel.
    bads: list[str]
    conditions: list[str] | None = None  # Of each epoch; None for a continuous recording.
    gains: dict[str, float] = field(default_factory=dict)  # Corrections to MNE's volts.
    unitless: set[str] = field(default_factory=set)
    pauses: dict[float, float] = field(default_factory=dict)  # As in `EdfFile.timeline`.
    remarks: list[str] = field(default_factory=list)


def open_object(data: Any) -> Opened:
    """Take a Raw or Epochs object as it is, and warn of pauses or bad channels that it lacks."""
    opened = _describe(data)
    continuous = getattr(data, "_raw", None) if opened.conditions else data
    files = getattr(continuous, "filenames", None) or [getattr(data, "filename", None)]
    for path in dict.fromkeys(Path(file) for file in files if file and Path(file).is_file()):
        is_edf = path.suffix.lower() in (".edf", ".bdf")
        if is_edf and (pauses := EdfFile.read(path).timeline(data.info["sfreq"])[0]):
            if opened.conditions is None and len(files) == 1:
                opened.marks += [Mark(at - data.first_time, 0.0, "boundary") for at in pauses]
            opened.remarks.append(
                f"{path.name} has pauses, which MNE ignores, so later times and annotations are "
                "misplaced. Give the file's path in place of the object."
            )
        # The user may have repaired these channels since, so they are kept, with a warning.
        file = _bids.sidecar(path, "channels")
        bads = [] if file is None else _bids.read_channels(file)[1]
        if kept := [name for name in bads if name in opened.kinds and name not in opened.bads]:
            opened.remarks.append(
                f"kept {', '.join(kept)}, which is bad in channels.tsv but not in info['bads']."
            )
    return opened


def open_file(path: Path) -> Opened:
    """Read a file with its sidecars."""
    opened = _describe(_read(path))
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf"):
        _add_edf(opened, EdfFile.read(path))
    elif suffix == ".vhdr":
        _add_channel_units(opened, path)
        _add_marker_channels(opened, path)
    elif suffix == ".set" and opened.conditions:
        _add_eeglab_epochs(opened, path)
    _add_sidecars(opened, path)
    return opened


def _describe(data: Any) -> Opened:
    mne = import_extra("mne", "eeg")
    if not isinstance(data, mne.io.BaseRaw | mne.BaseEpochs):
        raise ValueError(
            f"A recording is a path, an mne.io.Raw or an mne.Epochs; got {type(data).__name__}."
        )
    kinds = dict(zip(data.ch_names, data.get_channel_types(), strict=True))
    if isinstance(data, mne.io.BaseRaw):
        marks = from_annotations(data.annotations, data.first_time) + from_trigger_channels(data)
        return Opened(data, marks, kinds, list(data.info["bads"]))
    if not data.preload:
        data = data.copy()
        data.drop_bad()  # Only then are its events those of its data.
    names = {code: str(name) for name, code in data.event_id.items()}
    conditions = [names.get(code, str(code)) for code in data.events[:, 2]]
    return Opened(data, within_epochs(data), kinds, list(data.info["bads"]), conditions)


def _read(path: Path) -> Any:
    mne = import_extra("mne", "eeg")
    if not path.exists():
        raise ValueError(f"{path} does not exist.")
    if path.suffix.lower() == ".set":
        import_extra("pymatreader", "eeg")  # Without it MNE calls a MATLAB 7.3 file damaged.
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            data = _read_either(mne, path)
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # On a damaged file, MNE's readers raise errors of any type.
            raise ValueError(
                f"{path} cannot be read as an EEG recording ({error or type(error).__name__}). "
                "Give an intact EDF, BDF, FIF, BrainVision (.vhdr) or EEGLAB (.set) file."
            ) from error
    handled = ["naming conventions", "'boundary' events", "multiple events", "Could not inspect"]
    if path.suffix.lower() in (".edf", ".bdf") and EdfFile.read(path).discontinuous:
        handled.append("annotation(s)")
    for warning in caught:  # Such as a file that is shorter than its header says.
        text = str(warning.message)
        if warning.category is RuntimeWarning and not any(part in text for part in handled):
            notify(f"{path}: {text}")
    return data


def _read_either(mne: Any, path: Path) -> Any:
    """Read a continuous recording or, from the formats that can hold them, epochs."""
    readers = {".fif": mne.read_epochs, ".gz": mne.read_epochs, ".set": mne.read_epochs_eeglab}
    suffix = path.suffix.lower()
    # Latin-1 takes any bytes. `_add_edf` then reads each annotation in its own encoding.
    options = {"encoding": "latin-1"} if suffix in (".edf", ".bdf") else {}
    try:
        # Read whole: MNE resamples the slow channels of an EDF file correctly only in one piece.
        return mne.io.read_raw(path, preload=True, **options)
    except (TypeError, ValueError) as error:
        if suffix not in readers:
            raise
        try:
            return readers[suffix](path)
        except Exception:
            raise error from None


def _add_edf(opened: Opened, file: EdfFile) -> None:
    raw = opened.data
    header = raw._raw_extras[0]
    for name, signal, assumed in zip(raw.ch_names, header["sel"], header["units"], strict=False):
        if (volts := volts_in(file.units[signal])) is None:
            opened.unitless.add(name)
        else:
            opened.gains[name] = volts / assumed
    opened.pauses, annotations = file.timeline(raw.info["sfreq"])
    if annotations or opened.pauses:
        opened.marks = annotations
        for mark in from_trigger_channels(raw):
            paused = sum(length for at, length in opened.pauses.items() if at <= mark.onset)
            opened.marks.append(replace(mark, onset=mark.onset + paused))


def _add_channel_units(opened: Opened, path: Path) -> None:
    """Restore the BrainVision EEG channels that MNE types "misc" as it cannot read their unit."""
    names, line = opened.data.ch_names, rb"^Ch(\d+)=[^,\n]*,[^,\n]*,[^,\n]*,([^,\n]+)"
    for number, unit in re.findall(line, path.read_bytes(), re.MULTILINE):
        volts, k = volts_in(unit.strip()), int(number) - 1
        if volts and k < len(names) and opened.kinds[names[k]] == "misc":
            opened.kinds[names[k]] = "eeg"
            opened.gains[names[k]] = volts / opened.data.info["chs"][k]["range"]


def _add_marker_channels(opened: Opened, path: Path) -> None:
    """Give BrainVision's markers their channels, which MNE does not read."""
    named = re.search(r"^MarkerFile=(.+)$", path.read_text(encoding="latin-1"), re.MULTILINE)
    files = [path.with_name(Path(named[1].strip()).name)] if named else []
    file = next((f for f in [*files, path.with_suffix(".vmrk")] if f.is_file()), None)
    if file is None:
        return
    names, rate = opened.data.ch_names, opened.data.info["sfreq"]
    numbers: dict[tuple[int, int], set[int]] = {}
    line = r"^Mk\d+=([^,\n]*),([^,\n]*),(\d+),(\d+),(-?\d+)"
    for kind, text, at, size, number in re.findall(line, file.read_text("latin-1"), re.MULTILINE):
        if Mark(0.0, 0.0, f"{kind}/{text}").is_bad:
            numbers.setdefault((int(at) - 1, int(size)), set()).add(int(number))
    for k, mark in enumerate(opened.marks):
        found = numbers.get((round(mark.onset * rate), round(mark.duration * rate)), {0})
        if all(0 < number <= len(names) for number in found):  # 0 stands for all channels.
            opened.marks[k] = replace(mark, channels=tuple(names[n - 1] for n in found))


def _add_eeglab_epochs(opened: Opened, path: Path) -> None:
    """Read the events and rejection marks of each epoch. MNE joins the events into one name."""
    epochs, conditions = opened.data, opened.conditions or []
    rate, size = epochs.info["sfreq"], len(epochs.times)
    fields = ["EEG", "event", "reject"]  # They are either inside EEG or variables of their own.
    stored = import_extra("pymatreader", "eeg").read_mat(path, variable_names=fields)
    stored = stored.get("EEG", stored)
    has_events = isinstance(stored.get("event"), dict)
    events = import_extra("mne", "eeg").read_annotations(path) if has_events else None
    at_zero: dict[int, list[str]] = {}
    for mark in from_annotations(events):
        k = min(max(int((mark.onset * rate + 0.5) // size), 0), len(conditions) - 1)
        mark = replace(mark, onset=mark.onset - k * size / rate, epoch=k)
        is_event = abs(mark.onset + epochs.times[0]) < 1.5 / rate
        if is_event and not (mark.is_bad and (mark.is_join or mark.duration > 1 / rate)):
            at_zero.setdefault(k, []).append(mark.name.removesuffix(".0"))
        elif mark.is_bad:
            opened.marks.append(mark)
    for k, names in at_zero.items():
        conditions[k] = "/".join(dict.fromkeys(names))
    rejections = stored.get("reject")
    for name, flags in rejections.items() if isinstance(rejections, dict) else ():
        if re.fullmatch("rej(manual|jp|kurt|thresh|const|freq|global)", name):
            rejected = np.flatnonzero(flags) if np.size(flags) == len(conditions) else ()
            opened.marks += [Mark(0.0, size / rate, "bad", epoch=int(k)) for k in rejected]


def _add_sidecars(opened: Opened, path: Path) -> None:
    if (file := _bids.sidecar(path, "channels")) is not None:
        kinds, bads = _bids.read_channels(file)
        opened.kinds = {name: kinds.get(name, kind) for name, kind in opened.kinds.items()}
        opened.bads += [name for name in bads if name in opened.kinds]
        if unknown := [name for name in bads if name not in opened.kinds]:
            raise ValueError(
                f"{file} marks {', '.join(unknown)} as bad, but {path.name} has no such channel. "
                "Spell the names alike in both."
            )
    if opened.conditions is not None:
        return
    if (file := _bids.sidecar(path, "events")) is not None:
        events = [
            mark if {*mark.channels} <= {*opened.kinds} else replace(mark, channels=())
            for mark in _bids.read_events(file)
        ]
        opened.marks = events + opened.marks
    is_marked = opened.pauses or any(mark.is_join for mark in opened.marks)
    if not is_marked and not _bids.is_continuous(path):
        opened.remarks.append(
            "its eeg.json says that it is not continuous, but no pause is marked, so it was read "
            "as one stretch."
        )
