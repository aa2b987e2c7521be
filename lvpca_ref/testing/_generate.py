"""Random problems, for both the Hypothesis strategies and the seeded checks."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from lvpca_solvers import FantopeProblem, Penalty, SparseGroupPenalty

from .._base.arrays import Array
from ._scope import ONE_POINT

PenaltyFactory = Callable[[tuple[int, ...], float, float], Penalty]

# Simplest first, which is the direction in which Hypothesis shrinks.
KINDS = ("covariance", "localized", "rank-deficient", "indefinite", "repeated", "negative")
STRENGTHS = (0.0, 0.01, 0.1, 0.3, 1.0, 4.0)
EXPONENTS = (0, -3, 3, -6, 8, -12)


def make_problem(
    rng: np.random.Generator,
    block_sizes: Sequence[int],
    *,
    kind: str = "covariance",
    alpha: float = 0.0,
    lam: float = 0.0,
    depth: int = 0,
    sparse_deflation: bool = False,
    exponent: int = 0,
    penalty: PenaltyFactory = SparseGroupPenalty,
    rank: int = 1,
) -> FantopeProblem:
    """A problem scaled by `10**exponent`, with `alpha` and `lam` relative to its typical entry."""
    sizes, n = tuple(block_sizes), sum(block_sizes)
    S = _matrix(rng, n, kind) * 10.0**exponent
    entry = float(np.sqrt(np.mean(S**2)))
    V = _earlier_components(rng, n, depth, sparse_deflation)
    scaled = penalty(sizes, alpha * entry, lam * entry)
    return FantopeProblem(S, sizes, deflate=V, penalty=scaled, rank=rank)


def draw_block_sizes(rng: np.random.Generator, n: int, features: frozenset[str]) -> list[int]:
    """Variates of n points in all, which need only these features."""
    least = 1 if ONE_POINT in features else 2
    if "unequal_blocks" in features and n > 2 * least:
        m = int(rng.integers(2, min(n // least, 4) + 1))
        return (least + rng.multinomial(n - m * least, rng.dirichlet(np.ones(m)))).tolist()
    # On a single block, alpha would move no answer of rank 1.
    divisors = [m for m in range(2, n // least + 1) if n % m == 0][:3]
    m = int(rng.choice(divisors or [1])) if "alpha" in features else 1
    return [n // m] * m


def with_random_weights(rng: np.random.Generator) -> PenaltyFactory:
    """The paper's penalty under uneven weights, some of them zero."""

    def factory(block_sizes: tuple[int, ...], alpha: float, lam: float) -> Penalty:
        variates, points = (
            rng.choice([0.0, 0.5, 1.0, 1.5, 2.0], size=size, p=[0.1, 0.2, 0.3, 0.2, 0.2])
            for size in (len(block_sizes), sum(block_sizes))
        )
        return SparseGroupPenalty(block_sizes, alpha, lam, variates, points)

    return factory


def random_problems(
    rng: np.random.Generator, count: int, penalty: PenaltyFactory
) -> Iterator[FantopeProblem]:
    """Problems of at most 12 points, which go through the kinds of matrix in turn."""
    for index in range(count):
        sizes = [int(size) for size in rng.integers(1, 5, size=rng.integers(1, 4))]
        alpha, lam = rng.choice(STRENGTHS, size=2, p=[0.2, 0.1, 0.3, 0.25, 0.1, 0.05])
        yield make_problem(
            rng,
            sizes,
            kind=KINDS[index % len(KINDS)],
            alpha=float(alpha),
            lam=float(lam),
            depth=int(rng.integers(min(sum(sizes), 4))),
            sparse_deflation=bool(rng.integers(2)),
            exponent=int(rng.choice(EXPONENTS, p=[0.5, 0.1, 0.1, 0.1, 0.1, 0.1])),
            penalty=penalty,
        )


def _matrix(rng: np.random.Generator, n: int, kind: str) -> Array:
    if kind in ("covariance", "rank-deficient"):
        X = rng.standard_normal((2 * n if kind == "covariance" else max(1, n // 3), n))
        return X.T @ X / len(X)
    if kind == "localized":  # As in a fit: sparse signals, noise, and a roughness penalty.
        signals = rng.standard_normal((2, n)) * (rng.random((2, n)) < 0.5) * [[2.0], [1.0]]
        X = rng.standard_normal((4 * n, 2)) @ signals + rng.standard_normal((4 * n, n)) / 2
        differences = np.diff(np.eye(n), 2, axis=0)
        return X.T @ X / len(X) - 0.05 * differences.T @ differences
    values = {
        "indefinite": rng.standard_normal(n),
        "repeated": np.where(np.arange(n) <= n // 2, 1.0, 0.25),
        "negative": -rng.uniform(0.1, 1, n),
    }[kind]
    Q = np.linalg.qr(rng.standard_normal((n, n))).Q
    return Q * values @ Q.T


def _earlier_components(rng: np.random.Generator, n: int, depth: int, sparse: bool) -> Array:
    if not sparse or not depth:
        return np.linalg.qr(rng.standard_normal((n, n))).Q[:depth]
    # Rows on disjoint supports, with some points in none, as localized components often are.
    owner = rng.permutation(np.append(np.arange(depth), rng.integers(depth + 1, size=n - depth)))
    V = (owner == np.arange(depth)[:, None]) * rng.uniform(0.3, 1, n) * rng.choice([-1, 1], n)
    return V / np.linalg.norm(V, axis=1, keepdims=True) + 0.0
