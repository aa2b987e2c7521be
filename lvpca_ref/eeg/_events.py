"""Choose the trials of each condition, by the names of events."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Indices
from .._base.labels import label_text, natural_key
from ._marks import Mark, without_type
from ._recordings import Recording


@dataclass(frozen=True)
class Trials:
    """Where the trials of one condition are: each has an epoch and the sample of its time 0."""

    epochs: Indices
    zeros: Indices
    numbers: Indices


class Events:
    """The conditions that were asked for. A dict may pool several events; a list never does."""

    def __init__(self, events: Any) -> None:
        self.pooled: set[str] = set()
        self.names: dict[str, list[str]] = {}
        for item in [] if events is None else _as_list(events):
            if isinstance(item, Mapping):
                self.names |= {str(k): [*map(label_text, _as_list(v))] for k, v in item.items()}
                self.pooled |= {str(k) for k in item}
            else:
                self.names[label_text(item)] = [label_text(item)]
        if events is not None and not (self.names and all(self.names.values())):
            raise ValueError("events is empty. Name at least one event for each condition.")
        self._found: set[str] = set()
        self._seen: Counter[str] = Counter()

    def __bool__(self) -> bool:
        return bool(self.names)

    def includes(self, event: str) -> bool:
        """Return whether an annotation was asked for by its own name."""
        return any(_key(name) == _key(event) for names in self.names.values() for name in names)

    def trials(self, recording: Recording) -> tuple[dict[str | None, Trials], list[str]]:
        """Return the trials by condition, and the texts of any warnings.

        A continuous recording that is not cut is one trial, of the condition None.
        """
        if recording.conditions is not None:
            events = np.array(recording.conditions)
            epochs, numbers = np.arange(len(events)), recording.trials
            zeros = np.zeros_like(epochs)
        elif self:
            marks = self._preferring_sidecar(recording.marks)
            events = np.array([mark.name for mark in marks], dtype=str)
            onsets = np.array([mark.onset for mark in marks])
            zeros = np.rint(onsets * recording.rate).astype(np.intp)
            epochs = np.zeros_like(zeros)
        else:
            return {None: Trials(np.zeros(1, np.intp), np.zeros(1, np.intp), recording.trials)}, []

        conditions, absent = self._match(events.tolist())
        if not conditions:
            raise ValueError(
                f"{recording.origin} has no event {' or '.join(map(repr, absent))}. "
                f"{_listing(Counter(events.tolist()))}"
            )
        chosen = {name: np.flatnonzero(np.isin(events, own)) for name, own in conditions.items()}
        remarks = [f"has no event {name!r}." for name in absent]
        if recording.conditions is None:
            remarks += sorted({marks[k].doubt for own in chosen.values() for k in own} - {""})
            # An event that is both an annotation and a trigger is one trial.
            chosen = {c: k[np.unique(zeros[k], return_index=True)[1]] for c, k in chosen.items()}
            numbers = (
                np.searchsorted(np.unique(zeros[np.concatenate([*chosen.values()])]), zeros) + 1
            )
        return {c: Trials(epochs[k], zeros[k], numbers[k]) for c, k in chosen.items()}, remarks

    def check_all_found(self) -> None:
        """Refuse a name that no recording had, since it is likely misspelled."""
        for name in (name for names in self.names.values() for name in names):
            if name not in self._found:
                raise ValueError(f"No recording has an event {name!r}. {_listing(self._seen)}")

    def _preferring_sidecar(self, marks: list[Mark]) -> list[Mark]:
        """A name that events.tsv has is taken from there alone: its times may be corrected."""
        listed = {mark.name for mark in marks if mark.in_sidecar}
        names = [name for own in self.names.values() for name in own]
        names = [name for name in names if any(_selects(name, event) for event in listed)]
        return [m for m in marks if m.in_sidecar or not any(_selects(x, m.name) for x in names)]

    def _match(self, events: list[str]) -> tuple[dict[str, list[str]], list[str]]:
        """Return the events of each condition, and the names that match none."""
        self._seen.update(events)
        distinct = sorted(set(events), key=natural_key)
        if not self:
            return {event: [event] for event in distinct}, []
        conditions: dict[str, list[str]] = {}
        absent = []
        for condition, names in self.names.items():
            for name in names:
                same = [e for e in distinct if e == name] or [
                    e for e in distinct if _key(e) == _key(name)
                ]
                tagged = [e for e in distinct if _selects(name, e)]
                if condition in self.pooled and tagged:
                    conditions.setdefault(condition, []).extend(same or tagged)
                elif len(same) == 1:
                    conditions[condition] = same
                else:
                    conditions |= {event: [event] for event in same or tagged}
                if tagged:
                    self._found.add(name)
                else:
                    absent.append(name)
        return conditions, absent


def _as_list(given: Any) -> list[Any]:
    return [*given] if np.iterable(given) and not isinstance(given, str | Mapping) else [given]


def _key(name: str) -> str:
    """Make ``Stimulus/S  1`` equal to ``S1``, and EEGLAB's ``1.0`` to ``1``."""
    return "".join(without_type(name).split()).removesuffix(".0")


def _selects(name: str, event: str) -> bool:
    """As in MNE, "left" also selects "tone/left" and "flash/left"."""
    return {*_key(name).split("/")} <= {*_key(event).split("/")}


def _listing(counts: Counter[str]) -> str:
    if not counts:
        return "There are no annotations or triggers at all."
    listed = ", ".join(f"{name!r} ({count})" for name, count in counts.most_common(20))
    return f"The events are {listed}{', ...' if len(counts) > 20 else ''}."
