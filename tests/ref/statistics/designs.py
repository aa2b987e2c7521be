"""Small random designs, and the exact expectation of a quadratic estimator on them."""

import warnings
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from lvpca_ref import LVPCAWarning
from lvpca_ref.reference import mixed_model
from lvpca_ref.steps import centre

from ..reference.mixed_designs import random_correlation, root_of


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

    @property
    def model(self):
        N, J, n = self.seen.shape
        subject, replicate = np.divmod(np.arange(N * J), J)
        X = mixed_model.indicators(replicate * self.replicate_means)
        Z = {"subject": mixed_model.indicators(subject), "replicate": np.eye(N * J)}
        design = mixed_model.Design(X, Z, mixed_model.between_curves(self.rho, subject, replicate))
        K = {"subject": self.K_z, "replicate": self.K_w}
        return mixed_model.Model(design, K, np.full(n, self.noise))

    def expectation(self, statistic):
        """E q(L z) for white z is the sum of q over the columns of L, if q is quadratic."""
        root = root_of(mixed_model.covariance(self.model))
        # Rotated, so that no column is constant on the observed values.
        turn = np.linalg.qr(np.random.default_rng(0).normal(size=root.shape))[0]
        return sum(np.array(statistic(self.centre(column))) for column in (root @ turn).T)

    def nuggets(self):
        return mixed_model.nuggets(self.model.design, self.seen.reshape(-1, self.seen.shape[2]))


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
