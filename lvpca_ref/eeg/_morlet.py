"""Morlet power of one recording, averaged within bands and time bins."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from .._base.arrays import Array, Indices, Mask
from .._base.notices import import_extra

# MNE's power grows in proportion to the sampling rate. Every recording is put on the scale of this
# one rate, so that a subject's values do not depend on the amplifier or on the other subjects.
REFERENCE_RATE = 500.0
_FLAT_SECONDS = 0.5  # No living scalp holds one value for so long: it is padding or a dropout.
_SLACK = 1e-6  # Of a sample: 0.6 * 500 must not round up to 301.


@dataclass(frozen=True)
class Wavelets:
    """The frequencies of each band, all with the same number of cycles."""

    bands: Mapping[str, tuple[float, float]]
    n_cycles: float

    def __post_init__(self) -> None:
        if not self.bands:
            raise ValueError("bands is empty. Give at least one, such as {'alpha': (8, 12)}.")
        for name, limits in self.bands.items():
            if np.shape(limits) != (2,) or not 0 < limits[0] <= limits[1] < math.inf:
                raise ValueError(
                    f"Band {name!r} must be (low, high) in Hz with 0 < low <= high; got {limits}."
                )
        if not 1 <= self.n_cycles < math.inf:
            raise ValueError(f"n_cycles (--cycles) must be at least 1; got {self.n_cycles}.")

    def frequencies(self, band: str) -> Array:
        """Span a band, both ends included, in steps of at most 1 Hz."""
        low, high = self.bands[band]
        return np.linspace(low, high, math.ceil(high - low - _SLACK) + 1)

    def reach(self, band: str | None = None) -> float:
        """Give the seconds that a wavelet extends to either side: five standard deviations."""
        low = self.bands[band][0] if band is not None else min(b[0] for b in self.bands.values())
        return 5 * self.n_cycles / (2 * math.pi * low)


def first_samples(times: Array, rate: float) -> Indices:
    """Find the first sample at or after each time, counted from the recording's start."""
    return np.ceil(times * rate - _SLACK).astype(np.intp)


def unusable(signal: Array, rate: float) -> Mask:
    """Mark the samples of an (epochs, samples) array that are not finite or lie in a flat run."""
    finite = np.isfinite(signal)
    values = np.where(finite, signal, 0.0)
    width = 2 * math.ceil(_FLAT_SECONDS * rate / 2) + 1
    level = maximum_filter1d(values, width, mode="mirror") == minimum_filter1d(
        values, width, mode="mirror"
    )
    return ~finite | maximum_filter1d(level, width, mode="constant")


def binned_power(
    signal: Array, bad: Mask, rate: float, edges: Indices, wavelets: Wavelets
) -> Array:
    """Average one channel's power over each band, each bin and the epochs, as (bands, bins).

    `signal` and `bad` are (epochs, samples), and bin k holds the samples from ``edges[k]`` up to
    ``edges[k + 1]``. An epoch counts in a bin only if no wavelet there touches a bad sample. A bin
    in which no epoch counts is NaN.
    """
    transform = import_extra("mne.time_frequency", "eeg").tfr_array_morlet
    margin = math.ceil(wavelets.reach() * rate)
    first, last = edges[0] - margin, edges[-1] + margin
    inside = slice(max(first, 0), last)
    # Where the recording gives no margin it is mirrored. Zeros would cut the power to a quarter.
    padding = ((0, 0), (max(-first, 0), max(last - signal.shape[1], 0)))
    window = np.pad(signal[:, inside], padding, mode="reflect")
    spoiled = np.pad(bad[:, inside], padding, mode="reflect")
    # One NaN would spread over the whole Fourier transform. A DC offset leaks into short wavelets.
    window[spoiled] = 0.0
    window -= window.sum(axis=1, keepdims=True) / np.maximum((~spoiled).sum(1, keepdims=True), 1)

    starts, crop = edges[:-1] - edges[0], slice(margin, -margin)
    result = np.full((len(wavelets.bands), len(starts)), np.nan)
    for row, band in zip(result, wavelets.bands, strict=True):
        power = transform(
            window[:, None],
            rate,
            wavelets.frequencies(band),
            n_cycles=wavelets.n_cycles,
            zero_mean=True,
            output="power",
            verbose="error",
        )[:, 0, :, crop].mean(axis=1)
        touched = maximum_filter1d(spoiled, 2 * math.floor(wavelets.reach(band) * rate) + 1)
        counts = ~np.logical_or.reduceat(touched[:, crop], starts, axis=1)
        means = np.add.reduceat(power, starts, axis=1) / np.diff(edges)
        np.divide((means * counts).sum(0), counts.sum(0), out=row, where=counts.any(axis=0))
    return result * (REFERENCE_RATE / rate)
