"""Judge a port of the whole method, stage by stage, against the plain version of the paper."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, is_dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .._base.arrays import Array
from ._differences import by_component, describe, signs, with_signs
from ._judge import as_array
from ._pipeline_cases import (
    EXTRACTION,
    MOMENTS,
    SMOOTHING,
    SOLVED_TOL,
    STAGES,
    PipelineCase,
    is_tuned,
    pipeline_cases,
    tolerance,
)
from ._process import time_limited
from ._report import Outcome, Report, Unusable, raised

Port = Callable[[PipelineCase], Mapping[str, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class PipelineReport(Report):
    """A `Report` with one outcome for each case, whose property is its first wrong stage.

    Attributes
    ----------
    outcomes : tuple of Outcome
        In the order of the cases.
    first : Outcome or None
        The failure at the earliest stage. A fault there usually explains the later ones.
    offered : tuple of str
        The stages that the port returned for some case. The others were not judged.
    """

    first: Outcome | None = None
    offered: tuple[str, ...] = ()

    @property
    def stage(self) -> str | None:
        """The first stage that differs, or None if none does."""
        return None if self.first is None else self.first.property

    def explanation(self) -> str:
        """The first difference, any errors, and the stages that were not judged."""
        errors = {o.message: o for o in self.outcomes if o.property not in (*STAGES, "stages")}
        lines = [f"The first stage that differs is {self.stage}.\n{self.first}"] * bool(self.first)
        lines += map(str, errors.values())
        if self.offered and (left := [stage for stage in STAGES if stage not in self.offered]):
            shorter = len(left) < len(self.offered)
            lines.append(
                f"Not offered, and so not judged: {', '.join(left)}."
                if shorter
                else f"Only these stages were offered and judged: {', '.join(self.offered)}."
            )
        return "\n".join(lines)

    def __str__(self) -> str:
        return f"{self.summary}\n{self.explanation()}".strip()

    __repr__ = __str__


def check_pipeline(
    fn: Port,
    cases: Iterable[PipelineCase] | None = None,
    *,
    tol: float = SOLVED_TOL,
    seed: int = 0,
    timeout: float | None = None,
) -> PipelineReport:
    """Check a port of the paper's method against `lvpca_ref.reference.paper`, stage by stage.

    Parameters
    ----------
    fn : callable
        `fn(case)` gets a `PipelineCase`, and returns a dict with any of `STAGES`, shaped as the
        fields of `paper.fit`'s result. A component may have either sign, if its scores have the
        same one. `NotImplementedError` skips a case, and any other exception fails it.
    cases : iterable of PipelineCase, optional
        By default, `pipeline_cases(seed)`.
    tol : float
        The difference that passes in a stage that depends on a solve, relative to the stage's
        largest value. A tuned case allows five times as much. Other stages must agree to 1e-6.
    seed : int
        As in `pipeline_cases`.
    timeout : float, optional
        The seconds allowed for a case, as in `check_solver`.

    Returns
    -------
    PipelineReport
        With `.passed`, and `.stage`, the first stage that differs.

    Examples
    --------
    >>> from lvpca_ref import estimate_covariances
    >>> def unbiased(case):
    ...     K = estimate_covariances(case.Y, case.expected["rho"])
    ...     return {"c": K.c, "replicate.covariance": K.replicate}
    >>> report = check_pipeline(unbiased, pipeline_cases()[:1])
    >>> report.stage, report.first.message.split(". ")[0]
    ('replicate.covariance', 'It is off by a factor of 1.09091, which is N / (N - 1)')
    """
    if not callable(fn):
        raise ValueError(f"fn must be a function of one case; got {fn!r}.")
    chosen = pipeline_cases(seed) if cases is None else list(cases)
    if not chosen or not all(isinstance(case, PipelineCase) for case in chosen):
        raise ValueError("cases must hold one or more PipelineCase objects.")
    with time_limited(partial(_answers, fn), timeout) as answers:
        return run_pipeline(answers, chosen, tol)


def run_pipeline(port: Port, cases: list[PipelineCase], tol: float) -> PipelineReport:
    """Judge what `port` returns for each case. It raises `Unusable` if it has no answer."""
    if not isinstance(tol, Real) or not 1e-6 <= tol <= 0.05:
        raise ValueError(f"tol must lie between 1e-6 and 0.05; got {tol!r}.")
    outcomes, failures, offered = [], [], set[str]()
    for case in cases:
        right = case.expected  # Computed here, so that each copy of the case has it.
        try:
            answers = port(case)
        except Unusable as error:
            outcomes.append(replace(error.outcome, name=case.name))
            continue
        if unknown := [name for name in answers if name not in right]:
            raise ValueError(f"There is no stage {unknown[0]!r}. They are: {', '.join(STAGES)}.")
        offered.update(answers)
        position, outcome = _judge(case, answers, tol)
        outcomes.append(outcome := replace(outcome, name=case.name))
        failures += [(position, len(outcomes), outcome)] * (outcome.status == "failed")
    first = min(failures)[-1] if failures else None
    return PipelineReport(tuple(outcomes), first, tuple(s for s in STAGES if s in offered))


def _answers(fn: Port, case: PipelineCase) -> dict[str, Any]:
    try:
        answers = fn(copy.deepcopy(case))
    except (Exception, SystemExit) as error:
        raise raised(error) from error
    if not isinstance(answers, Mapping) and not is_dataclass(answers):
        raise Unusable("type", f"It must return a dict of stages; got {type(answers).__name__}.")
    return _flattened(answers)


def _flattened(answers: Any, prefix: str = "") -> dict[str, Any]:
    """Dotted names for nested dicts, or for the result of `paper.fit`. None is no answer."""
    flat: dict[str, Any] = {}
    for name, value in (answers if isinstance(answers, Mapping) else vars(answers)).items():
        if name in ("subject", "replicate") and (isinstance(value, Mapping) or is_dataclass(value)):
            flat |= _flattened(value, f"{name}.")
        elif value is not None and not str(name).endswith("tried"):
            flat[f"{prefix}{name}"] = value
    return flat


def _judge(
    case: PipelineCase, answers: Mapping[str, Any], tol: float
) -> tuple[tuple[int, ...], Outcome]:
    """The outcome of a case, and the position of its first wrong stage."""
    wrong, flips = [], dict[str, Array]()
    for stage in (stage for stage in STAGES if stage in answers):
        right, limit = case.expected[stage], tolerance(case, stage, tol)
        try:
            X = _shaped(stage, answers[stage], right)
        except Unusable as error:
            wrong.append((_position(case, stage, 0), replace(error.outcome, property=stage)))
            continue
        if stage.endswith(("components", "scores")):
            sign = flips.setdefault(stage.partition(".")[0], signs(stage, X, right))
            right = with_signs(stage, right, sign)
        if (difference := np.abs(X - right)).max() > limit:
            r = int(np.nonzero(np.atleast_1d(by_component(stage, difference)) > limit)[0][0])
            wrong.append((_position(case, stage, r), _failure(case, stage, X, right, limit)))
    if wrong:
        return min(wrong, key=lambda pair: pair[0])
    if not answers:
        return (), Outcome("skipped", "unsupported", "It offered no stage.")
    return (), Outcome("passed", "stages", f"All {len(answers)} stages that it offered agree.")


def _position(case: PipelineCase, stage: str, r: int) -> tuple[int, ...]:
    """Sorts the failures by cause, where r is the first component that differs.

    A component sets the grid of the next one. And a wrong solve also misleads the tuning, so the
    cases at fixed penalties come before the tuned ones.
    """
    index, tuned = STAGES.index(stage), is_tuned(case)
    if stage in (*SMOOTHING, *EXTRACTION):
        return 1, tuned, r if stage in EXTRACTION else -1, index
    return 0 if stage in MOMENTS else 2, index


def _shaped(stage: str, values: Any, right: Array) -> Array:
    """Axes of length 1 do not count, and the replicates' scores may have a row for each curve."""
    X = np.squeeze(as_array("It", values))
    if stage.endswith(("gamma", "alpha", "lam")) and X.ndim == 0:
        return np.full(right.shape, X)
    shapes = [np.squeeze(right).shape]
    if right.ndim == 3:
        shapes.append(np.squeeze(right.reshape(-1, right.shape[-1])).shape)
    if X.shape in shapes:
        return X.reshape(right.shape)
    hint = "It is transposed. " * any(sorted(X.shape) == sorted(shape) for shape in shapes)
    raise Unusable("shape", f"{hint}It must have shape {right.shape}; got {X.shape}.")


def _failure(case: PipelineCase, stage: str, X: Array, right: Array, limit: float) -> Outcome:
    at = np.unravel_index(np.abs(X - right).argmax(), X.shape)
    place = f"At {[int(i) + 1 for i in at]}, counted from 1, it" if X.size > 1 else "It"
    values = f"{place} is {X[at]:.8g} and should be {right[at]:.8g}, to within {limit:.2g}."
    message = f"{describe(case, stage, X, right, limit)} {values}".strip()
    return Outcome("failed", stage, message, float(np.abs(X - right).max()), limit)
