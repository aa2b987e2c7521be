"""The annotations of a recording: events, bad spans, and joins between stretches."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Mask

# BrainVision puts a type before each marker, and an export to it turns BAD_x into Comment/BAD_x.
_MARKER_TYPE = re.compile(r"^((comment|stimulus|response|userdefined)/)+", re.IGNORECASE)
# EEGLAB's boundary is -99 where events are numbers, and GDF's new segment is 32766.
_JOIN = re.compile(
    r"((bad|edge) )?boundary$|new segment|dc correction|(-99|32766)(\.0)?$", re.IGNORECASE
)
_BAD = re.compile(r"bad|edge|boundary|art[ie]fact", re.IGNORECASE)


@dataclass(frozen=True)
class Mark:
    """One annotation. Its onset is in seconds from the first sample of its epoch."""

    onset: float
    duration: float
    name: str
    channels: tuple[str, ...] = ()  # Empty means all channels.
    epoch: int = 0
    in_sidecar: bool = False
    doubt: str = ""  # A warning, for when this event is used.

    @property
    def is_join(self) -> bool:
        """Whether the samples before and after it were not recorded one after the other."""
        return bool(_JOIN.match(without_type(self.name)))

    @property
    def is_bad(self) -> bool:
        """Whether the samples under it must not be used."""
        return self.is_join or bool(_BAD.match(without_type(self.name)))


def without_type(name: str) -> str:
    """Remove BrainVision's marker type: ``Stimulus/S  1`` is ``S  1``."""
    return _MARKER_TYPE.sub("", name.strip())


def from_annotations(annotations: Any, first_time: float = 0.0) -> list[Mark]:
    """Convert MNE's annotations, on whose clock the first sample is at `first_time`."""
    marks = []
    for note in annotations or ():
        # An export to EDF appends the channel to the name.
        name, _, channel = str(note["description"]).partition("@@")
        channels = (channel,) if channel else tuple(note.get("ch_names", ()))
        duration = float(np.nan_to_num(note["duration"]))
        marks.append(Mark(float(note["onset"]) - first_time, duration, name, channels))
    return marks


def within_epochs(epochs: Any) -> list[Mark]:
    """Find the bad spans and joins that overlap each epoch."""
    # Events count samples at the rate of the continuous recording, also after resampling.
    begins = epochs.events[:, 0] / float(np.squeeze(epochs._raw_sfreq)) + epochs.times[0]
    ends = begins + len(epochs.times) / epochs.info["sfreq"]
    return [
        replace(mark, onset=mark.onset - begins[k], epoch=int(k))
        for mark in from_annotations(epochs.annotations)
        if mark.is_bad
        for k in np.flatnonzero((mark.onset < ends) & (mark.onset + mark.duration >= begins))
    ]


def joins(marks: Iterable[Mark], n_samples: int, rate: float) -> list[Mark]:
    """Pick the joins that have samples on both sides."""
    return [mark for mark in marks if mark.is_join and 0.25 < mark.onset * rate < n_samples - 0.75]


def marked_samples(
    marks: Sequence[Mark], names: Sequence[str], shape: tuple[int, ...], rate: float
) -> Mask:
    """Find the samples of an (epochs, channels, samples) array under a bad span or at a join."""
    marked = np.zeros(shape, dtype=bool)
    spans = [mark for mark in marks if mark.is_bad and not mark.is_join]
    # EEGLAB gives a boundary the duration of what was cut out, which is no longer there.
    for mark in spans + [replace(mark, duration=0.0) for mark in joins(marks, shape[-1], rate)]:
        first, last = round(mark.onset * rate), round((mark.onset + mark.duration) * rate)
        rows = [k for k, name in enumerate(names) if not mark.channels or name in mark.channels]
        marked[mark.epoch, rows, max(first, 0) : max(last + 1, 0)] = True
    return marked
