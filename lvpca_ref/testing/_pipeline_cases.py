"""Small data sets with the answer of `reference.paper` at every stage of the method."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices
from ..reference import paper
from ._scope import check_seed


def _both(*fields: str) -> list[str]:
    return [f"{level}.{name}" for name in fields for level in ("subject", "replicate")]


# K_z is computed from K_w, so the replicate level's covariance comes first.
MOMENTS = ["rho", "c", "replicate.covariance", "subject.covariance"]
SMOOTHING = _both("gamma_grid", "gamma")
EXTRACTION = _both("penalty_grid", "alpha", "lam", "components")
RESULTS = [*_both("eigenvalues", "fve"), "noise_variance", *_both("scores")]
STAGES = (*MOMENTS, *SMOOTHING, *EXTRACTION, *RESULTS)
"""The stages that `check_pipeline` judges, in the order in which they are computed."""

# Relative to a stage's largest value. The second is for what depends on a solve.
CLOSED_FORM_TOL, SOLVED_TOL = 1e-6, 2e-3


@dataclass(frozen=True, eq=False)
class PipelineCase:
    """The input of one whole fit. Its fields are the arguments of `reference.paper.fit`.

    Attributes
    ----------
    name : str
        Identifies the case in reports and in files.
    Y : (N, J, M, P) array
        Complete curves, with their means.
    folds : (N,) array of int
        Each subject's fold, from 0 to 4.
    n_components : int
        R, for each level.
    delta : float
        The share of pairs of replicates that is taken to be uncorrelated.
    gamma, alpha, lam : float or None
        For all components of both levels. None is to be tuned.
    select : "cv" or "rfve"
        The rule for alpha and lam.
    rfve : float
        The share of its variance that a component must keep under "rfve".
    """

    name: str
    Y: Array = field(repr=False)
    folds: Indices = field(repr=False)
    n_components: int = 2
    delta: float = 0.2
    gamma: float | None = None
    alpha: float | None = None
    lam: float | None = None
    select: str = "cv"
    rfve: float = 0.7
    _stored: dict[str, Array] | None = field(default=None, repr=False)

    @cached_property
    def expected(self) -> dict[str, Array]:
        """The right value of each stage. A port may start from those that it does not compute."""
        if self._stored is not None:
            return self._stored
        penalties = self.gamma, self.alpha, self.lam
        rules = self.select, self.rfve, self.folds
        fit = paper.fit(self.Y, self.n_components, self.delta, *penalties, *rules)
        return {stage: np.asarray(attrgetter(stage)(fit)) for stage in STAGES}


def tolerance(case: PipelineCase, stage: str, tol: float = SOLVED_TOL) -> float:
    """The largest absolute difference that passes."""
    closed_form = stage in (*MOMENTS, *SMOOTHING, "noise_variance")
    size = np.abs(case.expected[stage]).max() or np.abs(case.expected[grid_of(stage)]).max()
    # The tuned cases are there for their choices, and their solves are less well conditioned.
    return float(size * (CLOSED_FORM_TOL if closed_form else tol * (5 if is_tuned(case) else 1)))


def is_tuned(case: PipelineCase) -> bool:
    return None in (case.gamma, case.alpha, case.lam)


def grid_of(stage: str) -> str:
    """The stage that holds a penalty's candidates. Any other stage is returned as it is."""
    level, _, name = stage.partition(".")
    grids = {"gamma": "gamma_grid", "alpha": "penalty_grid", "lam": "penalty_grid"}
    return f"{level}.{grids[name]}" if name in grids else stage


# The shape (N, J, M, P), the number of the data set, and the settings. Each data set was picked so
# that no choice is close: the tuning has a clear winner, which coordinate descent also finds, all
# definitions of the quantile give the same uncorrelated pairs, and each H has one clear leading
# eigenvector.
_CASES: dict[str, tuple[tuple[int, int, int, int], int, dict[str, Any]]] = {
    "smoothed": ((12, 5, 2, 7), 301, {"gamma": 0.5, "alpha": 0.0, "lam": 0.0, "n_components": 3}),
    "localized": ((14, 4, 3, 6), 8, {"gamma": 0.3, "alpha": 0.05, "lam": 0.15, "delta": 0.35}),
    "one_variate": ((11, 3, 1, 9), 31, {"gamma": 0.5, "alpha": 0.0, "lam": 0.2, "delta": 0.3}),
    "gamma_by_cv": ((17, 6, 2, 8), 210, {"alpha": 0.02, "lam": 0.02, "delta": 0.4}),
    "lam_by_cv": ((18, 5, 2, 6), 323, {"gamma": 0.2, "alpha": 0.02}),
    "both_by_cv": ((16, 4, 3, 5), 45, {"gamma": 0.05, "n_components": 1, "delta": 0.35}),
    "lam_by_rfve": (
        (15, 4, 2, 6),
        4,
        {"gamma": 0.03, "alpha": 0.0, "select": "rfve", "delta": 0.35},
    ),
    "both_by_rfve": (
        (19, 3, 2, 5),
        7,
        {"gamma": 0.03, "select": "rfve", "n_components": 1, "delta": 0.3},
    ),
}


@lru_cache(maxsize=4)
def _cases(seed: int) -> tuple[PipelineCase, ...]:
    rng, cases = np.random.default_rng(seed), []
    for name, (shape, number, settings) in _CASES.items():
        case = PipelineCase(name, *_data(shape, number), **settings)
        order = rng.permutation(len(case.Y))
        Y = (case.Y + rng.normal(2, 1, shape[1:]))[order][:, rng.permutation(shape[1])]
        cases.append(replace(case, Y=Y[:, :, rng.permutation(shape[2])], folds=case.folds[order]))
    return tuple(cases)


def pipeline_cases(seed: int = 0) -> list[PipelineCase]:
    """The cases of `check_pipeline`: three at fixed penalties, and five with tuning.

    Parameters
    ----------
    seed : int
        Chooses the means, and the order of the subjects, replicates and variates.
    """
    check_seed(seed)
    return list(_cases(seed))


def _data(shape: tuple[int, int, int, int], number: int) -> tuple[Array, Indices]:
    """Three bumps at each level, correlated replicates and noise; and the folds."""
    # Unlike a Generator, a RandomState gives the same numbers in every version of NumPy.
    (N, J, M, P), rng = shape, np.random.RandomState(number)
    centres, widths = rng.rand(6, M, 1), rng.uniform(0.2, 0.7, (6, 1, 1))
    bumps = np.exp(-(((np.linspace(0, 1, P) - centres) / widths) ** 2))
    shapes = bumps * rng.choice([0.0, 0.5, 1.0], (6, M, 1))
    rho = 0.6 ** np.abs(np.subtract.outer(range(J), range(J)))
    subject = rng.randn(N, 1, 3) * [2.0, 1.5, 1.0]
    replicate = np.linalg.cholesky(rho) @ rng.randn(N, J, 3) * [2.0, 1.5, 1.0]
    Y = np.tensordot(subject, shapes[:3], 1) + np.tensordot(replicate, shapes[3:], 1)
    return Y + rng.randn(*shape), rng.permutation(N) % 5
