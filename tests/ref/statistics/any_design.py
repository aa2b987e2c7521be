"""Small nested and crossed designs, with their dense (C, C) matrices written out."""

import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from lvpca_ref import Curves, LVPCAWarning

from .designs import random_correlation

FORMULAS = {
    "a": ["a"],
    "a/b": ["a", "a:b"],
    "a + b": ["a", "b"],
    "a*b": ["a", "b", "a:b"],
    "a/b + c": ["a", "c", "a:b"],
    "a + b + c": ["a", "b", "c"],
}


@dataclass
class Study:
    table: pd.DataFrame
    levels: str
    mean: str | None
    rho: np.ndarray
    seen: np.ndarray

    def Z(self, name):
        if name == "replicate":
            return np.eye(len(self.table))
        codes = self.table.groupby(name.split(":")).ngroup().to_numpy()
        return np.eye(codes.max() + 1)[codes]

    def G(self):
        """The correlation between two curves, for each level."""
        G = {name: self.Z(name) @ self.Z(name).T for name in FORMULAS[self.levels]}
        j = self.table["replicate"].to_numpy()
        return {**G, "replicate": np.prod(list(G.values()), axis=0) * self.rho[np.ix_(j, j)]}

    def curves(self, values):
        return Curves.from_rows(np.where(self.seen, values, np.nan)[:, None], self.table)

    def quietly(self, function, values, **more):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LVPCAWarning)
            options = {"levels": self.levels, "mean": self.mean, "rho": self.rho, **more}
            return function(self.curves(values), **options)


def make_study(seed, levels, mean=None, absent=0.0, gaps=0.0, correlated=False, n=2):
    rng = np.random.default_rng(seed)
    sizes = {"a": 4, "b": 3, "c": 2}
    sizes = {name: size for name, size in sizes.items() if name in levels}
    sizes["replicate"] = J = 2 if len(sizes) == 3 else 3
    table = pd.DataFrame(product(*map(range, sizes.values())), columns=list(sizes))
    table["x"] = rng.normal(size=len(table))
    table["group"] = np.where(table["a"] % 2, "ill", "well")
    table["label"] = table["replicate"].astype(str)
    # The first three units of a stay whole, so that everything can be estimated.
    safe = (table["a"] < 3).to_numpy() & (table["replicate"] < 2).to_numpy()
    safe |= (table["a"] == 0).to_numpy()
    seen = (rng.random((len(table), n)) >= gaps) & (rng.random((len(table), 1)) >= absent / 2)
    keep = rng.permutation(np.flatnonzero(safe | (rng.random(len(table)) >= absent)))
    rho = random_correlation(rng, J) if correlated else np.eye(J)
    return Study(
        table.iloc[keep].reset_index(drop=True), levels, mean, rho, (seen | safe[:, None])[keep]
    )


def studies(**fixed):
    choices = {
        "seed": st.integers(0, 10**6),
        "levels": st.sampled_from(list(FORMULAS)),
        "mean": st.sampled_from([None, "x", "group", "label", "group + x"]),
        "absent": st.sampled_from([0.0, 0.4]),
        "gaps": st.sampled_from([0.0, 0.3]),
        "correlated": st.booleans(),
    }
    return st.builds(make_study, **choices | {name: st.just(v) for name, v in fixed.items()})
