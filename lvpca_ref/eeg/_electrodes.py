"""Electrode names of the 10-20 system and its 10-10 and 10-05 refinements.

A name is a coordinate: its letters give a row between nose and neck, and its number counts steps
from the midline, odd to the left. So places follow from names, with no table and no MNE.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

# From the nasion to the inion in steps of 5%. A row may change its letters over the temples.
_ROW_NAMES = (
    "N NFp Fp AFp AF AFF F FFC/FFT FC/FT FCC/FTT C/T CCP/TTP CP/TP CPP/TPP P PPO PO POO O OI I"
)
_ROWS = {
    letters.lower(): (letters, 5 - index / 2)
    for index, row in enumerate(_ROW_NAMES.split())
    for letters in row.split("/")
}
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_PREFIX = re.compile(r"^eeg[\s_:-]*", re.IGNORECASE)
_REFERENCE = re.compile(r"\s*[-:_]\s*(ref|le|ar|avg?|car|[am][12]|a1a2|m1m2)$", re.IGNORECASE)
_NAME = re.compile(r"([a-z]+?)(z|10|[1-9])(h?)")
_RING = 0.8  # Radius of the circle through Fpz, T7 and Oz; that through nasion and inion has 1.


@dataclass(frozen=True)
class Electrode:
    """A place on the scalp, in steps of 10% from the vertex to the front and to the right."""

    label: str  # As recorded, tidied: T3 stays T3.
    name: str  # The current standard name: T7 for T3.
    row: float
    column: float

    def position(self) -> tuple[float, float]:
        """Project onto the page: seen from above, the nose up, distances from Cz kept."""
        side, steps = math.copysign(1, self.column), abs(self.column)
        if abs(self.row) >= 4:  # The polar rows run along their circles.
            radius, angle = abs(self.row) / 5, math.radians(18 * steps)
            return side * radius * math.sin(angle), self.row / 5 * math.cos(angle)
        angle = math.radians(18 * self.row)
        if steps >= 4:
            return side * steps / 5 * math.cos(angle), steps / 5 * math.sin(angle)
        share, middle = steps / 4, self.row / 5
        bend = _RING * math.sin(angle) - middle
        return side * share * _RING * math.cos(angle), middle + share**2 * bend

    def region(self) -> str:
        """Name one of the paper's five regions, or the midline, where it had no electrodes."""
        if self.row <= -3:
            return "occipital"
        if self.column == 0:
            return "midline"
        side = "left" if self.column < 0 else "right"
        return f"{side} frontal" if self.row > 0 else f"{side} temporoparietal"


def bare_label(channel: str) -> str:
    """Strip a channel's prefix and reference: ``EEG Fp1-REF`` and ``Fp1.`` are ``Fp1``."""
    return _REFERENCE.sub("", _PREFIX.sub("", channel.strip()).rstrip(". ")) or channel


def parse_electrode(channel: str) -> Electrode | None:
    """Read a channel's name as a scalp electrode, if it is one."""
    match = _NAME.fullmatch(bare_label(channel).lower())
    if match is None or match[1] not in _ROWS:
        return None
    label = _ROWS[match[1]][0] + match[2] + match[3]
    if label in _RENAMED:
        name = _RENAMED[label]
        letters, number = name[0], int(name[1])
    else:
        name, letters, number = label, match[1], 0 if match[2] == "z" else int(match[2])
    row = _ROWS[letters.lower()][1]
    steps = math.ceil(number / 2) - (0.5 if match[3] else 0)
    if steps < 0 or ("t" in letters.lower() and steps < 3.5) or (abs(row) >= 4 and steps > 1):
        # O9 and O10 are the other names of I1 and I2. The rest, such as T1, are not in the system.
        return Electrode(label, name, -5, (-1) ** number) if label in ("O9", "O10") else None
    return None if row == 5 else Electrode(label, name, row, steps * (-1) ** number)


def electrode_positions(labels: Iterable[str]) -> pd.DataFrame:
    """Place electrodes on a flat map of the head.

    Parameters
    ----------
    labels : iterable of str
        Names of the 10-20, 10-10 or 10-05 system in any letter case. ``EEG Fp1-REF`` is Fp1, and
        T3, T4, T5 and T6 are T7, T8, P7 and P8.

    Returns
    -------
    DataFrame
        Columns ``x`` (to the right) and ``y`` (to the nose), indexed by the labels that name an
        electrode. Cz is at the origin, and the circle through nasion and inion has radius 1.

    Examples
    --------
    >>> electrode_positions(["Cz", "EEG T4-REF", "ECG"])
                  x    y
    Cz          0.0  0.0
    EEG T4-REF  0.8  0.0
    """
    found = {label: parse_electrode(label) for label in labels}
    places = {label: place.position() for label, place in found.items() if place is not None}
    return pd.DataFrame(list(places.values()), index=list(places), columns=["x", "y"], dtype=float)


def scalp_regions(labels: Iterable[str]) -> dict[str, str]:
    """Group electrodes into the scalp regions of the paper.

    Parameters
    ----------
    labels : iterable of str
        Electrode names, as for `electrode_positions`.

    Returns
    -------
    dict
        For each label: left or right frontal, left or right temporoparietal (with the central
        row), occipital, or midline.

    Examples
    --------
    >>> scalp_regions(["F3", "Cz", "O2"])
    {'F3': 'left frontal', 'Cz': 'midline', 'O2': 'occipital'}
    """
    found = {label: parse_electrode(label) for label in labels}
    unknown = [label for label, place in found.items() if place is None]
    if unknown:
        raise ValueError(
            f"No scalp region is known for {', '.join(map(repr, unknown[:8]))}: regions follow "
            "from names such as Fp1 or T7. Give each replicate's group with groups= (--groups)."
        )
    return {label: place.region() for label, place in found.items() if place is not None}


def is_montage(labels: Iterable[str]) -> bool:
    """Tell electrodes from labels that only look like them, such as conditions C1, C2, C3."""
    found = [parse_electrode(label) for label in labels]
    known = [place for place in found if place is not None]
    letters = {place.label.rstrip("0123456789zh") for place in known}
    return len(known) >= max(3, 0.75 * len(found)) and len(letters) > 1
