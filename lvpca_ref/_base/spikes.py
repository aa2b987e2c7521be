"""Telling a few strong directions from the white noise around them."""

import numpy as np

from .arrays import Array
from .eigen import leading_eigenpairs


def noise_edge(n_rows: float, n_columns: float) -> float:
    """The eigenvalue of X'X that unit white noise passes about once in 100 (Johnstone, 2001)."""
    a, b = np.sqrt(max(n_rows - 0.5, 0.5)), np.sqrt(max(n_columns - 0.5, 0.5))
    return float((a + b) ** 2 + 2.02 * (a + b) * (1 / a + 1 / b) ** (1 / 3))


def missing_data_edge(covariance: Array, noise: float) -> float:
    """How far above `noise` gaps can push an eigenvalue by chance.

    With gaps the entries come from different curves and disagree. That error is as likely up as
    down, so the lowest eigenvalue shows its size.
    """
    return float(2 * noise + leading_eigenpairs(-covariance, 1)[0][0])


def count_spikes(spectrum: Array, df: float) -> int:
    """How many eigenvalues of X'X, largest first, stand above the white noise in the others.

    X has `df` free rows. Fitting a rank R uses up R rows and R columns, which leaves
    (df - R)(n - R) degrees of freedom.
    """
    remaining, n = np.cumsum(spectrum[::-1])[::-1], len(spectrum)
    for R in range(max(min(n, int(df + 1e-6)), 1)):
        if spectrum[R] <= remaining[R] / ((df - R) * (n - R)) * noise_edge(df - R, n - R):
            break
    return R


def noise_below_spikes(scatter: Array, df: float) -> float:
    """Estimate sigma^2 from X'X, where X is low rank plus white noise and has `df` free rows."""
    spectrum = np.linalg.eigvalsh(scatter)[::-1].clip(0)
    R = count_spikes(spectrum, df)
    return float(spectrum[R:].sum() / ((df - R) * (len(spectrum) - R)))
