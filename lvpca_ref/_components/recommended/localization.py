"""Decide whether a level's components are local, or mixtures of local sources that correlate.

Either way, removing the nuisance directions leaves local shapes. They are the eigenfunctions only
if the removed covariances are sampling error. One component has little evidence on that, so the
leading components are proposed together and share one test.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ..._base.arrays import Array
from .constants import (
    HOPELESS,
    LEAST_OWN_SHARE,
    MOST_MASS,
    MOST_TESTED,
    OWN_SHARE,
    SIGNIFICANCE,
    TIE,
)
from .refit import ComponentRegression, SupportFit
from .sampling_error import total_covariance
from .supports import InitialSupport, find_support, initial_support


@dataclass(frozen=True, eq=False)
class Proposal:
    """One component: dense, and on a support if one was found."""

    dense: SupportFit
    initial: InitialSupport
    local: SupportFit | None

    @property
    def refit(self) -> SupportFit:
        return self.local or self.dense


def propose(regression: ComponentRegression, remove: bool, gammas: Array | None = None) -> Proposal:
    """With `remove`, the nuisance directions are removed from the local estimate."""
    gammas = regression.gamma_grid() if gammas is None else gammas
    dense = regression.refit(np.ones(len(regression.K), dtype=bool), gammas, remove=False)
    initial = initial_support(regression, dense)
    support = find_support(regression, initial, dense.gamma, remove)
    local = None if support is None else regression.refit(support, gammas, remove)
    return Proposal(dense, initial, local)


def local_components(regression: ComponentRegression) -> list[Proposal]:
    """This component and the strong ones after it, or none if the test rejects their supports."""
    proposals, test = [], _CovarianceTest()
    while True:
        proposals.append(proposal := propose(regression, remove=True))
        test.add(regression, proposal)
        if test.p_value() < HOPELESS:
            return []
        data, error = regression.data, regression.error
        own = np.sum(error.directions @ regression.K * error.directions, axis=1)
        more = (own - data.nugget.mean() > OWN_SHARE * error.variances).any()
        if not more or len(proposals) == MOST_TESTED:
            break
        deflate = np.vstack([regression.deflate, proposal.refit.vector])
        regression = ComponentRegression(data, regression.K, deflate, regression.modes)
    if test.p_value() <= SIGNIFICANCE or test.mass() >= MOST_MASS:
        return []
    return proposals[: [*test.tied, True].index(True)]


class _CovarianceTest:
    """The removed covariances as z-scores, and the squared mass that is set to zero."""

    def __init__(self) -> None:
        self.weights: list[float] = []
        self.squares: list[float] = []
        self.variances: list[float] = []
        self.masses: list[float] = []
        self.tied: list[bool] = []

    def add(self, regression: ComponentRegression, proposal: Proposal) -> None:
        if (local := proposal.local) is None:
            self.tied.append(False)
            return
        data, K, v = regression.data, regression.K, local.vector
        self.variances.append(regression.variance)
        self.masses.append(np.sum(proposal.dense.vector[~local.support] ** 2))

        own, rotation = np.linalg.eigh(local.removed @ K @ local.removed.T)
        X, T = rotation.T @ local.removed, total_covariance(data)
        totals = np.maximum(np.sum(X @ T * X, axis=1), regression.error.noise)
        total = max(float(v @ T @ v), data.floor)
        self.squares.extend(data.n_curves * (X @ K @ v) ** 2 / totals / total)
        errors = np.sqrt(2 / data.n_curves) * np.hypot(total, totals)
        self.tied.append(bool((v @ K @ v - own < TIE * errors).any()))
        # A true covariance needs variance of the level's own on both sides.
        own = np.maximum(own - data.nugget.mean(), LEAST_OWN_SHARE * totals)
        self.weights.extend(regression.variance * own)

    def p_value(self) -> float:
        """Of the weighted sum of squares, by Satterthwaite's approximation."""
        if not self.weights:
            return 1.0
        shares = np.array(self.weights) / np.sum(self.weights)
        df = 1 / (shares @ shares)
        return float(chdtrc(df, df * (shares @ self.squares)))

    def mass(self) -> float:
        return float(np.average(self.masses, weights=self.variances)) if self.masses else 0.0
