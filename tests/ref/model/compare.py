import numpy as np


def signs(ours, theirs):
    return np.sign(np.sum(np.asarray(ours) * theirs, axis=1))


def errors(ours, truth):
    return np.linalg.norm(signs(ours, truth)[:, None] * ours - truth, axis=1)


def components(model):
    return np.vstack([level.components for level in model.levels_.values()])


def second_differences(M, P):
    Q = np.kron(np.eye(M), np.diff(np.eye(P), 2, axis=0))
    return Q.T @ Q


def with_even_nugget(model, level):
    """The covariance of a two-level model, as the default recipe puts it into its problems."""
    share = 1 / model.c_ if level is model.replicate_ else 1 - 1 / model.c_
    return level.covariance - share * np.diag(model.noise_variances_ - model.noise_variance_)
