"""Problems constructed from a chosen answer, so that the optimum is known at any size.

H is optimal if `S = M + U`, where U is a subgradient of the penalty at H, and H lies on the leading
eigenvectors of the deflated M. So choose a sparse H first, then U and M to match.
"""

from collections.abc import Sequence

import numpy as np

from lvpca_solvers import FantopeProblem

from .._base.arrays import Array, Indices
from ._case import Case


def constructed_case(
    name: str,
    rng: np.random.Generator,
    block_sizes: Sequence[int],
    *,
    alpha: float,
    lam: float,
    depth: int,
    rank: int,
    exponent: int,
    tight: bool,
) -> Case:
    """Construct a case whose matrix and penalties are scaled by `10**exponent`.

    Before scaling, `alpha` and `lam` are the values of the two penalties at the optimum, divided by
    `rank`. Unless the relaxation is to be `tight`, the rank of H is `rank + 1`.
    """
    n = sum(block_sizes)
    k = min(rank + (not tight), n - depth)
    block = np.repeat(np.arange(len(block_sizes)), block_sizes)
    support = _support(rng, block, k, by_block=alpha > 0, by_point=lam > 0)
    W = np.zeros((n, k))
    W[support] = np.linalg.qr(rng.standard_normal((len(support), k))).Q
    shares = np.ones(k)
    if k > rank:
        shares[-2:] = 0.7, 0.3
    H = W * shares @ W.T

    others = np.linalg.qr(np.hstack([W, rng.standard_normal((n, n - k))])).Q[:, k:]
    V, rest = others[:, :depth], others[:, depth:]
    leading = 3 + np.append(np.sort(rng.uniform(0, 3, rank - 1))[::-1], np.zeros(k - rank + 1))
    M = W * leading @ W.T + rest * rng.uniform(0, 2.5, rest.shape[1]) @ rest.T
    # The deflated directions have the most variance, and covary with the others.
    coupling = V @ (3 * V + rng.standard_normal(V.shape) / np.sqrt(n)).T

    entries, blocks = subgradients(rng, H, block)
    alpha, lam = alpha * rank / np.vdot(blocks, H), lam * rank / np.vdot(entries, H)
    U, unit = alpha * blocks + lam * entries, 10.0**exponent
    S = (M + M.T) / 2 + coupling + coupling.T + U
    problem = FantopeProblem(unit * S, block_sizes, unit * alpha, unit * lam, V.T, rank=rank)
    vector = W[:, 0] if k == 1 else None
    return Case(name, problem, unit * float(shares @ leading), vector, _proof=(H, unit * U))


def _support(
    rng: np.random.Generator, block: Indices, least: int, by_block: bool, by_point: bool
) -> Indices:
    """The points of some variates, or some of those, with room for `least` directions."""
    chosen = np.ones(len(block), dtype=bool)
    if by_block:
        chosen = block != rng.integers(block[-1] + 1)
    if by_point:
        chosen &= rng.random(len(block)) < rng.uniform(0.3, 0.7)
    order = np.argsort(~chosen + rng.random(len(block)) / 2)
    return order[: max(int(chosen.sum()), least + 1)]


def subgradients(
    rng: np.random.Generator,
    H: Array,
    block: Indices,
    rival: Array | None = None,
    coupled: bool = True,
) -> tuple[Array, Array]:
    """Subgradients of both norms at H.

    Where H is zero they are those at `rival`. Where that is zero too, they are strictly inside the
    dual ball: random if `coupled`, and else 0.
    """
    member, rival = np.eye(block[-1] + 1)[block], H if rival is None else rival
    free = np.triu(rng.uniform(-0.9, 0.9, H.shape)) * coupled
    free += np.triu(free, 1).T

    def block_norms(X: Array) -> Array:
        return member @ np.sqrt(member.T @ X**2 @ member) @ member.T

    fixed = np.where(block_norms(H) > 0, H, rival)
    directions = np.where(block_norms(fixed) > 0, fixed, free)
    lengths = np.where(block_norms(fixed) > 0, 1, 0.7) / np.maximum(block_norms(directions), 1e-300)
    root_size = np.sqrt(member.sum(axis=0))[block]
    entries = np.where(H != 0, np.sign(H), np.where(rival != 0, np.sign(rival), free))
    return entries, np.outer(root_size, root_size) * (lengths * directions)
