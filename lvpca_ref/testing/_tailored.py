"""Random cases that use only the features and sizes that a solver handles."""

from collections.abc import Iterator
from itertools import count, islice
from typing import Any

import numpy as np

from ._case import Case
from ._constructed import constructed_case
from ._generate import EXPONENTS, KINDS, draw_block_sizes, make_problem
from ._scope import Scope

N_GENERATED = 40
# Larger cases are all built from their answer, since solving them to 1e-9 would take too long.
LARGEST_SOLVED = 16


def tailored_cases(scope: Scope, seed: int) -> list[Case]:
    """40 cases, all penalized if the scope has a penalty."""
    rng, cases = np.random.default_rng(seed), []
    for index, n in enumerate(islice(_sizes(rng, scope), N_GENERATED)):
        drawn = (_case(rng, scope, index, n) for _ in count())
        # A few entries can by chance all be tiny, which is an extreme scale.
        cases.append(next(case for case in drawn if scope.allows(case.problem)))
    return cases


def _sizes(rng: np.random.Generator, scope: Scope) -> Iterator[int]:
    """The smallest n, one large n, and then mostly small ones, which are quick and easy to read."""
    low, high = scope.generated_sizes
    yield from (low, high)
    low = min(max(low, 4), high)
    while True:
        yield round(low * (high / low) ** (rng.random() ** 1.5))


def _case(rng: np.random.Generator, scope: Scope, index: int, n: int) -> Case:
    has, name = scope.features, f"generated_{index + 1:02d}"
    penalties = [penalty for penalty in ("alpha", "lam") if penalty in has]
    if len(penalties) == 2 and index % 3:
        penalties = [penalties[index % 3 - 1]]
    options: dict[str, Any] = {"alpha": 0.0, "lam": 0.0, "depth": 0, "rank": 1, "exponent": 0}
    options |= {penalty: float(rng.choice([0.1, 0.3, 0.6, 1.0])) for penalty in penalties}
    # At least one direction stays free, or the constraints alone would fix the answer.
    if "rank" in has and n > 2 and index % 5 < 3:
        options["rank"] = int(rng.integers(2, min(n - 1, 4) + 1))
    if "deflate" in has and (room := n - options["rank"] - 1) > 0 and rng.random() < 0.6:
        options["depth"] = int(rng.integers(1, min(room, 3) + 1))
    if "extreme_scales" in has and rng.random() < 0.4:
        options["exponent"] = int(rng.choice(EXPONENTS[1:]))

    sizes = draw_block_sizes(rng, n, has)
    if n > LARGEST_SOLVED or index % 2:
        tight = index % 8 != 7 or not penalties
        return constructed_case(name, rng, sizes, tight=tight, **options)
    kind, sparse = KINDS[index // 2 % len(KINDS)], bool(rng.integers(2))
    return Case(name, make_problem(rng, sizes, kind=kind, sparse_deflation=sparse, **options))
