"""The table of log band power of one recording."""

import math

import numpy as np
import pandas as pd

from .._base.arrays import Array, Indices, Mask
from ._events import Events, Trials
from ._morlet import Wavelets, binned_power
from ._recordings import Recording
from ._window import Window

UNUSABLE = "flat, NaN, too large or annotated as bad"


def tabulate(
    recording: Recording, wavelets: Wavelets, window: Window, events: Events, by_trial: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table, with NaN for what is missing, and the texts of any warnings."""
    conditions, remarks = events.trials(recording)
    remarks += recording.remarks + _check_bands(recording, wavelets)
    is_cut = bool(events) and recording.conditions is None
    if by_trial and None in conditions:
        raise ValueError(
            f"{recording.origin} is continuous, so it has no trials. Name the events at which to "
            "cut it with events= (--event)."
        )
    half_length = wavelets.half_length()
    edges = window.edges_around_events() if is_cut else window.edges(recording, half_length)
    bins, length = window.samples(edges, recording), recording.signals.shape[-1]
    zeros = np.concatenate([trials.zeros for trials in conditions.values()])
    if (
        min(zeros.min() + bins.min(), length - zeros.max() - bins.max())
        < half_length * recording.rate - 1
    ):
        remarks.append(
            f"the window comes within {half_length:.2f} s of an edge of the recording, which was "
            "mirrored to fill the wavelets, so power is less exact there. Move --start or --stop."
        )

    tables = []
    for condition, trials in conditions.items():
        power = _trial_power(recording, trials, bins, wavelets)
        if len(power) > 1 and not by_trial:
            remarks += _check_average(recording, condition, trials, power)
        values = _log_power(power, window.baseline is not None, by_trial)
        axes = {
            "trial": trials.numbers if by_trial else [1],
            "electrode": [channel.label for channel in recording.channels],
            "band": list(wavelets.bands),
            "time": np.round((edges[:-1] + edges[1:]) / 2, 9) + 0.0,  # Never -0.0.
        }
        table = pd.MultiIndex.from_product([*axes.values()], names=[*axes]).to_frame(index=False)
        tables.append(table.assign(condition=condition, log_power=values.ravel()))
    table = pd.concat(tables, ignore_index=True)

    counts = table.groupby("electrode", sort=False)["log_power"].count()
    if not counts.any():
        raise ValueError(
            f"{recording.origin}: every scalp channel is {UNUSABLE} from {edges[0]:g} to "
            f"{edges[-1]:g} s{' or in the baseline' * (window.baseline is not None)}. Choose "
            "another window, or leave it out."
        )
    left_out = dict(recording.left_out)
    for label in counts.index[counts == 0]:
        left_out.setdefault(label, UNUSABLE)
    for reason in dict.fromkeys(left_out.values()):
        names = ", ".join(name for name, why in left_out.items() if why == reason)
        remarks.append(f"left out {names} ({reason}).")
    table["name"] = table["electrode"].map({c.label: c.name for c in recording.channels})
    return table[table["electrode"].map(counts) > 0], list(dict.fromkeys(remarks))


def _trial_power(recording: Recording, trials: Trials, bins: Indices, wavelets: Wavelets) -> Array:
    """Compute power as (trials, channels, bands, bins)."""
    margin = math.ceil(wavelets.half_length() * recording.rate)
    last = recording.signals.shape[-1] - 1
    offsets = np.arange(bins.min() - margin, bins.max() + margin)
    wanted = trials.zeros[:, None] + offsets
    # Where the recording gives no margin it is mirrored. Zeros would cut the power to a quarter.
    samples = last - np.abs(wanted % (2 * last) - last)
    limits = trials.zeros[:, None, None] + bins
    outside: Mask = (limits[..., 0] < -1) | (limits[..., 1] > last + 1)
    power = [
        binned_power(
            recording.signals[trials.epochs[:, None], k, samples],
            recording.unusable[trials.epochs[:, None], k, samples],
            recording.rate,
            bins - offsets[0],
            wavelets,
        )
        for k in range(len(recording.channels))
    ]
    return np.where(outside[:, None, None], np.nan, np.stack(power, axis=1))


def _log_power(power: Array, has_baseline: bool, by_trial: bool) -> Array:
    """Average over the trials, unless they are kept, and divide by their baseline."""
    baseline = power[..., -1:] if has_baseline else np.ones(1)
    power = power[..., :-1] if has_baseline else power
    if by_trial:
        return np.log10(power / baseline)
    # A bin and its baseline rest on the same trials. Without a baseline the divisor counts them.
    counted = np.isfinite(power * baseline)
    total, divisor = (np.where(counted, part, 0.0).sum(axis=0) for part in (power, baseline))
    return np.log10(total / np.where(counted.any(axis=0), divisor, np.nan))


def _check_average(
    recording: Recording, condition: str | None, trials: Trials, power: Array
) -> list[str]:
    """Warn of trials that an average lacks, and of averaged epochs whose metadata differ."""
    remarks, missing = [], np.isnan(power)
    has_data = ~missing.all(axis=(0, 2, 3))
    if lost := missing[:, has_data].any(axis=(1, 2, 3)).sum():
        remarks.append(
            f"{lost} of {len(power)} trials of {condition!r} are left out of the average where "
            f"they are {UNUSABLE}, or beyond the recording."
        )
    if recording.metadata is not None:
        labels = recording.metadata.iloc[trials.epochs].astype(str).nunique()
        if names := [str(name) for name, count in labels.items() if 1 < count <= len(power) / 2]:
            remarks.append(
                f"averaged epochs that differ in their metadata ({', '.join(names)}). If those "
                "are conditions, give them events of their own, or keep the trials (--trials)."
            )
    return remarks


def _check_bands(recording: Recording, wavelets: Wavelets) -> list[str]:
    """Refuse a band that reaches the Nyquist frequency, and warn of one that is distorted."""
    remarks, nyquist = [], recording.slowest_rate / 2
    for band, (_, high) in wavelets.bands.items():
        if high >= nyquist:
            raise ValueError(
                f"{recording.origin} is sampled at {2 * nyquist:g} Hz, so it holds nothing from "
                f"its Nyquist frequency of {nyquist:g} Hz up, but band {band!r} reaches {high:g} "
                "Hz. Choose lower bands with --band, or leave it out."
            )
        # A wavelet's spectrum has standard deviation f / n_cycles; here its alias is within three.
        if high * (1 + 1.5 / wavelets.cycles(band)[-1]) > nyquist:
            remarks.append(
                f"band {band!r} is so near the Nyquist frequency of {nyquist:g} Hz that its "
                "power is distorted."
            )
        elif high > recording.lowpass > 0:
            remarks.append(
                f"band {band!r} reaches past the low-pass filter at {recording.lowpass:g} Hz."
            )
    return remarks
