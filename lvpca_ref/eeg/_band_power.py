"""From recordings to one long table of log band power."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.notices import notify
from ._morlet import Wavelets, binned_power, first_samples, unusable
from ._recordings import Recording, name_subjects, read_recording

BANDS: Mapping[str, tuple[float, float]] = MappingProxyType(
    {"theta": (4.0, 7.0), "alpha": (8.0, 12.0), "beta": (18.0, 25.0), "gamma": (39.0, 45.0)}
)
"""The paper's four bands, in Hz."""

_SLACK = 1e-9
Remarks = dict[str, list[str]]  # The subjects of each remark, so that it is made only once.


@dataclass(frozen=True)
class _Window:
    """The bins that were asked for. Bin k begins at ``start + k * step``, or at ``k * step``."""

    start: float | None
    stop: float | None
    step: float

    def __post_init__(self) -> None:
        if not 0 < self.step < math.inf:
            raise ValueError(f"step must be a positive number of seconds; got {self.step}.")
        if not all(end is None or math.isfinite(end) for end in (self.start, self.stop)):
            raise ValueError(f"start and stop must be finite; got {self.start} and {self.stop}.")
        if self.start is not None and self.stop is not None:
            count = (self.stop - self.start) / self.step
            if count < 1 - _SLACK:
                raise ValueError(
                    f"stop ({self.stop:g}) must lie at least one step ({self.step:g}) after "
                    f"start ({self.start:g})."
                )
            if abs(count - round(count)) > 1e-6:
                end = self.start + math.floor(count) * self.step
                notify(f"The last whole bin ends at {end:g} s, before stop = {self.stop:g} s.")

    def edges(self, recording: Recording, margin: float) -> Array:
        """Give the bins' limits in seconds. An end that was left open keeps the margin clear."""
        begins = recording.first_time
        ends = begins + recording.signals.shape[-1] / recording.rate
        origin = self.start or 0.0
        first = 0 if self.start is not None else math.ceil((begins + margin) / self.step - _SLACK)
        stop = ends - margin if self.stop is None else self.stop
        last = math.floor((stop - origin) / self.step + _SLACK)
        span = f"{recording.origin} runs from {begins:g} to {ends:g} s"
        if origin + first * self.step < begins - _SLACK or stop > ends + _SLACK:
            raise ValueError(
                f"{span}, which is too short for the window from {origin + first * self.step:g} "
                f"to {stop:g} s. Choose --start and --stop within it, or leave it out."
            )
        if last <= first or ends - begins < 2 * margin:
            raise ValueError(
                f"{span}, which is too short: the longest wavelet lasts {2 * margin:.2f} s, and a "
                "bin must fit too. Use fewer cycles, higher bands or another window, or leave "
                "it out."
            )
        if self.step * recording.rate < 1 - _SLACK:
            raise ValueError(
                f"{recording.origin} has a sample every {1 / recording.rate:g} s, so some bins "
                f"of {self.step:g} s would be empty. Use a longer step."
            )
        return origin + self.step * np.arange(first, last + 1)


def band_power(
    recordings: Any,
    *,
    bands: Mapping[str, tuple[float, float]] = BANDS,
    start: float | None = None,
    stop: float | None = None,
    step: float = 0.2,
    n_cycles: float = 7.0,
    subject_pattern: str | None = None,
    channels: Sequence[str] | None = None,
    standardize: bool = False,
    progress: Callable[[float, str], None] | None = None,
) -> pd.DataFrame:
    """Compute time-varying band power for each subject and scalp electrode.

    Morlet power is averaged within each band and time bin (and over epochs), then its log10 is
    taken. Files are read one at a time. Whatever is left out is told in an `LVPCAWarning`.

    Parameters
    ----------
    recordings : path, Raw, Epochs, a list of them, or a dict of them by subject
        Any file that MNE reads, or a folder of such files. Outside a dict, the subject is the
        stem of the file's name; a recording with no file gets its number in the list.
    bands : dict of str to (low, high)
        In Hz, both ends included.
    start, stop : float, optional
        Seconds from the beginning of a recording, or from the event of an epoch. By default the
        longest stretch that all recordings have, clear of their edges.
    step : float
        Width of a time bin in seconds.
    n_cycles : float
        Cycles in a wavelet. More resolve frequency better and time worse.
    subject_pattern : str, optional
        A regular expression that picks the subject from the stem: its first group, or else all
        that it matches. ``"^[^_]+"`` takes ``sub-07`` from ``sub-07_task-rest_eeg``.
    channels : list of str, optional
        The channels to keep, in place of those recognized as scalp electrodes.
    standardize : bool
        Give every band the same variance, as `Curves.standardize` does.
    progress : callable, optional
        Called as ``progress(fraction_done, subject)`` after each recording.

    Returns
    -------
    DataFrame
        Columns ``subject, electrode, band, time, log_power``, where time is a bin's centre. Power
        is that of MNE for microvolts sampled at 500 Hz, whatever the actual rate. Values that
        could not be computed have no row.
    """
    wavelets = Wavelets(bands, n_cycles)
    window = _Window(start, stop, step)
    sources = name_subjects(recordings, subject_pattern)
    wanted = None if channels is None else [channels] if isinstance(channels, str) else [*channels]
    remarks: Remarks = defaultdict(list)
    tables = []
    for done, (subject, source) in enumerate(sources.items(), start=1):
        recording = read_recording(source, subject, wanted)
        table, said = _one_subject(recording, wavelets, window)
        del recording  # Or it would still be held while the next one is read.
        tables.append(table.assign(subject=subject))
        for remark in said:
            remarks[remark].append(subject)
        if progress is not None:
            progress(done / len(sources), subject)

    table = _common_stretch(pd.concat(tables, ignore_index=True), window)
    for remark, subjects in remarks.items():
        everybody = len(subjects) == len(sources) > 1
        notify(f"{'All recordings' if everybody else ', '.join(subjects)}: {remark}")
    _tell_gaps(table)
    # T3 stays T3 unless another recording calls it T7.
    agreed = table.groupby("name")["electrode"].transform("nunique") == 1
    table["electrode"] = table["electrode"].where(agreed, table["name"])
    table = table[["subject", "electrode", "band", "time", "log_power"]].dropna()
    return _standardized(table) if standardize else table.reset_index(drop=True)


def _one_subject(
    recording: Recording, wavelets: Wavelets, window: _Window
) -> tuple[pd.DataFrame, list[str]]:
    """Tabulate one recording, and list what the user should know of it."""
    remarks = _check_bands(recording, wavelets)
    rate, margin = recording.rate, wavelets.reach()
    times = window.edges(recording, margin)
    edges = first_samples(times - recording.first_time, rate)
    if min(edges[0], recording.signals.shape[-1] - edges[-1]) < margin * rate - 1:
        remarks.append(
            f"the window comes within {margin:.2f} s of an edge of the recording, which was "
            "mirrored to fill the wavelets, so power is less exact there. Move --start or --stop."
        )
    index = pd.MultiIndex.from_product(
        [list(wavelets.bands), np.round((times[:-1] + times[1:]) / 2, 9)], names=["band", "time"]
    )
    left_out, tables = dict(recording.left_out), []
    for signal, channel in zip(recording.signals.swapaxes(0, 1), recording.channels, strict=True):
        bad = unusable(signal, rate) | recording.rejected
        power = binned_power(signal, bad, rate, edges, wavelets).ravel()
        if np.isnan(power).all():
            left_out[channel.label] = "flat, NaN or annotated as bad"
            continue
        columns = {"electrode": channel.label, "name": channel.name, "log_power": np.log10(power)}
        tables.append(pd.DataFrame(columns, index=index).reset_index())
    if not tables:
        raise ValueError(
            f"{recording.origin}: every scalp channel is flat, NaN or annotated as bad from "
            f"{times[0]:g} to {times[-1]:g} s. Choose another window, or leave it out."
        )
    for reason in dict.fromkeys(left_out.values()):
        names = ", ".join(name for name, why in left_out.items() if why == reason)
        remarks.append(f"left out {names} ({reason}).")
    return pd.concat(tables), remarks


def _check_bands(recording: Recording, wavelets: Wavelets) -> list[str]:
    """Refuse a band that the recording cannot hold, and remark on one that it distorts."""
    remarks, nyquist = [], recording.slowest_rate / 2
    for band, (_, high) in wavelets.bands.items():
        if high >= nyquist:
            raise ValueError(
                f"{recording.origin} is sampled at {2 * nyquist:g} Hz, so it holds nothing from "
                f"its Nyquist frequency of {nyquist:g} Hz up, but band {band!r} reaches {high:g} "
                "Hz. Choose lower bands with --band, or leave it out."
            )
        # A wavelet's spectrum has standard deviation f / n_cycles; here its alias is within three.
        if high * (1 + 1.5 / wavelets.n_cycles) > nyquist:
            remarks.append(
                f"band {band!r} is so near the Nyquist frequency of {nyquist:g} Hz that its "
                "power is distorted."
            )
        elif high > recording.lowpass > 0:
            remarks.append(
                f"band {band!r} reaches past the low-pass filter at {recording.lowpass:g} Hz."
            )
    return remarks


def _common_stretch(table: pd.DataFrame, window: _Window) -> pd.DataFrame:
    """Draw the ends that were left open in to where every subject has every band."""
    spans = table.dropna().groupby(["subject", "band"])["time"].agg(["min", "max"])
    first = spans["min"].max() if window.start is None else -math.inf
    last = spans["max"].min() if window.stop is None else math.inf
    kept = table[table["time"].between(first, last)]
    if kept.empty:
        raise ValueError(
            f"The recordings share no usable stretch: that of {spans['max'].idxmin()[0]!r} ends "
            f"before that of {spans['min'].idxmax()[0]!r} begins. Leave one out."
        )
    if len(kept) < len(table):
        ends = spans["max"].groupby("subject").min()
        shortest = f" (the shortest is {ends.idxmin()})" if ends.nunique() > 1 else ""
        notify(
            f"Kept {kept['time'].min() - window.step / 2:g} to "
            f"{kept['time'].max() + window.step / 2:g} s, where all recordings have a signal"
            f"{shortest}. Choose another window with --start and --stop."
        )
    return kept.copy()


def _tell_gaps(table: pd.DataFrame) -> None:
    gaps = table[table["log_power"].isna()].groupby("subject", sort=False)["electrode"]
    for subject, electrodes in gaps:
        notify(
            f"{subject}: {len(electrodes)} values of {', '.join(electrodes.unique())} are missing, "
            "since their wavelets touch samples that are flat, NaN or annotated as bad."
        )


def _standardized(table: pd.DataFrame) -> pd.DataFrame:
    from .._data.curves import Curves

    scaled = Curves.from_frame(table, *table.columns).standardize().to_frame()
    return table.drop(columns="log_power").merge(scaled.set_axis(table.columns, axis=1), how="left")
