"""The effects that are reported, by generalized least squares under the fitted variances.

The moments keep their least-squares residuals, on which their exact unbiasedness rests.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import chi2

from .._base.arrays import Array
from .._base.notices import notify
from .._data.design import Design, Grouping, is_constant_within
from .bands import EffectCurves
from .centred import Centred
from .clusters import Clusters, WeightedFit
from .covariance import PointCovariance
from .influence import Influence, degrees_of_freedom
from .local_problems import LocalProblem, most_likely, pointwise_problems, window_problems
from .terms import FixedTerms
from .variances import Variances

# Fewer units say too little about an error, so the clusters of the level below help.
_FEWEST_CLUSTERS = 5
# Units are merged into this range of clusters, so that their shares are about so many numbers.
_CLUSTERS, _STORED_NUMBERS = (50, 250), 70_000
# With fewer degrees of freedom, a window holds the values of only a unit or two.
_FEWEST_SPARSE_DF = 2.5
_SLOPE_TEST_LEVEL = 0.025


@dataclass(eq=False)
class _Errors:
    """What one level's clusters say about the errors. `typical` is from the best observed point."""

    level: Grouping
    shares: Array
    df: Array
    typical: Influence


def estimate_effects(
    centred: Centred, variances: Mapping[Any, Array], correlated: bool
) -> EffectCurves:
    """Estimate the effects at each point, with their errors.

    Parameters
    ----------
    centred : Centred
        The residuals, and the least-squares effects.
    variances : mapping of (n,) arrays
        Each level's variance at each point, with the noise in the lowest. Under a pair of names,
        the covariance of two partners.
    correlated : bool
        Whether the curves of a group are correlated, and so cannot be clusters of their own.
    """
    assert (first := centred._effects) is not None
    design, residuals = centred.design, centred._matrix
    levels, (p, n) = design.levels, first.values.shape
    tops = _cluster_levels(levels[:-1] if correlated else levels)
    step = 1 if centred.sampling == "sparse" else n // 50 + 1
    squares = residuals.block(points=slice(None, None, step)) ** 2
    sizes = squares @ (1 / np.maximum(squares.sum(axis=0), 1e-300))
    if centred.sampling == "sparse":
        start = np.vstack([centred.mean, np.zeros((p - 1, n))])
        values = centred.rows + first.X @ (first.values - start)
        rows = [replace(level, codes=np.tile(level.codes, 2)) for level in levels]
        fitted, sizes = Variances.of(rows, variances), np.tile(sizes, 2)
        widths = [(slice(1), first.mean_bandwidths), (slice(1, p), first.bandwidths)][:p]
        problems = window_problems(values, centred.curves.times, centred.regression, fitted, widths)
    else:
        start, fitted = first.values, Variances.of(levels, variances)
        same = len(tops) == 1 and not centred.has_gaps and _weights_are_equal(centred)
        seen = centred.flat(centred.seen) if centred.has_gaps else centred.present[:, None]
        counts = np.bincount(levels[0].codes, centred.present)
        if len(tops) == 1 < len(levels) and np.ptp(counts[counts > 0]):
            fitted = most_likely(
                fitted, pointwise_problems(residuals, seen, centred.regression, fitted, False)
            )
        problems = pointwise_problems(residuals, seen, centred.regression, fitted, same)

    limit = int(np.clip(_STORED_NUMBERS // (p * n), *_CLUSTERS))
    clusters = [
        Clusters(fitted.levels[levels.index(top)], fitted.levels, sizes, limit) for top in tops
    ]
    change, parts, errors, typical = _solve(problems, clusters, fitted.levels, (p, n))
    errors = [replace(each, level=top) for each, top in zip(errors, tops, strict=True)]
    weights = _weights_of_levels(errors, parts * fitted.own, centred, first.terms)
    found = _combined(start + change, errors, weights, typical)
    if centred.sampling == "sparse":
        found.estimates[~(found.df >= _FEWEST_SPARSE_DF)] = np.nan
    return found


def _cluster_levels(levels: Sequence[Grouping]) -> list[Grouping]:
    """The levels that lie within no other that has enough units, those with the fewest first."""
    found: list[Grouping] = []
    for level in sorted(levels, key=lambda level: (level.size, level.z is not None, level.name)):
        above = [top.size for top in found if level.is_within(top)]
        if max(above, default=0) < min(_FEWEST_CLUSTERS, level.size):
            found.append(level)
    return found


def _weights_are_equal(centred: Centred) -> bool:
    """Whether the design is so balanced that least squares is best under any variances."""
    Q = centred.regression.basis * centred.present[:, None]
    images = (level.times(Q) * centred.present[:, None] for level in centred.design.levels)
    return all(np.abs(GQ - Q @ (Q.T @ GQ)).max() < 1e-10 for GQ in images)


def _solve(
    problems: Iterable[LocalProblem],
    clusters: Sequence[Clusters],
    levels: Sequence[Grouping],
    shape: tuple[int, int],
) -> tuple[Array, Array, list[_Errors], int]:
    """The effects, each level's part of their variance, their errors, and the typical point."""
    effects, parts = np.full(shape, np.nan), np.zeros((len(levels), *shape))
    shares = [np.zeros((each.count, *shape)) for each in clusters]
    df, best, point, typical = np.full((len(clusters), *shape), np.nan), (-1.0, -1.0), 0, []
    for problem in problems:
        if not problem.known.any():
            continue
        fit = WeightedFit(
            problem.X, problem.values, PointCovariance(problem.terms), problem.readout
        )
        j, at = problem.effects, problem.points
        effects[j, at] = np.where(problem.known[j, None], fit.effects[j], np.nan)
        if len(clusters) > 1:
            parts[:, j, at] = fit.variances(levels)[:, j, None]
        influences = []
        for k, each in enumerate(clusters):
            found, influence = fit.shares(each)
            shares[k][:, j, at] = found[:, j]
            df[k][j, at] = degrees_of_freedom([influence], np.eye(shape[0])[j])[:, None]
            influences.append(influence)
        if (rank := (problem.known.sum(), np.sum(problem.X**2).round(6) + len(at))) > best:
            best, point, typical = rank, at[0], influences
    errors = [_Errors(each.level, shares[k], df[k], typical[k]) for k, each in enumerate(clusters)]
    return effects, parts, errors, point


def _weights_of_levels(
    errors: Sequence[_Errors], parts: Array, centred: Centred, terms: FixedTerms
) -> Array:
    """Shape (cluster levels, p, n): the factors under which their variances add up to the whole.

    Each effect takes one level's clusters in full: the level to whose units its regressor belongs,
    or else the top one. Another level adds only the part that those clusters cannot see: its own
    variance under the model, and what its shares have beyond the model, as from small slopes.
    """
    weights, tops = np.ones((len(errors), *parts.shape[1:])), [each.level for each in errors]
    if len(tops) == 1:
        return weights
    design, present, X = centred.design, centred.present, centred.regressors[centred.present]
    inside = np.array([[level.is_within(top) for level in design.levels] for top in tops])
    expected = np.tensordot(inside, parts, 1)
    usual = next((k for k, top in enumerate(tops) if top.size >= _FEWEST_CLUSTERS), len(tops) - 1)
    for term, rows in terms.by_term.items():
        constant = [is_constant_within(top.take(present), X[:, rows]) for top in tops]
        full = {constant.index(True) if any(constant) else usual}
        excess = np.ones(len(tops))
        for k, top in enumerate(tops):
            if k not in full and not constant[k]:
                excess[k], p_value = _excess(errors[k], expected[k], rows)
                if p_value < _SLOPE_TEST_LEVEL:
                    notify(_slope_warning(term, top, design))
                    full.add(k)
        covered = np.zeros(len(design.levels), dtype=bool)
        for k in sorted(range(len(tops)), key=lambda k: k not in full):
            rest = inside[k] & ~covered
            if k not in full or not rest.any():
                share = parts[rest][:, rows].sum(axis=0) / np.maximum(expected[k, rows], 1e-300)
                weights[k, rows] = np.sqrt(1 - (1 - share) / max(excess[k], 1))
            covered |= inside[k]
    return weights


def _excess(errors: _Errors, expected: Array, rows: list[int]) -> tuple[float, float]:
    """The clusters' variance over the model's, averaged over the points, with its p-value."""
    shares = errors.shares[:, rows].reshape(len(errors.shares), -1)
    observed, expected, df = np.sum(shares**2, 0), expected[rows].ravel(), errors.df[rows].ravel()
    if not (used := (observed > 0) & (expected > 1e-250) & (df > 0)).any():
        return 1.0, 1.0
    unit = shares[:, used] / np.sqrt(observed[used])
    total_df = np.median(df[used]) * used.sum() ** 2 / np.sum((unit @ unit.T) ** 2)
    ratio = np.mean(observed[used] / expected[used])
    return float(ratio), float(chi2.sf(ratio * total_df, total_df))


def _slope_warning(term: str, level: Grouping, design: Design) -> str:
    return (
        f"The effect of {term} differs between the units of {level.name!r}, which the levels do "
        "not allow for. Its errors were widened, but are only approximate in this design. Fit it "
        f"with levels={design.formula_with_slope(term.split(':'), level)!r}."
    )


def _combined(
    effects: Array, errors: Sequence[_Errors], weights: Array, point: int
) -> EffectCurves:
    """Join the clusters of all levels."""
    for each, weight in zip(errors, weights, strict=True):
        each.shares *= weight
    shares, df = errors[0].shares, errors[0].df
    if len(errors) > 1:
        shares = np.concatenate([each.shares for each in errors])
        variances = np.array([np.sum(each.shares**2, axis=0) for each in errors])
        variances /= np.maximum(variances.sum(axis=0), 1e-300)
        spread = np.nansum(variances**2 / [each.df for each in errors], axis=0)
        df = 1 / np.where(spread > 0, spread, np.nan)
    typical = tuple(
        replace(each.typical, readout=each.typical.readout * weight[:, point, None])
        for each, weight in zip(errors, weights, strict=True)
    )
    return EffectCurves(effects, shares, df, typical)
