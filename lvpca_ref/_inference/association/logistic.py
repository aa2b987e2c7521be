"""Logistic regression, by maximum likelihood or, where the groups separate, by Firth's method."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats
from scipy.optimize import brentq

from ..._base.arrays import Array

# Where the likelihood has a maximum, Newton's method needs about ten steps.
_STEPS, _FIRTH_STEPS = 25, 500
# Near separation Wald's statistic falls as the effect grows (Hauck and Donner, 1977). It is not
# used if the likelihood ratio statistic is more than this multiple of it, and of 1.
_MAX_RATIO_TO_WALD = 3.0


@dataclass(frozen=True)
class Logistic:
    """A fit, with an entry in each field for each of the tested columns."""

    estimates: Array
    errors: Array
    p_values: Array
    intervals: Array  # (tested, 2)
    separated: bool
    null_probabilities: list[Array]  # Fitted with that column's coefficient at 0.


@dataclass(frozen=True)
class _Maximum:
    beta: Array
    likelihood: float
    covariance: Array


def fit_logistic(X: Array, y: Array, tested: int, alpha: float) -> Logistic | None:
    """Fit `y` of zeros and ones, and test the first `tested` columns. None if nothing converges.

    Tests and intervals are Wald's. If the columns separate the zeros from the ones, or nearly do,
    they come from the profile of Firth's penalized likelihood (Heinze and Schemper, 2002).
    """
    columns = range(tested)
    try:
        full = _maximize(X, y, firth=False)
        nulls = [_maximize(X, y, False, k) for k in columns]
        beta, errors = full.beta[:tested], np.sqrt(np.diag(full.covariance))[:tested]
        ratios = np.array([2 * (full.likelihood - null.likelihood) for null in nulls])
        if np.all(ratios <= _MAX_RATIO_TO_WALD * np.maximum((beta / errors) ** 2, 1)):
            half = special.ndtri(1 - alpha / 2) * errors
            p_values = 2 * special.ndtr(-np.abs(beta / errors))
            intervals = np.column_stack([beta - half, beta + half])
            fitted = [special.expit(X @ null.beta) for null in nulls]
            return Logistic(beta, errors, p_values, intervals, False, fitted)
    except np.linalg.LinAlgError:
        pass  # The likelihood has no maximum.
    try:
        full = _maximize(X, y, firth=True)
        nulls = [_maximize(X, y, True, k) for k in columns]
        intervals = np.array([_profile_interval(X, y, full, k, alpha) for k in columns])
    except np.linalg.LinAlgError:
        return None
    ratios = np.array([2 * (full.likelihood - null.likelihood) for null in nulls])
    errors = np.sqrt(np.diag(full.covariance))[:tested]
    fitted = [special.expit(X @ null.beta) for null in nulls]
    return Logistic(full.beta[:tested], errors, stats.chi2.sf(ratios, 1), intervals, True, fitted)


def _maximize(
    X: Array, y: Array, firth: bool, fixed: int | None = None, start: Array | None = None
) -> _Maximum:
    """Newton's method with step halving. The coefficient `fixed` keeps its starting value."""
    beta = np.zeros(X.shape[1]) if start is None else start
    free = np.arange(X.shape[1]) != fixed
    likelihood = _likelihood(X, y, beta, firth)
    for _ in range(_FIRTH_STEPS if firth else _STEPS):
        p = special.expit(X @ beta)
        weights, residuals = p * (1 - p), y - p
        information = (X.T * weights) @ X
        curvature = information
        if firth:  # Add half of each subject's leverage to its count of both outcomes.
            leverage = weights * np.sum(X @ np.linalg.inv(information) * X, axis=1)
            residuals = residuals + leverage * (0.5 - p)
            curvature = (X.T * (weights * (1 + leverage))) @ X
        step = np.zeros_like(beta)
        step[free] = np.linalg.solve(curvature[free][:, free], residuals @ X[:, free])
        if np.abs(X @ step).max() < (1e-6 if firth else 1e-8):
            return _Maximum(beta + step, likelihood, np.linalg.inv(information))
        for _ in range(60):
            if (new := _likelihood(X, y, beta + step, firth)) >= likelihood - 1e-10:
                break
            step /= 2
        beta, likelihood = beta + step, new
    raise np.linalg.LinAlgError("Newton's method did not converge.")


def _likelihood(X: Array, y: Array, beta: Array, firth: bool) -> float:
    eta = X @ beta
    value = float(special.log_expit((2 * y - 1) * eta).sum())
    if firth:
        weights = special.expit(eta) * special.expit(-eta)
        with np.errstate(divide="ignore"):  # A step too far has likelihood 0, and is halved.
            value += np.linalg.slogdet((X.T * weights) @ X)[1] / 2
    return value


def _profile_interval(X: Array, y: Array, full: _Maximum, k: int, alpha: float) -> list[float]:
    """The values of coefficient `k` that the penalized likelihood ratio test does not reject."""
    lowest = full.likelihood - special.ndtri(alpha / 2) ** 2 / 2
    direction = full.covariance[k] / np.sqrt(full.covariance[k, k])  # One standard error along k.

    def excess(distance: float) -> float:
        return _maximize(X, y, True, k, full.beta + distance * direction).likelihood - lowest

    limits = []
    for far in (-1.0, 1.0):
        near = 0.0
        while excess(far) > 0:
            near, far = far, 1.5 * far
        limits.append(full.beta[k] + direction[k] * brentq(excess, near, far, xtol=1e-6))
    return limits
