"""What MNE does not take from an EDF or BDF file: unusual spellings of units, and pauses."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ._marks import Mark

_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


@dataclass(frozen=True)
class EdfFile:
    """The header of a file, with one entry for each signal, annotation signals included."""

    path: Path
    labels: list[str]
    units: list[bytes]
    record_bytes: list[int]
    record_seconds: float
    discontinuous: bool

    @classmethod
    def read(cls, path: Path) -> "EdfFile":
        """Read the header of a file that MNE has accepted."""
        with path.open("rb") as file:
            head = file.read(256).replace(b"\0", b" ")
            n = int(head[252:256])
            fields = file.read(256 * n).replace(b"\0", b" ")

        def column(offset: int, width: int) -> list[bytes]:
            return [fields[offset * n + k * width :][:width].strip() for k in range(n)]

        sample_bytes = 3 if path.suffix.lower() == ".bdf" else 2
        return cls(
            path=path,
            labels=[label.decode("latin-1") for label in column(0, 16)],
            units=column(96, 8),
            record_bytes=[sample_bytes * int(count) for count in column(216, 8)],
            record_seconds=float(head[244:252].replace(b",", b".")),
            discontinuous=head[195:197] == b"+D",
        )

    def timeline(self, rate: float) -> tuple[dict[float, float], list[Mark]]:
        """Return the pauses, as {seconds stored before it: its length}, and all annotations.

        The onsets include the pauses. MNE would drop annotations beyond the stored length.
        """
        records = self._annotations_by_record()
        starts = np.array([float(notes[0][0]) if notes else np.nan for notes in records])
        late = starts - starts[:1] - self.record_seconds * np.arange(len(starts))
        # Time stamps are rounded, so a smaller step is no pause.
        steps, tolerance = np.diff(late), max(1 / rate, 0.01)
        if not len(records) or not (steps > -tolerance).all():
            if not self.discontinuous:
                return {}, []
            raise ValueError(
                f"{self.path} is marked as discontinuous (EDF+D), but the times of its records "
                "are missing or overlap, so its pauses cannot be placed. Export it again."
            )
        pauses = {
            float((k + 1) * self.record_seconds): float(steps[k])
            for k in np.flatnonzero(steps > tolerance)
        }
        marks = []
        for onset, duration, texts in (note for notes in records for note in notes):
            for text in filter(None, texts.split(b"\x14")):
                name, _, channel = _decode(text).partition("@@")
                channels = (channel,) if channel else ()
                marks.append(Mark(float(onset) - starts[0], float(duration or 0), name, channels))
        return pauses, marks

    def _annotations_by_record(self) -> list[list[tuple[bytes, bytes, bytes]]]:
        edges = np.cumsum([0, *self.record_bytes])
        signals = [k for k, label in enumerate(self.labels) if label[1:] == "DF Annotations"]
        if not signals:
            return []
        stored = np.memmap(self.path, np.uint8, "r", offset=256 * (len(self.labels) + 1))
        records = stored[: len(stored) // edges[-1] * edges[-1]].reshape(-1, edges[-1])
        texts = np.hstack([records[:, edges[k] : edges[k + 1]] for k in signals])
        return [_ANNOTATION.findall(text.tobytes()) for text in texts]


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
