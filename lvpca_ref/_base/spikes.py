"""The spiked covariance model: a few large eigenvalues above those of white noise."""

import numpy as np

from .arrays import Array
from .eigen import leading_eigenpairs

# The cost of using directions grows with their square, or faster.
MOST_DIRECTIONS = 40


def noise_edge(n_rows: float, n_columns: float) -> float:
    """The 99th percentile of the largest eigenvalue of X'X, for X of standard normal entries.

    This is the approximation of Johnstone (2001); 2.02 is that percentile of the Tracy-Widom law.
    """
    a, b = np.sqrt(max(n_rows - 0.5, 0.5)), np.sqrt(max(n_columns - 0.5, 0.5))
    return float((a + b) ** 2 + 2.02 * (a + b) * (1 / a + 1 / b) ** (1 / 3))


def missing_data_edge(covariance: Array, noise: float) -> float:
    """The largest eigenvalue that a pairwise-complete covariance of white `noise` has by chance.

    Its entries come from different curves, which adds an error with a symmetric spectrum. So the
    largest eigenvalue is about as far above `noise` as the smallest is below.
    """
    return float(2 * noise + leading_eigenpairs(-covariance, 1)[0][0])


def strong_directions(
    covariance: Array, df: float, has_gaps: bool, most: int = MOST_DIRECTIONS
) -> tuple[Array, Array, float]:
    """The eigenvalues that white noise of variance 1 does not explain, and their vectors as rows.

    Also gives the largest eigenvalue that such noise has by chance, in `df` independent curves.
    """
    edge = noise_edge(df, len(covariance)) / df
    if has_gaps:
        edge = max(edge, missing_data_edge(covariance, 1.0))
    values, vectors = leading_eigenpairs(covariance, most)
    return values[values > edge], vectors[values > edge], edge


def count_spikes(spectrum: Array, df: float) -> int:
    """How many eigenvalues of X'X, largest first, exceed `noise_edge` for the remaining ones.

    The rows of X have `df` degrees of freedom. A fit of rank R leaves (df - R)(n - R).
    """
    remaining, n = np.cumsum(spectrum[::-1])[::-1], len(spectrum)
    for R in range(max(min(n, int(df + 1e-6)), 1)):
        if spectrum[R] <= remaining[R] / ((df - R) * (n - R)) * noise_edge(df - R, n - R):
            break
    return R
