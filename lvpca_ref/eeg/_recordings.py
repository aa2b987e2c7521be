"""Find recordings, name their subjects, and read one at a time."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array, Mask
from .._base.notices import import_extra, notify
from ._channels import Channel, choose_channels

# What a folder is searched for. A BrainVision or EEGLAB recording is opened by its header file.
SUFFIXES = (".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".vhdr", ".set")
_FOLDER_FORMATS = (".mff", ".ds", ".mefd")
_MICROVOLTS_PER_VOLT = 1e6


@dataclass(frozen=True)
class Recording:
    """The scalp channels of one subject. A continuous recording is a single epoch."""

    origin: str
    signals: Array  # (epochs, channels, samples), in microvolts
    rejected: Mask  # (samples,), annotated as bad
    rate: float
    first_time: float
    slowest_rate: float  # Below `rate` when the reader has upsampled a channel.
    lowpass: float
    channels: list[Channel]
    left_out: dict[str, str]  # The reason for each channel.


def name_subjects(recordings: Any, pattern: str | None) -> dict[str, Any]:
    """Give each recording its subject, without reading any."""
    named: dict[str, Any] = {}
    pairs: Iterable[tuple[str, Any]]
    if isinstance(recordings, Mapping):
        pairs = ((str(subject), source) for subject, source in recordings.items())
    else:
        sources = enumerate(_expand(recordings), start=1)
        pairs = ((_subject(source, number, pattern), source) for number, source in sources)
    for subject, source in pairs:
        if subject in named:
            raise ValueError(
                f"{_origin(named[subject], subject)} and {_origin(source, subject)} are both "
                f"subject {subject!r}. Give one recording for each subject, or a pattern "
                "(--subject-pattern) that tells them apart."
            )
        named[subject] = source
    if not named:
        raise ValueError("No recordings were given.")
    return named


def read_recording(source: Any, subject: str, wanted: list[str] | None) -> Recording:
    """Read a file, or copy from a Raw or Epochs object, which stays as it is."""
    mne = import_extra("mne", "eeg")
    origin = _origin(source, subject)
    data = _open(mne, Path(source)) if _is_path(source) else source
    if not isinstance(data, mne.io.BaseRaw | mne.BaseEpochs):
        raise ValueError(
            f"A recording is a path, an mne.io.Raw or an mne.Epochs; got {type(data).__name__}."
        )
    kinds = dict(zip(data.ch_names, data.get_channel_types(), strict=True))
    channels, left_out = choose_channels(kinds, data.info["bads"], wanted, origin)
    picks = [channel.index for channel in channels]
    with mne.use_log_level("error"):
        signals = np.asarray(data.get_data(picks=picks), dtype=float) * _MICROVOLTS_PER_VOLT
    if signals.size == 0:
        raise ValueError(f"{origin} holds no samples. Leave it out.")
    continuous = signals.ndim == 2
    return Recording(
        origin=origin,
        signals=signals[None] if continuous else signals,
        rejected=_annotated_as_bad(data) if continuous else np.zeros(len(data.times), dtype=bool),
        rate=float(data.info["sfreq"]),
        first_time=float(data.times[0]),
        slowest_rate=_slowest_rate(data, picks),
        lowpass=float(data.info["lowpass"]),
        channels=channels,
        left_out=left_out,
    )


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _origin(source: Any, subject: str) -> str:
    return str(source) if _is_path(source) else f"The recording of {subject!r}"


def _expand(recordings: Any) -> Iterator[Any]:
    """Turn one recording, a folder, or several of either into single recordings."""
    several = isinstance(recordings, Iterable) and not (
        _is_path(recordings) or hasattr(recordings, "info")
    )
    for source in recordings if several else [recordings]:
        folder = Path(source) if _is_path(source) else None
        if folder is None or not folder.is_dir() or folder.suffix.lower() in _FOLDER_FORMATS:
            yield source
            continue
        found = sorted(
            path
            for path in folder.iterdir()
            if path.name.lower().endswith(SUFFIXES) and not path.name.startswith(".")
        )
        if not found:
            raise ValueError(
                f"{folder} holds no file ending in {', '.join(SUFFIXES)}. Folders within it are "
                "not searched: name the files, as in sub-*/eeg/*.edf."
            )
        yield from found


def _subject(source: Any, number: int, pattern: str | None) -> str:
    files = [source] if _is_path(source) else getattr(source, "filenames", None)
    file = files[0] if files else getattr(source, "filename", None)
    if file is None:
        return str(number)
    stem = Path(Path(file).name.removesuffix(".gz")).stem
    if pattern is None:
        return stem
    try:
        match = re.search(pattern, stem)
    except re.error as error:
        raise ValueError(
            f"The subject pattern {pattern!r} is not a regular expression: {error}. "
            "For the name up to its first underscore, use '^[^_]+'."
        ) from error
    subject = match[min(match.re.groups, 1)] if match else None
    if not subject:
        raise ValueError(
            f"The subject pattern {pattern!r} picks nothing from {stem!r} ({file}). "
            "For the name up to its first underscore, use '^[^_]+'."
        )
    return subject


def _open(mne: Any, path: Path) -> Any:
    if not path.exists():
        raise ValueError(f"{path} does not exist.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            data = _read_either(mne, path)
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # MNE's readers meet a damaged file with errors of any type.
            raise ValueError(
                f"{path} cannot be read as an EEG recording ({error or type(error).__name__}). "
                "Give an intact EDF, BDF, FIF, BrainVision (.vhdr) or EEGLAB (.set) file."
            ) from error
    for warning in caught:  # Such as a file that is shorter than its header says.
        text = str(warning.message)
        if warning.category is RuntimeWarning and "naming conventions" not in text:
            notify(f"{path}: {text}")
    return data


def _read_either(mne: Any, path: Path) -> Any:
    """Read a continuous recording or, from the formats that can hold them, epochs."""
    readers = {".fif": mne.read_epochs, ".gz": mne.read_epochs, ".set": mne.read_epochs_eeglab}
    try:
        # Read whole: MNE resamples the slow channels of an EDF file correctly only in one piece.
        return mne.io.read_raw(path, preload=True, verbose="warning")
    except (TypeError, ValueError) as error:
        if path.suffix.lower() not in readers:
            raise
        try:
            return readers[path.suffix.lower()](path, verbose="warning")
        except Exception:
            raise error from None


def _annotated_as_bad(raw: Any) -> Mask:
    """Mark what MNE would reject, and the seams where two stretches were joined."""
    rejected = np.zeros(raw.n_times, dtype=bool)
    for note in raw.annotations:
        if note["description"].lower().startswith(("bad", "edge", "boundary")):
            # EEGLAB gives a boundary the duration of what was cut out, which is no longer there.
            seam = note["description"].lower() == "boundary"
            onset = note["onset"] - raw.first_time
            first, last = np.rint(
                np.array([onset, onset + (0 if seam else note["duration"])]) * raw.info["sfreq"]
            ).astype(int)
            if not (seam and first <= 0):
                rejected[max(first, 0) : max(last + 1, 0)] = True
    return rejected


def _slowest_rate(data: Any, picks: list[int]) -> float:
    """Find the rate at which the slowest channel was stored; EDF lets each have its own."""
    header = (getattr(data, "_raw_extras", None) or [{}])[0]
    rate = float(data.info["sfreq"])
    if not (isinstance(header, dict) and {"n_samps", "sel", "record_length"} <= header.keys()):
        return rate
    stored = dict(zip(header["ch_names"], header["n_samps"][header["sel"]], strict=False))
    seconds = header["record_length"][0] / header["record_length"][1]
    names = [data.ch_names[pick] for pick in picks]
    return min([rate, *(float(stored[name] / seconds) for name in names if name in stored)])
