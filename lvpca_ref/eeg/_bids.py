"""The files that BIDS keeps beside a recording: its channels and its events."""

import json
import re
from io import StringIO
from pathlib import Path

import pandas as pd

from .._base.notices import import_extra
from ._marks import Mark


def sidecar(path: Path, suffix: str, extension: str = ".tsv") -> Path | None:
    """Find the sidecar of a recording, beside it or inherited from a folder above."""
    prefix = re.sub(r"_split-\d+", "", path.name).rpartition("_")[0]
    if prefix and (beside := path.with_name(f"{prefix}_{suffix}{extension}")).exists():
        return beside
    path = path.absolute()
    if not (path.name.startswith("sub-") and path.parent.parent.name.startswith(("sub-", "ses-"))):
        return None
    bids = import_extra("mne_bids", "eeg")
    try:
        named = bids.get_bids_path_from_fname(path, check=False, verbose="error")
    except (KeyError, ValueError):  # Not a BIDS name after all, so it inherits nothing.
        return None
    found = named.find_matching_sidecar(suffix, extension, on_error="ignore")
    return None if found is None else Path(found)


def read_channels(file: Path) -> tuple[dict[str, str], list[str]]:
    """Return the types that a ``channels.tsv`` states, in lower case, and its bad channels."""
    table = _read_table(file, "name").set_index("name")
    table = table.reindex(columns=["type", "status"], fill_value="").map(str.lower)
    kinds = table["type"][~table["type"].isin(["", "n/a"])]
    return kinds.to_dict(), table.index[table["status"] == "bad"].tolist()


def read_events(file: Path) -> list[Mark]:
    """Return the rows of an ``events.tsv``, named by their trial type or else by their value."""
    # The annotations of mne-bids are not used: they lack the channel, and their names are unstable.
    table = _read_table(file, "onset").replace("n/a", "")
    marks = []
    for row in table[table["onset"] != ""].to_dict("records"):
        try:
            onset, duration = float(row["onset"]), float(row.get("duration") or 0)
        except ValueError as error:
            raise ValueError(f"{file}: onset and duration must be seconds ({error}).") from error
        channels = tuple(filter(None, re.split(r"\s*[,;|]\s*", row.get("channel", ""))))
        names = dict.fromkeys(row.get(column) for column in ("trial_type", "value"))
        marks += [Mark(onset, duration, name, channels) for name in names if name]
    return marks


def is_continuous(file: Path) -> bool:
    """False if an ``eeg.json`` declares the recording discontinuous or epoched."""
    try:
        kind = json.loads(file.read_text(encoding="utf-8-sig")).get("RecordingType")
    except ValueError as error:
        raise ValueError(f"{file} is not valid JSON ({error}). Correct or remove it.") from error
    return kind not in ("discontinuous", "epoched")


def _read_table(file: Path, required: str) -> pd.DataFrame:
    try:
        text = file.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        text = file.read_text(encoding="latin-1")
    if required not in text.partition("\n")[0].split():
        raise ValueError(f"{file} has no column {required!r}. Correct or remove it.")
    table = pd.read_csv(StringIO(text), sep="\t", dtype=str, na_filter=False, index_col=False)
    return table.rename(columns=str.strip).map(str.strip)
