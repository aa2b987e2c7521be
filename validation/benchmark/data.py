"""The data of the benchmark that `simulate` does not give."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from lvpca_ref import Curves, simulate
from lvpca_ref._base.arrays import Array

DAYS = 5
_STRETCHES = 2


def _subjects(n_subjects: int, n_points: int, missing: float) -> Iterator[Array]:
    """Three bumps a level, with the variances 1, 0.5 and 0.25, and noise of variance 1."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, n_points)
    distances = (t - np.array([[0.15, 0.5, 0.85], [0.3, 0.6, 0.87]])[..., None]) / 0.12
    bumps = np.where(abs(distances) < 1, np.cos(np.pi * distances / 2) ** 2, 0)
    bumps *= np.sqrt([1, 0.5, 0.25] / np.mean(bumps**2, axis=2))[..., None]
    length = n_points * (1 - (1 - missing) ** (1 / _STRETCHES))  # Stretches may overlap.
    for _ in range(n_subjects):
        days = rng.standard_normal(3) @ bumps[0] + rng.standard_normal((DAYS, 3)) @ bumps[1]
        days += rng.standard_normal(days.shape)
        starts = rng.integers(n_points, size=(_STRETCHES, DAYS, 1))
        if missing:
            days[((np.arange(n_points) - starts) % n_points < length).any(axis=0)] = np.nan
        yield days[:, None]


def wearable(n_subjects: int, n_points: int, missing: float = 0.0) -> Array:
    """Five days of one variate, with the share `missing` lost in two stretches a day."""
    row = np.dtype((float, (DAYS, 1, n_points)))
    return np.fromiter(_subjects(n_subjects, n_points, missing), row, n_subjects)


def write_wearable(path: Path, n_subjects: int, n_points: int) -> None:
    """The same as a `.npy` file, which is never in memory whole."""
    shape = (n_subjects, DAYS, 1, n_points)
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for days in _subjects(n_subjects, n_points, 0.0):
            file.write(days.astype("<f8").tobytes())


def trials(most: int, unequal: bool, as_rows: bool) -> Array | Curves:
    """8 subjects and 40 points. Unequal counts run from 65% of `most` trials to all of them."""
    Y = simulate(8, 1, n_points=20, random_state=0).Y[:, :, :2].reshape(8, 1, 1, 40)
    Y = Y + simulate(8 * most, 1, n_points=20, random_state=1).Y[:, :, 1:].reshape(8, most, 1, 40)
    counts = np.linspace(0.65 if unequal else 1, 1, 8) * most
    present = np.arange(most) < np.minimum(counts.round(), most)[:, None]
    present[-2] = True  # A trial's own mean needs two subjects.
    if as_rows:
        return Curves.from_rows(Y[present], pd.DataFrame({"subject": np.nonzero(present)[0]}))
    return np.where(present[..., None, None], Y, np.nan)


def _of_levels(table: pd.DataFrame, levels: str, missing: float) -> Curves:
    """Two components a level on 40 points, of which the share `missing` is lost at random."""
    rng, t = np.random.default_rng(1), (np.arange(40) + 0.5) / 40
    waves = np.sqrt(2) * np.sin(np.pi * np.outer(np.arange(1, 7), t))
    Y = 0.5 * rng.standard_normal((len(table), 40))
    for k, codes in enumerate([*(table[name] for name in levels.split(" + ")), table.index]):
        Y += (rng.standard_normal((len(table), 2)) * [1, 0.5])[codes] @ waves[[k, k + 3]]
    Y[rng.random(Y.shape) < missing] = np.nan
    return Curves.from_rows(Y, table, times=[t])


def crossed(units: int, missing: float) -> Curves:
    """Two crossed levels of so many units. Each of the first meets 10 of the second at random."""
    b = np.random.default_rng(0).integers(units, size=10 * units)
    table = pd.DataFrame({"a": np.arange(units).repeat(10), "b": b})
    return _of_levels(table, "a + b", missing)


def labelled(labels: int) -> Curves:
    """300 subjects with 10 curves each, a covariate with so many labels, and a tenth missing."""
    label = np.random.default_rng(0).integers(labels, size=3000).astype(str)
    table = pd.DataFrame({"subject": np.arange(300).repeat(10), "label": label})
    return _of_levels(table, "subject", 0.1)
