"""Small inputs for single steps."""

import warnings

import numpy as np

from lvpca_ref import LVPCAWarning, steps


def centred(values, variates=1, **options):
    """Centre (N, J, n) values."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LVPCAWarning)
        return steps.centre(values.reshape(*values.shape[:2], variates, -1), **options)


def with_gaps(values, share, seed=0):
    return np.where(np.random.default_rng(seed).random(values.shape) < share, np.nan, values)


def white(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def two_levels(N, J, n, noise=1.0, seed=0):
    """Two smooth components at each level, and replicates of unequal size."""
    rng = np.random.default_rng(seed)
    waves = np.cos(np.pi * np.arange(4)[:, None] * (np.arange(n) + 0.5) / n)
    subject = rng.normal(size=(N, 1, 2)) * [2, 1] @ (waves[:2] + 0.3 * waves[2:])
    replicate = rng.normal(size=(N, J, 2)) * [3, 2] @ waves[2:] * np.linspace(0.7, 1.4, J)[:, None]
    return subject + replicate + noise * rng.normal(size=(N, J, n))


def orthonormal(count, n, seed=0):
    return np.linalg.qr(white(n, n, seed=seed))[0][:count]


def positive(n, seed=0):
    root = white(n, n + 2, seed=seed)
    return root @ root.T / (n + 2)


def level(K, sizes=None, periodic=False, **fields):
    """A level with this covariance, on even grids."""
    K = np.diag(K).astype(float) if np.ndim(K) == 1 else K
    times = [np.arange(float(size)) for size in sizes or [len(K)]]
    defaults = {"name": "one", "folds": [], "nugget": 0.0, "interference": None, "n_curves": 100.0}
    defaults |= {"floor": 1e-12, "geometry": steps.Geometry(times, periodic=periodic)}
    fields = defaults | fields
    return steps.LevelData(covariance=K, **fields | {"nugget": fields["nugget"] * np.ones(len(K))})


def task(data, **fields):
    defaults = {"deflate": np.zeros((0, data.geometry.n)), "earlier": (), "progress": lambda _: 0}
    defaults |= {"gamma": None, "alpha": None, "lam": None, "select": "cv", "rfve": 0.7}
    return steps.Task(data, **defaults | fields)


def bump(n, start, stop):
    """A unit vector that is nonzero exactly on the points from `start` up to `stop`."""
    values = np.zeros(n)
    values[start:stop] = np.sin(np.pi * np.arange(1, stop - start + 1) / (stop - start + 1))
    return values / np.linalg.norm(values)
