"""Morlet power of one channel, averaged within bands and time bins."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d

from .._base.arrays import Array, Indices, Mask
from .._base.notices import import_extra

# MNE's power grows in proportion to the sampling rate. Every recording is put on the scale of this
# one rate, so that a subject's values do not depend on the amplifier or on the other subjects.
REFERENCE_RATE = 500.0
_TOLERANCE = 1e-6  # In samples: 0.6 * 500 must not round up to 301.

Cycles = float | str | Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Wavelets:
    """The frequencies of each band, and the number of cycles at each."""

    bands: Mapping[str, tuple[float, float]]
    n_cycles: Cycles

    def __post_init__(self) -> None:
        if not self.bands:
            raise ValueError("bands is empty. Give at least one, such as {'alpha': (8, 12)}.")
        for name, limits in self.bands.items():
            if np.shape(limits) != (2,) or not 0 < limits[0] <= limits[1] < math.inf:
                raise ValueError(
                    f"Band {name!r} must be (low, high) in Hz with 0 < low <= high; got {limits}."
                )
            cycles = self.cycles(name)
            if not ((cycles >= 1) & np.isfinite(cycles)).all():
                raise ValueError(
                    f"n_cycles (--cycles) must be at least 1; got {cycles.min():g} in {name!r}."
                )

    def frequencies(self, band: str) -> Array:
        """Span a band, both ends included, in steps of at most 1 Hz."""
        low, high = self.bands[band]
        return np.linspace(low, high, math.ceil(high - low - _TOLERANCE) + 1)

    def cycles(self, band: str) -> Array:
        """Return the number of cycles at each frequency of a band."""
        frequencies, rule = self.frequencies(band), self.n_cycles
        if callable(rule):
            return np.broadcast_to(np.asarray(rule(frequencies), dtype=float), frequencies.shape)
        if isinstance(rule, str) and (match := re.fullmatch(r"f ?/ ?(\d*\.?\d+)", rule.strip())):
            return frequencies / (float(match[1]) or math.inf)
        try:
            return np.full(frequencies.shape, float(rule))
        except (TypeError, ValueError):
            raise ValueError(
                "n_cycles (--cycles) must be a number, or a fraction of the frequency such as "
                f"'f/2'; got {rule!r}."
            ) from None

    def half_length(self, band: str | None = None) -> float:
        """Return the seconds that a wavelet extends to either side: five standard deviations."""
        if band is None:
            return max(self.half_length(name) for name in self.bands)
        return float((5 * self.cycles(band) / (2 * math.pi * self.frequencies(band))).max())


def first_samples(times: Array, rate: float) -> Indices:
    """Find the first sample at or after each time, counted from the recording's start."""
    return np.ceil(times * rate - _TOLERANCE).astype(np.intp)


def binned_power(signal: Array, bad: Mask, rate: float, bins: Indices, wavelets: Wavelets) -> Array:
    """Average one channel's power over each band and each bin, as (trials, bands, bins).

    `signal` and `bad` are (trials, samples), and extend half a wavelet beyond the bins. Bin k
    holds the samples from ``bins[k, 0]`` up to ``bins[k, 1]``. It is NaN if a wavelet there
    touches a bad sample.
    """
    transform = import_extra("mne.time_frequency", "eeg").tfr_array_morlet
    # One NaN would spread over the whole Fourier transform. A DC offset leaks into short wavelets.
    signal = np.where(bad, 0.0, signal)
    offset = signal.sum(axis=1, keepdims=True) / np.maximum((~bad).sum(1, keepdims=True), 1)
    signal = np.where(bad, 0.0, signal - offset)

    result = np.empty((len(signal), len(wavelets.bands), len(bins)))
    for row, band in enumerate(wavelets.bands):
        power = transform(
            signal[:, None],
            rate,
            wavelets.frequencies(band),
            n_cycles=np.array(wavelets.cycles(band)),
            zero_mean=True,
            output="power",
            verbose="error",
        )[:, 0].mean(axis=1)
        touched = maximum_filter1d(bad, 2 * math.floor(wavelets.half_length(band) * rate) + 1)
        # Every second sum runs from one bin's end to the next one's start, and is not needed.
        sums = np.add.reduceat(np.where(touched, np.nan, power), bins.ravel(), axis=1)[:, ::2]
        result[:, row] = sums / (bins[:, 1] - bins[:, 0])
    return result * (REFERENCE_RATE / rate)
