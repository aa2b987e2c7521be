"""One least-squares regression for each score."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from ..._base.arrays import Array, Mask


@dataclass(frozen=True)
class Predictors:
    """What all regressions share, for N subjects."""

    outcome: Array  # (N,)
    moderator: Array  # (N, K): one column, one for each category but the first, or none
    moderator_terms: tuple[str, ...]
    nuisance: Array  # (N, C)

    def terms(self) -> list[tuple[str, str]]:
        """Name the effect and the term of each reported column, in the design's order."""
        return [
            ("score", "score"),
            *(("moderator", term) for term in self.moderator_terms),
            *(("interaction", f"score:{term}") for term in self.moderator_terms),
        ]


@dataclass(frozen=True)
class Regression:
    """A fit of ``outcome ~ score * moderator + nuisance``. The reported columns come first."""

    used: Mask  # (N,): the subjects that have this score
    design: Array  # Columns of unit length.
    outcome: Array
    estimates: Array
    errors: Array
    p_values: Array
    df: Array
    residuals: Array
    robust: bool


def unit_columns(design: Array) -> tuple[Array, Array] | None:
    """Scale the columns so that units cannot decide the rank; None if they cannot be told apart."""
    lengths = np.linalg.norm(design, axis=0)
    if len(design) <= design.shape[1] or not lengths.all():
        return None
    scaled = design / lengths
    return (scaled, lengths) if np.linalg.svd(scaled, compute_uv=False)[-1] > 1e-9 else None


def regress(score: Array, predictors: Predictors, robust: bool) -> Regression | None:
    """Fit the subjects whose score is not NaN. Give None if the coefficients are not identified."""
    from statsmodels.regression.linear_model import OLS

    used = np.isfinite(score)
    x, V, y = score[used, None], predictors.moderator[used], predictors.outcome[used]
    columns = unit_columns(np.hstack([x, V, x * V, predictors.nuisance[used], np.ones_like(x)]))
    if columns is None or np.ptp(y) == 0:
        return None
    design, lengths = columns
    df = _robust_df(design) if robust else np.full(design.shape[1], len(y) - design.shape[1])
    if df is None:
        return None
    fit = OLS(y, design, hasconst=True).fit(cov_type="HC2" if robust else "nonrobust")
    p_values = 2 * stdtr(df, -np.abs(fit.tvalues))
    estimates, errors = fit.params / lengths, fit.bse / lengths
    return Regression(used, design, y, estimates, errors, p_values, df, fit.resid, robust)


def _robust_df(design: Array) -> Array | None:
    """Give each coefficient's HC2 error its degrees of freedom, after Bell and McCaffrey.

    Such an error rests on few subjects, so with the usual degrees of freedom the smallest of many
    p-values would be too small. None if a subject is always fitted exactly, and so shows no spread.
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


def spread_follows_moderator(fit: Regression, predictors: Predictors) -> bool:
    """Test the residuals' variance against the moderator, by Koenker's Breusch-Pagan test."""
    from statsmodels.stats.diagnostic import het_breuschpagan

    V = predictors.moderator[fit.used]
    if V.size == 0:
        return False
    against = np.column_stack([np.ones(len(V)), (V - V.mean(axis=0)) / V.std(axis=0)])
    return bool(het_breuschpagan(fit.residuals, against)[1] < 0.05)
