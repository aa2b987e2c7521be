"""Adjusted p-values from the largest t statistic under permutation."""

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Array, Indices, Mask
from .regressions import ScoreRegression

_BATCH = 1000  # Permutations held in memory at a time.
_TIE = 1e-9  # A statistic this close to the observed one is the same number, rounded differently.


def max_t(
    tests: Sequence[tuple[ScoreRegression, int]], n_permutations: int, random_state: int | None
) -> Array:
    """Adjust a family of tests, each a regression and one of its columns, for the familywise rate.

    Following Freedman and Lane, what is permuted is the residual of the model without the tested
    column, so that true effects of the other columns stay out of the null distribution. Every
    regression gets the same permutations, which keeps the correlation between the scores.

    Residuals of unequal variance are not exchangeable. For robust regressions they are not
    permuted but get random signs, which is the wild bootstrap. For logistic regressions
    the residuals are Pearson's, so that the statistic is that of the score test.
    """
    statistics = [_Statistic(regression, column) for regression, column in tests]
    N, robust = len(tests[0][0].used), tests[0][0].robust
    unchanged = np.ones((1, N), dtype=np.intp) if robust else np.arange(N)[None]
    observed = np.array([statistic(unchanged)[0] for statistic in statistics])
    rng = np.random.default_rng(random_state)
    exceedances = np.zeros(len(tests))
    for done in range(0, n_permutations, _BATCH):
        draws = np.repeat(unchanged, min(_BATCH, n_permutations - done), axis=0)
        draws = rng.choice([-1, 1], draws.shape) if robust else rng.permuted(draws, axis=1)
        largest = np.max([statistic(draws) for statistic in statistics], axis=0)
        exceedances += (largest[:, None] >= observed - _TIE).sum(axis=0)
    return (1 + exceedances) / (1 + n_permutations)  # The observed order counts as one of them.


def restrict(orders: Indices, used: Mask) -> Indices:
    """Turn permutations of all subjects into permutations of some, by skipping the others.

    Following each cycle to the next subject in use keeps the result uniform, and changes as few
    pairings as possible, so that regressions on different subjects stay correlated.
    """
    if used.all():
        return orders
    targets = orders[:, used]
    while (skipped := ~used[targets]).any():
        targets = np.where(skipped, np.take_along_axis(orders, targets, axis=1), targets)
    return (np.cumsum(used) - 1)[targets]


class _Statistic:
    """The absolute t statistic of one coefficient, for many draws at once."""

    def __init__(self, regression: ScoreRegression, column: int) -> None:
        X, y = regression.under_null(column)
        # With the tested column last, the last basis vector is its part orthogonal to the others.
        self.basis = np.linalg.qr(np.column_stack([np.delete(X, column, axis=1), X[:, column]]))[0]
        others = self.basis[:, :-1]
        residual = y - others @ (others.T @ y)
        self.residual = residual / (np.linalg.norm(residual) or 1.0)
        self.used, self.robust = regression.used, regression.robust
        self.df = regression.df[column]

    def __call__(self, draws: Indices) -> Array:
        """Take a row for each draw: an order of the subjects, or if robust their signs."""
        Q, df = self.basis, self.df
        if self.robust:
            outcomes = self.residual * draws[:, self.used]
            coordinates = outcomes @ Q
            weights = Q[:, -1] ** 2 / (1 - (Q**2).sum(axis=1))  # HC2
            variance = (outcomes - coordinates @ Q.T) ** 2 @ weights
        else:
            coordinates = self.residual[restrict(draws, self.used)] @ Q
            variance = (1 - (coordinates**2).sum(axis=1)) / df
        t_squared = coordinates[:, -1] ** 2 / np.maximum(variance, np.finfo(float).eps)
        # Wallace's normal equivalent of t. It orders regressions of equal df exactly as |t| does,
        # and keeps the heavy tails of one with few df from dominating the maximum.
        return np.sqrt(df * np.log1p(t_squared / df)) * (8 * df + 1) / (8 * df + 3)
