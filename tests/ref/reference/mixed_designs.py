"""Generated nested, crossed and unbalanced studies, stated for the product and for the formulas."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from lvpca_ref import Curves
from lvpca_ref.reference import mixed_model

# The levels of each formula. None is the two-level model, given as an array.
LEVELS = {
    None: ["subject"],
    "subject": ["subject"],
    "subject/b": ["subject", "subject:b"],
    "subject + b": ["subject", "b"],
    "subject*b": ["subject", "b", "subject:b"],
    "subject/b + c": ["subject", "c", "subject:b"],
    "subject + b + c": ["subject", "b", "c"],
}
# x varies between all curves, age and group between subjects only.
MEANS = [None, "x", "age", "group", "replicate", "group * x", "replicate + age"]


@dataclass(frozen=True)
class Study:
    """The curves `Y`, (C, n), were drawn from `truth`."""

    table: pd.DataFrame
    levels: str | None
    mean: str | None
    rho: np.ndarray
    truth: mixed_model.Model
    Y: np.ndarray

    def __repr__(self):
        return f"Study({self.levels!r}, {self.mean!r}, {self.Y.shape})"

    @property
    def design(self):
        return self.truth.design

    @property
    def curves(self):
        if self.levels is None:
            return Curves(self.Y.reshape(-1, len(self.rho), 1, self.Y.shape[1]))
        return Curves.from_rows(self.Y[:, None], self.table)

    @property
    def options(self):
        """The design, as arguments of `steps.centre`, `estimate_covariances` and `LVPCA`."""
        if self.levels is None:
            return {"replicate_means": self.mean is not None}
        return {"levels": self.levels, "mean": self.mean}


def random_correlation(rng, J):
    factors = rng.normal(size=(J, J + 1)) + 0.5
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    return factors @ factors.T


def regressors(table, mean):
    """Treatment coding, with the first label as the reference."""
    group = (table[["group"]] == "well").to_numpy()
    columns = {
        "replicate": mixed_model.indicators(table["replicate"])[:, 1:],
        "group": group,
        "x": table[["x"]],
        "age": table[["age"]],
        "group:x": group * table[["x"]],
    }
    terms = (mean or "").replace("group * x", "group + x + group:x").split(" + ")
    return np.hstack([np.ones((len(table), 1)), *(columns[term] for term in terms if term)])


def design_of(table, levels, mean, rho):
    def labels(columns):
        return table[columns].itertuples(index=False, name=None)

    Z = {name: mixed_model.indicators(labels(name.split(":"))) for name in LEVELS[levels]}
    groups = labels(sorted({column for name in Z for column in name.split(":")}))
    between = mixed_model.between_curves(rho, groups, table["replicate"])
    return mixed_model.Design(
        regressors(table, mean), Z | {"replicate": np.eye(len(table))}, between
    )


def root_of(covariance):
    spectrum, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(spectrum.clip(0))


def smooth_covariance(rng, n):
    """Of rank 2, from five cosines, so that the levels overlap in time."""
    waves = np.cos(np.pi * np.outer(np.arange(5), np.arange(n) + 0.5) / n)
    shapes = rng.normal(size=(2, 5)) @ waves
    shapes *= [[1], [0.6]] / np.sqrt(np.mean(shapes**2, axis=1, keepdims=True))
    return shapes.T @ shapes


def make_study(seed, levels, mean=None, absent=0.0, gaps=0.0, correlated=False, n=3, N=5):
    rng = np.random.default_rng(seed)
    if levels is None and mean is not None:
        mean = "replicate"
    sizes = {"subject": N, "b": 3, "c": 2}
    sizes = {
        name: size for name, size in sizes.items() if name in ":".join(LEVELS[levels]).split(":")
    }
    J = 2 if len(sizes) == 3 else 3
    table = pd.DataFrame(
        product(*map(range, sizes.values()), "pqr"[:J]), columns=[*sizes, "replicate"]
    )
    table["x"] = rng.normal(size=len(table))
    table["age"] = (np.arange(N) + rng.random(N) / 2)[table["subject"]] / N
    table["group"] = np.where(table["subject"] % 2, "ill", "well")

    # Four subjects stay nearly whole, so that everything can be estimated.
    safe = ((table["subject"] < 2) | (table["subject"] < 4) & (table["replicate"] < "r")).to_numpy()
    seen = (rng.random((len(table), n)) >= gaps) & (rng.random((len(table), 1)) >= absent / 2)
    seen |= safe[:, None]
    if levels is not None:  # Rows may also be left out, and come in any order.
        keep = rng.permutation(np.flatnonzero(safe | (rng.random(len(table)) >= absent / 2)))
        table, seen = table.iloc[keep].reset_index(drop=True), seen[keep]

    rho = random_correlation(rng, J) if correlated else np.eye(J)
    design = design_of(table, levels, mean, rho)
    truth = mixed_model.Model(
        design, {g: smooth_covariance(rng, n) for g in design.Z}, np.full(n, 0.25)
    )
    Y = design.X @ rng.normal(size=(design.X.shape[1], n)) + 0.5 * rng.normal(size=seen.shape)
    for g, Z in design.Z.items():
        units = root_of(mixed_model.between_units(design, g))
        Y += Z @ units @ rng.normal(size=(len(units), n)) @ root_of(truth.K[g]).T
    return Study(table, levels, mean, rho, truth, np.where(seen, Y, np.nan))


def studies(**fixed):
    """A keyword fixes an argument of `make_study`, or gives a list of its choices."""
    choices = {
        "levels": list(LEVELS),
        "mean": MEANS,
        "absent": [0.4, 0.0],
        "gaps": [0.25, 0.0],
        "correlated": [True, False],
    }
    choices |= {name: x if isinstance(x, list) else [x] for name, x in fixed.items()}
    drawn = {name: st.sampled_from(x) for name, x in choices.items()}
    return st.builds(make_study, seed=st.integers(0, 10**6), **drawn)
