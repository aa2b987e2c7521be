"""Estimate the fixed effects and subtract them."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._base.arrays import Array, Mask
from .._base.checks import first_few
from .._base.labels import label_text
from .._base.notices import notify
from .._data.arrangement import ONE_MEAN, arrange, check_design
from .._data.curves import Curves, as_curves, name_point
from .._data.design import Design, indicator
from .._data.grid import block_slices
from .centred import Centred, Effects
from .kernel import smooth_mean
from .regression import Regression
from .residuals import Residuals
from .terms import FixedTerms

SPARSE = (
    "sampling='sparse' (--sampling sparse) on a coarser grid, from "
    "Curves.from_frame(..., n_points=, align='nearest')"
)


def centre(
    curves: Curves | ArrayLike,
    replicate_means: bool = True,
    sampling: str = "dense",
    *,
    levels: str | None = None,
    mean: str | None = None,
) -> Centred:
    """Estimate the fixed effects by least squares at each point, and subtract them.

    Parameters
    ----------
    curves : Curves, or array of shape (N, J, M, P)
        NaN means missing.
    replicate_means : bool
        Fit a mean for each replicate, or one for all. Under `levels`, only `mean` counts.
    sampling : {"dense", "sparse"}
        "dense" uses the values that each point has. "sparse" smooths over time, and tells the
        later steps that each curve has only a few points.
    levels, mean : str, optional
        As in `LVPCA`.

    Returns
    -------
    Centred
        The residuals, with the mean and the effects of the replicates.

    Examples
    --------
    >>> centred = centre(np.array([[1.0, 3], [5, 11]]).reshape(2, 2, 1, 1))
    >>> centred.mean.round(6).tolist(), centred.replicate_effects.round(6).tolist()
    ([5.0], [[-2.0], [2.0]])
    """
    if sampling not in ("dense", "sparse"):
        raise ValueError(f"sampling must be 'dense' or 'sparse', got {sampling!r}.")
    if not isinstance(replicate_means, bool | np.bool_):
        raise ValueError(f"replicate_means must be True or False, got {replicate_means!r}.")
    curves, design = arrange(given := as_curves(curves), levels)
    Y, J = curves.rows, max(len(curves.replicates), 1)
    seen = Y == Y
    present = np.asarray(seen.any(axis=1))
    replicate_means = check_design(curves, design, present, levels, replicate_means)
    own_means = curves.replicates if replicate_means and J > 1 else ()
    terms = FixedTerms.of(mean, _as_given(design, given), design.roles, present, own_means)
    _check_slopes(design, terms, sampling)
    X = terms.matrix(design.table, present)
    regression = Regression(X)
    if sampling == "sparse":
        effects = _smoothed_effects(curves, design, terms, X, regression)
    else:
        _check_points(curves, design, seen, replicate_means)
        effects = Effects(terms, X, regression.fit(Y, seen))

    residuals: Any = Residuals(curves.values, (X, effects.values), seen)
    average = X[present].mean(axis=0)
    overall, of_replicates = average @ effects.values, np.zeros((J, Y.shape[1]))
    if own_means:
        # Each replicate's mean, at the average of the other regressors.
        rows = np.tile(average, (J, 1))
        rows[:, 1:J] = np.equal.outer(own_means, terms.labels[design.roles["replicate"]][1:])
        means, known = rows @ effects.values, seen.reshape(curves.values.shape).any(axis=0)
        known |= sampling == "sparse"
        overall = means.mean(axis=0, where=known)
        of_replicates = np.where(known, means - overall, 0.0)
    parts = residuals, overall, of_replicates, curves
    centred = Centred(*parts, replicate_means, sampling, _design=design, _effects=effects)
    centred.once("regression", lambda: regression)
    return centred


def _as_given(design: Design, curves: Curves) -> pd.DataFrame:
    """The table, with the replicates as the numbers or categories that they were in `curves`."""
    name, given = curves.roles.get("replicate", ""), curves._table
    if given is None or name not in given or design.table[name].dtype == given[name].dtype:
        return design.table
    labels, column = design.table[name], given[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = dict.fromkeys([*map(label_text, column.cat.categories), *design.replicates])
        labels = pd.Categorical(labels, list(order))
    elif column.dtype.kind in "iuf":
        labels = pd.to_numeric(labels)
    return design.table.assign(**{name: labels})


def _check_slopes(design: Design, terms: FixedTerms, sampling: str) -> None:
    columns = dict.fromkeys(level.covariate[0] for level in design.levels if level.covariate)
    if columns and sampling == "sparse":
        raise ValueError(
            "Random slopes need sampling='dense'. Take them out of levels: the errors of the "
            "effects allow for slopes that vary between the top level's units anyway."
        )
    for level in design.levels:
        name, label = level.covariate or ("", "")
        if label is None and abs(mean := level.multiples.mean()) > 3 * level.multiples.std():
            notify(
                f"The intercept of {level.name!r} describes the units where {name} is 0, far from "
                f"its mean of {mean:.4g}. Its components will mostly repeat those of the slope. "
                f"Subtract that mean from {name}."
            )
    for name in (name for name in columns if name not in terms.columns):
        notify(
            f"{name!r} has a random slope, but is not in mean. So its average effect is taken to "
            "be 0, and any that it has counts as variance of the slopes. Add it to mean."
        )


def _smoothed_effects(
    curves: Curves, design: Design, terms: FixedTerms, X: Array, regression: Regression
) -> Effects:
    """The overall mean has its own bandwidth, and the effects are fitted to what it leaves."""
    Y, units = curves.rows, design.levels[0].codes
    for name, block in zip(curves.variates, block_slices(curves.block_sizes), strict=True):
        if len(np.unique(units[~np.isnan(Y[:, block]).all(axis=1)])) < 2:
            raise ValueError(f"Fewer than two subjects have variate {name!r}. Leave it out.")
    mean, mean_bandwidths = smooth_mean(Y, curves.times, units, Regression(np.ones((len(Y), 1))))
    values, bandwidths = np.zeros_like(mean), mean_bandwidths
    if X.shape[1] > 1:
        values, bandwidths = smooth_mean(Y - mean, curves.times, units, regression)
    values[:1] += mean
    return Effects(terms, X, values, bandwidths, mean_bandwidths)


def _check_points(curves: Curves, design: Design, seen: Mask, replicate_means: bool) -> None:
    if seen.all():
        return
    top = design.levels[0]
    subjects = (indicator(top.codes).astype(bool) @ seen).sum(axis=0)
    for too_few, prefix in (
        (subjects == 0, f"No {top.name} has"),
        (subjects == 1, f"Only one {top.name} has"),
    ):
        if too_few.any():
            names = first_few([name_point(curves, a) for a in np.flatnonzero(too_few)])
            raise ValueError(
                f"{prefix} a value for {names}, so the mean and covariance there cannot be "
                "estimated. Leave such points out, or bin the curves. If the curves have their "
                "own times, smooth them onto one grid with Curves.from_frame(..., n_points=); if "
                f"each has only a few, use {SPARSE}."
            )
    if replicate_means and ((counts := seen.reshape(curves.values.shape).sum(axis=0)) < 2).any():
        names = first_few(
            [
                f"replicate {curves.replicates[j]!r}, {name_point(curves, a)}"
                for j, a in np.argwhere(counts < 2)
            ],
            limit=1,
        )
        notify(
            f"Fewer than 2 subjects have a value for {names}. A single value there becomes the "
            f"replicate's mean, and with none its effect is set to 0. {ONE_MEAN} avoids this."
        )


def check_variation(centred: Centred) -> None:
    """Refuse constant data, and data whose scale would overflow or underflow."""
    size = np.abs(centred.mean + centred.replicate_effects).max()
    if not 1e-60 < (spread := np.sqrt(centred.variance)) < 1e60:  # The squares may be at fault.
        spread = np.abs(centred.zero_filled).max()
    if spread <= 1e-13 * size:
        raise ValueError(
            "The data are constant: the subjects do not differ, so no variance is left once the "
            "means are removed."
        )
    if not 1e-70 < spread < 1e70:
        raise ValueError(
            f"The data vary by about {spread:.1g}, so their powers overflow or underflow in "
            "floating point. Change their unit."
        )
