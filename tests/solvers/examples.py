"""Problems that several test files share."""

import numpy as np

from lvpca_solvers import FantopeProblem, SparseGroupPenalty


def thirty_points(tight, depth, scale):
    rng = np.random.default_rng(depth)
    X, spike = rng.normal(size=(30, 40)), np.r_[rng.normal(size=8), np.zeros(22)]
    S = X @ X.T / 40 + (3 * np.outer(spike, spike) if tight else 0)
    V = np.linalg.qr(rng.normal(size=(30, depth)))[0].T
    return FantopeProblem(scale * S, [14, 10, 6], 0.03 * scale, 0.12 * scale, V)


def bumps(gamma, alpha, lam, deflate=None):
    """Large enough for the fast solver to track a subspace, and stiff like real problems."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 45)
    shapes = np.zeros((3, 2, 45))
    shapes[0, 0], shapes[1, 1] = np.maximum(1 - 60 * (t - 0.3) ** 2, 0) ** 2, np.sin(6 * t)
    shapes[2] = np.maximum(t - 0.7, 0) * 3
    Y = rng.normal(size=(60, 3)) * [3, 1, 1] @ shapes.reshape(3, 90) + rng.normal(size=(60, 90))
    Q = np.kron(np.eye(2), np.diff(np.eye(45), 2, axis=0))
    return FantopeProblem(Y.T @ Y / 60 - gamma * Q.T @ Q, [45, 45], alpha, lam, deflate)


class Ridge:
    def __init__(self, strength):
        self.strength = strength

    def value(self, H):
        return self.strength * np.sum(H**2) / 2

    def prox(self, X, step=1.0):
        return X / (1 + step * self.strength)

    def expression(self, H):
        import cvxpy as cp

        return self.strength * cp.sum_squares(H) / 2


def weighted(seed=0, alpha=0.1, lam=0.3, depth=1, signal=3.0):
    """Nine points in three variates, with unequal weights and a sparse leading direction."""
    rng = np.random.default_rng(seed)
    X, spike = rng.normal(size=(9, 20)), np.array([1, -0.8, 0.6, 0, 0.7, -0.5, 0, 0, 0])
    weights = rng.uniform(0.7, 1.4, 3), rng.uniform(0.7, 1.4, 9)
    V = np.linalg.qr(rng.normal(size=(9, depth)) * (np.abs(spike) + 0.01)[:, None])[0].T
    S = X @ X.T / 20 + signal * np.outer(spike, spike)
    penalty = SparseGroupPenalty([4, 2, 3], alpha, lam, *weights)
    return FantopeProblem(S, [4, 2, 3], deflate=V, penalty=penalty)
