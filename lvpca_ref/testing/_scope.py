"""The features and sizes of the problems that a solver is declared to handle."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lvpca_solvers import FantopeProblem

ONE_POINT = "one_point_variates"
FEATURES = ("lam", "alpha", "deflate", "unequal_blocks", "extreme_scales", "rank", ONE_POINT)
"""Everything that a solver can declare in `features`."""
USUAL = frozenset(FEATURES) - {"rank"}

Features = Iterable[str] | None
Sizes = tuple[int, int | None] | None


@dataclass(frozen=True)
class Scope:
    """The features that a problem may use, and the range of its n."""

    features: frozenset[str] = USUAL
    smallest: int = 1
    largest: int | None = None

    @classmethod
    def of(cls, features: Features, sizes: Sizes = None) -> "Scope":
        """From the arguments `features` and `sizes` of the public functions."""
        names = list(USUAL) if features is None else [features]
        if isinstance(features, Iterable) and not isinstance(features, str):
            names = list(features)
        if unknown := [name for name in names if name not in FEATURES]:
            raise ValueError(f"features can be {', '.join(FEATURES)}; got {unknown[0]!r}.")
        pair: list[Any] = [1, None] if sizes is None else list(sizes) if np.iterable(sizes) else []
        low, high = pair if len(pair) == 2 else (0, 0)
        whole = isinstance(low, int | np.integer) and isinstance(high, int | np.integer | None)
        if whole and 1 <= low <= (low if high is None else high):
            names += [ONE_POINT] * bool(high == 1)  # There is no other problem of that size.
            return cls(frozenset(map(str, names)), int(low), high and int(high))
        raise ValueError(
            "sizes must be the smallest and the largest n, as whole numbers from 1 up, such as "
            f"(2, 50), or (2, None) for no limit; got {sizes!r}."
        )

    @property
    def generated_sizes(self) -> tuple[int, int]:
        """The smallest and the largest n of the generated cases."""
        low = max(self.smallest, 1 + (ONE_POINT not in self.features))
        return low, min(self.largest or max(36, 2 * low), max(100, 2 * low))

    def allows(self, problem: FantopeProblem) -> bool:
        sized = self.smallest <= problem.n <= (self.largest or problem.n)
        return sized and features_of(problem) <= self.features


def features_of(problem: FantopeProblem) -> set[str]:
    """What a solver must handle to solve `problem`."""
    used = {
        "lam": problem.lam > 0,
        "alpha": problem.alpha > 0,
        "deflate": len(problem.deflate) > 0,
        "unequal_blocks": len(set(problem.block_sizes)) > 1,
        "extreme_scales": not 1e-2 <= np.abs(problem.matrix).max() <= 1e2,
        "rank": problem.rank > 1,
        ONE_POINT: 1 in problem.block_sizes,
    }
    return {name for name, is_used in used.items() if is_used}


def check_seed(seed: int) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number, 0 or more; got {seed!r}.")
