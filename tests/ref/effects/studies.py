"""Small studies for the tests of the effects."""

import warnings

import numpy as np
import pandas as pd

from lvpca_ref import LVPCA, Curves


def table_of(counts, seed=0):
    rng, subject = np.random.default_rng(seed), np.arange(len(counts)).repeat(counts)
    trial = np.concatenate([np.arange(count) for count in counts])
    return pd.DataFrame(
        {
            "subject": subject,
            "trial": trial,
            "group": np.array(["a", "b"])[subject % 2],
            "day": np.array(["Mon", "Sat", "Sun"])[trial % 3],
            "dose": rng.normal(size=len(trial)) + rng.normal(size=len(counts))[subject],
        }
    )


def of_units(rng, labels, n, frequency):
    """A random curve of rank two for each label."""
    codes, t = pd.factorize(np.asarray(labels))[0], np.linspace(0, np.pi * frequency, n)
    return (rng.normal(size=(codes.max() + 1, 2)) @ [np.sin(t), 0.7 * np.cos(t)])[codes]


def values_of(table, n=8, seed=0, noise=0.4):
    rng = np.random.default_rng(seed)
    own = 0.6 * of_units(rng, np.arange(len(table)), n, 2) + noise * rng.normal(
        size=(len(table), n)
    )
    return of_units(rng, table["subject"], n, 1) + own


def fit(Y, table, mean, levels="subject", **options):
    """The effects do not depend on the components, so these are not tuned."""
    curves = Y if isinstance(Y, Curves) else Curves.from_rows(Y[:, None], table)
    with warnings.catch_warnings(action="ignore"):
        return LVPCA(1, gamma=0, alpha=0, lam=0, levels=levels, mean=mean, **options).fit(curves)


def rows_of(model, term):
    return model.effects_[model.effects_["term"] == term].reset_index(drop=True)


def said(model, *words):
    return any(all(word in note for word in words) for note in model.notes_)
