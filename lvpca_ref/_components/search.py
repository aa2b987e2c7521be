"""Searches on a grid of penalties that evaluate only some of its points.

Large penalties are the slow ones to solve, so the searches start from the small ones.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence

from .task import TUNING_TOL

Point = tuple[int, int]

PATIENCE = 2
# Once a score is this far below the best, larger penalties are taken not to recover it.
LARGEST_DROP = 0.02


def line_search(score: Callable[[int], float], size: int, start: int = 0) -> int:
    """The best index on a line. Each direction ends after `PATIENCE` steps without a gain."""
    best = start
    for direction in (range(start + 1, size), range(start - 1, -1, -1)):
        for index in direction:
            gain, scale = score(index) - score(best), abs(score(best))
            if gain > TUNING_TOL * scale:
                best = index
            elif gain < -LARGEST_DROP * scale or abs(index - best) >= PATIENCE:
                break
        if best != start:
            break
    return best


def coordinate_descent(score: Callable[[int, int], float], rows: int, columns: int) -> Point:
    """Search the columns and the rows in turn, until neither moves. `score` should cache."""
    i = j = 0
    while True:
        before = (i, j)
        j = line_search(lambda column, i=i: score(i, column), columns, j)  # type: ignore[misc]
        i = line_search(lambda row, j=j: score(row, j), rows, i)  # type: ignore[misc]
        if (i, j) == before:
            return before


def largest_allowed(
    allowed: Callable[[int, int], bool], alphas: Sequence[float], lams: Sequence[float]
) -> Point | None:
    """The allowed point with the largest alpha + lam, and among those the largest alpha.

    It follows the edge of the allowed region, taking it that no point is allowed beyond one that
    is not. That is at most one test for each row and column.
    """
    best, largest = None, -1.0
    i, j = len(alphas) - 1, 0
    while i >= 0 and j < len(lams):
        if alphas[i] + lams[j] <= largest * (1 + 1e-12):
            j += 1
        elif allowed(i, j):
            best, largest = (i, j), alphas[i] + lams[j]
        else:
            i -= 1
    return best


def allowed_rows(allowed: Callable[[int, int], bool], size: int) -> int:
    """How many alphas are allowed at the lightest lam, by bisection; at least 1.

    Starting `largest_allowed` there avoids the largest alphas, the slowest to rule out.
    """
    return bisect_left(range(size), True, lo=1, key=lambda i: not allowed(i, 0))
