"""Which rows of a long table make up one curve, when the table has further factors."""

from collections.abc import Mapping

import numpy as np

from .._base.arrays import Array, Indices
from .._base.labels import combined_codes


def varying_factor(
    roles: list[Indices], factors: Mapping[str, Indices], variate: Indices, time: Array
) -> tuple[str, int] | None:
    """A factor that changes within a curve, and a row where it does; None if there is none.

    Curves that a factor distinguishes cover the same times. If it instead separates rows that
    share no time, and that fill the grid together or follow each other, they are one curve.
    """
    size = len(time)
    cell, cells = combined_codes([variate, np.unique(time, return_inverse=True)[1]], size)
    part, parts = combined_codes([*roles, *factors.values()], size)
    # Each factor alone, then several that may change together.
    names = list(factors)
    runs = [names[a : b + 1] for a in range(len(names)) for b in range(a, len(names))]
    for dropped in sorted(runs, key=len):
        kept = [codes for name, codes in factors.items() if name not in dropped]
        curve, curves = combined_codes([*roles, *kept], size)
        if len(curves) == len(parts):
            continue
        split = np.flatnonzero(np.bincount(curve[parts])[curve] > 1)
        if len(combined_codes([curve[split], cell[split]], len(split))[1]) < len(split):
            continue
        fills_grid = 2 * len(split) > len(cells) * len(np.unique(curve[split]))
        in_time_order = part[split[np.lexsort((variate[split], time[split], curve[split]))]]
        consecutive = np.count_nonzero(np.diff(in_time_order)) + 1 == len(np.unique(in_time_order))
        if fills_grid or consecutive:
            for name in dropped:
                if (changed := factors[name] != factors[name][curves][curve]).any():
                    return name, int(np.argmax(changed))
    return None
