"""Complete a fit on bins with the noise, total variances and eigenvalues of all the points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.eigen import row_space
from .._components.extraction import Decomposition
from .._covariance.covariances import Covariances
from .._mean.centred import Centred
from .._resolution.binned import CompleteCurveMoments
from .._resolution.bins import Resolution, lift
from .._resolution.covariance import LiftedCovariance
from .moments import Moments


class BinnedFit:
    """Combines the `moments` on the bins of `grid` with the `centred` curves on all points."""

    def __init__(self, centred: Centred, grid: Resolution, noise: Array, moments: Moments) -> None:
        self.centred, self.grid, self.moments, K = centred, grid, moments, moments.covariances
        self.complete = CompleteCurveMoments(centred, moments.centred.replicate_covariance(K.rho))
        self.noise = noise
        self.nuggets = {name: f * self.noise for name, f in moments.nugget_factors.items()}
        self.bin_nuggets = {name: f * moments.noise for name, f in moments.nugget_factors.items()}
        # `complete.signal` is only approximate with gaps, so below it is corrected by its error on
        # the bins, where the exact moments are known. Without gaps that error is 0.
        on_points, on_bins = (
            self.complete.signal(*parts)
            for parts in ((centred, self.nuggets), (moments.centred, self.bin_nuggets))
        )
        # Variances along unit vectors on the bins are this share of those on the points.
        self.share = len(grid.starts) / len(self.noise)
        self.signal, self.detail = {}, {}
        for name, binned in moments.signal.items():
            self.signal[name] = on_points[name] + (binned - on_bins[name]).repeat(grid._sizes)
            detail = self.signal[name] @ grid._weights - binned @ grid._widths
            self.detail[name] = self.share * float(detail)

    def on_points(
        self, found: Mapping[str, Decomposition]
    ) -> tuple[Moments, dict[str, Decomposition]]:
        """Interpolate the components, and measure the variance along them on all points."""
        grid, centred, root = self.grid, self.centred, np.sqrt(self.grid._weights)
        vectors = {name: lift(grid, part.vectors) for name, part in found.items()}
        K: dict[Any, Any] = {
            name: LiftedCovariance.of(grid, binned, self.bin_nuggets[name], self.nuggets[name])
            for name, binned in self.moments.covariances.levels.items()
        }
        for pair, binned in (cross := self.moments.covariances.cross).items():
            K[pair] = LiftedCovariance.of(grid, binned, np.zeros(len(binned)), 0 * self.noise)
        # A curve with gaps has no projection, so there the bins' moments are interpolated.
        if not centred.has_gaps:
            V = row_space(np.vstack(list(vectors.values())) * root, 1e-8)
            if len(V):
                along = self.complete.moments(centred._matrix.times(V.T))
                for name, nugget in self.nuggets.items():
                    K[name] = K[name].matching(self.signal[name] + nugget, V, along[name])
                for pair in cross:
                    K[pair] = K[pair].matching(K[pair].diagonal(), V, along[pair])
        lifted = {name: self._lifted(name, found[name], vectors[name], K[name]) for name in found}
        covariances = Covariances.of(K, self.moments.covariances.rho, self.moments.covariances.c)
        changed = replace(self.moments, centred=centred, covariances=covariances)
        return replace(changed, noise=self.noise, signal=self.signal), lifted

    def _lifted(
        self, name: str, part: Decomposition, V: Array, K: LiftedCovariance
    ) -> Decomposition:
        w, total = self.grid._weights, part.total / self.share
        variances = np.diag(K.of_rows(V * np.sqrt(w)))
        if not len(V):
            return replace(part, vectors=V, total=max(float(self.signal[name] @ w), 0.0))
        on_bins = np.array(part.variances) / self.share
        on_bins -= part.vectors**2 @ (self.bin_nuggets[name] * self.grid._widths)
        difference = variances - V**2 @ (self.nuggets[name] * w) - on_bins
        along = np.maximum(part.fve * total + difference, 0)
        total = max(total, along.sum() * (1 + 1e-15)) if part.fve.sum() <= 1 else total
        return replace(part, vectors=V, variances=list(variances), fve=along / total, total=total)
