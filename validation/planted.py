"""Mistakes that an implementer could make, each planted alone in code that is otherwise right."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import null_space

from lvpca_ref._base.arrays import Array
from lvpca_solvers import FantopeProblem, Solution, SparseGroupPenalty, solve

Problem = FantopeProblem

# The diagonal of a feasible H sums to 1, so this shifts the objective and leaves the answer alone.
HARMLESS = "no lam on the diagonal"


def admm(p: Problem, fault: str = "") -> Array:
    """An ADMM as someone else would write it, sharing no code with ours."""
    S, n, lam = p.matrix, p.n, p.lam
    V = p.deflate[-1:] if fault == "only the last component deflated" else p.deflate
    B = null_space(V) if len(V) else np.eye(n)
    member = np.repeat(np.eye(len(p.block_sizes)), p.block_sizes, axis=0)
    P = np.array(p.block_sizes)
    weight = {
        "block weight 1": np.ones((len(P), len(P))),
        "block weight P of the first variate": np.full((len(P), len(P)), P[0]),
        "block weight (P_m + P_l) / 2": np.add.outer(P, P) / 2,
    }.get(fault, np.sqrt(np.outer(P, P)))
    if fault == "no alpha on the diagonal blocks":
        weight = weight * (1 - np.eye(len(P)))
    # The entries that each penalty sees.
    seen = 1 - np.eye(n) if fault == "no penalty on the diagonal" else np.ones((n, n))
    cut = lam * (1 - np.eye(n) if fault == HARMLESS else seen)

    def norms(X: Array) -> Array:
        return np.sqrt(member.T @ (seen * X**2) @ member)

    def entries(X: Array, tau: float) -> Array:
        if fault == "hard thresholding":
            return X * (np.abs(X) > cut / tau)
        return X - np.clip(X, -cut / tau, cut / tau)

    def blocks(X: Array, tau: float) -> Array:
        kept = np.maximum(norms(X) - p.alpha * weight / tau, 0) / np.maximum(norms(X), 1e-300)
        return np.where(seen, X * (member @ kept @ member.T), X)

    def project(X: Array) -> Array:
        values, vectors = np.linalg.eigh(B.T @ X @ B)
        level = ((np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)).max()
        shares = np.maximum(values - level, 0)
        if fault == "projection onto rank one":
            shares = np.eye(len(values))[-1]
        return B @ vectors * (shares / shares.sum()) @ (B @ vectors).T

    scale = max(abs(np.linalg.eigvalsh(B.T @ S @ B)[-1]), 1e-5 * np.linalg.norm(S, 2))
    tau = max(scale, p.alpha, lam) or 1.0
    A = C = np.zeros((n, n))
    # A faulty iteration may never close its gap. A sound one solves every named case within 300.
    limit = {"": 100_000, HARMLESS: 100_000, "20 iterations": 20}.get(fault, 300)
    for k in range(1, limit + 1):
        H, previous = project(A - C + S / tau), A
        if fault == "prox steps in the wrong order":
            A = entries(blocks(H + C, tau), tau)
        else:
            A = blocks(entries(H + C, tau), tau)
        C = C + H - A
        primal, dual = np.linalg.norm(H - A), np.linalg.norm(A - previous)
        if fault == "stopping on the residuals" and max(primal, dual) < 1e-3:
            break
        if k % 10:
            continue
        value = np.sum(S * H - cut * np.abs(H)) - p.alpha * np.sum(weight * norms(H))
        allowed = 1e-6 * (1 if fault == "an absolute tolerance" else max(abs(value), scale))
        if np.linalg.eigvalsh(B.T @ (S - tau * C) @ B)[-1] - value <= allowed:
            break
        primal *= np.linalg.norm(C)
        if k <= 500 and max(primal, dual) > 2 * min(primal, dual):
            factor = 2.0 if primal > dual else 0.5
            tau, C = tau * factor, C / factor
    return H


def _solved(p: Problem, **changes: Any) -> Solution:
    """The right answer to a slightly different problem."""
    stated = {name: getattr(p, name) for name in ("matrix", "alpha", "lam", "deflate")}
    return solve(Problem(block_sizes=p.block_sizes, **stated | changes), "admm", max_iter=2000)


def _deflated_matrix(p: Problem) -> Array:
    away = np.eye(p.n) - p.deflate.T @ p.deflate
    return _solved(
        p, matrix=(away @ p.matrix @ away + (away @ p.matrix @ away).T) / 2, deflate=None
    ).H


def _clipped(p: Problem) -> Array:
    values, vectors = np.linalg.eigh(p.matrix)
    return _solved(p, matrix=vectors * np.maximum(values, 0) @ vectors.T).H


def _rank_one(p: Problem) -> Array:
    v = _solved(p).vector
    return np.outer(v, v)


def _in_place(p: Problem) -> Array:
    S = p.matrix
    S /= np.abs(S).max() or 1.0
    return _solved(p).H


def _boasting(p: Problem) -> Solution:
    solution = _solved(p)
    return replace(solution, upper_bound=solution.objective, gap=0.0)


def _objective_without_diagonal(p: Problem) -> Solution:
    solution = _solved(p)
    return replace(solution, objective=solution.objective + p.lam)


def _nan_without_penalty(p: Problem) -> Array:
    return _solved(p).H * (np.float64(p.alpha + p.lam) / (p.alpha + p.lam))


def _other_variate_weights(p: Problem) -> Array:
    weights = np.sqrt(p.block_sizes)
    wrong = SparseGroupPenalty(p.block_sizes, p.alpha, p.lam, variate_weights=weights)
    return solve(p.with_penalty(wrong), "admm", max_iter=2000).vector


def _in_admm(fault: str) -> Callable[[Problem], Array]:
    return lambda p: admm(p, fault)


SOLVER_FAULTS: dict[str, Callable[[Problem], object]] = {
    **{
        fault: _in_admm(fault)
        for fault in (
            "block weight 1",
            "block weight P of the first variate",
            "block weight (P_m + P_l) / 2",
            "no penalty on the diagonal",
            "no alpha on the diagonal blocks",
            "prox steps in the wrong order",
            "hard thresholding",
            "only the last component deflated",
            "projection onto rank one",
            "20 iterations",
            "stopping on the residuals",
            "an absolute tolerance",
        )
    },
    "lam 10% too large": lambda p: _solved(p, lam=1.1 * p.lam).H,
    "alpha 10% too small": lambda p: _solved(p, alpha=0.9 * p.alpha).H,
    "alpha and lam exchanged": lambda p: _solved(p, alpha=p.lam, lam=p.alpha).H,
    "stopping at a gap of 1e-5": lambda p: solve(p, "admm", 1e-5).H,
    "trace 1.00001": lambda p: 1.00001 * _solved(p).H,
    "deflating the matrix, not H": _deflated_matrix,
    "negative eigenvalues clipped": _clipped,
    "H rounded to rank one": _rank_one,
    "only the upper triangle filled": lambda p: np.triu(_solved(p).H),
    "the input scaled in place": _in_place,
    "0/0 without a penalty": _nan_without_penalty,
    "a Solution that claims a gap of 0": _boasting,
    "a Solution whose objective has no lam on the diagonal": _objective_without_diagonal,
    "vector: penalties ignored": lambda p: _solved(p, alpha=0.0, lam=0.0).vector,
    "vector: lam 10% too large": lambda p: _solved(p, lam=1.1 * p.lam).vector,
    "vector: block weight P_m P_l": _other_variate_weights,
    "vector: mean square 1, not length 1": lambda p: np.sqrt(p.n) * _solved(p).vector,
    "vector: first column of eigh, not last": lambda p: np.linalg.eigh(_solved(p).H)[1][:, 0],
}


def moments(Y: Array, rho: Array, fault: str = "") -> tuple[Array, Array]:
    """The analysis-of-variance estimates of the subject and the replicate covariance."""
    N, J = Y.shape[:2]
    X = Y.reshape(N, J, -1)
    X = X - X.mean(axis=(0, 1) if fault == "replicate means left in" else 0)
    means = X.mean(axis=1)
    within = (X - means[:, None]).reshape(N * J, -1)
    W = within.T @ within / ((N if fault == "N for N - 1" else N - 1) * (J - 1))
    c = {
        "factor c missing": 1.0,
        "c with the diagonal of rho": 1 - rho.mean(),
    }.get(fault, (J - rho.sum() / J) / (J - 1))
    subject = means.T @ means / (N - 1) + W * (J - 1) / J - W / c
    if fault == "covariance of the subject means":
        subject = means.T @ means / (N - 1)
    if fault == "K_z clipped to be semidefinite":
        values, vectors = np.linalg.eigh(subject)
        subject = vectors * np.maximum(values, 0) @ vectors.T
    return subject, W / c * (2 if fault == "factor 1/2 missing" else 1)


MOMENT_FAULTS = (
    "factor c missing",
    "c with the diagonal of rho",
    "N for N - 1",
    "factor 1/2 missing",
    "replicate means left in",
    "covariance of the subject means",
    "K_z clipped to be semidefinite",
)
