"""The benchmark's tables and its plot, from a frame with a row for each case."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from lvpca_ref.plots._style import MARKERS, PALETTE

from ..pages import markdown
from .cases import CASES, SIZES


@dataclass(frozen=True)
class Target:
    """At most so many `units`, `times` the case `of`, `mebibytes`, and `megabytes` on disk.

    `beyond` limits the memory beyond the imports and the data, as a multiple of the data.
    The speed-up over the case that `beside` names is shown as well.
    """

    work: str
    units: float | None = None
    times: float | None = None
    mebibytes: float | None = None
    megabytes: float | None = None
    beyond: float | None = None
    of: str = "default"
    beside: str | None = None


TARGETS = {
    "default": Target("the paper's setting", units=35, megabytes=2),
    "paper": Target('the same with `recipe="paper"`', units=2000),
    "eeg": Target('EEG band power, 4 + 4 components, `select="rfve"`', units=200),
    "cold-paper": Target("one cold solve at n = 300, as the paper's recipe tunes it", units=4),
    "cold-default": Target("one cold solve at n = 300, as the default recipe states it", units=4),
    "subjects": Target("the paper's setting with N = 1,000", times=2),
    "full-1200": Target('with n = 1,200 and `resolution="full"`', units=2500, mebibytes=1536),
    "points-3000": Target("with n = 3,000", mebibytes=4096),
    "days-2000": Target("2,000 × 5 × 1,440", units=100, beyond=0.5),
    "days-gaps": Target("the same, a fifth missing in stretches", times=3, of="days-2000"),
    "days-12000": Target("12,000 × 5 × 1,440", units=450, beyond=0.5),
    "days-file": Target("the same, read from a `.npy` file", units=450, beyond=0.5),
    "long-20000": Target("100 × 5 × 20,000", units=200, mebibytes=819),
    "crossed-1000": Target("1,000 × 1,000 crossed units", times=20, of="crossed-100"),
    "crossed-gaps-1000": Target("the same, a tenth missing", times=20, of="crossed-gaps-100"),
    "labels-100": Target("a covariate with 100 labels, and gaps", times=20, of="labels-10"),
    "unequal-means": Target("130 to 200 trials, as an array", times=2, of="equal-means"),
    "unequal-one-mean": Target("with `replicate_means=False`", times=2, of="equal-one-mean"),
    "unequal-levels": Target("as rows, under `levels`", times=2, of="equal-levels"),
    "bootstrap": Target("`bootstrap`, 200 resamples of the paper's setting", units=8000),
    "bootstrap-2": Target("the same with `n_jobs=2`", beside="bootstrap"),
    "sparse-pca": Target("scikit-learn's `SparsePCA`, no tuning"),
}
# What grows, from which case to which, and by how much.
GROWTH = [
    ("subjects, 2,000 to 12,000", "days-2000", "days-12000", 6),
    ("points, 20,000 to 80,000", "long-20000", "long-80000", 4),
    ("unequal trials, up to 200 and up to 1,600", "unequal-levels", "unequal-1600", 8),
]
SOLVERS = {"fast": "fast", "admm": "admm", "cvxpy": "cvxpy (SCS)"}


def blocks(results: pd.DataFrame) -> dict[str, str]:
    machines = (
        f"{machine}; numerical code `{code}`; one unit took {1000 * rows.unit.median():.1f} ms"
        + ("." if len(rows) == len(results) else f" ({', '.join(rows.index)}).")
        for (machine, code), rows in results.groupby(["machine", "code"], sort=False)
    )
    return {
        "targets": markdown(targets_table(results)),
        "growth": markdown(growth_table(results)),
        "solvers": markdown(solvers_table(results)),
        "machine": "\n\n".join(machines),
    }


def targets_table(results: pd.DataFrame) -> pd.DataFrame:
    units, rows = results.seconds / results.unit, []
    for name, target in TARGETS.items():
        if name not in results.index:
            rows.append({"case": f"`{name}`", "work": target.work, "units": "not measured"})
            continue
        case, times = results.loc[name], units[name] / units.get(target.of, np.nan)
        data = CASES[name].data_mebibytes
        beyond = (case.mebibytes - case.start_mebibytes) / data - 1
        bounds = (
            (units[name], target.units, "{:,g} units"),
            (times, target.times, f"{{:g}} × `{target.of}`"),
            (case.mebibytes, target.mebibytes, "{:,g} MiB"),
            (beyond, target.beyond, "data + {:g} ×"),
            (case.file_megabytes, target.megabytes, "a file of {:g} MB"),
        )
        asked = [(value, most, text.format(most)) for value, most, text in bounds if most]
        met = _certified(case) and all(value <= most for value, most, _ in asked)
        row = {"case": f"`{name}`", "work": target.work, "units": _units(case)}
        if not np.isnan(case.file_megabytes):
            row["file, MB"] = f"{case.file_megabytes:.1f}"
        if target.times and not np.isnan(times):
            row["units"] += f" ({times:.1f} ×)"
        if target.beside in units:
            row["units"] += f" ({units[target.beside] / units[name]:.1f} × as fast)"
        if not case.stopped:
            row["peak MiB"] = f"{case.mebibytes:,.0f}"
            if not np.isnan(beyond):
                row["peak MiB"] += f" (data + {beyond:.2f} ×)"
            if case.solves:
                share = case.fallbacks / case.solves
                row["fell back"] = f"{share:.1%} of {case.solves:,.0f}"
        if asked:
            row["at most"] = ", ".join(text for _, _, text in asked)
            unknown = _certified(case) and any(np.isnan(value) for value, _, _ in asked)
            row["met"] = "unknown" if unknown else "yes" if met else "**no**"
        rows.append(row)
    columns = ["units", "peak MiB", "file, MB", "fell back", "at most", "met"]
    return pd.DataFrame(rows, columns=["case", "work", *columns])


def growth_table(results: pd.DataFrame) -> pd.DataFrame:
    units, memory = results.seconds / results.unit, results.mebibytes - results.start_mebibytes
    rows = [
        [what, f"{factor} ×", *(f"{x[large] / x[small]:.1f} ×" for x in (units, memory))]
        for what, small, large, factor in GROWTH
        if {small, large} <= set(results.index)
    ]
    return pd.DataFrame(rows, columns=["what grows", "data", "time", "memory beyond the imports"])


def solvers_table(results: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for n in SIZES["fast"]:
        row = {"n": str(n)}
        for solver, label in SOLVERS.items():
            if (name := f"{solver}-{n}") in results.index:
                case = results.loc[name]
                row[label] = _units(case)
                row[label] += "" if case.stopped else f" ({case.mebibytes:,.0f} MiB)"
        rows.append(row)
    return pd.DataFrame(rows, columns=["n", *SOLVERS.values()])


def solvers_figure(results: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    for (solver, label), colour, marker in zip(SOLVERS.items(), PALETTE, MARKERS, strict=False):
        sizes = np.array([n for n in SIZES[solver] if f"{solver}-{n}" in results.index])
        cases = results.loc[[f"{solver}-{n}" for n in sizes]]
        units, stopped = (cases.seconds / cases.unit).to_numpy(), cases.stopped.to_numpy(dtype=bool)
        ax.plot(sizes, units, color=colour, marker=marker, label=label)
        for point in zip(sizes[stopped], units[stopped], strict=True):
            style: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small"}
            ax.annotate("stopped: more than this", point, (8, -3), **style)
    ax.set(xscale="log", yscale="log", xlabel="points n", ylabel="time of one cold solve, in units")
    ax.set_xticks(SIZES["fast"], [str(n) for n in SIZES["fast"]])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="0.9")
    ax.legend(frameon=False)
    return figure


def _certified(case: pd.Series) -> bool:
    return not case.stopped and (pd.isna(case.certified) or bool(case.certified))


def _units(case: pd.Series) -> str:
    text = _digits(case.seconds / case.unit)
    if case.stopped:
        return f"over {text}, stopped"
    return text if _certified(case) else f"{text}, **not certified**"


def _digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
