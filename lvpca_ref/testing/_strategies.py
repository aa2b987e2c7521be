"""Hypothesis strategies for problems, designs and data sets."""

from dataclasses import replace
from typing import Any

import numpy as np
from hypothesis import strategies as st

from lvpca_solvers import FantopeProblem, SparseGroupPenalty

from ._design import MEANS, AnyDesign, DataSet, Design
from ._factor_design import FactorDesign
from ._generate import (
    EXPONENTS,
    KINDS,
    STRENGTHS,
    PenaltyFactory,
    make_problem,
    with_random_weights,
)
from ._scope import ONE_POINT, Features, Scope

# The random terms, each with its number of factors, and the fixed terms.
LEVELS = {"a/b": 2, "a + b": 2, "a*b": 2, "a": 1, "a/b/c": 3, "a/b + c": 3, "a + b + c": 3}
FIXED = (None, "x", "group", "age + x", "group * x", "x + b")

_GENERATORS = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@st.composite
def problems(
    draw: st.DrawFn,
    *,
    max_points: int = 12,
    max_deflations: int = 4,
    scaled: bool = True,
    weighted: bool = False,
    penalty: PenaltyFactory | None = None,
    max_rank: int = 1,
    features: Features = None,
    min_points: int = 1,
) -> FantopeProblem:
    """Draw a `FantopeProblem`.

    It has 1 to 4 blocks of unequal sizes; a matrix that may be indefinite, negative definite,
    rank-deficient or have a repeated top eigenvalue; penalties from zero to so heavy that the
    relaxation is not tight; and dense or sparse earlier components.

    Parameters
    ----------
    min_points, max_points, max_deflations : int
        The smallest and the largest n, and the most rows of `deflate`.
    scaled : bool
        Whether the matrix and the penalties range from 1e-12 to 1e8, or stay near 1.
    weighted : bool
        Whether the penalty has random `variate_weights` and `point_weights`.
    penalty : callable, optional
        `penalty(block_sizes, alpha, lam)` builds the penalty in place of the paper's.
    max_rank : int
        The largest `rank`. Left at 1, it is 4 if `features` has "rank".
    features : iterable of str, optional
        What the problems may use, as in `check_solver`.
    """
    if not 1 <= min_points <= max_points or max_deflations < 0 or max_rank < 1:
        raise ValueError(
            "max_points must be at least min_points, min_points and max_rank at least 1, and "
            "max_deflations at least 0."
        )
    if weighted and penalty is not None:
        raise ValueError("Give either weighted=True or a penalty, which can hold its own weights.")
    has = Scope.of(features).features
    least = 1 if ONE_POINT in has or max_points == 1 else 2
    n = draw(st.integers(max(min_points, least), max_points))
    if "unequal_blocks" in has:
        cuts = set[int]()
        for cut in draw(st.sets(st.integers(1, n - 1), max_size=3)) if n > 1 else ():
            if all(abs(cut - other) >= least for other in (0, *cuts, n)):
                cuts.add(cut)
    else:
        count = draw(st.sampled_from([m for m in range(1, 5) if n % m == 0 and n // m >= least]))
        cuts = set(range(n // count, n, n // count))
    rng = draw(_GENERATORS)
    options: dict[str, Any] = {"kind": draw(st.sampled_from(KINDS))}
    options |= {name: draw(st.sampled_from(STRENGTHS)) for name in ("alpha", "lam") if name in has}
    if "deflate" in has:
        options["depth"] = draw(st.integers(0, min(max_deflations, n - 1)))
        options["sparse_deflation"] = draw(st.booleans())
    if scaled and "extreme_scales" in has:
        options["exponent"] = draw(st.sampled_from(EXPONENTS))
    if (highest := 4 if max_rank == 1 and "rank" in has else max_rank) > 1:
        options["rank"] = draw(st.integers(1, min(highest, n - options.get("depth", 0))))
    factory = with_random_weights(rng) if weighted else penalty or SparseGroupPenalty
    return make_problem(rng, np.diff([0, *sorted(cuts), n]).tolist(), penalty=factory, **options)


def designs(
    *, unbalanced: bool = False, gaps: bool = False, factors: bool = False
) -> st.SearchStrategy[AnyDesign]:
    """Draw a small design for `check_moments`.

    Parameters
    ----------
    unbalanced, gaps : bool
        Whether some designs lack curves, and whether some lack single points.
    factors : bool
        Whether to draw a nested or crossed `FactorDesign` with covariates, or a two-level `Design`.
    """
    shared = {
        "correlation": st.sampled_from([0.0, 0.3, 0.8, -0.5]),
        "noise_variance": st.sampled_from([0.0, 0.1, 1.0, 5.0]),
        "unbalanced": st.booleans() if unbalanced else st.just(False),
        "gaps": st.booleans() if gaps else st.just(False),
        "seed": st.integers(0, 2**16),
    }
    if factors:
        return _factor_designs(st.fixed_dictionaries(shared | {"absent": shared["unbalanced"]}))
    drawn = st.builds(
        Design,
        n_subjects=st.integers(3, 8),
        n_replicates=st.integers(2, 4),
        n_variates=st.integers(1, 3),
        n_points=st.integers(3, 5),
        means=st.sampled_from(MEANS),
        **shared,
    )
    return drawn.map(lambda d: replace(d, noise_variance=0.0) if d.unbalanced or d.gaps else d)


@st.composite
def _factor_designs(draw: st.DrawFn, fields: st.SearchStrategy[dict[str, Any]]) -> FactorDesign:
    levels, options = draw(st.sampled_from(list(LEVELS))), draw(fields)
    others = [
        draw(st.integers(2, 3 if LEVELS[levels] == 2 else 2)) for _ in range(1, LEVELS[levels])
    ]
    counts = (draw(st.integers(3, 5)), *others)
    replicates = draw(st.integers(1 if "+" in levels else 2, 3 if LEVELS[levels] < 3 else 2))
    if replicates == 1 or options["noise_variance"]:
        options["correlation"] = 0.0
    try:
        return FactorDesign(levels, counts, replicates, draw(st.sampled_from(FIXED)), **options)
    except ValueError:  # These fixed terms leave too little to tell the levels apart.
        return FactorDesign(levels, counts, replicates, None, **options)


@st.composite
def datasets(
    draw: st.DrawFn, *, unbalanced: bool = False, gaps: bool = False, factors: bool = False
) -> DataSet:
    """Draw a `DataSet`: one of `designs`, and Gaussian data from it.

    Parameters
    ----------
    unbalanced, gaps, factors : bool
        As in `designs`.
    """
    design = draw(designs(unbalanced=unbalanced, gaps=gaps, factors=factors))
    return DataSet(design, design.data(draw(_GENERATORS).standard_normal(design.shape)))
