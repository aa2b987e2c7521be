"""The data of the studies. Each function turns a seed into a data set with its truth."""

from dataclasses import replace
from functools import partial

import numpy as np

from lvpca_ref import Simulation, simulate
from lvpca_ref._base.arrays import Array
from lvpca_ref._data.shapes import paper_components
from lvpca_ref.study.truths import TRUTHS

from .registry import setting

COMPLETE, INCOMPLETE = "the paper's setting", "with gaps"
SPARSE_SIZES = (50, 200, 800)
UNEVEN_NOISE = ("AR(0.7) noise", "noise rising over time", "noise unequal between variates")
CONTAMINATED = ("one blink", "one subject on another scale")


@setting(COMPLETE, "paper", "authors", "recommended", "others", "missing")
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
    """Each replicate-level component sums to zero, so the paper's estimate of rho misses it."""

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


def sparsely_sampled(seed: int, n_subjects: int) -> Simulation:
    """Each variate of each curve is seen at 5 of 40 times, drawn at random."""
    data = simulate(n_subjects, n_points=40, random_state=seed)
    ranks = np.random.default_rng([seed, 1]).random(data.Y.shape).argsort(axis=-1)
    data.Y[ranks >= 5] = np.nan
    return data


for N in SPARSE_SIZES:
    setting(f"N = {N}", "sparse")(partial(sparsely_sampled, n_subjects=N))

# Those on which three components a level are compared with smoothing alone.
for label, truth in TRUTHS.items():
    if label not in ("pure noise", *CONTAMINATED):
        setting(label, "truths")(truth)
for label in ("local", "Matérn", *UNEVEN_NOISE, "pure noise", *CONTAMINATED):
    setting(label, "defaults")(TRUTHS[label])
for label in ("Brownian", "shared shapes"):
    setting(label, "stability")(TRUTHS[label])


@setting("small", "tiny")
def small(seed: int) -> Simulation:
    return simulate(n_subjects=30, n_points=17, random_state=seed)
