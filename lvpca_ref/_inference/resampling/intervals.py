"""From the deviations of the halves to bands and intervals.

For a half drawn without replacement, (half - whole) varies about as (whole - truth) does.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import t

from ..._base.arrays import Array
from ..._data.grid import block_slices
from ..._model.level import Level
from .matching import Matched, cosines
from .result import LevelUncertainty

# Eigenvalues tie if they are less than this many standard errors apart.
_TIE_STANDARD_ERRORS = 2.0
# Halves miss the support more often than the whole sample does, and a few of those would dominate a
# band. So deviations are winsorized: their norm is capped at this multiple of the median.
_WINSORIZE_AT = 3.0
# On the support, the unpenalized band is at most this many times as wide as the component's.
_MAX_WIDTH_RATIO = 1.5


def t_quantile(confidence: float, n_pairs: float, n_units: int) -> float:
    """Student's quantile. Complementary halves are dependent: a pair is one degree of freedom."""
    return float(t.ppf((1 + confidence) / 2, 1 / (1 / n_pairs + 1 / (n_units - 1))))


def deviation(halves: ArrayLike, whole: Array | float) -> Array:
    """The root mean square of (half - whole)."""
    return np.sqrt(np.mean((np.array(halves) - whole) ** 2, axis=0))


def level_uncertainty(
    level: Level,
    whole: Matched,
    pairs: Sequence[Sequence[Matched]],
    quantile: float,
    weights: Array,
    block_sizes: Sequence[int],
) -> LevelUncertainty:
    """A level's bands and intervals. A pair has only one half if the fit of the other failed."""
    halves = [half for pair in pairs for half in pair]
    chosen = np.array([half.components != 0 for half in halves])
    variates = [chosen[..., block].any(axis=2).mean(axis=0) for block in block_slices(block_sizes)]
    fve = quantile * deviation([half.fve for half in halves], level.fve)
    tables = [cosines(a.components, b.components, weights) for a, b in _complete(pairs)]
    ties = _ties(level.eigenvalues, np.array([half.eigenvalues for half in halves]))
    agreement = np.array([_agreement(tables, (r,)) for r in range(len(level.fve))])
    span_agreement = agreement.copy()
    for tie in ties:
        span_agreement[list(tie)] = _agreement(tables, tie)
    return LevelUncertainty(
        *_bands(level.components, whole, halves, quantile),
        selected=chosen.mean(axis=0),
        variates_selected=np.column_stack(variates),
        eigenvalues=_eigenvalues(level.eigenvalues, whole, halves, quantile),
        fve=np.column_stack([level.fve - fve, level.fve + fve]).clip(0, max(1, level.fve.max())),
        agreement=agreement,
        ties=ties,
        span_agreement=span_agreement,
    )


def nan_uncertainty(R: int, block_sizes: Sequence[int]) -> LevelUncertainty:
    """All NaN, for a level that has no components or that could not be halved."""
    n, M = sum(block_sizes), len(block_sizes)
    *arrays, last = (np.full((R, *rest), np.nan) for rest in [[n]] * 3 + [[M], [2], [2], [], []])
    lower, upper, selected, variates, eigenvalues, fve, agreement = arrays
    return LevelUncertainty(lower, upper, selected, variates, eigenvalues, fve, agreement, (), last)


def ties_with_next(whole: Matched, halves: Sequence[Matched]) -> list[int]:
    """The components whose eigenvalue ties with that of the first one left out."""
    values = np.array([[*fit.dense_eigenvalues, fit.next_eigenvalue] for fit in (whole, *halves)])
    if not whole.next_eigenvalue > 0:
        return []
    R = len(whole.eigenvalues)
    return [r for r in range(R) if values[0, r] > 0 and _tied(values[0], values[1:], r, R)]


def _bands(
    components: Array, whole: Matched, halves: Sequence[Matched], quantile: float
) -> tuple[Array, Array]:
    """The envelope of two bands: around the component, and around the unpenalized eigenfunction.

    A false zero or a truncated tail is mostly zero in the halves too, so only the second band shows
    that error.
    """
    errors = np.array([half.components for half in halves]) - components
    sizes = np.linalg.norm(errors, axis=2, keepdims=True).clip(1e-300)
    winsorized = errors * (_WINSORIZE_AT * np.median(sizes, axis=0) / sizes).clip(0, 1)
    own = quantile * deviation(winsorized, 0)
    dense = quantile * deviation([half.dense for half in halves], whole.dense)
    dense = np.where(components == 0, dense, np.minimum(dense, _MAX_WIDTH_RATIO * own))
    return (
        np.minimum(components - own, whole.dense - dense),
        np.maximum(components + own, whole.dense + dense),
    )


def _eigenvalues(
    values: Array, whole: Matched, halves: Sequence[Matched], quantile: float
) -> Array:
    """Intervals that cover each eigenvalue both with and without the noise that it includes.

    An underestimated variance also has an underestimated standard error, so the upper limit is
    computed on the log scale.
    """
    half_width = quantile * deviation([half.eigenvalues for half in halves], values)
    low, high = np.sort([values, values - whole.nuggets], axis=0)
    upper = high * np.exp(np.minimum(half_width / high, 30))
    return np.column_stack([(low - half_width).clip(0), upper])


def _complete(pairs: Sequence[Sequence[Matched]]) -> list[Sequence[Matched]]:
    return [pair for pair in pairs if len(pair) == 2]


def _agreement(tables: Sequence[Array], members: tuple[int, ...]) -> float:
    if not tables:
        return np.nan
    squares = [np.sum(table[np.ix_(members, members)] ** 2) for table in tables]
    return float(np.median(np.sqrt(np.array(squares) / len(members)).clip(0, 1)))


def _tied(values: Array, halves: Array, r: int, s: int) -> bool:
    error = deviation(halves[:, r] / values[r] - halves[:, s] / values[s], 0)
    return bool(abs(np.log(values[r] / values[s])) < _TIE_STANDARD_ERRORS * error)


def _ties(values: Array, halves: Array) -> tuple[tuple[int, ...], ...]:
    """Runs of eigenvalues of which each ties with the next smaller one."""
    order = np.argsort(-values).tolist()
    runs = [order[:1]]
    for r, s in zip(order, order[1:], strict=False):
        if _tied(values, halves, r, s):
            runs[-1].append(s)
        else:
            runs.append([s])
    return tuple(tuple(sorted(run)) for run in runs if len(run) > 1)
