"""Detect wrong units, dead channels and dropouts from a signal's amplitude.

Amplitudes are in microvolts from peak to peak within 0.2 s. On the scalp that is about 5 to 100.
"""

import math
import re

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d, minimum_filter1d

from .._base.arrays import Array, Mask

_SECONDS = 0.2
_TYPICAL = 30.0
LARGEST = 1e4  # Above any physiological signal: a wrong unit, or the jump at a dropout.
SMALLEST = 0.2  # Below an amplifier's own noise.
_LARGEST_FLAT = 2.0  # A stretch that varies more than this is never called flat.
_LARGEST_OFFSET = 1e6
# Micro in Latin-1, in UTF-8 (as the micro sign and as mu), in Shift JIS and in DOS.
_MICRO = rb"u|micro|mc|\xb5|\xc2\xb5|\xce\xbc|\x83\xca|\xe6"
_VOLTS = {_MICRO: 1e-6, rb"m|milli": 1e-3, rb"n|nano": 1e-9, rb"": 1.0}


def volts_in(unit: bytes) -> float | None:
    """Return the volts in a unit as a header spells it, or None if it is blank or no voltage."""
    for prefix, volts in _VOLTS.items():
        # EDF cuts "microvolt" to 8 bytes.
        if re.fullmatch(rb"[\[(]?(%b)[ -]?v(o|ol|olts?)?[\])]?" % prefix, unit, re.IGNORECASE):
            return volts
    return None


def amplitudes(signal: Array, marked: Mask, rate: float) -> tuple[float, float]:
    """Return the median and the upper decile of the amplitude of an (epochs, samples) array.

    Marked and constant stretches do not count. If there is nothing else, both are 0.
    """
    width = min(_width(rate), signal.shape[-1])
    usable = np.where(marked, np.nan, signal)[:, : signal.shape[-1] // width * width]
    with np.errstate(invalid="ignore"):
        ranges = np.ptp(usable.reshape(-1, width), axis=1)
    ranges = ranges[np.isfinite(ranges)]
    ranges = ranges[ranges > 1e-9 * ranges.max(initial=0)]
    median, upper = np.quantile(ranges, [0.5, 0.9]) if ranges.size else (0.0, 0.0)
    return float(median), float(upper)


def unit_correction(medians: Array, uppers: Array, largest_value: float) -> float:
    """Return the power of 1000 that gives channels of one unit the amplitude of EEG, or 1."""
    if not medians.any():
        return 1.0
    active = medians[medians > min(SMALLEST, 1e-3 * medians.max())]
    typical = float(np.quantile(active, 0.5, method="lower"))
    if typical > LARGEST:
        return float(1000.0 ** -round(math.log(typical / _TYPICAL, 1000)))
    # Volts that were labelled as microvolts. The limit on the offset rules out rounding errors on a
    # dead channel. A factor of 1000 is not corrected, since amplifier noise has that amplitude too.
    if (
        1 < typical * 1e6 < 1e3
        and uppers.max() < SMALLEST
        and largest_value * 1e6 < _LARGEST_OFFSET
    ):
        return 1e6
    return 1.0


def implausible(signal: Array, rate: float, typical: float | None) -> Mask:
    """Find the samples of an (epochs, samples) array that are not finite, flat or too large.

    `typical` is the amplitude of the recording's working channels. None stands for a signal that is
    no scalp voltage, and is flat only where it is constant up to rounding.
    """
    finite = np.isfinite(signal)
    values, width = np.where(finite, signal, 0.0), _width(rate)
    ranges = _running_range(values, width)
    if typical is None:
        flat = ranges <= 1e-9 * np.abs(values).max()
    else:
        flat = ranges <= min(_LARGEST_FLAT, 0.1 * typical)
        # A high-pass filter fills a dropout with slow waves, and resampling with ripples at the
        # Nyquist frequency. Second differences remove the first, and smoothing the second.
        lag = max(round(rate / 50), 1)
        padded = np.pad(convolve1d(values, [0.25, 0.5, 0.25]), ((0, 0), (lag, lag)), mode="reflect")
        differences = padded[:, 2 * lag :] - 2 * padded[:, lag:-lag] + padded[:, : -2 * lag]
        fast = _running_range(differences, width)
        active = fast[finite & ~flat]
        usual = np.quantile(active, 0.75) if active.size else 0.0
        flat |= fast <= np.clip(0.05 * usual, min(1e-3 * typical, 0.05), _LARGEST_FLAT)
    complete = minimum_filter1d(finite, width)  # A window that contains NaN is not tested.
    flat &= complete
    constant = maximum_filter1d(flat & (ranges == 0), width, mode="constant")
    # The ends of a nearly flat window may be quiet EEG, so only its middle third is marked.
    huge = (ranges > LARGEST) & complete & (typical is not None)
    return ~finite | huge | constant | maximum_filter1d(flat, width // 6 * 2 + 1, mode="constant")


def _width(rate: float) -> int:
    return max(2 * math.ceil(_SECONDS * rate / 2) + 1, 9)


def _running_range(values: Array, width: int) -> Array:
    ranges = maximum_filter1d(values, width) - minimum_filter1d(values, width)
    # Near the ends a window is shorter, and would look flat too easily.
    if values.shape[1] >= width:
        half = width // 2
        ranges[:, :half], ranges[:, -half:] = ranges[:, [half]], ranges[:, [-half - 1]]
    return np.asarray(ranges)
