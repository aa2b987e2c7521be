"""Mistakes that an implementer could make, each planted alone in code that is otherwise right."""

import os
import signal
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from lvpca_ref._base.arrays import Array
from lvpca_solvers import FantopeProblem, Solution, SparseGroupPenalty, solve

Problem = FantopeProblem

# The diagonal of a feasible H sums to 1, so this shifts the objective and leaves the answer alone.
HARMLESS = "no lam on the diagonal"


def admm(p: Problem, fault: str = "", sparse: bool = False) -> Array:
    """An ADMM as someone else would write it, sharing no code with ours.

    It returns the feasible iterate, or the `sparse` one, which is only nearly feasible.
    """
    S, n, lam, d = p.matrix, p.n, p.lam, p.rank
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
    # The entries that each penalty applies to.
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
        if d == 1 or fault == "eigenvalues not capped at 1":
            level = ((np.cumsum(values[::-1]) - d) / np.arange(1, len(values) + 1)).max()
            shares = np.maximum(values - level, 0)
        else:
            values = values - values[-d]
            level = brentq(lambda t: (values - t).clip(0, 1).sum() - d, -2, 1, xtol=1e-15)
            shares = (values - level).clip(0, 1)
        if fault == "projection onto rank one":
            shares = np.eye(len(values))[-1]
        return B @ vectors * (d * shares / shares.sum()) @ (B @ vectors).T

    scale = max(np.abs(np.linalg.eigvalsh(B.T @ S @ B)[-d:]).sum(), 1e-5 * np.linalg.norm(S, 2))
    tau = max(scale, p.alpha, lam) or 1.0
    A = C = np.zeros((n, n))
    # A faulty iteration may never close its gap. A correct one solves every named case within 300.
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
        if np.linalg.eigvalsh(B.T @ (S - tau * C) @ B)[-d:].sum() - value <= allowed and (
            not sparse or primal < 1e-5
        ):
            break
        primal *= np.linalg.norm(C)
        if k <= 500 and max(primal, dual) > 2 * min(primal, dual):
            factor = 2.0 if primal > dual else 0.5
            tau, C = tau * factor, C / factor
    return A if sparse else H


def _solved(p: Problem, **changes: Any) -> Solution:
    """The right answer to a slightly different problem."""
    stated = {name: getattr(p, name) for name in ("matrix", "alpha", "lam", "deflate", "rank")}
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


def _false_gap_of_zero(p: Problem) -> Solution:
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


def _without_exact_zeros(p: Problem) -> Array:
    v = _solved(p).vector
    v = np.where(v == 0, 1e-4, v)
    v -= p.deflate.T @ (p.deflate @ v)
    return v / np.linalg.norm(v)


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
    "a Solution that claims a gap of 0": _false_gap_of_zero,
    "a Solution whose objective has no lam on the diagonal": _objective_without_diagonal,
    "vector: penalties ignored": lambda p: _solved(p, alpha=0.0, lam=0.0).vector,
    "vector: lam 10% too large": lambda p: _solved(p, lam=1.1 * p.lam).vector,
    "vector: block weight P_m P_l": _other_variate_weights,
    "vector: mean square 1, not length 1": lambda p: np.sqrt(p.n) * _solved(p).vector,
    "vector: 1e-4 in place of every zero": _without_exact_zeros,
    "vector: first column of eigh, not last": lambda p: np.linalg.eigh(_solved(p).H)[1][:, 0],
}


def _one_at_a_time(p: Problem) -> Array:
    V = p.deflate
    for _ in range(p.rank):
        V = np.vstack([V, _solved(p, deflate=V, rank=1).vector])
    return V[-p.rank :].T @ V[-p.rank :]


def _oblique(p: Problem) -> Array:
    W = _solved(p).vectors
    W = W + 1e-3 * W[0]
    return W / np.linalg.norm(W, axis=1, keepdims=True)


def _hang_on_zero_matrix(p: Problem) -> Array:
    if not p.matrix.any():
        time.sleep(3600)
    return _solved(p).H


def _crash_when_deflated(p: Problem) -> Array:
    if len(p.deflate) > 3:
        os.kill(os.getpid(), signal.SIGSEGV)
    return _solved(p).H


L1_ONLY: dict[str, Any] = {"features": ["lam"], "sizes": (8, 24)}
RANK: dict[str, Any] = {"features": ["lam", "rank"], "sizes": (3, 12)}
LOOSE: dict[str, Any] = {"feasibility_tol": 1e-3}

# Faults that need options of `check_solver`, each with the property that it must violate.
FAULTS_WITH_OPTIONS: dict[str, tuple[Callable[[Problem], object], dict[str, Any], str]] = {
    "L1 only: lam 2% too large": (lambda p: _solved(p, lam=1.02 * p.lam).H, L1_ONLY, "gap"),
    "L1 only: hard thresholding": (_in_admm("hard thresholding"), L1_ONLY, "gap"),
    "blocks only: block weight 1": (
        _in_admm("block weight 1"),
        {"features": ["alpha"], "sizes": (8, 24)},
        "gap",
    ),
    "rank: ignored": (lambda p: _solved(p, rank=1).H, RANK, "trace"),
    "rank: eigenvalues not capped at 1": (
        _in_admm("eigenvalues not capped at 1"),
        RANK,
        "at_most_identity",
    ),
    "rank: one component at a time": (_one_at_a_time, RANK, "gap"),
    "rank: lam divided by d": (lambda p: _solved(p, lam=p.lam / p.rank).H, RANK, "gap"),
    "rank: vectors not orthogonal": (_oblique, RANK, "length"),
    "loose feasibility: lam 2% too large": (
        lambda p: 1.0001 * _solved(p, lam=1.02 * p.lam).H,
        LOOSE,
        "gap",
    ),
    "loose gap: trace 1.00001": (
        lambda p: 1.00001 * _solved(p).H,
        {"tol": 1e-3, "feasibility_tol": 1e-6},
        "trace",
    ),
    "zeros: the dense iterate": (admm, {"zeros": True}, "zeros"),
    "zeros: 1e-14 in their place": (lambda p: _solved(p).vector + 1e-14, {"zeros": True}, "zeros"),
    "a hang": (_hang_on_zero_matrix, {"timeout": 2}, "timeout"),
    "a segmentation fault": (_crash_when_deflated, {"timeout": 60}, "crash"),
}
