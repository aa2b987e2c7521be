"""Judge a support by refitting the component on it, without shrinkage and at every gamma.

Near a pilot estimate v, the eigenproblem is a regression: `K v` is the component plus an error.
That error is white, except along the few rival directions in which the curves vary strongly for
other reasons, where a chance correlation between scores makes it far larger. So the rivals count
for little in the score, and what sparsity or smoothness exposes as theirs is taken out. A refit
is then a linear smoother, and all folds at all gammas cost one small eigendecomposition.
"""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Mask
from .._base.eigen import row_space
from .modes import Modes
from .rivals import find_rivals
from .task import Task

# A rival is taken out only if this much of it is off the support or too rough for the smoother.
# One that looks like the component would otherwise turn it towards whatever mix is smoothest.
EXPOSED = 0.2


@dataclass(frozen=True, eq=False)
class Refit:
    """The refits on one support. Each array has one entry, or row, for every gamma."""

    support: Mask
    cover: float  # The share of all variates' time that the support takes up.
    vectors: Array
    score: Array  # Cross-validated: minus the weighted squared error of the unit vector.
    freedom: Array  # Effective degrees of freedom.
    noise: Array  # The error variance for each of those, from the spread between the folds.
    exposed: Array  # Projectors onto the mixes of rivals that were taken out.


class Regression:
    """The regression for the component of `task` around the unit vector `pilot`.

    `gamma` is the smoothing that the pilot had, and that the rivals get.
    """

    def __init__(self, task: Task, modes: Modes, pilot: Array, gamma: float) -> None:
        data, V = task.data, task.deflate
        self.task, self.modes, self.pilot = task, modes, pilot
        self.variance = max(float(pilot @ data.covariance @ pilot), data.floor)
        self.rivals = find_rivals(task, modes, pilot, gamma / self.variance)

        matrices = [data.covariance]
        matrices += [fold.train for fold in data.folds] + [fold.held_out for fold in data.folds]
        targets = np.array([K @ pilot for K in matrices]) / self.variance
        self._targets = targets - (targets @ V.T) @ V
        self._along = self._targets @ self.rivals.directions.T
        k = len(data.folds)
        self._train, self._held_out = slice(1, k + 1), slice(k + 1, None)

        # Every direction that was fitted to the curves has used up one of them.
        fitted = len(V) + 1 + len(self.rivals.weights)
        self._optimism = data.n_curves / max(data.n_curves - fitted, data.n_curves / 2)
        apart = self._targets[self._held_out] - self._targets[self._held_out].mean(axis=0)
        apart -= np.outer(apart @ pilot, pilot)
        parts = (apart, apart @ self.rivals.directions.T)
        self._pilot_error = self._optimism**2 * self._inner(parts, parts).sum() / (k * (k - 1))

    def refit(self, support: Mask, gammas: Array) -> Refit | None:
        """None if the earlier components leave nothing on this support."""
        fixed = row_space(self.task.deflate[:, support])
        if len(fixed) >= support.sum():
            return None
        # In the eigenbasis of the roughness, smoothing is a diagonal matrix.
        basis = self.modes.on(support)
        b, R, C = (
            basis.analyse(rows)
            for rows in (self._targets[:, support], self.rivals.directions[:, support], fixed)
        )
        kept = 1 / (1 + np.outer(gammas / self.variance, basis.roughness))[:, None]
        smooth = kept * np.vstack([b, R])
        smooth -= (smooth @ C.T) @ np.linalg.solve((kept * C) @ C.T, kept * C)
        fits, smooth_rivals = smooth[:, : len(b)], smooth[:, len(b) :]

        # Generalized least squares for how much of each exposed rival the targets hold.
        missed = np.eye(len(R)) - smooth_rivals @ R.T
        shares, mixes = np.linalg.eigh(missed)
        exposed = (mixes * (shares > EXPOSED)[:, None]) @ mixes.transpose(0, 2, 1)
        prior = np.diag(self.rivals.weights / (1 - self.rivals.weights))
        system = exposed @ (missed + prior) @ exposed + np.eye(len(R)) - exposed
        amounts = (self._along - fits @ R.T) @ np.linalg.solve(system, exposed)
        fits = fits - amounts @ smooth_rivals

        lengths = np.linalg.norm(fits[:, 0], axis=1, keepdims=True)
        if not lengths.all():
            return None
        vectors = np.zeros((len(gammas), len(support)))
        vectors[:, support] = basis.synthesize(fits[:, 0] / lengths)
        # The rivals are estimates too. Taking one out brings in its error, which is not the fit's.
        allowance = self._pilot_error * amounts[:, 0] ** 2 @ self.rivals.errors
        error, spread = self._errors(fits, b, R)
        free = np.maximum(np.sum(kept**2, axis=(1, 2)) - 1 - len(C), 1)
        noise = self._optimism * spread / free
        cover, freedom = np.mean(self.task.data.geometry.weights * support), kept.sum(axis=(1, 2))
        return Refit(support, float(cover), vectors, allowance - error, freedom, noise, exposed)

    def cleaned(self, refit: Refit, at: int) -> Array:
        """The covariance without the chance covariance of this refit with its exposed rivals."""
        K, v = self.task.data.covariance, refit.vectors[at]
        rivals = row_space(refit.exposed[at], 0.5) @ self.rivals.directions
        # The rivals were found beside the pilot. Within the same span, turn them to lie beside v.
        span = np.vstack([self.pilot, rivals])
        beside = np.linalg.svd((span @ v)[None])[2][1:] @ span
        pair = np.array([v, (beside @ (K @ v)) @ beside])
        return K - pair.T @ pair[::-1]

    def _errors(self, fits: Array, b: Array, R: Array) -> tuple[Array, Array]:
        """The training fits' error on the held-out targets, and the fit's sampling variance."""
        whole, train, held_out = (
            (fits[:, rows], fits[:, rows] @ R.T) for rows in (slice(1), self._train, self._held_out)
        )
        along = self._along[self._held_out]
        targets = (self._targets[self._held_out], along)

        def explained(a: tuple[Array, Array], by: tuple[Array, Array]) -> Array:
            # A fold's own variance only scales its target, so the scale is left free.
            return self._inner(a, by) ** 2 / (self._inner(by, by) + 1e-300)

        error = self._inner(targets, targets) - explained((b[self._held_out], along), train)
        spread = self._inner(held_out, held_out) - explained(held_out, whole)
        return error.mean(axis=1), spread.mean(axis=1) / (len(along) - 1)

    def _inner(self, a: tuple[Array, Array], b: tuple[Array, Array]) -> Array:
        """The weighted inner product of vectors, each given with its parts along the rivals."""
        return np.sum(a[0] * b[0], axis=-1) - (a[1] * b[1]) @ (1 - self.rivals.weights)
