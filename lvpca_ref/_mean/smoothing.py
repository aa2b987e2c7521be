"""Smooth the effects of densely sampled curves, as far as is needed to read them.

The smoother is a penalty on roughness. It is applied to the clusters' shares too, so the errors
are those of the smoothed curve. The band does not allow for bias. So the smoothing is slight, and
is reduced further for a term whose curves it would visibly change.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter1d
from scipy.sparse.linalg import SuperLU, splu

from .._base.arrays import Array, Mask
from .._data.grid import block_slices, quadrature_weights, roughness_matrix
from .bands import EffectCurves

# The widest bandwidth, over the time span. It leaves a curve about 35 degrees of freedom.
_WIDEST = 0.01
# The narrowest, in grid steps. So a variate of up to 40 points is not smoothed.
_NARROWEST = 0.4
# A change counts if it is this many of its own standard errors, and of those of the curve.
_SIGNIFICANT, _RELEVANT = 4.5, 0.3
# The choice reads the errors from this many sums of clusters.
_SUMS = 12
_VALUES_PER_CHUNK = 200_000


def smoothed(
    curves: EffectCurves,
    times: Sequence[Array],
    terms: Iterable[tuple[list[int], Array]],
    periodic: bool,
) -> EffectCurves:
    """Each term, given by its rows and its contrasts, gets a bandwidth for each variate.

    The `curves` are changed in place, since their shares can be as large as the data.
    """
    blocks, terms = block_slices([grid.size for grid in times]), list(terms)
    for grid, block in zip(times, blocks, strict=True):
        if _WIDEST * (len(grid) - 1) < _NARROWEST:
            continue
        D, weights = roughness_matrix([grid], periodic), quadrature_weights([grid])
        for rows, contrasts in terms:
            estimates, shares = curves.estimates[:, block], curves.shares[..., block]
            # A point without an estimate, or without any error, stays as it is.
            used = np.isfinite(estimates[rows]).all(axis=0) & shares.any(axis=0)[rows].any(axis=0)
            if used.sum() > 2:
                smoother = _smoother(D, weights, used)
                sums = [shares[k::_SUMS].sum(axis=0)[rows] for k in range(min(_SUMS, len(shares)))]
                sample = contrasts[:, rows] @ np.where(used, [estimates[rows], *sums], 0)
                if width := _bandwidth(sample, smoother):
                    count = shares.size // _VALUES_PER_CHUNK + 1
                    for part in (estimates[None], *np.array_split(shares, min(count, len(shares)))):
                        part[:, rows] = smoother(part[:, rows], width)
    return curves


def _smoother(D: sparse.csr_array, weights: Array, used: Mask) -> Callable[[Array, float], Array]:
    """A function that smooths the last axis, at a bandwidth in grid steps."""
    W = sparse.diags_array(weights * used)

    @lru_cache(maxsize=1)
    def factorized(width: float) -> SuperLU:
        return splu(sparse.csc_array(W + width**4 * D), "NATURAL")

    def smooth(values: Array, width: float) -> Array:
        flat = np.where(used, values * weights, 0).reshape(-1, len(used))
        fit = factorized(width).solve(flat.T).T
        return np.where(used, fit.reshape(values.shape), values)

    return smooth


def _bandwidth(sample: Array, smooth: Callable[[Array, float], Array]) -> float:
    """Double the bandwidth until that changes the curves, and then go back twice; 0 is none."""
    widths = _WIDEST * (sample.shape[-1] - 1) / 2.0 ** np.arange(20)[::-1]
    widths, before = np.append(0, widths[widths >= _NARROWEST]), sample
    for k, width in enumerate(widths[1:], start=1):
        after = smooth(sample, width)
        change = after - before
        noise = np.sum(change[1:] ** 2, axis=0)
        noise = np.maximum(noise, uniform_filter1d(noise, 2 * int(8 * width) + 9))
        least = np.maximum(_SIGNIFICANT**2 * noise, _RELEVANT**2 * np.sum(after[1:] ** 2, axis=0))
        if (change[0] ** 2 > least).any():
            return float(widths[max(k - 2, 0)])
        before = after
    return float(widths[-1])
