"""How many of a level's components other subjects would reproduce.

The r-th eigenvector of the covariance, less its nugget, reproduces if

1. its variance is more than the noise and the lower levels give by chance, at 1%; and
2. its error is small. The error is the expected share of its squared mass that belongs to
   eigenvectors more than two places further down, so that close neighbours may swap.
   To first order it is the sum of Var(K_rj) / (l_r - l_j)^2 over those j (Anderson, 1963).

Coloured noise lies in the lowest level, as many directions that each explain little. So there the
error into other directions above the noise must also be small beside what the eigenvector
explains. Nothing is resampled, and the count does not depend on the penalties.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ..._base.spikes import noise_edge
from ..explained import variance_left
from ..task import LevelData
from .constants import LARGEST_ERROR, LARGEST_MISMATCH, LARGEST_RATIO, NEIGHBOURS, NUGGET_ERROR

_UNSTABLE = "is not expected to reproduce in other subjects"
_ONE_UNIT = "rests on a single subject or unit"


@dataclass(frozen=True)
class Count:
    """The number of components that reproduce, and why the next one does not.

    `least_total` is a lower limit for the level's variance, which can exceed its trace.
    Coloured noise, which correlated replicates do not share, makes the trace above them too small.
    """

    number: int
    reason: str
    least_total: float = field(compare=False)

    @property
    def next_rests_on_one_unit(self) -> bool:
        return self.reason == _ONE_UNIT


def count_reproducible(data: LevelData, most: int) -> Count:
    """Count the leading eigenvectors that reproduce, up to `most`.

    Any number of tied eigenvalues count together if their span reproduces, that is, if the last
    of them passes when no swap with a neighbour is allowed.
    """
    spectrum = _Spectrum(data)
    number, size = 0, len(spectrum.signal)
    for r in range(min(most, size)):
        if not spectrum.why_not(r, NEIGHBOURS if r == number else 0):
            number = r + 1
    reason = spectrum.why_not(number, NEIGHBOURS) if number < size else ""
    rest = variance_left(data, spectrum.vectors[:, :number].T) if number else 0.0
    return Count(number, reason, float(spectrum.signal[:number].sum() + rest))


class _Spectrum:
    """The eigenvalues of a level, and the variance of its units' means along each eigenvector."""

    def __init__(self, data: LevelData) -> None:
        values, vectors = np.linalg.eigh(data.covariance - np.diag(data.nugget))
        self.data, self.signal, self.vectors = data, values[::-1], vectors[:, ::-1].copy()
        V, lower = self.vectors, data.interference
        other = data.nugget @ V**2 + (0 if lower is None else np.sum(V * (lower @ V), axis=0))
        self.other = np.maximum(other, data.floor / len(V))
        self.total = np.maximum(self.signal + self.other, 0)

    def why_not(self, r: int, neighbours: int) -> str:
        """Why eigenvector `r` does not reproduce; empty if it does."""
        data, signal = self.data, self.signal[r]
        chance = "has no more variance than " + (
            "noise gives" if data.interference is None else "noise and the lower levels give"
        )
        if signal <= data.floor or not self._above_chance(r, signal, data.n_curves):
            return f"{chance} by chance"
        if not self._error_is_small(r, signal, data.n_curves, neighbours):
            return _UNSTABLE
        df, largest = self._effective_df(r)  # It costs more, and can only weaken the evidence.
        if one_unit := largest > self.total[r] / 2:
            signal -= largest
        if not self._above_chance(r, signal, df):
            return _ONE_UNIT if one_unit else f"{chance} by chance"
        if not self._error_is_small(r, signal, df, neighbours):
            return _ONE_UNIT if one_unit else _UNSTABLE
        return ""

    def _above_chance(self, r: int, signal: float, df: float) -> bool:
        """Johnstone's test, as if all other variance were white at its size along this vector."""
        sample = self.data.sample
        if sample is not None and (lower := sample.weights[sample.weights < 0]).size:
            df = 1 / (1 / df + lower @ lower / lower.sum() ** 2)  # What is taken out errs too.
        signal -= NUGGET_ERROR * abs(self.data.nugget @ self.vectors[:, r] ** 2)
        dimensions = self.other.sum() / self.other[r]
        return bool(1 + signal / self.other[r] > noise_edge(df, dimensions) / df)

    def _error_is_small(self, r: int, signal: float, df: float, neighbours: int) -> bool:
        # Beyond the sample's rank the eigenvalues are 0 for want of curves, which proves nothing.
        left = self.data.n_curves - r - 1
        if left < 1:
            return False
        first = r + 1 + int(min(neighbours, (left - 1) // 2))
        df *= 1 - first / self.data.n_curves
        gaps, total = signal - self.signal[first:], self.total[first:]
        if gaps.min(initial=np.inf) <= 0:
            return False
        errors = (signal + self.other[r]) * total / (df * gaps**2)
        if errors.sum() > LARGEST_ERROR:
            return False
        if self.data.interference is not None:
            return True
        above_noise = self.total > (np.sqrt(self.other) + np.sqrt(self.other.sum() / df)) ** 2
        above_noise[: r + 1] = True
        explained = signal / self.signal[above_noise].sum()
        return bool(errors[above_noise[first:]].sum() <= LARGEST_RATIO * explained)

    def _effective_df(self, r: int) -> tuple[float, float]:
        """The degrees of freedom behind K v, and the most that one unit adds to v'Kv.

        Gaps and heavy tails make K v vary more between units than `n_curves` Gaussian curves would.
        """
        data, v, later = self.data, self.vectors[:, r], self.vectors[:, r + 1 :]
        parts, largest = None, 0.0
        if (sample := data.sample) is not None:
            at = sample.units, np.arange(len(sample.units))
            parts = sparse.csr_array((sample.weights * (sample.rows @ v), at)) @ sample.rows
            largest = float(np.max(parts @ v))
        whole = data.covariance @ v
        # With many gaps the rows no longer add up to the covariance, but the subsamples do.
        mismatch = LARGEST_MISMATCH * self.signal[r]
        inexact = parts is None or np.linalg.norm(parts.sum(axis=0) - whole) > mismatch
        if inexact and len(data.subsamples):
            parts = np.array([K @ v for K in data.subsamples]) / len(data.subsamples)
        gaussian = self.total[r] * self.total[r + 1 :].sum()
        if parts is None or len(parts) < 2 or gaussian <= data.floor * self.total[r]:
            return data.n_curves, largest
        observed = len(parts) * np.var(parts @ later, axis=0, ddof=1).sum()
        return float(gaussian / max(observed, gaussian / data.n_curves)), largest
