"""The exact expectation of a user's covariance estimator, without sampling error."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import helmert

from .._base.arrays import Array
from ._bias import measure_bias
from ._design import AnyDesign, Design
from ._estimator import estimate_each, takes_rho
from ._factor_design import FactorDesign
from ._process import time_limited
from ._report import Outcome, Report, Unusable, measured

# From a design and its data sets to covariances of shape (data sets, levels, n, n).
Estimator = Callable[[AnyDesign, Array], Array]


def check_moments(
    fn: Callable[..., Any],
    designs: Iterable[Design | FactorDesign] | None = None,
    *,
    tol: float = 1e-7,
    seed: int = 0,
    means: str = "replicate",
    unbalanced: bool = False,
    gaps: bool = False,
    factors: bool = False,
    timeout: float | None = None,
    shrink: bool = True,
) -> Report:
    """Judge whether an estimator of each level's covariance is unbiased.

    With noise variance s, the targets of a `Design` are `K_z + s (1 - 1/c) I` and `K_w + (s/c) I`.
    Those of a `FactorDesign` are its covariances, with `s I` added to the lowest. The expectation
    is exact for an estimator that is quadratic in the data; any other is failed.

    Parameters
    ----------
    fn : callable
        For a `Design`, `fn(Y, rho)` gets `(N, J, M, P)` data and the true `(J, J)` correlation.
        It returns the subject and the replicate covariance, each `(M P, M P)`, as a pair, or under
        those names as attributes or keys. For a `FactorDesign`, `fn(curves, levels, mean)` gets
        `Curves` and the two formulas, and `rho=` if replicates correlate. It returns a dict by
        level, or an object with one as `.levels`. Without an argument for `rho`, it is tried on
        independent replicates alone. `NotImplementedError` skips a design.
    designs : iterable of Design or FactorDesign, optional
        In place of the default ones, which `seed` and the four arguments after it choose.
    tol : float
        The largest bias that passes, relative to the true covariance.
    seed : int
        Chooses the covariances, the effects and what is missing.
    means : "replicate", "common" or "zero"
        The fixed effects that the estimator is meant to remove. With `factors`, "replicate" gives
        the designs covariates, and the others give them only an intercept.
    unbalanced, gaps : bool
        Whether to add designs that lack some curves, and designs that lack single points.
    factors : bool
        Whether to use nested and crossed designs in place of the two-level ones.
    timeout : float, optional
        The seconds allowed for all data sets of a design, as in `check_solver`.
    shrink : bool
        Whether to report the first failure of each property on a simpler design.

    Returns
    -------
    Report
        One outcome for each design and level, with its `bias`.

    Examples
    --------
    >>> from lvpca_ref import estimate_covariances
    >>> check_moments(estimate_covariances, [Design(correlation=0.5)])
    PASSED: 2 right, 0 wrong, 0 undecided.
    """
    if not callable(fn):
        raise ValueError(f"fn must be a function of (Y, rho); got {fn!r}.")
    if designs is None:
        designs = default_designs(seed, means, takes_rho(fn, factors), unbalanced, gaps, factors)
    with time_limited(partial(_estimates, fn), timeout) as call:
        return run_designs(lambda *given: call(given), designs, tol, shrink)


def _estimates(fn: Callable[..., Any], given: tuple[AnyDesign, Array]) -> Array:
    return estimate_each(fn, *given)


def default_designs(
    seed: int, means: str, correlated: bool, unbalanced: bool, gaps: bool, factors: bool
) -> list[AnyDesign]:
    """The designs for these arguments of `check_moments`."""
    r, two_level = float(correlated), partial(Design, means=means, seed=seed)
    designs: list[AnyDesign] = [
        two_level(3, 2),
        two_level(4, 3, correlation=0.6 * r),
        two_level(5, 2, correlation=0.4 * r, noise_variance=0.5),
        two_level(3, 4, correlation=-0.5 * r + 0, noise_variance=2.0),
        two_level(6, 3, noise_variance=1.0),
        *[two_level(6, 3, unbalanced=True), two_level(7, 3, correlation=0.5 * r, unbalanced=True)]
        * unbalanced,
        *[two_level(6, 3, correlation=0.5 * r, unbalanced=unbalanced, gaps=True)] * gaps,
    ]
    if not factors:
        return designs

    def design(levels: str, counts: tuple[int, ...], J: int, mean: str, **rest: Any) -> AnyDesign:
        covariates = mean if mean and means == "replicate" else None
        rest.setdefault("noise_variance", 0.5)
        return FactorDesign(levels, counts, J, covariates, seed=seed, **rest)

    lacking = {"unbalanced": unbalanced, "absent": unbalanced}
    return [
        design("a/b", (3, 2), 2, ""),
        design("a + b", (4, 3), 1, "x + age"),
        design("a/b", (4, 2), 2, "group + replicate", correlation=0.5 * r, noise_variance=0.0),
        design("a*b", (3, 3), 2, "x", unbalanced=unbalanced),
        *[design("a/b/c", (3, 2, 2), 2, "age + b", **lacking)] * unbalanced,
        *[design("a/b + c", (4, 2, 3), 1, "group * x", gaps=True, **lacking)] * gaps,
        *[design("a/b", (4, 2), 2, "x", gaps=True)] * gaps,
    ]


def run_designs(fn: Estimator, designs: Iterable[AnyDesign], tol: float, shrink: bool) -> Report:
    """Judge each level of each design, and shrink the first failure of each property."""
    if not isinstance(tol, int | float) or not 0 < tol < np.inf:
        raise ValueError(f"tol must be a positive number; got {tol!r}.")
    chosen = list(designs) if isinstance(designs, Iterable) else [designs]
    if not chosen or not all(isinstance(design, AnyDesign) for design in chosen):
        raise ValueError("designs must hold one or more Design or FactorDesign objects.")
    targets = [design.targets for design in chosen]

    outcomes, shrunk = [], set()
    for design, target in zip(chosen, targets, strict=True):
        for outcome in _judge(fn, design, target, tol):
            if shrink and outcome.status == "failed" and outcome.property not in shrunk:
                shrunk.add(outcome.property)
                outcome = _shrink(fn, design, outcome, tol)
            outcomes.append(outcome)
    return Report(tuple(outcomes))


def _judge(
    fn: Estimator, design: AnyDesign, targets: dict[str, Array], tol: float
) -> list[Outcome]:
    try:
        first, second = np.mean(np.split(fn(design, data_sets_of(design)), 2), axis=1)
    except Unusable as error:
        return [replace(error.outcome, name=design.name)]

    outcomes = []
    for (level, target), one, other in zip(targets.items(), first, second, strict=True):
        spread = np.linalg.norm(one - other) / np.linalg.norm(design.covariances[level])
        what = (
            f"The {level} covariance is not quadratic in the data (is it clipped, or is rho "
            "estimated?): two computations of its expectation differ, relatively, by"
        )
        outcome = measured("quadratic", float(spread), tol, what)
        if outcome.status == "passed":
            bias = measure_bias(design, level, one, target)
            what = f"The {level} covariance has a relative bias of"
            outcome = measured(f"{level} bias", bias.size, tol, what)
            outcome = replace(outcome, message=f"{outcome.message} {bias}", bias=bias)
        outcomes.append(replace(outcome, name=design.name))
    return outcomes


def data_sets_of(design: AnyDesign) -> Array:
    """Two equally large collections, each with exactly the model's mean and covariance.

    The corners of a regular simplex have mean 0 and covariance I. Rotated at random they look like
    ordinary draws, which no estimator refuses as constant curves.
    """
    size, rng = int(np.prod(design.shape)), np.random.default_rng(0)
    corners = np.sqrt(size + 1) * helmert(size + 1).T
    draws = [corners @ np.linalg.qr(rng.standard_normal((size, size))).Q for _ in range(2)]
    return np.array([design.data(row) for row in np.vstack(draws)])


def _shrink(fn: Estimator, design: AnyDesign, failure: Outcome, tol: float) -> Outcome:
    """Simplify the design one step at a time. All points are kept, to show the bias's shape."""
    for change in () if failure.property == "timeout" else _simplifications(design):
        try:
            candidate = replace(design, **change)
        except ValueError:  # Too little would be left to tell the levels apart.
            continue
        for outcome in _judge(fn, candidate, candidate.targets, tol) if candidate != design else ():
            if outcome.status == "failed" and outcome.property == failure.property:
                design, failure = candidate, outcome
    code = f"from lvpca_ref.testing import {type(design).__name__}\n\ndesign = {design!r}"
    return replace(failure, code=code)


def _simplifications(design: AnyDesign) -> Iterator[dict[str, Any]]:
    two_level = isinstance(design, Design)
    yield {"means": "zero"} if two_level else {"mean": None}
    yield from ({"noise_variance": 0.0}, {"correlation": 0.0})
    yield from ({flag: False} for flag in ("gaps", "absent", "unbalanced") if hasattr(design, flag))
    yield {"n_replicates": min(design.n_replicates, 2)}
    if isinstance(design, Design):
        yield {"n_subjects": min(design.n_subjects, 3)}
    else:
        yield {"counts": tuple(min(count, 3) for count in design.counts)}
