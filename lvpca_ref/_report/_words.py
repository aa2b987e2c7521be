"""Lists in prose, and notes without repetition."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any


def listed(parts: Sequence[str]) -> str:
    return " and ".join([", ".join(parts[:-1]), parts[-1]] if parts[1:] else parts)


def said_once(notes: Iterable[str]) -> Iterator[str]:
    """Each note, without the sentences that an earlier one has too."""
    said: set[str] = set()
    for note in notes:
        sentences = re.split(r"(?<=\.) (?=[A-Z])", note)
        if new := [sentence for sentence in sentences if sentence not in said]:
            yield " ".join(new)
        said.update(sentences)


def why_levels_stopped(levels: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """Each level's `stopped`. Levels with components and the same reason share a sentence."""
    names_by_reason: dict[str, list[str]] = {}
    for name, level in levels.items():
        found = re.search(r" components?: (.*)\. \d+% of its variance is left", level["stopped"])
        names_by_reason.setdefault(found[1] if found else level["stopped"], []).append(name)
    for reason, names in names_by_reason.items():
        if reason and len(names) > 1:
            yield f"The {listed(names)} levels have no more components: {reason}."
        else:
            yield levels[names[0]]["stopped"]
