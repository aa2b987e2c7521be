"""What is timed. A case prepares its input, and returns the jobs to be timed."""

import os
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from lvpca_ref import LVPCA, bootstrap, simulate
from lvpca_solvers import FantopeProblem, solve

from .data import DAYS, crossed, labelled, trials, wearable, write_wearable

# A job says whether its answer is certified, or None if it has no certificate.
Job = Callable[[], bool | None]

_ALL_SIZES = [30, 75, 150, 300, 600]
SIZES = {"fast": _ALL_SIZES, "admm": _ALL_SIZES[:-1], "cvxpy": _ALL_SIZES[:-2]}


@dataclass(frozen=True)
class Case:
    """`limit` is the seconds after which its jobs are stopped; `needs` names a data file.

    `saved` gives a model, whose file is measured. Parallel work needs the wall `clock`.
    """

    prepare: Callable[[], list[Job]]
    limit: float = 600
    needs: str | None = None
    saved: Callable[[], LVPCA] | None = None
    clock: Callable[[], float] = time.process_time
    data_mebibytes: float = np.nan


def data_file(name: str) -> Path | None:
    folder = os.environ.get("LVPCA_DATA")
    return Path(folder, name) if folder and Path(folder, name).exists() else None


def _fit(Y: Any, count: int, **options: Any) -> bool:
    reports: list[float] = []
    model = LVPCA(count, **options).fit(Y, progress=lambda fraction, text: reports.append(fraction))
    if len(set(reports)) < 3:
        raise RuntimeError("The fit did not report its progress.")
    return all(s.converged for level in model.levels_.values() for s in level.solutions)


def simulated_fits(seeds: int = 3, options: dict | None = None, **sizes: Any) -> list[Job]:
    data = [simulate(**sizes, random_state=seed).Y for seed in range(seeds)]
    return [partial(_fit, Y, 3, **options or {}) for Y in data]


def paper_setting(recipe: str) -> LVPCA:
    return LVPCA(3, recipe=recipe).fit(simulate(random_state=0).Y)


def wearable_fits(repeats: int, *sizes: Any) -> list[Job]:
    return [partial(_fit, wearable(*sizes), 3)] * repeats


def days(repeats: int, n_subjects: int, n_points: int, missing: float = 0.0) -> Case:
    size = 8 * n_subjects * DAYS * n_points / 2**20
    return Case(partial(wearable_fits, repeats, n_subjects, n_points, missing), data_mebibytes=size)


def fit_from_file() -> list[Job]:
    from lvpca_ref.io import read_curves

    folder = TemporaryDirectory()  # It lasts as long as the job that refers to it.
    write_wearable(Path(folder.name, "days.npy"), 12_000, 1440)
    return [lambda: _fit(read_curves(Path(folder.name, "days.npy")), 3)]


def trial_fits(layout: str, most: int, unequal: bool) -> list[Job]:
    options = {"rho": "independent", **TRIAL_LAYOUTS[layout]}
    return [partial(_fit, trials(most, unequal, layout == "levels"), 3, **options)] * 7


def crossed_fits(units: int, missing: float) -> list[Job]:
    return [partial(_fit, crossed(units, missing), 2, levels="a + b")] * 3


def labelled_fits(labels: int) -> list[Job]:
    return [partial(_fit, labelled(labels), 2, levels="subject", mean="label")] * 3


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
    """The six problems that the tuning arrives at, each solved again without a warm start."""
    model = paper_setting(recipe)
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

TRIAL_LAYOUTS: dict[str, dict[str, Any]] = {
    "means": {},
    "one-mean": {"replicate_means": False},
    "levels": {"levels": "subject"},
}

CASES = {
    "default": Case(simulated_fits, saved=partial(paper_setting, "recommended")),
    "paper": Case(
        partial(simulated_fits, options={"recipe": "paper"}), saved=partial(paper_setting, "paper")
    ),
    "eeg": Case(eeg_fit, needs=BAND_POWER),
    "cold-paper": Case(partial(cold_solves, "paper")),
    "cold-default": Case(partial(cold_solves, "recommended")),
    "subjects": Case(partial(simulated_fits, n_subjects=1000)),
    "full-1200": Case(partial(simulated_fits, 1, {"resolution": "full"}, n_points=400)),
    "points-3000": Case(partial(simulated_fits, n_points=1000)),
    "days-2000": days(3, 2000, 1440),
    "days-gaps": days(3, 2000, 1440, 0.2),
    "days-12000": days(1, 12_000, 1440),
    "days-file": replace(days(1, 12_000, 1440), prepare=fit_from_file),
    "long-20000": days(3, 100, 20_000),
    "long-80000": days(1, 100, 80_000),
    **{
        f"{name}-{layout}": Case(partial(trial_fits, layout, 200, name == "unequal"))
        for layout in TRIAL_LAYOUTS
        for name in ("equal", "unequal")
    },
    "unequal-1600": Case(partial(trial_fits, "levels", 1600, True)),
    **{
        f"{name}-{units}": Case(partial(crossed_fits, units, missing))
        for name, missing in (("crossed", 0.0), ("crossed-gaps", 0.1))
        for units in (100, 1000)
    },
    **{f"labels-{count}": Case(partial(labelled_fits, count)) for count in (10, 100)},
    "bootstrap": Case(partial(resampling, 1), clock=time.perf_counter),
    "bootstrap-2": Case(partial(resampling, 2), clock=time.perf_counter),
    "sparse-pca": Case(sparse_pca, limit=60),
    **{
        f"{solver}-{n}": Case(partial(one_solve, solver, n), limit=120)
        for solver, sizes in SIZES.items()
        for n in sizes
    },
}
