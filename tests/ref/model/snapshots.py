"""A small fit in every mode, reduced to a few numbers for each result.

`python -m tests.ref.model.snapshots [MODE ...]` writes them to tests/golden/snapshots. It rewrites
only the lines that no longer hold.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from lvpca_ref import LVPCA, Curves, Grid, simulate

FOLDER = Path(__file__).parents[2] / "golden" / "snapshots"
# Relative to the norm of a result. The solves stop at a gap of 1e-6, which another BLAS can move.
TOLERANCE = 1e-4


def subjects(n_replicates=4, n_points=12, n_variates=3, **options):
    sample = simulate(30, n_replicates, n_points, random_state=1, **options)
    return Curves(sample.Y[:, :, :n_variates], times=sample.times[0])


def rows(levels, n_points=12, n_variates=3):
    row = np.arange(96)
    table = pd.DataFrame({"mouse": row // 8, "session": row // 4 % 2, "replicate": row % 4})
    table = table.assign(word=row * 7 % 11, dose=row % 5 / 2, group=np.where(row < 40, "a", "b"))
    Y = simulate(design=table, levels=levels, n_points=n_points, random_state=2).Y
    Y += np.outer(table.dose, np.linspace(0, 1, n_points))[:, None]
    return Curves.from_rows(Y[:, :n_variates], table).without(mouse=3, session=1)


def hidden(curves, share):
    """Single values, and one whole curve, are missing."""
    gaps = np.random.default_rng(3).random(curves.rows.shape) < share
    gaps[5] = True
    return curves.with_values(np.where(gaps.reshape(curves.values.shape), np.nan, curves.values))


def with_stretches_hidden(curves):
    count, n = curves.rows.shape
    starts = np.random.default_rng(4).integers(n, size=(count, 1))
    gaps = (np.arange(n) - starts) % n < n // 10
    return curves.with_values(np.where(gaps.reshape(curves.values.shape), np.nan, curves.values))


def with_constant_points(curves):
    values = curves.values.copy()
    values[..., : values.shape[-1] // 8] = 2.0
    return curves.with_values(values)


def long():
    return subjects(3, 600, 2)


NESTED, CROSSED = "mouse/session", "mouse + word"
FIXED = {"gamma": 1.0, "alpha": 0.02, "lam": 0.05}
PAPER = {"recipe": "paper", "gamma": Grid([0.1, 10]), "alpha": 0.02, "lam": Grid([0, 0.1])}
MODES = {
    "default": (subjects, {"n_components": None}),
    "one_level": (lambda: subjects(1), {}),
    "one_mean": (subjects, {"replicate_means": False, "rho": "independent"}),
    "given_rho": (subjects, {"rho": 0.8 * np.eye(4) + 0.2}),
    "fixed_penalties": (subjects, FIXED),
    "searched_penalties": (subjects, {"lam": Grid([0, 0.1]), "alpha": 0}),
    "rfve": (subjects, {"select": "rfve"}),
    "weights": (subjects, {"variate_weights": [1, 2, 3], "point_weights": np.linspace(1, 2, 36)}),
    "uneven_periodic": (lambda: subjects(times=np.linspace(0, 1, 12) ** 1.3), {"periodic": True}),
    "gaps": (lambda: hidden(subjects(), 0.1), {}),
    "sparse": (lambda: hidden(subjects(), 0.6), {"sampling": "sparse"}),
    "constant_points": (lambda: hidden(with_constant_points(subjects(4, 16)), 0.05), {}),
    "bins": (long, {}),
    "bins_gaps": (lambda: with_stretches_hidden(long()), {"resolution": 20, "periodic": True}),
    "nested": (lambda: rows(NESTED), {"levels": NESTED, "mean": "group + dose"}),
    "nested_gaps": (lambda: hidden(rows(NESTED), 0.1), {"levels": NESTED, "mean": "dose"}),
    "nested_rho": (lambda: rows(NESTED), {"levels": NESTED, "rho": "estimate"}),
    "nested_sparse": (
        lambda: hidden(rows(NESTED), 0.6),
        {"levels": NESTED, "mean": "group", "sampling": "sparse"},
    ),
    "nested_bins": (lambda: rows(NESTED, 60, 2), {"levels": NESTED, "resolution": 12}),
    "crossed": (lambda: rows(CROSSED), {"levels": CROSSED, "mean": "dose"}),
    "crossed_gaps": (lambda: hidden(rows(CROSSED), 0.1), {"levels": CROSSED}),
    "paper": (subjects, PAPER),
    "paper_one_level": (lambda: subjects(1), PAPER),
    "paper_gaps": (lambda: hidden(subjects(), 0.1), PAPER),
    "paper_sparse": (lambda: hidden(subjects(), 0.6), {**PAPER, "sampling": "sparse"}),
    "paper_bins": (lambda: subjects(4, 60), {**PAPER, "resolution": 12}),
    "paper_nested": (lambda: rows(NESTED), {**PAPER, "levels": NESTED}),
    "authors": (lambda: subjects(4, 8), {"recipe": "authors", "n_components": 1, "alpha": 0}),
}
_OF_A_LEVEL = (
    *("components", "eigenvalues", "fve", "total_variance", "scores", "score_errors"),
    *("covariance", "gamma", "alpha", "lam"),
)


def results(mode):
    make, settings = MODES[mode]
    curves = make()
    model = LVPCA(**{"n_components": 2, **settings}).fit(curves)
    names = ("mean_", "replicate_effects_", "rho_", "c_", "noise_variances_")
    found = {name: getattr(model, name) for name in names}
    found["variance_shares_"] = list(model.variance_shares_.values())
    found["effects_"] = model.effects_.estimate
    found["effects_ errors"] = model.effects_.std_error
    for name, level in model.levels_.items():
        found |= {f"{name} {part}": getattr(level, part) for part in _OF_A_LEVEL}
        found[f"{name} zeros"] = level.components == 0
    new = hidden(curves, 0.2)
    found["transform"] = model.transform(new)
    found["reconstruct"] = model.reconstruct(new).values
    found["impute"] = model.impute(new).values
    return found


def summary(values):
    """The shape, the number of NaN, the norm, and three fixed weighted sums."""
    values = np.asarray(values, dtype=float)
    x = np.nan_to_num(values).ravel()
    sums = np.cos(np.outer([0.0, 0.7, 2.3], np.arange(x.size) ** 1.5)) @ x
    numbers = [float(f"{number:.8g}") for number in (np.linalg.norm(x), *sums)]
    return [list(values.shape), int(np.isnan(values).sum()), *numbers]


def holds(stored, fresh):
    close = np.allclose(stored[2:], fresh[2:], rtol=0, atol=TOLERANCE * stored[2] + 1e-10)
    return stored[:2] == fresh[:2] and close


def take(mode):
    with warnings.catch_warnings(action="ignore"):
        return {name: summary(values) for name, values in results(mode).items()}


def read(mode):
    return json.loads((FOLDER / f"{mode}.json").read_text())


def write(mode):
    path = FOLDER / f"{mode}.json"
    stored, lines = read(mode) if path.exists() else {}, []
    for name, fresh in take(mode).items():
        kept = stored[name] if name in stored and holds(stored[name], fresh) else fresh
        lines.append(f"{json.dumps(name)}: {json.dumps(kept)}")
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    for name in sys.argv[1:] or MODES:
        write(name)
