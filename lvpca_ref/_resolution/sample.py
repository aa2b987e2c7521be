"""A part of very many long curves, which is enough to choose the bins and measure the noise."""

import numpy as np

from .._data.design import make_folds
from .._mean.centred import Centred

# The part has about so many curves. It is a copy, so it must be at most this share of all.
_CURVES, _LARGEST_SHARE = 10_000, 1 / 4
# It must have this many top units, and as many values at each point.
_FEWEST = 100
# Its variance must be this close to that of all the curves, which rules out a few very large ones.
_TOLERANCE = 0.01


def representative(centred: Centred) -> Centred:
    """Whole top units, evenly spread over the ranks of their sums of squares; or all curves."""
    top, step = centred.design.levels[0], np.count_nonzero(centred.present) // _CURVES
    if step * _LARGEST_SHARE < 1 or top.size < step * _FEWEST:
        return centred
    order = np.argsort(np.bincount(top.codes, centred._matrix.curve_squares), kind="stable")
    part = centred.part(make_folds(top.codes, order, int(step))[step // 2])
    alike = abs(part.variance / centred.variance - 1) < _TOLERANCE
    return part if alike and part._matrix.counts.min() >= _FEWEST else centred
