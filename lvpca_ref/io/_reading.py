"""The arguments of `read_curves`, checked."""

import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._base.checks import check_count
from .._base.labels import label_text
from ._names import role_of
from ._times import SECONDS, UNIT, UNITS, quantity


@dataclass
class Reading:
    """See `read_curves`. The last four are for the command line."""

    subject: str | None = None
    replicate: str | None = None
    variate: str | None = None
    time: str | None = None
    value: Sequence[str] = ()
    variates: Sequence[str] = ()
    shape: Sequence[int] | None = None
    n_points: int | None = None
    align: str = "smooth"
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    factors: Sequence[str] | None = None
    exclude: Sequence[Mapping[str, str]] = ()
    average: bool = False
    days: bool = False
    axes: Sequence[str] | None = None
    date_format: str | None = None
    labels: Sequence[str] = ()
    missing: Sequence[Any] = ()
    nonwear: str | float | None = None
    min_wear: str | float | None = None
    day_start: str | float | None = None
    time_zone: str | None = None
    rate: str | float | None = None
    first_time: str | float | None = None
    numbers: Sequence[str] = ()  # Factors that are numbers, however they are stored.
    n_bins: int | None = None  # The largest grid for days whose times differ.
    count_subjects: bool = False  # Take their number from the file, and not from `shape`.
    # What an earlier fit left out. It need not occur here, and does not apply to subjects.
    excluded_before: Sequence[Mapping[str, str]] = ()

    def __post_init__(self) -> None:
        self.value, self.variates = _list(self.value), _list(self.variates)
        if self.factors is not None:
            self.factors = list(dict.fromkeys(_list(self.factors)))
        self.exclude = [self.exclude] if isinstance(self.exclude, Mapping) else list(self.exclude)
        if not all(isinstance(labels, Mapping) and labels for labels in self.exclude):
            raise ValueError(f"exclude must be like [{{'subject': 'S07'}}], not {self.exclude}.")
        if self.shape is not None:
            if np.shape(self.shape) != (4,):
                raise ValueError(
                    f"shape must be (subjects, replicates, variates, points), not {self.shape}."
                )
            self.shape = [check_count(size, "Each entry of shape") for size in self.shape]
        if self.n_points is not None:
            self.n_points = check_count(self.n_points, "n_points", minimum=2)
        if self.axes is not None:
            names = self.axes.split(",") if isinstance(self.axes, str) else self.axes
            self.axes = [role_of(name) or "" for name in names]
            roles = set(self.axes)
            if "" in roles or len(roles) < len(names) or "time" not in roles or self.shape:
                raise ValueError(
                    "axes must name time and any of subject, replicate and variate, once each, "
                    f"and does not go with shape; got {list(names)}."
                )
        self.labels, self.missing = _list(self.labels), missing_codes(self.missing)
        if self.labels:
            self.factors = list(dict.fromkeys([*(self.factors or ()), *self.labels]))
        self._check_times()

    def _check_times(self) -> None:
        for flag, given in (("--nonwear", self.nonwear), ("--min-wear", self.min_wear)):
            if given is not None and quantity(given, flag)[0] <= 0:
                raise ValueError(f"{flag} must be a positive length of time; got {given!r}.")
        if self.day_start is not None and not (self.days and 0 <= self.start_hour < 24):
            raise ValueError(
                f"--day-start needs --days, and an hour from 0 to below 24; got {self.day_start!r}."
            )
        if self.first_time is not None and self.rate is None:
            raise ValueError("--first-time needs --rate, the number of points in a unit of time.")
        try:
            pd.Timestamp(0, tz=self.time_zone)
        except (KeyError, ValueError, TypeError, OSError):
            raise ValueError(
                f"There is no time zone {self.time_zone!r}. Name one such as Europe/Paris."
            ) from None

    @property
    def start_hour(self) -> float:
        """The hour at which a day begins."""
        number, unit = quantity(self.day_start or 0, "--day-start")
        return number * SECONDS[unit or "h"] / 3600

    @property
    def step(self) -> tuple[float, str]:
        """The time between two samples, and its unit."""
        pattern = rf"(\d+\.?\d*|\.\d+) ?(?:hz|/ ?(\d+\.?\d*)? ?({UNIT}))?"
        found = re.fullmatch(pattern, str(self.rate).strip().lower())
        if found and (unit := UNITS[found[3] or "s"]) in SECONDS:
            count, length = float(found[1]), float(found[2] or 1)
            if count and length:
                return length / count, unit
        raise ValueError(f"--rate must be like 250 (Hz), 1/min or 1/30s; got {self.rate!r}.")

    def kind_of(self, factor: str) -> str | None:
        """Whether a factor is known to be "labels" or "numbers"."""
        return "labels" if factor in self.labels else "numbers" if factor in self.numbers else None

    @property
    def named(self) -> dict[str, str]:
        """The columns that were named for a role."""
        roles = ("subject", "replicate", "variate", "time")
        return {role: name for role in roles if (name := getattr(self, role)) is not None}


def missing_codes(given: Any) -> list[str]:
    """One code or several, as text."""
    codes = (
        []
        if given is None
        else [given]
        if np.ndim(given) == 0 and not isinstance(given, Set)
        else given
    )
    return [label_text(code).strip() for code in codes]


def _list(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else [] if names is None else list(names)
