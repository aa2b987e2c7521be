"""From recordings to one long table of log band power."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from .._base.notices import notify
from ._curves import FACTORS, power_curves
from ._events import Events
from ._morlet import Cycles, Wavelets
from ._power import UNUSABLE, tabulate
from ._recordings import read_recording
from ._sources import find_sources
from ._window import Window

BANDS: Mapping[str, tuple[float, float]] = MappingProxyType(
    {"theta": (4.0, 7.0), "alpha": (8.0, 12.0), "beta": (18.0, 25.0), "gamma": (39.0, 45.0)}
)
"""The paper's four bands, in Hz."""

_LARGEST_AMPLITUDE_RATIO = 30  # Between people, amplitudes differ by a factor of a few.


def band_power(
    recordings: Any,
    *,
    bands: Mapping[str, tuple[float, float]] = BANDS,
    start: float | None = None,
    stop: float | None = None,
    step: float = 0.2,
    n_cycles: Cycles | None = None,
    events: Any = None,
    baseline: tuple[float, float] | None = None,
    trials: bool = False,
    subject_pattern: str | None = None,
    recording_pattern: str | None = None,
    channels: Sequence[str] | None = None,
    standardize: bool = False,
    progress: Callable[[float, str], None] | None = None,
) -> pd.DataFrame:
    """Compute time-varying band power for each subject and scalp electrode.

    Morlet power is averaged within each band and time bin, and over the trials of each condition.
    Then its log10 is taken. Files are read one at a time. An `LVPCAWarning` reports whatever is
    left out or corrected.

    Parameters
    ----------
    recordings : path, Raw, Epochs, a list of them, or a dict of them by subject
        Any file that MNE reads, a folder of such files, or a BIDS data set. Outside a dict, the
        subject is the stem of the file's name; a recording with no file gets its number in the
        list. In a dict, a subject may have a list or a dict of several recordings.
    bands : dict of str to (low, high)
        In Hz, both ends included. The table keeps their order.
    start, stop : float, optional
        Seconds from the beginning of a recording, or from the event of a trial. By default the
        longest stretch that all recordings have, half a wavelet away from their edges. To cut a
        continuous recording at `events`, `stop` is needed, and `start` is 0 by default.
    step : float
        Width of a time bin in seconds.
    n_cycles : float, str or callable, optional
        Cycles in a wavelet. More resolve frequency better and time worse. ``"f/2"`` is half the
        frequency, so that every wavelet lasts 0.8 s and short epochs work. A function is given
        an array of frequencies. By default 7, but with `events` half the frequency and at least 2.
    events : str, int, a list of them, or dict, optional
        Cut trials at the annotations or triggers with these names, or choose these among epochs.
        Each event is a condition. A dict such as ``{"error": ["miss", "false_alarm"]}`` names the
        conditions and pools their events. By default a continuous recording is not cut, and
        epochs keep all their conditions.
    baseline : (float, float), optional
        Divide power by its mean between these times, in the same band and the same trials.
    trials : bool
        Keep each trial, with its own baseline, in place of the average.
    subject_pattern : str, optional
        A regular expression that picks the subject from the stem: its first group, or else all
        that it matches. ``"^[^_]+"`` takes ``sub-07`` from ``sub-07_task-rest_eeg``.
    recording_pattern : str, optional
        The same for the label of the recording. By default, if subjects have several, it is the
        rest of the stem.
    channels : list of str, optional
        The channels to keep, in place of those recognized as scalp electrodes.
    standardize : bool
        Give every band the same variance, as `Curves.standardize` does.
    progress : callable, optional
        Called as ``progress(fraction_done, subject)`` after each recording.

    Returns
    -------
    DataFrame
        Columns ``subject, electrode, band, time, log_power``, where time is a bin's centre. After
        the subject come ``recording``, ``condition`` and ``trial``, where there are several or
        they were asked for. Power is that of MNE for microvolts sampled at 500 Hz, whatever the
        actual rate. Values that could not be computed have no row. `power_curves` turns the table
        into `Curves`.

    Examples
    --------
    A 10 Hz wave triples in amplitude for a second after each tone, so its power rises ninefold.

    >>> import mne
    >>> time = np.arange(2500) / 250
    >>> volts = 1e-5 * np.sin(2 * np.pi * 10 * time) * np.where(time % 4 // 1 == 2, 3, 1)
    >>> raw = mne.io.RawArray([volts], mne.create_info(["Oz"], 250, "eeg"), verbose=False)
    >>> raw = raw.set_annotations(mne.Annotations([2, 6], 0, "tone"))
    >>> table = band_power(
    ...     {"S1": raw}, bands={"alpha": (8, 12)}, events="tone", start=0.4, stop=0.6,
    ...     baseline=(-1, -0.5),
    ... )
    >>> table.round(2)
      subject condition electrode   band  time  log_power
    0      S1      tone        Oz  alpha   0.5       0.95
    """
    chosen = Events(events)
    if n_cycles is None:
        n_cycles = (lambda frequencies: np.maximum(frequencies / 2, 2)) if chosen else 7.0
    wavelets = Wavelets(bands, n_cycles)
    window = Window(start, stop, step, baseline)
    sources = find_sources(recordings, subject_pattern, recording_pattern)
    wanted = None if channels is None else [channels] if isinstance(channels, str) else [*channels]
    remarks: dict[str, list[str]] = defaultdict(list)  # The recordings of each remark.
    tables, amplitudes, clocks = [], {}, {}
    for done, source in enumerate(sources, start=1):
        recording = read_recording(source, wanted, chosen.includes)
        table, own_remarks = tabulate(recording, wavelets, window, chosen, trials)
        amplitudes[source.label], clocks[source.label] = recording.amplitude, recording.clock
        del recording  # Or it would still be held while the next one is read.
        labels = {"subject": source.subject, "recording": source.recording, "source": source.label}
        tables.append(table.assign(**labels))
        for remark in own_remarks:
            remarks[remark].append(source.label)
        if progress is not None:
            progress(done / len(sources), source.subject)
    chosen.check_all_found()

    table = _common_stretch(pd.concat(tables, ignore_index=True), window)
    for remark, names in remarks.items():
        is_all = len(names) == len(sources) > 1
        notify(f"{'All recordings' if is_all else ', '.join(names)}: {remark}")
    _warn_of_gaps(table)
    _compare_recordings(amplitudes, clocks)
    # T3 stays T3 unless another recording calls it T7.
    agreed = table.groupby("name")["electrode"].transform("nunique") == 1
    table["electrode"] = table["electrode"].where(agreed, table["name"])
    table["condition"] = (
        table["condition"].where(table["condition"].notna(), "continuous").astype(str)
    )
    is_kept = {
        "recording": sources[0].recording is not None,
        "condition": bool(chosen) or table["condition"].nunique() > 1,
        "trial": trials,
    }
    factors = [name for name in FACTORS if is_kept[name]]
    table = table[["subject", *factors, "electrode", "band", "time", "log_power"]].dropna()
    table = _standardized(table) if standardize else table.reset_index(drop=True)
    unit = "log10 power" if baseline is None else "log10 of power / baseline"
    table.attrs.update(time_unit="s", value_unit=f"standardized {unit}" if standardize else unit)
    return table


def _common_stretch(table: pd.DataFrame, window: Window) -> pd.DataFrame:
    """If `start` or `stop` was not given, trim that end to where all recordings have all bands."""
    spans = table.dropna(subset="log_power").groupby(["source", "band"])["time"].agg(["min", "max"])
    first = spans["min"].max() if window.start is None else -math.inf
    last = spans["max"].min() if window.stop is None else math.inf
    kept = table[table["time"].between(first, last)]
    if kept.empty:
        raise ValueError(
            f"The recordings share no usable stretch: that of {spans['max'].idxmin()[0]!r} ends "
            f"before that of {spans['min'].idxmax()[0]!r} begins. Leave one out."
        )
    if len(kept) < len(table):
        ends = spans["max"].groupby("source").min()
        shortest = f" (the shortest is {ends.idxmin()})" if ends.nunique() > 1 else ""
        notify(
            f"Kept {kept['time'].min() - window.step / 2:g} to "
            f"{kept['time'].max() + window.step / 2:g} s, where all recordings have a signal"
            f"{shortest}. Choose another window with --start and --stop."
        )
    return kept.copy()


def _warn_of_gaps(table: pd.DataFrame) -> None:
    gaps = table[table["log_power"].isna()].groupby("source", sort=False)["electrode"]
    for source, electrodes in gaps:
        notify(
            f"{source}: {len(electrodes)} values of {', '.join(electrodes.unique())} are missing, "
            f"since their wavelets touch samples that are {UNUSABLE}."
        )


def _compare_recordings(
    amplitudes: Mapping[str, float], clocks: Mapping[str, tuple[float, float] | None]
) -> None:
    """Warn of a recording on another scale than the rest, and of one that continues another."""
    usual = float(np.median(list(amplitudes.values())))
    for label, own in amplitudes.items():
        if min(own, usual) > 0 and max(own / usual, usual / own) > _LARGEST_AMPLITUDE_RATIO:
            notify(
                f"{label}: its amplitude is {own / usual:.2g} times that of the other "
                "recordings. Check its unit and its gain."
            )
    dated = sorted((clock, label) for label, clock in clocks.items() if clock is not None)
    for ((began, ended), first), ((begins, _), second) in zip(dated, dated[1:], strict=False):
        if begins > began and abs(begins - ended) < 1:
            notify(
                f"{second} begins when {first} ends. If they are one recording split over files, "
                "join them with mne.concatenate_raws."
            )


def _standardized(table: pd.DataFrame) -> pd.DataFrame:
    curves = power_curves(table)
    bands = np.repeat(curves.variates, curves.block_sizes)
    # Each band is divided by one number, which is the ratio of its sums before and after.
    before, after = (
        pd.Series(np.nansum(np.abs(c.rows), axis=0)).groupby(bands).sum()
        for c in (curves, curves.standardize())
    )
    scale = table["band"].astype(str).map(before / after)
    return table.assign(log_power=table["log_power"] / scale).reset_index(drop=True)
