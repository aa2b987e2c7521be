"""The pictures of the README and of docs/real-data.md: python -m validation.front_picture.

Those of real data need $LVPCA_DATA. The figures that the text gives beside them are printed.
"""

import os
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lvpca_ref import LVPCA, bootstrap, plots, simulate
from lvpca_ref.io import read_curves
from lvpca_ref.plots._components import stable_zeros

from .pages import ROOT

BANDS = ["theta", "alpha", "beta", "gamma"]
FITS: dict[str, dict] = {
    "PCA": {"gamma": 0, "alpha": 0, "lam": 0},
    "smoothed PCA": {"alpha": 0, "lam": 0},
    "LVPCA": {},
}


def front_picture() -> Figure:
    """The first subject-level component of the paper's simulation, with a noise variance of 16."""
    data = simulate(noise_variance=16, random_state=0)
    figure = Figure(figsize=(9, 1.9), layout="constrained")
    for ax, (title, penalties) in zip(
        figure.subplots(1, 3, sharey=True), FITS.items(), strict=True
    ):
        found = LVPCA(n_components=1, **penalties).fit(data.Y).subject_.components[0]
        ax.plot(found, color="#0072B2", label="estimate")
        ax.plot(data.subject_components[0], "k--", linewidth=0.8, label="truth")
        ax.plot(
            np.where(found == 0, -1, np.nan), color="#E69F00", linewidth=4, label="exactly zero"
        )
        ax.vlines([99.5, 199.5], -1.5, 7, color="0.85", linewidth=1)
        ax.set_xticks([50, 150, 250], ["variate 1", "variate 2", "variate 3"])
        ax.set(title=title, yticks=[0], xlim=(0, 299))
        ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper right", fontsize="small", edgecolor="none", framealpha=1)
    return figure


def eeg_components(path: Path) -> Figure:
    """Localized components of EEG power, with their bands and the stability of their zeros."""
    curves = read_curves(path, variates=BANDS).bin(10)
    model = LVPCA(n_components=3, select="rfve", rfve=0.5).fit(curves)
    sure = bootstrap(model, curves, 100, verbose=False)
    for name, level in model.levels_.items():
        zeros, found = level.components == 0, sure.levels[name]
        print(name, "variance kept", round(level.variance_kept, 3), "fve", level.fve.round(2))
        print("  zeros", zeros.mean(axis=1), "agreement", found.agreement.round(2))
        print("  stable", stable_zeros(level.components, found.selected).mean(axis=1))
        print("  halves that select each band", found.variates_selected.round(2).tolist())

    figure = Figure(figsize=(13.5, 5), layout="constrained")
    plots.plot_components(model, bootstrap=sure, ax=figure.subplots(2, 3))
    # One legend serves all panels.
    for ax in figure.axes[:4] + figure.axes[5:]:
        if legend := ax.get_legend():
            legend.remove()
    return figure


def rest_and_task(path: Path) -> Figure:
    """The effect of the task on EEG power, and how a person's two recordings differ otherwise."""
    curves = read_curves(path, variates=BANDS, factors=["subject", "condition", "electrode"])
    model = LVPCA(levels="subject/condition", mean="condition + electrode", rho="estimate")
    effect = model.fit(curves).effects_.query("term == 'condition[task]'")
    print(effect.groupby("variate", observed=True)[["estimate", "std_error"]].mean().round(3))
    print({name: round(share, 3) for name, share in model.variance_shares_.items()})

    figure = Figure(figsize=(11, 2.7), layout="constrained")
    left, right = figure.subplots(1, 2)
    plots.plot_effects(model, "condition[task]", ax=left)
    plots.plot_components(model, "subject:condition", 1, ax=right)
    return figure


if __name__ == "__main__":
    figures = ROOT / "docs" / "figures"
    front_picture().savefig(figures / "localized.png", dpi=100)
    if folder := os.environ.get("LVPCA_DATA"):
        picture = eeg_components(Path(folder, "eegmat", "band_power.csv"))
        picture.savefig(figures / "eeg_components.png", dpi=90)
        picture = rest_and_task(Path(folder, "eegmat", "rest_and_task.csv.gz"))
        picture.savefig(figures / "rest_and_task.png", dpi=100)
