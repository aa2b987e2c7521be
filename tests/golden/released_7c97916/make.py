"""Wrote the files beside it, when run on commit 7c97916. Do not run it on later code."""

from pathlib import Path

import numpy as np
import pandas as pd

from lvpca_ref import LVPCA, Curves, simulate

HERE = Path(__file__).parent
row = np.arange(48)
design = pd.DataFrame({"mouse": row // 6, "session": row // 3 % 2, "replicate": row % 3})
design = design.assign(group=np.where(row < 24, "control", "treated"), dose=row % 5 / 2)
# From 64 points on, the file packs its matrices.
values = simulate(design=design, levels="mouse/session", n_points=22, random_state=7).Y
values += np.outer(design.dose, np.linspace(0, 1, 22))[:, None]
values[2, 0, :5] = values[9] = np.nan
values = values.round(2)
model = LVPCA(1, levels="mouse/session", mean="group + dose").fit(Curves.from_rows(values, design))
model.save(HERE / "model.npz")

# Two curves of the fit, and the same values for a new session of a known mouse and a new mouse.
table = design.iloc[[2, 30] * 2].assign(mouse=[0, 5, 0, 99], session=[0, 0, 2, 0])
new = Curves.from_rows(values[[2, 30] * 2], table)
table.to_csv(HERE / "new.csv", index=False)
answers = {
    "values": new.to_array(),
    "transform": model.transform(new),
    "impute": model.impute(new).values,
    "reconstruct": model.reconstruct(new).values,
    "effects": model.effects_[["estimate", "std_error"]].to_numpy(),
    "variance shares": list(model.variance_shares_.values()),
}
for name, level in model.levels_.items():
    for part in ("components", "eigenvalues", "scores", "score_errors"):
        answers[f"{name} {part}".replace(":", "_")] = getattr(level, part)
    answers[f"{name} covariance".replace(":", "_")] = level.covariance.sum(axis=1)
np.savez_compressed(HERE / "answers.npz", **answers)
