"""The recommended tuning: find a component's support, and estimate it there without shrinkage."""

from dataclasses import dataclass, replace

import numpy as np

from lvpca_solvers import FantopeProblem

from ..._base.arrays import Array, Mask
from ..._base.eigen import row_space
from ..paper import choose_penalties
from ..task import Choice, Fold, Task, TuningCurve
from .constants import SAME_COMPONENT, WIDEST_SMOOTHING
from .local_shapes import choose_local_shape
from .localization import Proposal, local_components, propose
from .modes import Modes
from .refit import ComponentRegression, SupportFit


@dataclass(frozen=True, eq=False)
class _Refitted(Choice):
    """Also stores the outcome of the level's test, for the next component."""

    tested: tuple[Proposal, ...] = ()  # This component and the later ones that passed with it.


def choose_and_refit(task: Task) -> Choice:
    """Choose gamma and a support for this component, and state the problem on that support.

    Despite its name, `select="cv"` cross-validates nothing here, unless the user gave `alpha`,
    `lam` or a penalty class. With those, or with `select="rfve"`, there is no refit: the component
    solves the paper's problem at the penalties that are reported.

    Parameters
    ----------
    task : Task
        The level, the earlier components, and any candidates that the user gave.

    Returns
    -------
    Choice
    """
    data, geometry = task.data, task.data.geometry
    K, modes = _with_even_nugget(data.covariance, data.nugget), Modes(geometry.roughness)
    gammas = None if task.gamma is None else np.array(task.gamma.values, dtype=float)
    if not (task.select == "cv" and task.alpha is task.lam is geometry.factory is None):
        return _at_given_penalties(task, K, modes, gammas)

    task.progress("support")
    tested = _accepted_proposals(task)
    if not tested or gammas is not None:
        regression = ComponentRegression(data, K, task.deflate, modes)
    if tested == ():
        tested = tuple(local_components(regression))
    proposal = tested[0] if tested else propose(regression, remove=False)
    if gammas is not None:
        dense = regression.refit(proposal.dense.support, gammas, remove=False)
        local = proposal.local and regression.refit(proposal.local.support, gammas, bool(tested))
        proposal = replace(proposal, dense=dense, local=local)

    refit, component = proposal.refit, len(task.earlier) + 1
    penalties = (proposal.initial.alpha, proposal.initial.lam) if proposal.local else (0.0, 0.0)
    point, dense = (refit.gamma, *penalties), proposal.dense
    tried = {(dense.gamma, 0.0, 0.0): -dense.risks.min(), point: -refit.risks.min()}
    rows = [(*key, score) for key, score in tried.items()]
    curves = (
        _gamma_curve(component, refit, *penalties),
        TuningCurve._of(component, "penalties", "risk", rows, point),
    )
    S = geometry.smooth(refit.cleaned(K), refit.gamma)
    problem = FantopeProblem(
        S, geometry.block_sizes, deflate=_with_zero_constraints(task.deflate, refit.support)
    )
    return _Refitted(problem, *point, curves, refitted=True, tested=tested or ())


def _accepted_proposals(task: Task) -> tuple[Proposal, ...] | None:
    """The components that have passed the test already. None if the level has failed it."""
    last = task.earlier[-1] if task.earlier else None
    if not isinstance(last, _Refitted):
        return ()
    if not last.tested:
        return None
    cosine = abs(last.tested[0].refit.vector @ task.deflate[-1])
    return last.tested[1:] if cosine > SAME_COMPONENT else ()


def _at_given_penalties(task: Task, K: Array, modes: Modes, gammas: Array | None) -> Choice:
    data, curves = task.data, list[TuningCurve]()
    given = [len(grid.values) for grid in (task.alpha, task.lam) if grid is not None]
    finds_shapes = task.select == "rfve" and given in ([], [1]) and data.geometry.factory is None
    if gammas is not None and len(gammas) == 1:
        gamma = float(gammas[0])
    else:
        task.progress("gamma")
        regression = ComponentRegression(data, K, task.deflate, modes)
        gammas = regression.gamma_grid() if gammas is None else gammas
        if task.gamma is None and finds_shapes:
            points = max(WIDEST_SMOOTHING * max(data.geometry.block_sizes), 1)
            gammas = gammas[gammas <= points**4 * regression.variance]
        dense = regression.refit(np.ones(len(K), dtype=bool), gammas, remove=False)
        gamma, curves = dense.gamma, [_gamma_curve(len(task.earlier) + 1, dense, 0.0, 0.0)]
    if K is not data.covariance:
        searched = any(grid is None or len(grid.values) > 1 for grid in (task.alpha, task.lam))
        folds = [
            Fold(*(_with_even_nugget(part, data.nugget) for part in (fold.train, fold.held_out)))
            for fold in (data.folds if searched and task.select == "cv" else ())
        ]
        task = replace(task, data=replace(data, covariance=K, folds=folds))
    if finds_shapes:
        return choose_local_shape(task, gamma, tuple(curves))
    return choose_penalties(task, gamma, tuple(curves), tight_only=True)


def _with_even_nugget(K: Array, nugget: Array) -> Array:
    """An even nugget moves no eigenvector. An uneven one would favour the noisy points."""
    return K if np.ptp(nugget) == 0 else K - np.diag(nugget - nugget.mean())


def _with_zero_constraints(deflate: Array, support: Mask) -> Array:
    """Orthonormal rows that span the earlier components and every point off the support."""
    if support.all():
        return deflate
    within, outside = row_space(deflate[:, support]), np.flatnonzero(~support)
    rows = np.zeros((len(within) + len(outside), len(support)))
    rows[: len(within), support] = within
    rows[len(within) + np.arange(len(outside)), outside] = 1
    return rows


def _gamma_curve(component: int, refit: SupportFit, alpha: float, lam: float) -> TuningCurve:
    tried = [
        (float(g), alpha, lam, -risk) for g, risk in zip(refit.gammas, refit.risks, strict=True)
    ]
    return TuningCurve._of(component, "gamma", "risk", tried, (refit.gamma, alpha, lam))
