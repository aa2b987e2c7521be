"""The arguments of `read_curves`, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.checks import check_count
from ._names import role_of


@dataclass
class Reading:
    """See `read_curves`. The last three are for the command line."""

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

    @property
    def named(self) -> dict[str, str]:
        """The columns that were named for a role."""
        roles = ("subject", "replicate", "variate", "time")
        return {role: name for role in roles if (name := getattr(self, role)) is not None}


def _list(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else [] if names is None else list(names)
