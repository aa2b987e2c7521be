"""Which channels of a recording are on the scalp."""

import re
from dataclasses import dataclass

from ._electrodes import bare_label, parse_electrode

# Dense caps number their electrodes: E1 to E256, A1 to H32, EEG 001, Ch1.
_NUMBERED = re.compile(r"([a-h]|ch|chan|channel)?[ _-]?\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Channel:
    """A channel that is kept."""

    index: int
    label: str  # This recording's spelling, such as T3.
    name: str  # What all spellings share, such as T7.


def choose_channels(
    kinds: dict[str, str], bads: list[str], wanted: list[str] | None, origin: str
) -> tuple[list[Channel], dict[str, str]]:
    """Split the channels (name: MNE's type) into those kept, and a reason for each other one.

    The type alone cannot decide, since MNE gives even the ECG of an EDF file the type EEG.
    """
    eeg = [channel for channel, kind in kinds.items() if kind == "eeg"]
    named = [channel for channel in eeg if parse_electrode(channel)]
    numbered = [channel for channel in eeg if _NUMBERED.fullmatch(bare_label(channel))]
    # On a numbered cap, C3 is the third electrode of bundle C, and A1 is no earlobe.
    is_numbered_cap = len(set(numbered) - set(named)) > max(2, len(named))
    scalp = {*named, *numbered} if is_numbered_cap else set(named)
    asked = {_identify(0, channel).name.lower() for channel in wanted or []}

    kept: dict[str, Channel] = {}
    left_out: dict[str, str] = {}
    for index, channel in enumerate(kinds):
        identity = _identify(index, channel)
        if wanted is not None and identity.name.lower() not in asked:
            left_out[channel] = "not asked for"
        elif wanted is None and channel not in scalp:
            left_out[channel] = "not a scalp electrode"
        elif channel in bads:
            left_out[channel] = "marked as bad"
        elif identity.name in kept:
            other = list(kinds)[kept[identity.name].index]
            raise ValueError(
                f"{origin}: the channels {other!r} and {channel!r} are both electrode "
                f"{identity.name}. Drop or rename one of them."
            )
        else:
            kept[identity.name] = identity
    present = {_identify(0, channel).name.lower() for channel in kinds}
    for channel in wanted or []:
        if _identify(0, channel).name.lower() not in present:
            left_out[channel] = "not in the recording"
    if not kept:
        raise ValueError(
            f"{origin} has no usable scalp channel among {', '.join(list(kinds)[:12])}"
            f"{', ...' if len(kinds) > 12 else ''}. Name those to keep with channels= (--channels)."
        )
    return list(kept.values()), left_out


def _identify(index: int, channel: str) -> Channel:
    electrode = parse_electrode(channel)
    if electrode is not None:
        return Channel(index, electrode.label, electrode.name)
    label = bare_label(channel)
    if label in ("A1", "A2", "M1", "M2") and "-" in channel:  # A2-A1 is not A2.
        label = channel
    return Channel(index, label, label)
