"""Random designs: the table of factors, the levels, and the fixed effects."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from lvpca_ref._base.arrays import Array, Indices


@dataclass
class RandomDesign:
    """The curves of a study before they have values.

    Attributes
    ----------
    table : DataFrame with C rows
    units : list of (C,) arrays
        Each curve's unit at every level above the lowest, from the top down.
    settings : dict
        The arguments of `LVPCA` that describe the design.
    traits : list of str
    rho : (J, J) array or None
        Only in the paper's design, whose rows are subjects by replicates.
    regressors : (C, p) array
        The columns of the true fixed effects, the intercept first.
    """

    table: pd.DataFrame
    units: list[Indices]
    settings: dict[str, Any]
    traits: list[str]
    rho: Array | None = None
    regressors: Array = field(init=False)

    def __post_init__(self) -> None:
        self.regressors = np.ones((len(self.table), 1))

    def add_factor(self, codes: Indices) -> None:
        self.regressors = np.hstack([self.regressors, np.eye(codes.max() + 1)[codes]])


def draw_design(rng: Generator) -> RandomDesign:
    kinds = [_paper_design, _two_levels, _three_levels, _crossed, _very_unbalanced]
    design = kinds[rng.integers(len(kinds))](rng)
    if design.rho is None and rng.random() < 0.45:
        _add_covariates(design, rng)
    return design


def _paper_design(rng: Generator) -> RandomDesign:
    N, J = rng.integers(25, 90), rng.choice([3, 4, 6, 10, 16])
    table = pd.DataFrame(list(np.ndindex(N, J)), columns=["subject", "replicate"])
    lags = np.abs(np.subtract.outer(range(J), range(J)))
    correlated = J >= 6 and rng.random() < 0.5
    rho = np.maximum(1 - lags / 2.5, 0) if correlated else np.eye(J)
    settings = {} if correlated or rng.random() < 0.5 else {"rho": "independent"}
    traits = ["the paper's design", *["correlated replicates"] * bool(correlated)]
    design = RandomDesign(table, [table["subject"].to_numpy()], settings, traits, rho)
    design.add_factor(table["replicate"].to_numpy())
    return design


def _two_levels(rng: Generator) -> RandomDesign:
    sizes = rng.integers(2, rng.integers(5, 14), size=rng.integers(30, 100))
    return _subjects_of_sizes(sizes, "nested, two levels")


def _very_unbalanced(rng: Generator) -> RandomDesign:
    sizes = rng.integers(1, 5, size=rng.integers(60, 120))
    large = rng.integers(1, 5)
    sizes[:large] = rng.integers(30, 120, size=large)
    return _subjects_of_sizes(sizes, "very unbalanced")


def _subjects_of_sizes(sizes: Indices, trait: str) -> RandomDesign:
    subject = np.repeat(np.arange(len(sizes)), sizes)
    table = pd.DataFrame({"subject": subject})
    return RandomDesign(table, [subject], {"levels": "subject"}, [trait])


def _three_levels(rng: Generator) -> RandomDesign:
    sessions = rng.integers(2, 5, size=rng.integers(25, 50))
    trials = rng.integers(2, 7, size=sessions.sum())
    session = np.repeat(np.arange(len(trials)), trials)
    subject = np.repeat(np.arange(len(sessions)), sessions)[session]
    table = pd.DataFrame({"subject": subject, "session": session})
    settings = {"levels": "subject/session"}
    return RandomDesign(table, [subject, session], settings, ["nested, three levels"])


def _crossed(rng: Generator) -> RandomDesign:
    subjects, items = rng.integers(25, 50), rng.integers(15, 25)
    occurs = rng.random((subjects, items)) < rng.uniform(0.35, 0.8)
    subject, item = (np.unique(x, return_inverse=True)[1] for x in np.nonzero(occurs))
    table = pd.DataFrame({"subject": subject, "item": item})
    return RandomDesign(table, [subject, item], {"levels": "subject + item"}, ["crossed"])


def _add_covariates(design: RandomDesign, rng: Generator) -> None:
    """A number, or a factor with many labels, of the subjects or of the curves."""
    subject = design.units[0]
    of_subjects = rng.random() < 0.5
    owner = subject if of_subjects else np.arange(len(subject))
    count = owner.max() + 1
    if rng.random() < 0.35:
        design.table["x"] = x = rng.normal(size=count)[owner]
        design.regressors = np.column_stack([design.regressors, x])
        design.traits.append("a numeric covariate")
    else:
        labels = rng.integers(4, count // 2 + 1) if of_subjects else rng.integers(8, 25)
        codes = rng.permutation(np.arange(count) % labels)[owner]
        design.table["x"] = [f"label {code}" for code in codes]
        design.add_factor(codes)
        design.traits.append(f"many labels, of the {'subjects' if of_subjects else 'curves'}")
    design.settings["mean"] = "x"
