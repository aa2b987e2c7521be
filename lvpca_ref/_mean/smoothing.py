"""Smooth the effects of densely sampled curves, as far as is needed to read them.

The smoother is a penalty on roughness. It is applied to the clusters' shares too, so the errors
are those of the smoothed curve. The band does not allow for bias. So the smoothing is slight, and
is reduced further around the points at which it would visibly change a term's curves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.sparse.linalg import SuperLU, splu

from .._base.arrays import Array, Mask
from .._data.grid import block_slices, quadrature_weights, roughness_matrix
from .bands import EffectCurves

# The widest bandwidth, over the time span. It leaves a curve about 35 degrees of freedom.
_WIDEST = 0.01
# The narrowest, in grid steps. So a variate of up to 40 points is not smoothed.
_NARROWEST = 0.4
# A change counts if it is this many of its own standard errors, and of those of the curve.
_SIGNIFICANT, _RELEVANT = 4.0, 0.3
# A point affects the smoothed curve over about this many bandwidths to either side.
_REACH = 5
# The choice reads the errors from this many sums of clusters.
_SUMS = 12
_VALUES_PER_CHUNK = 200_000


def smoothed(
    curves: EffectCurves,
    times: Sequence[Array],
    terms: Iterable[tuple[list[int], Array]],
    periodic: bool,
) -> EffectCurves:
    """Each term, given by its rows and its contrasts, gets a bandwidth at each point.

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
            has_error = np.asarray(shares.any(axis=0))[rows].any(axis=0)
            used = np.asarray(np.isfinite(estimates[rows]).all(axis=0) & has_error)
            if used.sum() > 2:
                smoother = _smoother(D, weights, used)
                sums = [shares[k::_SUMS].sum(axis=0)[rows] for k in range(min(_SUMS, len(shares)))]
                sample = contrasts[:, rows] @ np.where(used, [estimates[rows], *sums], 0)
                widths = _bandwidths(sample, smoother, periodic)
                count = min(shares.size // _VALUES_PER_CHUNK + 1, len(shares))
                for part in (estimates[None], *np.array_split(shares, count)):
                    raw = part[:, rows]
                    for width in np.unique(widths[widths > 0]):
                        part[:, rows] = np.where(
                            widths == width, smoother(raw, width), part[:, rows]
                        )
    return curves


def _smoother(D: sparse.csr_array, weights: Array, used: Mask) -> Callable[[Array, float], Array]:
    """A function that smooths the last axis, at a bandwidth in grid steps."""
    W = sparse.diags_array(weights * used)

    @cache
    def factorized(width: float) -> SuperLU:
        return splu(sparse.csc_array(W + width**4 * D), "NATURAL")

    def smooth(values: Array, width: float) -> Array:
        flat = np.where(used, values * weights, 0).reshape(-1, len(used))
        fit = factorized(width).solve(flat.T).T
        return np.where(used, fit.reshape(values.shape), values)

    return smooth


def _bandwidths(sample: Array, smooth: Callable[[Array, float], Array], periodic: bool) -> Array:
    """For each point, the widest bandwidth whose double would not change the curves nearby.

    The first row of `sample` holds the estimates, and the others sums of shares. 0 is no smoothing.
    """
    n, mode = sample.shape[-1], "wrap" if periodic else "reflect"
    widths = _WIDEST * (n - 1) / 2.0 ** np.arange(20)[::-1]
    widths, before, changed = widths[widths >= _NARROWEST], sample, []
    for width in widths:
        after = smooth(sample, width)
        change = after - before
        noise = np.sum(change[1:] ** 2, axis=0)
        noise = np.maximum(noise, uniform_filter1d(noise, 2 * int(8 * width) + 9))
        least = np.maximum(_SIGNIFICANT**2 * noise, _RELEVANT**2 * np.sum(after[1:] ** 2, axis=0))
        changed.append((change[0] ** 2 > least).any(axis=0))
        before = after
    chosen = np.zeros(n)
    for k, width in enumerate(widths):
        sharp = np.any(changed[: k + 2], axis=0)
        chosen[~maximum_filter1d(sharp, 2 * int(_REACH * width) + 3, mode=mode)] = width
    return chosen
