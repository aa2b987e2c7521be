"""Exercises on the sections of the paper: notebook 9."""

import numpy as np

from .marking import expect


def mark_unshared(answer) -> str:
    rho = np.array([[1, 0.5, 0.1], [0.5, 1, 0.3], [0.1, 0.3, 1]])
    mistakes = {
        "that is the mean of rho; subtract it from 1.": 0.3,
        "leave out the diagonal, where a replicate is paired with itself.": 1 - rho.mean(),
    }
    expect(answer(rho), 0.7, "c for the correlations 0.5, 0.1 and 0.3", mistakes)
    expect(answer(np.eye(4)), 1, "c for independent replicates")
    return "Without it, the replicate level would be too small by this factor."


def mark_heaviest_pair(answer) -> str:
    rfve = {(0, 0): 1.0, (2, 0): 0.95, (0, 3): 0.85, (1, 2): 0.8, (2, 2): 0.6}
    mistakes = {
        "that pair keeps less than b.": (2, 2),
        "two pairs have the largest sum; take that with the larger alpha.": (0, 3),
        "compare the sums first, and alpha only in a tie.": (2, 0),
    }
    expect(answer(rfve, 0.7), (1, 2), "the pair for b = 0.7", mistakes)
    expect(answer(rfve, 0.9), (2, 0), "the pair for b = 0.9")
    return "That is the last line of `section_4_5_rfve`."
