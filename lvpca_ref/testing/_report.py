"""The outcomes of a check, and their text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from lvpca_solvers import FantopeProblem

    from ._bias import Bias

Status = Literal["passed", "failed", "skipped"]
# The widest tolerance. A constraint violated by more is reported before the gap, which then means
# little.
GROSS = 1e-2


@dataclass(frozen=True, eq=False)
class Outcome:
    """The verdict on one case.

    Attributes
    ----------
    status : "passed", "failed" or "skipped"
        Skipped means that the case was not decided: the solver declined it, or the answer could be
        proven neither right nor wrong.
    property : str
        The property that is violated most, such as "gap" or "trace", or else the one that decided
        the case.
    message : str
        The verdict in words.
    amount, limit : float or None
        The measured violation and the most that was allowed, where the property has a size.
    name : str
        The name of the case.
    problem : FantopeProblem or None
        The problem that the verdict is about: the shrunk one, if there is `code`.
    code : str
        Python that rebuilds the shrunk case. Only the smallest failure of each property has it.
    bias : Bias or None
        What `check_moments` measured.
    measures : tuple of Outcome
        One for each property that was measured on the answer, the worst first.
    cause : str
        For a gap that fails, why it looks like an early stop or like another problem. The guess
        rests on all cases of the check.
    """

    status: Status
    property: str
    message: str = ""
    amount: float | None = None
    limit: float | None = None
    name: str = ""
    problem: FantopeProblem | None = field(default=None, repr=False)
    code: str = field(default="", repr=False)
    bias: Bias | None = field(default=None, repr=False)
    measures: tuple[Outcome, ...] = field(default=(), repr=False)
    cause: str = field(default="", repr=False)

    def __str__(self) -> str:
        lines = [f"{self.name} [{self.property}]: {self.message}"]
        lines += [f"  Also: {one.message}" for one in self.measures[1:] if one.status == "failed"]
        if self.measures:
            lines.append(f"  Measured: {_amounts(self)}")
        if self.code:
            lines.append(f"\n{textwrap.indent(self.code, '    ')}\n")
        return "\n".join(lines)


class Unusable(Exception):
    """The code under test gave no answer, or one that cannot be measured."""

    def __init__(self, property: str, message: str, status: Status = "failed") -> None:
        super().__init__(property, message, status)
        self.outcome = Outcome(status, property, message)


def raised(error: BaseException) -> Unusable:
    """The verdict on an exception from the code under test."""
    message = f"It raised {type(error).__name__}: {error}".removesuffix(": ")
    if isinstance(error, NotImplementedError):
        return Unusable("unsupported", message, "skipped")
    return Unusable("exception", message)


def measured(property: str, amount: float, limit: float, what: str) -> Outcome:
    """Pass or fail on a number. NaN fails."""
    message = f"{what} {amount:.3g}; {limit:.3g} is allowed."
    status: Status = "passed" if amount <= limit else "failed"
    return Outcome(status, property, message, float(amount) + 0.0, float(limit))


def combined(decisive: Outcome, others: Iterable[Outcome]) -> Outcome:
    """Return the worst failure, or else `decisive`, with all the measures attached."""
    worst: dict[str, Outcome] = {}
    for one in sorted([decisive, *others], key=_severity, reverse=True):
        worst.setdefault(one.property, one)
    measures = tuple(worst.values())
    return replace(measures[0] if measures[0].status == "failed" else decisive, measures=measures)


def _severity(one: Outcome) -> tuple[bool, bool, float]:
    """Failures first, by how many times they exceed their limit."""
    failed = one.status == "failed"
    if one.amount is None:
        return failed, failed, float("inf") if failed else -float("inf")
    gross = failed and one.amount > GROSS and one.property not in ("gap", "claim", "zeros")
    return failed, gross, one.amount / one.limit if one.limit else float(failed)


def _amounts(outcome: Outcome) -> str:
    return ", ".join(
        one.property
        + ("" if one.amount is None else f" {one.amount:.2g}")
        + (f" > {one.limit:.2g}" if one.status == "failed" and one.limit is not None else "")
        for one in outcome.measures or [outcome]
    )


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The outcomes of a check. It is true if it passed, and prints as a summary.

    Attributes
    ----------
    outcomes : tuple of Outcome
        In the order of the cases.
    """

    outcomes: tuple[Outcome, ...]

    @property
    def passed(self) -> bool:
        """Whether nothing failed, and something was judged."""
        statuses = {outcome.status for outcome in self.outcomes}
        return "passed" in statuses and "failed" not in statuses

    @property
    def failures(self) -> tuple[Outcome, ...]:
        """The failed outcomes, the shrunk ones first."""
        failed = (outcome for outcome in self.outcomes if outcome.status == "failed")
        return tuple(sorted(failed, key=lambda outcome: not outcome.code))

    @property
    def skipped(self) -> tuple[Outcome, ...]:
        """The outcomes of the cases that were not decided."""
        return tuple(outcome for outcome in self.outcomes if outcome.status == "skipped")

    @property
    def summary(self) -> str:
        """The verdict and the counts, in one line."""
        failed, skipped = len(self.failures), len(self.skipped)
        verdict = "PASSED" if self.passed else "FAILED" if failed else "FAILED, nothing was judged"
        passed = len(self.outcomes) - failed - skipped
        declined = sum(outcome.property == "unsupported" for outcome in self.skipped)
        why = f" ({declined} not implemented)" if declined else ""
        return f"{verdict}: {passed} right, {failed} wrong, {skipped} undecided{why}."

    def table(self) -> str:
        """Every measure of every case as text, with the worst cases and measures first."""
        width = max(len(outcome.name) for outcome in self.outcomes)
        sizes = 5 * any(outcome.problem for outcome in self.outcomes)
        lines = [f"{'case':<{width}}{'n' * bool(sizes):>{sizes}}  result   measures"]
        for o in self._worst_first():
            status, n = o.status.replace("failed", "FAILED"), o.problem.n if o.problem else ""
            lines.append(f"{o.name:<{width}}{n:>{sizes}}  {status:<7}  {_amounts(o)}")
        return "\n".join(lines)

    def explanation(self) -> str:
        """Each different failure in words: the shrunk ones, then the others by size."""
        failures = sorted(
            self.failures, key=lambda o: (not o.code, o.problem.n if o.problem else 0)
        )
        by_message: dict[str, Outcome] = {}
        for outcome in [*failures, *(o for o in self.skipped if o.property == "unsupported")]:
            by_message.setdefault(outcome.message, outcome)
        return "\n".join([*self._causes(), *map(str, by_message.values())]).strip()

    def _causes(self) -> set[str]:
        return {outcome.cause for outcome in self.failures if outcome.cause}

    def _worst_first(self) -> list[Outcome]:
        return sorted(self.outcomes, key=lambda o: _severity((o.measures or [o])[0]), reverse=True)

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        failures = [outcome for outcome in self._worst_first() if outcome.status == "failed"]
        shown = [failure for failure in failures if failure.code] or failures[:3]
        lines = [self.summary, *self._causes(), *map(str, shown)]
        if others := [f"{o.name} [{o.property}]" for o in failures if o not in shown]:
            more = f" and {len(others) - 8} more" if len(others) > 8 else ""
            lines.append(f"Also wrong: {', '.join(others[:8])}{more}.")
        if not self.passed and not self.failures:
            lines += map(str, self.skipped[:3])
        return "\n".join(lines)

    __repr__ = __str__
