"""The recommended tuning: the penalties propose supports, and the best refit is kept."""

from dataclasses import dataclass, replace

import numpy as np

from lvpca_solvers import FantopeProblem

from .._base.arrays import Array, Mask
from .._base.eigen import row_space, top_eigenpair
from .modes import Modes
from .paper import choose_penalties
from .refit import Refit, Regression
from .supports import propose, widened
from .task import Choice, Fold, Task, TuningCurve

# The supports are found on all subjects, so cross-validation flatters the larger ones. A support
# pays, in error variances, this much for each degree of freedom and for covering every point.
FREEDOM_PRICE, COVER_PRICE = 3.0, 90.0
# Smoothing smears a support, so supports are sought with this share of the best gamma.
LIGHT = 0.1


@dataclass(frozen=True, eq=False)
class _Proposal:
    alpha: float
    lam: float
    refit: Refit

    @property
    def best(self) -> int:
        return int(np.argmax(self.refit.score))

    def merit(self, noise: float) -> float:
        refit = self.refit
        price = FREEDOM_PRICE * refit.freedom[self.best] + COVER_PRICE * refit.cover
        return float(refit.score[self.best] - noise * price)


def choose_and_refit(task: Task) -> Choice:
    """Cross-validate gamma for this component alone, then choose a support and refit on it.

    If the user gave `alpha`, `lam` or a penalty class, or asked for `select="rfve"`, there is no
    refit: the component solves the paper's problem at those penalties.
    """
    task = _with_even_nugget(task)
    data, geometry = task.data, task.data.geometry
    refits = task.select == "cv" and task.alpha is task.lam is geometry.factory is None
    fixed = task.gamma.values[0] if task.gamma and len(task.gamma.values) == 1 else None
    if fixed is not None and not refits:
        return choose_penalties(task, fixed, (), tight_only=True)

    task.progress("gamma")
    modes = Modes(geometry.roughness)
    variance, pilot = top_eigenpair(data.covariance, task.deflate)
    gammas = _gamma_grid(task, variance)
    dense = _everywhere(Regression(task, modes, pilot, 0.0), gammas)
    gamma = float(gammas[dense.best])
    if not refits:
        return choose_penalties(task, gamma, (_gamma_curve(task, gammas, dense),), tight_only=True)

    pilot = top_eigenpair(geometry.smooth(data.covariance, LIGHT * gamma), task.deflate)[1]
    regression = Regression(task, modes, pilot, LIGHT * gamma)
    proposals, noise = _proposals(regression, gammas, LIGHT * gamma)
    best = max(proposals, key=lambda proposal: proposal.merit(noise))

    point = (float(gammas[best.best]), best.alpha, best.lam)
    tried = [(float(gammas[p.best]), p.alpha, p.lam, p.merit(noise)) for p in proposals]
    curve = TuningCurve._of(len(task.earlier) + 1, "penalties", "cv", tried, point)
    S = geometry.smooth(regression.cleaned(best.refit, best.best), point[0])
    problem = FantopeProblem(S, geometry.block_sizes, deflate=_barred(task, best.refit.support))
    return Choice(problem, *point, (_gamma_curve(task, gammas, best), curve), refitted=True)


def _everywhere(regression: Regression, gammas: Array) -> _Proposal:
    refit = regression.refit(np.ones(len(regression.pilot), dtype=bool), gammas)
    assert refit is not None, "The pilot has variance, and it lies on the full support."
    return _Proposal(0.0, 0.0, refit)


def _proposals(
    regression: Regression, gammas: Array, light: float
) -> tuple[list[_Proposal], float]:
    """The best refit for each penalty on the path, and the error variance to price them with."""
    task, dense = regression.task, _everywhere(regression, gammas)
    noise = float(dense.refit.noise[dense.best])
    proposals, seen = [dense], {dense.refit.support.tobytes()}
    for alpha, lam, v in propose(task, light, regression.pilot, regression.variance):
        best = None
        for support in widened(v, task.data.geometry.block_sizes, whole_variates=lam == 0):
            if support.tobytes() in seen:
                continue
            seen.add(support.tobytes())
            if (refit := regression.refit(support, gammas)) is None:
                continue
            proposal = _Proposal(alpha, lam, refit)
            if best is not None and proposal.merit(noise) < best.merit(noise):
                break
            best = proposal
        if best is not None:
            proposals.append(best)
    return proposals, noise


def _barred(task: Task, support: Mask) -> Array:
    """Orthonormal rows that span the earlier components and every point off the support."""
    if support.all():
        return task.deflate
    within, outside = row_space(task.deflate[:, support]), np.flatnonzero(~support)
    rows = np.zeros((len(within) + len(outside), len(support)))
    rows[: len(within), support] = within
    rows[len(within) + np.arange(len(outside)), outside] = 1
    return rows


def _gamma_grid(task: Task, variance: float) -> Array:
    """Zero, then four steps a decade: from barely touching the noise to straightening a variate."""
    if task.gamma is not None:
        return np.array(task.gamma.values)
    geometry = task.data.geometry
    stiffness = abs(geometry.roughness).sum(axis=1)
    if not stiffness.any():
        return np.zeros(1)
    top = np.log10(max(geometry.block_sizes) ** 4 / 16)
    gammas = variance / np.median(stiffness[stiffness > 0]) * 10 ** np.arange(-1, top, 0.25)
    # Further on, the roughness would drown the covariance in rounding error.
    return np.append(0, gammas[gammas * stiffness.max() < 0.9e9 * variance])


def _gamma_curve(task: Task, gammas: Array, proposal: _Proposal) -> TuningCurve:
    tried = [
        (float(gamma), proposal.alpha, proposal.lam, float(score))
        for gamma, score in zip(gammas, proposal.refit.score, strict=True)
    ]
    return TuningCurve._of(len(task.earlier) + 1, "gamma", "cv", tried, tried[proposal.best][:3])


def _with_even_nugget(task: Task) -> Task:
    """An even nugget moves no eigenvector. On an uneven grid it would favour the wide cells."""
    data = task.data
    if np.ptp(data.nugget) == 0:
        return task
    uneven = np.diag(data.nugget - data.nugget.mean())
    folds = [Fold(fold.train - uneven, fold.held_out - uneven) for fold in data.folds]
    return replace(task, data=replace(data, covariance=data.covariance - uneven, folds=folds))
