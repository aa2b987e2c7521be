"""The DTI study: how the subject scores relate to disease, and how well gaps are filled.

    python -m validation.dti [$LVPCA_DATA/dti.csv]

For the second question some observed values are hidden, the model is fitted and tuned without
them, and its predictions are compared with filling in the mean curve, or the mean of the
subject's other scans.
"""

import argparse
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

from lvpca_ref import LVPCA, Curves
from lvpca_ref._base.arrays import Mask
from lvpca_ref._data.grid import block_slices
from lvpca_ref.io import read_curves

DESIGN = {"rho": "independent", "replicate_means": False}
MaskMaker = Callable[[Curves, np.random.Generator], Mask]


def scattered_points(curves: Curves, rng: np.random.Generator) -> Mask:
    """A tenth of the points."""
    return rng.random(curves.values.shape) < 0.1


def stretches(curves: Curves, rng: np.random.Generator) -> Mask:
    """Twelve points in a row from each tract, in half of the scans: as long as the real gaps."""
    shape = (*curves.observed.shape, 1)
    hidden = np.zeros(curves.values.shape, dtype=bool)
    for size, block in zip(curves.block_sizes, block_slices(curves.block_sizes), strict=True):
        offset = np.arange(size) - rng.integers(0, size - 11, shape)
        hidden[..., block] = (offset >= 0) & (offset < 12) & (rng.random(shape) < 0.5)
    return hidden


def whole_scans(curves: Curves, rng: np.random.Generator) -> Mask:
    """A fifth of the scans after the first."""
    hidden = rng.random((*curves.observed.shape, 1)) < 0.2
    hidden[:, 0] = False
    return np.broadcast_to(hidden, curves.values.shape)


def held_out_errors(curves: Curves, model: LVPCA, hide: MaskMaker) -> dict[str, float]:
    """The root mean square error on the hidden values, of the model and of two means."""
    hidden = hide(curves, np.random.default_rng(0)) & ~np.isnan(curves.values)
    training = curves.with_values(np.where(hidden, np.nan, curves.values))
    mean = np.nanmean(training.values, axis=(0, 1))
    deviations = np.ma.masked_invalid(training.values - mean)
    fills = {
        "model": clone(model).fit(training).impute(training).values,
        "mean": mean,
        "subject's mean": mean + deviations.mean(axis=1, keepdims=True).filled(0),
    }
    errors = {name: (fill - curves.values)[hidden] for name, fill in fills.items()}
    return {"values": hidden.sum()} | {k: float(np.sqrt(np.mean(e**2))) for k, e in errors.items()}


def against_case(model: LVPCA, path: Path) -> pd.DataFrame:
    """Compare each subject score between the cases and the controls."""
    status = pd.read_csv(path, dtype={"ID": str}).groupby("ID")["case"].first()
    case = status[list(model.subjects_)].to_numpy() == 1
    level = model.levels_["subject"]
    cases, controls = level.scores[case], level.scores[~case]
    wins = stats.mannwhitneyu(cases, controls).statistic / (len(cases) * len(controls))
    return pd.DataFrame(
        {
            "fve": level.fve,
            "cases": cases.mean(axis=0),
            "controls": controls.mean(axis=0),
            "p": stats.ttest_ind(cases, controls, equal_var=False).pvalue,
            "auc": np.maximum(wins, 1 - wins),
        },
        index=pd.RangeIndex(1, len(level.fve) + 1, name="component"),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(os.environ.get("LVPCA_DATA", "."), "dti.csv")
    parser.add_argument("path", nargs="?", type=Path, default=default)
    path = parser.parse_args().path
    if not path.is_file():
        parser.error(f"{path} does not exist. Name the file, or set LVPCA_DATA to its folder.")
    curves, model = read_curves(path), LVPCA().set_params(**DESIGN)
    print(against_case(clone(model).fit(curves), path).to_string(float_format="{:.3g}".format))
    masks = (scattered_points, stretches, whole_scans)
    errors = {hide.__name__: held_out_errors(curves, model, hide) for hide in masks}
    print(pd.DataFrame.from_dict(errors, orient="index").to_string(float_format="{:.4f}".format))


if __name__ == "__main__":
    main()
