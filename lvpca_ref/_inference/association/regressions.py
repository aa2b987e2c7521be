"""One regression for each score: least squares, or logistic."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from ..._base.arrays import Array, Mask
from .logistic import Logistic, fit_logistic


@dataclass(frozen=True)
class Predictors:
    """What all regressions share, for N subjects."""

    outcome: Array  # (N,)
    moderator: Array  # (N, K): one column, one for each category but the first, or none
    moderator_terms: tuple[str, ...]
    nuisance: Array  # (N, C)
    event: str | None = None  # For a yes/no outcome, the value that is coded as 1.

    def terms(self) -> list[tuple[str, str]]:
        """Name the effect and the term of each reported column, in the design's order."""
        return [
            ("score", "score"),
            *(("moderator", term) for term in self.moderator_terms),
            *(("interaction", f"score:{term}") for term in self.moderator_terms),
        ]


@dataclass(frozen=True)
class ScoreRegression:
    """A fit of ``outcome ~ score * moderator + nuisance``. The reported columns come first."""

    used: Mask  # (N,): the subjects that have this score
    design: Array  # Columns of unit length.
    outcome: Array
    estimates: Array
    errors: Array
    p_values: Array
    intervals: Array  # A row of two limits for each column.
    df: Array
    robust: bool = False
    logistic: Logistic | None = None

    def under_null(self, column: int) -> tuple[Array, Array]:
        """A design and an outcome whose errors have equal variances if this coefficient is 0."""
        if self.logistic is None:
            return self.design, self.outcome
        p = self.logistic.null_probabilities[column]
        deviation = np.sqrt(np.maximum(p * (1 - p), 1e-12))
        return self.design * deviation[:, None], (self.outcome - p) / deviation


def unit_columns(design: Array) -> tuple[Array, Array] | None:
    """The columns at unit length, and their lengths. None if collinear, or with too few rows."""
    lengths = np.linalg.norm(design, axis=0)
    if len(design) <= design.shape[1] or not lengths.all():
        return None
    scaled = design / lengths
    return (scaled, lengths) if np.linalg.svd(scaled, compute_uv=False)[-1] > 1e-9 else None


def regress(
    score: Array, predictors: Predictors, robust: bool, alpha: float
) -> ScoreRegression | None:
    """Fit the subjects whose score is not NaN. Give None if the coefficients are not identified."""
    from statsmodels.regression.linear_model import OLS

    used = np.isfinite(score)
    x, V, y = score[used, None], predictors.moderator[used], predictors.outcome[used]
    columns = unit_columns(np.hstack([x, V, x * V, predictors.nuisance[used], np.ones_like(x)]))
    if columns is None or np.ptp(y) == 0:
        return None
    design, lengths = columns
    df: Array | None = np.full(design.shape[1], len(y) - design.shape[1], dtype=float)
    if predictors.event is not None:
        tested = len(predictors.terms())
        if (logit := fit_logistic(design, y, tested, alpha)) is None:
            return None
        scale, df = lengths[:tested], np.full(tested, len(y) - design.shape[1])
        numbers = logit.estimates / scale, logit.errors / scale, logit.p_values
        return ScoreRegression(
            used, design, y, *numbers, logit.intervals / scale[:, None], df, logistic=logit
        )
    df = _robust_df(design) if robust else df
    if df is None:
        return None
    fit = OLS(y, design, hasconst=True).fit(cov_type="HC2" if robust else "nonrobust")
    p_values = 2 * stdtr(df, -np.abs(fit.tvalues))
    estimates, errors = fit.params / lengths, fit.bse / lengths
    intervals = estimates[:, None] + np.outer(stdtrit(df, alpha / 2) * errors, [1, -1])
    return ScoreRegression(used, design, y, estimates, errors, p_values, intervals, df, robust)


def _robust_df(design: Array) -> Array | None:
    """The Bell-McCaffrey degrees of freedom of each coefficient's HC2 standard error.

    That error can depend on few subjects, so with the usual degrees of freedom the smallest of many
    p-values would be too small. None if a subject has leverage 1.
    """
    Q = np.linalg.qr(design)[0]
    leverage = (Q**2).sum(axis=1)
    if leverage.max() > 1 - 1e-9:
        return None
    df = []
    for w in np.linalg.pinv(design) ** 2 / (1 - leverage):
        # The variance is e'MWMe with M = I - QQ'. Satterthwaite: tr(MW)^2 / tr(MWMW).
        square = w**2 @ (1 - 2 * leverage) + np.sum(((Q.T * w) @ Q) ** 2)
        df.append((w @ (1 - leverage)) ** 2 / square)
    return np.array(df)


def is_heteroscedastic(fit: ScoreRegression, predictors: Predictors) -> bool:
    """Test the residuals' variance against the moderator, by Koenker's Breusch-Pagan test."""
    from statsmodels.stats.diagnostic import het_breuschpagan

    V = predictors.moderator[fit.used]
    if V.size == 0:
        return False
    against = np.column_stack([np.ones(len(V)), (V - V.mean(axis=0)) / V.std(axis=0)])
    residuals = fit.outcome - fit.design @ np.linalg.lstsq(fit.design, fit.outcome)[0]
    return bool(het_breuschpagan(residuals, against)[1] < 0.05)
