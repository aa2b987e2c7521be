"""The tuning of the authors' R package, MLVPCA, where it departs from their paper's text."""

from dataclasses import replace

import numpy as np

from .._base.eigen import top_eigenpair
from .._base.settings import Grid
from .paper import SPACING, _default_grid, choose_penalties, smoothing_score
from .task import Choice, Task, TuningCurve

# The package's second differences are half the paper's, so its D is a quarter.
GAMMA_FACTOR = 0.25
# The package widens only a range that ends below 10, which depends on the units of the data.
# In the paper's simulation every range does.
RANGE_FACTOR = 4.0


def choose_as_authors(task: Task) -> Choice:
    """The paper's tuning on the grids of the authors' package, with its rule for gamma.

    The candidates for gamma are a quarter of the paper's, and the one above the best is taken.
    Those for alpha and lam run four times as far. With a single variate, alpha is 0.

    Parameters
    ----------
    task : Task

    Returns
    -------
    Choice
    """
    gamma, curves = _choose_gamma(task)
    if task.alpha is None and len(task.data.geometry.block_sizes) == 1:
        task = replace(task, alpha=Grid([0.0]))
    if task.alpha is None or task.lam is None:
        wide = Grid(RANGE_FACTOR * np.array(_default_grid(task)))
        task = replace(task, alpha=task.alpha or wide, lam=task.lam or wide)
    return choose_penalties(task, gamma, curves)


def _choose_gamma(task: Task) -> tuple[float, tuple[TuningCurve, ...]]:
    """One search serves the level, unless a later component has candidates of its own."""
    if task.gamma is not None and len(task.gamma.values) == 1:
        return task.gamma.values[0], ()
    for choice in task.earlier:
        searches = [curve for curve in choice.curves if curve.parameter == "gamma"]
        if searches and (task.gamma is None or task.gamma.values == tuple(searches[0].gamma)):
            return choice.gamma, ()

    data = task.data
    largest = GAMMA_FACTOR * max(data.geometry.block_sizes) * top_eigenpair(data.covariance)[0]
    gammas = largest * SPACING if task.gamma is None else task.gamma.values
    tried = [(float(gamma), 0.0, 0.0, smoothing_score(task, gamma)) for gamma in gammas]
    best = int(np.argmax([row[3] for row in tried]))
    point = tried[min(best + 1, len(tried) - 1)][:3]
    return point[0], (TuningCurve._of(0, "gamma", "cv", tried, point),)
