"""Covariances from a handful of times per curve, after Yao, Müller and Wang (2005).

Products within a curve estimate K_z + K_w, and products across two replicates of a subject
estimate K_z + rho K_w. Both are pooled over subjects and smoothed, and then solved for the levels.
"""

from collections.abc import Iterator, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._base.arrays import Array, Indices
from .._base.notices import notify
from .._data.grid import block_slices
from .._mean.centring import Centred
from .._mean.kernel import Kernel, candidate_bandwidths, prediction_error, subject_folds
from .moments import EVERYONE, Covariances, checked_rho
from .noise import noise_of_residuals
from .sums import Rows, gram

# The pilot for rho, the estimate and the folds all need the bandwidth, which is slow to choose.
_KERNELS: WeakKeyDictionary[Centred, Kernel] = WeakKeyDictionary()


def smoothed_moments(centred: Centred, rho: Any) -> Covariances:
    """Estimate both covariances by smoothing the products that sparse curves have.

    The bandwidth is chosen by cross-validation over subjects. The estimated noise is put back on
    the diagonal, so that the result means what the other estimators' results mean.

    Parameters
    ----------
    centred : Centred
        From ``centre(curves, sampling="sparse")``.
    rho : array of shape (J, J), or a Correlation

    Returns
    -------
    Covariances
    """
    rho = checked_rho(centred, rho)
    products = _raw_products(centred, EVERYONE)
    _check_coverage(centred, products)
    return _solve(centred, rho, products)


def split_smoothed_moments(
    centred: Centred, rho: Array, folds: Sequence[Indices]
) -> Iterator[tuple[Covariances, Covariances]]:
    """The training and held-out estimates of each fold, at the whole sample's bandwidth."""
    whole = _raw_products(centred, EVERYONE)
    for fold in folds:
        held = _raw_products(centred, fold)
        yield _solve(centred, rho, whole - held), _solve(centred, rho, held)


def _raw_products(centred: Centred, rows: Rows) -> Array:
    """Shape (2, 2, n, n): within a curve, then across replicates; their sums, then counts."""
    both = centred.zero_filled[rows], centred.seen[rows].astype(float)
    same = np.array([gram(x) for x in both])
    across = np.array([gram(x.sum(axis=1)) for x in both]) - same
    # Squares hold the noise. Dropping them instead would flatten the ridge of a narrow component.
    same[0] -= np.diag(noise_of_residuals(centred) * np.diag(same[1]))
    return np.array([same, across][: min(both[0].shape[1], 2)])


def _solve(centred: Centred, rho: Array, products: Array) -> Covariances:
    kernel = _kernel_for(centred)
    total = kernel.surface(*products[0])
    total += noise_of_residuals(centred) * np.eye(len(total))
    if len(rho) == 1:
        return Covariances(total, None, rho, 1.0)
    pairs = gram(centred.seen.sum(axis=2).astype(float)) * (1 - np.eye(len(rho)))
    c = float(np.sum(pairs * (1 - rho)) / pairs.sum())
    K_w = (total - kernel.surface(*products[1])) / c
    return Covariances(total - K_w, K_w, rho, c)


def _kernel_for(centred: Centred) -> Kernel:
    """One bandwidth for both surfaces, so that the smoothing leaves no K_z in their difference."""
    if centred not in _KERNELS:
        times = centred.curves.times
        whole = _raw_products(centred, EVERYONE)
        folds = [_raw_products(centred, fold) for fold in subject_folds(centred.residuals)]

        def error(bandwidth: float) -> float:
            kernel = Kernel(times, bandwidth)
            return sum(
                prediction_error(kernel.surface(*(everyone - held)), *held)
                for fold in folds
                for everyone, held in zip(whole, fold, strict=True)
            )

        _KERNELS[centred] = Kernel(times, min(candidate_bandwidths(times), key=error))
    return _KERNELS[centred]


def _check_coverage(centred: Centred, products: Array) -> None:
    curves = centred.curves
    blocks = dict(zip(curves.variates, block_slices(curves.block_sizes), strict=True))
    # A variate's covariance needs two different times, unless it has only one.
    apart = 1 - np.diag(np.repeat(curves.block_sizes, curves.block_sizes) > 1)
    for (_, counts), where in zip(products, ("one curve", "two replicates"), strict=False):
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
        covered = grid[centred.seen[..., block].any(axis=(0, 1))]
        edges = np.concatenate([grid[:1], covered, grid[-1:]])
        widest = int(np.argmax(np.diff(edges)))
        if covered.size < grid.size and np.diff(edges)[widest] > 0.2 * np.ptp(grid):
            notify(
                f"No subject has variate {name!r} between the times {edges[widest]:g} and "
                f"{edges[widest + 1]:g}. Its mean and components there are extrapolated."
            )
