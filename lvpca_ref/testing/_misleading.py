"""Cases in which a solver's shortcut leads to the wrong points or the wrong rank.

The points fall into groups, each with a local optimum of a known value, as in `_constructed`. The
best group is made to look poor by some simple measure, such as its variances, its covariances or
its unpenalized eigenvalue. The others are only a little worse.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag, null_space

from lvpca_solvers import FantopeProblem

from .._base.arrays import Array
from ._case import Case
from ._constructed import subgradients
from ._generate import draw_block_sizes
from ._scope import Scope

VALUE = 3.0  # That of the best group, for each unit of trace.


@dataclass(frozen=True)
class Group:
    """H is optimal for `M = value I - loss`: the loss is semidefinite, and 0 on the range of H."""

    H: Array
    loss: Array


Shape = Callable[[Generator, int, float], Group]  # From the number of points, and lam.


def _along(v: Array, loss: float = VALUE) -> Group:
    H = np.outer(v, v) / (v @ v)
    return Group(H, loss * (np.eye(len(v)) - H))


def _alternating(k: int) -> Array:
    return np.resize([1.0, -1.0], k)


def _strong(rng: Generator, k: int, lam: float) -> Group:
    """Small variances and perfect correlations. For even k it is orthogonal to the constant."""
    return _along(_alternating(k))


def _weak(rng: Generator, k: int, lam: float) -> Group:
    """Large variances, and covariances that are only just above lam."""
    return _along(np.ones(k), 0.01 * k)


def _uneven(rng: Generator, k: int, lam: float) -> Group:
    return _along(rng.choice([-1, 1], k) * rng.uniform(0.3, 1, k))


def _steep(rng: Generator, k: int, lam: float) -> Group:
    """The last points have small loadings and almost no variance."""
    return _along(rng.choice([-1, 1], k) * np.geomspace(1, 0.03, k))


def _chain(rng: Generator, k: int, lam: float) -> Group:
    """Only neighbours covary: the loss cancels the penalty's subgradient between the others."""
    differences, H = np.diff(np.eye(k), axis=0), np.full((k, k), 1 / k)
    weight = (1 + lam * k) / (2 - 2 * np.cos(np.pi / k))
    return Group(H, weight * differences.T @ differences - lam * k * (np.eye(k) - H))


def _spread(rng: Generator, k: int, directions: int, trace: int) -> Group:
    """Several directions in one group. With more than `trace`, the relaxation is not tight."""
    W = np.linalg.qr(rng.standard_normal((k, directions))).Q
    return Group(W @ W.T * trace / directions, VALUE * (np.eye(k) - W @ W.T))


# The best group's shape and its size among n points, and the shape of the largest other group.
# Without a shape, the best group holds the whole trace, in a number of directions given below.
SCENES: dict[str, tuple[Shape | None, Callable[[int], int], Shape]] = {
    "lone_point": (_strong, lambda n: 1, _strong),
    "weak_covariances": (_weak, lambda n: 3, _strong),
    "small_group": (_strong, lambda n: 2, _uneven),
    "small_variances": (_strong, lambda n: 2 * (n // 3), _weak),
    "chain": (_chain, lambda n: 5, _strong),
    "small_loadings": (_steep, lambda n: n // 2, _weak),
    "half_of_the_points": (_uneven, lambda n: n // 2 - 1, _uneven),
    "all_points": (_uneven, lambda n: n, _strong),
    "shared_points": (None, lambda n: n // 2, _uneven),
    "high_rank": (None, lambda n: n - 1, _strong),
}
# These scenes always get the largest n, because they expose a limit on the points or the rank.
LARGE = ("small_variances", "all_points", "high_rank")


def misleading_cases(scope: Scope, seed: int) -> Iterator[Case]:
    """Each scene under each combination of the penalties, deflation and rank that is declared."""
    rng, has = np.random.default_rng([seed, 1]), scope.features
    penalties = [chosen for chosen in ({"lam"}, {"alpha"}, {"lam", "alpha"}) if chosen <= has]
    depths, ranks = [0, 1][: 1 + ("deflate" in has)], [1, 2][: 1 + ("rank" in has)]
    variants = list(product(penalties or [set()], depths, ranks))
    variants *= -(-4 // len(variants))  # At least four.
    low, high = scope.generated_sizes
    for (s, scene), (v, (used, depth, rank)) in product(enumerate(SCENES), enumerate(variants)):
        turn = s + v + v // 2 + v // 4  # So that what goes by turns does not follow a feature.
        n = high if scene in LARGE or turn % 3 == 0 else min(max(12, low), high)
        if n > depth + rank:
            rank += rank > 1 and n > depth + 6 and turn % 3 == 1
            sizes = draw_block_sizes(rng, n, has if "alpha" in used else has - {"alpha"})
            yield _case(f"{scene}_{v + 1:02d}", rng, scene, sizes, used, depth, rank, turn)
    if penalties and high > 2:
        sizes = draw_block_sizes(rng, min(max(8, low), high), has)
        yield from _path(_case("", rng, "small_group", sizes, penalties[-1], 0, 1, 0).problem)


def _path(problem: FantopeProblem) -> Iterator[Case]:
    """One matrix under several penalties in a row, for a solver that remembers its last answer."""
    for k, factor in enumerate([0.2, 3.0, 0.6], start=1):
        penalties = factor * problem.alpha, factor * problem.lam
        yield Case(
            f"same_matrix_{k}", FantopeProblem(problem.matrix, problem.block_sizes, *penalties)
        )


def _groups(
    rng: Generator, scene: str, n: int, lam: float, depth: int, rank: int, penalized: bool
) -> tuple[list[Group], list[Group]]:
    """The groups in the answer, and the others. Together they have n points."""
    shape, size, rival = SCENES[scene]
    if shape is None:
        k = min(max(size(n), rank + 2), n)
        directions = max(2 * k // 3, rank + 1) if scene == "high_rank" else max(rank, 2)
        best = [_spread(rng, k, min(directions if penalized else rank, k, n - depth), rank)]
    else:
        k = int(np.clip(size(n), 1, n - rank + 1))
        best = [shape(rng, k, lam) if k > 1 else _along(np.ones(1))]
        # The other directions are pairs with a higher value, and larger variances than any other.
        for still in reversed(range(rank - 1)):
            best.append(_along(np.ones(min(2, n - _points(best) - still)), 1.2))
    others = []
    if scene != "lone_point" and n - _points(best) not in (0, 2):
        others.append(_along(np.ones(1)))
    for kind in (_weak, _strong):
        if n - _points(best + others) >= 6:
            others.append(kind(rng, 2, lam))
    if left := n - _points(best + others):
        others.append(rival(rng, left, lam))
    return best, others


def _points(groups: list[Group]) -> int:
    return sum(len(group.H) for group in groups)


def _case(
    name: str,
    rng: Generator,
    scene: str,
    block_sizes: list[int],
    penalties: set[str],
    depth: int,
    rank: int,
    turn: int,
) -> Case:
    n = sum(block_sizes)
    lam = rng.uniform(0.2, 0.5) * ("lam" in penalties)
    alpha = rng.uniform(0.5, 1.5) / np.mean(block_sizes) * ("alpha" in penalties)
    best, others = _groups(rng, scene, n, lam, depth, rank, bool(penalties))
    groups = best + others
    values = [VALUE, *(VALUE + rng.uniform(0.7, 1, len(best) - 1))]
    values += list(VALUE - rng.uniform(0.03, 0.15, len(others)))
    shift = -5.0 * (turn % 5 == 4)  # A multiple of I changes no answer, but every variance.
    M = block_diag(
        *((x + shift) * np.eye(len(g.H)) - g.loss for x, g in zip(values, groups, strict=True))
    )
    local = block_diag(*(group.H for group in groups))
    H = local * (np.arange(n) < _points(best))
    if turn % 4 == 2:  # Covariances between the groups, which leave each local optimum as it is.
        mixed = (rest := null_space(local, 1e-9)) @ rng.standard_normal((rest.shape[1], 2))
        M -= mixed @ mixed.T / 3

    # The groups lie together, as variates do, or are scattered.
    order = (
        rng.permutation(n)
        if turn % 2
        else np.roll(np.arange(n), rng.choice(np.cumsum(block_sizes)))
    )
    M, local, H = (X[np.ix_(order, order)] for X in (M, local, H))
    block = np.repeat(np.arange(len(block_sizes)), block_sizes)
    entries, blocks = subgradients(rng, H, block, local, coupled=turn % 3 > 0)
    S = M + (U := lam * entries + alpha * blocks)
    V = _earlier_component(rng, H, local) if depth else np.zeros((0, n))
    if depth:
        S = _disguised(rng, S, V[0], H, hide=turn % 3 < 2)
    unit = min(1, 50 / np.abs(S).max())
    problem = FantopeProblem(unit * S, block_sizes, unit * alpha, unit * lam, V, rank=rank)
    return Case(name, problem, unit * float(np.vdot(M, H)), _proof=(H, unit * U))


def _earlier_component(rng: Generator, H: Array, local: Array) -> Array:
    """A row that is orthogonal to the answer, and to the other local optima if there is room."""
    free = null_space(local, 1e-9)
    free = free if free.size else null_space(H, 1e-9)
    u = free @ rng.standard_normal(free.shape[1])
    return u[None] / np.linalg.norm(u)


def _disguised(rng: Generator, S: Array, u: Array, H: Array, hide: bool) -> Array:
    """Add `u b' + b u'`, which changes nothing on the space that is orthogonal to u.

    It gives u a large variance. Or it hides a point of the answer, by making its row of S zero.
    """
    b = 3 * u + rng.standard_normal(len(u)) / np.sqrt(len(u))
    i = np.argmax(np.abs(u) * (H.diagonal() > 0))
    if hide and H[i, i] > 0 and abs(u[i]) > 0.05:
        b = (S[i, i] / (2 * u[i]) * u - S[i]) / u[i]
    return S + np.outer(u, b) + np.outer(b, u)
