"""The default fit on five real data sets: what it finds, and whether that reproduces.

    python -m validation.real [eeg dti erp glucose weather]

The files are in $LVPCA_DATA. With no name it runs all five and refreshes its table in the
results.
"""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import rdata
from sklearn.base import clone

from lvpca_ref import LVPCA, Curves, LVPCAWarning
from lvpca_ref._base.arrays import Array, Indices
from lvpca_ref.io import read_curves
from lvpca_ref.study._fingerprint import LOADED

from .pages import RESULTS_PAGE, ROOT, markdown, refresh_page, write_atomically

SPLITS = 3
# Visits and days are in no common order, so they share a mean and are independent.
EXCHANGEABLE: dict[str, Any] = {"rho": "independent", "replicate_means": False}


def _r_object(path: Path) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About R classes that it leaves as plain numbers.
        return next(iter(rdata.read_rda(path).values()))


def eeg(folder: Path) -> tuple[Curves, LVPCA]:
    columns: dict[str, Any] = {"replicate": "electrode", "variate": "band", "value": "log_power"}
    return read_curves(folder / "eegmat" / "band_power.csv", **columns), LVPCA()


def dti(folder: Path) -> tuple[Curves, LVPCA]:
    return read_curves(folder / "dti.csv"), LVPCA(**EXCHANGEABLE)


def erp(folder: Path) -> tuple[Curves, LVPCA]:
    """Each subject's mean over the trials, with the scalp channels as replicates."""
    table = _r_object(folder / "erp.rda").query("channel not in ['X', 'Y', 'nd']")
    means = table.groupby(["subject", "channel", "time"], observed=True).voltage.mean()
    subjects, channels = (means.index.unique(level) for level in (0, 1))
    Y = means.to_numpy().reshape(len(subjects), len(channels), 1, -1)
    return Curves(Y, subjects=subjects, replicates=channels), LVPCA()


def glucose(folder: Path) -> tuple[Curves, LVPCA]:
    """Days of 96 quarters of an hour. The time stamps are in EST, 20 quarters behind UTC."""
    table = _r_object(folder / "glucose.rda")
    day, quarter = np.divmod((table.time // 900).astype(int) - 20, 96)
    subject, labels = pd.factorize(table.id)
    table = table.assign(subject=subject, day=day, quarter=quarter)
    table["day"] = table.groupby("subject").day.rank(method="dense").astype(int) - 1
    means = table.groupby(["subject", "day", "quarter"]).gl.mean()
    Y = np.full((len(labels), table.day.max() + 1, 96), np.nan)
    Y[tuple(means.index.to_frame().to_numpy().T)] = means
    return Curves(Y[:, :, None], subjects=labels), LVPCA(**EXCHANGEABLE)


def weather(folder: Path) -> tuple[Curves, LVPCA]:
    """Temperature and log precipitation, standardized."""
    daily = _r_object(folder / "weather.rda")["dailyAv"].to_numpy()[:, :, [0, 2]]
    return Curves(daily.transpose(1, 2, 0)[:, None]).standardize(), LVPCA(periodic=True)


DATA: dict[str, Callable[[Path], tuple[Curves, LVPCA]]] = {
    load.__name__: load for load in (eeg, dti, erp, glucose, weather)
}


def some_subjects(curves: Curves, chosen: Indices) -> Curves:
    values = curves.values[chosen]
    return Curves(values[:, ~np.isnan(values).all(axis=(0, 2))], times=curves.times)


def agreement(first: Array, second: Array) -> tuple[float, float]:
    """The cosine between the first rows, and the root mean square cosine between the two spans."""
    if not len(first) or not len(second):
        return 0.0, 0.0
    A, B = (np.linalg.qr(rows.T)[0] for rows in (first, second))
    span = np.sum((A.T @ B) ** 2) / max(len(first), len(second))
    return float(abs(A[:, 0] @ B[:, 0])), float(np.sqrt(span))


def moved_support(first: Array, second: Array) -> float:
    """The largest share of a component's points that are zero in one fit and not in the other."""
    shares = [np.mean((a == 0) != (b == 0)) for a, b in zip(first, second, strict=False)]
    return float(max(shares, default=0))


def describe(curves: Curves, model: LVPCA) -> Iterator[dict[str, str]]:
    """A row for each level of the fitted `model`. The halves get as many components as it has."""
    counts = {name: max(len(level.components), 1) for name, level in model.levels_.items()}
    reseeded = clone(model).set_params(random_state=1).fit(curves)
    pairs = []
    for seed in range(SPLITS):
        halves = np.array_split(np.random.default_rng(seed).permutation(len(curves.values)), 2)
        fixed = clone(model).set_params(n_components=counts)
        pairs.append([clone(fixed).fit(some_subjects(curves, np.sort(half))) for half in halves])
    for name, level in model.levels_.items():
        row = {"level": name, "components": str(len(level.components))}
        if len(level.components):
            ratios = level.score_variances / level.eigenvalues
            found = [agreement(*(half.levels_[name].components for half in pair)) for pair in pairs]
            moved = moved_support(level.components, reseeded.levels_[name].components)
            row |= {
                "explained": f"{level.fve.sum():.0%}",
                "score variance / eigenvalue": f"{ratios.min():.2f} to {ratios.max():.2f}",
                "halves: first / span": "{:.2f} / {:.2f}".format(*np.median(found, axis=0)),
                "support moved by the seed": f"{moved:.0%}",
            }
        yield row


def imputation(curves: Curves, model: LVPCA) -> str:
    """The range of the imputed values, and the error on four hours hidden from each day.

    A third of the days lose theirs at a time, and the model is fitted anew without them.
    """
    values, rng = curves.values, np.random.default_rng(0)
    filled = model.impute(curves).values[np.isnan(values) & curves.observed[..., None]]
    shape = (*values.shape[:2], 1)
    offset = np.arange(96) - rng.integers(0, 81, shape)
    third = rng.integers(3, size=shape)
    squares, count = np.zeros(2), 0
    for part in range(3):
        hidden = (offset >= 0) & (offset < 16) & (third == part) & ~np.isnan(values)
        training = curves.with_values(np.where(hidden, np.nan, values))
        mean = np.nanmean(training.values, axis=(0, 1))
        own = np.ma.masked_invalid(training.values - mean).mean(axis=1, keepdims=True).filled(0)
        fills = (clone(model).fit(training).impute(training).values, mean + own)
        squares += [np.sum((fill - values)[hidden] ** 2) for fill in fills]
        count += hidden.sum()
    ours, theirs = np.sqrt(squares / count)
    return (
        f"On the glucose days, `impute` gives {filled.min():.0f} to {filled.max():.0f} mg/dL for "
        f"data from {np.nanmin(values):.0f} to {np.nanmax(values):.0f}. On {count:,} values hidden "
        f"in stretches of four hours, its root mean square error is {ours:.1f}, against "
        f"{theirs:.1f} for the subject's mean curve."
    )


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(DATA)))
def main(names: tuple[str, ...]) -> None:
    """Fit the named data sets, or all five, and print what the fits found."""
    if not (folder := os.environ.get("LVPCA_DATA")):
        raise click.UsageError(
            "Set LVPCA_DATA to the folder with the data; see validation/results/README.md."
        )
    warnings.simplefilter("ignore", LVPCAWarning)  # The fits' notes are printed instead.
    rows, sentences, notes, start = [], [], [], time.process_time()
    for name in names or DATA:
        curves, model = DATA[name](Path(folder))
        model.fit(curves)
        rows += [{"data": name, **row} for row in describe(curves, model)]
        notes += [f"- {name}: {note}" for note in model.notes_]
        if name == "glucose":
            sentences.append(imputation(curves, model))
    source = (
        f"`python -m validation.real`: {(time.process_time() - start) / 60:.1f} CPU minutes, "
        f"numerical code `{LOADED}`."
    )
    block = "\n\n".join([markdown(pd.DataFrame(rows)), *sentences, source])
    page = "\n".join(["# real", "", block, "", "## notes", "", *notes, ""])
    print(page)
    if not names:
        write_atomically(ROOT / "validation" / "results" / "real.md", page)
        refresh_page(ROOT / RESULTS_PAGE, {"real": block})


if __name__ == "__main__":
    main()
