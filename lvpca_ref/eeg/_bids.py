"""The files that BIDS keeps beside a recording: its channels and its events."""

import json
import re
from io import StringIO
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from .._base.notices import notify
from ._marks import Mark


def sidecar(path: Path, suffix: str) -> Path | None:
    """Find the table that applies to a recording. Of several, BIDS takes the nearest."""
    return next(reversed(_applicable(path, f"{suffix}.tsv")), None)


def _applicable(path: Path, ending: str) -> list[Path]:
    """The files that apply by BIDS's inheritance principle, from the top folder down.

    A file applies if it lies in the recording's folder or above, and the recording has all of its
    entities. mne-bids also takes files with further entities, which belong to other recordings.
    """
    path, found = path.absolute(), []
    own = _entities(path.name)
    if own is None or "sub" not in own:  # Not a BIDS name, so it inherits nothing.
        prefix = re.sub(r"_split-\d+", "", path.name).rpartition("_")[0]
        beside = path.with_name(f"{prefix}_{ending}")
        return [beside] if prefix and beside.exists() else []
    depth = next((k for k, x in enumerate(path.parents[:3]) if x.name.startswith("sub-")), -1)
    for folder in reversed(path.parents[: depth + 2]):
        files = [*folder.glob(ending), *folder.glob(f"*_{ending}")]
        named = {file: _entities(file.name) for file in files if not file.name.startswith(".")}
        fitting = {
            f: x.items() for f, x in named.items() if x is not None and x.items() <= own.items()
        }
        ordered = sorted(fitting, key=lambda file: (len(fitting[file]), file))
        for general, special in pairwise(ordered):
            if not fitting[general] < fitting[special]:
                raise ValueError(
                    f"{general} and {special.name} both apply to {path.name}, and BIDS allows "
                    "one in a folder. Rename or remove one."
                )
        found += ordered
    return found


def _entities(name: str) -> dict[str, str] | None:
    """The pairs before the suffix, as in ``sub-01_run-2_eeg.edf``. Run 02 is run 2."""
    pairs = [part.partition("-") for part in name.split("_")[:-1]]
    if not all(hyphen for _, hyphen, _ in pairs):
        return None
    return {key: x.lstrip("0") if key in ("run", "split") else x for key, _, x in pairs}


def read_channels(file: Path) -> tuple[dict[str, str], list[str]]:
    """Return the types that a ``channels.tsv`` states, in lower case, and its bad channels."""
    table = _read_table(file, "name").set_index("name")
    table = table.reindex(columns=["type", "status"], fill_value="").map(str.lower)
    if odd := set(table["status"]) - {"good", "bad", "n/a", ""}:
        notify(f"{file}: the status {min(odd)!r} is neither good nor bad, and counts as good.")
    kinds = table["type"][~table["type"].isin(["", "n/a"])]
    return kinds.to_dict(), table.index[table["status"] == "bad"].tolist()


def read_events(file: Path) -> list[Mark]:
    """Return the rows of an ``events.tsv``, named by their trial type or else by their value."""
    # The annotations of mne-bids are not used: they lack the channel, and their names are unstable.
    table = _read_table(file, "onset").replace("n/a", "")
    marks, untimed = [], table["onset"].str.lower().isin(["", "nan"])
    if count := (untimed & (table != "").any(axis=1)).sum():
        notify(f"{file}: events without an onset are left out ({count} of {len(table)}).")
    for row in table[~untimed].to_dict("records"):
        try:
            onset = float(row["onset"])
            duration = float(np.nan_to_num(float(row.get("duration") or 0)))
        except ValueError as error:
            raise ValueError(f"{file}: onset and duration must be seconds ({error}).") from error
        channels = tuple(filter(None, re.split(r"\s*[,;|]\s*", row.get("channel", ""))))
        names = dict.fromkeys(row.get(column) for column in ("trial_type", "value"))
        marks += [Mark(onset, duration, name, channels, in_sidecar=True) for name in names if name]
    return marks


def is_continuous(path: Path) -> bool:
    """False if its ``eeg.json`` files, merged from the top down, say that it is not."""
    merged: dict[str, object] = {}
    for file in _applicable(path, "eeg.json"):
        try:
            merged.update(json.loads(file.read_text(encoding="utf-8-sig")))
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"{file} is not valid JSON ({error}). Correct or remove it."
            ) from error
    return not re.search("discontinuous|epoched", str(merged.get("RecordingType")).lower())


def _read_table(file: Path, required: str) -> pd.DataFrame:
    try:
        text = file.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        text = file.read_text(encoding="latin-1")
    if not text.strip():
        raise ValueError(f"{file} is empty. Correct or remove it.")
    try:
        table = pd.read_csv(StringIO(text), sep="\t", dtype=str, na_filter=False, index_col=False)
    except ValueError as error:
        raise ValueError(f"{file} is no valid table ({error}). Correct or remove it.") from error
    table.columns = [re.sub(r"\s+", "_", name.strip().lower()) for name in table]
    if required not in table:
        raise ValueError(
            f"{file} has no column {required!r}. BIDS wants the names in the first line, with "
            "tabs between them. Correct or remove it."
        )
    return table.loc[:, ~table.columns.duplicated()].map(str.strip)
