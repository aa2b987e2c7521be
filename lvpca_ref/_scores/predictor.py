"""A fitted mixed model in a few coordinates, from which scores and missing values are predicted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._data.design import Design, indicator, is_identity
from .._mean.regression import distinct_rows
from .posterior import Gaussian, Prediction, Prior, multiply, solve, solve_correlated


@dataclass(frozen=True, eq=False)
class Projected:
    """All that a `Predictor` needs of curves: their coordinates, and where they have values."""

    coordinates: Array
    patterns: Mask
    kind: Indices

    def followed_by(self, other: Projected, rows: Mask) -> Projected:
        """These curves, and then some `rows` of the others."""
        patterns = np.vstack([self.patterns, other.patterns])
        kind = np.append(self.kind, other.kind[rows] + len(self.patterns))
        return Projected(np.vstack([self.coordinates, other.coordinates[rows]]), patterns, kind)


@dataclass(frozen=True, eq=False)
class Predictor:
    """The model `curve / noise_sd = basis' (sum of the levels) + white noise`.

    Attributes
    ----------
    basis : (q, n) array
        Orthonormal rows.
    noise_sd : (n,) array
    priors : dict of Prior, by level
    covariance : (J, J) array
        Between the replicates of a group. It is positive semidefinite.
    leftover : float
        The signal's variance in a direction outside the basis, over that of the noise. It does not
        reach the coordinates of a whole curve, but it does reach those of a curve with gaps.
    offsets : dict of (labels, R) arrays
        What the scores of well-observed units lose, so that those of the fit have mean 0.
    fixed_variances : dict of (R,) arrays
        The error variance that the estimated effects of covariates add.
    """

    basis: Array
    noise_sd: Array
    priors: dict[str, Prior]
    covariance: Array
    leftover: float = 0.0
    offsets: dict[str, Array] = field(default_factory=dict)
    fixed_variances: dict[str, Array] = field(default_factory=dict)

    def project(self, residuals: Array) -> Projected:
        """Reduce (C, n) residuals, in which NaN means missing."""
        seen, weights = ~np.isnan(residuals), (self.basis / self.noise_sd).T
        if seen.all():
            return Projected(
                residuals @ weights, seen[:1].copy(), np.zeros(len(seen), dtype=np.intp)
            )
        first, kind = distinct_rows(np.packbits(seen, axis=1))
        return Projected(np.where(seen, residuals, 0.0) @ weights, seen[first], kind)

    def predict(self, curves: Projected, design: Design) -> dict[str, Prediction]:
        """The posterior of every unit of every level."""
        data, codes = self._information(curves), {g.name: g.codes for g in design.levels}
        if is_identity(self.covariance):
            return solve(data, codes, self.priors, total=False)[0]
        return solve_correlated(data, design.by_group, self.covariance, codes, self.priors)

    def scores(self, name: str, found: Prediction, design: Design) -> tuple[Array, Array]:
        """The scores of a level's units and their standard errors, each (units, R)."""
        scores, variances = found.means @ self.priors[name].readout.T, found.variances.clip(0)
        if name in self.offsets:
            known, offsets = self._reliability(name, found, design), self.offsets[name]
            scores = scores - known * (offsets[design.labels] if len(offsets) > 1 else offsets)
            variances = variances + known * self.fixed_variances[name]
        return scores, np.sqrt(variances)

    def signal(self, found: Mapping[str, Prediction], design: Design, rows: slice) -> Array:
        """The sum of all levels, for these `rows` of the design."""
        parts = [
            found[g.name].means[g.codes[rows]] @ self.priors[g.name].root.T for g in design.levels
        ]
        return np.sum(parts, axis=0) @ (self.basis * self.noise_sd)

    def centred_on(
        self, found: Mapping[str, Prediction], design: Design, by_label: bool
    ) -> Predictor:
        """Set the offsets. The least-squares mean gives units with many curves too much weight.

        With `by_label`, the lowest level is centred for each replicate.
        """
        offsets = {}
        for name, prior in self.priors.items():
            scores, known = (
                found[name].means @ prior.readout.T,
                self._reliability(name, found[name], design),
            )
            labels = np.zeros(len(scores), dtype=np.intp)
            if by_label and design.labels is not None and name == design.levels[-1].name:
                labels = design.labels
            offsets[name] = indicator(labels) @ scores / np.maximum(indicator(labels) @ known, 1)
        return replace(self, offsets=offsets)

    def _reliability(self, name: str, found: Prediction, design: Design) -> Array:
        """The share of each score's variance that the data reveal."""
        prior = np.sum(self.priors[name].readout ** 2, axis=1)
        if name == design.levels[-1].name and not is_identity(self.covariance):
            prior = np.diag(self.covariance)[design.labels, None] * prior
        share = 1 - found.variances / np.maximum(prior, 1e-300)
        return np.where(share > 1e-9, share, 0.0) * (prior > 0)

    def _information(self, curves: Projected) -> Gaussian:
        Q, seen = self.basis, curves.patterns
        q, whole = len(Q), seen.all(axis=1)
        precision = np.zeros((len(seen), q, q))
        precision[whole] = np.eye(q)
        if not (partial := np.flatnonzero(seen.any(axis=1) & ~whole)).size:
            return Gaussian(curves.coordinates, precision, curves.kind)
        a, b = np.triu_indices(q)
        products = (Q[a] * Q[b]).T
        for rows in np.array_split(partial, len(partial) * seen.shape[1] // 4_000_000 + 1):
            precision[rows[:, None], a, b] = precision[rows[:, None], b, a] = seen[rows] @ products
        # With P this precision, the coordinates have the covariance P + leftover (P - P P).
        weights = np.linalg.inv(np.eye(q) + self.leftover * (np.eye(q) - precision))
        information = multiply(weights, curves.kind, curves.coordinates)
        return Gaussian(information, weights @ precision, curves.kind)


def prior_of(root: Array, readout: Array) -> Prior:
    """Rotate the white coordinates so that the columns of `root` are orthogonal."""
    if not root.size:
        return Prior(root, readout)
    turn = np.linalg.svd(root)[2].T
    return Prior(root @ turn, readout @ turn)
