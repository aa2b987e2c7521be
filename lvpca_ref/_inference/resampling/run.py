"""Check the input, fit the halves in parallel, and summarize the fits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike

from ..._base.arrays import Mask
from ..._base.checks import check_count, count_workers, shared_seed
from ..._base.notices import notify
from ..._base.progress import Progress, progress_display
from ..._data.curves import Curves
from ..._model.estimator import LVPCA
from ..._model.settings import Settings
from .halves import FEWEST_UNITS, Halving, find_halvings, take
from .intervals import deviation, level_uncertainty, nan_uncertainty, t_quantile, ties_with_next
from .matching import match
from .original import check_refit, own_curves, settings_of
from .refit import Refit, refit
from .result import Bootstrap, LevelUncertainty

# With fewer units, a fit to a half differs too much from the whole, and the bands are very wide.
FEW_UNITS = 30

Pairs = list[list[Refit]]


def bootstrap(
    model: LVPCA,
    curves: ArrayLike | Curves,
    n_resamples: int = 200,
    confidence: float = 0.95,
    n_jobs: int | None = None,
    random_state: Any = 0,
    *,
    progress: Progress | None = None,
    verbose: bool = True,
) -> Bootstrap:
    """Estimate the uncertainty of a fit's components, zeros and eigenvalues, by half-sampling.

    The independent units are repeatedly split into two halves. Each half is fitted as the model
    was, including the choice of the zeros, with the model's numbers of components. An interval is
    the estimate plus and minus a t quantile times the root mean square of (half - whole).

    Parameters
    ----------
    model : LVPCA
        A fitted or loaded model.
    curves : array or Curves
        The curves that the model was fitted on.
    n_resamples : int
        How many halves to fit, rounded up to whole pairs. Crossed levels share them.
    confidence : float
        The confidence level of the pointwise bands and of the intervals.
    n_jobs : int, optional
        The number of joblib's worker processes. Within ``joblib.parallel_config(backend="dask")``
        a Dask cluster is used. The result depends on neither.
    random_state : int
        The seed of the halves.
    progress : callable, optional
        Called with the fraction done and a message, in place of the progress bar.
    verbose : bool
        Show the progress bar on standard error.

    Returns
    -------
    Bootstrap
        `.levels[name]` has the band `.lower` to `.upper`, the share `.selected` of halves in
        which each point is not zero, intervals for the `.eigenvalues`, and the `.agreement`
        between two halves.

    References
    ----------
    Shao and Wu (1989). A general theory for jackknife variance estimation. Annals of Statistics 17,
    1176-1197. Half-sampling is their delete-d jackknife with d = N / 2.

    Examples
    --------
    >>> from lvpca_ref import LVPCA, simulate
    >>> Y = simulate(n_points=20, random_state=0).Y
    >>> result = bootstrap(LVPCA(n_components=1).fit(Y), Y, n_resamples=10, verbose=False)
    >>> result.levels["subject"].lower.shape, bool(result.levels["subject"].agreement[0] > 0.9)
    ((1, 60), True)
    """
    n_pairs = (check_count(n_resamples, "n_resamples", 2) + 1) // 2
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}.")
    count_workers(n_jobs)
    rng, settings = np.random.default_rng(shared_seed(random_state)), settings_of(model)
    data, design = own_curves(model, curves)
    keep_groups = settings.keeps_groups(model.rho_)
    every = find_halvings(design, data.observed.ravel(), model._fixed.terms.columns, keep_groups)
    if not (halvings := [each for each in every if len(each.members) >= FEWEST_UNITS]):
        raise ValueError(
            f"There is too little to resample in {every[0].describe()}: two halves need at least "
            f"{FEWEST_UNITS} units, and sound bands about {FEW_UNITS}."
        )
    counts = {name: len(level.eigenvalues) for name, level in model.levels_.items()}
    whole = refit(deepcopy(settings), data, counts)
    warned = check_refit(model, whole, data)

    if settings.two_level:
        n_folds = min(settings.n_folds, len(halvings[0].members) // 2)
        settings = replace(settings, n_folds=n_folds)
    schedule = [halvings[k % len(halvings)] for k in range(max(n_pairs, len(halvings)))]
    jobs = (
        delayed(_fit_half)(settings, data, rows, {name: counts[name] for name in halving.levels})
        for halving in schedule
        for rows in halving.draw(rng)
    )
    outcomes: list[Refit | str] = []
    with progress_display("Resampling", verbose and progress is None) as show:
        for outcome in Parallel(n_jobs, return_as="generator")(jobs):
            outcomes.append(outcome)
            done, total = len(outcomes), 2 * len(schedule)
            (progress or show)(done / total, f"{done} of {total} halves")

    pairs: dict[Halving, Pairs] = {halving: [] for halving in every}
    for k, halving in enumerate(schedule):
        if pair := [each for each in outcomes[2 * k : 2 * k + 2] if isinstance(each, Refit)]:
            pairs[halving].append(pair)
    failures = Counter(each for each in outcomes if isinstance(each, str))
    if not any(pairs.values()):
        raise ValueError(f"No half of the curves could be fitted. {failures.most_common(1)[0][0]}")
    warned += _warnings(pairs, failures, len(outcomes), counts)
    for message in warned:
        notify(message)
    levels, ties = _levels(model, whole, pairs, float(confidence))
    return Bootstrap(
        levels=levels,
        variance_shares=_shares(model.variance_shares_, whole, pairs, float(confidence)),
        confidence=float(confidence),
        n_resamples=len(outcomes),
        n_failed=failures.total(),
        resampled=_resampled(halvings),
        notes=(*warned, *ties),
    )


def _fit_half(
    settings: Settings, curves: Curves, rows: Mask, counts: Mapping[str, int]
) -> Refit | str:
    """The fit, or why it failed."""
    try:
        return refit(deepcopy(settings), take(curves, rows), counts)
    except Exception as error:  # A recipe of the user's own can fail in any way.
        return f"{type(error).__name__}: {error}"


def _levels(
    model: LVPCA, whole: Refit, pairs: Mapping[Halving, Pairs], confidence: float
) -> tuple[dict[str, LevelUncertainty], list[str]]:
    levels, notes, sizes = {}, [], [len(grid) for grid in model.times_]
    for name, level in model.levels_.items():
        halving = next(each for each in pairs if name in each.levels)
        if not (R := len(level.eigenvalues)) or not pairs[halving]:
            levels[name] = nan_uncertainty(R, sizes)
            continue
        [own], *matched = (
            [match(fit.levels[name], level.components, model.weights_) for fit in fits]
            for fits in ([whole], *pairs[halving])
        )
        quantile = t_quantile(confidence, len(matched), len(halving.members))
        levels[name] = level_uncertainty(level, own, matched, quantile, model.weights_, sizes)
        notes += [
            f"The eigenvalues of {name} {_numbers(tie)} nearly tie, so only their span is "
            "determined, not each one's shape or rank."
            for tie in levels[name].ties
        ]
        if last := ties_with_next(own, [half for pair in matched for half in pair]):
            notes.append(
                f"The next {name} component, which the model leaves out, nearly ties with "
                f"{_numbers(last)}. Only the span of them all is determined."
            )
    return levels, notes


def _numbers(indices: Sequence[int]) -> str:
    *first, last = (str(r + 1) for r in indices)
    return f"components {', '.join(first)} and {last}" if first else f"component {last}"


def _shares(
    shares: Mapping[str, float], whole: Refit, pairs: Mapping[Halving, Pairs], confidence: float
) -> dict[str, tuple[float, float]]:
    """Intervals for the variance shares. Crossed halvings add variances; nested ones add none."""
    squares = np.zeros(len(shares))
    for halving, found in pairs.items():
        if any(other is not halving and halving.unit.is_within(other.unit) for other in pairs):
            continue
        if not found:
            return dict.fromkeys(shares, (np.nan, np.nan))
        fits = (whole, *(half for pair in found for half in pair))
        table = np.array([[fit.signed_shares[name] for name in shares] for fit in fits])
        quantile = t_quantile(confidence, len(found), len(halving.members))
        squares += (quantile * deviation(table[1:], table[0])) ** 2
    return {
        name: (max(share - half_width, 0.0), min(share + half_width, 1.0))
        for (name, share), half_width in zip(shares.items(), np.sqrt(squares).tolist(), strict=True)
    }


def _warnings(
    pairs: Mapping[Halving, Pairs], failures: Counter[str], total: int, counts: Mapping[str, int]
) -> Iterator[str]:
    if failures:
        yield (
            f"{failures.total()} of the {total} halves could not be fitted. The intervals rest on "
            f"the others, and may be too narrow. The usual cause: {failures.most_common(1)[0][0]}"
        )
    for halving, found in pairs.items():
        which, halves = " and ".join(halving.levels), [half for pair in found for half in pair]
        if not found:
            yield (
                f"No half of {halving.describe()} could be fitted, so the intervals of the {which} "
                "level are NaN. A factor with so few labels belongs in mean, not in levels."
            )
        elif len(halving.members) < FEW_UNITS:
            yield (
                f"Only {len(halving.members)} units of {halving.unit.name!r} could be resampled. "
                f"With fewer than {FEW_UNITS}, the intervals ({which}) are rough."
            )
        if short := sum(not half.converged for half in halves):
            yield f"In {short} of {len(halves)} halves, a solve ({which}) did not converge."
        for name in filter(counts.get, halving.levels):
            if short := sum(len(half.levels[name].fve) < counts[name] for half in halves):
                yield (
                    f"{short} of {len(halves)} halves had no variance left for all {counts[name]} "
                    f"{name} components. One that is lacking counts as 0."
                )


def _resampled(halvings: Sequence[Halving]) -> str:
    if len(halvings) == 1:
        return f"Random halves were drawn from {halvings[0].describe()}."
    parts = (f"{each.describe()} (for {' and '.join(each.levels)})" for each in halvings)
    return f"Random halves were drawn in turn from {'; '.join(parts)}."
