"""A fitted mixed model in a few coordinates, from which scores and missing values are predicted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._data.design import Design, is_identity
from .._mean.regression import distinct_rows
from .._mean.residuals import Residuals
from .crossed import Errors
from .posterior import Gaussian, Prediction, Prior, multiply, solve, solve_correlated
from .slopes import solve_with_slopes
from .targets import Marginalization, Target

_BATCH = 200_000  # Numbers in a temporary array.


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
        The signal's variance in a direction outside the basis, over that of the noise. It adds to
        the error of the coordinates only for a curve with gaps.
    targets : dict or None
        For each level, the model of each of its scores. None reads the scores off `priors`.
    products : dict or None
        By level, as in `FittedLevel`. None takes all levels as independent.
    """

    basis: Array
    noise_sd: Array
    priors: dict[str, Prior]
    covariance: Array
    leftover: float = 0.0
    targets: dict[str, tuple[Target, ...]] | None = None
    products: dict[str, dict[str, float]] | None = None

    def project(self, residuals: Residuals) -> Projected:
        """Reduce the curves to their coordinates."""
        seen = residuals.seen.reshape(residuals.shape)
        first, kind = distinct_rows(
            seen[:, :1] if residuals.complete else np.packbits(seen, axis=1)
        )
        return Projected(residuals.times((self.basis / self.noise_sd).T), seen[first], kind)

    def scores(self, curves: Projected, design: Design) -> dict[str, tuple[Array, Array]]:
        """The scores of each level's units and their standard errors, each (units, R)."""
        return self._scores(curves, design, None)[1]

    def fit_scores(
        self, curves: Projected, design: Design, by_label: bool
    ) -> tuple[Predictor, dict[str, tuple[Array, Array]]]:
        """Score the curves of the fit, and return a predictor under which they have mean 0.

        The least-squares mean gives too much weight to units with many curves. With `by_label`,
        the lowest level has mean 0 for each replicate.
        """
        return self._scores(curves, design, by_label)

    def signal(self, curves: Projected, design: Design, rows: slice) -> Array:
        """The predicted sum of all levels, for these `rows` of the design."""
        found = self._solve(self._information(curves), self.priors, design, "none")
        parts = [
            g.multiples[rows, None]
            * found[g.name].means[g.codes[rows]]
            @ self.priors[g.name].root.T
            for g in design.levels
        ]
        return np.sum(parts, axis=0) @ (self.basis * self.noise_sd)

    def _solve(
        self, data: Gaussian, priors: Mapping[str, Prior], design: Design, errors: Errors
    ) -> dict[str, Prediction]:
        if design.has_slopes:
            return solve_with_slopes(data, priors, design, errors, self.products is not None)
        codes = {level.name: level.codes for level in design.levels}
        if is_identity(self.covariance):
            return solve(data, codes, priors, errors, total=False)[0]
        return solve_correlated(data, design.by_group, self.covariance, codes, priors, errors)

    def _scores(
        self, curves: Projected, design: Design, centre_by_label: bool | None
    ) -> tuple[Predictor, dict[str, tuple[Array, Array]]]:
        data = self._information(curves)
        if self.targets is None:
            return self, {
                name: (found.means @ self.priors[name].readout.T, np.sqrt(found.variances.clip(0)))
                for name, found in self._solve(data, self.priors, design, "exact").items()
            }
        roots = {name: prior.root for name, prior in self.priors.items()}
        products = self.products or {name: {name: 1.0} for name in roots}
        total = np.sum(
            [x * roots[g] @ roots[h].T for g in roots for h, x in products[g].items()], axis=0
        )
        marginal, results, targets = Marginalization(data, total), {}, {}
        for level in design.levels:
            name, own, scale = level.name, list(self.targets[level.name]), np.ones(level.size)
            labels = np.zeros(level.size, dtype=np.intp)
            if level is design.levels[-1] and design.labels is not None:
                scale = np.diag(self.covariance)[design.labels]
                if centre_by_label or any(len(target.offsets) > 1 for target in own):
                    labels = design.labels
            scores, variances = np.empty((2, level.size, len(own)))
            for r, target in enumerate(own):
                reduced = marginal.onto(target.directions)
                found = self._solve(reduced, target.priors, design, "close")[name]
                readout, variance = target.priors[name].readout[0], found.variances[:, 0].clip(0)
                # The share of the score's variance that the data explain; 0 for a unit without any.
                reliability = 1 - variance / np.maximum(scale * (readout @ readout), 1e-300)
                reliability *= (reliability > 1e-9) & readout.any()
                raw = found.means @ readout
                if centre_by_label is not None:
                    offsets = np.bincount(labels, raw) / np.maximum(
                        np.bincount(labels, reliability), 1
                    )
                    own[r] = target = replace(target, offsets=offsets)
                scores[:, r] = raw - reliability * target.offsets[labels]
                variances[:, r] = variance + reliability * target.extra_variance
            results[name], targets[name] = (scores, np.sqrt(variances)), tuple(own)
        return replace(self, targets=targets), results

    def _information(self, curves: Projected) -> Gaussian:
        Q, seen = self.basis, curves.patterns
        q, whole = len(Q), seen.all(axis=1)
        precision = np.zeros((len(seen), q, q))
        precision[whole] = np.eye(q)
        if not (partial := np.flatnonzero(seen.any(axis=1) & ~whole)).size:
            return Gaussian(curves.coordinates, precision, curves.kind)
        a, b = np.triu_indices(q)
        products, place = (Q[a] * Q[b]).T, np.empty((q, q), dtype=np.intp)
        place[a, b] = place[b, a] = np.arange(len(a))
        for rows in np.array_split(partial, len(partial) * seen.shape[1] // (4 * _BATCH) + 1):
            precision[rows] = (seen[rows].astype(float) @ products).take(place, axis=1)
        # With P this precision, the coordinates have the covariance P + leftover (P - P P).
        weights = np.linalg.inv(np.eye(q) + self.leftover * (np.eye(q) - precision))
        information = multiply(weights, curves.kind, curves.coordinates)
        return Gaussian(information, weights @ precision, curves.kind)
