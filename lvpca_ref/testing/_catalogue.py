"""Named problems: some with a closed-form solution, and some that are hard for solvers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, helmert

from lvpca_solvers import FantopeProblem, SparseGroupPenalty

from .._base.arrays import Array
from ._case import Case, Cases, as_cases
from ._generate import PenaltyFactory, make_problem, random_problems, with_random_weights
from ._misleading import misleading_cases
from ._scope import FEATURES, ONE_POINT, Features, Scope, Sizes, check_seed
from ._tailored import tailored_cases

N_RANDOM = 30


def catalogue(features: Features = None) -> dict[str, Case]:
    """The named problems, by name. They are the same in every call.

    Parameters
    ----------
    features : iterable of str, optional
        Keep only the problems that need no other features; see `check_solver`. Problems of a rank
        above 1 are included only with "rank". `FEATURES` lists all features.

    Examples
    --------
    >>> catalogue()["pair_cut"].optimum
    1.8
    >>> catalogue(["lam", "rank"])["two_of_diagonal"].problem.rank
    2
    """
    scope = Scope.of(features)
    return {case.name: case for case in _named() if scope.allows(case.problem)}


def default_cases(
    seed: int = 0,
    *,
    features: Features = None,
    sizes: Sizes = None,
    weighted: bool = False,
    penalty: PenaltyFactory | None = None,
) -> list[Case]:
    """Return the cases that `check_solver` uses unless it is given others.

    These are the catalogue and 30 random problems. With other `features` or with `sizes`, they are
    the named problems that qualify and 40 generated ones, which are all penalized if "lam" or
    "alpha" is declared. Under the paper's penalty without weights, 40 to 120 more are built to
    mislead a solver that takes shortcuts. No generated case has over 100 points, or over twice the
    smallest size if that is more.

    Parameters
    ----------
    seed : int
        Chooses the random problems and weights.
    features, sizes, weighted, penalty
        As in `check_solver`.

    Examples
    --------
    >>> cases = default_cases(features=["lam"], sizes=(10, 30))
    >>> len(cases), min(case.problem.n for case in cases), max(case.problem.n for case in cases)
    (83, 10, 30)
    """
    return choose_cases(None, features, sizes, seed, weighted, penalty)[0]


def choose_cases(
    given: Cases | None,
    features: Features,
    sizes: Sizes,
    seed: int,
    weighted: bool,
    penalty: PenaltyFactory | None,
) -> tuple[list[Case], Scope]:
    """The cases for these arguments of `check_solver`, and the scope that they all lie in."""
    check_seed(seed)
    scope = Scope.of(FEATURES if given is not None and features is None else features, sizes)
    if given is None:
        cases = [*_named(), *_random(scope, seed)]
        # Another penalty undoes their construction, and their answers would take long to find.
        cases += _misleading(scope, seed) if penalty is None and not weighted else ()
    else:
        cases = as_cases(given)
        if any(1 in case.problem.block_sizes for case in cases):  # These need no declaration.
            scope = replace(scope, features=scope.features | {ONE_POINT})
    if not (cases := [case for case in cases if scope.allows(case.problem)]):
        raise ValueError("None of the cases fits the features and sizes. Declare more of those.")
    return _repenalized(cases, seed, weighted, penalty), scope


def _repenalized(
    cases: list[Case], seed: int, weighted: bool, penalty: PenaltyFactory | None
) -> list[Case]:
    """The same matrices under weights, or under the user's penalty."""
    if penalty is None and not weighted:
        return cases
    if penalty is None:
        weigh = with_random_weights(np.random.default_rng(seed))
        return [Case(case.name, case.with_penalty(weigh).problem) for case in cases]
    if weighted:
        raise ValueError("Give either weighted=True or a penalty, which can hold its own weights.")
    if not callable(penalty):
        raise ValueError(
            "penalty must be a class or a function that builds a Penalty from "
            f"(block_sizes, alpha, lam), since the cases differ in size; got {penalty!r}."
        )
    return [case.with_penalty(penalty) for case in cases]


@cache
def _named() -> tuple[Case, ...]:
    return (*_unpenalized(), *_penalized(), *_tied(), *_without_closed_form(), *_higher_rank())


@lru_cache(maxsize=8)
def _random(scope: Scope, seed: int) -> tuple[Case, ...]:
    if scope != Scope():
        return tuple(tailored_cases(scope, seed))
    drawn = random_problems(np.random.default_rng(seed), N_RANDOM, SparseGroupPenalty)
    return tuple(Case(f"random_{i:02d}", problem) for i, problem in enumerate(drawn, start=1))


@lru_cache(maxsize=8)
def _misleading(scope: Scope, seed: int) -> tuple[Case, ...]:
    return tuple(misleading_cases(scope, seed))


def _known(name: str, problem: FantopeProblem, optimum: float, v: ArrayLike | None = None) -> Case:
    if v is None:
        return Case(name, problem, float(optimum))
    vector = np.asarray(v, dtype=float) / np.linalg.norm(np.asarray(v, dtype=float))
    vector.setflags(write=False)
    return Case(name, problem, float(optimum), vector)


def _with_spectrum(name: str, values: list[float], sizes: tuple[int, ...], d: int = 0) -> Case:
    """No penalty, and the first `d` eigenvectors deflated: the answer is the next eigenpair."""
    Q = helmert(len(values), full=True)[::-1]
    problem = FantopeProblem(Q.T * values @ Q, sizes, deflate=Q[:d])
    return _known(name, problem, values[d], Q[d] if values[d] > values[d + 1] else None)


def _unpenalized() -> Iterator[Case]:
    yield _with_spectrum("plain_pca", [3, 2, 1, 0.5], (2, 2))
    yield _with_spectrum("second_component", [3, 2, 1, 0.5], (2, 2), d=1)
    yield _with_spectrum("deep_deflation", [9, 8, 7, 6, 5, 4, 3, 2, 1], (4, 3, 2), d=6)
    yield _with_spectrum("indefinite", [1, 0.5, -1, -10], (1, 3))
    yield _with_spectrum("negative_definite", [-1, -2, -3], (3,))
    yield _with_spectrum("negative_after_deflation", [2, -1, -2, -3], (2, 2), d=1)
    yield _with_spectrum("rank_one", [2, 0, 0, 0, 0], (2, 3))
    yield _with_spectrum("nothing_left", [2, 1, 0, 0, 0], (2, 3), d=2)
    yield _with_spectrum("near_tie", [1, 0.999, 0.5], (3,))
    yield _with_spectrum("tied_eigenvalues", [2, 2, 2, 1, 0], (3, 2))


def _top_of_pair(X: Array) -> tuple[float, list[float]]:
    (a, b), (_, d) = X
    top = (a + d) / 2 + np.hypot((a - d) / 2, b)
    return top, [b, top - a]


def _penalized() -> Iterator[Case]:
    yield _known("one_point", FantopeProblem([[2.0]], [1], 0.3, 0.2), 1.5, [1])
    yield _known("diagonal", FantopeProblem(np.diag([1.0, 3, 2]), [3], lam=0.5), 2.5, [0, 1, 0])

    # While the answer has no zeros, the entrywise penalty is linear: it subtracts lam from S.
    S = np.array([[3.0, 1.0], [1.0, 2.0]])
    yield _known("pair_shrunk", FantopeProblem(S, [2], lam=0.6), *_top_of_pair(S - 0.6))
    yield _known("pair_cut", FantopeProblem(S, [2], lam=1.2), 1.8, [1, 0])

    # The block of four has more variance, but four times the penalty.
    S = block_diag(1.0, np.full((4, 4), 1.5 / 4))
    yield _known("small_block_wins", FantopeProblem(S, [1, 4], alpha=0.2), 0.8, [1, 0, 0, 0, 0])

    # S is constant within blocks, so the penalties subtract (alpha + lam) g g' from C.
    sizes, C = (2, 5), np.array([[4.0, 2.0], [2.0, 5.0]])
    g = np.sqrt(sizes)
    flat = np.repeat(np.diag(1 / g), sizes, axis=0)
    for name, alpha, lam, unit in [
        ("unequal_blocks", 0.4, 0.0, 1.0),
        ("both_penalties", 0.25, 0.15, 1.0),
        ("tiny_scale", 0.25, 0.15, 1e-12),
        ("huge_scale", 0.25, 0.15, 1e8),
    ]:
        top, means = _top_of_pair(C - (alpha + lam) * np.outer(g, g))
        problem = FantopeProblem(unit * flat @ C @ flat.T, sizes, unit * alpha, unit * lam)
        yield _known(name, problem, unit * top, flat @ means)

    # The constant vector is the only feasible point, so it is optimal under any penalty.
    problem = FantopeProblem(np.diag([4.0, 3, 2, 1]), [2, 2], 0.1, 0.2, deflate=helmert(4))
    yield _known("last_direction", problem, 2.5 - 4 * 0.1 - 4 * 0.2, np.ones(4))


def _tied() -> Iterator[Case]:
    yield _known("zero_matrix", FantopeProblem(np.zeros((3, 3)), [1, 2]), 0.0)
    yield _known("tied_points", FantopeProblem(np.eye(4), [2, 2], lam=0.3), 0.7)
    twins = block_diag(np.ones((2, 2)), np.ones((2, 2)))
    yield _known("tied_blocks", FantopeProblem(twins, [2, 2], 0.2, 0.1), 2 - 2 * 0.2 - 2 * 0.1)
    # The Frobenius norm is least at H = I / 4, which no vector can match.
    yield _known("not_tight", FantopeProblem(np.eye(4), [4], alpha=0.3), 1 - 0.3 * 4 / 2)
    # Rows that sum to zero have as much off the diagonal as on it.
    problem = FantopeProblem(np.eye(4), [4], lam=0.2, deflate=np.full((1, 4), 0.5))
    yield _known("tied_contrasts", problem, 1 - 2 * 0.2)


def _without_closed_form() -> Iterator[Case]:
    rng = np.random.default_rng(2024)
    for name, sizes, kind, alpha, lam, depth, exponent in [
        ("mixed_signs", (3, 4, 2), "indefinite", 0.1, 0.25, 0, 0),
        ("heavy_penalties", (4, 3, 3), "covariance", 1.0, 1.0, 0, 0),
        ("heavy_and_deflated", (3, 3, 2), "covariance", 1.0, 0.3, 2, 0),
        ("deep_and_penalized", (5, 2, 5), "localized", 0.1, 0.1, 7, 0),
        ("tiny_and_deflated", (2, 4, 3), "localized", 0.1, 0.3, 2, -12),
        ("huge_and_deflated", (4, 1, 4), "localized", 0.3, 0.1, 2, 8),
        ("many_blocks", (1, 2, 1, 3, 1, 2, 2), "localized", 0.2, 0.2, 1, 0),
    ]:
        problem = make_problem(
            rng, sizes, kind=kind, alpha=alpha, lam=lam, depth=depth, exponent=exponent
        )
        yield Case(name, problem)

    # Three variates of 12 points with a bump in each, as in a real fit.
    bump = np.maximum(1 - np.linspace(-2, 2, 12) ** 2, 0)
    shapes = np.kron(np.eye(3), bump / np.linalg.norm(bump))
    Y = rng.standard_normal((80, 3)) * [4, 3, 2] @ shapes + rng.standard_normal((80, 36))
    differences = np.kron(np.eye(3), np.diff(np.eye(12), 2, axis=0))
    for name, gamma, depth in [("curves", 0.5, 0), ("third_curve", 0.5, 2), ("stiff", 300.0, 0)]:
        S = np.cov(Y.T) - gamma * differences.T @ differences
        yield Case(name, FantopeProblem(S, [12] * 3, 0.1, 0.2, deflate=shapes[:depth]))


def _higher_rank() -> Iterator[Case]:
    # Without the limit H <= I, all of the trace would go to the first eigenvector.
    Q = helmert(5, full=True)[::-1]
    for name, values, depth, rank in [
        ("two_of_pca", [9, 3, 2, 1, 0], 0, 2),
        ("two_after_deflation", [9, 3, 2, 1, 0], 1, 2),
        ("three_of_indefinite", [2, -1, -2, -4, -5], 0, 3),
        ("tie_for_second", [3, 2, 2, 1, 0], 0, 2),
        ("all_that_is_left", [9, 3, 2, 1, 0], 2, 3),
    ]:
        problem = FantopeProblem(Q.T * values @ Q, [5], deflate=Q[:depth], rank=rank)
        yield _known(name, problem, sum(values[depth : depth + rank]))

    problem = FantopeProblem(np.diag([1.0, 3, 2]), [3], lam=0.5, rank=2)
    yield _known("two_of_diagonal", problem, 3 + 2 - 2 * 0.5)
    # Two pairs that do not covary, each with the answer that it would have alone.
    A, B = np.array([[6.0, 2.0], [2.0, 2.0]]), np.array([[2.0, 1.5], [1.5, 4.0]])
    problem = FantopeProblem(block_diag(A, B), [2, 2], lam=0.6, rank=2)
    yield _known("two_pairs", problem, _top_of_pair(A - 0.6)[0] + _top_of_pair(B - 0.6)[0])
    # The Frobenius norm is least at H = I / 2.
    problem = FantopeProblem(np.eye(4), [4], alpha=0.3, rank=2)
    yield _known("two_not_tight", problem, 2 - 0.3 * 4)

    rng = np.random.default_rng(2013)
    yield Case("three_sparse", make_problem(rng, [12], kind="localized", lam=0.2, rank=3))
    problem = make_problem(rng, (4, 2, 3), alpha=0.1, lam=0.1, depth=2, rank=2)
    yield Case("two_with_everything", problem)
