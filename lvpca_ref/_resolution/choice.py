"""Choose the bins on which components are estimated: from the settings, then from the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from .._base.notices import notify
from .._mean.centred import Centred
from .bins import Resolution
from .refinement import graded, refine

# "auto" uses every point up to these numbers of points in a variate, and in all.
_SHORT_VARIATE, _SHORT_CURVE = 512, 1100
# The initial number of bins: for all variates together, and the limits for each.
_TOTAL_BINS, _MIN_BINS, _MAX_BINS = 300, 32, 100
# The bins that refinement may add, if the problem on all points is too large to solve.
_MAX_ADDED_BINS = 1500
# With more bins per point than this, they save too little time, and every point is used.
_MAX_BINS_PER_POINT = 0.7
_MIN_RESOLUTION = 4


def initial_grid(
    full: Resolution, resolution: Any, full_grid_setting: str, automatic: bool
) -> Resolution:
    """The bins that the settings alone imply.

    Parameters
    ----------
    full : Resolution
        A bin for each point that varies.
    resolution
        As in `LVPCA`.
    full_grid_setting : str
        The name of a setting that needs every point; empty if there is none.
    automatic : bool
        Whether the recipe lets "auto" use bins.
    """
    sizes = [count for count in full.points if count]
    if not (isinstance(resolution, str) and resolution in ("auto", "full")):
        if not isinstance(resolution, Integral) or int(resolution) < _MIN_RESOLUTION:
            raise ValueError(
                "resolution must be 'auto', 'full' or a number of points for each variate, at "
                f"least {_MIN_RESOLUTION}; got {resolution!r}."
            )
        if full_grid_setting and max(sizes) > int(resolution):
            notify(
                f"resolution = {resolution} is not used, because {full_grid_setting} needs "
                "every point."
            )
        return full if full_grid_setting else full._even(int(resolution))
    short = max(sizes) <= _SHORT_VARIATE and sum(sizes) <= _SHORT_CURVE
    if resolution == "full" or full_grid_setting or short or not automatic:
        return full
    grid = full._even(min(max(_TOTAL_BINS // len(sizes), _MIN_BINS), _MAX_BINS))
    return grid if len(grid.starts) <= _MAX_BINS_PER_POINT * sum(sizes) else full


def refined_grid(
    grid: Resolution, centred: Centred, counts: Sequence[int], point_weights: Any, limit: int
) -> Resolution:
    """Add bins where the data or the weights change quickly.

    Parameters
    ----------
    grid : Resolution
        From `initial_grid`.
    centred : Centred
        The residuals on all points.
    counts : sequence of int
        The number of components expected at each level.
    point_weights : (n,) array or None
        As in `LVPCA`. A jump in them starts a bin.
    limit : int
        The size of the largest problem that may be solved.
    """
    n = len(grid._weights)
    if point_weights is not None:
        w = np.asarray(point_weights, dtype=float)[grid._kept]
        jumps = 1 + np.flatnonzero(np.abs(np.diff(w)) > 0.1 * np.maximum(w[1:], w.mean()))
        grid = replace(grid, starts=np.union1d(grid.starts, jumps))
    max_useful = int(_MAX_BINS_PER_POINT * n)
    max_bins = (
        max_useful if n <= limit else min(len(grid.starts) + _MAX_ADDED_BINS, int(0.8 * limit))
    )
    grid, resolved = refine(graded(grid), centred, counts, max_bins)
    if n <= limit and (not resolved or len(grid.starts) > max_useful):
        return replace(grid, starts=np.arange(n))
    if not resolved:
        notify(
            f"The curves have detail that {len(grid.starts):,} bins cannot resolve, so the "
            "components are smoother than the data. Give a larger resolution, or fit a shorter "
            "span of time."
        )
    return grid
