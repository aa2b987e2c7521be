"""Localized components, `select="rfve"`, on every real data set and on local sources.

    python -m validation.localized [sources binnings halves]

The files are in $LVPCA_DATA. Each finished run is added to results/localized.csv, so that a study
that was stopped goes on from there; delete that file to start again. results/localized.md has the
tables.
"""

import os
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone

from lvpca_ref import LVPCA, Curves, LVPCAWarning, simulate
from lvpca_ref._base.arrays import Array
from lvpca_ref.io import read_curves
from lvpca_ref.study import truths

from . import real
from .pages import ROOT, markdown, write_atomically

COMPONENTS, SPLITS, SEEDS = 3, 10, range(2000, 2020)
# The halves are fitted on about this many bins in all. The binnings are shares of at most as many
# points in each variate.
POINTS, BINNINGS = 100, (1, 0.7, 0.5)
RUNS = ROOT / "validation" / "results" / "localized.csv"

Rows = Iterator[dict[str, Any]]
Loader = Callable[[Path], tuple[Curves, LVPCA]]


def _from_file(name: str, model: LVPCA, folder: Path, **reading: Any) -> tuple[Curves, LVPCA]:
    return read_curves(folder / name, **reading), model


DATA: dict[str, Loader] = {
    **real.DATA,
    "rest and task": partial(
        _from_file,
        "eegmat/rest_and_task.csv.gz",
        LVPCA(levels="subject/condition", mean="condition + electrode", rho="estimate"),
        factors=["subject", "condition", "electrode"],
    ),
    "phonetic": partial(
        _from_file,
        "phonetic.rda",
        LVPCA(levels="subject_long + word_long"),
        variate="dim",
        value="y_vec",
        replicate="combi_long",
        n_points=60,
        factors=["subject_long", "word_long"],
    ),
    "activity": partial(_from_file, "chf_df.rda", LVPCA(levels="id", mean="day"), factors=["day"]),
    "photometry": partial(
        _from_file,
        "d2pvt.rda",
        LVPCA(levels="id/session"),
        variates=["photometry"],
        factors=["id", "session", "trial", "outcome", "latency"],
    ),
    "growth": partial(
        _from_file,
        "content.rda",
        LVPCA(sampling="sparse"),
        time="agedays",
        value="zlen",
        n_points=30,
        align="nearest",
    ),
}


@cache
def _load(name: str) -> tuple[Curves, LVPCA]:
    curves, model = DATA[name](Path(os.environ["LVPCA_DATA"]))
    return curves, clone(model).set_params(n_components=COMPONENTS)


def _localized(model: LVPCA) -> LVPCA:
    return clone(model).set_params(select="rfve")


def matched_cosines(first: Array, second: Array) -> Array:
    """Pair the rows so that the cosines add up to the most."""
    A, B = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (first, second))
    cosines = abs(A @ B.T)
    return cosines[linear_sum_assignment(-cosines)]


def binnings(name: str, index: int) -> Rows:
    curves, model = _load(name)
    bins = round(BINNINGS[index] * min(max(curves.block_sizes), POINTS))
    for level in _localized(model).fit(curves.bin(bins)).levels_.values():
        for r, values in enumerate(level.components, start=1):
            yield {"level": level.name, "component": r, "zeros": np.mean(values == 0)}


def _split(curves: Curves, model: LVPCA, seed: int) -> Iterator[Curves]:
    """Two halves of the units of the first term of `levels`, or of the subjects."""
    rng = np.random.default_rng(seed)
    if model.levels is None:
        for half in np.array_split(rng.permutation(len(curves.values)), 2):
            yield real.some_subjects(curves, np.sort(half))
        return
    units = curves.design[model.levels.replace("/", " ").split()[0]]
    for half in np.array_split(rng.permutation(units.drop_duplicates().to_numpy()), 2):
        rows = units.isin(half).to_numpy()
        yield Curves.from_rows(
            curves.rows[rows], curves.design[rows], curves.variates, curves.times, **curves.roles
        )


def halves(name: str, seed: int) -> Rows:
    """Each half's components are judged by the other half's covariance."""
    curves, model = _load(name)
    parts = list(_split(curves.bin(POINTS // len(curves.variates)), model, seed))
    dense, local = (
        [clone(each).fit(part) for part in parts] for each in (model, _localized(model))
    )
    for level in dense[0].levels_:
        row: dict[str, Any] = {"level": level}
        for kind, fits in (("dense", dense), ("local", local)):
            first, second = (fit.levels_[level] for fit in fits)
            R = min(len(fit.levels_[level].components) for fit in (*dense, *local))
            A, B = (each.components[:R] * fits[0].weights_ for each in (first, second))
            row[f"{kind}_variance"] = np.vdot(A @ second.covariance, A)
            row[f"{kind}_variance"] += np.vdot(B @ first.covariance, B)
            row[f"{kind}_agreement"] = matched_cosines(A, B).mean() if R else np.nan
        yield row | {"zeros": np.mean([A == 0, B == 0]) if R else np.nan}


def _in_three_variates(seed: int, **truth: Any) -> tuple[Array, Array, Array]:
    without: dict[str, Any] = {**truth, "correlation": 0}
    uncorrelated = truths.local(seed, **without)
    Y = truths.local(seed, **truth).Y
    return Y, uncorrelated.subject_components, uncorrelated.replicate_components


def _in_one_variate(seed: int, correlation: float) -> tuple[Array, Array, Array]:
    shapes = np.array([truths.bump(np.linspace(0, 1, 60), at, 0.3) for at in (0.17, 0.5, 0.83)])
    scaled = shapes * np.sqrt([[1], [0.5], [0.25]] / np.mean(shapes**2, axis=1, keepdims=True))
    K = scaled.T @ (correlation + (1 - correlation) * np.eye(3)) @ scaled
    return truths.draw(seed, K, K[::-1, ::-1], 1).Y, shapes, shapes


def _paper(seed: int) -> tuple[Array, Array, Array]:
    truth = simulate(n_points=30, random_state=seed)
    return truth.Y, truth.subject_components, truth.replicate_components


SOURCES: dict[str, Callable[[int], tuple[Array, Array, Array]]] = {
    "a variate each": _in_three_variates,
    "a variate each, correlated by 0.3": partial(_in_three_variates, correlation=0.3),
    "a variate each, correlated by 0.5": partial(_in_three_variates, correlation=0.5),
    "the paper's simulation": _paper,
    "all in one variate": partial(_in_one_variate, correlation=0),
    "all in one variate, correlated by 0.3": partial(_in_one_variate, correlation=0.3),
}


def sources(name: str, seed: int) -> Rows:
    """The distance between each source and its component, both of length 1."""
    Y, *true = SOURCES[name](seed)
    levels = LVPCA(COMPONENTS, select="rfve").fit(Y).levels_.values()
    for level, shapes in zip(levels, true, strict=True):
        for r, cosine in enumerate(matched_cosines(shapes, level.components), start=1):
            yield {"level": level.name, "component": r, "error": np.sqrt(max(2 - 2 * cosine, 0))}


def _halves_table(runs: pd.DataFrame) -> pd.DataFrame:
    cells = runs.groupby(["data", "level"], sort=False)
    mean = cells.mean(numeric_only=True)
    return pd.DataFrame(
        {
            "splits": cells["zeros"].count(),
            "zeros": mean["zeros"].map("{:.0%}".format),
            "held-out variance, over the eigenfunctions'": (
                mean["local_variance"] / mean["dense_variance"]
            ).map("{:.2f}".format),
            "agreement": mean["local_agreement"].map("{:.2f}".format),
            "that of the eigenfunctions": mean["dense_agreement"].map("{:.2f}".format),
        }
    )


def _binnings_table(runs: pd.DataFrame) -> pd.DataFrame:
    zeros = runs.groupby(["data", "level", "component"], sort=False)["zeros"]
    ranges = zeros.agg(
        lambda x: f"{x.min():.0%} to {x.max():.0%}" + " (!)" * int(np.ptp(x) > 0.2001)
    )
    return ranges.unstack(sort=False).rename(columns="zeros of component {:.0f}".format).fillna("")


def _sources_table(runs: pd.DataFrame) -> pd.DataFrame:
    errors = runs.groupby("data", sort=False)["error"]
    by_data_set = runs.groupby(["data", "run"], sort=False)["error"].agg(["mean", "max"]) <= 0.1
    shares = by_data_set.groupby("data", sort=False).mean().map("{:.0%}".format)
    return pd.DataFrame(
        {
            "data sets": runs.groupby("data", sort=False)["run"].nunique(),
            "median error": errors.median().map("{:.2f}".format),
            "components within 0.1": errors.agg(lambda x: f"{np.mean(x <= 0.1):.0%}"),
            "data sets whose mean error is": shares["mean"],
            "data sets whose six all are": shares["max"],
        }
    )


STUDIES: dict[str, tuple[Any, ...]] = {
    "binnings": (binnings, DATA, range(len(BINNINGS)), _binnings_table),
    "halves": (halves, DATA, range(SPLITS), _halves_table),
    "sources": (sources, SOURCES, SEEDS, _sources_table),
}
_LEGENDS = {
    "binnings": "On all points of a variate (100 at most), and on 70% and 50% as many bins. "
    "(!) marks a range of over 20 points.",
    "halves": f"On about {POINTS} bins in all. The agreement is the mean cosine between the "
    "matched components of the two halves.",
    "sources": "Three sources at each of two levels, and 100 subjects. The error is the distance "
    "between a source and its component, both of length 1.",
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(STUDIES)))
def main(names: tuple[str, ...]) -> None:
    """Run the named studies, or all three, as far as they have not been run."""
    if set(names) != {"sources"} and not os.environ.get("LVPCA_DATA"):
        raise click.UsageError("Set LVPCA_DATA to the folder with the data; see docs/real-data.md.")
    warnings.simplefilter("ignore", LVPCAWarning)
    rows = pd.read_csv(RUNS).to_dict("records") if RUNS.exists() else []
    done = {(row["study"], row["data"], row["run"]) for row in rows}
    for study in names or STUDIES:
        run, data, indices, _ = STUDIES[study]
        for key in ((study, name, index) for index in indices for name in data):
            if key not in done:
                labels = dict(zip(("study", "data", "run"), key, strict=True))
                rows += [labels | row for row in run(*key[1:])]
                write_atomically(RUNS, pd.DataFrame(rows).to_csv(index=False, float_format="%.4g"))

    page = ["# localized", f"`python -m validation.localized`, {COMPONENTS} components a level."]
    for study, runs in pd.DataFrame(rows).groupby("study", sort=False):
        table = STUDIES[str(study)][-1](runs).reset_index().astype(str)
        page += [f"## {study}", _LEGENDS[str(study)], markdown(table)]
    print(text := "\n\n".join(page))
    write_atomically(RUNS.with_suffix(".md"), text + "\n")


if __name__ == "__main__":
    main()
