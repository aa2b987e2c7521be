"""Run every estimator on every setting and seed, and keep each result as soon as it exists."""

import json
import sys
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from threading import Lock
from types import FunctionType
from typing import Any
from uuid import uuid4

import joblib
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from lvpca_solvers import ConvergenceWarning

from .._base.checks import check_count
from .._base.files import write_text
from .._base.notices import LVPCAWarning, import_extra
from .._base.progress import progress_display
from .._data.simulation import Simulation
from .._model.estimator import LVPCA
from . import _fingerprint as fingerprint
from ._measures import Estimate, Split, measure
from ._run_key import RunKey, source

Setting = Callable[[int], Simulation | Split]
Estimator = Callable[[Any], LVPCA | Estimate]
Results = Generator[tuple[Path, dict[str, float]], None, None]

# Dask workers may have several threads, and a run changes what is global to its process: the BLAS
# threads, the warning filters, and whatever an estimator patches.
_ONE_AT_A_TIME = Lock()


@dataclass(frozen=True)
class _Run:
    """One estimator on one data set."""

    label: str
    setting: Setting
    estimator: Estimator
    seed: int
    sources: dict[FunctionType, str]
    library: str

    def __call__(self) -> dict[str, float]:
        same = all(source(function) == text for function, text in self.sources.items())
        if not same or self.library != fingerprint.LOADED:
            raise RuntimeError(
                f"{self.label}: this worker has other code, or other versions of Python, numpy or "
                "scipy, than the process that started the study. Restart both with the same."
            )
        try:
            with _ONE_AT_A_TIME, threadpool_limits(1), warnings.catch_warnings():
                # Thousands of fits would repeat these. The measure "certified" records it.
                warnings.simplefilter("ignore", LVPCAWarning)
                warnings.simplefilter("ignore", ConvergenceWarning)
                data = self.setting(self.seed)
                start = time.thread_time()
                answer = self.estimator(data.Y.copy())
                return {"seconds": time.thread_time() - start, **measure(answer, data)}
        except Exception as error:
            error.add_note(f"In {self.label}, seed {self.seed}. Finished runs are kept.")
            raise


def run_study(
    estimators: Mapping[str, Estimator] | Iterable[Estimator],
    settings: Mapping[str, Setting] | Iterable[Setting],
    seeds: int | Iterable[int],
    *,
    folder: str | PathLike[str] = "runs",
    n_jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Do the runs that `folder` lacks, and return all that were asked for.

    Parameters
    ----------
    estimators : functions, or a dict of them by label
        Each takes the curves and returns a fitted `LVPCA` or an `Estimate`.
    settings : functions, or a dict of them by label
        Each takes a seed and returns a `Simulation` or a `Split`.
    seeds : int or iterable of int
        A count means the seeds from 0 up.
    folder : path
        Has a file for each run, under a digest of the code and the values that produced it.
    n_jobs : int
        joblib's worker processes.
    scheduler : str, optional
        The address of a Dask scheduler, to use in their place.
    progress : bool
        Show it on standard error.

    Returns
    -------
    DataFrame
        A row for each setting, estimator and seed, and a column for each measure.
    """
    methods, designs = _by_label(estimators, "estimators"), _by_label(settings, "settings")
    listed = seeds if isinstance(seeds, Iterable) else range(check_count(seeds, "seeds"))
    numbers = sorted({check_count(seed, "Each seed", 0) for seed in listed})
    if not numbers:
        raise ValueError("seeds is empty. Give a count, or at least one seed.")
    if fingerprint.library_digest() != fingerprint.LOADED:
        raise RuntimeError("lvpca_ref has changed on disk since it was imported. Restart Python.")

    rows: dict[tuple[str, str, int], Path] = {}
    runs: dict[Path, _Run] = {}
    for design, setting in designs.items():
        sample = _sample(design, setting)
        for method, estimator in methods.items():
            hashed = RunKey(measure, setting, estimator, sample)
            if hashed.key is None:
                warnings.warn(
                    f"The runs of {method!r} on {design!r} cannot be reused: the source of a "
                    "function is unknown, its file has changed since it was imported, or a value "
                    "that it uses cannot be pickled. Define it in a file or a notebook, and "
                    "restart Python after editing a file.",
                    stacklevel=2,
                )
            cell, label = Path(folder, hashed.key or uuid4().hex), f"{method!r} on {design!r}"
            for seed in numbers:
                rows[design, method, seed] = path = cell / f"{seed}.json"
                runs[path] = _Run(
                    label, setting, estimator, seed, hashed.imported, fingerprint.LOADED
                )

    # Seed by seed, so that an interrupted study has as many runs of one method as of another.
    missing = sorted((path for path in runs if _read(path) is None), key=lambda p: runs[p].seed)
    if progress:
        print(f"{len(runs) - len(missing)} of {len(runs)} runs are already done.", file=sys.stderr)
    if missing:
        jobs = {path: runs[path] for path in missing}
        results = _on_dask(jobs, scheduler) if scheduler else _on_joblib(jobs, n_jobs)
        with closing(results), progress_display("Study", progress) as show:
            for count, (path, result) in enumerate(results, start=1):
                path.parent.mkdir(parents=True, exist_ok=True)
                write_text(json.dumps(result), path)
                show(count / len(jobs), f"{len(runs) - len(jobs) + count} of {len(runs)} runs")
    keys = ("setting", "estimator", "seed")
    return pd.DataFrame(
        dict(zip(keys, row, strict=True)) | json.loads(path.read_text())
        for row, path in rows.items()
    )


def _by_label(functions: Any, name: str) -> dict[str, Any]:
    if isinstance(functions, Mapping):
        pairs = list(functions.items())
    else:
        listed = functions if isinstance(functions, Iterable) else [functions]
        pairs = [(getattr(function, "__name__", ""), function) for function in listed]
    if not pairs or not all(callable(function) for _, function in pairs):
        raise ValueError(f"{name} must be one or more functions; got {functions!r}.")
    if len(dict(pairs)) < len(pairs) or "" in dict(pairs):
        raise ValueError(f"The {name} need distinct names. Give a dict of them by label.")
    return dict(pairs)


def _sample(label: str, setting: Setting) -> Simulation | Split:
    """The data of seed 0, which go into the digest because a setting may read a file."""
    with threadpool_limits(1):
        first, second = setting(0), setting(0)
    if not isinstance(first, Simulation | Split):
        raise ValueError(f"The setting {label!r} must return a Simulation or a Split.")
    if joblib.hash(first.Y) != joblib.hash(second.Y):
        raise ValueError(
            f"The setting {label!r} gave two data sets for one seed. Draw all random numbers from "
            "the seed, as in simulate(random_state=seed)."
        )
    return first


def _read(path: Path) -> dict[str, float] | None:
    try:
        return json.loads(path.read_text())
    except (FileNotFoundError, ValueError):
        return None


def _keyed(key: Path, run: _Run) -> tuple[Path, dict[str, float]]:
    return key, run()


def _on_joblib(jobs: dict[Path, _Run], n_jobs: int) -> Results:
    parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    yield from parallel(delayed(_keyed)(path, run) for path, run in jobs.items())


def _on_dask(jobs: dict[Path, _Run], address: str) -> Results:
    """Results travel back to this process, so the workers need no shared disk."""
    distributed = import_extra("distributed", "dask")
    with distributed.Client(address, set_as_default=False) as client:
        paths = {
            client.submit(run, key=f"run-{client.id}-{index}", priority=-index): path
            for index, (path, run) in enumerate(jobs.items())
        }
        for future in distributed.as_completed(paths, loop=client.loop):
            yield paths[future], future.result()
