"""The fixed effects of sparsely sampled curves, and their standard errors.

The overall mean is a local linear fit with its own bandwidth. The effects are then smoothed from
what it leaves: as a local linear mean of each replicate, or by a kernel-weighted regression.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Indices, Mask
from .._data.curves import Curves
from .._data.design import Design, Grouping
from .._data.grid import block_slices
from .centred import Centred, Effects
from .kernel import Kernel, smooth_mean
from .regression import Regression
from .terms import FixedTerms


def smoothed_effects(
    curves: Curves, design: Design, terms: FixedTerms, X: Array, by_replicate: bool
) -> Effects:
    """Estimate the effects of the regressors `X`.

    Parameters
    ----------
    curves : Curves
        The data.
    design : Design
        The bandwidths are cross-validated over the units of its first level.
    terms : FixedTerms
        What the columns of `X` stand for.
    X : (C, p) array
        The regressors, with the intercept first.
    by_replicate : bool
        Whether `X` gives each replicate a mean and has no other terms.
    """
    Y, units = curves.rows, design.levels[0].codes
    for name, block in zip(curves.variates, block_slices(curves.block_sizes), strict=True):
        if len(np.unique(units[~np.isnan(Y[:, block]).all(axis=1)])) < 2:
            raise ValueError(f"Fewer than two subjects have variate {name!r}. Leave it out.")
    mean, mean_bandwidths = smooth_mean(Y, curves.times, units, np.zeros_like(units))
    values, bandwidths = np.zeros_like(mean), mean_bandwidths
    if by_replicate:
        assert design.labels is not None
        values, bandwidths = smooth_mean(Y - mean, curves.times, units, design.labels)
        values[1:] -= values[0]
    elif X.shape[1] > 1:
        values, bandwidths = Regression(X).smooth(Y - mean, curves.times, units)
    values[:1] += mean
    return Effects(terms, X, values, tuple(bandwidths), tuple(mean_bandwidths), by_replicate)


def smoothed_errors(
    centred: Centred, variances: Sequence[tuple[Grouping, Array]], noise: Array
) -> Array:
    """The standard errors of those effects at their bandwidths, without the bias of smoothing.

    An estimate is a weighted sum of the observed values. Within its window the random curves
    count as perfectly correlated over time, which errs on the large side.

    Parameters
    ----------
    centred : Centred
        From `centre` under sparse sampling.
    variances : sequence of (Grouping, (n,) array)
        Each level, with its variance at each point.
    noise : (n,) array
        The noise variances.

    Returns
    -------
    (p, n) array
        NaN where no curve near the point informs the effect.
    """
    assert (effects := centred._effects) is not None
    blocks, errors = block_slices(centred.curves.block_sizes), []
    for m, (grid, block) in enumerate(zip(centred.curves.times, blocks, strict=True)):
        seen, kernel = centred.flat(centred.seen)[:, block], Kernel([grid], effects.bandwidths[m])
        curve, point = np.nonzero(seen)
        at = curve, np.arange(len(curve))
        sums = [
            (
                level,
                sparse.csr_array((np.sqrt(variance[block][point]), at), (len(seen), len(curve))),
            )
            for level, variance in variances
        ]
        totals = []
        for weights in _weights(centred, seen, kernel, Kernel([grid], effects.mean_bandwidths[m])):
            total = noise[block][point] @ weights**2
            for level, by_curve in sums:
                influence = by_curve @ weights
                total += np.sum(influence * level.times(influence), axis=0)
            totals.append(total)
        estimable = centred.regression.estimable(seen @ kernel.powers[0][0])
        errors.append(np.where(estimable, np.sqrt(np.clip(totals, 0, None)), np.nan))
    return np.vstack(errors).T


def _weights(centred: Centred, seen: Mask, kernel: Kernel, mean_kernel: Kernel) -> Iterator[Array]:
    """For each point of a variate, the weight of each observed value in each effect."""
    (curve, point), identity = np.nonzero(seen), np.eye(seen.shape[1])
    of_mean = mean_kernel.curve(identity, seen.sum(axis=0)[:, None])
    for at, weights in enumerate(_second_stage(centred, seen, kernel, curve, point)):
        # The overall mean is subtracted before the second stage, and added to the intercept after.
        through_mean = -np.array([np.bincount(point, w, len(identity)) for w in weights.T])
        through_mean[0] += identity[at]
        yield weights + (through_mean @ of_mean).T[point]


def _second_stage(
    centred: Centred, seen: Mask, kernel: Kernel, curve: Indices, point: Indices
) -> Iterator[Array]:
    """The same weights for the smoother of the deviations from the overall mean."""
    assert (effects := centred._effects) is not None
    P, p = seen.shape[1], len(effects.values)
    if p == 1:
        yield from [np.zeros((len(curve), 1))] * P
    elif effects.by_replicate:
        assert (labels := centred.design.labels) is not None
        counts = (seen[labels == j].sum(axis=0)[:, None] for j in range(p))
        local = np.array([kernel.curve(np.eye(P), count) for count in counts])
        contrasts = np.linalg.inv(effects.X[np.unique(labels, return_index=True)[1]]).T
        for at in range(P):
            yield local[labels[curve], at, point][:, None] * contrasts[labels[curve]]
    else:
        regression, window = centred.regression, kernel.powers[0][0]
        for row, to_effects in zip(window, regression.solvers(seen @ window), strict=True):
            yield row[point, None] * (regression.basis @ to_effects)[curve]
