"""The tuning of the authors' R package, MLVPCA, where it departs from their paper's text."""

from dataclasses import replace

import numpy as np

from .._base.settings import Grid
from .paper import choose_gamma, choose_penalties, default_grid
from .task import Choice, Task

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
        The level, the earlier components, and any candidates that the user gave.

    Returns
    -------
    Choice
    """
    gamma, curves = choose_gamma(task, GAMMA_FACTOR, steps_up=1)
    if task.alpha is None and len(task.data.geometry.block_sizes) == 1:
        task = replace(task, alpha=Grid([0.0]))
    if task.alpha is None or task.lam is None:
        wide = Grid(RANGE_FACTOR * np.array(default_grid(task)))
        task = replace(task, alpha=task.alpha or wide, lam=task.lam or wide)
    return choose_penalties(task, gamma, curves)
