"""Covariances from a few times per curve, after Yao, Müller and Wang (2005).

Products within a curve estimate the sum of all levels. Products across two curves of one unit
estimate the levels that they share. Each kind is pooled and smoothed, and then solved for the
levels.
"""

from typing import Any

import numpy as np

from .._base.arrays import Array, Mask
from .._base.notices import notify
from .._data.design import indicator
from .._data.grid import block_slices
from .._mean.centred import Centred
from .._mean.kernel import Kernel, candidate_bandwidths, prediction_error, subject_folds
from .anova import gram
from .covariances import Covariances, checked_rho
from .noise import noise_of_residuals


def smoothed_moments(centred: Centred, rho: Any) -> Covariances:
    """Estimate the covariances by smoothing the products that sparse curves have.

    The bandwidth is chosen by cross-validation over subjects. The estimated noise is put back on
    the diagonal, so that the result means what the other estimators' results mean.

    Parameters
    ----------
    centred : Centred
        From ``centre(curves, sampling="sparse")``.
    rho : array of shape (J, J), or a Correlation
        The correlation between replicates.

    Returns
    -------
    Covariances
    """
    whole, rows = centred.origin
    rho, products = checked_rho(whole, rho), _raw_products(whole, rows)
    if rows is None:
        _check_coverage(whole, products)
    kernel = whole.once("kernel", lambda: _best_kernel(whole))
    surfaces = np.array([kernel.surface(*pair) for pair in products])
    surfaces[0] += np.diag(noise_of_residuals(whole))

    # How much of each level lies in each kind of product, on average over the pairs of values.
    levels = whole.design.correlated(whole.replicate_covariance(rho))
    counts = whole.flat(whole.seen).sum(axis=1).astype(float)
    shares = np.ones((len(levels), len(levels)))
    for row, upper in zip(shares[1:], levels, strict=False):
        pairs = [counts @ (g.times(counts, upper.codes) - g.diagonal * counts) for g in levels]
        row[:] = np.array(pairs) / pairs[levels.index(upper)]
    if np.linalg.cond(shares) > 1e10:
        names = [level.name for level in levels]
        raise ValueError(f"The levels {names} cannot be told apart. Take a term out of levels.")
    inverse = np.linalg.inv(shares)
    K = dict(zip((level.name for level in levels), np.tensordot(inverse, surfaces, 1), strict=True))
    return Covariances.of(K, rho, float(1 / inverse[-1, 0]), smoothed=True)


def _raw_products(centred: Centred, rows: Mask | None) -> Array:
    """Shape (levels, 2, n, n): within a curve, then across each upper level; sums, then counts."""
    keep = 1.0 if rows is None else rows[:, None].astype(float)
    both = centred.flat(centred.zero_filled) * keep, centred.flat(centred.seen) * keep
    same = np.array([gram(x) for x in both])
    across = [
        np.array([gram(indicator(level.codes) @ x) for x in both]) - same
        for level in centred.design.levels[:-1]
    ]
    # Squares hold the noise. Dropping them instead would flatten the ridge of a narrow component.
    same[0] -= np.diag(noise_of_residuals(centred) * np.diag(same[1]))
    return np.array([same, *across])


def _best_kernel(centred: Centred) -> Kernel:
    """One bandwidth for all surfaces, so that smoothing moves no level into another."""
    times, whole = centred.curves.times, _raw_products(centred, None)
    held_out = subject_folds(centred.rows, centred.design.levels[0].codes)
    folds = [_raw_products(centred, rows) for rows in held_out]

    def error(bandwidth: float) -> float:
        kernel = Kernel(times, bandwidth)
        return sum(
            prediction_error(kernel.surface(*(everyone - held)), *held)
            for fold in folds
            for everyone, held in zip(whole, fold, strict=True)
        )

    return Kernel(times, min(candidate_bandwidths(times), key=error))


def _check_coverage(centred: Centred, products: Array) -> None:
    curves = centred.curves
    blocks = dict(zip(curves.variates, block_slices(curves.block_sizes), strict=True))
    # A variate's covariance needs two different times, unless it has only one.
    apart = 1 - np.diag(np.repeat(curves.block_sizes, curves.block_sizes) > 1)
    across = [f"two replicates of one {level.name}" for level in centred.design.levels[:-1]]
    for (_, counts), where in zip(products, ["one curve", *across], strict=True):
        for first, rows in blocks.items():
            for second, columns in blocks.items():
                if not (counts[rows, columns] * apart[rows, columns]).any():
                    what = "at two times" if first == second else f"and variate {second!r}"
                    raise ValueError(
                        f"No subject has variate {first!r} {what} in {where}, so their covariance "
                        "cannot be estimated, even by smoothing. Fit the variates one at a time, "
                        "or leave one out."
                    )
    for name, block in blocks.items():
        grid = np.concatenate(curves.times)[block]
        covered = grid[centred.flat(centred.seen)[:, block].any(axis=0)]
        edges = np.concatenate([grid[:1], covered, grid[-1:]])
        widest = int(np.argmax(np.diff(edges)))
        if covered.size < grid.size and np.diff(edges)[widest] > 0.2 * np.ptp(grid):
            notify(
                f"No subject has variate {name!r} between the times {edges[widest]:g} and "
                f"{edges[widest + 1]:g}. Its mean and components there are extrapolated."
            )
