"""Supports worth a refit: those of the convex problem along two paths of growing penalties."""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array, Mask
from .._data.grid import block_slices
from .task import Task

# Each step of a path charges this share of the component's variance.
SHARES = (0.05, 0.1, 0.2, 0.35, 0.5)
# How a path splits that between alpha and lam.
SPLITS = ((1.0, 0.0), (0.5, 0.5))
# Entries below this share of the largest are ripples, which differ with a solver's tolerance.
FAINT = 0.01
# A penalty that removes the rivals also cuts the tails, so supports grow by these shares of P.
WIDTHS = (0.01, 0.02, 0.04, 0.07, 0.11)
# Gaps in a variate that is covered this far are where it crosses zero, not where it rests there.
NEARLY_ALL = 0.8


def propose(
    task: Task, gamma: float, pilot: Array, variance: float
) -> Iterator[tuple[float, float, Array]]:
    """Alpha, lam and the component at each step. A path ends where it stops being tight."""
    base, penalty = task.problem(gamma), task.data.geometry.penalty
    least = np.array(task.data.geometry.typical_rates()) / 2
    for split in SPLITS:
        v, solution = pilot, None
        for share in SHARES:
            H = np.outer(v, v)
            # On points of weight 0 a penalty costs nothing, however strong it is made.
            rates = np.maximum([penalty(1, 0).value(H), penalty(0, 1).value(H)], least)
            alpha, lam = (
                share * part * variance / _rounded(rate) if rate else 0.0
                for part, rate in zip(split, rates, strict=True)
            )
            task.progress(f"alpha {alpha:.3g}, lam {lam:.3g}")
            solution = task.data.solve(base.with_penalty(penalty(alpha, lam)), solution)
            v = solution.vector
            yield alpha, lam, v
            if solution.rank > 1:
                break


def _rounded(rate: float) -> float:
    """The nearest of four steps an octave, so that a solver's last digits do not move the path."""
    return float(2 ** (np.round(4 * np.log2(rate)) / 4))


def widened(v: Array, block_sizes: tuple[int, ...], whole_variates: bool) -> Iterator[Mask]:
    """The support of `v`, ever wider within each variate."""
    core = np.abs(v) > FAINT * np.abs(v).max()
    for width in (1.0,) if whole_variates else WIDTHS:
        support = core.copy()
        for block, size in zip(block_slices(block_sizes), block_sizes, strict=True):
            reach = int(np.ceil(width * size - 1e-9))
            near = np.convolve(core[block], np.ones(2 * reach + 1))
            support[block] = near[reach : reach + size] > 0
            support[block] |= support[block].mean() > NEARLY_ALL
        yield support
