"""Wrote the files beside it, when run on commit 7b8045e. Do not run it on later code."""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from lvpca_ref import LVPCA, Curves, Grid, simulate, steps

HERE = Path(__file__).parent
Y = simulate(24, 4, 9, random_state=7).Y
Y[np.random.default_rng(7).random(Y.shape) < 0.05] = np.nan
Y[3, 1] = np.nan
curves = Curves(Y, replicates=["Cz", "Fz", "Oz", "Pz"], times=np.arange(9) ** 1.2)
models = {
    "recommended": LVPCA(2, recipe=steps.RECOMMENDED).fit(curves),
    "paper": LVPCA(2, gamma=Grid([0.1, 1]), recipe=steps.PAPER).fit(curves),
}
answers = {"values": curves.values}
for name, model in models.items():
    answers[f"{name} transform"] = model.transform(curves)
    answers[f"{name} impute"] = model.impute(curves).values
    answers[f"{name} reconstruct"] = model.reconstruct(curves).values
np.savez_compressed(HERE / "answers.npz", **answers)
(HERE / "objects.pickle").write_bytes(pickle.dumps({"curves": curves, **models}))

curves.to_frame().to_csv(HERE / "curves.csv", index=False)
fit = ["fit", "curves.csv", "--out", "results", "--components", "2"]
subprocess.run([sys.executable, "-m", "lvpca_ref", *fit], cwd=HERE, check=True)
# Nothing reads the pictures, and the page is kept without them.
(HERE / "curves.csv").unlink()
(HERE / "results/components.png").write_bytes(b"")
page = (HERE / "results/report.html").read_text()
parts = page.split('src="data:')
page = parts[0] + "".join('src=""' + part.split('"', 1)[1] for part in parts[1:])
(HERE / "results/report.html").write_text(page)
shutil.rmtree(HERE / "__pycache__", ignore_errors=True)
