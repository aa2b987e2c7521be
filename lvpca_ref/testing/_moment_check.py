"""The exact expectation of someone's covariance estimator, without sampling error."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.settings import LEVELS
from ._bias import measure_bias
from ._design import Design
from ._judge import Unusable, as_array
from ._report import Outcome, Report, measured, raised

Estimator = Callable[[Array, Array], object]


def check_moments(
    fn: Callable[..., Any],
    designs: Iterable[Design] | None = None,
    *,
    tol: float = 1e-7,
    seed: int = 0,
    means: str = "replicate",
    unbalanced: bool = False,
    shrink: bool = True,
) -> Report:
    """Judge whether an estimator of the two covariances is unbiased.

    The targets are `K_z + s (1 - 1/c) I` and `K_w + (s/c) I`, with s the noise variance. The
    expectation is exact for an estimator that is quadratic in the data; any other is failed.

    Parameters
    ----------
    fn : callable
        `fn(Y, rho)` gets `(N, J, M, P)` data and the true `(J, J)` correlation. It returns the
        subject and the replicate covariance, each `(M P, M P)`, as a pair, or under those names as
        attributes or keys. One that takes only `Y` is tried on independent replicates alone.
    designs : iterable of Design, optional
        In place of the default ones, which `seed`, `means` and `unbalanced` choose.
    tol : float
        The largest bias that passes, relative to the true covariance.
    means : "replicate", "common" or "zero"
        The fixed effects that the estimator is meant to remove.
    unbalanced : bool
        Whether to add designs with absent replicates. They have no noise, since there the nugget
        depends on how the estimator weighs the pairs.
    shrink : bool
        Whether to report the first failure of each property on a simpler design.

    Returns
    -------
    Report
        One outcome for each design and level, with its `bias`.
    """
    if not callable(fn):
        raise ValueError(f"fn must be a function of (Y, rho); got {fn!r}.")
    if not isinstance(tol, int | float) or not 0 < tol < np.inf:
        raise ValueError(f"tol must be a positive number; got {tol!r}.")
    estimator, takes_rho = _caller(fn)
    if designs is None:
        chosen = _default_designs(Design(means=means, seed=seed), takes_rho, unbalanced)
    else:
        chosen = list(designs) if isinstance(designs, Iterable) else [designs]
    if not chosen or not all(isinstance(design, Design) for design in chosen):
        raise ValueError("designs must hold one or more Design objects.")
    if any(design.noise_variance and not design.observed.all() for design in chosen):
        raise ValueError("A design with absent replicates has no fixed nugget: give it no noise.")

    outcomes, shrunk = [], set()
    for design in chosen:
        for outcome in _judge(estimator, design, tol):
            if shrink and outcome.status == "failed" and outcome.property not in shrunk:
                shrunk.add(outcome.property)
                outcome = _shrink(estimator, design, outcome, tol)
            outcomes.append(outcome)
    return Report(tuple(outcomes))


def _caller(fn: Callable[..., Any]) -> tuple[Estimator, bool]:
    """`fn` as a function of `(Y, rho)`, and whether it takes any notice of `rho`."""
    try:
        parameters = inspect.signature(fn).parameters
    except (TypeError, ValueError):  # Compiled code may have no signature to read.
        return fn, True
    rho, bound = parameters.get("rho"), getattr(fn, "keywords", {})
    if rho is not None and rho.kind is not rho.POSITIONAL_ONLY and "rho" not in bound:
        return lambda Y, rho: fn(Y, rho=rho), True
    needed = [p for p in parameters.values() if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    if len(needed) > 1 or any(p.kind == p.VAR_POSITIONAL for p in needed):
        return fn, True
    return lambda Y, rho: fn(Y), False


def _default_designs(base: Design, correlated: bool, unbalanced: bool) -> list[Design]:
    rows = [(3, 2, 0.0, 0.0, False), (4, 3, 0.6, 0.0, False), (5, 2, 0.4, 0.5, False)]
    rows += [(3, 4, -0.5, 2.0, False), (6, 3, 0.0, 1.0, False)]
    rows += [(6, 3, 0.0, 0.0, True), (7, 3, 0.5, 0.0, True)] if unbalanced else []
    return [
        Design(N, J, 2, 3, r if correlated else 0.0, noise, base.means, gaps, base.seed)
        for N, J, r, noise, gaps in rows
    ]


def _judge(fn: Estimator, design: Design, tol: float) -> list[Outcome]:
    name = (
        f"N={design.n_subjects} J={design.n_replicates} correlation={design.correlation:g} "
        f"noise={design.noise_variance:g}{' unbalanced' * design.unbalanced}"
    )
    try:
        first, second = (_expectation(fn, design, rotation) for rotation in (0, 1))
    except Unusable as error:
        return [replace(error.outcome, name=name)]
    except (Exception, SystemExit) as error:
        return [replace(raised(error), name=name)]

    outcomes = []
    for level, one, other in zip(LEVELS, first, second, strict=True):
        spread = np.linalg.norm(one - other) / np.linalg.norm(getattr(design, level))
        what = (
            f"The {level} covariance is not quadratic in the data (is it clipped, or is rho "
            "estimated?): two exact rules for its expectation differ, relatively, by"
        )
        outcome = measured("quadratic", float(spread), tol, what)
        if outcome.status == "passed":
            bias = measure_bias(design, level, one)
            what = f"The {level} covariance has a relative bias of"
            outcome = measured(f"{level} bias", bias.size, tol, what)
            outcome = replace(outcome, message=f"{outcome.message} {bias}", bias=bias)
        outcomes.append(replace(outcome, name=name))
    return outcomes


def _expectation(fn: Estimator, design: Design, rotation: int) -> Array:
    """Average over data sets that have exactly the model's mean and covariance.

    The rows of any orthogonal matrix, with both signs, would do. Those of a random one look like
    ordinary data, where unit vectors would trip an estimator's checks for constant curves.
    """
    size, n = int(np.prod(design.shape)), design.n_variates * design.n_points
    Q = np.linalg.qr(np.random.default_rng(rotation).standard_normal((size, size))).Q
    total, true_rho = np.zeros((2, n, n)), design.rho
    for draws in np.sqrt(size) * np.vstack([Q, -Q]):
        data = design.data(draws)
        Y, rho = data.copy(), true_rho.copy()
        answer = fn(Y, rho)
        if not (np.array_equal(Y, data, equal_nan=True) and np.array_equal(rho, true_rho)):
            raise Unusable("input", "It changed Y or rho.")
        for index, K in enumerate(_pair(answer)):
            total[index] += as_array(f"The {LEVELS[index]} covariance", K, (n, n))
    return total / (2 * size)


def _pair(answer: Any) -> list[object]:
    if all(hasattr(answer, level) for level in LEVELS):
        return [getattr(answer, level) for level in LEVELS]
    if isinstance(answer, Mapping) and all(level in answer for level in LEVELS):
        return [answer[level] for level in LEVELS]
    if isinstance(answer, tuple | list) and len(answer) == 2:
        return list(answer)
    kind = type(answer).__name__
    raise Unusable("type", f"It must return the subject and the replicate covariance; got {kind}.")


def _shrink(fn: Estimator, design: Design, failure: Outcome, tol: float) -> Outcome:
    """Take away one thing at a time. The points stay, since the bias shows its shape on them."""
    simpler: list[dict[str, Any]] = [{"means": "zero"}, {"noise_variance": 0.0}]
    simpler += [{"correlation": 0.0}, {"unbalanced": False}, {"n_replicates": 2}]
    simpler += [{"n_subjects": min(design.n_subjects, 3)}]
    for change in simpler:
        if (candidate := replace(design, **change)) != design:
            for outcome in _judge(fn, candidate, tol):
                if outcome.status == "failed" and outcome.property == failure.property:
                    design, failure = candidate, outcome
    return replace(failure, code=f"from lvpca_ref.testing import Design\n\ndesign = {design!r}")
