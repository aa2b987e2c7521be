"""The preprocessing of a fit's curves, recorded so that it can be applied to new curves."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Array
from .binning import Binning, find_binning
from .grid import block_slices, quadrature_weights
from .resampling import Resampling, check_alignment, even_grid, resample, within_range

if TYPE_CHECKING:
    from .curves import Curves

_VALUES_PER_CHUNK = 2_000_000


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
    for name, times, rows in _by_variate(curves):
        curve, point = np.nonzero(~np.isnan(rows))
        plan = resamplings.get(name) or even_grid(name, times[point], n_points or 0, align)
        y = rows[curve, point]
        block, resamplings[name] = resample(name, plan, curve, times[point], y, len(rows))
        blocks.append(block)
    return _with_blocks(curves, blocks, [resamplings[name].grid for name in curves.variates])


def find_binnings(curves: Curves, n_points: int) -> dict[str, Binning]:
    """The bins of each variate that has more than `n_points`."""
    return {
        name: find_binning(rows, times, n_points)
        for name, times, rows in _by_variate(curves)
        if times.size > n_points
    }


def binned(curves: Curves, binnings: dict[str, Binning]) -> Curves:
    """Average within the bins of those variates that have any."""
    if not binnings:
        return curves
    blocks, grids = [], []
    for name, times, rows in _by_variate(curves):
        if plan := binnings.get(name):
            inside = within_range(name, times, plan.grid, plan.times)
            rows = plan.apply(rows if inside.all() else rows[:, inside], times[inside])
        blocks.append(rows)
        grids.append(plan.grid if plan else times)
    return _with_blocks(curves, blocks, grids)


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
    return binned(curves, binnings)


def standard_deviations(curves: Curves) -> dict[str, float]:
    """The root of each variate's variance between curves, averaged over time."""
    found, weights = {}, quadrature_weights(curves.times)
    blocks = block_slices(curves.block_sizes)
    for (name, times, rows), block in zip(_by_variate(curves), blocks, strict=True):
        step = max(_VALUES_PER_CHUNK // len(rows), 1)
        chunks = (np.ma.masked_invalid(rows[:, a : a + step]) for a in range(0, times.size, step))
        variances, largest = zip(
            *((chunk.var(axis=0, ddof=1), np.abs(chunk.filled(0)).max()) for chunk in chunks),
            strict=True,
        )
        pointwise = np.ma.concatenate(variances)
        variance = np.ma.average(pointwise, weights=weights[block])
        if not variance > (1e-14 * max(largest)) ** 2:
            raise ValueError(
                f"Variate {name!r} does not vary between curves at the times that they share, so "
                "it cannot be standardized. Leave it out, or first put the curves on one grid."
            )
        found[name] = float(np.sqrt(variance))
    return found


def divided(curves: Curves, divisors: dict[str, float]) -> Curves:
    """Divide each variate by its divisor, after which the values have no unit."""
    if not divisors:
        return curves
    divisor = np.repeat([divisors.get(name, 1.0) for name in curves.variates], curves.block_sizes)
    earlier, unit = curves._divisors or {}, curves.value_unit or curves._undivided_unit
    total = {name: earlier.get(name, 1.0) * divisors.get(name, 1.0) for name in curves.variates}
    undone = {"_divisors": total, "_undivided_unit": unit}
    return curves._replace(values=curves.values / divisor, value_unit=None, **undone)


def _by_variate(curves: Curves) -> list[tuple[str, Array, Array]]:
    rows = [curves.rows[:, block] for block in block_slices(curves.block_sizes)]
    return list(zip(curves.variates, curves.times, rows, strict=True))


def _with_blocks(curves: Curves, blocks: list[Array], grids: list[Array]) -> Curves:
    values = np.concatenate(blocks, axis=1)
    values.flags.writeable = False  # So that `Curves` need not copy it.
    return curves._on_grids(values.reshape(*curves.values.shape[:-1], -1), grids)
