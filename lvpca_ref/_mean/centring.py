"""The fixed effects of the two-way functional ANOVA, and what is left without them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Mask
from .._base.checks import first_few
from .._base.notices import notify
from .._data.curves import Curves, as_curves, name_point
from .kernel import smooth_mean

ONE_MEAN = "replicate_means=False (--no-replicate-means)"
INDEPENDENT = "rho='independent' (--rho independent)"
SPARSE = (
    "sampling='sparse' (--sampling sparse) on a coarser grid, from "
    "Curves.from_frame(..., n_points=, align='nearest')"
)


@dataclass(frozen=True, eq=False)
class Centred:
    """Curves without their fixed effects.

    Attributes
    ----------
    residuals : ndarray of shape (N, J, n)
        The values less `mean` and `replicate_effects`; NaN where they are missing.
    mean : ndarray of shape (n,)
    replicate_effects : ndarray of shape (J, n)
        They add up to zero, and are all zero without `replicate_means`.
    curves : Curves
    replicate_means : bool
    sampling : {"dense", "sparse"}
    guide : ndarray of shape (N, J, n), or None
        A prediction of the residuals, within their gaps too; see `bridge_gaps`.
    """

    residuals: Array
    mean: Array
    replicate_effects: Array
    curves: Curves
    replicate_means: bool = True
    sampling: str = "dense"
    guide: Array | None = None

    @cached_property
    def seen(self) -> Mask:
        """Shape (N, J, n): which values were observed."""
        return ~np.isnan(self.residuals)

    @cached_property
    def complete(self) -> bool:
        """Whether every value was observed."""
        return bool(self.seen.all())

    @cached_property
    def has_gaps(self) -> bool:
        """Whether some curve was observed in part."""
        return bool((self.seen.any(axis=2) != self.seen.all(axis=2)).any())

    @cached_property
    def attendance(self) -> Array:
        """`seen` as numbers to count with: (N, J, n), or (N, J, 1) if all points share it."""
        return (self.seen if self.has_gaps else self.seen[..., :1]).astype(float)

    @cached_property
    def zero_filled(self) -> Array:
        """The residuals with 0 where they are missing, so that sums skip those."""
        return self.residuals if self.complete else np.where(self.seen, self.residuals, 0.0)

    @cached_property
    def variance(self) -> float:
        """The mean square of the observed residuals."""
        return float(np.vdot(self.zero_filled, self.zero_filled) / np.count_nonzero(self.seen))


def centre(
    curves: Curves | ArrayLike, replicate_means: bool = True, sampling: str = "dense"
) -> Centred:
    """Estimate the fixed effects and subtract them.

    Parameters
    ----------
    curves : Curves, or array of shape (N, J, M, P)
    replicate_means : bool
        Fit a mean for each replicate, or one for all.
    sampling : {"dense", "sparse"}
        "dense" averages the values that each point has. "sparse" smooths those averages over
        time, and tells the later steps that each curve has only a few points.

    Returns
    -------
    Centred
    """
    curves = as_curves(curves)
    if sampling not in ("dense", "sparse"):
        raise ValueError(f"sampling must be 'dense' or 'sparse', got {sampling!r}.")
    if not isinstance(replicate_means, bool | np.bool_):
        raise ValueError(f"replicate_means must be True or False, got {replicate_means!r}.")
    Y = curves.values
    seen = ~np.isnan(Y)
    replicate_means = bool(replicate_means) or Y.shape[1] == 1  # One replicate: the same model.
    _check_subjects(curves, np.asarray(seen.any(axis=2)), replicate_means)
    if sampling == "sparse":
        mean, effects = _smoothed_effects(curves, replicate_means)
    else:
        counts = seen.sum(axis=0)
        _check_points(curves, seen, counts, replicate_means)
        sums = Y.sum(axis=0, where=seen)
        if replicate_means:
            means = sums / np.maximum(counts, 1)
            mean = means.mean(axis=0, where=counts > 0)
            effects = np.where(counts > 0, means - mean, 0.0)
        else:
            mean, effects = sums.sum(axis=0) / counts.sum(axis=0), np.zeros_like(sums)
    return Centred(Y - (mean + effects), mean, effects, curves, replicate_means, sampling)


def _smoothed_effects(curves: Curves, replicate_means: bool) -> tuple[Array, Array]:
    Y = curves.values
    N, J, n = Y.shape
    start = 0
    for name, size in zip(curves.variates, curves.block_sizes, strict=True):
        if np.isnan(Y[..., start : start + size]).all(axis=(1, 2)).sum() > N - 2:
            raise ValueError(f"Fewer than two subjects have variate {name!r}. Leave it out.")
        start += size
    mean = smooth_mean(Y[:, None], curves.times)[0]
    if not replicate_means or J == 1:
        return mean, np.zeros((J, n))
    effects = smooth_mean((Y - mean)[:, :, None], curves.times)
    return mean + effects.mean(axis=0), effects - effects.mean(axis=0)


def _check_subjects(curves: Curves, observed: Mask, replicate_means: bool) -> None:
    has_data = observed.any(axis=1)
    if has_data.sum() < 2:
        raise ValueError(
            f"A covariance needs at least 2 subjects with values, but there are {has_data.sum()}."
        )
    if not has_data.all():
        names = [repr(curves.subjects[i]) for i in np.flatnonzero(~has_data)]
        notify(f"No value was observed for subject {first_few(names)}, whose scores are 0.")
    if not replicate_means:
        return
    counts = observed.sum(axis=0)

    def describe(which: Mask) -> str:
        rows = np.flatnonzero(which)
        return first_few(
            [f"{curves.replicates[j]!r} ({counts[j]} of {len(observed)})" for j in rows]
        )

    advice = (
        f"If the replicates are visits or trials, fit one mean for all with {ONE_MEAN}; "
        f"their correlation then usually needs {INDEPENDENT}."
    )
    if (counts < 2).any():
        raise ValueError(
            f"A mean cannot be estimated for replicate {describe(counts < 2)}: fewer than 2 "
            f"subjects have it. {advice}"
        )
    if (rare := counts < has_data.sum() / 2).any():
        notify(
            f"Fewer than half of the subjects have replicate {describe(rare)}. Its mean also "
            f"absorbs whatever sets those subjects apart. {advice}"
        )


def _check_points(curves: Curves, seen: Mask, counts: Array, replicate_means: bool) -> None:
    subjects = seen.any(axis=1).sum(axis=0)
    for too_few, who in (
        (subjects == 0, "No subject has"),
        (subjects == 1, "Only one subject has"),
    ):
        if too_few.any():
            names = first_few([name_point(curves, a) for a in np.flatnonzero(too_few)])
            raise ValueError(
                f"{who} a value for {names}, so the mean and covariance there cannot be "
                "estimated. Leave such points out, or bin the curves. If the curves have their "
                "own times, smooth them onto one grid with Curves.from_frame(..., n_points=); if "
                f"each has only a few, use {SPARSE}."
            )
    if replicate_means and (counts < 2).any():
        names = first_few(
            [
                f"replicate {curves.replicates[j]!r}, {name_point(curves, a)}"
                for j, a in np.argwhere(counts < 2)
            ],
            limit=1,
        )
        notify(
            f"Fewer than 2 subjects have a value for {names}. A lone value there is taken for the "
            f"replicate's mean, and with none its effect is taken as 0. {ONE_MEAN} avoids this."
        )


def check_variation(centred: Centred) -> None:
    """Refuse data that have no components. Their moments, given rho, are simply zero."""
    size = np.abs(centred.mean + centred.replicate_effects).max()
    spread = max(centred.zero_filled.max(), -centred.zero_filled.min())
    if spread <= 1e-13 * size:
        raise ValueError(
            "The data are constant: the subjects do not differ, so no variance is left once the "
            "means are removed."
        )
    if not 1e-70 < spread < 1e70:
        raise ValueError(
            f"The data vary by about {spread:.1g}, whose powers do not fit in floating point. "
            "Change their unit."
        )
