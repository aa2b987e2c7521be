"""Shortcuts that save a solver work and are not always safe, each around an exact solver."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import null_space, orth
from scipy.sparse.csgraph import connected_components

from lvpca_ref._base.arrays import Array, Indices, Mask
from lvpca_solvers import FantopeProblem, SparseGroupPenalty, solve

Problem = FantopeProblem
Solver = Callable[[Problem], Array]


def exact(p: Problem, kept: Mask | None = None, **changes: Any) -> Array:
    """The optimum on some of the points. If no H fits on those, it is that on all points."""
    kept = np.ones(p.n, dtype=bool) if kept is None else kept
    S, rank = changes.get("matrix", p.matrix), changes.get("rank", p.rank)
    V = changes.get("deflate", p.deflate)[:, kept]
    V = orth(V.T, 1e-10).T if np.abs(V).sum() > 1e-10 else V[:0]
    if kept.sum() - len(V) < rank:
        return exact(p, **changes)
    sizes = np.bincount(_variates(p)[kept], minlength=len(p.block_sizes))
    weights = np.sqrt(np.array(p.block_sizes)[sizes > 0] / sizes[sizes > 0])
    alpha, lam = (changes.get("factor", 1) * x for x in (p.alpha, p.lam))
    penalty = SparseGroupPenalty(sizes[sizes > 0].tolist(), alpha, lam, weights)
    part = np.ix_(kept, kept)
    smaller = Problem(S[part], penalty.block_sizes, deflate=V, penalty=penalty, rank=rank)
    H = np.zeros((p.n, p.n))
    H[part] = solve(smaller, tol=1e-7, max_iter=2000).H
    return H


def _variates(p: Problem) -> Indices:
    return np.repeat(np.arange(len(p.block_sizes)), p.block_sizes)


def _largest(values: Array, count: int) -> Mask:
    return np.isin(np.arange(len(values)), np.argsort(-values)[:count])


def _off_diagonal(p: Problem) -> Array:
    return p.matrix - np.diag(p.matrix.diagonal())


def _pca(p: Problem) -> Array:
    """The diagonal of the unpenalized optimum."""
    return exact(p, factor=0).diagonal()


def _screened(rule: Callable[[Problem], Mask]) -> Solver:
    """Solve on the points that pass a rule, and on the `rank` largest variances."""
    return lambda p: exact(p, rule(p) | _largest(p.matrix.diagonal(), p.rank))


def _covaries(p: Problem, factor: float = 1.0) -> Mask:
    return np.abs(_off_diagonal(p)).max(axis=1) > factor * p.lam


def _components(p: Problem, factor: float = 1.0) -> list[Mask]:
    count, labels = connected_components(np.abs(p.matrix) > factor * p.lam)
    return [labels == k for k in range(count)]


def _one_component(measure: Callable[[Array], float]) -> Solver:
    def solver(p: Problem) -> Array:
        return exact(p, max(_components(p), key=lambda c: measure(p.matrix[np.ix_(c, c)])))

    return solver


def _best(p: Problem, parts: list[Mask]) -> Array:
    """The best of the optima on those parts that are sure to have room for one."""
    roomy = [part for part in parts if part.sum() >= p.rank + len(p.deflate)]
    return max((exact(p, part) for part in roomy), key=p.objective) if roomy else exact(p)


def _one_direction_from_each_component(p: Problem) -> Array:
    if len(parts := _components(p)) < p.rank:
        return exact(p)
    return np.sum(sorted((exact(p, c, rank=1) for c in parts), key=p.objective)[-p.rank :], axis=0)


def _blocks_split_by_threshold(p: Problem) -> Array:
    return exact(
        p, matrix=np.where(np.abs(_off_diagonal(p)) > p.lam, p.matrix, np.diag(p.matrix.diagonal()))
    )


def _active_set(p: Problem, start: Mask) -> Array:
    """Add the points that violate the optimality conditions of the vector problem."""
    while True:
        H = exact(p, start)
        excess = np.abs(p.matrix @ H) - p.lam * np.abs(H).sum(axis=0)
        if not (new := ~start & (excess.max(axis=1) > 1e-9)).any():
            return H
        start = start | new


def _with_a_cap_on_the_support(p: Problem) -> Array:
    return exact(p, _largest(exact(p).diagonal(), 10))


def _admm(p: Problem, pairs: int = 10**6, by_size: bool = False, prune: int = 0) -> Array:
    """An ADMM on at most `pairs` eigenpairs, which may fix its zeros after `prune` iterations."""
    B = null_space(p.deflate) if len(p.deflate) else np.eye(p.n)
    A, C, tau = np.zeros((p.n, p.n)), np.zeros((p.n, p.n)), p.unit
    for k in range(1, 3000):
        values, vectors = np.linalg.eigh(B.T @ (A - C + p.matrix / tau) @ B)
        chosen = _largest(np.abs(values) if by_size else values, pairs)
        values, vectors = values[chosen], B @ vectors[:, chosen]
        shifts = np.sort(np.append(values, values - 1))[::-1]
        sums = np.clip(values - shifts[:, None], 0, 1).sum(axis=1)
        H = vectors * np.clip(values - np.interp(p.rank, sums, shifts), 0, 1) @ vectors.T
        A, previous = p.penalty.prox(H + C, 1 / tau), A
        C = C + H - A
        if k == prune:
            return exact(p, A.diagonal() > 0)
        if max(np.abs(H - A).max(), np.abs(A - previous).max()) < 1e-8:
            break
    return H


def _truncated(p: Problem, pairs: int) -> Array:
    """Where the optimum has a low rank, give the truncation the benefit of the doubt."""
    H = exact(p)
    return H if (np.linalg.eigvalsh(H) > 1e-6).sum() <= pairs else _admm(p, pairs)


def _low_rank_matrix(p: Problem) -> Array:
    values, vectors = np.linalg.eigh(p.matrix)
    values[: -(p.rank + len(p.deflate) + 8)] = values.min()
    return exact(p, matrix=vectors * values @ vectors.T)


def _local_optimum(p: Problem, start: Array) -> Array:
    """Keep the points that a thresholded power iteration keeps, and those that then belong."""
    S, v = p.matrix - np.linalg.eigvalsh(p.matrix)[0] * np.eye(p.n), start
    for _ in range(200):
        step = np.sign(S @ v) * np.maximum(np.abs(S @ v) - p.lam * np.abs(v).sum(), 0)
        v = step / np.linalg.norm(step) if step.any() else v
    return _active_set(p, v != 0)


def _along_a_path(p: Problem) -> Array:
    """From light penalties to the given ones. A point that has left is never tried again."""
    kept = np.ones(p.n, dtype=bool)
    for factor in (0.5, 0.75):
        kept = exact(p, kept, factor=factor).diagonal() > 1e-12
    return exact(p, kept)


def _remembering() -> Solver:
    """For the same matrix as last time, it tries only the points of its last answer."""
    last: dict[bytes, Mask] = {}

    def solver(p: Problem) -> Array:
        H = exact(p, last.get(p.matrix.tobytes()))
        last.clear()
        last[p.matrix.tobytes()] = H.diagonal() > 1e-12
        return H

    return solver


def _forward(p: Problem) -> Array:
    """From the best pair, add the point that covaries most with the answer, while that helps."""
    S, pairs = p.matrix, list(combinations(range(p.n), 2)) or [(0, 0)]
    pair = max(pairs, key=lambda ij: np.linalg.eigvalsh(S[np.ix_(ij, ij)])[-1])
    H = exact(p, kept := np.isin(np.arange(p.n), pair))
    while not kept.all():
        kept = kept | _largest(np.where(kept, -1, np.abs(S @ H).sum(axis=1)), 1)
        if p.objective(larger := exact(p, kept)) <= p.objective(H) + 1e-9:
            break
        H = larger
    return H


def _backward(p: Problem) -> Array:
    """Drop the point with the smallest unpenalized loading, and keep the best set on the way."""
    sets = [np.ones(p.n, dtype=bool)]
    while sets[-1].sum() > p.rank + len(p.deflate):
        weights = np.where(sets[-1], exact(p, sets[-1], factor=0).diagonal(), -1)
        sets.append(_largest(weights, sets[-1].sum() - 1))
    return exact(p, max(sets, key=lambda kept: p.objective(exact(p, kept, factor=0))))


def _strongest_variates(p: Problem) -> Mask:
    traces = np.bincount(_variates(p), p.matrix.diagonal()) / p.block_sizes
    return (traces > traces.min())[_variates(p)] | (len(traces) == 1)


def _variates_above_alpha(p: Problem) -> Mask:
    member = np.eye(len(p.block_sizes))[_variates(p)]
    norms = np.sqrt(member.T @ _off_diagonal(p) ** 2 @ member)
    return (norms > p.alpha * np.sqrt(np.outer(p.block_sizes, p.block_sizes))).any(axis=1)[
        _variates(p)
    ]


LAM, RANK, DEFLATE = ["lam"], ["lam", "rank"], ["lam", "deflate"]

# Each shortcut, with the fewest features under which it is wrong.
SHORTCUTS: dict[str, tuple[Solver, list[str]]] = {
    "screening: a rule for rank 1, at any rank": (_screened(_covaries), RANK),
    "screening: a rule for the first component, after deflation": (_screened(_covaries), DEFLATE),
    "screening: covariances above 1.1 lam": (_screened(partial(_covaries, factor=1.1)), LAM),
    "screening: positive covariances only": (
        _screened(lambda p: _off_diagonal(p).max(axis=1) > p.lam),
        LAM,
    ),
    "screening: no point without a covariance": (lambda p: exact(p, _covaries(p)), LAM),
    "screening: variances above lam": (_screened(lambda p: p.matrix.diagonal() > p.lam), LAM),
    "screening: all but the smallest variance": (
        _screened(lambda p: _largest(p.matrix.diagonal(), p.n - 1)),
        LAM,
    ),
    "screening: unpenalized loadings above 1e-3": (_screened(lambda p: _pca(p) > 1e-6), LAM),
    "screening: all but the weakest variate": (_screened(_strongest_variates), ["alpha"]),
    "screening: variates with covariances above alpha": (
        _screened(_variates_above_alpha),
        ["alpha"],
    ),
    "blocks: only that with the largest variance": (
        _one_component(lambda S: S.diagonal().max()),
        LAM,
    ),
    "blocks: only that with the largest eigenvalue": (
        _one_component(lambda S: np.linalg.eigvalsh(S)[-1]),
        LAM,
    ),
    "blocks: only the largest": (_one_component(len), LAM),
    "blocks: the whole trace in the best one": (lambda p: _best(p, _components(p)), RANK),
    "blocks: one direction from each": (_one_direction_from_each_component, RANK),
    "blocks: split although deflation joins them": (lambda p: _best(p, _components(p)), DEFLATE),
    "blocks: split at 1.1 lam": (lambda p: _best(p, _components(p, 1.1)), LAM),
    "blocks: covariances below lam set to 0": (_blocks_split_by_threshold, LAM),
    "blocks: the best single variate": (
        lambda p: _best(p, [_variates(p) == m for m in range(len(p.block_sizes))]),
        ["alpha"],
    ),
    "active set: from the largest variance": (
        lambda p: _active_set(p, _largest(p.matrix.diagonal(), p.rank)),
        LAM,
    ),
    "active set: from the larger unpenalized loadings": (
        lambda p: _active_set(p, _largest(_pca(p), (p.n + 1) // 2)),
        LAM,
    ),
    "active set: at most 10 points": (_with_a_cap_on_the_support, LAM),
    "active set: zeros fixed after 10 iterations": (partial(_admm, prune=10), LAM),
    "eigensolver: one pair more than the rank": (lambda p: _truncated(p, p.rank + 1), LAM),
    "eigensolver: five pairs": (lambda p: _truncated(p, 5), ["alpha"]),
    "eigensolver: the five of largest magnitude": (partial(_admm, pairs=5, by_size=True), LAM),
    "eigensolver: the matrix cut to a low rank": (_low_rank_matrix, LAM),
    "warm start: a local optimum near the unpenalized one": (
        lambda p: _local_optimum(p, np.linalg.eigh(p.matrix)[1][:, -1]),
        LAM,
    ),
    "warm start: supports that shrink along a path": (_along_a_path, LAM),
    "warm start: the support of the last call": (_remembering(), LAM),
    "greedy: forward selection": (_forward, LAM),
    "greedy: backward elimination": (_backward, LAM),
}


def _safely_screened(p: Problem) -> Array:
    return _screened(_covaries)(p) if p.rank == 1 and not (p.alpha or len(p.deflate)) else exact(p)


def _safely_split(p: Problem) -> Array:
    return _best(p, _components(p)) if p.rank == 1 and not (p.alpha or len(p.deflate)) else exact(p)


SAFE_SHORTCUTS: dict[str, Solver] = {
    "no shortcut around the exact solver": exact,
    "screening where it is safe": _safely_screened,
    "splitting where it is safe": _safely_split,
}
