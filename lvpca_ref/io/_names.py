"""The usual names of columns, compared without regard to case, spaces or a unit."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from ._limits import FileError

_USUAL = {
    "subject": "subject subj sub id participant patient person",
    "replicate": "replicate rep electrode channel visit session trial",
    "variate": "variate band tract variable measure",
    "time": "time times t timepoint timems timesec seconds position location argvals",
    "value": "value values y logpower power amplitude signal",
    # These are taken for the times only if no column has one of the names under "time".
    "stamp": "timestamp datetime clock clocktime timeofday timemin minute minutes hour hours",
    "date": "date",
    "occasion": "day night date",  # The replicates of a wide table, if nothing else can be.
    "sensor": "electrode channel",  # The replicates, where trials or visits are factors too.
}


def simplified(name: str) -> str:
    """`Log Power` and `log_power` are the same name."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_usual(name: str, role: str) -> bool:
    """Whether a column of this name usually plays the role, such as `Subject ID` or `time (s)`."""
    key = re.sub(r"[(\[].*[)\]]$|\W", "", simplified(name))
    if role in ("subject", "replicate", "variate"):
        key = re.sub(r"(?<=...)(id|name|no|number|code)$", "", key)
    return key in _USUAL[role].split()


def role_of(name: str) -> str | None:
    """The role of an axis or a vector of labels with this name, such as `channels` or `subjIDs`."""
    for role in ("subject", "replicate", "variate", "time"):
        if is_usual(name, role) or is_usual(re.sub("(s|_?labels?|_?list)$", "", name), role):
            return role
    return None


def listed(names: list[str] | tuple[str, ...], most: int = 10) -> str:
    """Names for a message, shortened if there are many."""
    shown = ", ".join(repr(name[:40]) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def chosen_variates(path: Path, present: list[str], wanted: Sequence[str]) -> list[str]:
    """The variates that the user asked for, in that order, as the file spells them."""
    kept: list[str] = []
    for name in wanted:
        alike = [other for other in present if simplified(other) == simplified(name)]
        if not alike:
            raise FileError(f"{path}: there is no variate {name!r}. Found {listed(present)}.")
        kept += [name] if name in alike else alike
    return list(dict.fromkeys(kept))
