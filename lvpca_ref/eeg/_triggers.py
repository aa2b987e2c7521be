"""The events in a recording's trigger channels, as MNE finds them."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._base.arrays import Indices
from .._base.notices import import_extra
from ._marks import Mark

_SETTLING = 0.002  # Seconds within which all bits of a port have changed, or one sample.


def from_trigger_channels(raw: Any) -> list[Mark]:
    """Read each change to a code other than 0 as an event that is named by that number."""
    names = [
        n for n, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"
    ]
    # Where one channel sums up the others, they only hold its single bits.
    names = [name for name in names if name in ("STI101", "STI 014")] or names
    marks, rate = [], raw.info["sfreq"]
    for name in names:
        codes = np.rint(np.nan_to_num(raw.get_data(picks=[name])[0])).astype(np.intp)
        if name.lower() == "status":  # BioSemi sets bit 16 when it resumes after a pause.
            resumed = np.flatnonzero(np.diff(codes >> 16 & 1) > 0) + 1
            marks += [Mark(sample / rate, 0.0, "boundary") for sample in resumed]
            codes &= 0xFFFF
        marks += _events(np.maximum(codes, 0), rate)
    return marks


def _events(codes: Indices, rate: float) -> list[Mark]:
    mne, brief = import_extra("mne", "eeg"), max(int(_SETTLING * rate), 1)
    channel = mne.io.RawArray(_settled(codes, brief)[None], mne.create_info(["STI"], rate, "stim"))
    found = mne.find_events(channel, "STI", consecutive=True, shortest_event=1).tolist()
    doubts: dict[int, str] = {}
    kept = []
    for k, (sample, before, code) in enumerate(found):
        earlier = found[k - 1] if k else (-np.inf, 0, 0)
        if before and sample - earlier[0] <= brief:
            doubts[code] = doubts[before] = (
                f"trigger {before} is too brief to tell from trigger {code}, which follows it at "
                f"{sample / rate:g} s. Both count as events."
            )
        # When a response's bit goes off, the stimulus that it overlaid is not shown anew.
        only_bits_go_off = before & code == code
        resumes = only_bits_go_off and earlier[1] == code
        if only_bits_go_off:
            doubts[code] = (
                f"the trigger steps down from {before} to {code} at {sample / rate:g} s. This "
                f"{'does not count' if resumes else 'counts'} as a new event {code}. If triggers "
                "overlap, make annotations from mne.find_events with a mask."
            )
        if not resumes:
            kept.append((sample, code))
    return [Mark(at / rate, 0.0, str(code), doubt=doubts.get(code, "")) for at, code in kept]


def _settled(codes: Indices, brief: int) -> Indices:
    """Replace the brief codes that a port shows while its bits change one after another.

    MNE's `min_duration` would also remove the triggers that last only one sample.
    """
    starts = np.append(0, np.flatnonzero(np.diff(codes)) + 1)
    values, lengths = codes[starts], np.diff(starts, append=codes.size)
    for first, last in pairwise(np.flatnonzero(lengths > brief)):
        between, old, new = values[first + 1 : last], values[first], values[last]
        # Only the bits in which the two lasting codes differ can be under way.
        if ((between ^ old) & ~(old ^ new) == 0).all():
            between[:] = new
    return values.repeat(lengths)
