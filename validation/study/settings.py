"""The data of the studies. Each function turns a seed into a data set with its truth."""

import os
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from lvpca_ref import Simulation, simulate
from lvpca_ref._base.arrays import Array
from lvpca_ref._data.simulation import paper_components

from .measures import Split
from .registry import setting

COMPLETE, INCOMPLETE = "the paper's setting", "with gaps"
SPARSE_SIZES = (50, 200, 800)
EEG_FOLDS = 6


@setting(COMPLETE, "paper", "habits", "causes", "search", "stopping", "heavier", "zeros")
@setting(COMPLETE, "recommended", "ideas", "others", "missing")
def paper_setting(seed: int) -> Simulation:
    return simulate(random_state=seed)


@setting("few subjects (N = 25, P = 50)", "others")
def few_subjects(seed: int) -> Simulation:
    return simulate(n_subjects=25, n_points=50, random_state=seed)


@setting("much noise (σ² = 16)", "others")
def much_noise(seed: int) -> Simulation:
    return simulate(noise_variance=16, random_state=seed)


@setting("coarse grid (P = 20)", "others")
def coarse_grid(seed: int) -> Simulation:
    return simulate(n_points=20, random_state=seed)


@setting("many replicates (J = 20, P = 50)", "others")
def many_replicates(seed: int) -> Simulation:
    return simulate(n_replicates=20, n_points=50, random_state=seed)


@setting("contrasts", "others")
def contrasts(seed: int) -> Simulation:
    """Each replicate-level component sums to zero, where the paper's rho sees nothing."""

    def shapes(t: Array) -> Array:
        z, w = paper_components("subject", t), paper_components("replicate", t)
        b4, b7, b9, b12, zero = z[0, 0], z[1, 1], w[0, 1], w[1, 2], np.zeros_like(t)
        return np.array([[b9, -b9, zero], [zero, zero, b12 - b7], [b4, b4, -2 * b4]])

    return simulate(replicate_components=shapes, random_state=seed)


def _waves(t: Array, phase: float) -> Array:
    """Three orthogonal components that are smooth, and nonzero all over every variate."""
    r, m = np.arange(3)[:, None, None], np.arange(3)[:, None]
    waves = 0.5 + np.cos(np.pi * (r + 1) * t + phase * (m + 1))
    return np.linalg.qr(waves.reshape(3, -1).T)[0].T


DENSE: dict = {
    "subject_components": partial(_waves, phase=1.0),
    "replicate_components": partial(_waves, phase=-2.0),
}


@setting("dense components", "others")
def dense(seed: int) -> Simulation:
    return simulate(**DENSE, random_state=seed)


@setting("heavy tails (t with 5 df)", "others")
def heavy_tails(seed: int) -> Simulation:
    """In the scores and in the noise."""
    rng = np.random.default_rng(seed)
    data = simulate(noise_variance=0, score_distribution="t", random_state=rng)
    noise = rng.standard_t(5, data.Y.shape) * np.sqrt(3 / 5)
    return replace(data, Y=data.Y + noise, noise_variance=1.0)


@setting(INCOMPLETE, "missing")
def with_gaps(seed: int) -> Simulation:
    """The paper's data set of the same seed, less 20% of its replicates and 10% of its points."""
    data, rng = paper_setting(seed), np.random.default_rng([seed, 1])
    for shape, share in ((data.Y.shape[:2], 0.2), (data.Y.shape, 0.1)):
        size = int(np.prod(shape))
        data.Y[rng.permutation(size).reshape(shape) < share * size] = np.nan
    return data


def sparsely_sampled(seed: int, n_subjects: int, shapes: dict) -> Simulation:
    """Each variate of each curve is seen at 5 of 40 times, drawn at random."""
    data = simulate(n_subjects, n_points=40, **shapes, random_state=seed)
    ranks = np.random.default_rng([seed, 1]).random(data.Y.shape).argsort(axis=-1)
    data.Y[ranks >= 5] = np.nan
    return data


for kind, given in (("localized", {}), ("dense", DENSE)):
    for N in SPARSE_SIZES:
        setting(f"{kind}, N = {N}", "sparse")(partial(sparsely_sampled, n_subjects=N, shapes=given))


def band_power_file() -> Path | None:
    folder = os.environ.get("LVPCA_DATA")
    path = Path(folder or "", "eegmat", "band_power.csv")
    return path if folder and path.exists() else None


@cache
def _band_power() -> Array:
    from lvpca_ref.io import read_curves

    if (path := band_power_file()) is None:
        raise ValueError("Set LVPCA_DATA to the folder that has eegmat/band_power.csv.")
    columns: dict = {"replicate": "electrode", "variate": "band", "value": "log_power"}
    return read_curves(path, **columns).to_array()


@setting("EEG band power", "eeg")
def eeg(seed: int) -> Split:
    """Six seeds in a row hold out each subject once; the next six deal the subjects anew."""
    Y, (deal, fold) = _band_power(), divmod(seed, EEG_FOLDS)
    held_out = np.random.default_rng(deal).permutation(len(Y)) % EEG_FOLDS == fold
    return Split(Y[~held_out], Y[held_out])


@setting("small", "tiny")
def small(seed: int) -> Simulation:
    return simulate(n_subjects=30, n_points=17, random_state=seed)
