"""Find the recordings, and name the subject of each, without reading their signals."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._base.notices import import_extra, notify

# What a folder is searched for. A BrainVision or EEGLAB recording is opened by its header file.
SUFFIXES = (".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".vhdr", ".set")
_FOLDER_FORMATS = (".mff", ".ds", ".mefd")
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}


@dataclass(frozen=True)
class RecordingSource:
    """A path, Raw or Epochs with its labels. `recording` tells those of one subject apart."""

    content: Any
    subject: str
    recording: str | None = None

    @property
    def label(self) -> str:
        """Name it in a warning."""
        return self.subject if self.recording is None else f"{self.subject} ({self.recording})"

    @property
    def origin(self) -> str:
        """Name it at the start of an error message."""
        return str(self.content) if is_path(self.content) else f"The recording of {self.label!r}"


def is_path(content: Any) -> bool:
    """Tell a file's name from an object in memory."""
    return isinstance(content, str | os.PathLike)


def find_sources(
    recordings: Any, subject_pattern: str | None, recording_pattern: str | None
) -> list[RecordingSource]:
    """List the recordings. Either all of them have a recording label, or none has."""
    found = [] if isinstance(recordings, Mapping) else _single_recordings(recordings)
    if isinstance(recordings, Mapping):
        sources = [source for pair in recordings.items() for source in _of_subject(*pair)]
    else:
        sources = [
            RecordingSource(content, _subject(content, number, subject_pattern, in_bids))
            for number, (content, in_bids) in enumerate(found, start=1)
        ]
    if not sources:
        raise ValueError("No recordings were given.")
    subjects = {source.subject for source in sources}
    if recording_pattern is not None:
        sources = [
            replace(source, recording=_pick(recording_pattern, "recording", file))
            if source.recording is None and (file := _file(source.content))
            else source
            for source in sources
        ]
    elif len(subjects) < len(found) and (len(subjects) > 1 or all(bids for _, bids in found)):
        # If all files come out as one subject, the pattern is more likely wrong: refused below.
        sources = _label_by_file(sources)
    if any(source.recording is not None for source in sources):
        sources = [replace(source, recording=source.recording or "1") for source in sources]
    seen: dict[str, RecordingSource] = {}
    for source in sources:
        if (other := seen.setdefault(source.label, source)) is not source:
            raise ValueError(
                f"{other.origin} and {source.origin} are both subject {source.subject!r}. Tell "
                "the subjects apart with --subject-pattern, or one subject's recordings with "
                "--recording-pattern."
            )
    return sources


def _of_subject(subject: Any, given: Any) -> list[RecordingSource]:
    if isinstance(given, Mapping):
        return [
            RecordingSource(content, str(subject), str(name)) for name, content in given.items()
        ]
    if isinstance(given, list | tuple):
        return [
            RecordingSource(content, str(subject), str(k))
            for k, content in enumerate(given, start=1)
        ]
    return [RecordingSource(given, str(subject))]


def _label_by_file(sources: list[RecordingSource]) -> list[RecordingSource]:
    """Label each recording by what its file's name holds besides the subject, or by its folder."""
    labelled = []
    for source in sources:
        if (file := _file(source.content)) is not None:
            rest = re.sub(r"_split-\d+|_(eeg|raw)$|[-_]epo$", "", _stem(file))
            rest = rest.replace(source.subject, "", 1).strip("_-. ")
            in_folder = _stem(file) == source.subject
            label = file.absolute().parent.name if in_folder else rest
            source = replace(source, recording=label or None)
        labelled.append(source)
    names = list(dict.fromkeys(source.recording or "1" for source in labelled))
    if len(names) > 1:
        notify(
            "Some subjects have several recordings, which the column 'recording' keeps apart: "
            f"{', '.join(names[:8])}{', ...' if len(names) > 8 else ''}."
        )
    return labelled


def _single_recordings(recordings: Any) -> list[tuple[Any, bool]]:
    """List each recording once, by its first file, with whether it was found in a BIDS data set."""
    found = list(_expand(recordings))
    paths = [Path(content).absolute() for content, _ in found if is_path(content)]
    given = set(paths)
    parts = {
        p for p in paths if p.suffix in _HEADERS and p.with_suffix(_HEADERS[p.suffix]) in given
    }
    links = {path: _neighbours(path) for path in paths if path.name.endswith((".fif", ".fif.gz"))}
    parts |= {following for _, following in links.values() if following is not None}
    for path, (is_continuation, _) in links.items():
        if is_continuation and path not in parts:
            notify(
                f"{path} is a later part of a split recording, so its times count from the start "
                "of that part. Give the first file to read the whole recording."
            )
    return [pair for pair in found if not (is_path(pair[0]) and Path(pair[0]).absolute() in parts)]


def _neighbours(path: Path) -> tuple[bool, Path | None]:
    """Return whether a FIF file continues another one, and which file continues it."""
    mne = import_extra("mne", "eeg")
    fiff, constants = import_extra("mne._fiff.open", "eeg"), mne.io.constants.FIFF
    try:
        file, tree, _ = fiff.fiff_open(path, verbose="error")
    except Exception:  # Reading the file will report the error.
        return False, None
    with file, mne.use_log_level("error"):
        roles = [
            int(fiff.read_tag(file, entry.pos).data.item())
            for block in fiff.dir_tree_find(tree, constants.FIFFB_REF)
            for entry in block["directory"]
            if entry.kind == constants.FIFF_REF_ROLE
        ]
        following = fiff._get_next_fname(file, path, tree)
    return constants.FIFFV_ROLE_PREV_FILE in roles, following and Path(following)


def _expand(recordings: Any) -> Iterator[tuple[Any, bool]]:
    several = isinstance(recordings, Iterable) and not (
        is_path(recordings) or hasattr(recordings, "info")
    )
    for content in recordings if several else [recordings]:
        folder = Path(content) if is_path(content) else None
        if folder is None or not folder.is_dir() or folder.suffix.lower() in _FOLDER_FORMATS:
            yield content, False
            continue
        direct = _recordings_among(folder.iterdir())
        in_bids = [*folder.glob("sub-*/eeg/*_eeg.*"), *folder.glob("sub-*/ses-*/eeg/*_eeg.*")]
        if not (found := direct or _recordings_among(in_bids)):
            raise ValueError(
                f"{folder} holds no file ending in {', '.join(SUFFIXES)}, and is no BIDS data "
                "set. Folders within it are not searched: name the files, as in */*.edf."
            )
        yield from ((path, not direct) for path in found)


def _recordings_among(paths: Iterable[Path]) -> list[Path]:
    return sorted(p for p in paths if p.name.lower().endswith(SUFFIXES) and p.name[0] != ".")


def _file(content: Any) -> Path | None:
    files = [content] if is_path(content) else getattr(content, "filenames", None)
    file = files[0] if files else getattr(content, "filename", None)
    return None if file is None else Path(file)


def _stem(file: Path) -> str:
    return Path(file.name.removesuffix(".gz")).stem


def _subject(content: Any, number: int, pattern: str | None, in_bids: bool) -> str:
    if (file := _file(content)) is None:
        return str(number)
    if pattern is None:
        return _stem(file).partition("_")[0] if in_bids else _stem(file)
    return _pick(pattern, "subject", file)


def _pick(pattern: str, what: str, file: Path) -> str:
    advice = "For the name up to its first underscore, use '^[^_]+'; from its last, '[^_]+$'."
    try:
        match = re.search(pattern, _stem(file))
    except re.error as error:
        raise ValueError(
            f"The {what} pattern {pattern!r} is not a regular expression: {error}. {advice}"
        ) from error
    if not (match and (picked := match[min(match.re.groups, 1)])):
        raise ValueError(
            f"The {what} pattern {pattern!r} picks nothing from {_stem(file)!r} ({file}). {advice}"
        )
    return picked
