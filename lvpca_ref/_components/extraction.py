"""The loop that extracts a level's components one by one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from lvpca_solvers import InfeasibleError, Solution

from .._base.arrays import Array
from .._base.progress import Progress
from .._base.settings import PENALTIES, Request
from .explained import IMPLAUSIBLE, signal_trace, unpenalized_variance, variance_kept, variance_left
from .recommended.constants import SHARE_TO_RECOVER
from .recommended.count import Count, count_reproducible
from .task import Choice, LevelData, Task

Rule = Callable[[Task], Choice]
Explained = Callable[[LevelData, Array, float], tuple[Array, float]]

# Without a count, a level stops here even if it has not reached `fve`.
MOST_COMPONENTS = 30


@dataclass
class Decomposition:
    """A level before it has scores. Variances are those along unit vectors."""

    vectors: Array
    choices: list[Choice] = field(default_factory=list)
    solutions: list[Solution] = field(default_factory=list)
    variances: list[float] = field(default_factory=list)
    fve: Array = field(default_factory=lambda: np.zeros(0))
    total: float = 0.0
    variance_kept: float = np.nan
    stopped: str = ""  # Why there are no more components, as a sentence.
    warnings: list[str] = field(default_factory=list)
    next_rests_on_one_unit: bool = False

    def raise_total(self, least: float) -> None:
        """Take the fractions of at least this total."""
        if least > self.total:
            self.fve, self.total = self.fve * self.total / least, least


def decompose(
    data: LevelData,
    request: Request,
    choose: Rule,
    explained: Explained,
    progress: Progress = lambda fraction, text: None,
) -> Decomposition:
    """Choose, solve and deflate, until there are enough components or no variance is left."""
    n, wanted = data.geometry.n, request.n_components
    found = Decomposition(np.zeros((0, n)), total=max(signal_trace(data), 0.0))
    by_default = request.only_reproducible and wanted is None
    most = wanted or min(n, MOST_COMPONENTS)
    count = count_reproducible(data, most) if by_default else None
    for r in range(most):
        if count is not None and (reason := _beyond_count(data, request, found, count)):
            short = False
            found.next_rests_on_one_unit = count.next_rests_on_one_unit
            break
        done = r / wanted if wanted else max(found.fve.sum() / request.fve, r / most)
        task = Task(
            data,
            found.vectors,
            tuple(found.choices),
            **{name: request.candidates(name, r) for name in PENALTIES},
            select=request.select,
            rfve=request.rfve,
            progress=_within(progress, done, (r + 1) / most, f"{data.name} component {r + 1}"),
        )
        task.progress("starting")
        if failure := _add_component(found, task, choose, explained):
            reason, short = failure, True
            break
        if count is not None:
            found.raise_total(count.least_total)
        if wanted is None and found.fve.sum() >= request.fve - 1e-12:
            reason, short = f"that reaches the target of {100 * request.fve:g}%", False
            break
    else:
        reason, short = "that many were asked for", wanted is None
        if short:
            reason = f"that is short of fve = {request.fve:g}, but more take n_components"

    if abs(found.fve.sum() - 1) < 1e-12:  # The total was raised to what the components explain.
        total = found.total + variance_left(data, found.vectors)
        if wanted or found.total >= request.fve * total:
            found.raise_total(total)
    gammas = [choice.gamma for choice in found.choices]
    if found.choices and found.vectors.all() and not any(c.alpha or c.lam for c in found.choices):
        found.variance_kept = 1.0  # They are the unpenalized components.
    else:
        found.variance_kept = variance_kept(data.covariance, data.geometry, found.vectors, gammas)
    found.stopped = _why_it_stopped(data, found, reason, short)
    if by_default and not found.choices:
        found.warnings.append(found.stopped + " Set n_components to get some all the same.")
    elif short:
        found.warnings.append(found.stopped)
    found.warnings.extend(_noise_warnings(data, found))
    progress(1.0, f"{data.name} level done")
    return found


def _beyond_count(data: LevelData, request: Request, found: Decomposition, count: Count) -> str:
    """Why the default count allows no further component; empty if it allows one."""
    r, number = len(found.choices), count.number
    if r < number:
        return ""
    if request.select == "rfve" and r < 2 * number:
        gammas = [choice.gamma for choice in found.choices[:number]]
        reproducible = unpenalized_variance(data.covariance, data.geometry, gammas)
        if sum(found.variances) < SHARE_TO_RECOVER * reproducible:
            return ""
    if r > number:
        return "they stand for the eigenfunctions that are expected to reproduce in other subjects"
    return f"{'the next' if r else 'the first'} {count.reason}"


def _within(progress: Progress, start: float, end: float, label: str) -> Callable[[str], None]:
    """A search does not know its length, so each step takes a tenth of the way that is left."""

    def step(text: str) -> None:
        nonlocal start
        progress(start, f"{label}: {text}")
        start += max(end - start, 0) / 10

    return step


def _why_it_stopped(data: LevelData, found: Decomposition, reason: str, short: bool) -> str:
    if not (r := len(found.choices)):
        trace = signal_trace(data)
        size = f"{trace / data.geometry.n:.2g}" if trace > data.floor else "0"
        return (
            f"The {data.name} level has no components: {reason}. All of its variance beyond the "
            f"noise, estimated at {size}, is left."
        )
    has = f"has {'only ' * short}{r} component{'s' * (r != 1)}"
    left = max(1 - found.fve.sum(), 0.0)
    return f"The {data.name} level {has}: {reason}. {left:.0%} of its variance is left."


def _noise_warnings(data: LevelData, found: Decomposition) -> Iterator[str]:
    """Say so if the noise is large enough to distort the level's eigenvalues or its fve."""
    nuggets = found.vectors**2 @ data.nugget
    if found.variances and np.sum(found.variances - nuggets) > IMPLAUSIBLE * signal_trace(data):
        yield (
            f"The {data.name} level's components explain much more than its total variance beyond "
            "the noise, so their fve, taken of its positive eigenvalues, says little. Either they "
            "are noise themselves, or rho is off and has made that total too small."
        )
    elif (shifted := np.flatnonzero(np.abs(nuggets) > 0.3 * np.array(found.variances))).size:
        yield (
            f"From component {shifted[0] + 1} on, the {data.name} level's eigenvalues are small "
            f"beside the noise, which shifts each by about {nuggets.mean() / data.geometry.n:+.2g}."
        )


def _add_component(found: Decomposition, task: Task, choose: Rule, explained: Explained) -> str:
    """Add the next component, or say why there is none."""
    data, r = task.data, len(found.choices)
    if not _has_variance(task.deflated(data.covariance), data.floor):
        return "it has no variance left for more"
    try:
        choice = choose(task)
        solution = data.solve(choice.problem, choice.start, gap=data.tol)
    except InfeasibleError:
        if not r:
            raise
        return "nothing orthogonal to the earlier ones meets the penalty's constraints"
    variance = float(solution.vector @ data.covariance @ solution.vector)
    if variance <= data.floor:
        return (
            f"at gamma = {choice.gamma:.3g}, alpha = {choice.alpha:.3g} and lam = {choice.lam:.3g} "
            "the next has no variance left, though lighter penalties may find one"
        )

    if choice.problem.noise > max(data.tol, 1e-9) * max(variance, abs(solution.objective)):
        found.warnings.append(
            f"For {data.name} component {r + 1}, gamma = {choice.gamma:.3g} is far larger than the "
            f"variance ({variance:.3g}). Rounding leaves too few digits of it to certify this "
            "component. Lower gamma, which has the units of the data squared, or raise tol."
        )

    found.choices.append(replace(choice, problem=choice.problem.without_cache(), start=None))
    found.warnings.extend(choice.notes)
    found.solutions.append(solution)
    found.variances.append(variance)
    found.vectors = np.vstack([found.vectors, solution.vector])
    found.fve, found.total = explained(data, found.vectors, found.choices[0].gamma)
    return ""


def _has_variance(K: Array, floor: float) -> bool:
    """Whether K has an eigenvalue above `floor`."""
    if K.diagonal().max() > floor:
        return True
    return bool(np.linalg.eigvalsh(K)[-1] > floor)
