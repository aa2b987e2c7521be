"""Levels whose rank is clear, and whose directions can therefore be used for every score."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtrc

from .._base.arrays import Array
from .._base.spikes import noise_edge
from .targets import HasMeanSquare, positive_roots, unit_error

# A rank is clear if no eigenvalue lies between these multiples of what chance gives.
_WITHIN_CHANCE, _FAR_ABOVE = 1.5, 4.0
# The chance that components which span a level are found not to.
_ERROR_RATE = 0.01


def clear_roots(
    covariances: Mapping[Any, Array],
    levels: Mapping[str, HasMeanSquare],
    shapes: Mapping[str, Array],
    n: int,
    has_gaps: bool,
) -> tuple[dict[str, Array], dict[Any, Array]]:
    """A root of each level whose rank is clear, and all covariances with those roots in them.

    The curves have n points and noise of variance 1. `shapes` are each level's components, as rows.
    They are smoothed and have zeros, so they give a level's span better than its eigenvectors do.
    """
    roots, clear, improved = positive_roots(covariances, levels)[0], {}, dict(covariances)
    for name, level in levels.items():
        error = unit_error(level, roots, len(covariances[name]))
        ratios, vectors = eigh(covariances[name], error)
        edge = max(noise_edge(level.df, n) / level.df - 1, -ratios[0] * has_gaps)
        strong = ratios > _FAR_ABOVE * edge
        is_clear = strong.any() and (ratios[~strong] < _WITHIN_CHANCE * edge).all()
        if is_clear and len(level.products) == 1:
            root = error @ vectors[:, strong] * np.sqrt(ratios[strong])
            clear[name] = moved = _within_span(
                root, shapes[name][: strong.sum()].T, error, level, n
            )
            improved[name] = covariances[name] - root @ root.T + moved @ moved.T
    return clear, improved


def _within_span(root: Array, span: Array, error: Array, level: HasMeanSquare, n: int) -> Array:
    """Project `root` on the columns of `span`, unless that moves it by more than its own error.

    A column of `root` errs with the covariance `error / df`. Its error along the lower levels
    matters most to the scores, so that part is tested by itself.
    """
    rank, precision = root.shape[1], np.linalg.inv(error)
    if span.shape[1] < rank:
        return root
    moved = span @ np.linalg.solve(span.T @ precision @ span, span.T @ precision @ root)
    squares = level.df * precision @ (root - moved) @ (root - moved).T
    of_lower_levels = np.eye(len(error)) - level.noise_share * precision
    statistics = np.trace(squares), np.trace(of_lower_levels @ squares).clip(0)
    dimensions = n, max(np.trace(of_lower_levels), 1)
    return moved if chdtrc(rank * np.array(dimensions), statistics).min() > _ERROR_RATE else root
