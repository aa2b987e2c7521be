"""Small random designs, and the exact expectation of a quadratic estimator on them."""

import warnings
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from lvpca_ref import LVPCAWarning
from lvpca_ref.steps import centre


@dataclass
class Design:
    K_z: np.ndarray
    K_w: np.ndarray
    rho: np.ndarray
    noise: float
    seen: np.ndarray
    replicate_means: bool

    def centre(self, values):
        """Add fixed effects, cut the gaps, and estimate the effects again."""
        N, J, n = self.seen.shape
        effects = 3.0 + np.arange(n) + self.replicate_means * np.sin(np.arange(J * n)).reshape(J, n)
        Y = np.where(self.seen, values.reshape(N, J, n) + effects, np.nan)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LVPCAWarning)
            return centre(Y[:, :, None], self.replicate_means)

    def expectation(self, statistic):
        """E q(L z) for white z is the sum of q over the columns of L, if q is quadratic."""
        N, J, n = self.seen.shape
        subject = np.kron(np.ones((J, J)), self.K_z) + np.kron(self.rho, self.K_w)
        spectrum, vectors = np.linalg.eigh(np.kron(np.eye(N), subject + self.noise * np.eye(J * n)))
        # Rotated, so that no column is constant on the observed values.
        turn = np.linalg.qr(np.random.default_rng(0).normal(size=vectors.shape))[0]
        root = (vectors * np.sqrt(spectrum.clip(0))) @ turn
        return sum(np.array(statistic(self.centre(column))) for column in root.T)

    def nuggets_at(self, point):
        """The multiples of the noise in K_z and K_w at a point, from the dense sums of squares."""
        (N, J, _), has = self.seen.shape, self.seen[:, :, point].reshape(-1, 1)
        X = np.tile(np.eye(J) if self.replicate_means else np.ones((J, 1)), (N, 1))
        Z = np.kron(np.eye(N), np.ones((J, 1)))
        R = [np.diagflat(has) - has * A @ np.linalg.pinv(has * A, 1e-10) for A in (X, np.c_[X, Z])]
        G = [Z @ Z.T, np.kron(np.eye(N), self.rho)]
        return np.linalg.solve([[np.vdot(r, g) for g in G] for r in R], [np.trace(r) for r in R])

    def c_at(self, point):
        return 1 / self.nuggets_at(point)[1]


def random_correlation(rng, J):
    factors = rng.normal(size=(J, J + 1)) + 0.5
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    return factors @ factors.T


def make_design(seed, N=5, J=3, n=3, absent=0.0, gaps=0.0, replicate_means=True, noise=0.7):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(2, n, rng.integers(1, n + 1)))
    seen = (rng.random((N, J, 1)) >= absent) & (rng.random((N, J, n)) >= gaps)
    seen[rng.permutation(N)[:2]] = True  # Two full subjects make everything estimable.
    return Design(A @ A.T, B @ B.T, random_correlation(rng, J), noise, seen, replicate_means)


def designs(absent=(0.0, 0.3, 0.6), gaps=(0.0,), J=(2, 3, 4), replicate_means=(True, False)):
    return st.builds(
        make_design,
        seed=st.integers(0, 10**6),
        N=st.integers(3, 6),
        J=st.sampled_from(J),
        n=st.integers(2, 3),
        absent=st.sampled_from(absent),
        gaps=st.sampled_from(gaps),
        replicate_means=st.sampled_from(replicate_means),
        noise=st.sampled_from([0.0, 0.7]),
    )


def remove_at_random(Y, replicates, points, seed):
    rng = np.random.default_rng(seed)
    gone = (rng.random((*Y.shape[:2], 1, 1)) < replicates) | (rng.random(Y.shape) < points)
    return np.where(gone, np.nan, Y)


def keep_a_handful(Y, count, seed):
    order = np.random.default_rng(seed).random(Y.shape).argsort(axis=-1)
    return np.where(order < count, Y, np.nan)


def true_covariances(data):
    z, w = data.subject_components, data.replicate_components
    return (z.T * data.subject_eigenvalues) @ z, (w.T * data.replicate_eigenvalues) @ w


def distances(found, truth):
    """The root mean square error of each component, after matching its sign."""
    signs = np.sign(np.sum(found * truth, axis=1, keepdims=True))
    return np.sqrt(np.mean((signs * found - truth) ** 2, axis=1))
