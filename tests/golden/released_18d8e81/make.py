"""Wrote the files beside it, when run on commit 18d8e81. Do not run it on later code."""

import gzip
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from lvpca_ref import LVPCA, Curves, associate, bootstrap, estimate_covariances, simulate, steps

HERE = Path(__file__).parent
rng, row = np.random.default_rng(7), np.arange(48)
Y = simulate(16, 4, 8, random_state=7).Y
Y[rng.random(Y.shape) < 0.05] = Y[3, 1] = np.nan
array = Curves(Y, replicates=["Cz", "Fz", "Oz", "Pz"], times=np.arange(8) ** 1.2)
table = pd.DataFrame({"subject": row // 6, "word": row * 5 % 7, "replicate": row % 6})
table = table.assign(group=np.where(row < 24, "control", "treated"), dose=row % 5 / 2)
Y = simulate(design=table, levels="subject + word", n_points=8, random_state=7).Y
Y[2, 0, :5] = Y[9] = np.nan
rows = Curves.from_rows(Y, table)
long = Curves(simulate(12, 3, 40, random_state=7).Y[:, :, 1:2])
fits = {
    "recommended": (array, {"recipe": steps.RECOMMENDED}),
    "paper": (array, {"recipe": steps.PAPER, "gamma": 1, "alpha": 0.02, "lam": 0.05}),
    "sparse": (array, {"sampling": "sparse"}),
    "bins": (long, {"resolution": 10, "periodic": True}),
    # The levels are not written from the top down, and the replicate column is a slope.
    "crossed": (rows, {"levels": "word + subject", "mean": "group + dose + replicate"}),
}
models, answers = {}, {}
for name, (curves, settings) in fits.items():
    model = LVPCA(2, **settings).fit(curves)
    model.save(HERE / f"{name}.npz")
    models[name] = (model, curves)
    answers[f"{name} transform"] = model.transform(curves)
    answers[f"{name} impute"] = model.impute(curves).values
    answers[f"{name} reconstruct"] = model.reconstruct(curves).values
    answers[f"{name} effects"] = model.effects_[["estimate", "std_error"]].to_numpy()
np.savez_compressed(HERE / "answers.npz", **answers)

model, outcomes = models["recommended"][0], pd.DataFrame({"subject": array.subjects})
outcomes["y"] = rng.normal(size=16)
others = {
    "centred": steps.centre(array),
    "centred rows": steps.centre(rows, levels="subject + word", mean="dose"),
    "covariances": estimate_covariances(array),
    "geometry": steps.Geometry(array.times),
    "scores": model.predict_levels(array),
    "bootstrap": bootstrap(model, array, 20, verbose=False),
    "associations": associate(model, outcomes, outcome="y"),
    "simulation": simulate(4, 2, 8, random_state=7),
}
# Used once, so that it is pickled with its cache.
steps.unbiased_moments(others["centred"], np.eye(4))
(HERE / "objects.pickle.gz").write_bytes(gzip.compress(pickle.dumps({**others, "models": models})))

rows.to_frame().to_csv(HERE / "curves.csv", index=False)
fit = ["fit", "curves.csv", "--out", "results", "--components", "2", "--levels", "subject + word"]
subprocess.run([sys.executable, "-m", "lvpca_ref", *fit, "--mean", "group"], cwd=HERE, check=True)
# Nothing reads the pictures, and the page is kept without them.
(HERE / "curves.csv").unlink()
for picture in HERE.glob("results/*.png"):
    picture.write_bytes(b"")
parts = (HERE / "results/report.html").read_text().split('src="data:')
page = parts[0] + "".join('src=""' + part.split('"', 1)[1] for part in parts[1:])
(HERE / "results/report.html").write_text(page)
