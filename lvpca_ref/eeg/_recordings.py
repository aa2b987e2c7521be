"""One recording's scalp channels in microvolts, with the samples that cannot be used."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.notices import import_extra
from ._amplitude import LARGEST, SMALLEST, amplitudes, implausible, unit_correction
from ._channels import Channel, choose_channels
from ._files import Opened, open_file, open_object
from ._marks import Mark, joins, marked_samples
from ._sources import RecordingSource, is_path

_MICROVOLTS_PER_VOLT = 1e6
_MOST_PAUSED_VALUES = 200_000_000  # 1.6 GB


@dataclass(frozen=True)
class Recording:
    """The scalp channels of one recording. A continuous recording is a single epoch."""

    origin: str
    signals: Array  # (epochs, channels, samples), in microvolts
    unusable: Mask  # Of the same shape: flat, NaN, paused or marked as bad.
    rate: float
    first_time: float
    slowest_rate: float  # Below `rate` when the reader has upsampled a channel.
    lowpass: float
    amplitude: float  # Of a typical channel, as `amplitudes` measures it.
    clock: tuple[float, float] | None  # When a continuous file began and ended, if it says.
    channels: list[Channel]
    left_out: dict[str, str]  # The reason for each channel.
    marks: list[Mark]
    conditions: list[str] | None  # Of each epoch; None for a continuous recording.
    trials: Indices  # The number of each epoch, counting those that were dropped.
    metadata: Any  # A table with a row for each epoch, or None.
    remarks: list[str]


def read_recording(
    source: RecordingSource, wanted: list[str] | None, is_event: Callable[[str], bool]
) -> Recording:
    """Read a file, or copy from a Raw or Epochs object, which stays as it is.

    An annotation that `is_event` is never taken for a bad span, even if it is called "bad_news".
    """
    mne, origin, is_file = import_extra("mne", "eeg"), source.origin, is_path(source.content)
    with mne.use_log_level("error"):
        opened = open_file(Path(source.content)) if is_file else open_object(source.content)
        data, rate = opened.data, float(opened.data.info["sfreq"])
        channels, left_out = choose_channels(opened.kinds, opened.bads, wanted, origin)
        picks = [channel.index for channel in channels]
        # A projector may mix in channels that are not kept themselves.
        mixed = np.flatnonzero(_projector(data.info, opened.bads)[picks].any(axis=0))
        rows = [*picks, *(int(row) for row in mixed if row not in picks)]
        names = [data.ch_names[row] for row in rows]
        if opened.conditions == [] or len(data.times) == 0:
            raise ValueError(f"{origin} holds no samples. Leave it out.")
        signals = np.asarray(data.get_data(picks=rows), dtype=float) * _MICROVOLTS_PER_VOLT
        signals = signals.reshape(-1, *signals.shape[-2:])
        signals *= np.array([opened.gains.get(name, 1.0) for name in names])[:, None]
        signals = _with_pauses(signals, opened, origin)
        marks = [mark for mark in opened.marks if mark.is_bad and not is_event(mark.name)]
        marked = marked_samples(marks, names, signals.shape, rate)
        unusable, amplitude, too_large = _check_amplitudes(signals, marked, names, opened, origin)
        if any(not projector["active"] for projector in data.info["projs"]):
            dead = [name for k, name in enumerate(names) if unusable[:, k].all()]
            matrix = _projector(data.info, opened.bads + dead)[np.ix_(rows, rows)]
            _project(matrix, signals, marked, unusable, opened)
    if opened.conditions is None and (found := joins(marks, signals.shape[-1], rate)):
        opened.remarks.append(
            f"stretches were joined (a pause, new segment or boundary), first at "
            f"{min(mark.onset for mark in found):g} s. Times count only the stored samples."
        )
    left_out |= {c.label: "too large to be EEG" for c in channels if too_large[rows.index(c.index)]}
    date = data.info["meas_date"] if is_file and opened.conditions is None else None
    began = 0.0 if date is None else date.timestamp() + data.first_time
    return Recording(
        origin=origin,
        signals=signals[:, : len(picks)],
        unusable=unusable[:, : len(picks)],
        rate=rate,
        first_time=float(data.times[0]),
        slowest_rate=_slowest_rate(data, picks),
        lowpass=float(data.info["lowpass"]),
        amplitude=amplitude,
        clock=None if date is None else (began, began + signals.shape[-1] / rate),
        channels=channels,
        left_out=left_out,
        marks=opened.marks,
        conditions=opened.conditions,
        trials=np.asarray(getattr(data, "selection", [0]), dtype=np.intp) + 1,
        metadata=getattr(data, "metadata", None),
        remarks=opened.remarks,
    )


def _with_pauses(signals: Array, opened: Opened, origin: str) -> Array:
    """Put NaN where nothing was recorded, so that later samples have their true times."""
    if not opened.pauses:
        return signals
    rate, total = opened.data.info["sfreq"], sum(opened.pauses.values())
    if total * rate * signals.shape[1] > _MOST_PAUSED_VALUES:
        raise ValueError(
            f"{origin} has pauses of {total:g} s in all, too long to hold as one recording. "
            "Export each stretch as a file of its own."
        )
    places = np.rint(np.array(list(opened.pauses)) * rate).astype(int)
    lengths = np.diff(np.rint(np.cumsum([0, *opened.pauses.values()]) * rate)).astype(int)
    opened.remarks.append(
        f"nothing was recorded for {total:g} s in all, first at {min(opened.pauses):g} s. Times "
        "include these pauses."
    )
    return np.insert(signals, places.repeat(lengths), np.nan, axis=-1)


def _check_amplitudes(
    signals: Array, marked: Mask, names: list[str], opened: Opened, origin: str
) -> tuple[Mask, float, Mask]:
    """Correct the units in place.

    Returns the unusable samples, the typical amplitude, and which channels are too large.
    """
    rate = opened.data.info["sfreq"]
    measured = np.array([amplitudes(signals[:, k], marked[:, k], rate) for k in range(len(names))])
    is_eeg = np.array([opened.kinds[name] == "eeg" for name in names])
    unitless = np.array([name in opened.unitless for name in names])
    for group in (np.flatnonzero(is_eeg & unitless), np.flatnonzero(is_eeg & ~unitless)):
        largest = max((np.nan_to_num(np.abs(signals[:, k])).max() for k in group), default=0.0)
        factor = unit_correction(measured[group, 0], measured[group, 1], largest)
        if factor != 1:
            for k in group:
                signals[:, k] *= factor
            measured[group] *= factor
            which = ", ".join(names[k] for k in group) if len(group) < is_eeg.sum() else "the EEG"
            opened.remarks.append(
                f"the unit of {which} is {'blank or unknown' if unitless[group[0]] else 'wrong'}: "
                f"no EEG is of that size in volts. The values were multiplied by {factor:g}."
            )
    medians, uppers = measured.T
    too_large = is_eeg & (medians > LARGEST)
    if is_eeg.all() and 0 < uppers.max() < SMALLEST:
        raise ValueError(
            f"{origin}: every scalp channel is flat, or its unit is wrong: none varies by more "
            f"than about {uppers.max():.1g} microvolts. Correct the unit, or leave it out."
        )
    active = medians[is_eeg & ~too_large & (uppers >= SMALLEST)]
    amplitude = float(np.quantile(active, 0.75)) if active.size else 0.0
    unusable = np.empty_like(marked)
    for row in range(len(names)):
        unmarked = np.where(marked[:, row], np.nan, signals[:, row])
        unusable[:, row] = implausible(unmarked, rate, amplitude if is_eeg[row] else None)
    unusable[:, too_large | (is_eeg & (uppers < SMALLEST))] = True
    return unusable, amplitude, too_large


def _projector(info: Any, bads: list[str]) -> Array:
    """Return the matrix by which MNE applies the projectors, which leaves the bad channels out."""
    identity = np.eye(info["nchan"])
    if all(projector["active"] for projector in info["projs"]):
        return identity
    unit_signals = import_extra("mne", "eeg").io.RawArray(identity, info.copy())
    unit_signals.info["bads"] = list(dict.fromkeys(bads))
    return np.asarray(unit_signals.apply_proj().get_data()).round(14)


def _project(matrix: Array, signals: Array, marked: Mask, unusable: Mask, opened: Opened) -> None:
    """Apply the projectors in place. A bad span then spoils every channel that it is mixed into."""
    if np.allclose(matrix, np.eye(len(matrix))):
        return
    for signal, is_marked, is_unusable in zip(signals, marked, unusable, strict=True):
        spoiled = is_marked | ~np.isfinite(signal)
        signal[:] = matrix @ np.where(np.isfinite(signal), signal, 0.0)
        for k in np.flatnonzero(spoiled.any(axis=1)):
            is_unusable[matrix[:, k] != 0] |= spoiled[k]
    names = ", ".join(p["desc"] for p in opened.data.info["projs"] if not p["active"])
    opened.remarks.append(f"applied the stored projectors ({names}), as MNE does for epochs.")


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
