"""Reduce a failing problem to fewer points and fewer digits, and write it as Python."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lvpca_solvers import FantopeProblem, SparseGroupPenalty

from .._base.arrays import Array
from ._case import Case
from ._report import Outcome
from ._scope import Scope

BUDGET = 150  # Calls of the solver under test. A count, so that results do not depend on a clock.
TIMEOUT_COST = 50  # A call that runs into the time limit counts as this many.


def shrink(case: Case, failure: Outcome, run: Callable[[Case], Outcome], scope: Scope) -> Outcome:
    """Apply every simplification under which the same property is still clearly violated."""
    plain, factory = case._origin or (case.problem, None)
    clear = min(failure.amount or 0.0, 100 * (failure.limit or 0.0))
    seen = {_source(plain)}
    progress, spent = True, 0
    while progress and spent < BUDGET:
        progress = False
        for changes in _simplifications(plain):
            try:
                simpler = _rebuilt(plain, **changes)
                candidate = Case(case.name, simpler)
                candidate = candidate.with_penalty(factory) if factory else candidate
            except Exception:  # No such problem, or the user's penalty refuses its size.
                continue
            if (key := _source(simpler)) in seen or spent >= BUDGET or not scope.allows(simpler):
                continue
            seen.add(key)
            outcome = run(candidate)
            spent += TIMEOUT_COST if outcome.property == "timeout" else 1
            if _kind(outcome) == _kind(failure) and (outcome.amount or 0.0) >= clear:
                plain, failure, progress = simpler, outcome, True
                break
    builder = getattr(factory, "__name__", "penalty").replace("<lambda>", "penalty")
    return replace(failure, code=_source(plain, builder if factory else None))


def _kind(outcome: Outcome) -> tuple[str, str, str]:
    """Identify a failure. Errors with different messages count as different failures."""
    worded = outcome.property in ("exception", "refusal")
    return outcome.status, outcome.property, re.sub(r"[\W\d]", "", outcome.message) * worded


def _parts(problem: FantopeProblem) -> dict[str, Any]:
    """The arguments of the paper's penalty, or nothing for any other."""
    penalty = problem.penalty
    if type(penalty) is not SparseGroupPenalty:
        return {}
    names = ("block_sizes", "alpha", "lam", "variate_weights", "point_weights")
    return {name: getattr(penalty, name) for name in names}


def _rebuilt(
    problem: FantopeProblem,
    matrix: Array | None = None,
    deflate: Array | None = None,
    rank: int | None = None,
    **parts: Any,
) -> FantopeProblem:
    return FantopeProblem(
        problem.matrix if matrix is None else matrix,
        parts.get("block_sizes", problem.block_sizes),
        deflate=problem.deflate if deflate is None else deflate,
        penalty=SparseGroupPenalty(**_parts(problem) | parts) if parts else problem.penalty,
        rank=rank or problem.rank,
    )


def _simplifications(problem: FantopeProblem) -> Iterator[dict[str, Any]]:
    """The changes to try, with the largest simplifications first."""
    S, V, n = problem.matrix, problem.deflate, problem.n
    parts = _parts(problem)
    exponent = int(np.floor(np.log10(np.abs(S).max() or 1.0)))
    for row in range(len(V)):
        yield {"deflate": np.delete(V, row, axis=0)}
    if problem.rank > 1:
        yield {"rank": problem.rank - 1}
    if parts:
        width = n // 2
        while width:
            for start in range(0, n, width):
                yield _on_points(problem, np.delete(np.arange(n), slice(start, start + width)))
            width //= 2
        if len(set(sizes := problem.block_sizes)) == 1 < len(sizes):  # These keep blocks equal.
            for label in np.divmod(np.arange(n), sizes[0]):
                for k in range(label[-1] + 1):
                    yield _on_points(problem, np.flatnonzero(label != k))
        yield {"alpha": 0.0}
        yield {"lam": 0.0}
        yield {"variate_weights": None}
        yield {"point_weights": None}
        yield {"block_sizes": [n], "variate_weights": None}
        if abs(exponent) > 1:
            strengths = {name: parts[name] / 10.0**exponent for name in ("alpha", "lam")}
            yield {"matrix": S / 10.0**exponent, **strengths}
    yield {"deflate": np.eye(n)[np.abs(V).argmax(axis=1)]}
    for digits in (0, 1, 2, 4):
        scaled = np.round(S / 10.0**exponent, digits) + 0.0
        yield {"matrix": np.vectorize(lambda x: float(f"{x}e{exponent}"))(scaled)}
        for name in ("alpha", "lam") if parts else ():
            yield {name: float(f"{parts[name]:.{digits}e}")}


def _on_points(problem: FantopeProblem, kept: Any) -> dict[str, Any]:
    parts, M = _parts(problem), len(problem.block_sizes)
    sizes = np.bincount(np.repeat(np.arange(M), problem.block_sizes)[kept], minlength=M)
    return {
        "matrix": problem.matrix[np.ix_(kept, kept)],
        "deflate": np.linalg.qr(problem.deflate[:, kept].T).Q.T + 0.0,
        "block_sizes": sizes[sizes > 0].tolist(),
        "variate_weights": parts["variate_weights"][sizes > 0],
        "point_weights": parts["point_weights"][kept],
    }


def _source(problem: FantopeProblem, builder: str | None = None) -> str:
    """Python that rebuilds the problem to the last bit. `builder` names the penalty's factory."""

    def rows(name: str, X: Array) -> str:
        return f"{name}=[" + f",\n{' ' * (len(name) + 6)}".join(map(str, X.tolist())) + "]"

    imports = "FantopeProblem"
    arguments = [rows("matrix", problem.matrix), f"block_sizes={list(problem.block_sizes)}"]
    if len(problem.deflate):
        arguments.append(rows("deflate", problem.deflate))
    if problem.rank > 1:
        arguments.append(f"rank={problem.rank}")
    parts = _parts(problem)
    if builder:
        arguments.append(
            f"penalty={builder}({problem.block_sizes}, {problem.alpha}, {problem.lam})"
        )
    elif parts and (np.append(parts["variate_weights"], parts["point_weights"]) == 1).all():
        arguments += [f"{name}={parts[name]}" for name in ("alpha", "lam") if parts[name]]
    else:
        imports += ", SparseGroupPenalty" if parts else ""
        arguments.append(f"penalty={problem.penalty!r}")
    body = "".join(f"    {argument},\n" for argument in arguments)
    return f"from lvpca_solvers import {imports}\n\nproblem = FantopeProblem(\n{body})"
