"""The preprocessing of a fit's curves, recorded so that it can be applied to new curves."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from .._base.arrays import Array
from .binning import Binning
from .curves import Curves
from .grid import block_slices
from .resampling import Resampling, check_alignment, even_grid, resample


@dataclass
class Preparation:
    """The parameters of each step. A step uses its entry, or else estimates and stores one."""

    time_unit: str | None = None  # Of time stamps, with their origin.
    day_start: float | None = None  # Clock times before this hour belong to the next day.
    resamplings: dict[str, Resampling] = field(default_factory=dict)
    binnings: dict[str, Binning] = field(default_factory=dict)
    divisors: dict[str, float] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)  # Of each column that is text.
    numbered: dict[str, list[float]] = field(default_factory=dict)  # Each unit's days or repeats.
    first_sample: float | None = None  # Its number, where a sampling rate gives the times.

    def to_json(self) -> str:
        def plain(array: Array) -> list[float | None]:
            return [None if np.isnan(x) else x for x in array.tolist()]

        return json.dumps(asdict(self), default=plain, allow_nan=False) + "\n"

    @classmethod
    def from_json(cls, text: str) -> Preparation:
        def record(kind: Any, fields: dict[str, Any]) -> Any:
            arrays = {k: np.array(x, dtype=float) for k, x in fields.items() if isinstance(x, list)}
            return kind(**fields | arrays)

        found = json.loads(text)
        for key, kind in (("resamplings", Resampling), ("binnings", Binning)):
            found[key] = {name: record(kind, fields) for name, fields in found[key].items()}
        return cls(**found)


def resampled(
    curves: Curves, n_points: int | None, align: str, resamplings: dict[str, Resampling]
) -> Curves:
    """Move curves onto a common grid: that in `resamplings`, or a new one that is added to it."""
    check_alignment(n_points, align)
    blocks = []
    for name, times, rows in curves._by_variate():
        curve, point = np.nonzero(~np.isnan(rows))
        plan = resamplings.get(name) or even_grid(name, times[point], n_points or 0, align)
        y = rows[curve, point]
        block, resamplings[name] = resample(name, plan, curve, times[point], y, len(rows))
        blocks.append(block)
    return curves._with_blocks(blocks, [resamplings[name].grid for name in curves.variates])


def onto_grids(
    curves: Curves, variates: Sequence[str], grids: Sequence[Array], mean: Array | None = None
) -> Curves:
    """Move values to the nearest point of these grids, keeping their deviation from `mean`."""
    binnings, own = {}, dict(zip(curves.variates, curves.times, strict=True))
    blocks = block_slices([grid.size for grid in grids])
    for name, grid, block in zip(variates, grids, blocks, strict=True):
        if name in own and not np.isin(own[name], grid).all():
            level = np.zeros(grid.size) if mean is None else mean[block]
            edges = (grid[:-1] + grid[1:]) / 2
            binnings[name] = Binning(grid, edges, level, grid, np.ones(grid.size), level)
    return curves._binned(binnings)
