"""Covariances from a few times per curve, after Yao, Müller and Wang (2005).

Products within a curve estimate the sum of all levels. Products across two curves of one unit
estimate the levels that they share. Each kind is pooled and smoothed, and then solved for the
levels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array, Mask
from .._base.notices import notify
from .._data.design import Grouping, indicator
from .._data.grid import block_slices
from .._mean.centred import Centred
from .._mean.kernel import Kernel, candidate_bandwidths, prediction_error, subject_folds
from .anova import gram
from .covariances import Covariances, checked_rho, nugget_factors
from .noise import noise_of_residuals

# About the correlation between the products of two curves of a unit, which sets its weight.
_UNIT_CORRELATION = 0.2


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
    rho, design = checked_rho(whole, rho), whole.design
    if rows is None:
        _check_coverage(whole, _Pairs(whole, design.levels[-1]).products(None))
    kernel, K = whole.once("kernel", lambda: _best_kernel(whole)), {}
    levels = design.correlated(whole.replicate_covariance(rho))
    for index, level in enumerate(design.levels):
        pairs = _Pairs(whole, level)
        shares = pairs.shares(levels)
        if np.linalg.cond(shares) > 1e10:
            names = [level.name for level in levels]
            raise ValueError(f"The levels {names} cannot be told apart. Take a term out of levels.")
        surfaces = [kernel.surface(*kind) for kind in pairs.products(rows)]
        K[level.name] = np.tensordot(np.linalg.inv(shares)[index], surfaces, 1)

    c = 1.0
    if levels[-1].matrix is not None:
        counts, groups = pairs.counts, Grouping("", (), design.groups)
        shared, total = (
            counts @ (g.times(counts) - g.diagonal * counts) for g in (levels[-1], groups)
        )
        c = float(1 - shared / total)
    for name, factor in nugget_factors(list(K), design.level_of_groups, c).items():
        K[name] += np.diag(factor * noise_of_residuals(whole))
    return Covariances.of(K, rho, c, smoothed=True)


class _Pairs:
    """The kinds of pairs of values: within a curve, then across the curves of each upper level.

    They are weighted for the estimate of one `level`. In every kind, a curve's pairs together get
    the weight of that curve. So a unit's own deviation cancels between the kinds, and a unit with
    many curves does not count by its number of pairs.
    """

    def __init__(self, centred: Centred, level: Grouping) -> None:
        self.centred, present = centred, centred.present.astype(float)
        self.counts = centred.flat(centred.seen).sum(axis=1).astype(float)
        weights = present / (1 + _UNIT_CORRELATION * (level.times(present) - 1).clip(0))
        # A pair of curves has the product of their factors as its weight.
        factors = [np.sqrt(weights)]
        for upper in centred.design.levels[:-1]:
            total = np.maximum(upper.times(weights), 1e-12)
            others = total - upper.times(weights**2) / total
            factors.append(weights / np.sqrt(np.where(others > 1e-9, others, np.inf)))
        self.factors = [v / (np.median(v[v > 0]) if v.any() else 1) for v in factors]

    def products(self, rows: Mask | None) -> Array:
        """Shape (kinds, 2, n, n): the sums of the products, then of their weights."""
        centred, keep = self.centred, 1.0 if rows is None else rows
        both = centred.flat(centred.zero_filled), centred.flat(centred.seen)
        kinds = []
        for upper, v in zip([None, *centred.design.levels[:-1]], self.factors, strict=True):
            weighted = [x * (v * keep)[:, None] for x in both]
            sums = np.array([gram(x) for x in weighted])
            if upper is None:
                # Squares hold the noise. Dropping them would flatten a narrow component's ridge.
                sums[0] -= np.diag(noise_of_residuals(centred) * np.diag(sums[1]))
            else:
                sums = np.array([gram(indicator(upper.codes) @ x) for x in weighted]) - sums
            kinds.append(sums)
        return np.array(kinds)

    def shares(self, levels: Sequence[Grouping]) -> Array:
        """How much of each level lies in each kind of product, once the fixed effects are out.

        With A the weights of the pairs and R = I - B C' the residual maker of least squares on the
        values, that is tr(A R G R') over the sum of A.
        """
        X, counts = self.centred.regression.basis, self.counts
        C = X * counts[:, None]
        B = X @ np.linalg.pinv(X.T @ C, 1e-10, hermitian=True)
        shares = np.empty((len(levels), len(levels)))
        for row, upper, v in zip(shares, [None, *levels[:-1]], self.factors, strict=True):
            u = v * counts
            AB = B * (u**2)[:, None]
            plain = [u**2 @ g.diagonal for g in levels]
            if upper is not None:
                AB = u[:, None] * upper.times(B * u[:, None]) - AB
                plain = [u @ g.times(u, upper.codes) - u**2 @ g.diagonal for g in levels]
            total = np.sum(u**2) if upper is None else u @ (upper.times(u) - u)
            for index, GC in enumerate(g.times(C) for g in levels):
                row[index] = plain[index] - 2 * np.vdot(AB, GC) + np.vdot(B.T @ AB, C.T @ GC)
            row /= total
        return shares


def _best_kernel(centred: Centred) -> Kernel:
    """One bandwidth for all surfaces, so that smoothing moves no level into another."""
    times, pairs = centred.curves.times, _Pairs(centred, centred.design.levels[0])
    held_out = subject_folds(centred.rows, centred.design.levels[0].codes)
    whole, folds = pairs.products(None), [pairs.products(rows) for rows in held_out]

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
