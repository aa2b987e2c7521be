"""The loop that takes a level's components out one by one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from lvpca_solvers import FantopeProblem, Solution

from .._base.arrays import Array
from .._base.settings import PENALTIES, Request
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
    stopped: str = ""  # Why there are no more components, as a sentence.
    warnings: list[str] = field(default_factory=list)


def decompose(
    data: LevelData,
    request: Request,
    choose: Rule,
    explained: Explained,
    progress: Callable[[float, str], None] = lambda fraction, text: None,
) -> Decomposition:
    """Choose, solve and deflate, until there are enough components or no variance is left."""
    n, wanted = data.geometry.n, request.n_components
    found = Decomposition(np.zeros((0, n)))
    for r in range(wanted or min(n, MOST_COMPONENTS)):
        done = r / wanted if wanted else max(found.fve.sum() / request.fve, r / MOST_COMPONENTS)
        task = Task(
            data,
            found.vectors,
            tuple(found.choices),
            **{name: request.candidates(name, r) for name in PENALTIES},
            select=request.select,
            rfve=request.rfve,
            progress=lambda text, done=done, r=r: progress(  # type: ignore[misc]
                done, f"{data.name} component {r + 1}: {text}"
            ),
        )
        task.progress("starting")
        if not _add_component(found, task, choose, explained):
            break
        if wanted is None and found.fve.sum() >= request.fve - 1e-12:
            break
    else:
        if wanted is None:
            found.warnings.append(
                f"The {data.name} level stops at {len(found.fve)} components, which explain "
                f"{found.fve.sum():.0%}, short of fve = {request.fve:g}. Set n_components for more."
            )
    found.warnings.extend(_noise_warnings(data, found))
    progress(1.0, f"{data.name} level done")
    return found


def _noise_warnings(data: LevelData, found: Decomposition) -> Iterator[str]:
    """Say so if the noise is large enough to make the level's figures mean something else."""
    nuggets = found.vectors**2 @ data.nugget
    signal = np.trace(data.covariance) - data.nugget.sum()
    if found.variances and np.sum(found.variances - nuggets) > 1.5 * signal:
        yield (
            f"The {data.name} level's components explain much more than its total variance beyond "
            "the noise, so their fve says little. Either they are noise themselves, or rho is off "
            "and has made that total too small."
        )
    elif (swamped := np.flatnonzero(np.abs(nuggets) > 0.3 * np.array(found.variances))).size:
        yield (
            f"From component {swamped[0] + 1} on, the {data.name} level's eigenvalues are small "
            f"beside the noise, which shifts each by about {nuggets.mean() / data.geometry.n:+.2g}."
        )


def _add_component(found: Decomposition, task: Task, choose: Rule, explained: Explained) -> bool:
    data, r = task.data, len(found.choices)
    stop = f"The {data.name} level has only {r} component{'s' * (r != 1)}: "
    if not _has_variance(task.deflated(data.covariance), data.floor):
        found.warnings.append(stop + "it has no variance left for more.")
        return False
    choice = choose(task)
    solution = data.solve(choice.problem, choice.start, gap=data.tol)
    variance = float(solution.vector @ data.covariance @ solution.vector)
    if variance <= data.floor:
        found.warnings.append(
            stop + f"at gamma = {choice.gamma:.3g}, alpha = {choice.alpha:.3g} and "
            f"lam = {choice.lam:.3g} the next has no variance left. Lighter penalties may find one."
        )
        return False

    slack = (solution.upper_bound - solution.objective) / max(variance, abs(solution.objective))
    if solution.converged and slack > max(1e-3, 100 * data.tol):
        found.warnings.append(
            f"For {data.name} component {r + 1}, gamma = {choice.gamma:.3g} dwarfs the variance "
            f"({variance:.3g}). The gap is relative to the roughness, so it no longer vouches for "
            "this component. Lower gamma, which has the units of the data squared, or lower tol."
        )

    # A fresh copy leaves the solver's factorizations behind, which are large.
    old = choice.problem
    problem = FantopeProblem(old.matrix, old.block_sizes, deflate=old.deflate, penalty=old.penalty)
    found.choices.append(replace(choice, problem=problem, start=None))
    found.warnings.extend(choice.notes)
    found.solutions.append(solution)
    found.variances.append(variance)
    found.vectors = np.vstack([found.vectors, solution.vector])
    found.fve, found.total = explained(data, found.vectors, found.choices[0].gamma)
    return True


def _has_variance(K: Array, floor: float) -> bool:
    """Whether K has an eigenvalue above `floor`."""
    if K.diagonal().max() > floor:
        return True
    return bool(np.linalg.eigvalsh(K)[-1] > floor)
