"""Unbiased moment estimates of each level's covariance, in any design."""

from typing import Any

import numpy as np

from .._base.arrays import Array, Mask
from .._data.arrangement import ONE_MEAN
from .._data.curves import name_point
from .._data.design import Grouping
from .._mean.centred import Centred
from .._mean.centring import SPARSE
from .._mean.regression import Regression
from .anova import Anova, is_empty
from .covariances import Covariances, checked_rho
from .slope_moments import SlopeEquations
from .sparse_moments import smoothed_moments


def unbiased_moments(centred: Centred, rho: Any) -> Covariances:
    """Estimate each level's covariance without bias, given rho, whatever values are missing.

    This is Henderson's third method for each pair of points. On a balanced design it gives the
    ANOVA estimators. Random slopes have equations of their own, which also give `.cross`. Sparsely
    sampled curves are passed on to `smoothed_moments`.

    Parameters
    ----------
    centred : Centred
        The residual curves, from `centre`.
    rho : array of shape (J, J), or a Correlation
        The correlation between replicates.

    Returns
    -------
    Covariances

    Examples
    --------
    The one-way analysis of variance, for two subjects with two values each:

    >>> from lvpca_ref.steps import centre
    >>> Y = np.reshape([1.0, 3.0, 7.0, 9.0], (2, 2, 1, 1))
    >>> K = unbiased_moments(centre(Y, replicate_means=False), np.eye(2))
    >>> round(K.subject.item(), 9), round(K.replicate.item(), 9)
    (17.0, 2.0)

    References
    ----------
    Henderson (1953), Estimation of variance and covariance components, Biometrics 9.
    """
    return henderson_moments(centred, rho, exact=False)


def henderson_moments(centred: Centred, rho: Any, exact: bool) -> Covariances:
    """With `exact`, the traces are computed in full however many columns the design has."""
    if centred.sampling == "sparse":
        return smoothed_moments(centred, rho)
    whole, rows = centred.origin
    rho = checked_rho(whole, rho)
    if whole.design.has_slopes:
        return Covariances.of(_slope_moments(whole, rows), rho, 1.0)
    levels = whole.design.correlated(whole.replicate_covariance(rho))
    anova, values = _anova_of(whole, exact), whole.flat(whole.zero_filled)
    if rows is None:
        _check_levels(whole, anova, levels)
    sums = (
        whole.once(("sums", whole._exact_df), lambda: anova.sums(values))
        if rows is None
        else anova.sums(values, rows)
    )
    K = anova.solve(sums, levels, rows)
    if (predicted := whole.predicted_residuals) is not None:
        K = _with_control_variate(K, whole, anova, predicted, levels, rows)

    lowest = whole.design.levels[-1]
    count, signal = (np.trace(anova.traces(lowest.name, G)) for G in (lowest, levels[-1]))
    return Covariances.of(K, rho, float(signal / count))


def _slope_moments(whole: Centred, rows: Mask | None) -> dict[Any, Array]:
    design, seen = whole.design, whole.flat(whole.seen)
    equations = whole.once("slopes", lambda: SlopeEquations(design, whole.regression, seen))
    if rows is None and equations.lacking.all():
        raise ValueError(
            f"The levels {[level.name for level in design.levels]} cannot be told apart. A unit "
            "needs more curves than it has intercepts and slopes. Take a slope out of levels, or "
            "centre a covariate whose mean is far larger than its spread."
        )
    if rows is None:
        check_estimable(whole, equations.lacking, "in several curves")
    K = equations.solve(equations.sums(whole.flat(whole.zero_filled), rows), design.levels, rows)
    if (predicted := whole.predicted_residuals) is not None:
        K = _with_control_variate(K, whole, equations, predicted, design.levels, rows)
    return K


def _anova_of(centred: Centred, exact: bool) -> Anova:
    """The projections for the pattern of missing values of these curves."""

    def build() -> Anova:
        ones = np.ones((len(centred.present), 1))
        regression = centred.regression if centred._exact_df else Regression(ones)
        return Anova(centred.design, regression, centred.flat(centred.seen), exact)

    return centred.once(("anova", centred._exact_df, exact), build)


def _with_control_variate(
    K: dict[str, Array],
    centred: Centred,
    with_gaps: Anova | SlopeEquations,
    predicted: Array,
    levels: tuple[Grouping, ...],
    rows: Mask | None,
) -> dict[str, Array]:
    """Subtract the change that the same gaps make to the moments of the predicted curves."""
    known = ~np.isnan(predicted)
    key = ("anova", np.packbits(known).tobytes())
    without = centred.once(
        key, lambda: type(with_gaps)(centred.design, with_gaps.regression, known)
    )
    incomplete, complete = (
        anova.solve(anova.sums(np.where(anova.seen, predicted, 0), rows), levels, rows)
        for anova in (with_gaps, without)
    )
    return {name: K[name] - incomplete[name] + complete[name] for name in K}


def _check_levels(centred: Centred, anova: Anova, levels: tuple[Grouping, ...]) -> None:
    for level in levels:
        lacking = is_empty(anova.traces(level.name, level))
        if centred.replicate_means or not lacking.all():
            lowest = level is levels[-1] and len(levels) > 1
            where = "in the same two replicates" if lowest else "in the same curve"
            check_estimable(centred, lacking, where)
        else:
            others = [repr(other.name) for other in centred.design.not_within(level)]
            raise ValueError(
                f"The level {level.name!r} cannot be told apart from "
                f"{' and '.join([*others, 'the fixed effects of mean'])}: they leave nothing of "
                "it. Take a term out of levels or mean."
            )


def check_estimable(centred: Centred, lacking: Mask, where: str) -> None:
    """Name an entry of a covariance for which there are no data."""
    if not lacking.any():
        return
    one_mean = centred.replicate_means and len(centred.design.replicates) > 1
    flag = f" With {ONE_MEAN}, fewer subjects are enough." if one_mean else ""
    if not centred.has_gaps:
        raise ValueError(
            "A covariance cannot be estimated: the fixed effects leave nothing of its level, as "
            f"when no two subjects have the same two replicates.{flag}"
        )
    alone = np.flatnonzero(np.diag(lacking))
    points = alone[:1] if alone.size else np.argwhere(lacking)[0]
    names = " and ".join(name_point(centred.curves, a) for a in points)
    raise ValueError(
        f"The covariance of {names} cannot be estimated: too few subjects have "
        f"{'it' if alone.size else 'both'} {where} ({lacking.mean():.2%} of all entries lack "
        f"data). Bin the curves, or use {SPARSE}.{flag}"
    )
