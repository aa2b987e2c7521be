"""A made-up study: the scores of a fit, and a spreadsheet."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

ELECTRODES = ("F3", "F7", "O1", "O2")


def study(N=40, seed=0, subjects=None):
    """The outcome follows the first subject score among men, and nothing else."""
    rng = np.random.default_rng(seed)
    subject = SimpleNamespace(scores=rng.standard_normal((N, 2)))
    replicate = SimpleNamespace(scores=rng.standard_normal((N, len(ELECTRODES), 2)))
    model = SimpleNamespace(
        subjects_=tuple(subjects or (f"S{i:02}" for i in range(N))),
        replicates_=ELECTRODES,
        observed_=np.ones((N, len(ELECTRODES)), dtype=bool),
        subject_=subject,
        replicate_=replicate,
        _fixed=SimpleNamespace(terms=SimpleNamespace(columns=[])),
        levels_={"subject": subject, "replicate": replicate},
    )
    male = np.arange(N) % 2 == 1
    sheet = pd.DataFrame(
        {
            "code": model.subjects_,
            "y": 20 + 3 * male * subject.scores[:, 0] + rng.standard_normal(N),
            "sex": np.where(male, "M", "F"),
            "age": rng.integers(18, 70, N),
            "site": np.array(["north", "east", "west"])[np.arange(N) % 3],
        }
    )
    return model, sheet


def score_of(model, row):
    if row.level == "subject":
        return model.subject_.scores[:, row.component - 1]
    return model.replicate_.scores[:, model.replicates_.index(row.replicate), row.component - 1]
