"""What is timed. A case prepares its input, and returns the jobs on which the clock runs."""

import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lvpca_ref import LVPCA, bootstrap, simulate
from lvpca_solvers import FantopeProblem, solve

# A job says whether its answer is certified, or None if it has no certificate to offer.
Job = Callable[[], bool | None]

_LADDER = [30, 75, 150, 300, 600]
SIZES = {"fast": _LADDER, "admm": _LADDER, "cvxpy": _LADDER[:-1]}


@dataclass(frozen=True)
class Case:
    """`limit` is the seconds after which its jobs are stopped; `needs` names a data file."""

    prepare: Callable[[], list[Job]]
    limit: float = 600
    needs: str | None = None


def data_file(name: str) -> Path | None:
    folder = os.environ.get("LVPCA_DATA")
    return Path(folder, name) if folder and Path(folder, name).exists() else None


def _fit(Y: Any, count: int, **options: Any) -> bool:
    reports: list[float] = []
    model = LVPCA(count, **options).fit(Y, progress=lambda fraction, text: reports.append(fraction))
    if len(set(reports)) < 3:
        raise RuntimeError("The fit did not report its progress.")
    return all(s.converged for level in model.levels_.values() for s in level.solutions)


def simulated_fits(seeds: int = 3, recipe: str = "recommended", **sizes: Any) -> list[Job]:
    data = [simulate(**sizes, random_state=seed).Y for seed in range(seeds)]
    return [partial(_fit, Y, 3, recipe=recipe) for Y in data]


def resampling(n_jobs: int) -> list[Job]:
    """With two jobs, the time includes starting the workers."""
    Y = simulate(random_state=0).Y
    model = LVPCA(3).fit(Y)

    def job() -> None:
        if bootstrap(model, Y, 200, n_jobs=n_jobs, verbose=False).n_failed:
            raise RuntimeError("Some resamples failed.")

    return [job]


def eeg_fit() -> list[Job]:
    from lvpca_ref.io import read_curves

    columns: dict = {"replicate": "electrode", "variate": "band", "value": "log_power"}
    curves = read_curves(str(data_file(BAND_POWER)), **columns)
    return [partial(_fit, curves, 4, select="rfve")]


def _cold(problem: FantopeProblem, solver: str) -> Job:
    # A pickled copy has none of the factorizations that an earlier solve left in the problem.
    fresh = pickle.loads(pickle.dumps(problem))
    return lambda: solve(fresh, solver, tol=1e-6).converged


def cold_solves(recipe: str) -> list[Job]:
    """The six problems that the tuning arrives at, each solved again from nothing."""
    model = LVPCA(3, recipe=recipe).fit(simulate(random_state=0).Y)
    return [
        _cold(problem, "fast") for level in model.levels_.values() for problem in level.problems
    ]


def one_solve(solver: str, n: int) -> list[Job]:
    """The first subject component, at the penalties that the paper's tuning picks for this n."""
    untuned = {"replicate": 0}
    model = LVPCA(1, recipe="paper", gamma=untuned, alpha=untuned, lam=untuned)
    problem = model.fit(simulate(n_points=n // 3, random_state=0).Y).subject_.problems[0]
    solve(FantopeProblem(np.eye(2), [2], lam=1), solver)  # Imports are not part of a solve.
    return [_cold(problem, solver) for _ in range(5 if solver == "fast" else 1)]


def sparse_pca() -> list[Job]:
    """Three components of the subjects' means and three of the deviations, at a fixed penalty."""
    from sklearn.decomposition import SparsePCA

    def fit(Y: np.ndarray) -> None:
        means = Y.mean(axis=1, keepdims=True)
        for curves in (means, Y - means):
            SparsePCA(3, random_state=0).fit(curves.reshape(-1, Y[0, 0].size))

    return [partial(fit, simulate(random_state=0).Y)]


BAND_POWER = "eegmat/band_power.csv"

CASES = {
    "default": Case(simulated_fits),
    "paper": Case(partial(simulated_fits, recipe="paper")),
    "eeg": Case(eeg_fit, needs=BAND_POWER),
    "cold-paper": Case(partial(cold_solves, "paper")),
    "cold-default": Case(partial(cold_solves, "recommended")),
    "subjects": Case(partial(simulated_fits, n_subjects=1000)),
    "points-1200": Case(partial(simulated_fits, n_points=400)),
    "points-3000": Case(partial(simulated_fits, seeds=1, n_points=1000)),
    "bootstrap": Case(partial(resampling, 1)),
    "bootstrap-2": Case(partial(resampling, 2)),
    "sparse-pca": Case(sparse_pca, limit=60),
    **{
        f"{solver}-{n}": Case(partial(one_solve, solver, n), limit=120)
        for solver, sizes in SIZES.items()
        for n in sizes
    },
}
