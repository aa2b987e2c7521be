"""Curves or units so unlike the others that they determine a component."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._base.arrays import Array, Indices, Mask

# The chance of any finding in data whose scores have the tails of a t with this many df.
_RATE, _TAIL_DF = 0.01, 5
# Outliers mask each other, so up to this many are removed together.
_TOGETHER = 3
# A mean square over this many units has no heavy tails.
_MANY = 8
# An outlier must have this share of a component's variance, or half of it if it is extreme in size.
_LEAST_SHARE = 0.25
# A unit is on another scale if this many times as large as the median, and this many SDs out.
_SCALE_RATIO, _SCALE_SDS = 3.0, 6.0
# With few units, no test that allows for heavy tails finds one that holds most of a component.
# It is named if normal scores seldom give it that share: at these rates for the first component,
# and for all later ones together. Among 8 units that takes 59% of the first.
_FEW_UNITS, _FIRST_RATE, _LATER_RATE = range(5, 21), 0.1, 0.01


@dataclass(frozen=True, eq=False)
class Directions:
    """A level's leading unit vectors, `(R, n)`, and the number of each curve's unit, `(C,)`."""

    name: str
    vectors: Array
    units: Indices
    n_reported: int = 0  # How many of the vectors the user is told about.


@dataclass(frozen=True, eq=False)
class Outlier:
    """The curves of one unit, and their share of the variance along one of a level's vectors."""

    curves: Mask
    level: str
    index: int
    share: float
    scale: float | None = None  # Its size over the median, if it is on another scale throughout.
    among: int | None = None  # The number of units, if it is only large and may be no artefact.


def find_outliers(rows: Array, levels: Sequence[Directions]) -> list[Outlier]:
    """Search residual `rows`, `(C, n)` with NaN for gaps, along each level's vectors."""
    seen = ~np.isnan(rows)
    filled, used = rows if seen.all() else np.where(seen, rows, 0.0), np.asarray(seen.any(axis=1))
    levels = sorted(levels, key=lambda level: -_count(level.units))  # The lowest first.
    sizes = np.einsum("ij,ij->i", filled, filled)
    all_scores = [
        _Scores(level, index, filled @ vector, levels)
        for level in levels
        for index, vector in enumerate(level.vectors)
    ]
    found = []

    def record(curves: Mask, scale: float | None = None) -> None:
        """Record these curves if they matter to a component, and name the most affected."""
        shares = np.array([scores.share(used, curves) for scores in all_scores])
        if shares.max() >= _LEAST_SHARE / 2:
            places = np.array([scores.index + 1 for scores in all_scores])
            k = np.argmax(np.where(shares >= _LEAST_SHARE / 2, shares / places, 0))
            found.append(
                Outlier(curves, all_scores[k].level.name, all_scores[k].index, shares[k], scale)
            )
            used[curves] = False

    for curves, scale in _on_another_scale(rows, sizes / np.maximum(seen.sum(axis=1), 1), levels):
        record(curves, scale)
    for scores in all_scores:
        for units in scores.groupings:
            for curves, share in scores.outliers(used, units, sizes, _RATE / len(all_scores)):
                found.append(Outlier(curves, scores.level.name, scores.index, share))
                used[curves] = False
    # A component can mix an artefact with real variation, so also test along the largest curve.
    largest = np.argmax(sizes * used)
    if sizes[largest] > _SCALE_RATIO**2 * np.median(sizes[used]):
        own = _Scores(levels[0], 0, filled @ filled[largest] / np.sqrt(sizes[largest]), levels)
        for curves, _ in own.outliers(used, levels[0].units, sizes, _RATE / len(all_scores)):
            record(curves)
    for scores in all_scores:
        # An outlier that was found has shaped the vectors, so that they say little of the rest.
        if not found and scores.index < scores.level.n_reported:
            rate = _LATER_RATE / (scores.level.n_reported - 1) if scores.index else _FIRST_RATE
            found.extend(scores.dominant(used, rate))
    return found


class _Scores:
    """The curves' projections on one vector of one level."""

    def __init__(
        self, level: Directions, index: int, projections: Array, levels: Sequence[Directions]
    ) -> None:
        self.level, self.index, self.projections = level, index, projections
        self.others = [each.units for each in levels[levels.index(level) + 1 :]][::-1]
        above = [units for units in self.others[::-1] if _is_nested(level.units, units)]
        self.groupings = [level.units, *above]

    def squares(self, used: Mask) -> Array:
        """Each curve's part of the level's sum of squares, once higher levels are swept out."""
        x, own = self.projections[used], self.level.units[used]
        for units in [np.zeros(len(used), dtype=np.intp), *self.others]:
            x = x - _means(x, units[used])
        squares = np.zeros(len(used))
        squares[used] = _means(x, own) ** 2 / np.bincount(own)[own]
        return squares

    def share(self, used: Mask, curves: Mask) -> float:
        whole = self.squares(used).sum()
        return float(1 - self.squares(used & ~curves).sum() / whole) if whole > 0 else 0.0

    def dominant(self, used: Mask, rate: float) -> Iterator[Outlier]:
        """The lowest unit that holds most of the squares, if chance seldom gives it as much."""
        squares, n = self.squares(used), _count(self.level.units[used])
        for units in self.groupings:
            curves, count = units == np.bincount(units, squares).argmax(), _count(units[used])
            members = _count(self.level.units[curves & used])
            if count not in _FEW_UNITS or squares[curves].sum() <= squares.sum() / 2:
                continue
            share = float(squares[curves].sum() / squares.sum())
            # For a single member this is Grubbs's test.
            tail = special.betaincc(members / 2, (n - members - 1) / 2, min(share * n / (n - 1), 1))
            # Several members may be correlated, which the test does not allow for.
            if count * tail < (rate if members == 1 else rate * _LATER_RATE):
                yield Outlier(curves, self.level.name, self.index, share, among=count)
                return

    def outliers(
        self, used: Mask, units: Indices, sizes: Array, rate: float
    ) -> list[tuple[Mask, float]]:
        """Rosner's generalized test of the most extreme `units`, against a heavy-tailed null."""
        count, typical = _count(units[used]), np.median(sizes[used])
        left, squares = used, self.squares(used)
        whole, n_outliers, taken = squares.sum(), 0, []
        if whole <= 1e-12 * sizes[used].sum():
            return []
        for k in range(1, min(_TOGETHER, (count - 2) // 3) + 1):
            # Two curves lie equally far from their mean: take the one further from all others.
            weight = np.bincount(units, squares + 1e-9 * left * self.projections**2)
            curves = units == weight.argmax()
            members = _count(self.level.units[curves & left])
            # With many points to a curve, a component can consist of one ordinary curve.
            if (
                not members
                or members * np.mean(self.projections[curves & left] ** 2) <= 2 * typical
            ):
                break
            left, before = left & ~curves, squares.sum()
            squares = self.squares(left)
            rest = _count(self.level.units[squares > 1e-12 * squares.max()])
            drop, df = before - squares.sum(), min(_TAIL_DF, rest - 1)
            if df < 3:
                break
            taken.append((curves, float(drop / whole)))
            limit = special.stdtrit(df, rate / count / 2) ** 2 * (1 - 2 / _TAIL_DF)
            if members >= _MANY:  # Heavy tails average out, though the members may be correlated.
                limit = special.stdtrit(count - 1, rate / count / 2) ** 2
            extreme = drop / members > limit * squares.sum() / (rest - 1)
            if extreme and squares.sum() <= (1 - _LEAST_SHARE) * whole:
                n_outliers = k
        return taken[:n_outliers]


def _on_another_scale(
    rows: Array, mean_squares: Array, levels: Sequence[Directions]
) -> Iterator[tuple[Mask, float]]:
    """Units of the top level whose curves are all far too large, in their second differences too.

    A large score hardly changes the second differences, so this needs no allowance for heavy tails.
    """
    counts, detail = np.empty((2, len(rows)))
    for at in (slice(start, start + 1000) for start in range(0, len(rows), 1000)):
        squares = np.diff(rows[at], 2, axis=1) ** 2
        counts[at] = np.count_nonzero(~np.isnan(squares), axis=1)
        detail[at] = np.fmax(squares, 0).sum(axis=1) / np.maximum(counts[at], 1)
    units, usable = levels[-1].units, (counts >= 5) & (detail > 0)
    labels = np.unique(units[usable])
    if len(labels) < 5:
        return
    logs = np.log([detail[usable], mean_squares[usable]]) / 2
    fine, overall = (_lower_medians(x, units[usable]) for x in logs)
    fine, overall = fine - np.median(fine), overall - np.median(overall)
    limit = max(np.log(_SCALE_RATIO), _SCALE_SDS * 1.4826 * np.median(np.abs(fine)))
    for k in np.flatnonzero((fine > limit) & (overall > np.log(_SCALE_RATIO))):
        yield units == labels[k], float(np.exp(overall[k]))


def _means(x: Array, units: Indices) -> Array:
    """The mean of each value's unit."""
    return np.bincount(units, x)[units] / np.bincount(units)[units]


def _lower_medians(x: Array, units: Indices) -> Array:
    counts = np.unique(units, return_counts=True)[1]
    return x[np.lexsort((x, units))][np.cumsum(counts) - counts + (counts - 1) // 2]


def _is_nested(lower: Indices, upper: Indices) -> bool:
    return len(np.unique(lower * (upper.max() + 1) + upper)) == len(np.unique(lower))


def _count(units: Indices) -> int:
    """The number of distinct units. For many curves this is far quicker than `np.unique`."""
    return int(np.count_nonzero(np.bincount(units)))
